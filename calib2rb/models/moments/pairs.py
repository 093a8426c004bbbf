"""Second-order RB on a pair: its bases, its statistics, and their means and covariance.

The per-sequence statistics are chosen so that their means are single exponentials for any SPAM.
In each basis, a sequence's four preparations and four outcomes give a 3 × 3 block G of its
transfer matrix: the three measured Paulis against the prepared IZ, ZI and ZZ. The random
monomial frames split the products of two entries into three sectors that preparation and
readout errors can scale but never mix. Each sector holds two of the four decays, once each, in
a ratio that depends only on the basis. Two bases therefore separate them:

    sum of all squares         u and C_I        ZZ and XX
    contrast of the squares    C_I and C_II     ZZ and XX
    products of two entries    C_I and C_III    ZZ and ZX

As on one qubit, the noise's unital block is f·1 plus a traceless symmetric part plus an
antisymmetric part, whose squared norms over 15 are the parameters `stretch` and `turn`:

    u = f² + stretch + turn        h = f² + stretch − turn        H_unital = 1 − 15/8·turn

Each C is f², plus its share of `turn`, plus a `rest` of second order in the error. The sum rule
fixes the rest of C_I. Every curve has a parameter of its own for whatever the ends of a sequence
do: `amplitude`, an `excess` over its square for each irrep, and the `mismatch` between the first
gates of the four preparations.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from calib2rb.circuits.designs import decays
from calib2rb.circuits.designs.decays import IRREPS
from calib2rb.core.data import SequenceCounts
from calib2rb.core.infidelity import coherent_infidelity, incoherent_infidelity
from calib2rb.models.moments.bloch_walk import geometric_sum
from calib2rb.stats.least_squares import Params, Ranges
from calib2rb.stats.samples import Samples, chains_of, shot_average
from device_models._io.errors import InputError
from device_models.channels.channel import fidelity

# They share two, one and no independent Paulis with the prepared ZZ. ZZ and XX separate u, C_I
# and C_II; without ZX, C_III would keep a share of C_I that depends on the final noise.
PAIR_BASES = ("ZZ", "ZX", "XX")


CURVES = ("fᵐ", "uᵐ", "C_Iᵐ", "C_IIᵐ", "C_IIIᵐ", "non-unital spread")
# Seven of the nine comparisons between bases are of different Paulis, each 1/15 of the square.
SPREAD_SHARE = 7 / 45
WALSH = np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]])  # rows II, IZ, ZI, ZZ; columns 00 … 11
_PAULIS = np.arange(1, 4)


@cache
def irrep_filters() -> np.ndarray:
    """Quadratic forms in the flattened G, of shape (irreps, bases, 9, 9), that start at 1."""
    # Where a measured Pauli is the prepared one, or else where it commutes with it.
    marked = {"ZZ": np.eye(3), "ZX": np.diag([0, 1, 0]), "XX": np.eye(3)[[1, 0, 2]]}
    multiplies = (_PAULIS[:, None, None] == _PAULIS[:, None] ^ _PAULIS).astype(float)

    def forms(basis: str) -> np.ndarray:
        contrast = np.diag((marked[basis] - 1 / 3).ravel())
        products = np.einsum("kl,kac,lbd->abcd", marked[basis], multiplies, multiplies)
        only_here = np.array(PAIR_BASES)[:, None, None] == basis
        return np.array([np.eye(9), contrast, products.reshape(9, 9)])[:, None] * only_here

    sum_zz, contrast_zz, products_zz = forms("ZZ")
    sum_xx, contrast_xx, _ = forms("XX")
    *_, products_zx = forms("ZX")
    # C_I is in every sector. They are weighted by their dimensions: 1, 2 and 3.
    first = (sum_zz - sum_xx) / 3 + contrast_zz + 2 * contrast_xx + products_zz / 2
    return np.array(
        [
            (sum_zz + 4 * sum_xx) / 3,
            (first - 1.5 * products_zx) / 6,
            contrast_zz / 2 - contrast_xx,
            products_zz / 6 + products_zx,
        ]
    )


def counts_by_basis(data: SequenceCounts) -> np.ndarray:
    """Counts of shape (sequences, 4, PAIR_BASES, 4), with zeros for what the data does not have."""
    if data.dim != 4 or data.counts.shape[1] != 4 or "ZZ" not in data.bases:
        raise InputError(
            "2-RB on a pair needs 4 preparations, 4 outcomes and the basis ZZ; got "
            f"{data.counts.shape[1]}, {data.dim} and {', '.join(data.bases)}"
        )
    counts = np.zeros((len(data.lengths), 4, len(PAIR_BASES), 4))
    for column, basis in enumerate(data.bases):
        if basis not in PAIR_BASES:
            raise InputError(f"the bases of a pair are {', '.join(PAIR_BASES)}; got {basis!r}")
        counts[:, :, PAIR_BASES.index(basis)] += data.counts[:, :, column]
    return counts


def pair_statistics(counts: np.ndarray) -> np.ndarray:
    """A column for each of CURVES; NaN where a circuit that it needs lacks the shots."""
    trace = np.trace(block(counts[:, :, PAIR_BASES.index("ZZ")]), axis1=1, axis2=2) / 3
    filtered = np.zeros((len(counts), len(IRREPS)))
    for index, forms in enumerate(irrep_filters().swapaxes(0, 1)):
        used = forms.any(axis=(1, 2))
        filtered[:, used] += unbiased_forms(counts[:, :, index], forms[used])
    return np.column_stack([trace, filtered, _spread(counts)])


def samples_of(data: SequenceCounts, values: np.ndarray, names: tuple[str, ...]) -> Samples:
    shots = data.counts.sum(axis=-1)
    # One odd shot moves two of the three diagonal entries of G by 1/(2·shots).
    resolution = 1 / (3 * shots[shots > 0].mean()) if shots.any() else 1.0
    return Samples(
        lengths=data.lengths,
        values=values,
        names=names,
        resolution=resolution,
        order=data.order,
        chains=chains_of(data),
    )


def block(counts: np.ndarray) -> np.ndarray:
    """G, of shape (sequences, 3, 3), from the counts (sequences, 4, 4) of one basis."""
    return _parities(counts)[:, :, 1:].mT @ WALSH[1:].T / 4


def unbiased_forms(counts: np.ndarray, forms: np.ndarray) -> np.ndarray:
    """Quadratic forms (k, 9, 9) in G, less their shot noise; of shape (sequences, k).

    All entries of G come from the same four circuits, so shot noise biases their products too.
    """
    entries = block(counts).reshape(-1, 9)
    values = np.column_stack([np.sum(entries @ form * entries, axis=1) for form in forms])
    by_circuit = np.einsum("kabcd,bp,dp->pack", forms.reshape(-1, 3, 3, 3, 3), *[WALSH[1:] / 4] * 2)
    return values - np.tensordot(_shot_covariance(counts), by_circuit, 3)


def _spread(counts: np.ndarray) -> np.ndarray:
    """The squared Bloch vector that a sequence makes of the maximally mixed state.

    Readout error adds an offset that the frames rotate at random, but alike in all bases of a
    sequence. The variance over the bases is free of it.
    """
    means, variances = np.stack([shot_average(counts, signs) for signs in WALSH[1:]], axis=1)
    excess = means.mean(axis=2).var(axis=2, ddof=1) - variances.mean(axis=(2, 3)) / 4
    return excess.sum(axis=0) / SPREAD_SHARE


def _parities(counts: np.ndarray) -> np.ndarray:
    shots = counts.sum(axis=-1, keepdims=True)
    return counts @ WALSH.T / np.where(shots > 0, shots, np.nan)


def _shot_covariance(counts: np.ndarray) -> np.ndarray:
    """An unbiased covariance (..., 3, 3) of the three parities of each circuit."""
    parities, shots = _parities(counts), counts.sum(axis=-1)
    products = parities[..., _PAULIS[:, None] ^ _PAULIS]
    products -= parities[..., 1:, None] * parities[..., None, 1:]
    return products / np.where(shots > 1, shots - 1, np.nan)[..., None, None]


# What any channel can have, in units of (1 − f)². The stretch is convex in the Lindblad generator
# and greatest for one jump |0⟩⟨1|; the two other ranges were found by numerical search.
SECOND_ORDER_RANGES = {"stretch": (0, 101 / 64), "rest_II": (-0.71, 0.18), "rest_III": (-0.3, 0.25)}
NONUNITAL_WEIGHT = 3 / 16  # of |α|² in 1 − H: (d + 2)/(2d²)
_SHARES = np.array(list(decays.coherent_shares(4).values()))
_SIZES = decays.irrep_dimensions(4)


QUANTITIES: dict[str, Callable[[Params], float]] = {
    "F": lambda p: fidelity(p["f"], 4),
    "u": lambda p: pair_rates(p)[0],
    "H": lambda p: 1 - 15 / 8 * p["turn"] - NONUNITAL_WEIGHT * p["nonunital"],
    "H_unital": lambda p: 1 - 15 / 8 * p["turn"],
    "nonunital": lambda p: p["nonunital"],
    "decay": lambda p: p["f"],
    "C_I": lambda p: pair_rates(p)[1],
    "C_II": lambda p: pair_rates(p)[2],
    "C_III": lambda p: pair_rates(p)[3],
    "coherent_error": lambda p: coherent_infidelity(p["f"], pair_rates(p)[0], 4),
    "incoherent_error": lambda p: incoherent_infidelity(pair_rates(p)[0], 4),
}


def pair_rates(p: Params) -> np.ndarray:
    """u, C_I, C_II and C_III."""
    # The sum rule is u + 84·C_I + 20·C_II + 15·C_III = (225·f² + 15·h)/2. In it, f² and `turn`
    # cancel, and the rests of the three C are left to make up (15/2 − 1)·stretch.
    others = _SIZES["C_II"] * p["rest_II"] + _SIZES["C_III"] * p["rest_III"]
    rest_i = (6.5 * p["stretch"] - others) / _SIZES["C_I"]
    return p["f"] ** 2 + _SHARES * p["turn"] + [p["stretch"], rest_i, p["rest_II"], p["rest_III"]]


def irrep_visibilities(p: Params) -> np.ndarray:
    return p["amplitude"] ** 2 * (1 + np.array([p[f"excess_{name}"] for name in IRREPS]))


def pair_brackets(p: Params) -> Ranges:
    unit = min(abs(1 - p["f"]), 1) ** 2 + 1e-12
    return {name: (low * unit, high * unit) for name, (low, high) in SECOND_ORDER_RANGES.items()}


def pair_means(p: Params, lengths: np.ndarray) -> np.ndarray:
    rates, amplitudes = pair_rates(p), irrep_visibilities(p)
    means = np.empty((len(lengths), len(CURVES)))
    means[:, 0] = p["amplitude"] * p["f"] ** lengths
    means[:, 1:-1] = amplitudes * rates ** lengths[:, None]
    means[:, -1] = amplitudes[0] * p["nonunital"] * geometric_sum(rates[0], lengths)
    means[:, -1] += p["mismatch"] * means[:, 1]
    return means


def pair_covariance(p: Params, lengths: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Each sequence's covariance if the entries of G were independent and normal.

    `shots` has the shape (sequences, 4, PAIR_BASES). What matters most is captured: all curves
    rise and fall with the diagonal of G, and what is left is of second order in the scatter.
    """
    visibility = np.clip(p["amplitude"], -1, 1)
    diagonal = visibility * np.clip(p["f"], -1, 1) ** lengths
    moments = visibility**2 * np.clip(pair_rates(p), -1, 1) ** lengths[:, None]
    # The mean, mean square and shot noise of each entry of G: (sequences, bases, 3, 3).
    same = _mean_squares().sum(axis=0).round()  # 1 where the measured Pauli is the prepared one
    means = diagonal[:, None, None, None] * same
    squares = np.tensordot(moments, _mean_squares(), 1)
    per_shot = (1 / np.maximum(shots, 1)).sum(axis=1)[:, :, None, None] / 16  # of a mean of four
    noise = per_shot * np.clip(1 - squares.sum(axis=-1, keepdims=True), 0, 1)
    variances = np.maximum(squares - means**2, 0) + noise

    covariance = np.zeros((len(lengths), len(CURVES), len(CURVES)))
    covariance[:, :-1, :-1] = _covariance_of_forms(means, variances)
    # The spread sums three sample variances. Each has the mean v and, on 2 dof, the variance v².
    spread = np.clip(pair_means(p, lengths)[:, -1], 0, 1) * SPREAD_SHARE
    each = spread / 3 + noise.mean(axis=(1, 2, 3))
    covariance[:, -1, -1] = 3 * each**2 / SPREAD_SHARE**2
    # No mixture of curves is trusted to less than one shot, or to less than its rounding.
    floor = (2 * per_shot.max(axis=1)) ** 2 + 1e-14
    return covariance + floor * np.eye(len(CURVES))


def _covariance_of_forms(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Of a third of the trace in ZZ and of the irreps' quadratic forms, for normal entries of G.

    With the mean μ and the diagonal covariance V, two forms gᵀAg and gᵀBg have the covariance
    (2Aμ)ᵀV(2Bμ) + 2·tr(AVBV). The trace is linear, so it has only the first kind of term.
    """
    filters, sequences = irrep_filters(), len(means)
    means, variances = (array.reshape(sequences, -1, 9) for array in (means, variances))
    slopes = np.empty((sequences, 1 + len(IRREPS), *means.shape[1:]))
    slopes[:, 0] = np.outer(np.array(PAIR_BASES) == "ZZ", np.eye(3) / 3)
    slopes[:, 1:] = 2 * np.einsum("kbij,sbj->skbi", filters, means, optimize=True)
    covariance = np.einsum("skbi,slbi->skl", slopes * variances[:, None], slopes)
    pairs, products = variances[..., :, None] * variances[..., None, :], filters[:, None] * filters
    covariance[:, 1:, 1:] += 2 * np.tensordot(pairs, products, ((1, 2, 3), (2, 3, 4)))
    return covariance


@cache
def _mean_squares() -> np.ndarray:
    """Each irrep's amplitude in the square of each entry of G: (irreps, bases, 3, 3)."""

    def doubled_paulis(basis: str) -> np.ndarray:
        first, second = 4 * "IXYZ".index(basis[0]), "IXYZ".index(basis[1])
        return 16 * (np.array([second, first, first + second]) - 1)

    measured = np.array([doubled_paulis(basis) for basis in PAIR_BASES])[:, :, None]
    projectors = decays.irrep_projectors(2).values()
    return np.array([each.toarray()[measured, doubled_paulis("ZZ")] for each in projectors])

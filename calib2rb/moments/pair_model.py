"""The means and the covariance of a pair's statistics.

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

from calib2rb.core.error_split import coherent_error, incoherent_error
from calib2rb.designs.theory.irreps import (
    IRREPS,
    coherent_shares,
    irrep_dimensions,
    irrep_projectors,
)
from calib2rb.fitting.problem import Params, Ranges
from calib2rb.moments.bloch_walk import geometric_sum
from calib2rb.moments.pair_bases import PAIR_BASES
from calib2rb.moments.pair_statistics import CURVES, SPREAD_SHARE, irrep_filters
from device_models.channels.channel import fidelity

# What any channel can have, in units of (1 − f)². The stretch is convex in the Lindblad generator
# and greatest for one jump |0⟩⟨1|; the two other ranges were found by numerical search.
SECOND_ORDER_RANGES = {"stretch": (0, 101 / 64), "rest_II": (-0.71, 0.18), "rest_III": (-0.3, 0.25)}
NONUNITAL_WEIGHT = 3 / 16  # of |α|² in 1 − H: (d + 2)/(2d²)
_SHARES = np.array(list(coherent_shares(4).values()))
_SIZES = irrep_dimensions(4)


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
    "coherent_error": lambda p: coherent_error(p["f"], pair_rates(p)[0], 4),
    "incoherent_error": lambda p: incoherent_error(pair_rates(p)[0], 4),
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
    decays = visibility**2 * np.clip(pair_rates(p), -1, 1) ** lengths[:, None]
    # The mean, mean square and shot noise of each entry of G: (sequences, bases, 3, 3).
    same = _mean_squares().sum(axis=0).round()  # 1 where the measured Pauli is the prepared one
    means = diagonal[:, None, None, None] * same
    squares = np.tensordot(decays, _mean_squares(), 1)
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
    pairs = variances[..., :, None] * variances[..., None, :]
    covariance[:, 1:, 1:] += 2 * np.tensordot(
        pairs, filters[:, None] * filters, ((1, 2, 3), (2, 3, 4))
    )
    return covariance


@cache
def _mean_squares() -> np.ndarray:
    """Each irrep's amplitude in the square of each entry of G: (irreps, bases, 3, 3)."""

    def doubled_paulis(basis: str) -> np.ndarray:
        first, second = 4 * "IXYZ".index(basis[0]), "IXYZ".index(basis[1])
        return 16 * (np.array([second, first, first + second]) - 1)

    measured = np.array([doubled_paulis(basis) for basis in PAIR_BASES])[:, :, None]
    projectors = irrep_projectors(2).values()
    return np.array([each.toarray()[measured, doubled_paulis("ZZ")] for each in projectors])

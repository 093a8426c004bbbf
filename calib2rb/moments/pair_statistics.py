"""Per-sequence statistics of a pair whose means are single exponentials, whatever the SPAM.

In each basis, a sequence's four preparations and four outcomes give a 3 × 3 block G of its
transfer matrix: the three measured Paulis against the prepared IZ, ZI and ZZ. The random
monomial frames split the products of two entries into three sectors that preparation and
readout errors can scale but never mix. Each sector holds two of the four decays, once each, in
a ratio that depends only on the basis. Two bases therefore separate them:

    sum of all squares         u and C_I        ZZ and XX
    contrast of the squares    C_I and C_II     ZZ and XX
    products of two entries    C_I and C_III    ZZ and ZX
"""

from functools import cache

import numpy as np

from calib2rb.core.data import SequenceCounts
from calib2rb.designs.theory.irreps import IRREPS
from calib2rb.fitting.chains import chains_of
from calib2rb.fitting.samples import Samples, shot_average
from calib2rb.moments.pair_bases import PAIR_BASES
from device_models._io.errors import InputError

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

    Readout error adds an offset that the frames turn at random, but alike in all bases of a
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

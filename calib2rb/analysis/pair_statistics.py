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

from calib2rb.analysis.pair_bases import PAIR_BASES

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


def decay_statistics(counts: np.ndarray) -> np.ndarray:
    """Columns that decay as f, u, C_I, C_II and C_III, for counts (sequences, 4, PAIR_BASES, 4)."""
    trace = np.trace(block(counts[:, :, PAIR_BASES.index("ZZ")]), axis1=1, axis2=2) / 3
    filtered = sum(
        unbiased_forms(counts[:, :, index], irrep_filters()[:, index])
        for index in range(len(PAIR_BASES))
    )
    return np.column_stack([trace, filtered])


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


def _parities(counts: np.ndarray) -> np.ndarray:
    return counts @ WALSH.T / counts.sum(axis=-1, keepdims=True)


def _shot_covariance(counts: np.ndarray) -> np.ndarray:
    """An unbiased covariance (..., 3, 3) of the three parities of each circuit."""
    parities = _parities(counts)
    products = parities[..., _PAULIS[:, None] ^ _PAULIS]
    products -= parities[..., 1:, None] * parities[..., None, 1:]
    return products / (counts.sum(axis=-1) - 1)[..., None, None]

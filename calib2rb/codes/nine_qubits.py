"""One perfect round of the rotated surface code on nine qubits, as a sum over its stabilisers.

The code's logical Pauli L is the mean of the 256 strings L·h, for the stabilisers h. Measuring and
decoding reads it from the strings L·g, with weights that the decoder fixes. So the logical transfer
matrix has the diagonal entry Σ weight(g)·⟨L·g| R⊗…⊗R |L·h⟩ for any one-qubit transfer matrix R.
"""

from functools import cache
from itertools import product

import numpy as np

# The qubits are numbered row by row. The logical X and Z act on all nine.
X_CHECKS = (0, 1, 3, 4), (4, 5, 7, 8), (1, 2), (6, 7)
Z_CHECKS = (1, 2, 4, 5), (3, 4, 6, 7), (0, 3), (5, 8)
_PAULI_OF_BITS = np.array([[0, 3], [1, 2]])  # by whether it has an X, and a Z


def logical_infidelity(ptm: np.ndarray) -> float:
    """The process infidelity of the encoded qubit. Rounding leaves about 1e-15 in it."""
    entries, weights, noiseless = _polynomial()
    return float(weights @ (noiseless - ptm.ravel()[entries].prod(axis=0)) / 4)


@cache
def _polynomial() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The logical trace as products of nine entries of R, their weights and their ideal values."""
    terms, weights = [], []
    for has_x, has_z in (1, 0), (1, 1), (0, 1):
        (x, x_weights), (z, z_weights) = _half(X_CHECKS, has_x), _half(Z_CHECKS, has_z)
        strings = _PAULI_OF_BITS[x[:, None], z[None]].reshape(256, 9)
        phases = (-1j) ** (strings == 2).sum(axis=1)  # XZ = −iY
        read = np.outer(x_weights, z_weights).ravel()
        used = np.flatnonzero(read)
        terms.append((4 * strings[used, None] + strings).reshape(-1, 9))
        weights.append(np.outer((read * phases.conj())[used], phases).real.ravel())
    # All qubits have the same R, so terms that differ only in their order are one.
    every = np.sort(np.vstack(terms))
    _, first, kind = np.unique(every @ 16 ** np.arange(9), return_index=True, return_inverse=True)
    entries, summed = every[first].T, np.bincount(kind, np.concatenate(weights))
    entries = np.ascontiguousarray(entries[:, summed != 0])
    return entries, summed[summed != 0], np.eye(4).ravel()[entries].prod(axis=0)


def _half(checks: tuple[tuple[int, ...], ...], logical: int) -> tuple[np.ndarray, np.ndarray]:
    """The 16 products of one kind of check, times its logical operator if asked, and weights.

    A correction flips the logical operator if its weight is odd. Ties therefore cannot matter.
    """
    matrix = np.array([np.isin(range(9), check) for check in checks], dtype=int)
    choices, errors = (np.array(list(product((0, 1), repeat=n))) for n in (4, 9))
    syndromes = errors @ matrix.T % 2 @ [8, 4, 2, 1]
    least = np.array([errors[syndromes == s].sum(axis=1).min() for s in range(16)])
    weights = (-1) ** (choices @ choices.T) @ (-1) ** (logical * least) / 16
    return (choices @ matrix + logical) % 2, weights

"""Two-qubit unitaries as local gates on either side of one diagonal gate, many at a time.

In the magic basis local gates are real orthogonal, so one eigenproblem finds them. Clifford
gates have many such forms, and the fit of a run must know which was played. So where `portable`,
every tie is broken by a rule. Format 1 left that to rounding, which differs between processors.
"""

import numpy as np

# The columns are Bell states turned by S on the second qubit: eigenvectors of ZZ, YX and XY.
MAGIC = np.array([[1, 1j, 0, 0], [0, 0, -1, 1j], [0, 0, 1j, -1], [1j, 1, 0, 0]]) / np.sqrt(2)
EIGENVALUES = np.array([[1, 1, -1, -1], [1, -1, -1, 1], [1, -1, 1, -1]])
# Each of the six pairs of eigenvalues spoils one direction, so one of seven is always sound.
# The offset keeps the first away from the directions that Clifford gates spoil.
_DIRECTIONS = np.exp(1j * (0.3 + np.pi * np.arange(7) / 7))
_OFF_DIAGONAL_TOLERANCE = 1e-13
TIE = 3e-12  # above the rounding in a product of a hundred thousand Cliffords
_TIE_BREAKER = np.cos(np.outer([1, 2, 3, 5], [1, 2, 3, 5]))  # any symmetric matrix with no pattern
_FIRST_NONZERO = 1e-3 ** np.arange(4)


def orthogonal_factors(
    matrices: np.ndarray, portable: bool = True
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Write unitaries as left · diag(exp(i·phases)) · right, with left and right in SO(4)."""
    vectors = _real_eigenvectors(matrices.mT @ matrices, portable)
    vectors *= np.copysign(1, _FIRST_NONZERO @ vectors if portable else vectors[:, 0])[:, None]
    vectors[:, :, 0] *= np.sign(np.linalg.det(vectors))[:, None]
    columns = matrices @ vectors  # each is a real unit vector times a phase
    phases = np.angle((columns**2).sum(axis=1)) / 2
    if portable:
        phases[phases < TIE - np.pi / 2] += np.pi
    left = (columns * np.exp(-1j * phases)[:, None, :]).real
    reflected = np.linalg.det(left) < 0
    left[reflected, :, 0] *= -1
    phases[reflected, 0] += np.pi
    return left, phases, vectors.mT


def _real_eigenvectors(symmetric: np.ndarray, portable: bool) -> np.ndarray:
    """Real orthonormal eigenvectors of symmetric unitaries, however degenerate.

    The real and imaginary parts commute, so any real mixture of them has the same eigenvectors,
    unless it happens to merge two distinct eigenvalues. Those few try another mixture.
    """
    vectors = np.empty(symmetric.shape)
    pending = np.arange(len(symmetric))
    for direction in _DIRECTIONS:
        values, found = np.linalg.eigh((direction * symmetric[pending]).real)
        vectors[pending] = found = _untied(values, found) if portable else found
        off_diagonal = np.triu(found.mT @ symmetric[pending] @ found, 1)
        # Rounding in the input sets a floor that no direction gets below.
        floor = np.abs(symmetric[pending].conj() @ symmetric[pending] - np.eye(4)).max(axis=(1, 2))
        tolerance = (TIE if portable else _OFF_DIAGONAL_TOLERANCE) + 20 * floor
        pending = pending[np.abs(off_diagonal).max(axis=(1, 2)) > tolerance]
    return vectors


def _untied(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Among the vectors of equal eigenvalues, those that also make the tie breaker diagonal."""
    ranks = np.cumsum(np.diff(values, prepend=-np.inf) > TIE, axis=1)
    tied = ranks[:, -1] < 4
    ranks, given = ranks[tied, None], vectors[tied]
    within = (given.mT @ _TIE_BREAKER @ given) * (ranks == ranks.mT)
    vectors[tied] = given @ np.linalg.eigh(within + 10 * ranks * np.eye(4)).eigenvectors
    return vectors


def local_factors(orthogonal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gates on the first and second qubit that are `orthogonal` in the magic basis."""
    product = MAGIC @ orthogonal @ MAGIC.conj().T
    blocks = product.reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 4, 4)  # first[i]·second[j]
    norms = np.linalg.norm(blocks, axis=2)
    index = np.arange(len(blocks)), norms.argmax(axis=1)
    second = blocks[index] * (np.sqrt(2) / norms[index])[:, None]
    first = (blocks * second.conj()[:, None, :]).sum(axis=2) / 2
    return first.reshape(-1, 2, 2), second.reshape(-1, 2, 2)


def rotations(pauli: np.ndarray, angles: np.ndarray) -> np.ndarray:
    half = angles[:, None, None] / 2
    return np.cos(half) * np.eye(2) - 1j * np.sin(half) * pauli

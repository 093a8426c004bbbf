"""Any two-qubit unitary as three CZ between four layers of one-qubit gates.

Every unitary gets this one shape, even where fewer CZ would do, so that the noise depends on the
element as little as possible. With the three-CNOT circuit of Vatan and Williams,

    U · SWAP = (A ⊗ B) exp(−i (a ZZ + b YX + c XY) / 2) (C ⊗ D)

and a, b and c are the angles of single rotations between the CZ. In the magic basis the local
gates are real orthogonal and the exponential is diagonal, so one eigenproblem gives them all.
"""

import numpy as np

from calib2rb.circuits.euler import euler_angles

_SWAP_ORDER = [0, 2, 1, 3]
_HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_Y = np.array([[0, -1j], [1j, 0]])
_Z = np.diag([1, -1])
# The columns are Bell states turned by S on the second qubit: eigenvectors of ZZ, YX and XY.
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, -1, 1j], [0, 0, 1j, -1], [1j, 1, 0, 0]]) / np.sqrt(2)
_EIGENVALUES = np.array([[1, 1, -1, -1], [1, -1, -1, 1], [1, -1, 1, -1]])
# Each of the six pairs of eigenvalues spoils one direction, so one of seven is always sound.
# The offset keeps the first away from the directions that Clifford gates spoil.
_DIRECTIONS = np.exp(1j * (0.3 + np.pi * np.arange(7) / 7))
_OFF_DIAGONAL_TOLERANCE = 1e-13


def three_cz_angles(unitaries: np.ndarray) -> np.ndarray:
    """Euler angles of shape (..., 4 layers, 2 qubits, 3), in time order, for (..., 4, 4)."""
    unitaries = np.asarray(unitaries, dtype=complex)
    swapped = unitaries.reshape(-1, 4, 4)[:, :, _SWAP_ORDER]
    magic = _MAGIC.conj().T @ swapped @ _MAGIC
    left, phases, right = _orthogonal_factors(magic)
    a, b, c = -_EIGENVALUES @ phases.T / 2
    after_first, after_second = _local_factors(left)
    before_second, before_first = _local_factors(right)  # exchanged by the SWAP
    gates = np.broadcast_arrays(
        *(_HADAMARD @ before_first, before_second),
        *(_rotations(_Z, a) @ _HADAMARD, _HADAMARD @ _rotations(_Y, b)),
        *(_HADAMARD, _rotations(_Y, c) @ _HADAMARD),
        *(after_first @ _HADAMARD, after_second),
    )
    return euler_angles(np.stack(gates, axis=1)).reshape(*unitaries.shape[:-2], 4, 2, 3)


def _orthogonal_factors(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Write unitaries as left · diag(exp(i·phases)) · right, with left and right in SO(4)."""
    vectors = _real_eigenvectors(matrices.mT @ matrices)
    vectors *= np.copysign(1, vectors[:, :1])  # or the pulses would depend on LAPACK's signs
    vectors[:, :, 0] *= np.sign(np.linalg.det(vectors))[:, None]
    columns = matrices @ vectors  # each is a real unit vector times a phase
    phases = np.angle((columns**2).sum(axis=1)) / 2
    left = (columns * np.exp(-1j * phases)[:, None, :]).real
    reflected = np.linalg.det(left) < 0
    left[reflected, :, 0] *= -1
    phases[reflected, 0] += np.pi
    return left, phases, vectors.mT


def _real_eigenvectors(symmetric: np.ndarray) -> np.ndarray:
    """Real orthonormal eigenvectors of symmetric unitaries, however degenerate.

    The real and imaginary parts commute, so any real mixture of them has the same eigenvectors,
    unless it happens to merge two distinct eigenvalues. Those few try another mixture.
    """
    vectors = np.empty(symmetric.shape)
    pending = np.arange(len(symmetric))
    for direction in _DIRECTIONS:
        found = np.linalg.eigh((direction * symmetric[pending]).real).eigenvectors
        vectors[pending] = found
        off_diagonal = np.triu(found.mT @ symmetric[pending] @ found, 1)
        # Rounding in the input sets a floor that no direction gets below.
        floor = np.abs(symmetric[pending].conj() @ symmetric[pending] - np.eye(4)).max(axis=(1, 2))
        pending = pending[
            np.abs(off_diagonal).max(axis=(1, 2)) > _OFF_DIAGONAL_TOLERANCE + 20 * floor
        ]
    return vectors


def _local_factors(orthogonal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gates on the first and second qubit that are `orthogonal` in the magic basis."""
    product = _MAGIC @ orthogonal @ _MAGIC.conj().T
    blocks = product.reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 4, 4)  # first[i]·second[j]
    norms = np.linalg.norm(blocks, axis=2)
    index = np.arange(len(blocks)), norms.argmax(axis=1)
    second = blocks[index] * (np.sqrt(2) / norms[index])[:, None]
    first = (blocks * second.conj()[:, None, :]).sum(axis=2) / 2
    return first.reshape(-1, 2, 2), second.reshape(-1, 2, 2)


def _rotations(pauli: np.ndarray, angles: np.ndarray) -> np.ndarray:
    half = angles[:, None, None] / 2
    return np.cos(half) * np.eye(2) - 1j * np.sin(half) * pauli

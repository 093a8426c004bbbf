"""The ideal gates that hardware plays. The first qubit is the left factor, and ECR's control."""

import numpy as np

X90 = np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2)
CZ = np.diag([1, 1, 1, -1 + 0j])
ECR = np.array([[0, 0, 1, 1j], [0, 0, 1j, 1], [1, -1j, 0, 0], [-1j, 1, 0, 0]]) / np.sqrt(2)
SQRT_ISWAP = np.eye(4, dtype=complex)
SQRT_ISWAP[1:3, 1:3] = X90.conj()

SWAP_ORDER = [0, 2, 1, 3]  # a pair's states, with the qubits named the other way


def exchanged(unitaries: np.ndarray) -> np.ndarray:
    """Two-qubit gates (..., 4, 4) with the roles of their qubits exchanged."""
    return unitaries[..., SWAP_ORDER, :][..., SWAP_ORDER]

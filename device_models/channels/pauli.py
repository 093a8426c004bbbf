"""The Pauli basis: I, X, Y, Z in Kronecker order, with the first qubit as the left factor."""

from functools import cache

import numpy as np

from device_models._io.errors import InputError

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@cache
def pauli_basis(n_qubits: int) -> np.ndarray:
    """All Pauli strings, unnormalised and read-only, with shape (4ⁿ, 2ⁿ, 2ⁿ)."""
    basis = np.ones((1, 1, 1), dtype=complex)
    for _ in range(n_qubits):
        basis = np.kron(basis, _PAULIS)
    basis.flags.writeable = False
    return basis


def qubit_count(dim: int) -> int:
    """The number of qubits whose Hilbert space has this dimension."""
    if dim < 2 or dim & (dim - 1):
        raise InputError(f"the dimension must be that of qubits (2, 4, 8, …), got {dim}")
    return dim.bit_length() - 1


def pauli_rows(dim: int) -> np.ndarray:
    """The unitary that takes a matrix, flattened by rows, to its components tr(Pᵢ ρ)/√d."""
    return pauli_basis(qubit_count(dim)).reshape(dim**2, dim**2).conj() / np.sqrt(dim)


def transfer_matrices(unitaries: np.ndarray) -> np.ndarray:
    """Rᵢⱼ = tr(Pᵢ U Pⱼ U†)/d for matrices of shape (..., d, d); real, of shape (..., d², d²)."""
    unitaries = np.asarray(unitaries)
    *batch, _, dim = unitaries.shape
    doubled = unitaries[..., :, None, :, None] * unitaries.conj()[..., None, :, None, :]
    rows = pauli_rows(dim)
    return np.ascontiguousarray(
        (rows @ doubled.reshape(*batch, dim**2, dim**2) @ rows.conj().T).real
    )


def infidelity(ptm: np.ndarray, unitary: np.ndarray) -> float:
    """The average infidelity of a map to a gate. What the map loses, as by leakage, counts."""
    dim = len(unitary)
    return float(1 - (np.vdot(transfer_matrices(unitary), ptm) / dim + ptm[0, 0]) / (dim + 1))

"""Any two-qubit unitary as three CZ, or three ECR, between four layers of one-qubit gates.

Every unitary gets this one shape, even where fewer CZ would do, so that the noise depends on the
element as little as possible. With the three-CNOT circuit of Vatan and Williams,

    U · SWAP = (A ⊗ B) exp(−i (a ZZ + b YX + c XY) / 2) (C ⊗ D)

and a, b and c are the angles of single rotations between the CZ.
"""

import numpy as np

from calib2rb.circuits.kak import EIGENVALUES, MAGIC, local_factors, orthogonal_factors, rotations
from device_models.channels.unitaries import SWAP_ORDER

_HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_Y = np.array([[0, -1j], [1j, 0]])
_Z = np.diag([1, -1])


def three_cz_layers(unitaries: np.ndarray, portable: bool = True) -> np.ndarray:
    """The one-qubit gates (..., 4 layers, 2 qubits, 2, 2) around the CZ, in time order."""
    unitaries = np.asarray(unitaries, dtype=complex)
    swapped = unitaries.reshape(-1, 4, 4)[:, :, SWAP_ORDER]
    magic = MAGIC.conj().T @ swapped @ MAGIC
    left, phases, right = orthogonal_factors(magic, portable)
    a, b, c = -EIGENVALUES @ phases.T / 2
    after_first, after_second = local_factors(left)
    before_second, before_first = local_factors(right)  # exchanged by the SWAP
    gates = np.broadcast_arrays(
        *(_HADAMARD @ before_first, before_second),
        *(rotations(_Z, a) @ _HADAMARD, _HADAMARD @ rotations(_Y, b)),
        *(_HADAMARD, rotations(_Y, c) @ _HADAMARD),
        *(after_first @ _HADAMARD, after_second),
    )
    return np.stack(gates, axis=1).reshape(*unitaries.shape[:-2], 4, 2, 2, 2)


def three_ecr_layers(unitaries: np.ndarray, portable: bool = True) -> np.ndarray:
    """The same around three ECR, since ECR = (X ⊗ H) CZ (S ⊗ SH) up to a phase."""
    layers, s = three_cz_layers(unitaries, portable), np.diag([1, 1j])
    layers[..., :-1, :, :, :] = np.conj([s, s @ _HADAMARD]).mT @ layers[..., :-1, :, :, :]
    layers[..., 1:, :, :, :] @= np.array([[[0, 1], [1, 0]], _HADAMARD])
    return layers

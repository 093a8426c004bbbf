"""Any two-qubit unitary as three √iSWAP between four layers of one-qubit gates.

Up to local gates a unitary is exp(i (x XX + y YY + z ZZ)) with π/4 ≥ x ≥ y ≥ |z|. Two √iSWAP reach
those with x ≥ y + |z|, and taking one √iSWAP off any unitary can leave such a rest (Huang et al.,
Phys. Rev. Lett. 130, 070601). All matrices here are in the magic basis.
"""

from itertools import permutations

import numpy as np

from calib2rb.circuits.kak import (
    EIGENVALUES,
    MAGIC,
    TIE,
    local_factors,
    orthogonal_factors,
    rotations,
)
from device_models.channels.pauli import pauli_basis
from device_models.channels.unitaries import SQRT_ISWAP

_, _X, _, _Z = pauli_basis(1)
_GATE = MAGIC.conj().T @ SQRT_ISWAP @ MAGIC
_ORDERS = np.array(list(permutations(range(4))))
# The phases of the twelve diagonal gates that are √iSWAP up to local gates.
_TAKEN_OFF = np.unique(np.array([np.pi / 4, -np.pi / 4, 0, 0])[_ORDERS], axis=0)
_ROUNDING = 1e-13


def three_sqrt_iswap_layers(unitaries: np.ndarray, portable: bool = True) -> np.ndarray:
    """The one-qubit gates (..., 4 layers, 2 qubits, 2, 2) around the √iSWAP, in time order."""
    magic = MAGIC.conj().T @ np.reshape(unitaries, (-1, 4, 4)) @ MAGIC
    left, phases, right = orthogonal_factors(magic, portable)
    x, y, z = coordinates = _coordinates(phases[:, None] - _TAKEN_OFF)
    best = _first_best(x - y - abs(z))
    middle = _between_two(*coordinates[:, np.arange(len(best)), best])
    single = _matched(_TAKEN_OFF, np.tile(_GATE, (len(_TAKEN_OFF), 1, 1)))
    double = _matched(phases - _TAKEN_OFF[best], _GATE @ middle @ _GATE)
    layers = [single[1][best] @ right, double[1] @ single[0][best], middle.real, left @ double[0]]
    gates = np.stack([gate for layer in layers for gate in local_factors(layer)], axis=1)
    return gates.reshape(*np.shape(unitaries)[:-2], 4, 2, 2, 2)


def _coordinates(phases: np.ndarray) -> np.ndarray:
    """x, y and z of diagonal gates with the given phases (..., 4)."""
    # The three Pauli strings that are diagonal here multiply to +1, and XX·YY·ZZ to −1.
    raw = (np.pi / 4 - phases @ EIGENVALUES.T / 4) % (np.pi / 2) - np.pi / 4
    z, y, x = np.moveaxis(np.sort(abs(raw)), -1, 0)
    either_sign = (z < TIE) | (x > np.pi / 4 - _ROUNDING)
    return np.array([x, y, np.where(either_sign, z, np.copysign(z, raw.prod(axis=-1)))])


def _between_two(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The local gate between two √iSWAP that gives them these coordinates (their Eqs. 4 to 8)."""

    # Both have infinite slopes, so what is on their edge but for rounding is put on it.
    def root(square: np.ndarray) -> np.ndarray:
        return np.sqrt(square.clip(min=0))

    def arccos(cosine: np.ndarray) -> np.ndarray:
        return np.arccos(np.where(abs(cosine) > 1 - _ROUNDING, np.sign(cosine), cosine))

    def snapped(value: np.ndarray) -> np.ndarray:
        return np.where(abs(value) < _ROUNDING, 0, value)

    sines = np.sin(snapped(np.array([x + y - z, x - y + z, x + y + z, x - y - z])))
    split, (cx, cy, cz) = 2 * root(sines.prod(axis=0)), snapped(np.cos([2 * x, 2 * y, 2 * z]))
    alpha, beta = arccos(cx - cy + cz + split), arccos(cx - cy + cz - split)
    adjacent = np.copysign(2 * np.cos(x) * np.cos(z) * np.sin(snapped(y)), z)
    turn = rotations(_Z, -np.arctan2(root(cx * cy * cz), adjacent))
    first, second = turn @ rotations(_X, -alpha) @ turn, rotations(_X, -beta)
    return MAGIC.conj().T @ np.einsum("nij,nkl->nikjl", first, second).reshape(-1, 4, 4) @ MAGIC


def _matched(phases: np.ndarray, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Local gates with diag(exp(i·phases)) = after · gate · before, up to a phase."""
    left, own, right = orthogonal_factors(gates)
    # Local gates reorder the phases and add π to any two, so some order agrees modulo π.
    gaps = phases[:, None] - own[:, _ORDERS]
    signs = np.exp(1j * (gaps - gaps[..., :1]))
    best = _first_best(-abs(signs.imag).max(axis=-1) - (signs.real.prod(axis=-1) < 0))
    reorder = np.eye(4)[_ORDERS[best]]
    reorder[:, 0] *= np.linalg.det(reorder)[:, None]
    signs = np.sign(signs.real[np.arange(len(best)), best, :, None])
    return signs * reorder @ left.mT, right.mT @ reorder.mT


def _first_best(scores: np.ndarray) -> np.ndarray:
    return np.argmax(scores >= scores.max(axis=1, keepdims=True) - 10 * _ROUNDING, axis=1)

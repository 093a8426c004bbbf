"""Two-qubit unitaries as local gates on either side of one diagonal gate, many at a time.

In the magic basis local gates are real orthogonal, so one eigenproblem finds them. Clifford
gates have many such forms, and the fit of a run must know which was played. So where `portable`,
every tie is broken by a rule. Format 1 left that to rounding, which differs between processors.

Any two-qubit unitary as three CZ, or three ECR, between four layers of one-qubit gates.

Every unitary gets this one shape, even where fewer CZ would do, so that the noise depends on the
element as little as possible. With the three-CNOT circuit of Vatan and Williams,

    U · SWAP = (A ⊗ B) exp(−i (a ZZ + b YX + c XY) / 2) (C ⊗ D)

and a, b and c are the angles of single rotations between the CZ.

Any two-qubit unitary as three √iSWAP between four layers of one-qubit gates.

Up to local gates a unitary is exp(i (x XX + y YY + z ZZ)) with π/4 ≥ x ≥ y ≥ |z|. Two √iSWAP reach
those with x ≥ y + |z|, and taking one √iSWAP off any unitary can leave such a rest (Huang et al.,
Phys. Rev. Lett. 130, 070601). All matrices here are in the magic basis.
"""

from itertools import permutations

import numpy as np

from device_models.channels.pauli import pauli_basis
from device_models.channels.unitaries import SQRT_ISWAP, SWAP_ORDER

# The columns are Bell states rotated by S on the second qubit: eigenvectors of ZZ, YX and XY.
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


_X = pauli_basis(1)[1]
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
    about_z = rotations(_Z, -np.arctan2(root(cx * cy * cz), adjacent))
    first, second = about_z @ rotations(_X, -alpha) @ about_z, rotations(_X, -beta)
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

"""Unitaries as native gates, many at a time.

Every unitary gets one shape, even where fewer gates would do, so that the noise depends on the
element as little as possible: two X90 on a qubit, and on a pair three of its two-qubit gate between
four layers of one-qubit gates.

In the magic basis local gates are real orthogonal, so one eigenproblem finds them. Clifford gates
have many such forms, and the fit of a run must know which was played. So where `portable`, every
tie is broken by a rule. Format 1 left that to rounding, which differs between processors.
"""

from itertools import permutations

import numpy as np

from device_models.channels.pauli import pauli_basis
from device_models.channels.unitaries import SQRT_ISWAP, SWAP_ORDER

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_, _X, _Y, _Z = pauli_basis(1)
# The columns are Bell states rotated by S on the second qubit: eigenvectors of ZZ, YX and XY.
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, -1, 1j], [0, 0, 1j, -1], [1j, 1, 0, 0]]) / np.sqrt(2)
_EIGENVALUES = np.array([[1, 1, -1, -1], [1, -1, -1, 1], [1, -1, 1, -1]])
# Each of the six pairs of eigenvalues spoils one direction, so one of seven is always sound.
# The offset keeps the first away from the directions that Clifford gates spoil.
_DIRECTIONS = np.exp(1j * (0.3 + np.pi * np.arange(7) / 7))
_ROUNDING = 1e-13
_TIE = 3e-12  # above the rounding in a product of a hundred thousand Cliffords
_NEGLIGIBLE = 1e-11
_TIE_BREAKER = np.cos(np.outer([1, 2, 3, 5], [1, 2, 3, 5]))  # any symmetric matrix with no pattern
_FIRST_NONZERO = 1e-3 ** np.arange(4)
_SQRT_ISWAP = _MAGIC.conj().T @ SQRT_ISWAP @ _MAGIC
_ORDERS = np.array(list(permutations(range(4))))
# The phases of the twelve diagonal gates that are √iSWAP up to local gates.
_TAKEN_OFF = np.unique(np.array([np.pi / 4, -np.pi / 4, 0, 0])[_ORDERS], axis=0)


def pauli_rotations(pauli: np.ndarray, angles_rad: np.ndarray) -> np.ndarray:
    """exp(−iθP/2) for each angle, about one Pauli or about one for each."""
    half = angles_rad[:, None, None] / 2
    return np.cos(half) * np.eye(pauli.shape[-1]) - 1j * np.sin(half) * pauli


def euler_angles(unitaries: np.ndarray) -> np.ndarray:
    """For unitaries (..., 2, 2), the radians in Rz(a), X90, Rz(b), X90, Rz(c), in time order.

    A diagonal or antidiagonal unitary fixes only c ± a. There a is 0, so that rounding cannot
    change which pulses are played.
    """
    u00, u01, u10, u11 = (unitaries[..., i, j] for i in (0, 1) for j in (0, 1))
    phase = np.sqrt((u00 * u11 - u01 * u10).astype(complex))
    cosine, sine = u11 / phase, u10 / phase
    # The unitary is Rz(φ) Ry(θ) Rz(λ), which is Rz(φ + π) X90 Rz(θ + π) X90 Rz(λ).
    half_sum, half_difference = np.angle(cosine), np.angle(sine)
    half_difference = np.where(abs(sine) < _NEGLIGIBLE, half_sum, half_difference)
    half_sum = np.where(abs(cosine) < _NEGLIGIBLE, half_difference, half_sum)
    theta = 2 * np.arctan2(abs(sine), abs(cosine))
    angles = [half_sum - half_difference, theta + np.pi, half_sum + half_difference + np.pi]
    return (np.stack(angles, axis=-1) + np.pi) % (2 * np.pi) - np.pi


def three_cz_layers(unitaries: np.ndarray, portable: bool = True) -> np.ndarray:
    """The one-qubit gates (..., 4 layers, 2 qubits, 2, 2) around three CZ, in time order.

    In the circuit of Vatan and Williams, U·SWAP = (A ⊗ B) exp(−i (a ZZ + b YX + c XY)/2) (C ⊗ D),
    and a, b and c are the angles of single rotations between the CZ.
    """
    swapped = np.reshape(unitaries, (-1, 4, 4))[:, :, SWAP_ORDER]
    left, phases, right = _orthogonal_factors(_MAGIC.conj().T @ swapped @ _MAGIC, portable)
    a, b, c = -_EIGENVALUES @ phases.T / 2
    after_first, after_second = _local_factors(left)
    before_second, before_first = _local_factors(right)  # exchanged by the SWAP
    gates = np.broadcast_arrays(
        *(HADAMARD @ before_first, before_second),
        *(pauli_rotations(_Z, a) @ HADAMARD, HADAMARD @ pauli_rotations(_Y, b)),
        *(HADAMARD, pauli_rotations(_Y, c) @ HADAMARD),
        *(after_first @ HADAMARD, after_second),
    )
    return np.stack(gates, axis=1).reshape(*unitaries.shape[:-2], 4, 2, 2, 2)


def three_ecr_layers(unitaries: np.ndarray, portable: bool) -> np.ndarray:
    """The same around three ECR, since ECR = (X ⊗ H) CZ (S ⊗ SH) up to a phase."""
    layers, s = three_cz_layers(unitaries, portable), np.diag([1, 1j])
    layers[..., :-1, :, :, :] = np.conj([s, s @ HADAMARD]).mT @ layers[..., :-1, :, :, :]
    layers[..., 1:, :, :, :] @= np.array([_X.real, HADAMARD])
    return layers


def three_sqrt_iswap_layers(unitaries: np.ndarray, portable: bool) -> np.ndarray:
    """The same around three √iSWAP (Huang et al., Phys. Rev. Lett. 130, 070601).

    Up to local gates a unitary is exp(i (x XX + y YY + z ZZ)) with π/4 ≥ x ≥ y ≥ |z|. Two √iSWAP
    reach those with x ≥ y + |z|, and taking one √iSWAP off any unitary can leave such a rest.
    """
    magic = _MAGIC.conj().T @ np.reshape(unitaries, (-1, 4, 4)) @ _MAGIC
    left, phases, right = _orthogonal_factors(magic, portable)
    x, y, z = coordinates = _coordinates(phases[:, None] - _TAKEN_OFF)
    best = _first_best(x - y - abs(z))
    middle = _between_two(*coordinates[:, np.arange(len(best)), best])
    single = _matched(_TAKEN_OFF, np.tile(_SQRT_ISWAP, (len(_TAKEN_OFF), 1, 1)))
    double = _matched(phases - _TAKEN_OFF[best], _SQRT_ISWAP @ middle @ _SQRT_ISWAP)
    layers = [single[1][best] @ right, double[1] @ single[0][best], middle.real, left @ double[0]]
    gates = np.stack([gate for layer in layers for gate in _local_factors(layer)], axis=1)
    return gates.reshape(*unitaries.shape[:-2], 4, 2, 2, 2)


def _orthogonal_factors(matrices: np.ndarray, portable: bool) -> tuple[np.ndarray, ...]:
    """Write unitaries as left · diag(exp(i·phases)) · right, with left and right in SO(4)."""
    vectors = _real_eigenvectors(matrices.mT @ matrices, portable)
    vectors *= np.copysign(1, _FIRST_NONZERO @ vectors if portable else vectors[:, 0])[:, None]
    vectors[:, :, 0] *= np.sign(np.linalg.det(vectors))[:, None]
    columns = matrices @ vectors  # each is a real unit vector times a phase
    phases = np.angle((columns**2).sum(axis=1)) / 2
    if portable:
        phases[phases < _TIE - np.pi / 2] += np.pi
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
        tolerance = (_TIE if portable else _ROUNDING) + 20 * floor
        pending = pending[np.abs(off_diagonal).max(axis=(1, 2)) > tolerance]
    return vectors


def _untied(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Among the vectors of equal eigenvalues, those that also make the tie breaker diagonal."""
    ranks = np.cumsum(np.diff(values, prepend=-np.inf) > _TIE, axis=1)
    tied = ranks[:, -1] < 4
    ranks, given = ranks[tied, None], vectors[tied]
    within = (given.mT @ _TIE_BREAKER @ given) * (ranks == ranks.mT)
    vectors[tied] = given @ np.linalg.eigh(within + 10 * ranks * np.eye(4)).eigenvectors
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


def _coordinates(phases: np.ndarray) -> np.ndarray:
    """x, y and z of diagonal gates with the given phases (..., 4)."""
    # The three Pauli strings that are diagonal here multiply to +1, and XX·YY·ZZ to −1.
    raw = (np.pi / 4 - phases @ _EIGENVALUES.T / 4) % (np.pi / 2) - np.pi / 4
    z, y, x = np.moveaxis(np.sort(abs(raw)), -1, 0)
    either_sign = (z < _TIE) | (x > np.pi / 4 - _ROUNDING)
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
    about_z = pauli_rotations(_Z, -np.arctan2(root(cx * cy * cz), adjacent))
    first, second = about_z @ pauli_rotations(_X, -alpha) @ about_z, pauli_rotations(_X, -beta)
    return _MAGIC.conj().T @ np.einsum("nij,nkl->nikjl", first, second).reshape(-1, 4, 4) @ _MAGIC


def _matched(phases: np.ndarray, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Local gates with diag(exp(i·phases)) = after · gate · before, up to a phase."""
    left, own, right = _orthogonal_factors(gates, portable=True)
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

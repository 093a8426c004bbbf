"""What the gauge cannot change in a fitted gate set.

Counts fix gates only up to G → S·G·S⁻¹. So each gate is brought into the frame in which its error
commutes with the ideal gate. That is block-diagonalising it: the error's rotation about the ideal
axis is then the phase of the gate's eigenvalue, less the ideal phase. Unlike the bare eigenvalue,
it stays smooth and keeps its sign for a half turn, whose eigenvalues coincide.

All matrices here are transfer matrices without their first row and column.
"""

import math
from collections.abc import Callable

import numpy as np

from calib2rb.analysis.gate_sets.general import rotation_generators

_ROUNDS = 8  # each shrinks what is left by about the size of the errors
_SETTLED = 1e-12
_LEAST_GAP = 0.15  # ideal eigenvalues that lie closer count as one, since errors can mix them


def aligner(ideals: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function that moves gates (k, n, n) together, into the frame nearest to the ideal ones."""
    size = ideals.shape[-1]
    eye = np.eye(size)
    # To first order, S = 1 + K takes K − G₀·K·G₀ᵀ from each gate's error.
    effect = np.concatenate([np.eye(size**2) - np.kron(ideal, ideal) for ideal in ideals])
    squares, directions = np.linalg.eigh(effect.T @ effect)
    moved = squares > _LEAST_GAP**2
    solver = (directions[:, moved] / squares[moved]) @ (effect @ directions[:, moved]).T

    def aligned(gates: np.ndarray) -> np.ndarray:
        for _ in range(_ROUNDS):
            step = (solver @ (gates @ ideals.mT - eye).ravel()).reshape(size, size)
            if np.abs(step).max() < _SETTLED:
                break
            step /= max(1.0, 2 * float(np.linalg.norm(step)))  # keeps the frame invertible
            gates = np.linalg.solve(eye + step, gates @ (eye + step))
        return gates

    return aligned


def error_rotations(gates: np.ndarray, ideals: np.ndarray) -> np.ndarray:
    """The angles θ (k, n) of the part exp(−i Σ θ·P/2) of each gate's error."""
    error, eye = gates @ ideals.mT, np.eye(ideals.shape[-1])
    # The logarithm as 2·artanh of the Cayley transform: exact to 1e-6 for errors up to 0.5 rad.
    cayley = np.linalg.pinv(error + eye) @ (error - eye)
    logarithm = 2 * sum(np.linalg.matrix_power(cayley, k) / k for k in (1, 3, 5, 7))
    generators = rotation_generators(math.isqrt(len(eye) + 1))[:, 1:, 1:]
    return np.einsum("kij,pij->kp", logarithm, generators) / np.sum(generators[0] ** 2)


def incoherent_errors(gates: np.ndarray) -> np.ndarray:
    """The infidelity of the depolarising noise that shrinks the states' volume as much."""
    size = gates.shape[-1]
    return (1 - (size + 1) ** -0.5) * (1 - np.abs(np.linalg.det(gates)) ** (1 / size))


def axis_of(gate: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The unit axis of the rotation that is closest to a 3×3 matrix, on the side of `near`."""
    left, _, right = np.linalg.svd(gate)
    axis = np.linalg.svd(left @ right - np.eye(3))[2][-1]  # the direction that it leaves alone
    return np.copysign(1, axis @ near) * axis

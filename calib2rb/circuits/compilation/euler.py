"""Any one-qubit unitary as Rz(a), X90, Rz(b), X90, Rz(c), in time order."""

import numpy as np

_NEGLIGIBLE = 1e-11


def euler_angles(unitaries: np.ndarray) -> np.ndarray:
    """The angles (a, b, c) in radians of unitaries (..., 2, 2), up to a global phase.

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

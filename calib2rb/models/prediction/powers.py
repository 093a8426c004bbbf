"""High powers of a linear map that is too large to write down."""

from collections.abc import Callable

import numpy as np

_TOLERANCE = 1e-10
_STEPS_BETWEEN_CHECKS = 6


def matrix_powers(matrix: np.ndarray, start: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """matrixᵐ @ start for each m, as columns, by repeated squaring."""
    columns = np.repeat(start[:, None], len(exponents), axis=1)
    for bit in range(int(exponents.max()).bit_length()):
        columns = np.where(exponents >> bit & 1, matrix @ columns, columns)
        matrix = matrix @ matrix
    return columns


def observed_powers(
    step: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    observables: np.ndarray,
    exponents: np.ndarray,
) -> np.ndarray:
    """⟨observable, stepᵐ(start)⟩, of shape (observables, exponents), by Arnoldi's method.

    An average over a group wipes out all but a few slow modes, so a small Krylov space holds
    the whole decay however long it is.
    """
    scale = np.linalg.norm(start) or 1.0
    basis = start.reshape(1, -1) / scale
    projected = np.zeros((1, 0))
    previous = np.array(np.inf)
    while True:
        size = len(basis)
        vector = step(basis[-1].reshape(start.shape)).ravel()
        projected = np.pad(projected, (0, 1))
        for _ in range(2):  # the second pass restores the orthogonality that rounding lost
            overlaps = basis @ vector
            projected[:size, -1] += overlaps
            vector = vector - overlaps @ basis
        projected[-1, -1] = remainder = np.linalg.norm(vector)
        exact = remainder < 1e-13 or size > exponents.max() or size == start.size
        if exact or size % _STEPS_BETWEEN_CHECKS == 0:
            with np.errstate(over="ignore", invalid="ignore"):  # early Ritz values may exceed 1
                columns = matrix_powers(projected[:size], scale * np.eye(size)[0], exponents)
                values = observables.reshape(len(observables), -1) @ basis.T @ columns
                if exact or np.abs(values - previous).max() < _TOLERANCE:
                    return values
            previous = values
        basis = np.vstack([basis, vector / remainder])

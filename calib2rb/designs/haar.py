"""Haar-random unitaries: the reference that every design imitates."""

import math

import numpy as np

from calib2rb.designs.base import Design, draw_integers

_RESOLUTION = 2**32


class Haar(Design):
    """A row holds two 32-bit integers for each entry of a complex Gaussian matrix.

    They give the entry's size and phase by the Box-Muller formula, and the unitary is the matrix
    with its rows made orthonormal in turn. No random generator takes part in that map.
    """

    kind = "haar"
    order = math.inf

    def __init__(self, dim: int) -> None:
        self.dim = dim

    @property
    def size(self) -> None:
        return None

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return draw_integers(rng, _RESOLUTION, (*shape, 2 * self.dim**2))

    def unitaries(self, rows: np.ndarray) -> np.ndarray:
        uniform = (rows.reshape(*rows.shape[:-1], self.dim, self.dim, 2) + 0.5) / _RESOLUTION
        matrices = np.sqrt(-np.log(uniform[..., 0])) * np.exp(2j * np.pi * uniform[..., 1])
        for k in range(self.dim):
            done, row = matrices[..., :k, :], matrices[..., k, :]
            for _ in range(2 if k else 0):  # the second pass removes the first one's rounding
                row -= np.einsum("...j,...ji->...i", np.vecdot(done, row[..., None, :]), done)
            row /= np.sqrt(np.vecdot(row, row).real)[..., None]
        return matrices

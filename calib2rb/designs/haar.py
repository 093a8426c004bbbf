"""Haar-random unitaries: the reference that every design imitates."""

import math

import numpy as np

from calib2rb.designs.base import MAX_WIDTH, Design, build_in_chunks
from device_models._io.errors import InputError


class Haar(Design):
    """A row holds two 32-bit integers for each entry of a complex Gaussian matrix.

    They give the entry's size and phase by the Box-Muller formula, and the unitary is the matrix
    with its rows made orthonormal in turn. No random generator takes part in that map.
    """

    kind = "haar"
    order = math.inf
    strong = True
    radix = 2**32

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.width = 2 * dim**2
        if self.width > MAX_WIDTH:
            raise InputError(
                f"Haar unitaries of dimension {dim} are too large to build: each takes "
                f"{self.width:,} random numbers, and the limit is {MAX_WIDTH:,}"
            )

    @property
    def size(self) -> None:
        return None

    def unitaries(self, rows: np.ndarray) -> np.ndarray:
        return build_in_chunks(self, self._orthonormalised, rows)

    def layers(self, *, keep_phase: bool = False) -> None:
        return None

    def _orthonormalised(self, rows: np.ndarray) -> np.ndarray:
        uniform = (np.ascontiguousarray(rows.T) + 0.5) / self.radix
        gaussian = np.sqrt(-np.log(uniform[::2])) * np.exp(2j * np.pi * uniform[1::2])
        matrices = gaussian.reshape(self.dim, self.dim, -1)
        for k, row in enumerate(matrices):
            for _ in range(2 if k else 0):  # the second pass removes the first one's rounding
                overlaps = np.einsum("jin,in->jn", matrices[:k], row.conj()).conj()
                row -= np.einsum("jn,jin->in", overlaps, matrices[:k])
            row *= 1 / np.linalg.norm(row, axis=0)
        return matrices.transpose(2, 0, 1)

"""The interface that every design shares."""

from abc import ABC, abstractmethod

import numpy as np


class Design(ABC):
    """A distribution over unitaries whose elements are named by short rows of integers.

    Plans store those rows, so the map from a row to its unitary is part of the run format.
    """

    kind: str
    dim: int
    order: float  # the largest t for which it is known to be a t-design; inf for Haar

    @property
    @abstractmethod
    def size(self) -> int | None:
        """The number of rows, or None for a continuous distribution."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Random rows, of shape (*shape, width), in the smallest unsigned type that holds them."""

    @abstractmethod
    def unitaries(self, rows: np.ndarray) -> np.ndarray:
        """The matrices of rows of shape (..., width), with shape (..., dim, dim)."""

    def sample(self, count: int, *, seed: int) -> np.ndarray:
        """Random matrices, of shape (count, dim, dim)."""
        return self.unitaries(self.draw(np.random.default_rng(seed), (count,)))


def draw_integers(rng: np.random.Generator, limit: int, shape: tuple[int, ...]) -> np.ndarray:
    """Uniform integers below `limit`, in the smallest unsigned type that holds them."""
    return rng.integers(limit, size=shape, dtype=np.min_scalar_type(limit - 1))

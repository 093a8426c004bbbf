"""The interface that every design shares, and a design that is given as a list of matrices."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from device_models._io.errors import InputError

MAX_WIDTH = 10**6
_MAX_SAMPLE_BYTES = 2**31
_MAX_SAMPLE_INTEGERS = 2 * 10**9
_DRAWN_AT_ONCE = 2**22  # integers; changing it changes what a seed gives
_BUILT_AT_ONCE = 2**16  # numbers; keeps the temporaries in the processor's cache
_UNITARY_WITHIN = 1e-6


@dataclass(frozen=True, eq=False)
class DesignLayer:
    """A uniform choice among `unitaries` (n, k, k), which act on k levels from `start` on."""

    unitaries: np.ndarray
    start: int = 0

    def embedded(self, dim: int) -> np.ndarray:
        """The choices as matrices on all levels, of shape (n, dim, dim)."""
        levels = slice(self.start, self.start + self.unitaries.shape[-1])
        matrices = np.tile(np.eye(dim, dtype=complex), (len(self.unitaries), 1, 1))
        matrices[:, levels, levels] = self.unitaries
        return matrices


class Design(ABC):
    """A distribution over unitaries whose elements are named by short rows of integers.

    Plans store those rows, so the map from a row to its unitary is part of the run format.
    """

    kind: str
    dim: int
    order: float  # the t for which it is built to be a t-design; inf for Haar
    strong: bool = False  # whether it is known to be a strong design of that order
    width: int  # a row is this many independent, uniform integers
    radix: int  # each of them below this

    @property
    def size(self) -> int | None:
        """The number of rows, or None for a continuous distribution."""
        return self.radix**self.width

    @abstractmethod
    def unitaries(self, rows: np.ndarray) -> np.ndarray:
        """The elements that some rows stand for.

        Args:
            rows: Integers of shape (..., width).

        Returns:
            Matrices of shape (..., dim, dim).
        """

    @abstractmethod
    def layers(self, *, keep_phase: bool = False) -> list[DesignLayer] | None:
        """Independent choices whose product is distributed like the design.

        Args:
            keep_phase: Whether the global phase must agree too.

        Returns:
            The layers in time order, or None for a continuous distribution.
        """

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Draw random rows, in the smallest unsigned type that holds them.

        Args:
            rng: The source of randomness.
            shape: How many rows, along each axis.

        Returns:
            An array of shape (*shape, width).
        """
        dtype = np.min_scalar_type(self.radix - 1)
        return rng.integers(self.radix, size=(*shape, self.width), dtype=dtype)

    def rows(self, count: int, *, seed: int) -> np.ndarray:
        """The rows of the matrices that `sample` gives.

        Args:
            count: How many elements.
            seed: Of the random numbers.

        Returns:
            Integers of shape (count, width).
        """
        self._refuse_large_sample(count, count * self.width)
        return np.concatenate(list(self._row_batches(count, seed)))

    def batches(self, count: int, *, seed: int) -> Iterator[np.ndarray]:
        """The matrices of `sample`, some megabytes at a time, for a count of any size.

        Args:
            count: How many elements.
            seed: Of the random numbers.

        Returns:
            Arrays of shape (n, dim, dim).
        """
        return map(self.unitaries, self._row_batches(count, seed))

    def sample(self, count: int, *, seed: int) -> np.ndarray:
        """Draw random matrices.

        Args:
            count: How many. A larger count extends a smaller one.
            seed: Of the random numbers.

        Returns:
            An array of shape (count, dim, dim).
        """
        self._refuse_large_sample(count, 16 * count * self.dim**2)
        return np.concatenate(list(self.batches(count, seed=seed)))

    def __repr__(self) -> str:
        return f"<{self.kind} design: dim={self.dim}, order={self.order}>"

    def _layer_columns(self) -> list[int] | None:
        """Which integer of a row chooses in each layer that keeps the phase, if that is known."""
        return None

    def _row_batches(self, count: int, seed: int) -> Iterator[np.ndarray]:
        require_integer("the number of samples", count, least=1)
        require_integer("the seed", seed, least=0)
        rng = np.random.default_rng(seed)
        step = math.ceil(_DRAWN_AT_ONCE / max(self.width, self.dim**2))
        return (self.draw(rng, (min(step, count - done),)) for done in range(0, count, step))

    def _refuse_large_sample(self, count: int, n_bytes: int) -> None:
        if n_bytes > _MAX_SAMPLE_BYTES or count * self.width > _MAX_SAMPLE_INTEGERS:
            raise InputError(
                f"a sample of {count:,} elements is too large: it takes {n_bytes:,} bytes and "
                f"{count * self.width:,} random choices, and the limits are "
                f"{_MAX_SAMPLE_BYTES:,} and {_MAX_SAMPLE_INTEGERS:,}"
            )


class ListedDesign(Design):
    """A uniform choice among `elements`, of shape (size, d, d). A row holds one index.

    `order` and `strong` are the caller's claims, which `verify` can check.
    """

    width = 1

    def __init__(
        self, elements: ArrayLike, *, order: int = 0, strong: bool = False, kind: str = "listed"
    ) -> None:
        self.elements = _checked_unitaries(elements)
        self.elements.flags.writeable = False
        self.radix, self.dim, _ = self.elements.shape
        self.order, self.strong, self.kind = order, strong, kind

    @property
    def size(self) -> int:
        return self.radix

    def unitaries(self, rows: np.ndarray) -> np.ndarray:
        return self.elements.take(rows[..., 0], axis=0)

    def layers(self, *, keep_phase: bool = False) -> list[DesignLayer]:
        return [DesignLayer(self.elements)]

    def _layer_columns(self) -> list[int]:
        return [0]


def _checked_unitaries(elements: ArrayLike) -> np.ndarray:
    try:
        matrices = np.array(elements, dtype=complex)
    except (TypeError, ValueError) as error:
        raise InputError("the unitaries must be numeric matrices of one size") from error
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or not matrices.size:
        raise InputError(f"the unitaries must have shape (count, d, d), got {matrices.shape}")
    if not (finite := np.isfinite(matrices).all(axis=(1, 2))).all():
        raise InputError(f"matrix {finite.argmin()} has an entry that is not finite")
    products = matrices @ matrices.conj().mT
    deviations = np.abs(products - np.eye(matrices.shape[1])).max(axis=(1, 2))
    if deviations[worst := deviations.argmax()] > _UNITARY_WITHIN:
        raise InputError(f"matrix {worst} is not unitary: UU† is {deviations[worst]:.2g} off")
    return matrices


def require_integer(name: str, value: object, *, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be an integer of at least {least}, got {value!r}")


def build_in_chunks(
    design: Design, build: Callable[[np.ndarray], np.ndarray], rows: np.ndarray
) -> np.ndarray:
    """The matrices of rows (..., width), where `build` takes (n, width) to (n, dim, dim)."""
    rows = np.asarray(rows)
    if rows.shape[-1:] != (design.width,):
        raise InputError(f"rows of {design!r} have width {design.width}, got shape {rows.shape}")
    flat = rows.reshape(-1, design.width)
    matrices = np.empty((len(flat), design.dim, design.dim), dtype=complex)
    step = math.ceil(_BUILT_AT_ONCE / max(design.width, design.dim**2))
    for start in range(0, len(flat), step):
        matrices[start : start + step] = build(flat[start : start + step])
    return matrices.reshape(*rows.shape[:-1], design.dim, design.dim)

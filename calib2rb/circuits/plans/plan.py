"""A plan: every circuit of a run as compact indices, and the order in which to run them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.points import Point
from calib2rb.core.data import Group

Record = dict[str, Any]  # what JSON can hold
Arrays = Mapping[str, np.ndarray]


class CircuitSource(ABC):
    """Circuits of one template, numbered by sequence, then preparation, then basis.

    Storage, limits, exports and back ends know no more of them than this. The kinds are in
    `circuits.sources`.
    """

    kind: ClassVar[str]  # its name in a stored run

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int, int]:
        """Sequences, preparations and bases."""

    @property
    @abstractmethod
    def length(self) -> int:
        """The random elements of a circuit, or the repeats of its germ."""

    @property
    @abstractmethod
    def label(self) -> str:
        """What tells it from the other blocks of its point, for a message."""

    @property
    @abstractmethod
    def waits_ns(self) -> list[float]:
        """Every wait that it plays, at least once."""

    @abstractmethod
    def with_waits(self, played_ns: Callable[[float], float]) -> Self:
        """The same circuits, with another duration in place of each wait's."""

    @abstractmethod
    def __getitem__(self, sequences: slice | np.ndarray) -> Self: ...

    @abstractmethod
    def programs(self, point: Point) -> Any:
        """Its `Programs` on a point's qubits, which also say how a coherent error grows."""

    @abstractmethod
    def ideal_outcomes(self, point: Point) -> list[np.ndarray]:
        """For each group, True at (sequence, preparation, basis, outcome) where that is certain."""

    def numbered_elements(self) -> tuple[Self, list[np.ndarray]] | None:
        """If all come from one table: a sequence of its rows, and those each qubit plays."""
        return None

    @abstractmethod
    def stored(self, key: str) -> tuple[Record, Arrays]:
        """All that it holds. The arrays' names contain `key`."""

    @classmethod
    @abstractmethod
    def restored(cls, record: Record, arrays: Arrays, key: str) -> Self: ...


@dataclass(frozen=True, eq=False)
class Block:
    """Circuits of one point that share a template and a number of shots."""

    point: Point
    source: CircuitSource
    shots: int  # of each circuit

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.source.shape

    @property
    def length(self) -> int:
        return self.source.length

    def __getitem__(self, sequences: slice | np.ndarray) -> Self:
        return replace(self, source=self.source[sequences])


@dataclass(frozen=True, eq=False)
class Plan:
    """Circuits and sequences are both numbered through the blocks in turn."""

    experiment: Experiment
    points: tuple[Point, ...]
    blocks: tuple[Block, ...]
    order: np.ndarray  # all sequences, shuffled, so that drift does not pass for decay

    @cached_property
    def register(self) -> Group:
        """The qubits that every circuit measures: those of `qubits` first."""
        names = [name for group in self.experiment.groups for name in group]
        names += [name for point in self.points for name in point.driven + point.excited]
        return tuple(dict.fromkeys(names))

    @cached_property
    def circuit_starts(self) -> np.ndarray:
        return np.cumsum([0, *(math.prod(block.shape) for block in self.blocks)])

    @cached_property
    def sequence_starts(self) -> np.ndarray:
        return np.cumsum([0, *(block.shape[0] for block in self.blocks)])

    @cached_property
    def first_circuits(self) -> np.ndarray:
        """The number of each sequence's first circuit."""
        rows = (self.circuits_of(i, np.arange(b.shape[0])) for i, b in enumerate(self.blocks))
        return np.concatenate([circuits[:, 0] for circuits in rows])

    @property
    def circuit_count(self) -> int:
        return int(self.circuit_starts[-1])

    @cached_property
    def counts_shape(self) -> tuple[int, int]:
        """Room for the counts of any circuit: (groups, outcomes)."""
        return counts_shape(self.points)

    def circuits_of(self, block: int, sequences: np.ndarray) -> np.ndarray:
        """The numbers of the circuits of some of a block's sequences, a row for each."""
        settings = math.prod(self.blocks[block].shape[1:])
        return self.circuit_starts[block] + sequences[:, None] * settings + np.arange(settings)

    def blocks_of(self, circuits: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each block that holds some of the circuits, with their places in the argument."""
        return _by_block(self.circuit_starts, circuits)

    def blocks_of_sequences(self, sequences: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        return _by_block(self.sequence_starts, sequences)

    def shots_of(self, circuits: np.ndarray) -> np.ndarray:
        shots = np.array([block.shots for block in self.blocks])
        return shots[np.searchsorted(self.circuit_starts, circuits, side="right") - 1]


def stream(seed: int, purpose: str, *numbers: int) -> np.random.Generator:
    """Random numbers that are independent of those for any other purpose or numbers."""
    key = (int.from_bytes(purpose.encode()[:4]), *numbers)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def _by_block(starts: np.ndarray, numbers: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    blocks = np.searchsorted(starts, numbers, side="right") - 1
    places = np.argsort(blocks, kind="stable")
    present, first = np.unique(blocks[places], return_index=True)
    return zip(present.tolist(), np.split(places, first[1:]), strict=False)


def counts_shape(points: Sequence[Point]) -> tuple[int, int]:
    sizes = [len(group) for point in points for group in point.groups]
    return max(len(point.groups) for point in points), 2 ** max(sizes)

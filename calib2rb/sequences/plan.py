"""A plan: every circuit of a run as compact indices, and the order in which to run them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from calib2rb.core.qubits import Group
from calib2rb.sequences.draws import Draws
from calib2rb.sequences.experiment import Experiment
from calib2rb.sequences.gates import Gate, Native
from calib2rb.sequences.points import Point
from calib2rb.sequences.scripts import Script


@dataclass(frozen=True, eq=False)
class Block:
    """The circuits of one point at one length, or at one delay of a trace.

    They are numbered by sequence, then preparation, then basis. A trace has one sequence, and
    its variants count as preparations. Groups that have fewer settings than others repeat them.
    """

    point: Point
    shape: tuple[int, int, int]  # sequences, preparations, bases
    draws: tuple[Draws, ...] = ()  # for each group
    wait_ns: float = 0.0  # after every element
    gate: Gate | None = None  # interleaved after that wait
    script: Script | None = None  # of a trace
    trace_delay_ns: float = 0.0
    natives: Mapping[Group, Native] = field(default_factory=dict)  # of its pairs

    @property
    def length(self) -> int:
        return self.draws[0].rows.shape[1] if self.draws else 0

    def __getitem__(self, sequences: slice | np.ndarray) -> Self:
        if not self.draws:
            return self
        draws = tuple(group[sequences] for group in self.draws)
        return replace(self, shape=(len(draws[0].rows), *self.shape[1:]), draws=draws)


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
        shots = np.array([block.point.shots for block in self.blocks])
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

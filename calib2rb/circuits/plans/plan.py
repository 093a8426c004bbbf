"""A plan: every circuit of a run as compact indices, and the order in which to run them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from calib2rb.circuits.explicit import ExplicitCircuits
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.programs import Programs, Rendered
from calib2rb.circuits.sequences import RandomSequences
from calib2rb.core.data import Group

# Circuits of one template, numbered by sequence, then preparation, then basis: that is its `shape`.
# Storage, limits, exports and back ends use only what both kinds have:
# - `length`, the random elements or the germ's repeats, and a `label` for messages;
# - `waits_ns`, every wait at least once, and `with_waits`, which puts other durations in;
# - `programs` on a point's qubits, and for each group the `ideal_outcomes`, which are True at
#   (sequence, preparation, basis, outcome) where that is certain;
# - `stored` and `restored`, under the name of its `kind`, with arrays whose names contain a key.
CircuitSource = RandomSequences | ExplicitCircuits
SOURCES: dict[str, type[CircuitSource]] = {s.kind: s for s in (RandomSequences, ExplicitCircuits)}
_CHUNK_ELEMENTS = 2**16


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


def programs_of(block: Block) -> Programs:
    return block.source.programs(block.point)


def in_planned_order(
    plan: Plan, render: Callable[[Programs], Iterator[Rendered]], done: np.ndarray | None = None
) -> Iterator[tuple[int, Rendered]]:
    """Each circuit that is not `done`, with its number; a sequence's circuits stay together.

    `render` gives the circuits of some programs in the order of their numbers.
    """
    lengths = np.repeat([b.length + 4 for b in plan.blocks], np.diff(plan.sequence_starts))
    order = plan.order
    if done is not None:
        order = order[~np.logical_and.reduceat(done, plan.first_circuits)[order]]
    # Sequences are compiled a chunk at a time, which is far faster than one by one.
    chunk_of = np.cumsum(lengths[order]) * plan.counts_shape[0] // _CHUNK_ELEMENTS
    for chunk in np.split(order, np.flatnonzero(np.diff(chunk_of)) + 1):
        pending: list = [None] * len(chunk)
        for block, places in plan.blocks_of_sequences(chunk):
            sequences = chunk[places] - plan.sequence_starts[block]
            rendered = render(programs_of(plan.blocks[block][sequences]))
            numbers = plan.circuits_of(block, sequences).tolist()
            for place, row in zip(places.tolist(), numbers, strict=True):
                pending[place] = row, rendered
        for row, rendered in pending:
            for number, circuit in zip(row, rendered, strict=False):
                if done is None or not done[number]:
                    yield number, circuit

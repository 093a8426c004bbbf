"""Circuits as flat arrays of integers, for the compiled loops to run through."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from calib2rb.circuits.programs import Programs, Step, rounded


@dataclass(frozen=True, eq=False)
class Tape:
    """Sequences of stretches, where a stretch is a run of gates and Z rotations.

    A circuit is one of its sequence's `firsts`, then all its `picks`, then one of its `lasts`.
    """

    steps: tuple[Any, ...]  # what each gate number stands for
    ops: np.ndarray  # a gate's number, or −1 − k for a Z rotation of qubit k
    turns: np.ndarray  # (rotations, 2): the cosine and the sine of each
    stretches: np.ndarray  # (stretches, 4): start and stop in `ops`, then in `turns`
    picks: np.ndarray  # numbers of stretches
    spans: np.ndarray  # (sequences, 2): start and stop in `picks`
    firsts: np.ndarray  # (sequences, preparations)
    lasts: np.ndarray  # (sequences, bases)

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, sequences: slice | np.ndarray) -> Self:
        spans, firsts, lasts = (np.ascontiguousarray(x[sequences]) for x in self.sequences[1:])
        return replace(self, spans=spans, firsts=firsts, lasts=lasts)

    @property
    def circuit(self) -> tuple[np.ndarray, ...]:
        return self.ops, self.turns, self.stretches

    @property
    def sequences(self) -> tuple[np.ndarray, ...]:
        return self.picks, self.spans, self.firsts, self.lasts

    @property
    def lengths(self) -> np.ndarray:
        """How many stretches each circuit of a sequence has, with its first but not its last."""
        return self.spans[:, 1] - self.spans[:, 0] + 1

    def fused(self, stretches: np.ndarray, first_gate: int) -> Self:
        """With each of some stretches as one new gate. Those are numbered from `first_gate`."""
        numbers, table = np.arange(len(stretches), dtype=np.int32), self.stretches.copy()
        table[stretches, :2] = len(self.ops) + numbers[:, None] + [0, 1]
        return replace(self, ops=np.append(self.ops, first_gate + numbers), stretches=table)


def tape_of(blocks: Iterable[Programs], qubits: Sequence[str]) -> Tape:
    """What some of the driven qubits see of programs that have equal numbers of settings.

    Each distinct `Step` other than virtual Z becomes a gate, even one that leaves them idle.
    """
    steps: dict[Step, int] = {}
    ops: list[int] = []
    angles, stretches, chosen = [], [], []
    known: dict[tuple[int, ...], dict[bytes, int]] = {}  # stretches, by their ops and angles
    rotation_count = stretch_count = 0
    for programs in blocks:
        columns = np.array([programs.driven.index(name) for name in qubits])
        preludes = programs.prelude, (), ()
        for (piece, picks), prelude in zip(programs.stages, preludes, strict=True):
            own_ops, layers, sites = _operations(prelude + piece.steps, qubits, steps)
            own_angles = piece.angles_rad[:, layers, columns[sites]]
            count, width = own_angles.shape
            first_row = len(ops), len(ops) + len(own_ops), rotation_count, rotation_count + width
            stretches.append(np.arange(count)[:, None] * [0, 0, width, width] + first_row)
            numbers = np.arange(count, dtype=np.int32) + stretch_count
            if programs.random and len(qubits) == 1:  # it has few elements, which can then be fused
                alike = known.setdefault(tuple(own_ops), {})
                keys = enumerate(rounded(own_angles), stretch_count)
                numbers[:] = [alike.setdefault(key.tobytes(), number) for number, key in keys]
            chosen.append(numbers[picks])
            angles.append(own_angles.ravel())
            ops += own_ops
            rotation_count, stretch_count = rotation_count + count * width, stretch_count + count
    firsts, bodies, lasts = (chosen[stage::3] for stage in range(3))
    return Tape(
        steps=tuple(steps),
        ops=np.array(ops, dtype=np.int32),
        turns=_turns(np.concatenate(angles)),
        stretches=np.concatenate(stretches),
        picks=np.concatenate([body.ravel() for body in bodies]),
        spans=spans_of(np.concatenate([np.full(*body.shape) for body in bodies])),
        firsts=np.concatenate(firsts),
        lasts=np.concatenate(lasts),
    )


def _operations(played: Sequence[Step], qubits: Sequence[str], steps: dict) -> tuple[list, ...]:
    """With each rotation's Z step and site. New gates go into `steps`."""
    ops, layers, sites, layer = [], [], [], 0
    for step in played:
        if step.kind != "z":
            ops.append(steps.setdefault(step, len(steps)))
            continue
        for site, name in enumerate(qubits):
            if (name,) in step.targets:
                ops.append(-1 - site)
                layers.append(layer)
                sites.append(site)
        layer += 1
    return ops, layers, sites


class VirtualZ(NamedTuple):
    """A Z rotation of the qubit at a site."""

    site: int
    angle_rad: float


def tape_of_stretches(stretches: Sequence[Sequence[Hashable]], *circuits: np.ndarray) -> Tape:
    """Circuits that pick among lists of gates and `VirtualZ`s, each a sequence of its own."""
    played = [item for stretch in stretches for item in stretch]
    gates = dict.fromkeys(item for item in played if not isinstance(item, VirtualZ))
    numbers = {gate: number for number, gate in enumerate(gates)}
    ops = [-1 - item.site if isinstance(item, VirtualZ) else numbers[item] for item in played]
    spans = spans_of([*map(len, stretches), 0])
    nothing = np.full((len(circuits), 1), len(stretches), dtype=np.int32)
    return Tape(
        steps=tuple(gates),
        ops=np.array(ops, dtype=np.int32),
        turns=_turns(np.array([item.angle_rad for item in played if isinstance(item, VirtualZ)])),
        stretches=np.hstack([spans, np.append(0, np.cumsum(np.less(ops, 0)))[spans]]),
        picks=np.concatenate(circuits).astype(np.int32),
        spans=spans_of(list(map(len, circuits))),
        firsts=nothing,
        lasts=nothing,
    )


def tape_of_gates(steps: Sequence[Any], circuits: Sequence[np.ndarray]) -> Tape:
    """Circuits that are lists of gate numbers."""
    tape = tape_of_stretches([[number] for number in range(len(steps))], *circuits)
    return replace(tape, steps=tuple(steps))


def _turns(angles_rad: np.ndarray) -> np.ndarray:
    turns = np.empty((len(angles_rad), 2))
    np.cos(angles_rad, out=turns[:, 0])
    np.sin(angles_rad, out=turns[:, 1])
    return turns


def spans_of(sizes: Sequence[int] | np.ndarray) -> np.ndarray:
    stops = np.cumsum(sizes, dtype=np.int64)
    return np.column_stack([stops - sizes, stops])

"""Circuits as flat arrays of integers, for the compiled loop to run through."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from calib2rb.circuits.programs import Piece, Programs, rounded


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
        spans, firsts, lasts = (
            np.ascontiguousarray(part[sequences]) for part in (self.spans, self.firsts, self.lasts)
        )
        return replace(self, spans=spans, firsts=firsts, lasts=lasts)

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
    steps: dict[Any, int] = {}
    ops: list[int] = []
    angles, stretches, picks, firsts, lasts, sizes = ([] for _ in range(6))  # type: ignore[var-annotated]
    known: dict[tuple[int, ...], dict[bytes, int]] = {}  # stretches, by their ops and angles
    rotation_count = stretch_count = 0
    for programs in blocks:
        columns = [programs.driven.index(name) for name in qubits]
        stages = programs.first, programs.body, programs.last
        preludes = programs.prelude, (), ()
        for (piece, chosen), prelude, into in zip(
            stages, preludes, (firsts, picks, lasts), strict=True
        ):
            own_ops, own_angles = _operations(piece, prelude, qubits, columns, steps)
            count, width = own_angles.shape
            first_row = len(ops), len(ops) + len(own_ops), rotation_count, rotation_count + width
            stretches.append(np.arange(count)[:, None] * [0, 0, width, width] + first_row)
            numbers = np.arange(count, dtype=np.int32) + stretch_count
            if programs.random and len(qubits) == 1:  # it has few elements, which can then be fused
                alike, keys = known.setdefault(tuple(own_ops), {}), rounded(own_angles)
                numbers[:] = [
                    alike.setdefault(k.tobytes(), n) for n, k in enumerate(keys, stretch_count)
                ]
            into.append(numbers[chosen])
            angles.append(own_angles.ravel())
            ops += own_ops
            rotation_count, stretch_count = rotation_count + count * width, stretch_count + count
        sizes += [picks[-1].shape[1]] * len(picks[-1])
    return Tape(
        steps=tuple(steps),
        ops=np.array(ops, dtype=np.int32),
        turns=_turns(np.concatenate(angles)),
        stretches=np.concatenate(stretches),
        picks=np.concatenate([part.ravel() for part in picks]),
        spans=_spans(sizes),
        firsts=np.concatenate(firsts),
        lasts=np.concatenate(lasts),
    )


def tape_of_gates(steps: Sequence[Any], circuits: Sequence[np.ndarray]) -> Tape:
    """Circuits that are lists of gate numbers, each a sequence of its own."""
    numbers = np.arange(len(steps))
    single_gates = np.column_stack([numbers, numbers + 1, 0 * numbers, 0 * numbers])
    nothing = np.full((len(circuits), 1), len(steps), dtype=np.int32)
    return Tape(
        steps=tuple(steps),
        ops=numbers.astype(np.int32),
        turns=np.zeros((0, 2)),
        stretches=np.vstack([single_gates, [0, 0, 0, 0]]),
        picks=np.concatenate(circuits).astype(np.int32),
        spans=_spans([len(circuit) for circuit in circuits]),
        firsts=nothing,
        lasts=nothing,
    )


class VirtualZ(NamedTuple):
    """A Z rotation of the qubit at a site."""

    site: int
    angle_rad: float


def tape_of_stretches(stretches: Sequence[Sequence[Hashable]], picks: np.ndarray) -> Tape:
    """One circuit, which picks among lists of gates and `VirtualZ`s."""
    steps: dict[Any, int] = {}
    played = [item for stretch in stretches for item in stretch]
    ops = np.array(
        [
            -1 - x.site if isinstance(x, VirtualZ) else steps.setdefault(x, len(steps))
            for x in played
        ],
        dtype=np.int32,
    )
    angles_rad = [item.angle_rad for item in played if isinstance(item, VirtualZ)]
    spans = _spans([*map(len, stretches), 0])
    nothing = np.full((1, 1), len(stretches), dtype=np.int32)
    return Tape(
        steps=tuple(steps),
        ops=ops,
        turns=_turns(np.array(angles_rad)),
        stretches=np.hstack([spans, np.append(0, np.cumsum(ops < 0))[spans]]),
        picks=picks.astype(np.int32),
        spans=_spans([len(picks)]),
        firsts=nothing,
        lasts=nothing,
    )


def _operations(
    piece: Piece, prelude: tuple, qubits: Sequence[str], columns: list[int], steps: dict[Any, int]
) -> tuple[list[int], np.ndarray]:
    """A piece's operations, and its angles (variants, rotations). New gates go into `steps`."""
    ops, layers, rotated, layer = [], [], [], 0
    for step in prelude + piece.steps:
        if step.kind != "z":
            ops.append(steps.setdefault(step, len(steps)))
            continue
        for site, name in enumerate(qubits):
            if (name,) in step.targets:
                ops.append(-1 - site)
                layers.append(layer)
                rotated.append(columns[site])
        layer += 1
    return ops, piece.angles_rad[:, layers, rotated]


def _turns(angles_rad: np.ndarray) -> np.ndarray:
    turns = np.empty((len(angles_rad), 2))
    np.cos(angles_rad, out=turns[:, 0])
    np.sin(angles_rad, out=turns[:, 1])
    return turns


def _spans(sizes: Sequence[int]) -> np.ndarray:
    stops = np.cumsum(sizes, dtype=np.int64)
    return np.column_stack([stops - sizes, stops])

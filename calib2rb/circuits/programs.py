"""Circuits in the native gates, in the one form that every format and the simulator share."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np

from calib2rb.circuits.gates import NATIVE_GATES
from calib2rb.core.data import Group
from device_models.devices.device import Device

Rendered = TypeVar("Rendered")
# IBM's guide "Job limits" counts a virtual Z or a wait as one instruction, and these for the rest.
_INSTRUCTIONS_BY_QUBITS = {1: 2, 2: 5}
_INSTRUCTIONS_AT_THE_ENDS = 50 + 10  # initialising and measuring


class Step(NamedTuple):
    """One moment: the same kind of gate on each of the targets."""

    kind: str  # "z", "wait", or one of NATIVE_GATES
    targets: tuple[Group, ...]
    wait_ns: float = 0.0

    @property
    def is_mark(self) -> bool:
        """A wait of no duration marks the end of an element, and is never sent to hardware."""
        return self.kind == "wait" and not self.wait_ns

    def duration_ns(self, device: Device) -> float:
        """A moment lasts as long as its slowest gate."""
        if gate := NATIVE_GATES.get(self.kind):
            return max(gate.duration_ns(device, target) for target in self.targets)
        return self.wait_ns


@dataclass(frozen=True, eq=False)
class Piece:
    """Variants of a stretch of circuit that differ only in the angles of their virtual Z gates."""

    steps: tuple[Step, ...]
    angles_rad: np.ndarray  # (variants, Z steps, driven qubits)

    def __add__(self, later: "Piece") -> "Piece":
        if not later.angles_rad.shape[1] and len(later.angles_rad) == 1:  # a wait, mostly
            return Piece(self.steps + later.steps, self.angles_rad)
        count = len(later.angles_rad) if len(self.angles_rad) == 1 else len(self.angles_rad)
        parts = [
            np.broadcast_to(p.angles_rad, (count, *p.angles_rad.shape[1:])) for p in (self, later)
        ]
        return Piece(self.steps + later.steps, np.concatenate(parts, axis=1))


class Stage(NamedTuple):
    piece: Piece
    picks: np.ndarray  # (sequences, k) variants of the piece


@dataclass(frozen=True, eq=False)
class Programs:
    """A block's circuits. Each is one pick of `first`, all those of `body`, and one of `last`."""

    driven: Group
    excited: Group  # flipped by two X90 before anything else
    first: Stage  # a pick for each preparation
    body: Stage
    last: Stage  # a pick for each basis
    random: bool = False  # whether the body's elements scramble the state

    @property
    def growth(self) -> float:
        """How many times one element's coherent error a circuit gathers.

        Between random elements the errors add as a random walk, and otherwise they may all add up.
        """
        count = self.body.picks.shape[1]
        return math.sqrt(count + 1) if self.random else max(count, 1)

    @property
    def prelude(self) -> tuple[Step, ...]:
        return (Step("x90", singly(self.excited)),) * 2 if self.excited else ()

    @property
    def stages(self) -> tuple[Stage, Stage, Stage]:
        return self.first, self.body, self.last

    @property
    def distinct_steps(self) -> list[Step]:
        steps = sum((stage.piece.steps for stage in self.stages), self.prelude)
        return list(dict.fromkeys(steps))

    def assembled(
        self,
        variants: Callable[[Piece, Group], list[Rendered]],
        join: Callable[[Iterable[Rendered]], Rendered],
    ) -> Iterator[tuple[Rendered, Rendered, Rendered]]:
        """Each circuit's start, middle and end, from the `variants` of a piece in some format."""
        first, body, last = (variants(stage.piece, self.driven) for stage in self.stages)
        for starts, picks, ends in zip(*(s.picks.tolist() for s in self.stages), strict=True):
            middle = join(map(body.__getitem__, picks))
            for start, end in product(starts, ends):
                yield first[start], middle, last[end]


def singly(qubits: Sequence[str]) -> tuple[Group, ...]:
    return tuple((name,) for name in qubits)


def fixed(driven: Group, *steps: Step) -> Piece:
    """Steps that have no angles."""
    return Piece(steps, np.zeros((1, 0, len(driven))))


def rounded(angles: np.ndarray) -> np.ndarray:
    """Without rounding errors or −0, so that equal angles have the same text and the same bytes."""
    return np.round(angles, 13) + 0.0


def steps_of(programs: Programs) -> tuple[Step, ...]:
    """The template. Each target of each Z step takes the next angle of a row of `angle_table`."""
    body = programs.body.piece.steps * programs.body.picks.shape[1]
    return programs.prelude + programs.first.piece.steps + body + programs.last.piece.steps


def angle_table(programs: Programs, circuits: np.ndarray) -> np.ndarray:
    """The angles in radians, a row for each of the circuits as the programs number them."""
    first, body, last = (played_angles(stage.piece, programs.driven) for stage in programs.stages)
    shape = *programs.first.picks.shape, programs.last.picks.shape[1]
    sequence, start, end = np.unravel_index(circuits, shape)
    middle = body[programs.body.picks[sequence]].reshape(len(circuits), -1)
    starts, ends = programs.first.picks[sequence, start], programs.last.picks[sequence, end]
    return np.concatenate([first[starts], middle, last[ends]], axis=1)


def played_angles(piece: Piece, driven: Group, qubit: str | None = None) -> np.ndarray:
    """A row for each variant, with the angles that its Z steps play; or one qubit's alone."""
    place = {name: index for index, name in enumerate(driven)}
    z_steps = (step for step in piece.steps if step.kind == "z")
    played = [
        (number, place[name])
        for number, step in enumerate(z_steps)
        for (name,) in step.targets
        if qubit in (None, name)
    ]
    steps, qubits = np.array(played, dtype=int).reshape(-1, 2).T
    return piece.angles_rad[:, steps, qubits]


def z_folded(programs: Programs, form: str) -> Iterator[list[tuple[Step, list[float]]]]:
    """Each circuit's steps other than Z, with the phase of each pulse.

    X90·Rz(θ) = Rz(θ)·(an X90 about the axis at −θ), and Z passes through CZ and waits. So every Z
    moves to the end, where the measurement does not see it.
    """
    steps = steps_of(programs)
    for number in range(programs.first.picks.size * programs.last.picks.shape[1]):
        angles_rad = iter(angle_table(programs, np.array([number]))[0].tolist())
        phases_rad, circuit = dict.fromkeys(programs.driven + programs.excited, 0.0), []
        for step in steps:
            names = [name for target in step.targets for name in target]
            if step.kind == "z":
                for name in names:
                    phases_rad[name] = math.remainder(phases_rad[name] - next(angles_rad), math.tau)
                continue
            circuit.append((step, [round(phases_rad[q], 13) for q in names if step.kind == "x90"]))
            if step.kind == "cz" and form == "ions":  # a CZ is their gate and Rz(−π/2) on both
                phases_rad |= {name: phases_rad[name] + math.pi / 2 for name in names}
        yield circuit


class Size(NamedTuple):
    """What the limits of a back end count in one circuit."""

    moments: float
    gates: float
    angles: float
    instructions: float  # on one qubit, at most
    duration_ns: float  # without the measurement; a gate of unknown duration takes none


def size_of(programs: Programs, device: Device | None) -> Size:
    ends, element = sizes_of_parts(programs, device)
    return Size(*np.add(ends, np.multiply(element, programs.body.picks.shape[1])).tolist())


def sizes_of_parts(programs: Programs, device: Device | None) -> tuple[Size, Size]:
    """The size of a circuit of length 1, and what each further element adds."""
    steps = programs.prelude + programs.first.piece.steps + programs.last.piece.steps
    # The measurement, and the opening Z that a Cirq template may need.
    extra = Size(2, len(programs.driven + programs.excited) + 1, 1, _INSTRUCTIONS_AT_THE_ENDS, 0)
    ends, element = _size(steps, device) + extra, _size(programs.body.piece.steps, device)
    return Size(*ends.tolist()), Size(*element.tolist())


def _size(steps: Iterable[Step], device: Device | None) -> np.ndarray:
    total = np.zeros(len(Size._fields))
    for step in steps:
        gates = 0 if step.is_mark else len(step.targets)
        is_pulse = gates and step.kind in NATIVE_GATES
        instructions = _INSTRUCTIONS_BY_QUBITS[len(step.targets[0])] if is_pulse else gates > 0
        duration_ns = step.duration_ns(device) if device else step.wait_ns
        total += Size(1, gates, gates if step.kind == "z" else 0, instructions, duration_ns)
    return total

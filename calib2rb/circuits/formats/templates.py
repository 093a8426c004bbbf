"""A block's circuits as one template and a table of angles, and how large such a circuit is."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from calib2rb.circuits.compilation.native_gates import NATIVE_GATES
from calib2rb.circuits.programs import Piece, Programs, Step
from device_models.devices.device import Device

# IBM's guide "Job limits" counts a virtual Z or a wait as one instruction, and these for the rest.
_INSTRUCTIONS_BY_QUBITS = {1: 2, 2: 5}
_INSTRUCTIONS_AT_THE_ENDS = 50 + 10  # initialising and measuring


class Size(NamedTuple):
    """What the limits of a back end count in one circuit."""

    moments: float
    gates: float
    angles: float
    instructions: float  # on one qubit, at most
    duration_ns: float  # without the measurement; a gate of unknown duration takes none


def steps_of(programs: Programs) -> tuple[Step, ...]:
    """The template. Each target of each Z step takes the next angle of a row."""
    body = programs.body.piece.steps * programs.body.picks.shape[1]
    return programs.prelude + programs.first.piece.steps + body + programs.last.piece.steps


def angle_table(programs: Programs, circuits: np.ndarray) -> np.ndarray:
    """The angles in radians, a row for each of the circuits as the programs number them."""
    stages = programs.first, programs.body, programs.last
    first, body, last = (played_angles(stage.piece, programs.driven) for stage in stages)
    shape = *programs.first.picks.shape, programs.last.picks.shape[1]
    sequence, start, end = np.unravel_index(circuits, shape)
    middle = body[programs.body.picks[sequence]].reshape(len(circuits), -1)
    starts, ends = programs.first.picks[sequence, start], programs.last.picks[sequence, end]
    return np.concatenate([first[starts], middle, last[ends]], axis=1)


def played_angles(piece: Piece, driven: tuple[str, ...], qubit: str | None = None) -> np.ndarray:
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


def size_of(programs: Programs, device: Device | None) -> Size:
    ends, element = sizes_of_parts(programs, device)
    return Size(*np.add(ends, np.multiply(element, programs.body.picks.shape[1])).tolist())


def sizes_of_parts(programs: Programs, device: Device | None) -> tuple[Size, Size]:
    """The size of a circuit of length 1, and what each further element adds."""
    ends = programs.prelude + programs.first.piece.steps + programs.last.piece.steps
    # The measurement, and the opening Z that a Cirq template may need.
    qubits = len(programs.driven + programs.excited)
    extra = Size(2, qubits + 1, 1, _INSTRUCTIONS_AT_THE_ENDS, 0)
    total = Size(*np.add(_size(ends, device), extra).tolist())
    return total, _size(programs.body.piece.steps, device)


def _size(steps: Iterable[Step], device: Device | None) -> Size:
    total = np.zeros(len(Size._fields))
    for step in steps:
        gates = 0 if step.is_mark else len(step.targets)
        is_pulse = gates and step.kind in NATIVE_GATES
        total += Size(
            moments=1,
            gates=gates,
            angles=gates if step.kind == "z" else 0,
            instructions=_INSTRUCTIONS_BY_QUBITS[len(step.targets[0])] if is_pulse else gates > 0,
            duration_ns=step.duration_ns(device) if device else step.wait_ns,
        )
    return Size(*total.tolist())

"""From programs that whole registers played to the data set of each qubit or pair."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.analysis.gate_sets.general import rotation_generators
from calib2rb.circuits.gates import Native
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.programs import Programs, Stage, Step
from calib2rb.core.data import Group
from calib2rb.models.dataset import (
    PULSES_PER_ELEMENT,
    Circuits,
    Dataset,
    blank_device,
    ideal_gate_set,
)
from calib2rb.models.simulation.gates import layer_of
from calib2rb.models.simulator.propagate import probabilities
from calib2rb.models.simulator.tape import Tape, tape_of
from device_models.devices.device import Device

# A neighbour that may be in |1⟩ doubles the state, and so quadruples the work.
_MOST_EXCITED = {1: 3, 2: 1}  # spectators of a qubit and of a pair
_MOST_STRANGERS = 4  # driven qubits that are all taken for neighbours, where no device file says
_USUAL_STEP_NS = 30.0  # for gates whose duration no device file gives
_NUDGE = 1e-8


@dataclass(frozen=True, kw_only=True, eq=False)
class Recording:
    """Programs, and the counts of some of the groups that played them side by side."""

    point: Point  # the conditions: case, frame, groups and excited qubits
    programs: Programs
    counts: Mapping[Group, np.ndarray]  # each (sequences, preparations, bases, outcomes)
    order: np.ndarray | None  # grows with the time at which each sequence was played
    natives: Mapping[Group, Native]


def datasets_of(
    recordings: Iterable[Recording], device: Device | None, *, with_driven: bool = False
) -> Iterator[Dataset]:
    """Each group in each frame. Two frames are two oscillators, and so two calibrations.

    Driven neighbours count as `alongside`, unless the caller will fill in each part's `mean_field`.
    """
    together, by_point = defaultdict(list), defaultdict(list)
    for each in recordings:
        by_point[each.point].append(each)
    for each in chain(*by_point.values()):
        for qubits in each.counts:
            together[qubits, each.point.frame].append(each)
    duration_ns = cache(lambda step: step.duration_ns(device) if device else step.wait_ns)
    for (qubits, frame), own in together.items():
        near = device.neighbours(qubits) if device else None
        random = all(each.programs.random for each in own)
        roles = {each: _roles(each.point, qubits, near, with_driven and random) for each in own}
        used = [each for each in own if not roles[each][2]] or own
        alike = defaultdict(list)
        for each in used:
            excited, driven, _ = roles[each]
            alike[excited, driven, each.counts[qubits].shape[1:] if random else None].append(each)
        parts = tuple(
            replace(_circuits(same, qubits, duration_ns, random), excited=excited, driven=driven)
            for (excited, driven, _), same in alike.items()
        )
        others = tuple(name for part in parts for name in part.excited + part.driven)
        delays_ns = {_wait_ns(each.programs.last) for each in used if each.programs.random}
        cases = _cases(used)
        yield Dataset(
            qubits=qubits,
            frame=frame,
            cases=cases,
            delays_ns=tuple(sorted(delays_ns)) or (0.0,),
            parts=parts,
            nominal=device.around(qubits) if device else blank_device(qubits + others),
            native=next((each.natives[qubits] for each in used if qubits in each.natives), None),
            alongside=tuple(dict.fromkeys(name for each in used for name in roles[each][2])),
            left_out=tuple(case for case in _cases(own) if case not in cases),
        )


def _roles(point: Point, qubits: Group, near: Group | None, with_driven: bool) -> tuple[Group, ...]:
    """The excited and the driven neighbours that the model has, and those that it leaves out."""
    if near is None:  # without a device file, any qubit may be a neighbour
        excited, driven = point.excited, tuple(name for name in point.driven if name not in qubits)
        driven = driven if with_driven and len(driven) <= _MOST_STRANGERS else ()
    else:
        excited = tuple(name for name in point.excited if name in near)
        driven = tuple(name for name in near if name in point.driven)
    room = _MOST_EXCITED[len(qubits)]
    if with_driven:
        return excited[:room], driven, excited[room:]
    return excited[:room], (), driven + excited[room:]


def _circuits(
    same: Sequence[Recording], qubits: Group, duration_ns: Callable[[Step], float], random: bool
) -> Circuits:
    """Unless all are `random`, each circuit counts as a sequence, so that any can be joined."""
    programs = [each.programs if random else _one_by_one(each.programs) for each in same]
    tape = layered_tape(programs, qubits, duration_ns)
    sizes = [len(each.first.picks) for each in programs]
    counts, gains, exposures_ns = [each.counts[qubits] for each in same], None, None
    if random:
        lengths, wait_ns = tape.lengths, np.repeat([_wait_ns(p.body) for p in programs], sizes)
    else:
        counts = [own.reshape(-1, 1, 1, own.shape[-1]) for own in counts]
        pulses, waits_ns = np.repeat(list(map(_totals, programs)), sizes, axis=0).T
        lengths = np.maximum(pulses.astype(int) // PULSES_PER_ELEMENT[len(qubits)], 1)
        wait_ns = waits_ns / lengths
        gains, exposures_ns = amplification(tape, qubits)
    orders = [
        np.repeat(each.order, size // len(each.order))
        for each, size in zip(same, sizes, strict=True)
        if each.order is not None
    ]
    return Circuits(
        tape=tape,
        counts=np.concatenate(counts),
        lengths=lengths,
        wait_ns=wait_ns,
        order=np.concatenate(orders) if len(orders) == len(same) else None,
        gains=gains,
        exposures_ns=exposures_ns,
        points=tuple(dict.fromkeys(each.point for each in same)),
    )


def layered_tape(
    programs: Sequence[Programs], qubits: Group, duration_ns: Callable[[Step], float]
) -> Tape:
    """With what each time step does to a group in its place."""
    tape = tape_of(programs, qubits)
    return replace(tape, steps=tuple(layer_of(s, qubits, duration_ns(s)) for s in tape.steps))


def amplification(tape: Tape, qubits: Group) -> tuple[np.ndarray, np.ndarray]:
    """By how many radians a final state rotates, at most, in each sequence.

    First for one radian in each pulse's amplitude or phase, a pair's phases or each time step, and
    then for a detuning of one radian per ns. Both quadratures of a signal get the same figures.
    """
    ideal, layers = ideal_gate_set(tape.steps, qubits), tape.steps
    ideal = replace(ideal, readout=np.eye(len(ideal.start)) / np.linalg.norm(ideal.start[1:]))
    plain, rotations = probabilities(tape, ideal), rotation_generators(2 ** len(qubits))
    pulse_ns = min((s.wait_ns for s in layers if s.x90 and s.wait_ns), default=_USUAL_STEP_NS)
    times_ns = [s.wait_ns or pulse_ns * bool(s.x90 or s.cz) for s in layers]

    def gain(pauli: int, weights: ArrayLike) -> np.ndarray:
        """Of a rotation about a Pauli axis, half before each gate and half after it."""
        rotation = rotations[pauli - 1] * np.reshape(weights, (-1, 1, 1)) * _NUDGE / 2
        gates = ideal.gates + rotation @ ideal.gates + ideal.gates @ rotation
        moved = probabilities(tape, replace(ideal, gates=gates)) - plain
        return np.linalg.norm(moved, axis=-1).max(axis=(1, 2)) / _NUDGE

    gains, exposures = [], []
    for name, place in zip(qubits[::-1], (1, 4), strict=False):  # of its X among the Paulis
        pulsed = [float(name in s.x90) for s in layers]
        gains += [gain(place, pulsed), gain(3 * place, pulsed)]
        exposures.append(gain(3 * place, np.divide(times_ns, pulse_ns)))
    if len(qubits) == 2:
        gains += [gain(pauli, [float(bool(s.cz)) for s in layers]) for pauli in range(1, 16)]
    return np.max(gains + exposures, axis=0), pulse_ns * np.max(exposures, axis=0)


def _one_by_one(programs: Programs) -> Programs:
    first, body, last = programs.first, programs.body, programs.last
    shape = *first.picks.shape, last.picks.shape[1]
    sequence, preparation, basis = np.indices(shape).reshape(3, -1)
    return replace(
        programs,
        first=first._replace(picks=first.picks[sequence, preparation, None]),
        body=body._replace(picks=body.picks[sequence]),
        last=last._replace(picks=last.picks[sequence, basis, None]),
    )


def _totals(programs: Programs) -> np.ndarray:
    """A circuit's time steps that hold pulses, and its time in waits."""
    stages = programs.first, programs.body, programs.last
    each = [
        np.multiply((step.kind not in ("z", "wait"), step.wait_ns), stage.picks.shape[1])
        for stage in stages
        for step in stage.piece.steps
    ]
    return np.reshape(each, (-1, 2)).sum(axis=0)


def _cases(found: Sequence[Recording]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(each.point.case for each in found if each.point.case))


def _wait_ns(stage: Stage) -> float:
    return sum(step.wait_ns for step in stage.piece.steps)

"""From programs that whole registers played to the data set of each qubit or pair."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain

import numpy as np

from calib2rb.analysis.gate_sets.dataset import PULSES_PER_ELEMENT, Circuits, Dataset, blank_device
from calib2rb.analysis.gate_sets.ideal import amplification
from calib2rb.circuits.gates import Native
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.programs import Programs, Step
from calib2rb.core.data import Group
from calib2rb.models.simulation.gates import layer_of
from calib2rb.models.simulator.tape import Tape, tape_of
from device_models.devices.device import Device

# A neighbour that may be in |1⟩ doubles the state, and so quadruples the work.
MOST_EXCITED = {1: 3, 2: 1}  # spectators of a qubit and of a pair
_MOST_STRANGERS = 4  # driven qubits that are all taken for neighbours, where no device file says


@dataclass(frozen=True, kw_only=True, eq=False)
class Recording:
    """Programs, and the counts of some of the groups that played them side by side."""

    point: Point  # the conditions: case, frame, groups and excited qubits
    programs: Programs
    counts: Mapping[Group, np.ndarray]  # each (sequences, preparations, bases, outcomes)
    order: np.ndarray | None  # grows with the time at which each sequence was played
    natives: Mapping[Group, Native]

    @property
    def delay_ns(self) -> float | None:
        """After each element of random sequences. Other circuits have none."""
        steps = self.programs.last.piece.steps
        return sum(step.wait_ns for step in steps) if self.programs.random else None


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
        unmodelled = {e: _unmodelled(e, qubits, near, with_driven and random) for e in own}
        used = [each for each in own if not unmodelled[each]] or own
        delays_ns = {each.delay_ns for each in used}
        alike = defaultdict(list)
        for each in used:
            excited = _excited(each, near)[: MOST_EXCITED[len(qubits)]]
            driven = _driven(each, qubits, near) if with_driven and random else ()
            settings = each.counts[qubits].shape[1:] if random else None
            alike[excited, driven, settings].append(each)
        parts = [
            replace(_circuits(same, qubits, duration_ns, random), excited=excited, driven=driven)
            for (excited, driven, _), same in alike.items()
        ]
        if not random:
            parts = [replace(p, **amplification(p.tape, qubits)._asdict()) for p in parts]
        others = tuple(name for part in parts for name in part.excited + part.driven)
        cases = _cases(used)
        yield Dataset(
            qubits=qubits,
            frame=frame,
            cases=cases,
            delays_ns=tuple(sorted(d for d in delays_ns if d is not None)) or (0.0,),
            parts=tuple(parts),
            nominal=device.around(qubits) if device else blank_device(qubits + others),
            native=next((each.natives[qubits] for each in used if qubits in each.natives), None),
            alongside=tuple(dict.fromkeys(name for each in used for name in unmodelled[each])),
            left_out=tuple(case for case in _cases(own) if case not in cases),
        )


def _circuits(
    same: Sequence[Recording], qubits: Group, duration_ns: Callable[[Step], float], random: bool
) -> Circuits:
    """Unless all are `random`, each circuit counts as a sequence, so that any can be joined."""
    programs = [each.programs if random else _one_by_one(each.programs) for each in same]
    tape = tape_of(programs, qubits)
    sizes = [len(each.first.picks) for each in programs]
    counts = [each.counts[qubits] for each in same]
    if random:
        lengths = tape.lengths
        waits_ns = [sum(step.wait_ns for step in each.body.piece.steps) for each in programs]
        wait_ns = np.repeat(waits_ns, sizes)
    else:
        counts = [own.reshape(-1, 1, 1, own.shape[-1]) for own in counts]
        pulses, waits = np.repeat(list(map(_totals, programs)), sizes, axis=0).T
        lengths = np.maximum(pulses.astype(int) // PULSES_PER_ELEMENT[len(qubits)], 1)
        wait_ns = waits / lengths
    orders = [
        np.repeat(each.order, size // len(each.order))
        for each, size in zip(same, sizes, strict=True)
        if each.order is not None
    ]
    return Circuits(
        tape=with_layers(tape, qubits, duration_ns),
        counts=np.concatenate(counts),
        lengths=lengths,
        wait_ns=wait_ns,
        order=np.concatenate(orders) if len(orders) == len(same) else None,
        points=tuple(dict.fromkeys(each.point for each in same)),
    )


def with_layers(tape: Tape, qubits: Group, duration_ns: Callable[[Step], float]) -> Tape:
    """With what each time step does to a group in its place."""
    return replace(tape, steps=tuple(layer_of(s, qubits, duration_ns(s)) for s in tape.steps))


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


def _excited(recording: Recording, near: Group | None) -> Group:
    """Without a device file, any excited qubit may be a neighbour."""
    return tuple(name for name in recording.point.excited if near is None or name in near)


def _driven(recording: Recording, qubits: Group, near: Group | None) -> Group:
    driven = recording.point.driven
    if near is None:
        others = tuple(name for name in driven if name not in qubits)
        return others if len(others) <= _MOST_STRANGERS else ()
    return tuple(name for name in near if name in driven)


def _unmodelled(each: Recording, qubits: Group, near: Group | None, with_driven: bool) -> Group:
    """With the excited neighbours for which the model has no room."""
    driven = () if with_driven or near is None else _driven(each, qubits, near)
    return *driven, *_excited(each, near)[MOST_EXCITED[len(qubits)] :]

"""All that a run holds of one qubit group under one oscillator, as the physical fit reads it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from calib2rb.circuits.native import Programs, Step
from calib2rb.circuits.programs import programs_of
from calib2rb.core.qubits import Group
from calib2rb.gatesets.beside import Beside
from calib2rb.gatesets.data import PlayedCounts
from calib2rb.player.tape import Tape, tape_of
from calib2rb.sequences.gates import Native
from calib2rb.sequences.points import Point
from calib2rb.simulation.gates import layer_of
from device_models.devices.device import Device, Qubit

# A neighbour that may be in |1⟩ doubles the state, and so quadruples the work.
MOST_EXCITED = {1: 3, 2: 1}  # beside a qubit and beside a pair
_MOST_STRANGERS = 4  # driven qubits that are all taken for neighbours, where no device file says


@dataclass(frozen=True, kw_only=True, eq=False)
class Part:
    """Sequences that have the same settings and the same excited and driven neighbours."""

    tape: Tape  # its steps are `Layer`s
    counts: np.ndarray  # (sequences, preparations, bases, outcomes)
    excited: Group
    order: np.ndarray  # grows with the time at which each sequence was played
    wait_ns: np.ndarray  # in an element of each sequence
    points: tuple[Point, ...] = ()  # whose blocks it holds, in order
    driven: Group = ()
    beside: Beside | None = None  # what those do to it


@dataclass(frozen=True, kw_only=True, eq=False)
class GroupData:
    """A group's counts at all its delays, in both arms and in all cases that share a frame."""

    qubits: Group
    frame: str
    cases: tuple[str, ...]
    delays_ns: tuple[float, ...]
    parts: tuple[Part, ...]
    nominal: Device  # the group and its neighbours as the run's device file has them, if at all
    native: Native | None  # of a pair
    only_z: bool  # every circuit should end on the axis that is measured, which hides signs
    alongside: Group = ()  # neighbours that were driven or excited, and that the model leaves out
    left_out: tuple[str, ...] = ()  # cases that are not among the parts
    # From the rounds of a simultaneous run: the point that they reached, how many sequences they
    # dropped, and whether the rest are still beyond the model.
    start: np.ndarray | None = None
    too_long: int = 0
    too_strong: bool = False
    # By what share each driven neighbour's polarisation may be off, and with it the ZZ.
    scale_errors: Mapping[str, float] = field(default_factory=dict)

    @property
    def driven(self) -> Group:
        return tuple(dict.fromkeys(name for part in self.parts for name in part.driven))

    @property
    def excited(self) -> Group:
        return tuple(dict.fromkeys(name for part in self.parts for name in part.excited))

    @property
    def order(self) -> np.ndarray:
        return np.concatenate([part.order for part in self.parts])

    @property
    def wait_ns(self) -> np.ndarray:
        return np.concatenate([part.wait_ns for part in self.parts])

    @property
    def lengths(self) -> np.ndarray:
        return np.concatenate([part.tape.lengths for part in self.parts])


def group_data(
    found: Iterable[PlayedCounts], device: Device | None, *, with_driven: bool = False
) -> Iterator[GroupData]:
    """Each group in each frame. Two frames are two oscillators, and so two calibrations.

    Driven neighbours count as `alongside`, unless the caller will fill in each part's `beside`.
    """
    together = defaultdict(list)
    for data in found:
        together[data.qubits, _point(data).frame].append(data)
    programs = cache(programs_of)  # groups that ran side by side share them
    duration_ns = cache(lambda step: step.duration_ns(device) if device else step.wait_ns)
    for (qubits, frame), own in together.items():
        near = device.neighbours(qubits) if device else None
        used = [data for data in own if not _unmodelled(data, near, with_driven)] or own
        alike = defaultdict(list)
        for data in used:
            excited = _excited(data, near)[: MOST_EXCITED[len(qubits)]]
            driven = _driven(data, near) if with_driven else ()
            alike[excited, driven, data.as_played.shape[1:]].append(data)
        parts = []
        for (excited, driven, _), same in alike.items():
            played = [programs(block) for data in same for block in data.blocks]
            tape = tape_of(played, qubits)
            layers = tuple(layer_of(step, qubits, duration_ns(step)) for step in tape.steps)
            part = _part(same, played, replace(tape, steps=layers), excited)
            parts.append(replace(part, points=tuple(map(_point, same)), driven=driven))
        cases, source = _cases(used), used[0].sources[0]
        recipe = source.draws[used[0].group].recipe
        yield GroupData(
            qubits=qubits,
            frame=frame,
            cases=cases,
            delays_ns=tuple(sorted({s.wait_ns for data in used for s in data.sources})),
            parts=tuple(parts),
            nominal=_surroundings(device, qubits, [q for p in parts for q in p.excited + p.driven]),
            native=source.natives.get(qubits),
            only_z=recipe.inverted and set("".join(recipe.bases)) == {"Z"},
            alongside=tuple(
                dict.fromkeys(
                    name for data in used for name in _unmodelled(data, near, with_driven)
                )
            ),
            left_out=tuple(case for case in _cases(own) if case not in cases),
        )


def _part(same: Sequence[PlayedCounts], played: list[Programs], tape: Tape, excited: Group) -> Part:
    def waited_ns(steps: Sequence[Step]) -> float:
        return sum(step.wait_ns for step in steps)

    return Part(
        tape=tape,
        counts=np.concatenate([data.as_played for data in same]),
        excited=excited,
        order=np.concatenate([np.asarray(data.order) for data in same]),
        wait_ns=np.repeat(
            [waited_ns(programs.body.piece.steps) for programs in played],
            [len(programs.body.picks) for programs in played],
        ),
    )


def _point(data: PlayedCounts) -> Point:
    return data.blocks[0].point


def _cases(found: Sequence[PlayedCounts]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_point(data).case for data in found if _point(data).case))


def _excited(data: PlayedCounts, near: Group | None) -> Group:
    """Without a device file, any excited qubit may be a neighbour."""
    return tuple(name for name in _point(data).excited if near is None or name in near)


def _driven(data: PlayedCounts, near: Group | None) -> Group:
    driven = _point(data).driven
    if near is None:
        others = tuple(name for name in driven if name not in data.qubits)
        return others if len(others) <= _MOST_STRANGERS else ()
    return tuple(name for name in near if name in driven)


def _unmodelled(data: PlayedCounts, near: Group | None, with_driven: bool) -> Group:
    """With the excited neighbours for which the model has no room."""
    driven = () if with_driven or near is None else _driven(data, near)
    return *driven, *_excited(data, near)[MOST_EXCITED[len(data.qubits)] :]


def _surroundings(device: Device | None, qubits: Group, others: Sequence[str]) -> Device:
    if device is None:
        return Device(qubits=dict.fromkeys([*qubits, *others], Qubit()))
    return device.around(qubits)

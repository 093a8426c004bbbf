"""The conditions that an experiment sweeps over."""

from dataclasses import dataclass, replace
from typing import Any

from calib2rb.core.data import TRACE_PROTOCOLS
from calib2rb.sequences.experiment import Case, Experiment, Group
from calib2rb.sequences.gates import Gate, delay_gate
from calib2rb.sequences.protocols import Recipe, recipe
from device_models._io.errors import InputError

ALONE, DRIVEN = "alone", "neighbours driven"
CROSSTALK_DELAY = "200 ns"  # ZZ acts mostly in the waits, and up to 2 MHz does not alias


@dataclass(frozen=True, kw_only=True)
class Point:
    """One set of decays, or one trace, for each of the groups that run side by side."""

    case: str
    frame: str
    groups: tuple[Group, ...]
    excited: Group = ()
    delay_ns: float | None = None  # None for a trace
    interleaved: bool = False  # the arm with the gate; its reference is the point before it
    lengths: tuple[int, ...] = ()
    trace_delays_ns: tuple[float, ...] = ()
    detuning_mhz: float = 0.0  # of a trace, made with virtual Z gates
    sequences: int = 1  # per length
    shots: int = 0  # per circuit

    @property
    def driven(self) -> Group:
        return tuple(name for group in self.groups for name in group)


def conditions(experiment: Experiment) -> list[Point]:
    """An experiment's points, before their lengths, sequences and shots are chosen."""
    cases = _crosstalk_cases(experiment) if experiment.crosstalk else experiment.cases
    points = [point for case in cases for point in _points_of(experiment, case)]
    return points or _points_of(experiment, None)


def recipes(experiment: Experiment, point: Point) -> list[Recipe]:
    """The recipe of each of the point's groups."""
    return [
        recipe(
            experiment.protocol,
            len(group),
            order=experiment.order,
            kind=experiment.design,
            bases=("Z",) if experiment.bases == "Z" else None,
            only_from_zero=experiment.preparations == "zero",
        )
        for group in point.groups
    ]


def after_each_element(experiment: Experiment, point: Point) -> tuple[float, Gate | None]:
    """The delay in ns, and the gate that is interleaved after it."""
    delay_ns = point.delay_ns or 0.0
    if experiment.protocol == "interleaved" and experiment.gate is None:
        return 0.0, delay_gate(delay_ns) if point.interleaved else None
    return delay_ns, experiment.gate if point.interleaved else None


def _points_of(experiment: Experiment, case: Case | None) -> list[Point]:
    point = Point(
        case=case.name if case else "",
        frame=(case and case.frame) or experiment.frame,
        groups=(case and case.groups) or experiment.groups,
        excited=case.excited if case else (),
    )
    delays_ns = (case and case.delays_ns) or experiment.delays_ns or ()
    if experiment.protocol in TRACE_PROTOCOLS:
        singles = tuple((name,) for name in point.driven)
        groups = point.groups if experiment.protocol == "zz" else singles
        turns = _in_turns(experiment, groups)
        return [replace(point, groups=turn, trace_delays_ns=delays_ns) for turn in turns]
    arms = [False, True] if experiment.protocol == "interleaved" else [False]
    return [replace(point, delay_ns=d, interleaved=a) for d in delays_ns or [0.0] for a in arms]


def _in_turns(experiment: Experiment, groups: tuple[Group, ...]) -> list[tuple[Group, ...]]:
    """A superposed neighbour splits a fringe and undoes an echo, so neighbours take turns."""
    if experiment.protocol == "t1" or experiment.device is None:
        return [groups]
    turns: list[list[Group]] = [[]]
    for group in groups:
        near = set(experiment.device.neighbours(group))
        next(turn for turn in turns if all(map(near.isdisjoint, turn))).append(group)
        turns += [[]] if turns[-1] else []
    return [tuple(turn) for turn in turns[:-1]]


def _crosstalk_cases(experiment: Experiment) -> list[Case]:
    """Each target alone, with each neighbour in |1⟩, with all in |1⟩, and with all driven."""
    cases = []
    delays: Any = None if experiment.delays_ns else (CROSSTALK_DELAY,)
    for target in experiment.groups:
        near = experiment.device.neighbours(target) if experiment.device else ()
        if not near:
            raise InputError(
                f"crosstalk: the device couples {'-'.join(target)} to no other qubit; "
                "add a [[couplings]] entry for each neighbour, with zz = 0 if it is unknown"
            )
        cases.append(Case(name=ALONE, qubits=(target,), delays=delays))
        for excited in dict.fromkeys([*((name,) for name in near), near]):
            name = f"{excited[0]} in |1⟩" if len(excited) == 1 else "neighbours in |1⟩"
            cases.append(Case(name=name[-200:], qubits=(target,), delays=delays, excited=excited))
        cases.append(Case(name=DRIVEN, qubits=(target, *((name,) for name in near)), delays=delays))
    return cases

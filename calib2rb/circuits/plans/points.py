"""The conditions that an experiment sweeps over, and which groups play at the same time."""

import random
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from calib2rb.circuits.plans.experiment import Case, Experiment
from calib2rb.core.data import Group
from device_models._io.errors import InputError

ALONE, DRIVEN = "alone", "neighbours driven"
CROSSTALK_DELAY = "200 ns"  # ZZ acts mostly in the waits, and up to 2 MHz does not alias
_EVICTIONS = 50  # for each pair, before a further layer is opened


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

    @property
    def targets(self) -> Group:
        """The first qubit of each group, whose signal a trace records."""
        return tuple(group[0] for group in self.groups)


def cases_of(experiment: Experiment) -> list[tuple[Point, tuple[float, ...]]]:
    """A point for each case, with the delays in ns that it asks for."""
    cases = _crosstalk_cases(experiment) if experiment.crosstalk else experiment.cases
    if experiment.chosen_by == "pairs":
        layers = enumerate(layers_of(experiment.groups), 1)
        cases = [Case(name=f"layer {number}", qubits=layer) for number, layer in layers]
    found = []
    for case in cases or [Case.model_construct(name="")]:
        frame, groups = case.frame or experiment.frame, case.groups or experiment.groups
        point = Point(case=case.name, frame=frame, groups=groups, excited=case.excited)
        found.append((point, case.delays_ns or experiment.delays_ns or ()))
    return found


def in_turns(experiment: Experiment, point: Point) -> list[Point]:
    """A superposed neighbour splits a fringe and undoes an echo, so neighbours take turns."""
    if experiment.device is None:
        return [point]
    turns: list[list[Group]] = [[]]
    for group in point.groups:
        near = set(experiment.device.neighbours(group))
        next(turn for turn in turns if all(map(near.isdisjoint, turn))).append(group)
        turns += [[]] if turns[-1] else []
    return [replace(point, groups=tuple(turn)) for turn in turns[:-1]]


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


def layers_of(pairs: Sequence[Group]) -> list[tuple[Group, ...]]:
    """Layers in which no two pairs share a qubit: an edge colouring of the coupling graph.

    A graph without odd cycles gets as many as its busiest qubit has pairs, which is the least
    possible. For others the search is random, and adds a layer only after many tries.
    """
    partners: dict[str, dict[int, str]] = defaultdict(dict)  # of each qubit, by layer
    count, rng = 0, random.Random(0)
    for pair in pairs:
        first, second = pair
        count = max(count, len(partners[first]) + 1, len(partners[second]) + 1)
        evictions = 0
        while evicted := _place(partners, first, second, count, rng):
            first, second = rng.sample(evicted, 2)
            if (evictions := evictions + 1) % (_EVICTIONS * len(pairs)) == 0:
                count += 1
    return [tuple(p for p in pairs if partners[p[0]].get(k) == p[1]) for k in range(count)]


def _place(
    partners: dict[str, dict[int, str]], first: str, second: str, count: int, rng: random.Random
) -> Group:
    """Put a pair in a layer that is free at `first`, and return any pair that had to leave it.

    The layer is freed at `second` by exchanging two layers along the path that alternates them.
    That fails only where the path ends at `first`, and so closes an odd cycle.
    """
    ours, theirs = (
        rng.choice([k for k in range(count) if k not in partners[name]]) for name in (first, second)
    )
    path = [second]
    while onward := partners[path[-1]].get(ours if len(path) % 2 else theirs):
        path.append(onward)
    evicted: Group = ()
    if path[-1] == first:
        evicted = second, path[1]
        del partners[path[1]][ours]
    else:
        swapped = {ours: theirs, theirs: ours}
        for name in path:
            partners[name] = {swapped.get(k, k): other for k, other in partners[name].items()}
    partners[first][ours], partners[second][ours] = second, first
    return evicted

"""The closed loop: rounds of tune-ups, and a check of the last settings against the first."""

import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.circuits.plans.experiment import Case, Experiment, Limits
from calib2rb.circuits.plans.plan import stream
from calib2rb.circuits.plans.points import Point
from calib2rb.core.data import Group
from calib2rb.core.formatting import printable
from calib2rb.core.result import Estimate, Result
from calib2rb.runs.backends.acquire import acquire
from calib2rb.runs.backends.backend import Backend, is_simulated, source_of
from calib2rb.runs.planning.tuneup import TuneupDesign
from calib2rb.runs.protocols.catalog.tuneup import TuneupSettings
from calib2rb.runs.protocols.plans import conditions
from calib2rb.runs.storage.batches import SIMULATOR, acquired, refuse_mixing
from calib2rb.runs.storage.folder import Run
from calib2rb.workflows.analyze import analyze
from calib2rb.workflows.calibration.knobs import Settings, holders_of, turned, without_corrections
from calib2rb.workflows.calibration.steering import Steering
from calib2rb.workflows.diagnose import diagnose
from calib2rb.workflows.run import prepared
from device_models._io.errors import some_of
from device_models.devices.device import Device
from device_models.devices.fields import ErrorTerm

Apply = Callable[[Device], object]
# The settings of the experiment that hold in every round and check.
KEPT = ["device", "groups", "chosen_by", "seed", "two_qubit_gate", "limits", "simulation"]
KEPT += ["shot_overhead_ns"]
_MOST_ROUNDS = 8
_LOOKS = 2  # of a check; the second plays the settings in the other order, against a steady drift
# Of each run and turn, by the qubits in a group. They find a miscalibration that costs under a
# thousandth of a gate's infidelity, so more would only measure what wanders.
_SHOTS = {1: 5_000, 2: 30_000}
_PAIR_DEPTH = 36  # gates with two pulses each; a deeper circuit slows the fit for needless digits
_CHECK_CIRCUITS = {1: 150, 2: 300}
_RESTORING_TRIES = 3  # so that neither a passing fault nor a second Ctrl-C leaves the knobs turned
# The tune-up has already found the last settings better, so they lose only beyond chance. A first
# look that shows them better by as much needs no second.
_DECISIVE_SIGMAS = 2.0


class Check:
    """One group's results at the first and at the last settings, one for each look."""

    def __init__(self) -> None:
        self.before: list[Result] = []
        self.after: list[Result] = []

    @property
    def gain(self) -> Estimate | None:
        """The rise of F."""
        before, after = mean_of(self.before), mean_of(self.after)
        if not (before and after):
            return None
        return Estimate.symmetric(after.value - before.value, np.hypot(before.err, after.err))

    @property
    def shows_a_decay(self) -> bool:
        """At the first settings. Circuits that are too short give an F that could as well be 1."""
        before = mean_of(self.before)
        return bool(before and 1 - before.value > _DECISIVE_SIGMAS * before.err)

    @property
    def won(self) -> bool:
        return bool(self.gain and self.gain.value > _DECISIVE_SIGMAS * self.gain.err)

    @property
    def lost(self) -> bool:
        """The last settings also lose if the circuits show a fidelity only at the first."""
        gain = self.gain
        worse = gain.value < -_DECISIVE_SIGMAS * gain.err if gain else self.shows_a_decay
        return worse and len(self.after) == _LOOKS


def mean_of(results: Sequence[Result], name: str = "F") -> Estimate | None:
    found = [e for r in results if r.verdict != "failed" and (e := r.estimates.get(name))]
    if len(found) < 2:
        return found[0] if found else None
    # Unweighted, since an uncertainty grows with its value, and the order is to cancel.
    err = np.linalg.norm([each.err for each in found]) / len(found)
    return Estimate.symmetric(sum(each.value for each in found) / len(found), float(err))


@dataclass(eq=False)
class Loop:
    """A machine with knobs to set, and all that has been played on it and learned of it."""

    first: TuneupSettings  # whose device has the first settings
    folder: Path
    backend: Backend | None
    apply: Apply | None
    executor: Executor | None
    progress: bool
    finished: bool  # the folder holds a whole calibration, which is only read again

    def __post_init__(self) -> None:
        assert self.first.device
        self.device = self.first.device
        self.closed = self.finished or bool(self.apply) or self.backend is None  # knobs can turn
        self.holders = {group: holders_of(self.device, group) for group in self.first.groups}
        self.steerings: dict[Group, Steering] = {}  # by the qubit or coupling that has the knobs
        self.settings: Settings = {}
        self.runs: list[Run] = []
        self.diagnosed: dict[Group, list[GroupDiagnosis]] = defaultdict(list)
        self.checks: dict[Group, Check] = {}  # of the groups that were changed
        self._ranges: dict[ErrorTerm, float] = {}  # of the first tune-up, in the units of results
        self._applied: Settings | None = None  # None while that is not known

    def tune(self) -> None:
        """Play rounds, each on the groups whose knobs were turned after the one before."""
        goals = [g for turn in _turns(self.first) for g in TuneupDesign(self.first, turn).goals]
        for goal in sorted(goals, key=lambda goal: goal.reach):
            self._ranges[goal.term] = goal.reach / goal.term.per_reported
        holders = (holder for own in self.holders.values() for holder in own)
        self.steerings = {holder: Steering(self.device, holder, self._ranges) for holder in holders}
        groups, moving = list(self.first.groups), list[Group]()
        for number in range(1, _MOST_ROUNDS + 1):
            self._say(f"Round {number}: tuning up {some_of(map('-'.join, groups))}")
            experiment = self.tuneup(groups, number, moving)
            run = self._played(f"round-{number}", experiment, self.settings)
            found = defaultdict(list)
            for group in diagnose(run, executor=self.executor, progress=self.progress).groups:
                self.diagnosed[group.qubits].append(group)
                for holder in self.holders[group.qubits]:
                    found[holder].append(group)
            moving = []
            for holder, own in found.items():
                steering = self.steerings[holder]
                steering.observe(number, own)
                if not self.closed:
                    steering.advise(own)
                elif number < _MOST_ROUNDS and steering.step():
                    moving.append(holder)
                else:
                    steering.stop()
            self.settings = {k: x for s in self.steerings.values() for k, x in s.settings.items()}
            groups = [group for group, own in self.holders.items() if set(own) & set(moving)]
            if not groups:
                break

    def check(self) -> None:
        """Play the same random circuits at the first and at the last settings; keep the better."""
        self.checks = {group: Check() for group in self.holders if self.changed(group)}
        waiting, look = list(self.checks), 0
        while waiting:
            look += 1
            self._say(f"Check {look}: random circuits at the first and at the last settings")
            experiment = self._random_circuits(waiting, look)
            for side in ("before", "after") if look % 2 else ("after", "before"):
                at = self.settings if side == "after" else {}
                run = self._played(f"check-{look}-{side}", experiment, at)
                for row in analyze(run, executor=self.executor, progress=self.progress).rows:
                    getattr(self.checks[row.qubits], side).append(row.result)
            back = {h for group in waiting if self.checks[group].lost for h in self.changed(group)}
            self.settings = {key: x for key, x in self.settings.items() if key.qubits not in back}
            # A pair that shares a qubit with a loser now has settings that were never checked.
            for group, check in list(self.checks.items()):
                if back.intersection(self.holders[group]) and not check.lost:
                    self.checks[group] = Check()
                    if not self.changed(group):
                        del self.checks[group]
            waiting = [g for g, c in self.checks.items() if len(c.after) < _LOOKS and not c.won]
        self._set(self.settings)

    def restore(self) -> bool:
        """Go back to the first settings, and say whether that worked."""
        for _ in range(_RESTORING_TRIES):
            with suppress(Exception, KeyboardInterrupt):  # the first fault is the one to raise
                self._set({})
                return True
        return False

    def tuneup(self, groups: Sequence[Group], number: int, moved: list[Group]) -> Experiment:
        """Of one round. Its ranges are as wide as the steps of the `moved` knobs may need."""
        first, found = self.first, self.first.model_copy(update={"groups": tuple(groups)})
        keys = self._budget_and_seed(conditions(found), number)
        if (first.precision or first.shots) and not first.budget_shots:
            keys["budget_shots"] = None
        if len(groups[0]) == 2:
            pairs = [group for group in first.groups if len(group) == 2]
            x90s_ns = [self.device.qubit(name).x90_ns or 0 for pair in pairs for name in pair]
            gates_ns = [gate.cz_ns or 0 for pair in pairs if (gate := self.device.coupling(*pair))]
            if all(x90s_ns) and gates_ns and all(gates_ns):
                longest_ns = _PAIR_DEPTH * (max(gates_ns) + 2 * max(x90s_ns))
                advised = Limits.model_construct(advised_duration_ns=longest_ns)
                keys["limits"] = first.limits.within(advised)
        if wider := [each for holder in moved for each in self.steerings[holder].wider]:
            widest = self._ranges | dict(sorted(wider, key=lambda each: each[1]))
            sizes = {term: f"{size * term.per_reported:.3g}" for term, size in widest.items()}
            keys["capture"] = {
                term.key: f"{size} MHz" if term.kind == "frequency" else float(size)
                for term, size in sizes.items()
            }
        return found.model_copy(update=keys)

    def _random_circuits(self, groups: Sequence[Group], look: int) -> Experiment:
        """2-RB without a delay, and in the tune-up's turns, so that neighbours rest."""
        turns = _turns(self.first.model_copy(update={"groups": tuple(groups)}))
        keys = {key: getattr(self.first, key) for key in (*KEPT, "lengths")}
        keys |= {"groups": turns[0].groups, "chosen_by": None, "delays_ns": (0.0,)}
        keys |= self._budget_and_seed(turns, _MOST_ROUNDS + look)
        keys["budget_circuits"] = len(turns) * _CHECK_CIRCUITS[max(map(len, groups))]
        if len(turns) > 1:
            cases = (Case(name=f"turn {k}", qubits=turn.groups) for k, turn in enumerate(turns, 1))
            keys["cases"] = tuple(cases)
        return Experiment.model_construct(**keys)

    def _budget_and_seed(self, points: Sequence[Point], number: int) -> dict[str, Any]:
        """A budget that is given is for the whole calibration, however many runs that takes."""
        first, runs = self.first, _MOST_ROUNDS + 2 * _LOOKS
        seed = int(stream(first.seed, "loop", number).integers(2**31))
        if first.budget_ns is not None:
            return {"budget_ns": first.budget_ns / runs, "budget_shots": None, "seed": seed}
        usual = sum(_SHOTS[len(point.groups[0])] for point in points)
        shots = max(first.budget_shots // runs, 1) if first.budget_shots else usual
        return {"budget_shots": shots, "seed": seed}

    def planned(self, name: str, experiment: Experiment, settings: Settings) -> Run:
        """A new run, or the same one from before a stop. Its device says how the knobs stood."""
        at = experiment.model_copy(update={"device": turned(self.device, settings)})
        run = prepared(at, self.folder / name, self.backend)
        # Or a rehearsal on the simulator would be resumed as a calibration of the machine.
        source = source_of(self.backend) if self.backend else SIMULATOR
        simulated = not self.backend or is_simulated(self.backend)
        refuse_mixing(run, acquired(run), source=source, simulated=simulated)
        return run

    def _played(self, name: str, experiment: Experiment, settings: Settings) -> Run:
        run = self.planned(name, experiment, settings)
        # Topping up a run that was already acted on could change what followed from it.
        if not (self.finished or acquired(run).done.all()):
            self._set(settings)
            acquire(run, self.backend, executor=self.executor, progress=self.progress)
        self.runs.append(run)
        return run

    def _set(self, settings: Settings) -> None:
        if self.apply and settings != self._applied:
            self._applied = None
            self.apply(turned(without_corrections(self.device), settings))
            self._applied = settings

    def changed(self, group: Group) -> set[Group]:
        """Those of its qubits and its coupling that have a knob turned."""
        return {key.qubits for key in self.settings}.intersection(self.holders[group])

    def _say(self, line: str) -> None:
        if self.progress and not self.finished:
            print(printable(line), file=sys.stderr, flush=True)


def _turns(experiment: Experiment) -> list[Point]:
    return [point for point in conditions(experiment) if not point.excited]

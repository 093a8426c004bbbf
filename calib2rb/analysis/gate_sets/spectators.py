"""What the groups of a simultaneous run do to each other, if their devices are as last fitted."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from calib2rb.analysis.gate_sets.dataset import Circuits
from calib2rb.analysis.gate_sets.mean_field import MeanField, exposures
from calib2rb.analysis.gate_sets.physical import system_of
from calib2rb.analysis.gate_sets.physical_parameters import SPAM, PhysicalParameters
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.programs import Programs, Step
from calib2rb.core.parallel import sweep
from calib2rb.models.simulation.coupled import Coupled, CoupledOutcomes
from calib2rb.models.simulation.drive_crosstalk import crosstalk_on
from device_models.devices.device import Device

Rates = Mapping[frozenset[str], float]  # the ZZ of each coupling, in MHz
_CROSSTALK_NUDGE = 1e-5


@dataclass(frozen=True, eq=False)
class Guess:
    """One group's unknowns, and their best values so far."""

    unknowns: PhysicalParameters
    point: np.ndarray
    errors: np.ndarray

    def with_rates(self, zz_mhz: Rates) -> np.ndarray:
        """The point with other rates. The detuning keeps the mean shift, which is known best."""
        point, index = self.point.copy(), self.unknowns.index
        for link in self.unknowns.links(self.unknowns.data.driven):
            k, rate = index["zz_mhz", link], zz_mhz.get(frozenset(link), 0.0)
            point[index["detuning_mhz", link[:1]]] += (point[k] - rate) / 2
            point[k] = rate
        for name in self.unknowns.data.qubits:
            point[index["thermal_population", (name,)]] = self.thermal(name)[0]
        return point

    def thermal(self, name: str) -> tuple[float, float]:
        """A qubit's thermal population, which scales the ZZ that others find, and its uncertainty.

        The counts hardly tell it from readout error, and only bound the two together. So it is
        the device file's, unless they rule that out.
        """
        k, *misread = (self.unknowns.index[each, (name,)] for each in SPAM)
        found, err = self.point[k], self.errors[k]
        most = found + self.point[misread].min()
        stated = min(self.unknowns.data.nominal.qubit(name).thermal_population, most)
        if abs(found - stated) > 2 * err:
            return found, err
        anywhere = np.hypot(most / 2 - stated, most / np.sqrt(12))  # from 0 to the most
        return stated, min(anywhere, np.hypot(found - stated, err))


@dataclass(frozen=True, eq=False)
class Spectators:
    """All the groups, and the circuits that they played together."""

    guesses: Sequence[Guess]
    programs: Mapping[Point, Sequence[Programs]]
    device: Device | None
    executor: Executor | None = None

    def mean_fields(self, zz_mhz: Rates, longest: float = np.inf) -> dict[Circuits, MeanField]:
        """For each part with driven neighbours. `rest` holds the whole probabilities.

        Sequences beyond the longest are not played, and get zeros.
        """
        found: dict[Circuits, list[tuple]] = defaultdict(list)
        for point, members, coupled in self._networks(zz_mhz):
            column = {name: k for k, name in enumerate(coupled.qubits)}
            blocks = self.programs[point]
            played = sweep(partial(_play, coupled, longest), blocks, self.executor)
            for programs, (odds, levels) in zip(blocks, played, strict=True):
                gates = _gates(programs, coupled, copies=programs.first.picks.size)
                exposed = exposures(levels.reshape(-1, len(column)).T, *gates)
                for (guess, part), own in zip(members, odds, strict=True):
                    if part:
                        near = [column[other] for _, other in guess.unknowns.links(part.driven)]
                        found[part].append((own, *(each[near] for each in exposed)))
        mean_fields = {}
        for guess in self.guesses:
            for part in filter(found.__contains__, guess.unknowns.data.parts):
                whole, means, variances = zip(*found.pop(part), strict=True)
                links = guess.unknowns.links(part.driven)
                mean_fields[part] = MeanField(
                    sites=tuple(guess.unknowns.data.qubits.index(own) for own, _ in links),
                    exposures_ns=np.hstack(means),
                    variances_ns2=np.hstack(variances),
                    rest=np.concatenate(whole),
                )
        return mean_fields

    def crosstalk_slopes(self) -> dict[Circuits, np.ndarray]:
        """Those of a `MeanField`. All groups are nudged at once, so ZZ must not join them."""
        found: dict[Circuits, list[np.ndarray]] = defaultdict(list)
        nudge = partial(crosstalk_on, self.device, share=_CROSSTALK_NUDGE)
        for point, members, coupled in self._networks({}):
            links = [guess.unknowns.links(part.driven) if part else [] for guess, part in members]
            trials = [coupled] + [
                replace(
                    coupled,
                    crosstalks=[nudge(*own[k], phase_rad=phase) for own in links if own[k:]],
                )
                for k in range(max(map(len, links)))
                for phase in (0, np.pi / 2)
            ]
            for odds in sweep(partial(_play_each, trials), self.programs[point], self.executor):
                for (_, part), own, (plain, *nudged) in zip(members, links, odds, strict=True):
                    if part:
                        slopes = np.stack(nudged[: 2 * len(own)], -1) - plain[..., None]
                        found[part].append(slopes.reshape(*plain.shape, -1, 2) / _CROSSTALK_NUDGE)
        return {part: np.concatenate(slopes) for part, slopes in found.items()}

    def _networks(
        self, zz_mhz: Rates
    ) -> Iterator[tuple[Point, list[tuple[Guess, Circuits | None]], Coupled]]:
        """For each point, the groups that feel another or are felt, each with its part if any."""
        home = {(g.unknowns.data.qubits, g.unknowns.data.frame): g for g in self.guesses}
        devices = {g: g.unknowns.device(g.with_rates(zz_mhz)) for g in self.guesses}
        for point in self.programs:
            members = []
            for guess in (home[group, point.frame] for group in point.groups):
                parts = (p for p in guess.unknowns.data.parts if p.driven and point in p.points)
                members.append((guess, next(parts, None)))
            felt = {name for _, part in members if part for name in part.driven}
            members = [(g, p) for g, p in members if p or felt & set(g.unknowns.data.qubits)]
            systems = [
                system_of(g.unknowns, devices[g], part.excited if part else (), felt)
                for g, part in members
            ]
            links = {frozenset(x) for g, p in members if p for x in g.unknowns.links(p.driven)}
            rates = {(min(x), max(x)): zz_mhz[x] for x in sorted(links, key=sorted) if x in zz_mhz}
            fitted = {name: system.device for system in systems for name in system.qubits}
            duration_ns = partial(_duration_ns, self.device, fitted)
            if members:
                yield point, members, Coupled([[(1.0, s)] for s in systems], rates, duration_ns)


def _duration_ns(stated: Device | None, fitted: Mapping[str, Device], step: Step) -> float:
    """A duration that no device file gives is the shortest that was fitted."""
    own = (step._replace(targets=(t,)) for t in step.targets if t[0] in fitted)
    guesses_ns = (each.duration_ns(fitted[each.targets[0][0]]) for each in own)
    return (step.duration_ns(stated) if stated else step.wait_ns) or min(guesses_ns, default=0.0)


def _steps(programs: Programs) -> list[tuple[tuple[Step, ...], int]]:
    """Each stage's steps, and how often they count, in the order of `CoupledOutcomes.levels`."""
    first, body, last = programs.first, programs.body, programs.last
    later = [(stage.piece.steps, stage.picks.shape[1]) for stage in (body, last)]
    return [(programs.prelude + first.piece.steps, 1), *later]


def _gates(programs: Programs, coupled: Coupled, copies: int) -> tuple[np.ndarray, np.ndarray]:
    """Each gate's duration, and whether it is a pulse."""
    table = [
        [(coupled.duration_ns(step), step.kind == "x90") for step in steps if step.kind != "z"] * n
        for steps, n in _steps(programs)
    ]
    times_ns, pulses = np.tile(np.array(list(chain(*table))).T, copies)
    return times_ns, pulses > 0


def _play(coupled: Coupled, longest: float, programs: Programs) -> CoupledOutcomes:
    if programs.body.picks.shape[1] < longest:
        return coupled.play(programs)
    shape = programs.first.picks.shape
    gates = sum(n * sum(step.kind != "z" for step in steps) for steps, n in _steps(programs))
    sizes = [2 ** len(mixture[0][1].qubits) for mixture in coupled.groups]
    odds = [np.zeros((*shape, programs.last.picks.shape[1], size)) for size in sizes]
    return CoupledOutcomes(odds, np.zeros((*shape, gates, len(coupled.qubits))))


def _play_each(trials: Sequence[Coupled], programs: Programs) -> list[tuple[np.ndarray, ...]]:
    """For each group, its probabilities in each trial."""
    return list(zip(*(trial.play(programs).probabilities for trial in trials), strict=True))

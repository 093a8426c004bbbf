"""Fitting the groups of a simultaneous run in rounds, each in the others' last mean field.

A neighbour's excitation follows from its sequence and from its own gates, which its own fit gives.
So all groups are fitted to short sequences first, and then to longer ones until they agree.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest

import numpy as np

from calib2rb.analysis.gate_sets.physical import (
    part_likelihood,
    physical_likelihood,
    physical_model,
    system_of,
)
from calib2rb.analysis.gate_sets.physical_fit import steady_fit
from calib2rb.analysis.gate_sets.physical_parameters import SPAM, PhysicalParameters
from calib2rb.analysis.gate_sets.recordings import Recording, datasets_of
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.programs import Programs, Step
from calib2rb.core.parallel import sweep
from calib2rb.core.progress import counted
from calib2rb.models.dataset import Circuits, Dataset, MeanField
from calib2rb.models.simulation.coupled import (
    MOST_ZZ_PHASE_VARIANCE,
    Coupled,
    CoupledOutcomes,
    crosstalk_on,
    zz_phase_variance,
)
from calib2rb.stats import multinomial
from device_models.devices.device import Device

_Rates = Mapping[frozenset[str], float]  # the ZZ of each coupling, in MHz
_SHORT_NS = 5_000  # in which even 100 kHz of ZZ entangles a qubit only in part
_MOST_ROUNDS = 8
_FREE_ROUNDS = 3  # after which the sequences that are used stay the same, so that rounds can settle
_SETTLED_CHI2 = 4.0  # over all circuits, so that no one estimate has more than a sliver of it
# A coupling's ZZ phase variance times that of its qubits is about the square of what it adds to a
# probability beyond the mean field. Below this it is a tenth of the noise of the usual shots.
_NEGLIGIBLE, _USUAL_SHOTS = 1e-4, 1000
_CROSSTALK_NUDGE = 1e-5


class _Guess:
    """One group's best values so far, and the sequences that it uses."""

    def __init__(self, data: Dataset) -> None:
        self.data, self.parameters = data, PhysicalParameters(data)
        self.point, self.errs = self.parameters.prior.centres, self.parameters.prior.widths
        self.odds: np.ndarray | None = None  # the probabilities that the last fit ended with
        links = self.parameters.links(data.driven)
        self.zz_places = {link: self.parameters.index["zz_mhz", link] for link in links}
        self.use(data.lengths * self.parameters.element_ns <= _SHORT_NS)

    def use(self, allowed: np.ndarray) -> None:
        """With the shortest sequences, if fewer than two lengths would be left."""
        lengths = self.data.lengths
        enough = len(set(lengths[allowed])) >= min(len(set(lengths)), 2)
        self.used = allowed if enough else allowed | (lengths <= np.unique(lengths)[:2][-1])
        self.too_strong = bool((self.used != allowed).any())

    def in_mean_fields(self, fields: Sequence[MeanField | None]) -> Dataset:
        """With one for each part. Sequences that are not used count as not played."""
        each = zip(self.data.parts, fields, np.split(self.used, self.data.starts[1:]), strict=True)
        parts = (replace(p, mean_field=f, counts=(p.counts.T * used).T) for p, f, used in each)
        return replace(self.data, parts=tuple(parts))

    @property
    def phase_variances(self) -> np.ndarray:
        """For each sequence, per MHz², scaled to the usual shots: the bias grows as its square."""
        data, per_element = self.data, zz_phase_variance(1.0, self.parameters.element_ns)
        driven = np.array([bool(part.driven) for part in data.parts])[data.part_numbers]
        shots = max(data.counts.sum(axis=-1).max() / _USUAL_SHOTS, 1)
        return driven * (data.lengths + 1) * per_element * shots**0.25

    def with_rates(self, zz_mhz: _Rates) -> np.ndarray:
        """The point with other rates. The detuning keeps the mean shift, which is known best."""
        point, index = self.point.copy(), self.parameters.index
        for link, k in self.zz_places.items():
            rate = zz_mhz.get(frozenset(link), 0.0)
            point[index["detuning_mhz", link[:1]]] += (point[k] - rate) / 2
            point[k] = rate
        for name in self.data.qubits:
            point[index["thermal_population", (name,)]] = self.thermal(name)[0]
        return point

    def thermal(self, name: str) -> tuple[float, float]:
        """A qubit's thermal population, which scales the ZZ that others find, and its uncertainty.

        The counts hardly tell it from readout error, and only bound the two together. So it is
        the device file's, unless they rule that out.
        """
        k, *misread = (self.parameters.index[each, (name,)] for each in SPAM)
        found, err = self.point[k], self.errs[k]
        most = found + self.point[misread].min()
        stated = min(self.data.nominal.qubit(name).thermal_population, most)
        if abs(found - stated) > 2 * err:
            return found, err
        anywhere = np.hypot(most / 2 - stated, most / np.sqrt(12))  # from 0 to the most
        return stated, min(anywhere, np.hypot(found - stated, err))


def fit_simultaneously(
    found: Sequence[Recording], device: Device | None, executor: Executor | None, progress: bool
) -> list[Dataset]:
    """Each group in each frame, with what driven neighbours do to it, and a start for its fit."""
    groups = list(datasets_of(found, device, with_driven=True))
    together = {point for data in groups for p in data.parts if p.driven for point in p.points}
    if not together:
        return groups
    programs = defaultdict(list)
    for each in found:
        if each.point in together:
            programs[each.point].append(each.programs)
    guesses = list(map(_Guess, groups))
    spectators = _Spectators(guesses, programs, device, executor)
    due = [guess for guess in guesses if guess.data.driven]
    for number in range(_MOST_ROUNDS):
        zz_mhz = _rates_that_matter(guesses, choose=0 < number <= _FREE_ROUNDS)
        fields = spectators.mean_fields(zz_mhz, max(g.data.lengths[g.used].max() for g in guesses))
        tasks = ((g, g.with_rates(zz_mhz), list(map(fields.get, g.data.parts))) for g in due)
        work = [guess.data.lengths[guess.used].sum() for guess in due]
        words, moved = f"Fitting with the spectators, round {number + 1}", []
        fits = sweep(partial(_refit, cold=number == 0), tasks, executor)
        fits = counted(fits, work, words, shown=progress)
        for guess, (rests, better) in zip(due, fits, strict=True):
            for k, rest in rests.items():
                fields[guess.data.parts[k]] = replace(fields[guess.data.parts[k]], rest=rest)
            if better:
                guess.point, guess.errs, guess.odds = better
                moved.append(guess)
        if number and not moved:
            break
    for part, slopes in spectators.crosstalk_slopes().items():
        fields[part] = replace(fields[part], crosstalk_slopes=slopes)
    thermal = {name: guess.thermal(name) for guess in guesses for name in guess.data.qubits}
    errs = {name: 2 * err / max(1 - 2 * p, 0.1) for name, (p, err) in thermal.items()}

    def settled(guess: _Guess) -> Dataset:
        return replace(
            guess.in_mean_fields(list(map(fields.get, guess.data.parts))),
            start=guess.point,
            polarisation_errs={name: errs[name] for name in guess.data.driven},
            too_long=int(np.count_nonzero(~guess.used)),
            too_strong=guess.too_strong or guess in moved,
        )

    return [settled(guess) if guess.data.driven else guess.data for guess in guesses]


def _rates_that_matter(guesses: Sequence[_Guess], choose: bool) -> _Rates:
    """The mean over both ends of each coupling that needs more than the mean field.

    With `choose`, each group also takes up the sequences in which the model can follow ZZ.
    """
    sums: dict[frozenset[str], np.ndarray] = defaultdict(lambda: np.zeros(2))
    at, kept = defaultdict(set), {}
    for guess in guesses:
        for link, k in guess.zz_places.items():
            sums[frozenset(link)] += np.array([guess.point[k], 1]) / guess.errs[k] ** 2
            for name in link:
                at[name].add(frozenset(link))
    zz_mhz = {link: total / weight for link, (total, weight) in sums.items()}
    for guess in guesses:
        # Σ ZZ² over its couplings and those of its most strongly coupled neighbour.
        own, variances = [at[name] for name in guess.data.qubits], guess.phase_variances
        around = (at[other].union(*own) for other in guess.data.driven)
        square = max((sum(zz_mhz[x] ** 2 for x in links) for links in around), default=0.0)
        if choose:
            guess.use(square * variances <= MOST_ZZ_PHASE_VARIANCE)
        for coupling in map(frozenset, guess.zz_places):
            if (variances.max() * zz_mhz[coupling]) ** 2 * square > _NEGLIGIBLE:
                kept[coupling] = zz_mhz[coupling]
    return kept


def _refit(task: tuple[_Guess, np.ndarray, list], cold: bool) -> tuple[dict, tuple | None]:
    """The `rest` of each driven part, and a better guess unless the neighbours act as before.

    The task has the point at which all groups were played together, and the mean fields from that.
    """
    (guess, anchor, fields), rests = task, {}
    for k, (part, field) in enumerate(zip(guess.data.parts, fields, strict=True)):
        if field:
            bare = replace(part, mean_field=replace(field, rest=0 * field.rest))
            model = part_likelihood(guess.parameters, bare, physical_model(guess.parameters, part))
            rests[k] = field.rest - model.probabilities(anchor, np.arange(len(part.counts)))
            fields[k] = replace(field, rest=rests[k])
    parameters = PhysicalParameters(guess.in_mean_fields(fields))
    likelihood = physical_likelihood(parameters)
    if not len(rows := likelihood.played):
        return rests, None
    counts, now = likelihood.counts[rows], likelihood.probabilities(guess.point, rows)
    if guess.odds is not None and guess.odds.shape == now.shape:
        shifts = counts.sum(axis=-1, keepdims=True) * (now - guess.odds) ** 2
        if np.sum(shifts / multinomial.variance(counts, now)) < _SETTLED_CHI2:
            return rests, None
    fit = steady_fit(parameters, None if cold else guess.point)
    errs = np.sqrt(np.diag(fit.covariance) * fit.excess)
    return rests, (fit.point, errs, likelihood.probabilities(fit.point, rows))


@dataclass(frozen=True, eq=False)
class _Spectators:
    """What the groups do to each other in the circuits that they played together."""

    guesses: Sequence[_Guess]
    programs: Mapping[Point, Sequence[Programs]]
    device: Device | None
    executor: Executor | None

    def mean_fields(self, zz_mhz: _Rates, longest: float) -> dict[Circuits, MeanField]:
        """With the whole probabilities as `rest`. Sequences beyond the longest get zeros."""
        found, sites = defaultdict(list), {}
        for point, members, coupled in self._networks(zz_mhz):
            column = {name: k for k, name in enumerate(coupled.qubits)}
            blocks = self.programs[point]
            played = sweep(partial(_play, coupled, longest), blocks, self.executor)
            for programs, (odds, levels) in zip(blocks, played, strict=True):
                exposed = _exposures(levels.reshape(-1, len(column)).T, programs, coupled)
                for (guess, part, links), own in zip(members, odds, strict=True):
                    if part:
                        near = [column[other] for _, other in links]
                        found[part].append((own, *(each[near] for each in exposed)))
                        sites[part] = tuple(guess.data.qubits.index(name) for name, _ in links)
        fields = {}
        for part in sites:
            whole, means, variances = zip(*found.pop(part), strict=True)
            fields[part] = MeanField(
                sites=sites[part],
                exposures_ns=np.hstack(means),
                variances_ns2=np.hstack(variances),
                rest=np.concatenate(whole),
            )
        return fields

    def crosstalk_slopes(self) -> dict[Circuits, np.ndarray]:
        """Those of a `MeanField`. All groups are nudged at once, so ZZ must not join them."""
        found: dict[Circuits, list[np.ndarray]] = defaultdict(list)
        nudge = partial(crosstalk_on, self.device, share=_CROSSTALK_NUDGE)
        for point, members, coupled in self._networks({}):
            trials = [coupled]
            for links in zip_longest(*(links for *_, links in members)):
                for phase_rad in 0, np.pi / 2:
                    crosstalks = [nudge(*link, phase_rad=phase_rad) for link in links if link]
                    trials.append(replace(coupled, crosstalks=crosstalks))
            for odds in sweep(partial(_play_each, trials), self.programs[point], self.executor):
                for (_, part, links), (plain, *nudged) in zip(members, odds, strict=True):
                    if part:
                        slopes = np.stack(nudged[: 2 * len(links)], -1) - plain[..., None]
                        found[part].append(slopes.reshape(*plain.shape, -1, 2) / _CROSSTALK_NUDGE)
        return {part: np.concatenate(slopes) for part, slopes in found.items()}

    def _networks(self, zz_mhz: _Rates) -> Iterator[tuple[Point, list[tuple], Coupled]]:
        """For each point, the groups that feel another or are felt, with any part and its links."""
        home = {(g.data.qubits, g.data.frame): g for g in self.guesses}
        devices = {g: g.parameters.device(g.with_rates(zz_mhz)) for g in self.guesses}
        for point in self.programs:
            members = []
            for guess in (home[group, point.frame] for group in point.groups):
                part = next((p for p in guess.data.parts if p.driven and point in p.points), None)
                members.append((guess, part, guess.parameters.links(part.driven if part else ())))
            felt = {name for _, part, _ in members if part for name in part.driven}
            members = [(g, p, links) for g, p, links in members if p or felt & set(g.data.qubits)]
            systems = [
                system_of(g.parameters, devices[g], part.excited if part else (), felt)
                for g, part, _ in members
            ]
            pairs = sorted({(min(x), max(x)) for *_, links in members for x in links})
            rates = {pair: zz_mhz[frozenset(pair)] for pair in pairs if frozenset(pair) in zz_mhz}
            fitted = {name: system.device for system in systems for name in system.qubits}
            duration_ns = partial(_duration_ns, self.device, fitted)
            yield point, members, Coupled([[(1.0, s)] for s in systems], rates, duration_ns)


def _duration_ns(stated: Device | None, fitted: Mapping[str, Device], step: Step) -> float:
    """A duration that no device file gives is the shortest that was fitted."""
    own = (step._replace(targets=(t,)) for t in step.targets if t[0] in fitted)
    guesses_ns = (each.duration_ns(fitted[each.targets[0][0]]) for each in own)
    return (step.duration_ns(stated) if stated else step.wait_ns) or min(guesses_ns, default=0.0)


def _gate_table(programs: Programs, coupled: Coupled) -> list[tuple[float, bool]]:
    """Each gate's duration and whether it is a pulse, in the order of `CoupledOutcomes.levels`."""

    def rows(steps: tuple[Step, ...]) -> list[tuple[float, bool]]:
        return [(coupled.duration_ns(s), s.kind == "x90") for s in steps if s.kind != "z"]

    body, last = (rows(s.piece.steps) * s.picks.shape[1] for s in (programs.body, programs.last))
    return rows(programs.prelude + programs.first.piece.steps) + body + last


def _exposures(levels: np.ndarray, programs: Programs, coupled: Coupled) -> tuple[np.ndarray, ...]:
    """Those of `MeanField`, from the levels (qubits, gates) as each gate begins.

    An angle φ into a pulse, Z is cos φ times the Z before it plus sin φ times the Z after it. That
    holds for both qubits, so a pulse's exposure is shared between this gate and the next.
    """
    table = np.array(_gate_table(programs, coupled))
    times_ns, pulses = np.tile(table.T, programs.first.picks.size)
    before, after = levels - 0.5, np.roll(levels, -1, axis=1) - 0.5
    own = np.where(pulses, (1 + after) / np.pi + before / 2, levels) * times_ns
    passed_on = ((1 + before) / np.pi + after / 2) * pulses * times_ns
    variances = levels * (1 - levels) * (times_ns + np.roll(pulses * times_ns, 1) / 2) ** 2
    return (own + np.roll(passed_on, 1, axis=1)).astype("f4"), variances.astype("f4")


def _play(coupled: Coupled, longest: float, programs: Programs) -> CoupledOutcomes:
    if programs.body.picks.shape[1] < longest:
        return coupled.play(programs)
    shape, gates = programs.first.picks.shape, len(_gate_table(programs, coupled))
    sizes = [2 ** len(mixture[0][1].qubits) for mixture in coupled.groups]
    odds = [np.zeros((*shape, programs.last.picks.shape[1], size)) for size in sizes]
    return CoupledOutcomes(odds, np.zeros((*shape, gates, len(coupled.qubits))))


def _play_each(trials: Sequence[Coupled], programs: Programs) -> list[tuple[np.ndarray, ...]]:
    """For each group, its probabilities in each trial."""
    return list(zip(*(trial.play(programs).probabilities for trial in trials), strict=True))

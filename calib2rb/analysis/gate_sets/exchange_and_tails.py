"""The search for errors that are too costly to fit unless they show: swap, leakage and tails.

Each is played once on top of the fitted device. What it changes in the probabilities is regressed
against the fit's residuals, beside all that the fitted unknowns can mimic. That is a score test.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from calib2rb.analysis.gate_sets.anchored import gates_of, played
from calib2rb.analysis.gate_sets.physical_parameters import PhysicalParameters
from calib2rb.core.data import Group
from calib2rb.core.result import Z95, Estimate
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.stats import multinomial
from calib2rb.stats.likelihood_fit import LikelihoodFit
from device_models.devices.device import FIELDS, FITTED, Coupling, Device
from device_models.devices.memory import beats_mhz

SWAP, LEAKAGE = "cz_swap_rad", "cz_leakage"
_LEAST_GAIN = SIGNIFICANT_SIGMAS**2  # in χ², for one number
_PRICE = 3.0  # in χ², of each further number that is fitted or scanned
_PROBES = {SWAP: 0.015, LEAKAGE: 1e-3}  # usual sizes; a resonance is not linear in them
_MOST_SHARE = 4.0  # of a probe's signal, which a scan allows
_RUNNING = {
    SWAP: ("cz_swap_step_rad", "cz_beat_mhz"),
    LEAKAGE: ("cz_leakage_step_rad", "cz_leakage_beat_mhz"),
}
_SMALL = 1e-5  # a probe whose effect is linear
_LEAK_SIGMAS = 2.5  # of an X90's leakage, from which a CZ's may stand behind it
_MOST_GATES = 40  # two-qubit gates in a circuit whose resonance a scan can resolve
_STEPS_RAD = np.linspace(-np.pi, np.pi, 2 * _MOST_GATES, endpoint=False)
_BEATS_MHZ = np.arange(-500, 500, 0.4)  # all that durations in whole nanoseconds tell apart
_SUSPECTS = 10  # circuits that fit worst, on which a resonance is located
_FELT = 0.15  # of the effect that an exchange has off resonance on the circuits made for it

Place = tuple[str, Group]


class Lead(NamedTuple):
    """Some terms that the residuals ask for."""

    gain: float  # in χ², less the price of all numbers but one
    values: dict[Place, float]  # to start a fit from
    held: Mapping[str, Any] = {}  # as in `PhysicalParameters`
    columns: np.ndarray | None = None  # what they explain
    sizes: np.ndarray | None = None  # of each column, where the effect is linear
    estimate: Estimate | None = None  # of the first


class Further(NamedTuple):
    unknowns: PhysicalParameters  # with the terms that show
    start: np.ndarray
    limits: dict[Place, Estimate]  # of some that do not


def further_errors(unknowns: PhysicalParameters, fit: LikelihoodFit) -> Further:
    """The strongest lead is taken first, and the others must show beside it."""
    data = unknowns.data
    if data.only_z or not fit.dof or not unknowns.timed or any(p.mean_field for p in data.parts):
        return _with(unknowns, fit.point, list(_rivals_of_leakage(unknowns, fit)), {})
    search, taken = _Search(unknowns, fit), []
    tests = search.tests()
    while leads := {name: lead for name, test in tests.items() if (lead := test(search.left))}:
        name = max(leads, key=lambda name: leads[name].gain)
        if leads[name].gain < _LEAST_GAIN:
            break
        taken.append(leads[name])
        search.left = search.left.allowing_for(leads[name].columns)
        del tests[name]
    limits = {next(iter(each.values)): each.estimate for each in leads.values() if each.estimate}
    if not any(name == LEAKAGE for lead in taken for name, _ in lead.values):
        taken += _rivals_of_leakage(unknowns, fit) if (LEAKAGE, data.qubits) not in limits else ()
    return _with(unknowns, search.made_room(taken), taken, limits)


def _with(
    unknowns: PhysicalParameters,
    point: np.ndarray,
    leads: list[Lead],
    limits: dict[Place, Estimate],
) -> Further:
    values = {place: x for lead in leads for place, x in lead.values.items()}
    if not values:
        return Further(unknowns, point, limits)
    more = {place: 0.0 if FITTED[place[0]].cause else x for place, x in values.items()}
    held = {name: value for lead in leads[::-1] for name, value in lead.held.items()}
    richer = replace(unknowns, more=more, held=held)
    return Further(richer, np.append(point, list(values.values())), limits)


def _rivals_of_leakage(unknowns: PhysicalParameters, fit: LikelihoodFit) -> Iterator[Lead]:
    """Where its phase cannot be followed, a CZ's leakage is a jump, and much like an X90's."""
    if leaking := _leaking(unknowns, fit):
        yield Lead(0.0, {(LEAKAGE, unknowns.data.qubits): 0.0}, {"leaking": leaking})


def _leaking(unknowns: PhysicalParameters, fit: LikelihoodFit) -> str | None:
    """The qubit of a CZ whose X90 seems to leak."""
    data, own = unknowns.data, unknowns.of("leakage")
    sigmas = fit.point[own] / np.sqrt(np.diag(fit.covariance))[own]
    shows = data.native and data.native.gate == "cz" and sigmas.max() > _LEAK_SIGMAS
    return data.qubits[sigmas.argmax()] if shows else None


@dataclass(frozen=True, eq=False)
class _Residuals:
    """In units of the noise, for each sequence, with the slopes of what may yet explain them."""

    values: np.ndarray  # (sequences, numbers)
    slopes: np.ndarray  # (sequences, numbers, unknowns), in units of the priors' widths

    def allowing_for(self, columns: np.ndarray | None) -> "_Residuals":
        assert columns is not None
        unbound = 1e3 * columns / np.linalg.norm(columns, axis=(0, 1))
        return replace(self, slopes=np.dstack([self.slopes, unbound]))

    def regressed(self, columns: np.ndarray, rows: np.ndarray) -> tuple[float, Any, np.ndarray]:
        """The gain in χ², and the columns' coefficients and their covariance.

        Both allow for what is left: by its χ², and by how the sequences' pulls scatter.
        """
        count, table = columns.shape[-1], np.dstack([columns[rows], self.values[rows]])
        slopes = self.slopes[rows].reshape(-1, self.slopes.shape[-1])
        known = slopes.T @ slopes + np.eye(slopes.shape[1])
        mimicked = np.linalg.solve(known, slopes.T @ table.reshape(-1, count + 1))
        table = table - (slopes @ mimicked).reshape(table.shape)
        own, values = table[..., :count], table[..., count]
        information = np.einsum("snk,snl->kl", own, own) + (mimicked.T @ mimicked)[:count, :count]
        information += 1e-9 * np.eye(count) * (1 + information.trace())
        covariance = np.linalg.inv(information)
        sizes = covariance @ np.einsum("snk,sn->k", own, values)
        left = values - own @ sizes
        pulls = np.einsum("snk,sn->sk", own, left) @ sizes
        gain = float(sizes @ information @ sizes)
        by_chance = max(np.count_nonzero(self.values[rows]) * 3 / 4 - len(known), len(rows) / 4)
        excess = max(np.sum(left**2) / by_chance, pulls @ pulls / (gain + 1e-300), 1.0)
        return gain / excess, sizes, covariance * excess


class _Search:
    def __init__(self, unknowns: PhysicalParameters, fit: LikelihoodFit) -> None:
        self.unknowns, self.data, self.fit = unknowns, unknowns.data, fit
        self.device, self.rows = unknowns.device(fit.point), fit.likelihood.played
        counts, every = fit.likelihood.counts, np.arange(len(fit.likelihood.counts))
        p, slopes = fit.likelihood.derivatives(fit.point)(every)
        shots = counts.sum(axis=-1, keepdims=True)
        weights = np.sqrt(shots / multinomial.variance(counts, p))
        self.weights = weights.reshape(len(counts), -1)
        slopes = weights[..., None] * slopes * unknowns.parameters.widths
        self.left = _Residuals(
            (weights * (counts / np.maximum(shots, 1) - p)).reshape(len(counts), -1),
            slopes.reshape(*self.weights.shape, -1),
        )
        self.plain = self._played(self._gates(self.device), self.rows)

    def tests(self) -> dict[Any, Any]:
        """For each error, a function from residuals to its best lead."""
        pair, gate = self.data.qubits, self.data.native.gate if self.data.native else ""
        tests: dict[Place, Any] = {("pulse_tail", (name,)): self._pulse_tail for name in pair}
        flux = (t for t in FITTED.values() if t.name.startswith("flux") and t.cause)
        tests |= {(term.name, pair): self._flux_tail for term in flux if gate in term.gates}
        if gate == "cz":
            resonant = len(self._periods_ns) > _SUSPECTS
            tests[SWAP, pair] = self._resonance if resonant else self._steady_swap
            tests |= (
                {(LEAKAGE, pair): self._resonance}
                if resonant or _leaking(self.unknowns, self.fit)
                else {}
            )
        return {key: test(*key) for key, test in tests.items()}

    def made_room(self, leads: list[Lead]) -> np.ndarray:
        """The fitted point, less what it had taken up of some new terms."""
        parameters, count = self.unknowns.parameters, len(self.fit.point)
        linear = [each.columns @ each.sizes for each in leads if each.sizes is not None]
        if not linear:
            return self.fit.point
        moving = self.unknowns.signed
        slopes = self.left.slopes[..., moving].reshape(-1, len(moving))
        known, step = slopes.T @ slopes + np.eye(len(moving)), np.zeros(count)
        step[moving] = np.linalg.solve(known, slopes.T @ np.sum(linear, axis=0).ravel())
        return np.clip(self.fit.point - step * parameters.widths, parameters.lows, parameters.highs)

    def _pulse_tail(self, name: str, qubits: Group) -> Any:
        """Unless the device file says, it decays in a third of the pulse."""
        qubit: Any = self.device.qubit(*qubits)
        stated = qubit.pulse_tail_ns != FIELDS["pulse_tail_ns"].default
        decay_ns = qubit.pulse_tail_ns if stated else max(qubit.x90_ns / 3, 1.0)
        probe = self.device.with_qubit(*qubits, pulse_tail=_SMALL, pulse_tail_ns=decay_ns)
        rotated = (probe.with_qubit(*qubits, pulse_tail_phase_rad=x) for x in (0, np.pi / 2))
        details = {("pulse_tail_ns", qubits): decay_ns}
        return self._linear(rotated, [(name, qubits), ("pulse_tail_phase_rad", qubits)], details)

    def _flux_tail(self, name: str, pair: Group) -> Any:
        probe = self.device.with_coupling(*pair, **{name: _SMALL})
        decay_ns = self._stated.flux_tail_ns
        probe = probe.with_coupling(*pair, flux_tail_ns=decay_ns)
        return self._linear([probe], [(name, pair)], {("flux_tail_ns", pair): decay_ns})

    def _steady_swap(self, name: str, pair: Group) -> Any:
        """Without a sweep, only a phase that runs in one of the usual ways can be followed."""
        tests = []
        for beat_mhz, follows in self._controllers(SWAP):
            held = {"cz_beat_mhz": beat_mhz, "cz_follows_z": follows}
            probe = self.device.with_coupling(*pair, cz_swap_rad=_SMALL, **held)
            rotated = (probe.with_coupling(*pair, cz_swap_phase_rad=x) for x in (0, np.pi / 2))
            tests.append(
                self._linear(rotated, [(name, pair), ("cz_swap_phase_rad", pair)], {}, held)
            )
        return lambda left: max((test(left) for test in tests), key=lambda lead: lead.gain)

    def _linear(self, probes: Any, places: list[Place], details: dict, held: Any = None) -> Any:
        """Of a size, or of a size and a phase from their two Cartesian components."""
        columns = np.dstack([self._change(probe, self.rows) for probe in probes]) / _SMALL
        depths = self.fit.likelihood.lengths[self.rows]
        # An error that the deepest circuits amplify to a radian is linear only in the others.
        tops = [depths.max()] if self.data.random else depths.max() / 4 ** np.arange(3)
        sets = [rows for top in tops if len(rows := self.rows[depths <= top]) > _SUSPECTS]

        def test(left: _Residuals) -> Lead:
            trials = (left.regressed(columns, rows) for rows in sets or [self.rows])
            gain, sizes, _ = max(trials, key=lambda trial: trial[0])
            polar = [math.hypot(*sizes), math.atan2(*sizes[::-1])] if len(sizes) > 1 else sizes
            values = dict(zip(places, map(float, polar), strict=True)) | details
            return Lead(gain - _PRICE * (len(sizes) - 1), values, held or {}, columns, sizes)

        return test

    def _resonance(self, name: str, pair: Group) -> Any:
        """Repeated gates add up an exchange only where its phase comes back to itself.

        So the rate and the step of that phase are scanned. Random circuits allow no scan, and
        there only the usual ways in which it runs are tried.
        """
        step, beat = _RUNNING[name]
        probe = self.device.with_coupling(*pair, **{name: _PROBES[name]})
        swept = len(self._periods_ns) > _SUSPECTS
        rows = np.array(list(self._periods_ns)) if swept else self.rows

        def trial(settings: dict) -> tuple[dict, np.ndarray]:
            return settings, self._change(probe.with_coupling(*pair, **settings), rows)[..., None]

        def gain_of(each: tuple[dict, np.ndarray], left: _Residuals) -> float:
            gain, [size], _ = left.regressed(each[1], rows)
            unusual = min(abs(each[0][step]) / 0.3, 1)
            unusual += each[0]["cz_follows_z"] != self._stated.cz_follows_z
            return math.copysign(gain, size) - _PRICE * unusual

        ends = [{"leaking": each} for each in pair] if name == LEAKAGE else [{}]
        if swept:
            trials = [trial(self._scanned(name, probe, end)) for end in ends]
            best = max(trials, key=lambda each: gain_of(each, self.left))[0]
            # Where the virtual Z gates do the sweep, a resonance shows only if it follows them.
            other = {key: best[key] for key in ends[0]} | {"cz_follows_z": not best["cz_follows_z"]}
            scan = max(gain_of(each, self.left) for each in trials) < _LEAST_GAIN
            unexplained = scan and not self.fit.explained
            trials.append(trial(self._scanned(name, probe, other) if unexplained else best | other))
            elsewhere = [trial(best | {step: step_rad})[1] for step_rad in (-2.0, 1.0)]
        else:
            end = {"leaking": _leaking(self.unknowns, self.fit)}
            ways = self._controllers(name, end)
            trials = [trial({beat: x, step: 0.0, "cz_follows_z": z, **end}) for x, z in ways]

        def test(left: _Residuals) -> Lead:
            settings, column = best = max(trials, key=lambda each: gain_of(each, left))
            [share] = left.regressed(column, rows)[1].clip(min=0)
            power = 0.5 if name == SWAP else 1.0  # the signal goes as the chance
            size, limit = float(_PROBES[name] * share**power), None
            if swept:
                err = (
                    max(left.regressed(each, rows)[2].item() for each in (column, *elsewhere))
                    ** 0.5
                )
                high = float(_PROBES[name] * (share + SIGNIFICANT_SIGMAS * err) ** power)
                limit = Estimate(size, max(size, high - size) / Z95, 0.0, high)
            numbers = {name: size, step: settings[step], beat: settings[beat]}
            if name == SWAP:
                shown = gain_of(best, left) > _LEAST_GAIN
                numbers["cz_swap_phase_rad"] = self._swap_phase(size, settings) if shown else 0.0
            values = {(key, pair): float(value) for key, value in numbers.items()}
            held = {key: value for key, value in settings.items() if key not in numbers}
            return Lead(gain_of(best, left), values, held, column, estimate=limit)

        return test

    def _swap_phase(self, size: float, settings: dict[str, Any]) -> float:
        """A resonance does not feel it, but other circuits do. This is the nearest quarter turn."""
        device = self.device.with_coupling(*self.data.qubits, cz_swap_rad=size, **settings)

        def misfit(phase_rad: float) -> float:
            rotated = device.with_coupling(*self.data.qubits, cz_swap_phase_rad=phase_rad)
            return float(np.sum((self.left.values - self._change(rotated, self.rows)) ** 2))

        return min(np.pi / 2 * np.arange(-1, 3), key=misfit)

    def _controllers(self, name: str, end: Mapping[str, Any] = {}) -> list[tuple[float, bool]]:
        """Beats, each with whether the phase follows the virtual Z: the file's, or cancelled."""
        stated = replace(self._stated, leaking=end.get("leaking"))
        beat_mhz = beats_mhz(self.data.nominal, stated)[name == LEAKAGE]
        beat_mhz *= -1 if name == SWAP and stated.qubits != self.data.qubits else 1
        return list(dict.fromkeys([(beat_mhz, stated.cz_follows_z), (0.0, False), (0.0, True)]))

    def _scanned(self, name: str, probe: Device, held: dict[str, Any]) -> dict[str, Any]:
        """The beat and the step at which a resonance best explains the residuals.

        A circuit feels only what the phase gains from one gate to the next. So it is played once
        for each such gain, and every beat and step is then a matter of looking up.
        """
        (step, beat), pair, ways = _RUNNING[name], self.data.qubits, self._controllers(name, held)
        held = {"cz_follows_z": ways[0][1]} | held
        rows, periods_ns = (np.array(each) for each in zip(*self._periods_ns.items(), strict=True))
        devices = (probe.with_coupling(*pair, **held | {beat: 0.0, step: x}) for x in (1.0, 2.0))
        at_1, at_2 = map(self._gates, devices)
        # Of the many circuits of a sweep at one period, those that fit worst will do. Those that
        # seem not to feel this exchange are ranked apart, lest another error crowd out the rest.
        changes = ((self._played(gates, rows) - self.plain)[rows] for gates in (at_1, at_2))
        felt = np.linalg.norm(np.hstack(list(changes)), axis=1)
        kinds = periods_ns * np.where(felt > _FELT * np.quantile(felt, 0.75), 1, -1)
        misfits = np.sum(self.left.values[rows] ** 2, axis=1)
        worse = np.sum((kinds[:, None] == kinds) & (misfits[:, None] < misfits), axis=1)
        kept = worse < np.where(kinds > 0, _SUSPECTS, _SUSPECTS // 4)
        rows, periods_ns = rows[kept], periods_ns[kept]

        def sums(step_rad: float) -> np.ndarray:
            gates = []
            for one, two in zip(at_1, at_2, strict=True):
                assert one.memory and two.memory
                more_rad = (step_rad - 1) * (two.memory.advance_rad - one.memory.advance_rad)
                memory = one.memory._replace(advance_rad=one.memory.advance_rad + more_rad)
                gates.append(replace(one, memory=memory))
            change = (self._played(gates, rows) - self.plain)[rows]
            return np.sum(change * [self.left.values[rows], change], axis=-1)

        table, count = np.stack(list(map(sums, _STEPS_RAD)), axis=-1), len(_STEPS_RAD)
        beats, totals = np.append([beat_mhz for beat_mhz, _ in ways], _BEATS_MHZ), 0.0
        for period_ns in np.unique(periods_ns):
            shifts = np.rint(beats * period_ns / 1e3 * count).astype(int)[:, None]
            own = table[:, periods_ns == period_ns].sum(axis=1)
            totals = totals + own[:, (shifts + np.arange(count)) % count]
        pulls, norms = np.asarray(totals)
        shares = np.clip(pulls / (norms + 1e-300), 0, _MOST_SHARE)
        gains = shares * (2 * pulls - shares * norms) - _PRICE * (np.abs(_STEPS_RAD) > 0.3)
        gains[len(ways) :] -= 2 * _PRICE
        best_beat, best_step = np.unravel_index(gains.argmax(), gains.shape)
        return held | {beat: float(beats[best_beat]), step: float(_STEPS_RAD[best_step])}

    @cached_property
    def _stated(self) -> Any:
        first, second = self.data.qubits
        return self.data.nominal.coupling(first, second) or Coupling(qubits=(first, second))

    @cached_property
    def _periods_ns(self) -> dict[int, float]:
        """From one two-qubit gate to the next, in the explicit circuits that have not too many."""
        found, start = {}, 0
        for part in self.data.parts:
            tape, explicit = part.tape, part.gains is not None and part.counts[0].size == 4
            table = np.array([(bool(step.cz), step.wait_ns) for step in tape.steps], ndmin=2)
            for row, (low, high) in enumerate(tape.spans if explicit else ()):
                picks = np.append(tape.firsts[row], tape.picks[low:high][: _MOST_GATES + 1])
                ops = np.concatenate([tape.ops[a:b] for a, b in tape.stretches[picks, :2]])
                is_gate, times_ns = table[ops[ops >= 0]].T
                ends_ns = times_ns.cumsum()[is_gate > 0]
                if 3 < len(ends_ns) <= _MOST_GATES and high - low <= _MOST_GATES:
                    found[start + row] = round(float(np.diff(ends_ns).mean()), 3)
            start += len(tape)
        return {row: found[row] for row in self.rows.tolist() if row in found}

    def _gates(self, device: Device) -> list[GateSet]:
        return gates_of(self.unknowns, device, coherent=True)

    def _played(self, gates: list[GateSet], rows: np.ndarray) -> np.ndarray:
        return played(self.unknowns, gates, rows) * self.weights

    def _change(self, device: Device, rows: np.ndarray) -> np.ndarray:
        change = np.zeros(self.plain.shape)
        change[rows] = (self._played(self._gates(device), rows) - self.plain)[rows]
        return change

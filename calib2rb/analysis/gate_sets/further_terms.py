"""The search for terms that are too costly to fit unless they show: tails, swap and leakage.

Each gets a score test. It is played once on top of the fitted device, and what it changes in the
probabilities is regressed against the residuals, allowing for all that the fit can mimic.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from calib2rb.analysis.gate_sets.physical import play_parts, steady_gates
from calib2rb.analysis.gate_sets.physical_parameters import PhysicalParameters, Place
from calib2rb.core.result import Z95, Estimate
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.models.dataset import Dataset
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.stats.likelihood_fit import LikelihoodFit
from device_models.devices.device import FITTED, Coupling, Device
from device_models.devices.memory import beats_mhz

_SWAP, _LEAKAGE = "cz_swap_rad", "cz_leakage"
_LEAST_GAIN = SIGNIFICANT_SIGMAS**2  # in χ², for one number
_PRICE = 3.0  # in χ², of each further number that is fitted or scanned
_SMALL = 1e-5  # a probe whose effect is linear
_SUSPECTS = 10  # the fewest circuits that a test rests on; a scan takes those that fit worst
_FLUX_DETUNINGS = "flux_tail_1_mhz", "flux_tail_2_mhz"
_LEAK_SIGMAS = 2.5  # of an X90's leakage, from which a CZ's may stand behind it
# For each exchange: a usual size, since a resonance is not linear in it, the power of its signal
# that gives the size, and the names of the step and the rate of its running phase.
_EXCHANGES = {
    _SWAP: (0.015, 0.5, "cz_swap_step_rad", "cz_beat_mhz"),
    _LEAKAGE: (1e-3, 1.0, "cz_leakage_step_rad", "cz_leakage_beat_mhz"),
}
_MOST_SHARE = 4.0  # of the usual size's signal, which a scan allows
_MOST_GATES = 40  # two-qubit gates in a circuit whose resonance a scan can resolve
_STEPS_RAD = np.linspace(-np.pi, np.pi, 2 * _MOST_GATES, endpoint=False)
_BEATS_MHZ = np.arange(-500, 500, 0.4)  # all that durations in whole nanoseconds tell apart
_FELT = 0.15  # of the effect that an exchange has off resonance on the circuits made for it


class _Lead(NamedTuple):
    """Some terms that the residuals ask for."""

    gain: float  # in χ², less the price of all numbers but one
    values: dict[Place, float]  # to start a fit from
    held: Mapping[str, Any]  # as in `PhysicalParameters`
    columns: Any = None  # what they explain
    sizes: np.ndarray | None = None  # of each column, where the effect is linear
    limit: Estimate | None = None  # of the first


_Test = Callable[[], _Lead]


def further_terms(
    parameters: PhysicalParameters, fit: LikelihoodFit
) -> tuple[PhysicalParameters, np.ndarray, dict[Place, Estimate]]:
    """The parameters with the terms that show, a start for them, and limits of some that do not."""
    data, point = parameters.data, fit.point
    taken: dict[Place, _Lead] = {}
    limits: dict[Place, Estimate] = {}
    if fit.dof and parameters.can_remember and (data.random or data.native):
        search = _Search(parameters, fit)
        taken, limits = search.leads()
        point = search.made_room(taken.values())
    # Where its phase cannot be followed, a CZ's leakage is a jump, and much like an X90's.
    jump = _LEAKAGE, data.qubits
    if jump not in {*taken, *limits} and (leaking := _leaking_qubit(parameters, fit)):
        taken[jump] = _Lead(0.0, {jump: 0.0}, {"leaking": leaking})
    if not taken:
        return parameters, point, limits
    values = {place: x for lead in taken.values() for place, x in lead.values.items()}
    tailed = any(FITTED[name].cause == "pulse_tail" for name, _ in values)
    more = dict((parameters.with_tails() if tailed else parameters).more)
    more |= {place: 0.0 if FITTED[place[0]].cause else x for place, x in values.items()}
    held = {name: x for lead in reversed(taken.values()) for name, x in lead.held.items()}
    added = [values.get(place, x) for place, x in more.items() if place not in parameters.more]
    return replace(parameters, more=more, held=held), np.append(point, added), limits


def _leaking_qubit(parameters: PhysicalParameters, fit: LikelihoodFit) -> str | None:
    """The qubit of a CZ whose X90 seems to leak."""
    data, own = parameters.data, parameters.of("leakage")
    sigmas = fit.point[own] / np.sqrt(np.diag(fit.covariance))[own]
    shows = data.native and data.native.gate == "cz" and sigmas.max() > _LEAK_SIGMAS
    return data.qubits[sigmas.argmax()] if shows else None


class _Search:
    """A fit's residuals (sequences, numbers) in units of the noise, and what may explain them."""

    def __init__(self, parameters: PhysicalParameters, fit: LikelihoodFit) -> None:
        self.parameters, self.data, self.fit = parameters, parameters.data, fit
        self.device, self.rows = parameters.device(fit.point), fit.likelihood.played
        shape = len(fit.likelihood.counts), fit.likelihood.counts[0].size
        self.residuals, self.weights = np.zeros((2, *shape))
        self.slopes = np.zeros((*shape, len(fit.point)))
        arrays = self.residuals, self.slopes, self.weights
        for whole, own in zip(arrays, fit.whitened, strict=False):
            whole[self.rows] = own.reshape(-1, *whole.shape[1:])
        self.slopes *= parameters.prior.widths
        self.plain = play_parts(self.data, self.gates(self.device), self.rows) * self.weights

    def leads(self) -> tuple[dict[Place, _Lead], dict[Place, Estimate]]:
        """The strongest is taken first, and the others must show on top of it or give a limit."""
        tests, taken = self.tests(), {}
        while leads := {place: test() for place, test in tests.items() if place not in taken}:
            place = max(leads, key=lambda place: leads[place].gain)
            if leads[place].gain < _LEAST_GAIN:
                break
            taken[place], columns = leads[place], leads[place].columns
            unbound = 1e3 * columns / np.linalg.norm(columns, axis=(0, 1))
            self.slopes = np.dstack([self.slopes, unbound])
        return taken, {place: lead.limit for place, lead in leads.items() if lead.limit}

    def made_room(self, leads: Iterable[_Lead]) -> np.ndarray:
        """The fitted point, less what it had taken up of some new terms."""
        linear = [each.columns @ each.sizes for each in leads if each.sizes is not None]
        if not linear:
            return self.fit.point
        moving, step = self.parameters.signed, np.zeros(len(self.fit.point))
        slopes = self.slopes[..., moving].reshape(-1, len(moving))
        known = slopes.T @ slopes + np.eye(len(moving))
        step[moving] = np.linalg.solve(known, slopes.T @ np.sum(linear, axis=0).ravel())
        return self.parameters.bounded(self.fit.point - step * self.parameters.prior.widths)

    def tests(self) -> dict[Place, _Test]:
        pair, gate = self.data.qubits, self.data.native.gate if self.data.native else ""
        tailed, tests = self.parameters.with_tails(), {}
        # A ladder has been fitted with the usual tails already.
        places = [place for place in tailed.more if self.data.random and FITTED[place[0]].cause]
        for place in places + [(n, pair) for n in _FLUX_DETUNINGS if gate in FITTED[n].gates]:
            richer = replace(tailed, more={**tailed.more, place: 0.0})
            point = np.append(self.fit.point, richer.prior.centres[len(self.fit.point) :])
            point[richer.index[place]] = _SMALL
            tests[place] = self.linear([self.gates(richer.device(point))], [place], {})
        if gate != "cz":
            return tests
        sweep = _swept_periods_ns(self.data, self.rows)
        tests[_SWAP, pair] = self.resonance(_SWAP, sweep) if sweep else self.steady_swap()
        if sweep or _leaking_qubit(self.parameters, self.fit):
            tests[_LEAKAGE, pair] = self.resonance(_LEAKAGE, sweep)
        return tests

    def gates(self, device: Device) -> list[GateSet]:
        return steady_gates(self.parameters, device, coherent=True)

    def variant(self, settings: Mapping[str, Any]) -> list[GateSet]:
        """With other values of the pair's coupling."""
        return self.gates(self.device.with_coupling(*self.data.qubits, **settings))

    def change(self, gates: list[GateSet], rows: np.ndarray) -> np.ndarray:
        """Of some sequences, with zeros for the rest."""
        change = play_parts(self.data, gates, rows) * self.weights
        change[rows] -= self.plain[rows]
        return change

    def regressed(self, columns: np.ndarray, rows: np.ndarray) -> tuple[float, Any, np.ndarray]:
        """The gain in χ², and the columns' coefficients and their covariance.

        Both allow for what is left: by its χ², and by how the sequences' pulls scatter.
        """
        count, residuals = columns.shape[-1], self.residuals[rows]
        table = np.dstack([columns[rows], residuals])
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
        by_chance = max(np.count_nonzero(residuals) * 3 / 4 - len(known), len(rows) / 4)
        excess = max(np.sum(left**2) / by_chance, pulls @ pulls / (gain + 1e-300), 1.0)
        return gain / excess, sizes, covariance * excess

    def linear(self, probes: list[list[GateSet]], places: list[Place], held: dict) -> _Test:
        """Of a size, or of a size and a phase from their two Cartesian components."""
        columns = np.dstack([self.change(probe, self.rows) for probe in probes]) / _SMALL
        depths = self.fit.likelihood.lengths[self.rows]
        # A term that the deepest circuits amplify to a radian is linear only in the others.
        tops = [depths.max()] if self.data.random else depths.max() / 4 ** np.arange(3)
        sets = [rows for top in tops if len(rows := self.rows[depths <= top]) > _SUSPECTS]

        def test() -> _Lead:
            trials = (self.regressed(columns, rows) for rows in sets or [self.rows])
            gain, sizes, _ = max(trials, key=lambda trial: trial[0])
            polar = [math.hypot(*sizes), math.atan2(*sizes[::-1])] if len(sizes) > 1 else sizes
            values = dict(zip(places, map(float, polar), strict=True))
            return _Lead(gain - _PRICE * (len(sizes) - 1), values, held, columns, sizes)

        return test

    def controllers(self, name: str, leaking: str | None = None) -> list[tuple[float, bool]]:
        """Beats, each with whether the phase follows the virtual Z: the file's, or cancelled."""
        (first, second), nominal = self.data.qubits, self.data.nominal
        stated = nominal.coupling(first, second) or Coupling(qubits=(first, second))
        beat_mhz = beats_mhz(nominal, replace(stated, leaking=leaking))[name == _LEAKAGE]
        beat_mhz *= -1 if name == _SWAP and stated.qubits != self.data.qubits else 1
        return list(dict.fromkeys([(beat_mhz, stated.cz_follows_z), (0.0, False), (0.0, True)]))

    def steady_swap(self) -> _Test:
        """Without a sweep, only a phase that runs in one of the usual ways can be followed."""
        phase, pair, tests = "cz_swap_phase_rad", self.data.qubits, []
        for beat_mhz, follows in self.controllers(_SWAP):
            held = {"cz_beat_mhz": beat_mhz, "cz_follows_z": follows}
            probes = [self.variant(held | {_SWAP: _SMALL, phase: x}) for x in (0, np.pi / 2)]
            tests.append(self.linear(probes, [(_SWAP, pair), (phase, pair)], held))
        return lambda: max((test() for test in tests), key=lambda lead: lead.gain)

    def resonance(self, name: str, sweep: dict[int, float]) -> _Test:
        """Repeated gates add up an exchange only where its phase comes back to itself.

        So the rate and the step of that phase are scanned. Random circuits allow no scan, and
        there only the usual ways in which it runs are tried.
        """
        (usual, power, step, beat), pair = _EXCHANGES[name], self.data.qubits
        rows = np.array(list(sweep)) if sweep else self.rows
        stated_sense = self.controllers(name)[0][1]

        def trial(settings: dict) -> tuple[dict, np.ndarray]:
            return settings, self.change(self.variant(settings | {name: usual}), rows)[..., None]

        def price(settings: dict) -> float:
            other_sense = settings["cz_follows_z"] != stated_sense
            return _PRICE * (min(abs(settings[step]) / 0.3, 1) + other_sense)

        def gain_of(settings: dict, column: np.ndarray) -> float:
            gain, [size], _ = self.regressed(column, rows)
            return math.copysign(gain, size) - price(settings)

        def merit(each: tuple[dict, np.ndarray]) -> float:
            """A gain allows for its own scatter, which is too noisy to choose between trials."""
            column = each[1][rows, :, 0]
            pull = np.sum(column * self.residuals[rows])
            return pull * abs(pull) / (np.sum(column**2) + 1e-9) / self.fit.excess - price(each[0])

        if sweep:
            ends = [{"leaking": each} for each in pair] if name == _LEAKAGE else [{}]
            trials = [trial(self.scanned(name, sweep, end)) for end in ends]
            best = max(trials, key=merit)[0]
            # Where the virtual Z gates do the sweep, a resonance shows only if it follows them.
            other = {key: best[key] for key in ends[0]} | {"cz_follows_z": not best["cz_follows_z"]}
            lost = max(gain_of(*each) for each in trials) < _LEAST_GAIN and not self.fit.explained
            trials.append(trial(self.scanned(name, sweep, other) if lost else best | other))
            elsewhere = [trial(best | {step: step_rad})[1] for step_rad in (-2.0, 1.0)]
        else:
            leaking = _leaking_qubit(self.parameters, self.fit)
            trials = [
                trial({beat: beat_mhz, step: 0.0, "cz_follows_z": follows, "leaking": leaking})
                for beat_mhz, follows in self.controllers(name, leaking)
            ]
        settings, column = max(trials, key=merit)

        def test() -> _Lead:
            [share], gain = self.regressed(column, rows)[1].clip(min=0), gain_of(settings, column)
            size, limit = float(usual * share**power), None
            if sweep:
                variance = max(self.regressed(x, rows)[2].item() for x in (column, *elsewhere))
                high = float(usual * (share + SIGNIFICANT_SIGMAS * variance**0.5) ** power)
                limit = Estimate(size, max(size, high - size) / Z95, 0.0, high)
            numbers = {name: size, step: settings[step], beat: settings[beat]}
            if name == _SWAP and gain >= _LEAST_GAIN:
                numbers["cz_swap_phase_rad"] = self.swap_phase(settings | numbers)
            values = {(key, pair): float(value) for key, value in numbers.items()}
            held = {key: value for key, value in settings.items() if key not in numbers}
            return _Lead(gain, values, held, column, limit=limit)

        return test

    def swap_phase(self, settings: dict[str, Any]) -> float:
        """A resonance does not feel it, but other circuits do. This is the nearest quarter turn."""

        def misfit(phase_rad: float) -> float:
            gates = self.variant(settings | {"cz_swap_phase_rad": phase_rad})
            return np.sum((self.residuals - self.change(gates, self.rows)) ** 2)

        return min(np.pi / 2 * np.arange(-1, 3), key=misfit)

    def scanned(self, name: str, sweep: dict[int, float], held: dict[str, Any]) -> dict[str, Any]:
        """The beat and the step at which a resonance best explains the residuals.

        A circuit feels only what the phase gains from one gate to the next. So it is played once
        for each such gain, and every beat and step is then a matter of looking up.
        """
        (usual, _, step, beat), ways = _EXCHANGES[name], self.controllers(name, held.get("leaking"))
        held = {"cz_follows_z": ways[0][1]} | held
        rows, periods_ns = np.array(list(sweep)), np.array(list(sweep.values()))
        at_1, at_2 = (self.variant(held | {name: usual, beat: 0.0, step: x}) for x in (1.0, 2.0))
        # Of the many circuits of a sweep at one period, those that fit worst will do. Those that
        # seem not to feel this exchange are ranked apart, lest another fault crowd out the rest.
        felt = np.linalg.norm(np.hstack([self.change(x, rows)[rows] for x in (at_1, at_2)]), axis=1)
        kinds = periods_ns * np.where(felt > _FELT * np.quantile(felt, 0.75), 1, -1)
        misfits = np.sum(self.residuals[rows] ** 2, axis=1)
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
            change = self.change(gates, rows)[rows]
            return np.sum(change * [self.residuals[rows], change], axis=-1)

        table, count = np.stack(list(map(sums, _STEPS_RAD)), axis=-1), len(_STEPS_RAD)
        beats, totals = np.append([beat_mhz for beat_mhz, _ in ways], _BEATS_MHZ), 0.0
        rolled = np.add.outer(range(count), range(count)) % count
        for period_ns in np.unique(periods_ns):
            shifts = np.rint(beats * period_ns / 1e3 * count).astype(int)
            own = table[:, periods_ns == period_ns].sum(axis=1)
            totals = totals + own[:, rolled][:, shifts % count]
        pulls, norms = np.asarray(totals)
        shares = np.clip(pulls / (norms + 1e-300), 0, _MOST_SHARE)
        gains = shares * (2 * pulls - shares * norms) - _PRICE * (np.abs(_STEPS_RAD) > 0.3)
        gains[len(ways) :] -= 2 * _PRICE
        best_beat, best_step = np.unravel_index(gains.argmax(), gains.shape)
        return held | {beat: float(beats[best_beat]), step: float(_STEPS_RAD[best_step])}


def _swept_periods_ns(data: Dataset, rows: np.ndarray) -> dict[int, float]:
    """From one two-qubit gate to the next, if enough circuits have a few at even steps."""
    found, played = {}, set(rows.tolist())
    for part, start in zip(data.parts, data.starts.tolist(), strict=True):
        tape = part.tape
        table = np.array([(bool(step.cz), step.wait_ns) for step in tape.steps], ndmin=2)
        for row, (low, high) in enumerate(() if data.random else tape.spans):
            if high - low <= _MOST_GATES and start + row in played:
                picks = np.append(tape.firsts[row], tape.picks[low:high])
                ops = np.concatenate([tape.ops[a:b] for a, b in tape.stretches[picks, :2]])
                is_gate, times_ns = table[ops[ops >= 0]].T
                periods_ns = np.diff(times_ns.cumsum()[is_gate > 0])
                if 3 <= len(periods_ns) < _MOST_GATES and np.ptp(periods_ns) < 1e-6:
                    found[start + row] = round(float(periods_ns.mean()), 3)
    return found if len(found) > _SUSPECTS else {}

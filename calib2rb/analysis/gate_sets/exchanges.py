"""The score tests of a CZ's swap and leakage, whose phases run from one gate to the next."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from calib2rb.analysis.gate_sets.physical_parameters import PhysicalParameters
from calib2rb.analysis.gate_sets.score_test import (
    LEAST_GAIN,
    PRICE,
    SMALL,
    SUSPECTS,
    Lead,
    Place,
    Residuals,
    ScoreTest,
)
from calib2rb.core.data import Group
from calib2rb.core.result import Z95, Estimate
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.stats.likelihood_fit import LikelihoodFit
from device_models.devices.device import Device
from device_models.devices.memory import beats_mhz

SWAP, LEAKAGE = "cz_swap_rad", "cz_leakage"
_PROBES = {SWAP: 0.015, LEAKAGE: 1e-3}  # usual sizes; a resonance is not linear in them
_MOST_SHARE = 4.0  # of a probe's signal, which a scan allows
_RUNNING = {
    SWAP: ("cz_swap_step_rad", "cz_beat_mhz"),
    LEAKAGE: ("cz_leakage_step_rad", "cz_leakage_beat_mhz"),
}
_LEAK_SIGMAS = 2.5  # of an X90's leakage, from which a CZ's may stand behind it
_MOST_GATES = 40  # two-qubit gates in a circuit whose resonance a scan can resolve
_STEPS_RAD = np.linspace(-np.pi, np.pi, 2 * _MOST_GATES, endpoint=False)
_BEATS_MHZ = np.arange(-500, 500, 0.4)  # all that durations in whole nanoseconds tell apart
_FELT = 0.15  # of the effect that an exchange has off resonance on the circuits made for it


def leaking_qubit(unknowns: PhysicalParameters, fit: LikelihoodFit) -> str | None:
    """The qubit of a CZ whose X90 seems to leak."""
    data, own = unknowns.data, unknowns.of("leakage")
    sigmas = fit.point[own] / np.sqrt(np.diag(fit.covariance))[own]
    shows = data.native and data.native.gate == "cz" and sigmas.max() > _LEAK_SIGMAS
    return data.qubits[sigmas.argmax()] if shows else None


class Exchanges:
    def __init__(self, score: ScoreTest) -> None:
        self.score, self.unknowns, self.fit = score, score.unknowns, score.fit
        self.data, self.device, self.rows = score.data, score.device, score.rows

    def tests(self) -> dict[Place, Any]:
        """For each exchange that these circuits can show, a function from residuals to its lead."""
        pair, resonant = self.data.qubits, len(self._periods_ns) > SUSPECTS
        swap = self._resonance if resonant else self._steady_swap
        tests: dict[Place, Any] = {(SWAP, pair): swap(SWAP, pair)}
        if resonant or leaking_qubit(self.unknowns, self.fit):
            tests[LEAKAGE, pair] = self._resonance(LEAKAGE, pair)
        return tests

    def _steady_swap(self, name: str, pair: Group) -> Any:
        """Without a sweep, only a phase that runs in one of the usual ways can be followed."""
        tests = []
        for beat_mhz, follows in self._controllers(SWAP):
            held = {"cz_beat_mhz": beat_mhz, "cz_follows_z": follows}
            probe = self.device.with_coupling(*pair, cz_swap_rad=SMALL, **held)
            rotated = (probe.with_coupling(*pair, cz_swap_phase_rad=x) for x in (0, np.pi / 2))
            tests.append(
                self.score.linear(rotated, [(name, pair), ("cz_swap_phase_rad", pair)], {}, held)
            )
        return lambda left: max((test(left) for test in tests), key=lambda lead: lead.gain)

    def _resonance(self, name: str, pair: Group) -> Any:
        """Repeated gates add up an exchange only where its phase comes back to itself.

        So the rate and the step of that phase are scanned. Random circuits allow no scan, and
        there only the usual ways in which it runs are tried.
        """
        step, beat = _RUNNING[name]
        probe = self.device.with_coupling(*pair, **{name: _PROBES[name]})
        swept = len(self._periods_ns) > SUSPECTS
        rows = np.array(list(self._periods_ns)) if swept else self.rows

        def trial(settings: dict) -> tuple[dict, np.ndarray]:
            return settings, self.score.change(probe.with_coupling(*pair, **settings), rows)[
                ..., None
            ]

        def price(settings: dict) -> float:
            other_sense = settings["cz_follows_z"] != self.score.stated.cz_follows_z
            return PRICE * (min(abs(settings[step]) / 0.3, 1) + other_sense)

        def gain_of(each: tuple[dict, np.ndarray], left: Residuals) -> float:
            gain, [size], _ = left.regressed(each[1], rows)
            return math.copysign(gain, size) - price(each[0])

        def merit(each: tuple[dict, np.ndarray]) -> float:
            """A gain allows for its own scatter, which is too noisy to choose between trials."""
            column = each[1][rows, :, 0]
            pull = np.sum(column * self.score.left.values[rows])
            return pull * abs(pull) / (np.sum(column**2) + 1e-9) / self.fit.excess - price(each[0])

        ends = [{"leaking": each} for each in pair] if name == LEAKAGE else [{}]
        if swept:
            trials = [trial(self._scanned(name, probe, end)) for end in ends]
            best = max(trials, key=merit)[0]
            # Where the virtual Z gates do the sweep, a resonance shows only if it follows them.
            other = {key: best[key] for key in ends[0]} | {"cz_follows_z": not best["cz_follows_z"]}
            scan = max(gain_of(each, self.score.left) for each in trials) < LEAST_GAIN
            unexplained = scan and not self.fit.explained
            trials.append(trial(self._scanned(name, probe, other) if unexplained else best | other))
            elsewhere = [trial(best | {step: step_rad})[1] for step_rad in (-2.0, 1.0)]
        else:
            end = {"leaking": leaking_qubit(self.unknowns, self.fit)}
            ways = self._controllers(name, end)
            trials = [trial({beat: x, step: 0.0, "cz_follows_z": z, **end}) for x, z in ways]

        def test(left: Residuals) -> Lead:
            settings, column = best = max(trials, key=merit)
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
                shown = gain_of(best, left) > LEAST_GAIN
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
            return float(
                np.sum((self.score.left.values - self.score.change(rotated, self.rows)) ** 2)
            )

        return min(np.pi / 2 * np.arange(-1, 3), key=misfit)

    def _controllers(self, name: str, end: Mapping[str, Any] = {}) -> list[tuple[float, bool]]:
        """Beats, each with whether the phase follows the virtual Z: the file's, or cancelled."""
        stated = replace(self.score.stated, leaking=end.get("leaking"))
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
        at_1, at_2 = map(self.score.gates, devices)
        # Of the many circuits of a sweep at one period, those that fit worst will do. Those that
        # seem not to feel this exchange are ranked apart, lest another error crowd out the rest.
        changes = (
            (self.score.played(gates, rows) - self.score.plain)[rows] for gates in (at_1, at_2)
        )
        felt = np.linalg.norm(np.hstack(list(changes)), axis=1)
        kinds = periods_ns * np.where(felt > _FELT * np.quantile(felt, 0.75), 1, -1)
        misfits = np.sum(self.score.left.values[rows] ** 2, axis=1)
        worse = np.sum((kinds[:, None] == kinds) & (misfits[:, None] < misfits), axis=1)
        kept = worse < np.where(kinds > 0, SUSPECTS, SUSPECTS // 4)
        rows, periods_ns = rows[kept], periods_ns[kept]

        def sums(step_rad: float) -> np.ndarray:
            gates = []
            for one, two in zip(at_1, at_2, strict=True):
                assert one.memory and two.memory
                more_rad = (step_rad - 1) * (two.memory.advance_rad - one.memory.advance_rad)
                memory = one.memory._replace(advance_rad=one.memory.advance_rad + more_rad)
                gates.append(replace(one, memory=memory))
            change = (self.score.played(gates, rows) - self.score.plain)[rows]
            return np.sum(change * [self.score.left.values[rows], change], axis=-1)

        table, count = np.stack(list(map(sums, _STEPS_RAD)), axis=-1), len(_STEPS_RAD)
        beats, totals = np.append([beat_mhz for beat_mhz, _ in ways], _BEATS_MHZ), 0.0
        rolled = np.add.outer(range(count), range(count)) % count
        for period_ns in np.unique(periods_ns):
            shifts = np.rint(beats * period_ns / 1e3 * count).astype(int)
            own = table[:, periods_ns == period_ns].sum(axis=1)
            totals = totals + own[:, rolled][:, shifts % count]
        pulls, norms = np.asarray(totals)
        shares = np.clip(pulls / (norms + 1e-300), 0, _MOST_SHARE)
        gains = shares * (2 * pulls - shares * norms) - PRICE * (np.abs(_STEPS_RAD) > 0.3)
        gains[len(ways) :] -= 2 * PRICE
        best_beat, best_step = np.unravel_index(gains.argmax(), gains.shape)
        return held | {beat: float(beats[best_beat]), step: float(_STEPS_RAD[best_step])}

    @cached_property
    def _periods_ns(self) -> dict[int, float]:
        """From one two-qubit gate to the next, in the circuits that have a few at even steps."""
        found, start = {}, 0
        for part in self.data.parts:
            tape, explicit = part.tape, part.gains is not None and part.counts[0].size == 4
            table = np.array([(bool(step.cz), step.wait_ns) for step in tape.steps], ndmin=2)
            for row, (low, high) in enumerate(tape.spans if explicit else ()):
                picks = np.append(tape.firsts[row], tape.picks[low:high][: _MOST_GATES + 1])
                ops = np.concatenate([tape.ops[a:b] for a, b in tape.stretches[picks, :2]])
                is_gate, times_ns = table[ops[ops >= 0]].T
                ends_ns = times_ns.cumsum()[is_gate > 0]
                few = 3 < len(ends_ns) <= _MOST_GATES and high - low <= _MOST_GATES
                if few and np.ptp(np.diff(ends_ns)) < 1e-6:
                    found[start + row] = round(float(np.diff(ends_ns).mean()), 3)
            start += len(tape)
        return {row: found[row] for row in self.rows.tolist() if row in found}

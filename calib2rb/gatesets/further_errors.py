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

from calib2rb.core.qubits import Group
from calib2rb.core.result import Z95, Estimate
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.fitting import multinomial
from calib2rb.fitting.likelihood_fit import LikelihoodFit
from calib2rb.gatesets.physical import system_of
from calib2rb.gatesets.physical_parameters import Unknowns
from calib2rb.player.gate_set import GateSet
from calib2rb.player.play import probabilities
from calib2rb.simulation.gates import RealSystem
from device_models.devices.device import FIELDS, FITTED, Coupling, Device
from device_models.devices.memory import beats_mhz

SWAP, LEAKAGE = "cz_swap_rad", "cz_leakage"
_LEAST_GAIN = SIGNIFICANT_SIGMAS**2  # in χ², for one number
_PRICE = 3.0  # in χ², of each further number that is fitted or scanned
_PROBES = {SWAP: 0.015, LEAKAGE: 1e-3}  # usual sizes; a resonance is not linear in them
_SMALL = 1e-5  # a probe that is
_LEAK_SIGMAS = 2.5  # of an X90's leakage, from which a CZ's may stand behind it
_MOST_GATES = 40  # two-qubit gates in a circuit whose resonance a scan can resolve
_STEPS_RAD = np.linspace(-np.pi, np.pi, 2 * _MOST_GATES, endpoint=False)
_SUSPECTS = 10  # circuits that fit worst, on which a resonance is located

Place = tuple[str, Group]


class Lead(NamedTuple):
    """Some terms that the residuals ask for."""

    gain: float  # in χ², less the price of all numbers but one
    values: dict[Place, float]  # to start a fit from
    held: Mapping[str, Any] = {}  # as in `Unknowns`
    columns: np.ndarray | None = None  # what they explain
    estimate: Estimate | None = None  # of the first


class Further(NamedTuple):
    unknowns: Unknowns  # with the terms that show
    start: np.ndarray
    limits: dict[Place, Estimate]  # of some that do not


def further_errors(unknowns: Unknowns, fit: LikelihoodFit) -> Further:
    """The strongest lead is taken first, and the others must show beside it."""
    data = unknowns.data
    if data.only_z or not fit.dof or not unknowns.timed or any(p.beside for p in data.parts):
        return _with(unknowns, fit.point, list(_rivals_of_leakage(unknowns, fit)), {})
    search, taken = _Search(unknowns, fit), []
    tests = search.tests()
    while leads := {name: lead for name, test in tests.items() if (lead := test(search.left))}:
        name = max(leads, key=lambda name: leads[name].gain)
        if leads[name].gain < _LEAST_GAIN:
            break
        taken.append(leads[name])
        search.left = search.left.beside(leads[name].columns)
        del tests[name]
    limits = {next(iter(each.values)): each.estimate for each in leads.values() if each.estimate}
    if not any(name == LEAKAGE for lead in taken for name, _ in lead.values):
        taken += _rivals_of_leakage(unknowns, fit) if (LEAKAGE, data.qubits) not in limits else ()
    return _with(unknowns, fit.point, taken, limits)


def _with(
    unknowns: Unknowns, point: np.ndarray, leads: list[Lead], limits: dict[Place, Estimate]
) -> Further:
    values = {k: x for lead in leads for k, x in lead.values.items() if k not in unknowns.more}
    if not values:
        return Further(unknowns, point, limits)
    more = {place: 0.0 if FITTED[place[0]].cause else x for place, x in values.items()}
    held = {name: value for lead in leads[::-1] for name, value in lead.held.items()}
    richer = replace(unknowns, more={**unknowns.more, **more}, held={**held, **unknowns.held})
    return Further(richer, np.append(point, list(values.values())), limits)


def _rivals_of_leakage(unknowns: Unknowns, fit: LikelihoodFit) -> Iterator[Lead]:
    """Among random gates a CZ's leakage is a jump, and much like that of an X90."""
    data, own = unknowns.data, unknowns.of("leakage")
    sigmas = fit.point[own] / np.sqrt(np.diag(fit.covariance))[own]
    if data.native and data.native.gate == "cz" and sigmas.max() > _LEAK_SIGMAS:
        yield Lead(0.0, {(LEAKAGE, data.qubits): 0.0}, {"leaking": data.qubits[sigmas.argmax()]})


@dataclass(frozen=True, eq=False)
class _Residuals:
    """In units of the noise, for each sequence, with the slopes of what may yet explain them."""

    values: np.ndarray  # (sequences, numbers)
    slopes: np.ndarray  # (sequences, numbers, unknowns), in units of the priors' widths

    def beside(self, columns: np.ndarray | None) -> "_Residuals":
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
    def __init__(self, unknowns: Unknowns, fit: LikelihoodFit) -> None:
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
        """For each error that is not fitted yet, a function from residuals to its best lead."""
        pair, gate = self.data.qubits, self.data.native.gate if self.data.native else ""
        tests: dict[Place, Any] = {("pulse_tail", (name,)): self._pulse_tail for name in pair}
        flux = (t for t in FITTED.values() if t.name.startswith("flux") and t.cause)
        tests |= {(term.name, pair): self._flux_tail for term in flux if gate in term.gates}
        if gate == "cz":
            resonant = len(self._sweeps) > _SUSPECTS
            tests[SWAP, pair] = self._resonance if resonant else self._steady_swap
            tests |= {(LEAKAGE, pair): self._resonance} if resonant else {}
        return {key: test(*key) for key, test in tests.items() if key not in self.unknowns.more}

    def _pulse_tail(self, name: str, qubits: Group) -> Any:
        """Unless the device file says, it decays in a third of the pulse."""
        qubit: Any = self.device.qubit(*qubits)
        stated = qubit.pulse_tail_ns != FIELDS["pulse_tail_ns"].default
        decay_ns = qubit.pulse_tail_ns if stated else max(qubit.x90_ns / 3, 1.0)
        probe = self.device.with_qubit(*qubits, pulse_tail=_SMALL, pulse_tail_ns=decay_ns)
        turned = (probe.with_qubit(*qubits, pulse_tail_phase_rad=x) for x in (0, np.pi / 2))
        details = {("pulse_tail_ns", qubits): decay_ns}
        return self._linear(turned, [(name, qubits), ("pulse_tail_phase_rad", qubits)], details)

    def _flux_tail(self, name: str, pair: Group) -> Any:
        probe = self.device.with_coupling(*pair, **{name: _SMALL})
        decay_ns = self._stated.flux_tail_ns
        probe = probe.with_coupling(*pair, flux_tail_ns=decay_ns)
        return self._linear([probe], [(name, pair)], {("flux_tail_ns", pair): decay_ns})

    def _steady_swap(self, name: str, pair: Group) -> Any:
        """Without a sweep, only a phase that runs in one of the usual ways can be followed."""
        tests = []
        for held in self._controllers(SWAP):
            probe = self.device.with_coupling(*pair, cz_swap_rad=_SMALL, **held)
            turned = (probe.with_coupling(*pair, cz_swap_phase_rad=x) for x in (0, np.pi / 2))
            tests.append(
                self._linear(turned, [(name, pair), ("cz_swap_phase_rad", pair)], {}, held)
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
            return Lead(gain - _PRICE * (len(sizes) - 1), values, held or {}, columns)

        return test

    def _resonance(self, name: str, pair: Group) -> Any:
        """Repeated gates add up an exchange only where its phase comes back to itself.

        So what each gate adds to the phase is scanned, for each way in which the phase may run.
        """
        prefix = "cz_swap" if name == SWAP else "cz_leakage"
        step, beat = f"{prefix}_step_rad", "cz_beat_mhz" if name == SWAP else "cz_leakage_beat_mhz"
        probe, rows = self.device.with_coupling(*pair, **{name: _PROBES[name]}), self._sweeps
        ends = [{"leaking": each} for each in pair] if name == LEAKAGE else [{}]

        def trial(held: dict, step_rad: float | None = None) -> tuple[dict, float, np.ndarray]:
            device = probe.with_coupling(*pair, **held)
            step_rad = self._scanned(device, step) if step_rad is None else step_rad
            change = self._change(device.with_coupling(*pair, **{step: step_rad}), rows)
            return held, step_rad, change[..., None]

        def gain_of(each: tuple, left: _Residuals) -> float:
            gain, [size], _ = left.regressed(each[2], rows)
            return math.copysign(gain, size) - _PRICE * min(abs(each[1]) / 0.3, 1)

        first = [trial(self._controllers(name, end)[0]) for end in ends]
        best = max(first, key=lambda each: gain_of(each, self.left))
        trials = [best]
        if gain_of(best, self.left) > _LEAST_GAIN / 2 or not self.fit.explained:
            end = {key: best[0][key] for key in ends[0]}
            trials += [trial(held) for held in self._controllers(name, end)[1:]]
        elsewhere = [trial(best[0], step_rad)[2] for step_rad in (-2.0, 1.0)]

        def test(left: _Residuals) -> Lead:
            held, step_rad, column = best = max(trials, key=lambda each: gain_of(each, left))
            [share] = left.regressed(column, rows)[1].clip(min=0)
            errs = [left.regressed(each, rows)[2].item() ** 0.5 for each in (column, *elsewhere)]
            power = 0.5 if name == SWAP else 1.0  # the signal goes as the chance
            size, high = _PROBES[name] * np.array([share, share + Z95 * max(errs)]) ** power
            numbers = {name: size, step: step_rad, beat: held[beat]}
            numbers |= {"cz_swap_phase_rad": 0.0} if name == SWAP else {}
            return Lead(
                gain_of(best, left),
                {(key, pair): float(value) for key, value in numbers.items()},
                {key: value for key, value in held.items() if key != beat},
                column,
                Estimate(float(size), float(max(size, high - size) / Z95), 0.0, float(high)),
            )

        return test

    def _controllers(self, name: str, end: Mapping[str, str] = {}) -> list[dict[str, Any]]:
        """The phase runs as the device file says, or is cancelled, perhaps with the virtual Z."""
        beat = "cz_beat_mhz" if name == SWAP else "cz_leakage_beat_mhz"
        nominal, stated = self.data.nominal, replace(self._stated, **end)  # type: ignore[arg-type]
        beat_mhz = beats_mhz(nominal, stated)[name == LEAKAGE]
        beat_mhz *= -1 if name == SWAP and stated.qubits != self.data.qubits else 1
        ways = dict.fromkeys([(beat_mhz, stated.cz_follows_z), (0.0, False), (0.0, True)])
        return [{beat: beat_mhz, "cz_follows_z": follows, **end} for beat_mhz, follows in ways]

    def _scanned(self, device: Device, step: str) -> float:
        """The step at which a device's resonance best explains the circuits that fit worst."""
        pair, misfits = self.data.qubits, np.sum(self.left.values[self._sweeps] ** 2, axis=1)
        rows = np.sort(self._sweeps[np.argsort(-misfits)[:_SUSPECTS]])
        at_1, at_2 = (self._gates(device.with_coupling(*pair, **{step: x})) for x in (1.0, 2.0))

        def gain(step_rad: float) -> float:
            gates = []
            for one, two in zip(at_1, at_2, strict=True):
                assert one.memory and two.memory
                more_rad = (step_rad - 1) * (two.memory.advance_rad - one.memory.advance_rad)
                memory = one.memory._replace(advance_rad=one.memory.advance_rad + more_rad)
                gates.append(replace(one, memory=memory))
            change = (self._played(gates, rows) - self.plain)[rows].ravel()
            pull = change @ self.left.values[rows].ravel()
            share = np.clip(pull / (change @ change + 1e-300), 0, 4)
            return share * (2 * pull - share * change @ change)

        return float(max(_STEPS_RAD, key=gain))

    @cached_property
    def _stated(self) -> Any:
        first, second = self.data.qubits
        return self.data.nominal.coupling(first, second) or Coupling(qubits=(first, second))

    @cached_property
    def _sweeps(self) -> np.ndarray:
        """The explicit circuits that repeat the two-qubit gate a moderate number of times."""
        found = []
        for part in self.data.parts:
            tape = part.tape
            is_gate = np.append([bool(step.cz) for step in tape.steps], False)[
                tape.ops.clip(min=-1)
            ]
            each = np.diff(np.append(0, is_gate.cumsum())[tape.stretches[:, :2]])[:, 0]
            bodies = [each[tape.picks[start:stop]].sum() for start, stop in tape.spans]
            explicit = part.gains is not None and part.counts[0].size == self.data.dim
            found.append((each[tape.firsts[:, 0]] + bodies) * explicit)
        gates = np.concatenate(found)[self.rows]
        return self.rows[(gates > 3) & (gates <= _MOST_GATES)]

    def _gates(self, device: Device) -> list[GateSet]:
        return [
            RealSystem(system_of(self.unknowns, device, part.excited, coherent=True)).gate_set(
                part.tape.steps
            )
            for part in self.data.parts
        ]

    def _played(self, gates: list[GateSet], rows: np.ndarray) -> np.ndarray:
        """The probabilities of some sequences in units of their noise, and zeros for the rest."""
        found, start = np.zeros(self.weights.shape), 0
        for part, own in zip(self.data.parts, gates, strict=True):
            if len(mine := rows[(start <= rows) & (rows < start + len(part.tape))]):
                played = probabilities(part.tape[mine - start], own).reshape(len(mine), -1)
                found[mine, : played.shape[1]] = played
            start += len(part.tape)
        return found * self.weights

    def _change(self, device: Device, rows: np.ndarray) -> np.ndarray:
        change = np.zeros(self.plain.shape)
        change[rows] = (self._played(self._gates(device), rows) - self.plain)[rows]
        return change

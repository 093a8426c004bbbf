"""What each cause adds to the infidelity of an element, and what its correction would remove."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, cached_property

import numpy as np

from calib2rb.analysis.diagnosis.group import Budget, Correction, GateError
from calib2rb.analysis.diagnosis.significance import Significance, key_of
from calib2rb.analysis.gate_sets.physical import system_of
from calib2rb.analysis.gate_sets.physical_parameters import (
    DEPHASING,
    RELAXATION,
    VARIANCE,
    PhysicalParameters,
)
from calib2rb.core.result import Estimate
from calib2rb.models.prediction.averages import asymptotic_decay
from calib2rb.models.prediction.elements import delay_ptm, gate_infidelity, played_elements
from calib2rb.stats.intervals import scaled, summed, with_systematic
from device_models.devices.device import Qubit
from device_models.devices.terms import GATE_NOISE
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ

# They leave under 1% of a pair's infidelity to chance, which is less than its shots do.
_PAIR_ELEMENTS = 256
_ROUGH_ELEMENTS = 48  # for differences, in which most of that cancels
_HARM = 1.02  # times the infidelity at the shortest delay
_NUDGE = 1e-3  # of an uncertainty
_DRAG_SHAPE = 0.1  # by which the effect of DRAG differs between the usual shapes of a pulse


class Ledger:
    """Infidelities per element of the fitted device and of variants, at its first and last delay.

    An infidelity is 1 − F as randomized benchmarking sees it, with neighbours that rest in |0⟩. In
    each array of them, the average infidelities of the `gates` follow.
    """

    def __init__(
        self, parameters: PhysicalParameters, known: Significance, covariance: np.ndarray
    ) -> None:
        """`covariance` is the fit's own: doubt about a rotation's name leaves its cost as it is."""
        self.parameters, self.known, self.covariance = parameters, known, covariance
        self.point, self.sigmas = known.point, np.sqrt(np.diag(known.covariance))
        self.data = data = parameters.data
        self.delays_ns = tuple(dict.fromkeys((data.delays_ns[0], data.delays_ns[-1])))
        self.last = len(self.delays_ns) - 1
        self.gates = {data.qubits: data.native.gate} if data.native else {}
        self.gates |= {(name,): "x90" for name in data.qubits}
        terms = {k: parameters.entries[k].term for k in parameters.of_gates}
        self.sources = {k: t for k, t in terms.items() if t.vanishes or t.cause == GATE_NOISE}
        self._after = cache(lambda corrected: self._infidelities(self._without(corrected)))
        self.total = self._after(())

    def budgets(self, corrected: Sequence[int]) -> tuple[Budget, ...]:
        """`corrected` are the parameters that calibration is to bring to zero."""
        rates = np.isin(np.arange(len(self.point)), self.parameters.of(RELAXATION, DEPHASING))
        limits, timed = self._steady(self._without(self.sources)), self.parameters.timed
        return tuple(
            Budget(
                delay_ns=delay_ns,
                error=self._propagated(self.total, place),
                coherence_limit=self._propagated(limits, place, rates) if timed else None,
                shares=self._shares(place) if self.total[place] > 0 else {},
                after_corrections=float(self._after(tuple(corrected))[place]),
            )
            for place, delay_ns in enumerate(self.delays_ns)
        )

    def gate_errors(self, corrected: Sequence[int]) -> tuple[GateError, ...]:
        return tuple(
            GateError(
                gate=gate,
                qubits=qubits,
                error=self._propagated(self.total, place),
                after_corrections=float(self._after(tuple(corrected))[place]),
            )
            for place, (qubits, gate) in enumerate(self.gates.items(), self.last + 1)
        )

    def alone(self, k: int) -> float:
        """What one parameter adds to the limit at the longest delay; a neighbour's ZZ adds none."""
        if k not in self.sources:
            return 0.0
        return float(self.point[k] ** (1 + self.sources[k].signed) * self._costs[k][self.last])

    @property
    def rotation_costs(self) -> dict[int, float]:
        """Per unit squared, as shares of the infidelity at the longest delay."""
        total = max(self.total[self.last], 1e-300)
        return {k: self._costs[k][self.last] / total for k, t in self.sources.items() if t.signed}

    def harmless(self, confirmed: Sequence[int], suspected: Sequence[int]) -> list[int]:
        """Those of the confirmed rotations that do not offset a suspected one, which is to stay."""
        kept = list(confirmed)

        def left(corrected: Iterable[int]) -> float:
            return self._after(tuple(corrected))[0]

        while kept and suspected and left(kept) > _HARM * self.total[0] > left([*kept, *suspected]):
            kept = min(([k for k in kept if k != one] for one in kept), key=left)
        return kept

    def correction(self, k: int, found: Estimate, among: list[int], confirmed: bool) -> Correction:
        """The change of the knob that brings an estimate to zero, and its gain once the rest are.

        Taken in turn, the gains would depend on the order, since rotations can offset each other.
        """
        key, size = key_of(self.parameters, k), abs(self.point[k])
        knob, qubit = key.term.knob, self.data.nominal.qubit(key.qubits[0])
        assert knob
        value, *ends = map(knob.change_for, (found.value, found.low, found.high))
        change = Estimate(value, found.err * (1 + value * knob.relative) ** 2, min(ends), max(ends))
        gains = self._after(tuple(x for x in among if x != k)) - self._after(tuple(among))
        errs = (np.abs(gains) + size**2 * self._costs[k]) * self.sigmas[k] / size
        gate = self.last + 1 + list(self.gates).index(key.qubits)
        return Correction(
            cause=key.term.cause,
            qubits=key.qubits,
            measured=key,
            knob=knob.name,
            change=change,
            drag=_drag(change, qubit) if key.quantity == "pulse_phase_rad" else None,
            removes=Estimate.symmetric(gains[self.last], errs[self.last]),
            gate_gain=Estimate.symmetric(gains[gate], errs[gate]),
            confirmed=confirmed,
        )

    def _shares(self, place: int) -> dict[str, Estimate]:
        parts = defaultdict(list)
        for k, term in self.sources.items():
            found = self.known.estimates[k]
            if found and (self.parameters.timed or term.cause != GATE_NOISE):
                size = _squared(found) if term.signed else found
                parts[term.cause].append(scaled(size, self._costs[k][place] / self.total[place]))
        return {cause: summed(own) for cause, own in parts.items()}

    @cached_property
    def _costs(self) -> dict[int, np.ndarray]:
        """What each source adds to the limit per unit, or per unit squared if it has a sign."""
        costs, limit = {}, self._steady(self._without(self.sources), rough=True)
        for k, term in self.sources.items():
            entry, probe = self.parameters.entries[k], self._without(self.sources)
            size = min(max(abs(self.point[k]), self.sigmas[k]), entry.high)
            if entry.quantity == VARIANCE:  # each shot has a detuning of about its root
                probe[self.parameters.index["detuning_mhz", entry.qubits]] = np.sqrt(size)
            else:
                probe[k] = np.copysign(size, self.point[k])
            costs[k] = (self._steady(probe, rough=True) - limit) / size ** (1 + term.signed)
        return costs

    @cached_property
    def _slopes(self) -> np.ndarray:
        point, steps = self.point, _NUDGE * self.sigmas
        steps = np.where(point + steps > self.parameters.prior.highs, -steps, steps)
        slopes, here = np.zeros((len(point), len(self.total))), self._infidelities(point, True)
        for k in self.parameters.of_gates:
            slopes[k] = (self._infidelities(point + np.diag(steps)[k], True) - here) / steps[k]
        return slopes

    def _propagated(self, values: np.ndarray, place: int, felt: np.ndarray | int = 1) -> Estimate:
        slopes = self._slopes[:, place] * felt
        return Estimate.symmetric(values[place], np.sqrt(max(slopes @ self.covariance @ slopes, 0)))

    def _without(self, removed: Iterable[int]) -> np.ndarray:
        return np.where(np.isin(np.arange(len(self.point)), list(removed)), 0, self.point)

    def _infidelities(self, point: np.ndarray, rough: bool = False) -> np.ndarray:
        spreads = sum(point[k] * self._costs[k] for k in self.parameters.of(VARIANCE))
        return self._steady(point, rough) + spreads

    def _steady(self, point: np.ndarray, rough: bool = False) -> np.ndarray:
        system, found = system_of(self.parameters, device := self.parameters.device(point)), []
        most = _ROUGH_ELEMENTS if rough and len(self.gates) > 1 else _PAIR_ELEMENTS
        elements = played_elements(system, most=most)
        for delay_ns in self.delays_ns:
            played = elements.then(delay_ptm(system, delay_ns))
            kept, dim = played.settled[:, 0, 0].mean(), played.dim  # within the qubit levels
            found.append(1 - ((dim - 1) * asymptotic_decay(played) + kept) / dim)
        found += [gate_infidelity(device, g, own, self.data.frame) for own, g in self.gates.items()]
        return np.array(found)


def _squared(found: Estimate) -> Estimate:
    ends = found.low**2, found.high**2
    err = float(np.hypot(2 * found.value * found.err, np.sqrt(2) * found.err**2))
    return Estimate(found.value**2, err, min(ends) * (found.low * found.high > 0), max(ends))


def _drag(phase_rad: Estimate, qubit: Qubit) -> Estimate | None:
    """The change of λ, in a quadrature of −λ·Ω′/α, that adds this pulse phase.

    λ shifts the qubit by λ·Ω²/α, and a shift counts as a pulse phase by the cosine of the angle
    that the pulse has rotated so far. So the weight is ∫ Ω² cos(∫Ω) dt, here of a raised cosine.
    """
    if not (qubit.anharmonicity_mhz and qubit.x90_ns):
        return None
    phases = np.linspace(0, 2 * np.pi, 64, endpoint=False) + np.pi / 64
    rates, rotated = np.pi / 2 * (1 - np.cos(phases)), (phases - np.sin(phases)) / 4
    weight = float(np.mean(rates**2 * np.cos(rotated))) / qubit.x90_ns
    change = scaled(phase_rad, -RAD_PER_NS_PER_MHZ * qubit.anharmonicity_mhz / weight)
    return with_systematic(change, change.value * (1 + _DRAG_SHAPE))

"""What each cause adds to the infidelity of an element, and what its correction would remove."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, cached_property

import numpy as np

from calib2rb.analysis.diagnosis.group import Budget, GateError
from calib2rb.analysis.diagnosis.significance import Significance
from calib2rb.analysis.gate_sets.physical import system_of
from calib2rb.analysis.gate_sets.physical_parameters import (
    DEPHASING,
    RELAXATION,
    SPAM,
    VARIANCE,
    PhysicalParameters,
)
from calib2rb.core.result import Estimate
from calib2rb.models.prediction.asymptotic_rates import asymptotic_decay
from calib2rb.models.prediction.elements import delay_ptm, gate_infidelity, played_elements
from calib2rb.stats.intervals import scaled, summed
from device_models.devices.terms import GATE_NOISE

# They leave under 1% of a pair's infidelity to chance, which is less than its shots do.
_PAIR_ELEMENTS = 256
_ROUGH_ELEMENTS = 48  # for differences, in which most of that cancels
_HARM = 1.02  # times the infidelity at the shortest delay
_NUDGE = 1e-3  # of an uncertainty


class Ledger:
    """Infidelities per element of the fitted device and of variants, at its first and last delay.

    An infidelity is 1 − F as randomized benchmarking sees it, with neighbours that rest in |0⟩. In
    each array of them, the average infidelities of the `gates` follow.
    """

    def __init__(
        self, unknowns: PhysicalParameters, significance: Significance, covariance: np.ndarray
    ) -> None:
        """`covariance` is the fit's own: doubt about a rotation's name leaves its cost as it is."""
        self.covariance = covariance
        self.unknowns, self.significance, data = unknowns, significance, unknowns.data
        self.delays_ns = tuple(dict.fromkeys((data.delays_ns[0], data.delays_ns[-1])))
        self.last = len(self.delays_ns) - 1
        self.gates: list[tuple[str, tuple[str, ...]]] = [("x90", (name,)) for name in data.qubits]
        self.gates[:0] = [(data.native.gate, data.qubits)] if data.native else []
        self.sigmas = np.sqrt(np.diag(significance.covariance))
        inside = [k for k, u in enumerate(unknowns.entries) if set(u.qubits) <= set(data.qubits)]
        self.own = [k for k in inside if k not in unknowns.of(*SPAM)]
        self.terms = terms = [each.term for each in unknowns.entries]
        self.sources = [k for k in inside if terms[k].vanishes or terms[k].cause == GATE_NOISE]
        self.clean = self._without(self.sources)
        self.limit = self._steady_errors(self.clean)
        self.total = self._errors(significance.point)
        self._after = cache(lambda corrected: self._errors(self._without(corrected)))

    def budgets(self, corrected: Sequence[int]) -> tuple[Budget, ...]:
        """`corrected` are the unknowns that calibration is to bring to zero."""
        after = self._after(tuple(corrected)) if corrected else self.total
        rates = np.isin(np.arange(len(self.sigmas)), self.unknowns.of(RELAXATION, DEPHASING))
        budgets = []
        for place, delay_ns in enumerate(self.delays_ns):
            total, slopes = self.total[place], self._slopes[:, place]
            limit = self._propagated(self.limit[place], slopes * rates)
            budgets.append(
                Budget(
                    delay_ns=delay_ns,
                    error=self._propagated(total, slopes),
                    coherence_limit=limit if self.unknowns.timed else None,
                    shares=self._shares(place) if total > 0 else {},
                    after_corrections=float(after[place]),
                )
            )
        return tuple(budgets)

    def alone(self, k: int) -> float:
        """What one unknown adds to the limit at the longest delay; a neighbour's ZZ adds none."""
        size = self.significance.point[k] ** (1 + self.terms[k].signed)
        return float(size * self._costs[k][self.last]) if k in self.sources else 0.0

    def harmless(self, confirmed: Sequence[int], suspected: Sequence[int]) -> list[int]:
        """Those of the confirmed rotations that do not offset a suspected one, which is to stay."""
        kept = list(confirmed)

        def left(corrected: Iterable[int]) -> float:
            return self._after(tuple(corrected))[0]

        while kept and suspected and left(kept) > _HARM * self.total[0] > left([*kept, *suspected]):
            kept = min(([k for k in kept if k != one] for one in kept), key=left)
        return kept

    def gate_errors(self, corrected: Sequence[int]) -> tuple[GateError, ...]:
        after = self._after(tuple(corrected)) if corrected else self.total
        return tuple(
            GateError(
                gate=gate,
                qubits=qubits,
                error=self._propagated(self.total[place], self._slopes[:, place]),
                after_corrections=float(after[place]),
            )
            for place, (gate, qubits) in enumerate(self.gates, self.last + 1)
        )

    @property
    def rotation_costs(self) -> dict[int, float]:
        """Per unit squared, as shares of the infidelity at the longest delay."""
        total = max(self.total[self.last], 1e-300)
        return {k: self._costs[k][self.last] / total for k in self.sources if self.terms[k].signed}

    def removed(self, k: int, corrected: Sequence[int]) -> tuple[Estimate, Estimate]:
        """By bringing an unknown to zero once the others are: at the longest delay, and per gate.

        Taken in turn, the gains would depend on the order, since rotations can offset each other.
        """
        only = self._errors(self._without(other for other in corrected if other != k))
        gains, value = only - self._after(tuple(corrected)), self.significance.point[k]
        errs = (np.abs(gains) + value**2 * self._costs[k]) * self.sigmas[k] / abs(value)
        gate = (
            self.last + 1 + [qubits for _, qubits in self.gates].index(self.unknowns.entries[k][1])
        )
        per_element, per_gate = (Estimate.symmetric(gains[i], errs[i]) for i in (self.last, gate))
        return per_element, per_gate

    def _shares(self, place: int) -> dict[str, Estimate]:
        parts = defaultdict(list)
        for k in self.sources:
            term, found = self.terms[k], self.significance.estimates[k]
            if found and (self.unknowns.timed or term.cause != GATE_NOISE):
                size = _squared(found) if term.signed else found
                parts[term.cause].append(scaled(size, self._costs[k][place] / self.total[place]))
        return {cause: summed(own) for cause, own in parts.items()}

    @cached_property
    def _costs(self) -> dict[int, np.ndarray]:
        """What each source adds to the limit per unit, or per unit squared if it has a sign."""
        unknowns, costs, limit = self.unknowns, {}, self._steady_errors(self.clean, rough=True)
        for k in self.sources:
            quantity, qubits, *_, high = unknowns.entries[k]
            size = min(max(abs(self.significance.point[k]), self.sigmas[k]), high)
            probe = self.clean.copy()
            if quantity == VARIANCE:  # each shot has a detuning of about its root
                probe[unknowns.index["detuning_mhz", qubits]] = np.sqrt(size)
            else:
                probe[k] = np.copysign(size, self.significance.point[k])
            costs[k] = (self._steady_errors(probe, rough=True) - limit) / size ** (
                1 + self.terms[k].signed
            )
        return costs

    @cached_property
    def _slopes(self) -> np.ndarray:
        point, highs = self.significance.point, self.unknowns.parameters.highs
        steps = np.where(point + _NUDGE * self.sigmas > highs, -_NUDGE, _NUDGE) * self.sigmas
        slopes = np.zeros((len(point), len(self.total)))
        total = self._errors(point, rough=True)
        for k in self.own:
            slopes[k] = (self._errors(point + np.diag(steps)[k], rough=True) - total) / steps[k]
        return slopes

    def _propagated(self, value: float, slopes: np.ndarray) -> Estimate:
        return Estimate.symmetric(value, np.sqrt(max(slopes @ self.covariance @ slopes, 0)))

    def _without(self, unknowns: Iterable[int]) -> np.ndarray:
        point = self.significance.point.copy()
        point[list(unknowns)] = 0
        return point

    def _errors(self, point: np.ndarray, rough: bool = False) -> np.ndarray:
        spreads = sum(point[k] * self._costs[k] for k in self.unknowns.of(VARIANCE))
        return self._steady_errors(point, rough) + spreads

    def _steady_errors(self, point: np.ndarray, rough: bool = False) -> np.ndarray:
        system = system_of(self.unknowns, device := self.unknowns.device(point))
        elements, errors = (
            played_elements(
                system, most=_ROUGH_ELEMENTS if rough and len(self.gates) > 1 else _PAIR_ELEMENTS
            ),
            [],
        )
        for delay_ns in self.delays_ns:
            played = elements.then(delay_ptm(system, delay_ns))
            kept, dim = played.settled[:, 0, 0].mean(), played.dim  # within the qubit levels
            errors.append(1 - ((dim - 1) * asymptotic_decay(played) + kept) / dim)
        frame = self.unknowns.data.frame
        return np.array(errors + [gate_infidelity(device, *gate, frame) for gate in self.gates])


def _squared(found: Estimate) -> Estimate:
    ends = found.low**2, found.high**2
    err = float(np.hypot(2 * found.value * found.err, np.sqrt(2) * found.err**2))
    return Estimate(found.value**2, err, min(ends) * (found.low * found.high > 0), max(ends))

"""The least-squares fit of a model's parameters, their intervals, and what the data cannot tell."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from calib2rb.core.result import Z95, Estimate
from calib2rb.stats.fit import Goodness
from calib2rb.stats.least_squares import interval_end, least_squares
from device_models.devices.fields import ErrorTerm

Values = tuple[float, ...]  # of a model's parameters
AS_GOOD = 6.0  # fits whose χ² differ by less have a likelihood ratio under 20
_STEP = 0.01  # of the finite differences, in a parameter's own scale
_FARTHEST = 300.0  # scales; an interval that reaches this far is open
_OPEN_LIFETIME = 30.0  # times the nominal one; so small a rate is as good as none
_INSEPARABLE = 0.99  # a correlation at which freeing one parameter makes the other 7 times as loose


@dataclass(frozen=True)
class Parameter:
    """A term of some qubits of a device, or an argument of a user's model."""

    name: str
    nominal: float
    scale: float  # a change with a marked effect; of a lifetime, a share of its rate
    low: float = -math.inf
    high: float = math.inf
    term: ErrorTerm | None = None
    qubits: tuple[str, ...] = ()
    # F, u and H hardly feel the sense of a rotation, so x can pass for 2·centre − x.
    centres: tuple[float, ...] = ()

    @property
    def unit(self) -> str:
        return self.term.unit if self.term else ""

    @property
    def lifetime(self) -> bool:
        """It is then fitted as a rate, in which the infidelity is linear."""
        return self.term is not None and self.term.kind == "lifetime"

    def value(self, steps: float) -> float:
        shift = steps * self.scale
        value = self.nominal / (1 - shift) if self.lifetime else self.nominal + shift
        return float(np.clip(value, self.low, self.high))

    def steps(self, value: float) -> float:
        return (1 - self.nominal / value if self.lifetime else value - self.nominal) / self.scale


@dataclass(kw_only=True, eq=False)
class ModelFit:
    """A model with the best `values` of its parameters. Their intervals are found on demand.

    A point counts in steps of each parameter's scale from its nominal value. Where T1 and T2 are
    both free, the steps of T2 are those of 1/Tφ, which is bounded by zero.
    """

    name: str
    kind: str  # ladder, suspect, chosen or user
    predict: Callable[[Values], np.ndarray]  # F, u and H of every row
    residuals: Callable[[Values], np.ndarray]  # the sum of their squares is χ²
    parameters: tuple[Parameter, ...] = ()
    on_circuits: bool = False  # whether it is tested on a run's circuits, or on F, u and H
    refuted: bool = False  # by the counts, whatever its values

    def __post_init__(self) -> None:
        self._low = np.array([max(p.steps(p.low), -_FARTHEST) for p in self.parameters])
        self._high = np.array([min(p.steps(p.high), _FARTHEST) for p in self.parameters])
        numbers = {p.name: k for k, p in enumerate(self.parameters) if p.lifetime}
        partners = {k: f"{name.removesuffix('.t2')}.t1" for name, k in numbers.items()}
        self._t1_of = {k: numbers[t1] for k, t1 in partners.items() if t1 in numbers}
        self._best, *self._as_good = self._minima()
        self.values, self.chi2 = self._values(self._best), self._chi2(self._best)
        dof = max(len(self.residuals(self.values)) - len(self.values), 0)
        self.goodness = Goodness(self.chi2, dof, refuted=self.refuted)

    @property
    def predicted(self) -> np.ndarray:
        return self.predict(self.values)

    def score(self, price: float) -> float:
        return round(self.chi2 + price * len(self.values), 6)

    @cached_property
    def estimates(self) -> dict[Parameter, Estimate | None]:
        return {parameter: self._estimate(k) for k, parameter in enumerate(self.parameters)}

    @property
    def mirrored(self) -> dict[Parameter, float]:
        """Values beyond the intervals that fit as well."""
        return {
            p: value
            for point in self._as_good
            for (p, found), value in zip(self.estimates.items(), self._values(point), strict=True)
            if p.centres and found and not found.low <= value <= found.high
        }

    def inseparable(self) -> Iterator[tuple[Parameter, Parameter]]:
        for (i, first), (j, second) in combinations(enumerate(self.parameters), 2):
            errs = np.sqrt(np.diag(self._covariance))
            if abs(self._covariance[i, j]) > _INSEPARABLE * errs[i] * errs[j]:
                yield first, second

    def _minima(self) -> list[np.ndarray]:
        """All that fit about as well; the best comes first."""
        # Starting off the nominal value avoids the flat point of a term that enters as a square.
        start = np.array([float(bool(p.centres)) for p in self.parameters])
        # Nor can the solver leave a start that is both zero and on a bound, as at T2 = 2·T1.
        start = np.where(self._low > -_STEP, self._low + 1, start)
        start = np.where(self._high < _STEP, self._high - 1, start)
        minima = [first := self._solve(start) if self.parameters else start]
        for k, parameter in enumerate(self.parameters):
            for centre in parameter.centres:
                image = first.copy()
                image[k] = 2 * parameter.steps(centre) - first[k]
                if abs(image[k] - first[k]) > _STEP:
                    minima.append(self._solve(image))
        lowest = min(map(self._chi2, minima))
        # Between equals, the smaller change from the nominal values is the likelier.
        best, *rest = sorted(minima, key=lambda x: (self._chi2(x) > lowest + 1, round(x @ x, 1)))
        return [best, *(x for x in rest if self._chi2(x) < lowest + AS_GOOD)]

    def _values(self, point: np.ndarray) -> Values:
        pairs = zip(self.parameters, np.clip(point, self._low, self._high), strict=True)
        values = [parameter.value(steps) for parameter, steps in pairs]
        for t2, t1 in self._t1_of.items():
            added_rate = 1 / values[t1] - 1 / self.parameters[t1].nominal
            values[t2] = 1 / (1 / values[t2] + added_rate / 2)
        return tuple(values)

    def _residuals(self, point: np.ndarray) -> np.ndarray:
        return self.residuals(self._values(point))

    def _chi2(self, point: np.ndarray) -> float:
        return float(np.sum(self._residuals(point) ** 2))

    def _jacobian(self, point: np.ndarray) -> np.ndarray:
        steps = np.where(point + _STEP > self._high, -_STEP, _STEP)
        shifted = np.array([self._residuals(point + shift) for shift in np.diag(steps)])
        return (shifted - self._residuals(point)).T / steps

    def _solve(self, start: np.ndarray) -> np.ndarray:
        return least_squares(
            self._residuals,
            start,
            jacobian=self._jacobian,
            bounds=(self._low, self._high),
            tolerance=5e-3,  # each evaluation solves a Lindblad equation
            evaluations=20 * len(start),
        )

    @cached_property
    def _covariance(self) -> np.ndarray:
        jacobian = self._jacobian(self._best)
        return np.linalg.inv(jacobian.T @ jacobian + np.eye(len(self._best)) / _FARTHEST**2)

    def _estimate(self, k: int) -> Estimate | None:
        """Follows χ² along one parameter, with the others moving so as to make up for it."""
        best, parameter, weights = self._best, self.parameters[k], np.eye(len(self._best))[k]
        if (t1 := self._t1_of.get(k)) is not None:  # T2 moves with the steps of both rates
            weights[t1] = parameter.nominal / self.parameters[t1].nominal / 2
        limits = [weights @ (bound - best) for bound in (self._low, self._high)]
        variance = weights @ self._covariance @ weights
        path, err = self._covariance @ weights / variance, np.sqrt(variance)
        if err > _FARTHEST / 10 and np.abs(np.delete(path, k)).max(initial=0) > _STEP:
            return None  # the valley is flat; only its bending would close the interval

        def along(steps: float) -> np.ndarray:
            """The others stop at their bounds, and the parameter itself still moves as far."""
            moved = np.clip(best + steps * path, self._low, self._high)
            for own in np.flatnonzero(weights):
                moved[own] += (steps - weights @ (moved - best)) / weights[own]
                moved = np.clip(moved, self._low, self._high)
            return moved

        def rise(steps: float) -> float:
            return self._chi2(along(steps)) - self.chi2

        ends = [interval_end(rise, 0.0, limit, min(Z95 * err, 1.0)) for limit in limits]
        if max(abs(best[k] + end) for end in ends) >= _FARTHEST - _STEP or ends == limits:
            return None
        low, high = (self._values(along(end))[k] for end in ends)
        if parameter.lifetime and high >= _OPEN_LIFETIME * parameter.nominal:
            return None
        return Estimate(self.values[k], (high - low) / (2 * Z95), low, high)

"""Least-squares fits of a model's parameters, their intervals, and what the data cannot tell."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from calib2rb.core.result import Z95, Estimate
from calib2rb.stats.fit import Fit, Goodness, Quantity
from calib2rb.stats.least_squares import Function, interval_end, least_squares
from calib2rb.workflows.comparison.models import Model

AS_GOOD = 6.0  # fits whose χ² differ by less have a likelihood ratio under 20
_STEP = 0.01  # of the finite differences, in a parameter's own scale
_FARTHEST = 300.0  # scales; an interval that reaches this far is open
_OPEN_LIFETIME = 30.0  # times the nominal one; so small a rate is as good as none
_INSEPARABLE = 0.99  # a correlation at which freeing one parameter makes the other 7 times as loose


@dataclass(frozen=True, kw_only=True)
class ModelFit(Fit):
    model: Model
    values: tuple[float, ...]
    goodness: Goodness
    minima: tuple[np.ndarray, ...]  # all that fit about as well, in steps; the best comes first
    # The rest is filled in by `examined`.
    estimates: tuple[Estimate | None, ...] = ()
    inseparable: tuple[tuple[str, str], ...] = ()
    mirrored: dict[str, float] = field(default_factory=dict)  # other values that fit as well

    @property
    def predicted(self) -> np.ndarray:
        return self.model.evaluate(self.values)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.model.parameters]

    @property
    def point(self) -> np.ndarray:
        return np.array(self.values)

    @cached_property
    def step_covariance(self) -> np.ndarray:
        return _Search(self.model).covariance(self.minima[0])

    @property
    def covariance(self) -> np.ndarray:
        search, best = _Search(self.model), self.minima[0]
        slopes = search.slopes(lambda point: np.array(search.values(point)), best)
        return slopes @ self.step_covariance @ slopes.T

    def estimate(self, quantity: Quantity) -> Estimate | None:
        """A parameter's own interval follows χ², since the metrics feel a rotation's square."""
        if callable(quantity):
            return self.linear(quantity)
        search = _Search(self.model)
        return search.estimate(self.minima[0], self.step_covariance, self._number(quantity))

    def score(self, price: float) -> float:
        return round(self.chi2 + price * len(self.values), 6)


def fit_model(model: Model) -> ModelFit:
    """The best values of a model's parameters, if it has any."""
    search = _Search(model)
    # Starting off the nominal value avoids the flat point of an error that enters as a square.
    start = np.array([float(bool(p.centres)) for p in model.parameters])
    # Nor can the solver leave a start that is both zero and on a bound, as at T2 = 2·T1.
    start = np.where(search.low > -_STEP, search.low + 1, start)
    start = np.where(search.high < _STEP, search.high - 1, start)
    first = search.solve(start) if model.parameters else start
    minima = [first, *map(search.solve, search.mirror_images(first))]
    lowest = min(map(search.chi2, minima))
    # Between equals, the smaller change from the nominal values is the likelier.
    minima.sort(key=lambda x: (search.chi2(x) > lowest + 1, round(x @ x, 1)))
    dof = max(len(search.residuals(minima[0])) - len(start), 0)
    return ModelFit(
        model=model,
        values=search.values(minima[0]),
        goodness=Goodness(search.chi2(minima[0]), dof, refuted=model.refuted),
        minima=tuple(x for x in minima if search.chi2(x) < lowest + AS_GOOD),
    )


def examined(fit: ModelFit) -> ModelFit:
    """The fit with its intervals, and with what the data leaves open."""
    if not (parameters := fit.model.parameters):
        return fit
    search, (best, *others), covariance = _Search(fit.model), fit.minima, fit.step_covariance
    errs = np.sqrt(np.diag(covariance))
    estimates = tuple(map(fit.estimate, range(len(best))))
    mirrored = {
        parameter.name: value
        for other in others
        for parameter, value, found in zip(parameters, search.values(other), estimates, strict=True)
        if parameter.centres and found and not found.low <= value <= found.high
    }
    inseparable = tuple(
        (parameters[i].name, parameters[j].name)
        for i, j in combinations(range(len(best)), 2)
        if abs(covariance[i, j]) > _INSEPARABLE * errs[i] * errs[j]
    )
    return replace(fit, estimates=estimates, inseparable=inseparable, mirrored=mirrored)


class _Search:
    """The χ² landscape of one model. Points count in steps of each parameter's scale.

    Where T1 and T2 are both free, the steps of T2 are those of 1/Tφ, which is bounded by zero.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.low = np.array([max(p.steps(p.low), -_FARTHEST) for p in model.parameters])
        self.high = np.array([min(p.steps(p.high), _FARTHEST) for p in model.parameters])
        numbers = {p.name: k for k, p in enumerate(model.parameters) if p.lifetime}
        self._t1_of = {
            k: numbers[t1]
            for name, k in numbers.items()
            if (t1 := f"{name.removesuffix('.t2')}.t1") in numbers
        }

    def values(self, point: np.ndarray) -> tuple[float, ...]:
        parameters = self.model.parameters
        pairs = zip(parameters, np.clip(point, self.low, self.high), strict=True)
        values = [float(np.clip(p.value(steps), p.low, p.high)) for p, steps in pairs]
        for t2, t1 in self._t1_of.items():
            values[t2] = 1 / (1 / values[t2] + (1 / values[t1] - 1 / parameters[t1].nominal) / 2)
        return tuple(values)

    def residuals(self, point: np.ndarray) -> np.ndarray:
        return self.model.residuals(self.values(point))

    def chi2(self, point: np.ndarray) -> float:
        return float(np.sum(self.residuals(point) ** 2))

    def slopes(self, function: Function, point: np.ndarray) -> np.ndarray:
        steps = np.where(point + _STEP > self.high, -_STEP, _STEP)
        shifted = np.array([function(point + shift) for shift in np.diag(steps)])
        return (shifted - function(point)).T / steps

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        return self.slopes(self.residuals, point)

    def solve(self, start: np.ndarray) -> np.ndarray:
        return least_squares(
            self.residuals,
            start,
            jacobian=self.jacobian,
            bounds=(self.low, self.high),
            tolerance=5e-3,  # each evaluation solves a Lindblad equation
            evaluations=20 * len(start),
        )

    def mirror_images(self, point: np.ndarray) -> Iterator[np.ndarray]:
        for k, parameter in enumerate(self.model.parameters):
            for centre in parameter.centres:
                image = point.copy()
                image[k] = 2 * parameter.steps(centre) - point[k]
                if abs(image[k] - point[k]) > _STEP:
                    yield image

    def covariance(self, point: np.ndarray) -> np.ndarray:
        jacobian = self.jacobian(point)
        return np.linalg.inv(jacobian.T @ jacobian + np.eye(len(point)) / _FARTHEST**2)

    def estimate(self, point: np.ndarray, covariance: np.ndarray, k: int) -> Estimate | None:
        """Follows χ² along one parameter, with the others moving so as to make up for it."""
        parameter, weights = self.model.parameters[k], np.eye(len(point))[k]
        limits = [self.low[k] - point[k], self.high[k] - point[k]]
        if (t1 := self._t1_of.get(k)) is not None:  # T2 moves with the steps of both rates
            weights[t1] = parameter.nominal / self.model.parameters[t1].nominal / 2
            limits = [weights @ (bound - point) for bound in (self.low, self.high)]
        variance = weights @ covariance @ weights
        path, err = covariance @ weights / variance, np.sqrt(variance)
        if err > _FARTHEST / 10 and np.abs(np.delete(path, k)).max(initial=0) > _STEP:
            return None  # the valley is flat; only its bending would close the interval

        def along(steps: float) -> np.ndarray:
            """The others stop at their bounds, and the parameter itself still moves as far."""
            moved = np.clip(point + steps * path, self.low, self.high)
            for own in np.flatnonzero(weights):
                moved[own] += (steps - weights @ (moved - point)) / weights[own]
                moved = np.clip(moved, self.low, self.high)
            return moved

        def rise(steps: float) -> float:
            return self.chi2(along(steps)) - self.chi2(point)

        ends = [interval_end(rise, 0.0, limit, min(Z95 * err, 1.0)) for limit in limits]
        if max(abs(point[k] + end) for end in ends) >= _FARTHEST - _STEP or ends == limits:
            return None
        low, high = (self.values(along(end))[k] for end in ends)
        if parameter.lifetime and high >= _OPEN_LIFETIME * parameter.nominal:
            return None
        return Estimate(self.values(point)[k], (high - low) / (2 * Z95), low, high)

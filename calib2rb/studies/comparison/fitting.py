"""Least-squares fits of a model's parameters, their intervals, and what the data cannot tell."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from calib2rb.core.result import Z95, Estimate
from calib2rb.fitting.solver import interval_end, least_squares
from calib2rb.studies.comparison.models import Model
from calib2rb.studies.comparison.sweep import Sweep

AS_GOOD = 6.0  # fits whose χ² differ by less have a likelihood ratio under 20
_STEP = 0.01  # of the finite differences, in a parameter's own scale
_FARTHEST = 300.0  # scales; an interval that reaches this far is open
_INSEPARABLE = 0.99  # a correlation at which freeing one parameter makes the other 7 times as loose


@dataclass(frozen=True, kw_only=True)
class ModelFit:
    model: Model
    values: tuple[float, ...]
    predicted: np.ndarray
    chi2: float
    minima: tuple[np.ndarray, ...]  # all that fit about as well, in steps; the best comes first
    # The rest is filled in by `examined`.
    estimates: tuple[Estimate | None, ...] = ()
    inseparable: tuple[tuple[str, str], ...] = ()
    mirrored: dict[str, float] = field(default_factory=dict)  # other values that fit as well


def fit_model(model: Model, sweep: Sweep) -> ModelFit:
    """The best values of a model's parameters, if it has any."""
    search = _Search(model, sweep)
    # Starting off the nominal value avoids the flat point of an error that enters as a square.
    start = np.array([float(bool(p.centres) or p.nominal == p.low) for p in model.parameters])
    first = search.solve(start) if model.parameters else start
    minima = [first, *map(search.solve, search.mirror_images(first))]
    lowest = min(map(search.chi2, minima))
    # Between equals, the smaller change from the nominal values is the likelier.
    minima.sort(key=lambda x: (search.chi2(x) > lowest + 1, round(x @ x, 1)))
    return ModelFit(
        model=model,
        values=search.values(minima[0]),
        predicted=search.predicted(minima[0]),
        chi2=search.chi2(minima[0]),
        minima=tuple(x for x in minima if search.chi2(x) < lowest + AS_GOOD),
    )


def examined(fit: ModelFit, sweep: Sweep) -> ModelFit:
    """The fit with its intervals, and with what the data leaves open."""
    if not (parameters := fit.model.parameters):
        return fit
    search, (best, *others) = _Search(fit.model, sweep), fit.minima
    covariance = search.covariance(best)
    errors = np.sqrt(np.diag(covariance))
    estimates = tuple(search.estimate(best, covariance, k) for k in range(len(best)))
    mirrored = {
        parameter.name: value
        for other in others
        for parameter, value, found in zip(parameters, search.values(other), estimates, strict=True)
        if parameter.centres and found and not found.low <= value <= found.high
    }
    inseparable = tuple(
        (parameters[i].name, parameters[j].name)
        for i, j in combinations(range(len(best)), 2)
        if abs(covariance[i, j]) > _INSEPARABLE * errors[i] * errors[j]
    )
    return replace(fit, estimates=estimates, inseparable=inseparable, mirrored=mirrored)


class _Search:
    """The χ² landscape of one model. Points count in steps of each parameter's scale."""

    def __init__(self, model: Model, sweep: Sweep) -> None:
        self.model, self.sweep = model, sweep
        self.low = np.array([max(p.steps(p.low), -_FARTHEST) for p in model.parameters])
        self.high = np.array([min(p.steps(p.high), _FARTHEST) for p in model.parameters])
        self._seen: dict[tuple[float, ...], np.ndarray] = {}

    def values(self, point: np.ndarray) -> tuple[float, ...]:
        pairs = zip(self.model.parameters, point, strict=True)
        return tuple(float(np.clip(p.value(steps), p.low, p.high)) for p, steps in pairs)

    def predicted(self, point: np.ndarray) -> np.ndarray:
        if (values := self.values(point)) not in self._seen:
            self._seen[values] = self.model.evaluate(values)
        return self._seen[values]

    def residuals(self, point: np.ndarray) -> np.ndarray:
        return self.sweep.residuals(self.predicted(point))

    def chi2(self, point: np.ndarray) -> float:
        return float(np.sum(self.residuals(point) ** 2))

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        steps = np.where(point + _STEP > self.high, -_STEP, _STEP)
        shifted = np.array([self.residuals(point + shift) for shift in np.diag(steps)])
        return (shifted - self.residuals(point)).T / steps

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
        path, error = covariance[k] / covariance[k, k], np.sqrt(covariance[k, k])
        if error > _FARTHEST / 10 and np.abs(np.delete(path, k)).max(initial=0) > _STEP:
            return None  # the valley is flat; only its bending would close the interval

        def rise(steps: float) -> float:
            return self.chi2(point + (steps - point[k]) * path) - self.chi2(point)

        limits, guess = [self.low[k], self.high[k]], min(Z95 * error, 1.0)
        ends = [interval_end(rise, point[k], limit, guess) for limit in limits]
        if max(map(abs, ends)) >= _FARTHEST or ends == limits:
            return None
        low, high = map(self.model.parameters[k].value, ends)
        return Estimate(self.values(point)[k], (high - low) / (2 * Z95), low, high)

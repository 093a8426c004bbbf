"""One weighted least-squares problem: the weights are fixed, the parameters are sought."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib2rb.fitting.samples import Samples
from calib2rb.fitting.solver import least_squares

Params = Mapping[str, float]
Ranges = Mapping[str, tuple[float, float]]
# From parameters and integer lengths to the mean of every curve, of shape (lengths, curves).
Model = Callable[[Params, np.ndarray], np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Problem:
    samples: Samples
    model: Model
    names: tuple[str, ...]  # of the parameters, in the order of every `point`
    weights: np.ndarray  # (sequences, curves, curves)
    bounds: Ranges
    brackets: Ranges
    # Where brackets move with the parameters: the rule, and the point at which it gave them.
    bracket_rule: tuple[Callable[[Params], Ranges], np.ndarray] | None = None

    def params(self, point: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, point, strict=True))

    def means(self, point: np.ndarray) -> np.ndarray:
        return self.model(self.params(point), self.samples.distinct_lengths)

    @property
    def step(self) -> float:
        """Of finite differences. It suits rates that are raised to the longest length."""
        return 1e-4 / max(self.samples.distinct_lengths[-1], 10)

    def slopes(
        self, function: Callable[[np.ndarray], np.ndarray | float], point: np.ndarray
    ) -> np.ndarray:
        """Derivatives along a new last axis."""
        shifts = self.step * np.eye(len(point))
        rises = [np.subtract(function(point + shift), function(point - shift)) for shift in shifts]
        return np.stack(rises, axis=-1) / (2 * self.step)

    def limits(self) -> np.ndarray:
        """The lower and the upper bounds, of shape (2, parameters)."""
        return np.array([self.bounds.get(name, (-np.inf, np.inf)) for name in self.names]).T

    def residuals(self, point: np.ndarray) -> np.ndarray:
        """Residuals of unit variance: those of the curves, then one per bracket."""
        roots, targets = self._points
        rows, centres = self._pulls
        misfit = np.einsum("lab,lb->la", roots, self.means(point) - targets)
        return np.concatenate([misfit.ravel(), rows @ point - centres])

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        curves = self._points[0] @ self.slopes(self.means, point)
        return np.concatenate([curves.reshape(-1, len(point)), self._pulls[0]])

    def solve(self, start: np.ndarray, *, hold: str | None = None) -> tuple[np.ndarray, float]:
        """The best point and its sum of squares. The parameter `hold` stays as it starts."""
        free = np.array([name != hold for name in self.names])
        low, high = self.limits()
        start = np.clip(start, low, high)

        def whole(part: np.ndarray) -> np.ndarray:
            point = start.copy()
            point[free] = part
            return point

        best = least_squares(
            lambda part: self.residuals(whole(part)),
            start[free],
            jacobian=lambda part: self.jacobian(whole(part))[:, free],
            bounds=(low[free], high[free]),
        )
        return whole(best), self.squares(whole(best))

    def squares(self, point: np.ndarray) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.sum(self.residuals(point) ** 2))

    @cached_property
    def _points(self) -> tuple[np.ndarray, np.ndarray]:
        """Each length reduced to the root of its total weight and its weighted mean."""
        samples = self.samples
        absent = samples.sizes == 0
        total = samples.sum_by_length(self.weights) + absent[:, None] * np.eye(len(samples.names))
        pull = samples.sum_by_length(self.weights @ np.nan_to_num(samples.values)[..., None])
        roots = np.linalg.cholesky(total).mT * ~absent[:, None]
        return roots, np.linalg.solve(total, pull)[..., 0]

    @cached_property
    def _pulls(self) -> tuple[np.ndarray, np.ndarray]:
        """A bracket acts as one more observation: its centre, give or take its whole width."""
        low, high = np.reshape(list(self.brackets.values()), (-1, 2)).T
        rows = np.eye(len(self.names))[[self.names.index(name) for name in self.brackets]]
        centres = (low + high) / 2
        if self.bracket_rule and self.brackets:
            rule, anchor = self.bracket_rule
            moves = self.slopes(lambda at: np.mean([*rule(self.params(at)).values()], 1), anchor)
            rows, centres = rows - moves, centres - moves @ anchor
        return rows / (high - low)[:, None], centres / (high - low)

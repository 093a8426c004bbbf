"""Weighted least squares with fixed weights: the problem, its solver, and an interval's ends."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from calib2rb.core.result import Z95
from calib2rb.stats.samples import Samples

Function = Callable[[np.ndarray], np.ndarray]
END_TOLERANCE = 0.02  # of an interval's reach, which moves its coverage by under half a point
MOST_END_TRIALS = 25  # a near parabola takes two or three


def least_squares(
    residuals: Function,
    start: np.ndarray,
    *,
    jacobian: Function | None = None,
    bounds: tuple[np.ndarray, np.ndarray] | None = None,
    tolerance: float = 1e-6,
    evaluations: int = 60,
) -> np.ndarray:
    """The point near `start` with the least sum of squared residuals.

    It stops when a step lowers the sum by less than the share `tolerance`, or after so many
    `evaluations` of the residuals, and never warns: the caller judges the fit.
    """
    # A trial step may overflow a long power; the solver then takes a shorter one.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        if bounds is None:  # Levenberg-Marquardt, which has a tenth of the overhead
            return optimize.leastsq(
                residuals,
                start,
                Dfun=jacobian,
                ftol=tolerance,
                maxfev=evaluations,
                full_output=True,
            )[0]
        return optimize.least_squares(
            residuals,
            np.clip(start, *bounds),
            jacobian or "2-point",
            bounds,
            x_scale="jac",
            ftol=tolerance,
            xtol=1e-13,  # a rate may differ from 1 only in its eighth digit
            max_nfev=evaluations,
        ).x


def interval_end(rise: Callable[[float], float], best: float, limit: float, guess: float) -> float:
    """One end of a parameter's 95% interval: where its profile has risen by Z95².

    Args:
        rise: From a value of the parameter to the least χ², or −2·log likelihood, at that value,
            less the least of all. It may be infinite.
        best: The value at which `rise` is 0.
        limit: The bound on the side to search, which may be infinite.
        guess: A first distance to try, such as Z95 times the linear error.

    Returns:
        `best` or a value at which `rise` was called. It is `limit` if the data allows that.
    """
    room, sign = abs(limit - best), np.sign(limit - best)
    inside, outside, distance, end = 0.0, np.inf, min(guess, room), best
    for _ in range(MOST_END_TRIALS):
        value = float(limit if distance == room else best + sign * distance)
        ratio = np.sqrt(max(rise(value), 0)) / Z95
        if abs(ratio - 1) < END_TOLERANCE or (ratio < 1 and distance == room):
            return value
        if ratio < 1:
            inside, end = distance, value
        else:
            outside = distance
        # The power −1 would be exact for a parabola, and −1/2 where the curves feel only the
        # parameter's square. A step that leaves what is known is replaced by bisection.
        distance = min(distance * np.clip(ratio, 0.1, 10) ** -0.75, room)
        if not inside < distance < outside:
            distance = (inside + min(outside, room)) / 2
    return end


def own_slope(jacobian: np.ndarray, index: int) -> float:
    """The length of one column that the others cannot imitate: 1/σ of that parameter."""
    own, others = jacobian[:, index], np.delete(jacobian, index, axis=1)
    return float(np.linalg.norm(own - others @ np.linalg.lstsq(others, own)[0])) + 1e-15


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

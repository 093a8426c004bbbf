"""Least squares with fixed weights: the solver, its start, an interval's ends, and the problem."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from calib2rb.core.result import Z95
from calib2rb.stats.samples import Samples

Function = Callable[[np.ndarray], np.ndarray]
Params = Mapping[str, float]
Ranges = Mapping[str, tuple[float, float]]
# From parameters and integer lengths to the mean of every curve, of shape (lengths, curves).
Model = Callable[[Params, np.ndarray], np.ndarray]
END_TOLERANCE = 0.02  # of an interval's reach, which moves its coverage by under half a point
MOST_END_TRIALS = 25  # a near parabola takes two or three
LARGEST_AMPLITUDE = 3.0  # relative to the largest point; stops a spike from fitting one point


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
        guess: A first distance to try, such as Z95 times the linear uncertainty.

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


def scan_decay(
    lengths: np.ndarray, means: np.ndarray, *, lowest_rate: float = 0.0
) -> tuple[float, float]:
    """The (amplitude, rate) of the best `amplitude * rate**length` on a grid of rates.

    NaN means are skipped. Where the lengths cannot tell the sign of the rate, it is positive.
    """
    known = np.isfinite(means)
    lengths, means = lengths[known], means[known]
    if not means.any():
        return 0.0, 0.5
    rates = np.concatenate([[1.0], 1 - np.geomspace(1e-3 / max(lengths.max(), 1), 0.98, 400)])
    rates = np.concatenate([rates, -rates[-rates >= lowest_rate]])
    shapes = rates[:, None] ** lengths
    limit = max(1.0, LARGEST_AMPLITUDE * np.abs(means).max())
    amplitudes = np.clip(shapes @ means / ((shapes**2).sum(axis=1) + 1e-300), -limit, limit)
    misfit = ((amplitudes[:, None] * shapes - means) ** 2).sum(axis=1)
    best = np.argmax(misfit <= misfit.min() * (1 + 1e-9))
    return float(amplitudes[best]), float(rates[best])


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

    def slopes(self, function: Function, point: np.ndarray) -> np.ndarray:
        """Derivatives along a new last axis."""
        shifts = self.step * np.eye(len(point))
        rises = [function(point + shift) - function(point - shift) for shift in shifts]
        return np.stack(rises, axis=-1) / (2 * self.step)

    def residuals(self, point: np.ndarray) -> np.ndarray:
        """Residuals of unit variance: those of the curves, then one per bracket."""
        (roots, targets), (rows, centres) = self._points, self._pulls
        misfit = np.einsum("lab,lb->la", roots, self.means(point) - targets)
        return np.concatenate([misfit.ravel(), rows @ point - centres])

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        curves = self._points[0] @ self.slopes(self.means, point)
        return np.concatenate([curves.reshape(-1, len(point)), self._pulls[0]])

    def squares(self, point: np.ndarray) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.sum(self.residuals(point) ** 2))

    def solve(self, start: np.ndarray, *, hold: str | None = None) -> tuple[np.ndarray, float]:
        """The best point and its sum of squares. The parameter `hold` stays as it starts."""
        free = np.array([name != hold for name in self.names])
        low, high = np.array([self.bounds.get(name, (-np.inf, np.inf)) for name in self.names]).T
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

    def off_bounds(self, point: np.ndarray, name: str) -> np.ndarray:
        """The point with one parameter a little inside its bounds, where a solver could stall."""
        low, high = self.bounds[name]
        gap = 1e-2 * min(high - low, 1 / max(self.samples.distinct_lengths[-1], 1))
        return np.where(np.array(self.names) == name, point.clip(low + gap, high - gap), point)

    def profile_end(self, best: np.ndarray, name: str, limit: float) -> np.ndarray:
        """The point towards `limit` at which the refitted sum of squares has risen by Z95²."""
        index, least = self.names.index(name), self.squares(best)
        solved, inside = {best[index]: best}, best

        def rise(value: float) -> float:
            nonlocal inside  # each refit starts from the last one that lay within the interval
            start = np.where(np.arange(len(best)) == index, value, inside)
            if not self.squares(start) < 1e30:  # a long power has overflowed
                return np.inf
            solved[value], squares = self.solve(start, hold=name)
            inside = solved[value] if squares - least < Z95**2 else inside
            return squares - least

        # Near a stationary point the linear guess is far too long; the value is a better scale.
        scale = abs(self.off_bounds(best, name)[index]) or np.inf
        guess = min(Z95 / own_slope(self.jacobian(best), index), scale)
        return solved[interval_end(rise, best[index], limit, guess)]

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


def own_slope(jacobian: np.ndarray, index: int) -> float:
    """The length of one column that the others cannot imitate: 1/σ of that parameter."""
    own, others = jacobian[:, index], np.delete(jacobian, index, axis=1)
    return float(np.linalg.norm(own - others @ np.linalg.lstsq(others, own)[0])) + 1e-15

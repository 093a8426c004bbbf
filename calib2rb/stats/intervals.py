"""95% intervals that allow for few, skewed or heavy-tailed sequences, and for curved models."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, stdtrit

from calib2rb.core.result import Z95, Estimate
from calib2rb.stats.least_squares import Problem, interval_end, own_slope


def reach_of_interval(influence: np.ndarray, variance: float, dof: float) -> tuple[float, float]:
    """How far the interval reaches below and above an estimate.

    `influence` is what each sequence adds to the estimate. Its fourth moment says how well the
    variance is known (Satterthwaite), and its third gives the Cornish-Fisher shift of a
    studentised mean.
    """
    shares = influence / np.sqrt(variance)
    unsteadiness = np.sum(shares**4) - np.sum(shares**2) ** 2 / len(shares)
    width = stdtrit(max(min(dof, 2 / max(unsteadiness, 1e-9)), 1), 0.975)
    # The expansion is of first order in the skew, and not to be trusted beyond half a σ.
    shift = np.clip(np.sum(shares**3) * (2 * Z95**2 + 1) / 6, -0.5, 0.5)
    return (width - shift) * np.sqrt(variance), (width + shift) * np.sqrt(variance)


def with_ambiguity(estimate: Estimate, shift: float) -> Estimate:
    """An estimate whose target may lie anywhere from where it is assumed to `shift` away.

    The interval covers every such place at 95% or more (Imbens and Manski's construction), and
    the uncertainty gains the root mean square of a uniform shift.
    """
    span = abs(shift) / estimate.err
    scale = brentq(lambda z: ndtr(z + span) - ndtr(-z) - 0.95, 1, 3) / Z95
    value = estimate.value
    return Estimate(
        value,
        float(np.hypot(estimate.err, shift / np.sqrt(3))),
        float(value + scale * (estimate.low - value) + min(shift, 0)),
        float(value + scale * (estimate.high - value) + max(shift, 0)),
    )


def with_systematic(estimate: Estimate, alternative: float) -> Estimate:
    """An estimate that would be `alternative` if something assumed were off by its own 1σ."""
    value, shift = estimate.value, estimate.value - alternative
    below, above = np.hypot([value - estimate.low, estimate.high - value], Z95 * shift)
    err = np.hypot(estimate.err, shift)
    return Estimate(value, float(err), float(value - below), float(value + above))


def widened(estimate: Estimate, err: float, below: float, above: float) -> Estimate:
    """An estimate whose uncertainty and two reaches are multiplied by these factors."""
    value = estimate.value
    low, high = value + below * (estimate.low - value), value + above * (estimate.high - value)
    return Estimate(value, float(err * estimate.err), float(low), float(high))


def with_extra_error(estimate: Estimate, extra: float) -> Estimate:
    """With one more uncertainty in quadrature. The interval grows in proportion."""
    factor = float(np.hypot(1, extra / estimate.err))
    return widened(estimate, factor, factor, factor)


def summed(parts: Sequence[Estimate]) -> Estimate:
    """Of independent estimates. The reaches of their intervals add in quadrature too."""
    values, errors, lows, highs = np.array([[p.value, p.err, p.low, p.high] for p in parts]).T
    total, norm = values.sum(), np.linalg.norm
    ends = total - norm(values - lows), total + norm(highs - values)
    return Estimate(*map(float, (total, norm(errors), *ends)))


def one_minus(estimate: Estimate) -> Estimate:
    return Estimate(1 - estimate.value, estimate.err, 1 - estimate.high, 1 - estimate.low)


def scaled(estimate: Estimate, factor: float) -> Estimate:
    low, high = sorted((factor * estimate.low, factor * estimate.high))
    return Estimate(factor * estimate.value, abs(factor) * estimate.err, low, high)


def reciprocal(rate: Estimate) -> Estimate:
    """Of an estimate whose interval lies above zero."""
    return Estimate(1 / rate.value, rate.err / rate.value**2, 1 / rate.high, 1 / rate.low)


def at_least(estimate: Estimate, other: Estimate | None) -> Estimate:
    """An estimate whose uncertainty and interval are at least those of another of its value."""
    if other is None:
        return estimate
    low, high = min(estimate.low, other.low), max(estimate.high, other.high)
    return Estimate(estimate.value, max(estimate.err, other.err), low, high)


def off_bounds(problem: Problem, point: np.ndarray, name: str) -> np.ndarray:
    """The point with one parameter a little inside its bounds, where a solver could stall."""
    low, high = problem.bounds[name]
    gap = 1e-2 * min(high - low, 1 / max(problem.samples.distinct_lengths[-1], 1))
    return np.where(np.array(problem.names) == name, point.clip(low + gap, high - gap), point)


def profile_ends(
    problem: Problem, best: np.ndarray, name: str, scatter_grows: bool
) -> list[np.ndarray]:
    """The points at which the sum of squares, refitted along one parameter, has risen by Z95²."""
    index, least = problem.names.index(name), problem.squares(best)
    # Near a stationary point the linear guess is far too long; the value is a better scale.
    scale = abs(off_bounds(problem, best, name)[index]) or np.inf
    guess = min(Z95 / own_slope(problem.jacobian(best), index), scale)

    def walk(limit: float) -> np.ndarray:
        solved, inside = {best[index]: best}, best

        def rise(value: float) -> float:
            nonlocal inside  # each refit starts from the last one that lay within the interval
            start = np.where(np.arange(len(best)) == index, value, inside)
            if not problem.squares(start) < 1e30:  # a long power has overflowed
                return np.inf
            solved[value], squares = problem.solve(start, hold=name)
            inside = solved[value] if squares - least < Z95**2 else inside
            return squares - least

        return solved[interval_end(rise, best[index], limit, guess)]

    lower, upper = (walk(limit) for limit in problem.bounds[name])
    # The weights are those of the best point, and overrate the data where scatter would be larger.
    down, up = best[index] - lower[index], upper[index] - best[index]
    if scatter_grows and 0 < up < down < problem.bounds[name][1] - best[index]:
        upper = best + (upper - best) * down / up
    return [lower, upper]

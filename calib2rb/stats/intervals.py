"""Arithmetic on estimates that keeps their 95% intervals, lopsided ones too."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from calib2rb.core.result import Z95, Estimate


def propagate(function: Callable[..., float], *inputs: Estimate | None) -> Estimate | None:
    """A function of independent estimates, or None if one of them is.

    Each input is moved to both ends of its interval, and the shifts on either side add in
    quadrature.
    """
    known = [(e.value, e.err, e.low, e.high) for e in inputs if e]
    if len(known) < len(inputs):
        return None
    centre, errs, lows, highs = np.array(known, dtype=float).T

    def shifts(steps: np.ndarray) -> np.ndarray:
        return np.array([function(*point) for point in centre + np.diag(steps)]) - value

    with np.errstate(divide="ignore", invalid="ignore"):
        value = float(function(*centre))
        err = float(np.linalg.norm((shifts(errs) - shifts(-errs)) / 2))
        ends = [shifts(lows - centre), shifts(highs - centre)]
    below = float(np.linalg.norm(np.min(ends, axis=0).clip(max=0)))
    above = float(np.linalg.norm(np.max(ends, axis=0).clip(min=0)))
    if not (np.isfinite([value, err, below, above]).all() and err > 0):
        return None
    return Estimate(value, err, value - below, value + above)


def with_ambiguity(estimate: Estimate, shift: float) -> Estimate:
    """An estimate whose target may lie anywhere from where it is assumed to `shift` away.

    The interval covers every such place at 95% or more (Imbens and Manski's construction), and
    the uncertainty gains the root mean square of a uniform shift.
    """
    span = abs(shift) / estimate.err
    inner = widened(estimate, brentq(lambda z: ndtr(z + span) - ndtr(-z) - 0.95, 1, 3) / Z95)
    low, high = float(inner.low + min(shift, 0)), float(inner.high + max(shift, 0))
    return Estimate(estimate.value, float(np.hypot(estimate.err, shift / np.sqrt(3))), low, high)


def with_systematic(estimate: Estimate, alternative: float) -> Estimate:
    """An estimate that would be `alternative` if something assumed were off by its own 1σ."""
    value, shift = estimate.value, estimate.value - alternative
    below, above = np.hypot([value - estimate.low, estimate.high - value], Z95 * shift)
    err = np.hypot(estimate.err, shift)
    return Estimate(value, float(err), float(value - below), float(value + above))


def widened(estimate: Estimate, factors: float | np.ndarray) -> Estimate:
    """By one factor, or by one each for the uncertainty and the reaches below and above."""
    value = estimate.value
    reaches = np.array([estimate.err, estimate.low - value, estimate.high - value])
    err, down, up = (factors * reaches).tolist()
    return Estimate(value, err, value + down, value + up)


def with_extra_uncertainty(estimate: Estimate, extra: float) -> Estimate:
    """It adds in quadrature, and the interval grows in proportion."""
    return widened(estimate, np.hypot(1, extra / estimate.err))


def summed(parts: Sequence[Estimate]) -> Estimate:
    """Of independent estimates. The reaches of their intervals add in quadrature too."""
    values, errs, lows, highs = np.array([[p.value, p.err, p.low, p.high] for p in parts]).T
    total, norm = values.sum(), np.linalg.norm
    ends = total - norm(values - lows), total + norm(highs - values)
    return Estimate(*map(float, (total, norm(errs), *ends)))


def one_minus(estimate: Estimate) -> Estimate:
    return Estimate(1 - estimate.value, estimate.err, 1 - estimate.high, 1 - estimate.low)


def scaled(estimate: Estimate, factor: float) -> Estimate:
    low, high = sorted((factor * estimate.low, factor * estimate.high))
    return Estimate(factor * estimate.value, abs(factor) * estimate.err, low, high)


def reciprocal(rate: Estimate) -> Estimate:
    """Of an estimate whose interval lies above zero."""
    return Estimate(1 / rate.value, rate.err / rate.value**2, 1 / rate.high, 1 / rate.low)

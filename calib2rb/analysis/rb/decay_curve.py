"""One exponential with an asymptote, and its fit with that asymptote fixed or free."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calib2rb.core.data import AveragedDecay
from calib2rb.stats.decay_fit import DecayFit
from calib2rb.stats.joint_fit import finished_fit, fit_decays
from calib2rb.stats.least_squares import Params, Problem, Ranges
from calib2rb.stats.samples import Samples
from calib2rb.stats.starting_values import scan_decay


@dataclass(frozen=True, kw_only=True)
class Curve:
    """Samples of one statistic, and what is known of it before the fit."""

    samples: Samples
    level: float | None  # the asymptote if preparation and readout were perfect
    exact: bool = False  # the protocol keeps the asymptote there even though they are not
    limits: tuple[float, float] = (0.0, 1.0)  # of a free asymptote
    # From each sequence's fitted mean and share of signal left, to its rough covariance.
    # Averaged signals have none.
    covariance: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    # Against length, the share of shots that leaked and were counted as `level` of a survivor.
    leaked: Callable[[np.ndarray], np.ndarray] = np.zeros_like

    def asymptote(self, p: Params) -> float:
        low, high = self.limits
        return low + (high - low) * p["floor"] if "floor" in p else self.level or 0.0

    def means(self, p: Params, lengths: np.ndarray) -> np.ndarray:
        """Amplitude and floor are in units of the limits, so that the signal's unit drops out."""
        height = np.ptp(self.limits) * p["amplitude"] * p["rate"] ** lengths
        base = self.asymptote(p)
        return (base + height + ((self.level or 0) - base) * self.leaked(lengths))[:, None]


def averaged_curve(data: AveragedDecay, name: str, level: float | None) -> Curve:
    keep = np.isfinite(data.signal)
    signal = data.signal[keep].astype(float)
    centre, span = (signal.mean(), np.ptp(signal) or 1.0) if keep.any() else (0.0, 1.0)
    samples = Samples(
        lengths=data.lengths[keep], values=signal[:, None], names=(name,), resolution=1e-9 * span
    )
    return Curve(samples=samples, level=level, limits=(centre - 10 * span, centre + 10 * span))


def fit_curve(curve: Curve, method: str, *, free: bool) -> DecayFit:
    samples, covariance = curve.samples, curve.covariance
    start = _start(curve, free)
    bounds = {"rate": (-1.0, 1 + 3 / samples.distinct_lengths[-1])}
    bounds |= {"floor": (0.0, 1.0)} if free else {}
    if method == "unweighted" or covariance is None:
        return _fit_unweighted(curve, start, bounds)
    lengths = samples.lengths[:, None]
    return fit_decays(
        samples,
        curve.means,
        start,
        covariance=lambda p: covariance(
            curve.means(p, samples.lengths), min(abs(p["rate"]), 1) ** lengths
        ),
        bounds=bounds,
        profile="floor" if free else None,
    )


def _fit_unweighted(curve: Curve, start: Params, bounds: Ranges) -> DecayFit:
    """Plain least squares on the mean of each length, as most labs' software does it."""
    samples = curve.samples
    shares = 1 / samples.sizes[samples.length_index]
    point = np.array(list(start.values()))
    for _ in range(2):
        fitted = curve.means(dict(zip(start, point, strict=True)), samples.lengths)
        variance = np.sum((shares * (samples.values - fitted)) ** 2) / len(samples.sizes)
        problem = Problem(
            samples=samples,
            model=curve.means,
            names=tuple(start),
            weights=shares[:, :, None] / max(variance, (samples.resolution * shares.min()) ** 2),
            bounds=bounds,
            brackets={},
        )
        point, _ = problem.solve(point)
    return finished_fit(problem, point)


def _start(curve: Curve, free: bool) -> Params:
    lengths, means = curve.samples.distinct_lengths, curve.samples.means[:, 0]
    low, high = curve.limits

    def trial(base: float) -> Params:
        amplitude, rate = scan_decay(lengths, (means - base) / (high - low), lowest_rate=-1 / 3)
        floor = {"floor": (base - low) / (high - low)} if free else {}
        return {"amplitude": amplitude, "rate": rate, **floor}

    if not free:
        return trial(curve.level or 0.0)
    beyond = (means[-1] - means[0]) * np.array([0, 0.1, 0.3, 1, 3])
    trials = map(trial, np.clip(means[-1] + beyond, low, high))
    return min(trials, key=lambda p: np.sum((curve.means(p, lengths)[:, 0] - means) ** 2))

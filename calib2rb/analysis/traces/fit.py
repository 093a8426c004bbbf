"""Least squares for curves that are linear in all but their rates and frequencies.

Amplitudes, phases and offsets are solved exactly at each step (variable projection), so only
one to three numbers are searched for. Time runs from 0 to 1 over the sweep.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from calib2rb.core.data import Trace
from calib2rb.core.result import Estimate
from calib2rb.stats.fit import Fit, Goodness, Quantity
from calib2rb.stats.least_squares import least_squares
from calib2rb.stats.significance import f_test

Shape = Callable[[np.ndarray, np.ndarray], np.ndarray]  # parameters, times -> a column per term


@dataclass(frozen=True)
class TraceFit(Fit):
    """Its `point` has the `parameters` of the shape, and then the `amplitudes`."""

    points: Trace
    shape: Shape
    parameters: np.ndarray
    amplitudes: np.ndarray
    weights: np.ndarray  # 1/σ where the noise is known, and otherwise 1/(the signal's range)
    wander: tuple[float, ...] = (0.0, 0.0)  # what correlated noise adds to each uncertainty
    rival_cycles: float | None = None  # of a fringe: another frequency that fits about as well

    @property
    def span_ns(self) -> float:
        return float(np.ptp(self.points.delays_ns))

    @property
    def noise_is_known(self) -> bool:
        return self.points.shots is not None or self.points.errors is not None

    @property
    def residuals(self) -> np.ndarray:
        return self.weights * (self.points.signal - self.at(self.points))

    @property
    def names(self) -> list[str]:
        last = "share" if self.tones == 2 else "power"
        shape = ["rate", *("cycles", "other_cycles")[: self.tones], last][: len(self.parameters)]
        return shape + [f"amplitude{k}" for k in range(len(self.amplitudes))]

    @property
    def tones(self) -> int:
        """Each has a cosine and a sine, unless two start in phase and have a share instead."""
        return (len(self.amplitudes) // len(self.levels) - 1) // 2 + (len(self.parameters) == 4)

    @property
    def point(self) -> np.ndarray:
        return np.concatenate([self.parameters, self.amplitudes])

    @cached_property
    def goodness(self) -> Goodness:
        """Its p-value means something only if the noise is known."""
        chi2 = float(self.residuals @ self.residuals) + 1e-18  # perfect data still has rounding
        return Goodness(chi2, len(self.weights) - len(self.point))

    @property
    def noise_scale(self) -> float:
        """σ in units of 1/weights. The scatter sets it, unless it agrees with the known noise."""
        trusted = self.noise_is_known and (self.p_value or 0) > 0.05
        return 1.0 if trusted else float(np.sqrt(self.chi2 / self.dof))

    @property
    def swing(self) -> float:
        return float(np.ptp(self.at(self.points)))

    @property
    def periods(self) -> float:
        """Of a fringe: how many pass before the sweep ends, or before only 5% of it is left."""
        return abs(self.parameters[1]) / max(1, self.parameters[0] / 3)

    def at(self, points: Trace) -> np.ndarray:
        """The fitted signal at the delays of `points`."""
        return _terms(self.shape, self.parameters, points, self.points) @ self.amplitudes

    @property
    def levels(self) -> list[int]:
        """Which amplitudes are offsets: one, or one each with and without a final flip."""
        return [0, len(self.amplitudes) // 2] if _has_both_ways(self.points) else [0]

    @cached_property
    def slopes(self) -> np.ndarray:
        """How the weighted curve moves with each parameter, and then with each amplitude."""

        def terms(parameters: np.ndarray) -> np.ndarray:
            return _terms(self.shape, parameters, self.points, self.points) * self.weights[:, None]

        here, steps = terms(self.parameters), 1e-6 * np.maximum(1, np.abs(self.parameters))
        rises = [
            (terms(self.parameters + step) - here) @ self.amplitudes for step in np.diag(steps)
        ]
        return np.column_stack([np.transpose(rises) / steps, here])

    @cached_property
    def covariance(self) -> np.ndarray:
        """Without `wander`. What the others can imitate exactly gets a huge variance."""
        _, strengths, axes = np.linalg.svd(self.slopes / self._norms, full_matrices=False)
        root = self.noise_scale * axes / (strengths[:, None] + 1e-15) / self._norms
        return root.T @ root

    def estimate(self, quantity: Quantity) -> Estimate:
        return self.linear(quantity, special.stdtrit(self.dof, 0.975))

    @cached_property
    def gains(self) -> np.ndarray:
        """How far each weighted point moves each column of `slopes`: (columns, points)."""
        return np.linalg.pinv(self.slopes / self._norms, rcond=1e-9) / self._norms[:, None]

    @property
    def _norms(self) -> np.ndarray:
        return np.linalg.norm(self.slopes, axis=0) + 1e-100


def fit_decay(points: Trace) -> TraceFit:
    """B + A·exp(−t/T), with A of either sign."""
    delays, weights = np.unique(points.delays_ns), weights_of(points, points.signal)
    starts = np.geomspace(0.05, 2 * np.ptp(delays) / (delays[1] - delays[0]), 16)[:, None]
    start = min(starts, key=lambda p: np.sum(_solve(points, _decay, p, weights)[1] ** 2))
    return fit_shape(points, _decay, start)


def fit_shape(points: Trace, shape: Shape, start: Sequence[float] | np.ndarray) -> TraceFit:
    """Refine `start`. Shot noise is taken from the fitted curve, since the data's own biases it."""
    fit = refit(points, shape, start, weights_of(points, points.signal))
    if points.shots is not None:
        for _ in range(2):
            fit = refit(points, shape, fit.parameters, weights_of(points, fit.at(points)))
    return fit


def refit(
    points: Trace, shape: Shape, start: Sequence[float] | np.ndarray, weights: np.ndarray
) -> TraceFit:
    """A fit with given weights, so that its χ² can be compared with another's."""
    # MINPACK sizes its steps by the parameters, so they must not start at exactly zero.
    start = np.where(np.abs(start) < 1e-3, 1e-3, start)
    best = least_squares(
        lambda p: _solve(points, shape, p, weights)[1], start, tolerance=1e-5, evaluations=100
    )
    return TraceFit(points, shape, best, _solve(points, shape, best, weights)[0], weights)


def refit_amplitudes(fit: TraceFit, shape: Shape) -> TraceFit:
    """The same points, weights and parameters under another shape."""
    amplitudes = _solve(fit.points, shape, fit.parameters, fit.weights)[0]
    return replace(fit, shape=shape, amplitudes=amplitudes)


def weights_of(points: Trace, expected: np.ndarray) -> np.ndarray:
    if points.shots is not None:
        p = (np.clip(expected, 0, 1) * points.shots + 1) / (points.shots + 2)
        return np.sqrt(points.shots / (p * (1 - p)))
    if points.errors is not None and points.errors.any():
        # A stated uncertainty of 0 comes from a count of none or all, and promises no exactness.
        return 1 / np.maximum(points.errors, points.errors[points.errors > 0].min())
    return np.full(len(expected), 1 / (np.ptp(points.signal) or 1))


def p_of_gain(simple: TraceFit, rich: TraceFit) -> float:
    """How often the further parameters would lower χ² this much if they were needless."""
    return f_test(simple.chi2, simple.dof - rich.dof, rich.chi2, rich.dof)


def unit_times(points: Trace, sweep: Trace) -> np.ndarray:
    return (points.delays_ns - sweep.delays_ns[0]) / (sweep.delays_ns[-1] - sweep.delays_ns[0])


def envelope(exponent: np.ndarray) -> np.ndarray:
    return np.exp(-np.maximum(exponent, -20))  # the search may try a steep growth


def _decay(parameters: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones_like(t), envelope(parameters[0] * t)])


def _has_both_ways(sweep: Trace) -> bool:
    return sweep.flipped is not None and bool(sweep.flipped.any() != sweep.flipped.all())


def _terms(shape: Shape, parameters: np.ndarray, points: Trace, sweep: Trace) -> np.ndarray:
    terms = shape(parameters, unit_times(points, sweep))
    if points.flipped is None or not _has_both_ways(sweep):
        return terms
    flipped = points.flipped.astype(bool)[:, None]  # each way has its own amplitude and offset
    return np.hstack([terms * ~flipped, terms * flipped])


def _solve(
    points: Trace, shape: Shape, parameters: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The best amplitudes, and the weighted residuals that they leave."""
    terms = _terms(shape, parameters, points, points) * weights[:, None]
    amplitudes = np.linalg.lstsq(terms, points.signal * weights)[0]
    return amplitudes, points.signal * weights - terms @ amplitudes

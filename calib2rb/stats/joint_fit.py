"""The joint fit of any set of curves to per-sequence statistics."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from calib2rb.core.result import Z95, Estimate
from calib2rb.stats.decay_fit import DecayFit
from calib2rb.stats.fit import Quantity
from calib2rb.stats.intervals import off_bounds, reach_of_interval, widened
from calib2rb.stats.least_squares import Model, Params, Problem, Ranges
from calib2rb.stats.nested_sequences import sum_by_chain
from calib2rb.stats.samples import Samples
from calib2rb.stats.weights import sequence_weights

ROUNDS = 3  # of weighting and fitting; the weights need to be good, not converged


def fit_decays(
    samples: Samples,
    model: Model,
    start: Params,
    *,
    covariance: Callable[[Params], np.ndarray] | None = None,
    bounds: Ranges | None = None,
    brackets: Callable[[Params], Ranges] | None = None,
    profile: str | None = None,
    scatter_grows: bool = False,
) -> DecayFit:
    """Fits all curves at once, with their correlations, by reweighted least squares.

    Args:
        samples: At least one sequence.
        model: Gives the curves' means, of shape (lengths, curves), for parameters by name.
        start: Names the parameters and gives their first values (see `scan_decay`).
        covariance: A rough, positive definite model of each sequence's covariance, of shape
            (sequences, curves, curves). It adds precision where curves are strongly correlated
            or shots are unequal. The uncertainties do not rely on it.
        bounds: Hard limits. They bias an estimate whose truth lies on them, so they are for
            keeping a fit finite or identifiable, not for keeping it physical.
        brackets: Ranges in which parameters are expected. A bracket decides what the data leaves
            open, and yields where the data disagrees. Its half width enters the uncertainties.
        profile: A parameter on which the curves depend too nonlinearly for a symmetric interval.
            Intervals then follow the sum of squares along it. It needs finite bounds.
        scatter_grows: With the profiled parameter, whose interval then reaches as far up as down.
    """
    params, point = dict(start), np.array(list(start.values()), dtype=float)
    for _ in range(ROUNDS):
        residuals = samples.residuals(model(params, samples.distinct_lengths))
        problem = Problem(
            samples=samples,
            model=model,
            names=tuple(params),
            weights=sequence_weights(
                samples, residuals, covariance(params) if covariance else None
            ),
            bounds=bounds or {},
            brackets=brackets(params) if brackets else {},
            bracket_rule=(brackets, point) if brackets else None,
        )
        point, _ = problem.solve(point if profile is None else off_bounds(problem, point, profile))
        params = problem.params(point)
    return finished_fit(problem, point, profile, scatter_grows)


def finished_fit(
    problem: Problem, point: np.ndarray, profile: str | None = None, scatter_grows: bool = False
) -> DecayFit:
    """The fit at the best point, with the uncertainties that suit its sequences."""
    kind = DecayFit if problem.samples.nested_chains is None else NestedFit
    return kind(problem, point, profile, scatter_grows)


class NestedFit(DecayFit):
    """The influences of a chain's sequences are summed before they are squared.

    That is done to first order, and independent sequences' uncertainties grow by the factor found.
    """

    def estimate(self, quantity: Quantity) -> Estimate | None:
        found = super().estimate(quantity)
        return found and widened(found, *self._factors(quantity))

    def covariance_of(self, quantities: Sequence[Quantity]) -> np.ndarray:
        factors = [self._factors(quantity)[0] for quantity in quantities]
        return super().covariance_of(quantities) * np.outer(factors, factors)

    def without_bracket(self, name: str) -> Estimate | None:
        found = super().without_bracket(name)
        return found and widened(found, *self._factors(name))

    def _factors(self, quantity: Quantity) -> tuple[float, float, float]:
        """By which the uncertainty grows, and the reaches of the interval below and above."""
        chains, apart = self.samples.chains, self._linear.estimate(quantity)
        if chains is None or apart is None:
            return 1.0, 1.0, 1.0
        pulls = self._linear.pulls(quantity)
        totals = sum_by_chain(chains, pulls)
        dof = max(len(totals) - 1, 1)
        totals *= np.sqrt(len(totals) / dof)
        variance = apart.err**2 + max(totals @ totals - pulls @ pulls, 0)
        below, above = reach_of_interval(totals, variance, dof)
        # Few chains know their own scatter poorly, and 4σ would not be rare without this factor.
        err = np.sqrt(variance) * stdtrit(dof, 0.975) / Z95
        return (
            err / apart.err,
            below / (apart.value - apart.low),
            above / (apart.high - apart.value),
        )

    @cached_property
    def _linear(self) -> DecayFit:
        return self.linearised()

"""The joint fit of any set of curves to per-sequence statistics."""

from collections.abc import Callable

import numpy as np

from calib2rb.stats.decay_fit import DecayFit
from calib2rb.stats.intervals import off_bounds
from calib2rb.stats.least_squares import Model, Params, Problem, Ranges
from calib2rb.stats.nested_fit import finished_fit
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
            open, and yields where the data disagrees. Its half width enters the errors.
        profile: A parameter on which the curves depend too nonlinearly for a symmetric error.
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

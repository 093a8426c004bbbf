"""A fit to nested sequences: the same values, with uncertainties from whole chains' scatter."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from calib2rb.core.result import Z95, Estimate
from calib2rb.stats.decay_fit import DecayFit
from calib2rb.stats.fit import Quantity
from calib2rb.stats.intervals import reach_of_interval, widened
from calib2rb.stats.least_squares import Problem
from calib2rb.stats.nested_sequences import sum_by_chain


def finished_fit(
    problem: Problem, point: np.ndarray, profile: str | None = None, scatter_grows: bool = False
) -> DecayFit:
    """The fit at the best point, with the uncertainties that suit its sequences."""
    kind = DecayFit if problem.samples.nested_chains is None else NestedFit
    return kind(problem, point, profile, scatter_grows)


class NestedFit(DecayFit):
    """The influences of a chain's sequences are summed before they are squared.

    That is done to first order, and the uncertainties of independent sequences grow by the factor
    found.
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

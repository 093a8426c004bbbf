"""The ways in which a trace departs from one exponential or one fringe."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from calib2rb.analysis.traces.fit import (
    Shape,
    TraceFit,
    chance_of_gain,
    joint_chance,
    refit_amplitudes,
)
from calib2rb.analysis.traces.fringes import periods
from calib2rb.core.result import Finding, doubt
from calib2rb.core.thresholds import (
    DECAY_MISS_TO_DOUBT,
    MISFIT_P_VALUE,
    SIGNIFICANT_SIGMAS,
)

_BEND_DEGREE = 6  # follows an overshoot or a shoulder, but not the noise


def check_level(fits: Sequence[TraceFit], expected: Sequence[float], reach: float) -> list[Finding]:
    """Whether counted probabilities level off within `reach` of one of the `expected` values."""
    for fit in (fit for fit in fits if fit.points.shots is not None):
        for level in (fit.estimate(len(fit.parameters) + index) for index in fit.levels):
            too_far = min(abs(level.value - each) for each in expected) - reach
            if max(too_far, -level.value, level.value - 1) > SIGNIFICANT_SIGMAS * level.err:
                where = " or ".join(f"{each:g}" for each in expected)
                problem = f"the signal levels off at {level.value:.2f}, where {where} is expected"
                remedy = "check the protocol, the readout and the pulses"
                return [doubt("implausible_asymptote", f"{problem}; {remedy}")]
    return []


def check_decays(fits: Sequence[TraceFit], name: str, cause: str) -> list[Finding]:
    if not is_bent(fits):
        return []
    problem = f"the decay is not exponential: it misses the fit by {_bend(fits):.0%} of its height"
    return [doubt("not_exponential", f"{problem}, so {name} is only a time scale; {cause}")]


def is_bent(fits: Sequence[TraceFit]) -> bool:
    return bool(fits) and _bend(fits) > DECAY_MISS_TO_DOUBT


def check_periods(fits: Sequence[TraceFit]) -> list[Finding]:
    if (fewest := min(map(periods, fits), default=1)) >= 1:
        return []
    problem = f"a sweep shows under one period ({fewest:.2f})"
    effect = "so its frequency and its decay stand in for each other"
    return [doubt("slow_fringe", f"{problem}, {effect}; set a larger detuning")]


def _bend(fits: Sequence[TraceFit]) -> float:
    """The size of the smooth part of the residuals, or 0 if noise could have made it."""
    chances, sizes = [], []
    for fit in fits:
        bent = refit_amplitudes(fit, partial(_bent, fit.shape))
        extra = fit.dof - bent.dof
        chances.append(chance_of_gain(fit.chi2, extra, bent.chi2, bent.dof))
        beyond_noise = 1 - extra * bent.chi2 / max(bent.dof, 1) / max(fit.chi2 - bent.chi2, 1e-18)
        change = (bent.at(fit.points) - fit.at(fit.points)) / fit.swing
        sizes.append(beyond_noise * np.mean(change**2))
    return float(np.sqrt(max(np.mean(sizes), 0))) if joint_chance(chances) < MISFIT_P_VALUE else 0.0


def _bent(shape: Shape, parameters: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The decay and a polynomial, with fewer terms where there are few points."""
    degree = min(_BEND_DEGREE, max(len(np.unique(t)) // 3, 1))
    return np.column_stack([chebyshev.chebvander(2 * t - 1, degree), shape(parameters, t)[:, 1]])

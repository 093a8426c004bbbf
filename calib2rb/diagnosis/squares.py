"""What circuits that are measured in Z alone establish.

They feel mostly the squares of turns. The curvature at the best fit then overstates how far a turn
is from zero, and knows nothing of its mirror image, so each claim is tested by fitting without it.
"""

import math
from collections.abc import Sequence

import numpy as np

from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.fitting.likelihood import climb
from calib2rb.fitting.likelihood_fit import LikelihoodFit
from calib2rb.gatesets.physical_fit import with_fixed
from calib2rb.gatesets.physical_parameters import VARIANCE, Unknowns


def frequency_pairs(unknowns: Unknowns) -> list[tuple[int, int]]:
    """Each qubit's detuning and variance, which add up to its mean square detuning."""
    return list(zip(unknowns.of("detuning_mhz"), unknowns.of(VARIANCE), strict=True))


def rise_without(unknowns: Unknowns, fit: LikelihoodFit, held: Sequence[int]) -> float:
    """How much worse the fit is with these unknowns at zero."""
    starts = [fit.point]
    for shift, variance in frequency_pairs(unknowns):
        if list(held) in ([shift], [variance]):  # the other may take its place
            square = fit.point[shift] ** 2 + fit.point[variance]
            other, values = (
                (variance, [square]) if shift in held else (shift, [square**0.5, -(square**0.5)])
            )
            starts = [np.where(np.arange(len(fit.point)) == other, x, fit.point) for x in values]
    return min(_nearest(fit, start, held)[1] for start in starts)


def sign_is_open(unknowns: Unknowns, fit: LikelihoodFit, k: int) -> bool:
    """Tries the mirror image of all turns, and of this one alone."""
    for flipped in unknowns.signed, [k]:
        start = fit.point.copy()
        start[flipped] *= -1
        point, rise = _nearest(fit, start)
        if point[k] * fit.point[k] <= 0 and rise < SIGNIFICANT_SIGMAS**2:
            return True
    return False


def _nearest(
    fit: LikelihoodFit, start: np.ndarray, held: Sequence[int] = ()
) -> tuple[np.ndarray, float]:
    """The maximum nearest to `start`, and by how much it is worse than the fit's."""
    likelihood, rows = fit.likelihood, fit.likelihood.played
    for k in held:
        likelihood = with_fixed(likelihood, k, max(np.asarray(likelihood.parameters.lows)[k], 0))
    point = np.clip(start, likelihood.parameters.lows, likelihood.parameters.highs)
    best, before = likelihood.cost(fit.point, rows), math.inf
    rise = likelihood.cost(point, rows) - best
    # Far from the best fit a rough climb will do, for as long as it keeps halving the gap.
    while 1 < rise < before / 2:
        point = climb(likelihood, point, rows, tolerance=max(0.3, rise / 30))[0]
        before, rise = rise, likelihood.cost(point, rows) - best
    return point, rise / (fit.excess if fit.from_scatter else 1)

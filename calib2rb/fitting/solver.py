"""The one least-squares solver, and the one search for the ends of an interval."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from calib2rb.core.result import Z95

Function = Callable[[np.ndarray], np.ndarray]
END_TOLERANCE = 0.02  # of an interval's reach, which moves its coverage by under half a point
MOST_END_TRIALS = 25  # a near parabola takes two or three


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
        guess: A first distance to try, such as Z95 times the linear error.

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


def own_slope(jacobian: np.ndarray, index: int) -> float:
    """The length of one column that the others cannot imitate: 1/σ of that parameter."""
    own, others = jacobian[:, index], np.delete(jacobian, index, axis=1)
    return float(np.linalg.norm(own - others @ np.linalg.lstsq(others, own)[0])) + 1e-15

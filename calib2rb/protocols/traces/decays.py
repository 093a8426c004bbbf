"""T1 and echo: the signal is B + A·exp(−t/T), with A of either sign."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from calib2rb.core.data import Trace
from calib2rb.core.result import Finding, Result
from calib2rb.protocols.traces.averages import LOOSE, lifetime_us
from calib2rb.protocols.traces.findings import result_of
from calib2rb.protocols.traces.fit import (
    Fit,
    best_start,
    chance_of_gain,
    envelope,
    fit_shape,
    refit_amplitudes,
)
from calib2rb.protocols.traces.sweeps import fit_sweeps

_BEND_DEGREE = 6
_BEND_THAT_MATTERS = 0.02  # root mean square, as a part of the curve's swing


def estimate_t1(trace: Trace) -> Result:
    """`T1_us`. Points with and without a final flip share the rate, but not A and B."""
    cause = "a defect may be near resonance, or a magnitude may be bent by the readout"
    return _estimate(trace, "T1_us", cause)


def estimate_echo(trace: Trace) -> Result:
    """`T2_us`, where the delay is the two arms of the echo together."""
    cause = "slow noise, a coupled neighbour or a poor π pulse would do this"
    return _estimate(trace, "T2_us", cause)


def fit_decay(points: Trace) -> Fit:
    delays = np.unique(points.delays_ns)
    fastest = 2 * np.ptp(delays) / (delays[1] - delays[0])
    starts = np.geomspace(0.05, fastest, 16)[:, None]
    return fit_shape(points, _decay, best_start(points, _decay, starts))


def _decay(parameters: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones_like(t), envelope(parameters[0] * t)])


def _estimate(trace: Trace, name: str, cause: str) -> Result:
    findings: list[Finding] = []
    fits = fit_sweeps(trace, fit_decay, _is_precise, 3, findings)
    lifetime = lifetime_us(fits, name, findings)
    if fits and (bend := _bend(fits)) > _BEND_THAT_MATTERS:
        findings.append(
            Finding(
                "not_exponential",
                "doubtful",
                f"the decay is not exponential: it misses the curve by {bend:.0%} of its height, "
                f"so {name} is only a time scale; {cause}",
            )
        )
    if lifetime and lifetime.value * 1000 > max(fit.span_ns for fit in fits):
        findings.append(
            Finding(
                "short_window",
                "doubtful",
                f"the delays end before one {name}, so the level it decays to is a guess",
            )
        )
    return result_of({name: lifetime}, fits, findings, "exponential with a free offset")


def _is_precise(fit: Fit) -> bool:
    rate = fit.estimate(0)
    return rate.err < LOOSE * rate.value


def _bend(fits: Sequence[Fit]) -> float:
    """The size of the smooth part of the residuals, or 0 if noise could have made it."""
    chances, sizes = [], []
    for fit in fits:
        bent = refit_amplitudes(fit, _bent_decay)
        extra = fit.dof - bent.dof
        chances.append(chance_of_gain(fit.chi2, extra, bent.chi2, bent.dof))
        beyond_noise = 1 - extra * bent.chi2 / max(bent.dof, 1) / max(fit.chi2 - bent.chi2, 1e-18)
        change = (bent.at(fit.points) - fit.at(fit.points)) / fit.swing
        sizes.append(beyond_noise * np.mean(change**2))
    together = special.chdtrc(2 * len(fits), -2 * np.log(np.maximum(chances, 1e-300)).sum())
    return float(np.sqrt(max(np.mean(sizes), 0))) if together < 1e-3 else 0.0


def _bent_decay(parameters: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The decay and a polynomial, with fewer terms where there are few points."""
    degree = min(_BEND_DEGREE, max(len(np.unique(t)) // 3, 1))
    return np.column_stack([chebyshev.chebvander(2 * t - 1, degree), envelope(parameters[0] * t)])

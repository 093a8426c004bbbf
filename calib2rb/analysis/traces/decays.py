"""T1 and echo: the signal is B + A·exp(−t/T), with A of either sign."""

import numpy as np

from calib2rb.analysis.traces.averages import lifetime_us
from calib2rb.analysis.traces.departures import (
    check_decays,
    check_level,
    check_periods,
)
from calib2rb.analysis.traces.fit import (
    TraceFit,
    best_start,
    chance_of_gain,
    envelope,
    fit_shape,
    refit,
)
from calib2rb.analysis.traces.fringes import FRINGE_PARAMETERS, fit_fringe, periods, set_khz
from calib2rb.analysis.traces.points import require_one
from calib2rb.analysis.traces.result import result_of
from calib2rb.analysis.traces.shapes import shape_estimates, with_best_shape
from calib2rb.analysis.traces.sweeps import fit_sweeps
from calib2rb.core.data import Trace
from calib2rb.core.result import Finding, Result
from calib2rb.core.thresholds import EQUATOR_REACH, GROUND_REACH, LOOSE, MISFIT_P_VALUE

_DECAY_PARAMETERS = 3
_CLEAR_PERIODS = 3  # fewer may be an overshoot, as a coupled neighbour causes
_METHOD = "exponential with a free offset"


def estimate_t1(trace: Trace) -> Result:
    """`T1_us`. Points with and without a final flip share the rate, but not A and B."""
    require_one(trace, "t1", "detuning_khz", "detuning")
    require_one(trace, "t1", "spectator", "spectator_state")
    findings: list[Finding] = []
    fits = fit_sweeps(trace, (), fit_decay, _DECAY_PARAMETERS, findings, _is_precise)
    cause = "a defect may be near resonance, or a magnitude may be bent by the readout"
    findings += check_decays(fits, "T1_us", cause) + check_level(fits, (0, 1), GROUND_REACH)
    fits = with_best_shape(fits, [], plain=True)  # no relaxation is Gaussian
    return result_of({"T1_us": lifetime_us(fits, "T1_us", findings)}, fits, findings, _METHOD)


def estimate_echo(trace: Trace) -> Result:
    """`T2_us`, where the delay is both arms together. A last pulse that rotates gives a fringe."""
    require_one(trace, "echo", "spectator", "spectator_state")
    findings: list[Finding] = []
    detuned = trace.detuning_khz is not None and np.any(trace.detuning_khz)
    size = FRINGE_PARAMETERS if detuned else _DECAY_PARAMETERS
    fits = fit_sweeps(trace, ("detuning_khz", "flipped"), _fit_echo, size, findings, _is_precise)
    fits = with_best_shape(fits, findings)
    decays, fringes = ([fit for fit in fits if bool(fit.tones) == on] for on in (False, True))
    cause = "slow noise, a coupled neighbour or a poor π pulse would do this"
    findings += check_decays(decays, "T2_us", cause) + check_periods(fringes)
    findings += check_level(fits, (0.5,), EQUATOR_REACH)
    estimates = {"T2_us": lifetime_us(fits, "T2_us", findings), **shape_estimates(fits)}
    return result_of(estimates, fits, findings, "decaying cosine" if fringes else _METHOD)


def fit_decay(points: Trace) -> TraceFit:
    delays = np.unique(points.delays_ns)
    fastest = 2 * np.ptp(delays) / (delays[1] - delays[0])
    starts = np.geomspace(0.05, fastest, 16)[:, None]
    return fit_shape(points, _decay, best_start(points, _decay, starts))


def _decay(parameters: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones_like(t), envelope(parameters[0] * t)])


def _fit_echo(points: Trace) -> TraceFit:
    """A fringe where the data shows one, or where a set detuning is too slow to show."""
    decay = fit_decay(points)
    if len(np.unique(points.delays_ns)) < FRINGE_PARAMETERS + 2:
        return decay
    oscillating = fit_fringe(points)
    plain = refit(points, _decay, decay.parameters, oscillating.weights)
    chance = chance_of_gain(plain.chi2, 2, oscillating.chi2, oscillating.dof) * len(points.signal)
    if set_cycles := abs(set_khz(points)) * decay.span_ns / 1e6:
        return oscillating if chance < MISFIT_P_VALUE or set_cycles < 1 else decay
    return (
        oscillating if chance < MISFIT_P_VALUE and periods(oscillating) >= _CLEAR_PERIODS else decay
    )


def _is_precise(fit: TraceFit) -> bool:
    rate = fit.estimate(0)
    return rate.err < LOOSE * rate.value

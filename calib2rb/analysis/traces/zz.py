"""The ZZ rate ζ = E₁₁ − E₁₀ − E₀₁ + E₀₀, by conditional Ramsey or by echo (JAZZ)."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from calib2rb.analysis.traces import fringes
from calib2rb.analysis.traces.correlated_noise import with_wander
from calib2rb.analysis.traces.findings import say
from calib2rb.analysis.traces.fit import TraceFit, envelope, p_of_gain, refit
from calib2rb.analysis.traces.results import (
    check_level,
    disagree,
    mean_of,
    mean_of_repeats,
    precise,
    result_of,
)
from calib2rb.analysis.traces.shapes import with_best_shape
from calib2rb.analysis.traces.sweeps import DELAYS_FOR_FRINGE, fit_sweeps
from calib2rb.core.data import Trace
from calib2rb.core.result import Estimate, Finding, Result
from calib2rb.core.thresholds import EQUATOR_REACH, LARGEST_ZZ_KHZ
from calib2rb.stats.intervals import with_extra_uncertainty

Found = tuple[Estimate | None, list[TraceFit]]  # ZZ, and each sweep's final fit


def estimate_zz(trace: Trace) -> Result:
    """`zz_khz`: by conditional Ramsey if the trace has `spectator`, and otherwise by echo."""
    fits, findings = fit_sweeps(trace, "zz", fringes.fit_fringe, DELAYS_FOR_FRINGE)
    fits.sort(key=_spectator)
    # A slow fringe does no harm beside others that oscillate, where it weighs little.
    oscillating = [fit for fit in fits if fit.periods >= 1]
    each_state = set(map(_spectator, oscillating)) == set(map(_spectator, fits))
    findings += fringes.check_periods(oscillating if each_state else fits)
    findings += check_level(oscillating, (0.5,), EQUATOR_REACH)
    by_echo = trace.spectator is None
    zz, models = (_by_echo if by_echo else _by_ramsey)(fits, findings)
    shaped = with_best_shape(list(map(_straightened, fits, models)), findings, plain=True)
    # How far another shape would move a fringe, beyond what its uncertainty holds already.
    moved = [(a.wander[1] - b.wander[1]) / a.span_ns for a, b in zip(shaped, fits, strict=True)]
    zz = zz and with_extra_uncertainty(zz, 1e6 * float(np.mean(moved)))
    findings += fringes.check_alias(fits, "zz_khz", zz, LARGEST_ZZ_KHZ)
    return result_of({"zz_khz": zz}, models, findings, "echo" if by_echo else "conditional Ramsey")


def _by_echo(fits: list[TraceFit], findings: list[Finding]) -> Found:
    if any(fringes.set_khz(fit.points) for fit in fits):
        shifts = _signed_shifts(fits, findings)
        rates, models = zip(*map(_despite_relaxation, fits, shifts), strict=True)
        return mean_of_repeats(rates, "zz_khz", findings), list(models)
    sizes = [fringes.frequency_khz(fit) for fit in fits]
    if not sizes or any(size.low == 0 for size in sizes):
        return None, fits
    findings.append(say("doubtful", "unknown_sign"))
    return mean_of_repeats(sizes, "zz_khz", findings), fits


def _by_ramsey(fits: list[TraceFit], findings: list[Finding]) -> Found:
    ground, excited = ([fit for fit in fits if _spectator(fit) == state] for state in (0, 1))
    if not ground or not excited:
        findings.append(say("doubtful", "missing_circuits"))
        return None, fits
    if not any(fringes.set_khz(fit.points) for fit in fits):
        findings.append(say("doubtful", "unknown_sign"))
        sizes = (mean_of(list(map(fringes.frequency_khz, part))) for part in (ground, excited))
        slower, faster = sorted(sizes, key=lambda size: size.value)
        if min(fit.periods for fit in fits) < 1 and slower.value < faster.value / 2:
            # So near resonance the slower fringe may rotate either way.
            slower = Estimate.symmetric(0, math.hypot(slower.value, slower.err))
        return _difference(faster, slower), fits
    own, plain = _signed_shifts(ground, findings), _signed_shifts(excited, findings)
    relaxing = partial(_despite_relaxation, own_khz=mean_of(own).value)
    shifted, models = zip(*map(relaxing, excited, plain), strict=True)
    # Taking differences within each setting cancels the qubit's drift between settings.
    before = dict(zip(map(_setting, ground), own, strict=True))
    after = dict(zip(map(_setting, excited), shifted, strict=True))
    rates = [_difference(after[key], before[key]) for key in before if key in after]
    if not rates:
        return _difference(mean_of(shifted), mean_of(own)), [*ground, *models]
    # A steady drift also acts between a setting's two sweeps, and alike in all settings.
    own, zz = precise(own), mean_of_repeats(rates, "zz_khz", findings)
    drift = np.ptp([shift.value for shift in own]) / (2 * len(own)) if disagree(own) else 0.0
    return with_extra_uncertainty(zz, drift), [*ground, *models]


def _signed_shifts(fits: list[TraceFit], findings: list[Finding]) -> list[Estimate]:
    shifts, decided = fringes.shifts_khz(fits, findings)
    if not decided:
        findings.append(say("doubtful", "assumed_sign"))
    return shifts


def _despite_relaxation(
    fit: TraceFit, shift: Estimate, own_khz: float = 0.0
) -> tuple[Estimate, TraceFit]:
    """The shift and the fit again, if a spectator that falls back to |0⟩ bends the fringe visibly.

    A plain fringe makes a ZZ of a few times 1/(2π·T1) too small.
    """
    per_khz, start = fit.span_ns / 1e6, fit.points.delays_ns[0] / fit.span_ns
    at_rest = (fringes.set_khz(fit.points) + own_khz) * per_khz

    def shape(p: np.ndarray, t: np.ndarray) -> np.ndarray:
        rate, i_omega, fall, t = p[0], 2j * np.pi * p[1], abs(p[2]), t + start
        mean = (fall - i_omega * np.exp((i_omega - fall) * t)) / (fall - i_omega)
        tone = envelope(rate * t) * np.exp(2j * np.pi * at_rest * t) * mean
        return np.column_stack([np.ones_like(t), tone.real, tone.imag])

    guess = 0.6 * fit.parameters[0], (shift.value - own_khz) * per_khz, 0.4 * fit.parameters[0]
    bent = refit(fit.points, shape, guess, fit.weights)
    if p_of_gain(fit, bent) < 0.05:
        zz = with_extra_uncertainty(bent.estimate(1), with_wander([bent])[0].wander[1])
        return Estimate.symmetric(own_khz + zz.value / per_khz, zz.err / per_khz), bent
    return shift, fit


def _straightened(plain: TraceFit, model: TraceFit) -> TraceFit:
    """The plain fringe with the residuals of the model, so that relaxation is no departure."""
    signal = plain.at(plain.points) + model.residuals / model.weights
    return replace(plain, points=replace(plain.points, signal=signal))


def _difference(first: Estimate, second: Estimate) -> Estimate:
    err = math.hypot(first.err, second.err)
    reach = math.hypot(first.high - first.value, second.high - second.value)
    return Estimate.symmetric(first.value - second.value, err, reach / err)


def _spectator(fit: TraceFit) -> int:
    return 0 if fit.points.spectator is None else int(fit.points.spectator[0])


def _setting(fit: TraceFit) -> tuple[object, ...]:
    columns = fit.points.detuning_khz, fit.points.repeat, fit.points.flipped
    return tuple(column[0] for column in columns if column is not None)

"""The ZZ rate ζ = E₁₁ − E₁₀ − E₀₁ + E₀₀, by conditional Ramsey or by echo (JAZZ)."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib2rb.analysis.traces.averages import check_repeats, disagree, mean_of, precise
from calib2rb.analysis.traces.correlated_noise import with_wander
from calib2rb.analysis.traces.departures import check_level, check_periods
from calib2rb.analysis.traces.fit import TraceFit, chance_of_gain, envelope, refit
from calib2rb.analysis.traces.fringes import (
    FRINGE_PARAMETERS,
    fit_fringe,
    frequency_khz,
    periods,
    set_khz,
)
from calib2rb.analysis.traces.result import result_of
from calib2rb.analysis.traces.shapes import with_best_shape
from calib2rb.analysis.traces.shifts import check_alias, shifts_khz
from calib2rb.analysis.traces.sweeps import fit_sweeps
from calib2rb.core.data import Trace
from calib2rb.core.result import Estimate, Finding, Result, doubt
from calib2rb.core.thresholds import EQUATOR_REACH, LARGEST_ZZ_KHZ
from calib2rb.stats.intervals import with_extra_error

_NO_SIGN = (
    "without a set detuning the sign of ZZ cannot be told, so zz_khz is its magnitude; "
    "set a detuning that is larger than ZZ"
)
_ASSUMED_SIGN = (
    "zz_khz assumes that the set detuning is larger than ZZ and the qubit's own detuning "
    "together; run it with both signs of the detuning, which decides this"
)


def estimate_zz(trace: Trace) -> Result:
    """`zz_khz`: by conditional Ramsey if the trace has `spectator`, and otherwise by echo."""
    findings: list[Finding] = []
    settings = "detuning_khz", "spectator", "flipped"
    fits = fit_sweeps(trace, settings, fit_fringe, FRINGE_PARAMETERS, findings)
    fits.sort(key=lambda fit: _spectator(fit) or 0)
    # A slow fringe does no harm beside others that oscillate, where it weighs little.
    oscillating = [fit for fit in fits if periods(fit) >= 1]
    each_state = set(map(_spectator, oscillating)) == set(map(_spectator, fits))
    findings += check_periods(oscillating if each_state else fits)
    findings += check_level(oscillating, (0.5,), EQUATOR_REACH)
    by_echo = trace.spectator is None
    zz, models = (_by_echo if by_echo else _by_ramsey)(fits, findings)
    shaped = with_best_shape(list(map(_straightened, fits, models)), findings, plain=True)
    # How far another shape would move a fringe, beyond what its uncertainty holds already.
    moved = [
        (a.wander[1] - b.wander[1]) * 1e6 / a.span_ns for a, b in zip(shaped, fits, strict=True)
    ]
    zz = zz and with_extra_error(zz, float(np.mean(moved)))
    findings += check_alias(fits, "zz_khz", zz, LARGEST_ZZ_KHZ)
    return result_of({"zz_khz": zz}, models, findings, "echo" if by_echo else "conditional Ramsey")


def _by_echo(
    fits: list[TraceFit], findings: list[Finding]
) -> tuple[Estimate | None, list[TraceFit]]:
    """ZZ, and each sweep's final fit."""
    if any(set_khz(fit.points) for fit in fits):
        rates, fits = _despite_relaxation(fits, _signed_shifts(fits, findings), 0.0)
    else:
        rates = [frequency_khz(fit) for fit in fits]
        if not rates or any(rate.low == 0 for rate in rates):
            return None, fits
        findings.append(doubt("unknown_sign", _NO_SIGN))
    check_repeats(rates, "zz_khz", findings)
    return mean_of(rates), fits


def _by_ramsey(
    fits: list[TraceFit], findings: list[Finding]
) -> tuple[Estimate | None, list[TraceFit]]:
    ground, excited = ([fit for fit in fits if _spectator(fit) == state] for state in (0, 1))
    if not ground or not excited:
        need = "ZZ needs a fringe with the spectator in 0 and another with it in 1"
        findings.append(doubt("missing_circuits", need))
        return None, fits
    if not any(set_khz(fit.points) for fit in fits):
        findings.append(doubt("unknown_sign", _NO_SIGN))
        return _magnitude(ground, excited), fits
    own, shifted = _signed_shifts(ground, findings), _signed_shifts(excited, findings)
    shifted, excited = _despite_relaxation(excited, shifted, mean_of(own).value)
    # Taking differences within each setting cancels the qubit's drift between settings.
    before = dict(zip(map(_setting, ground), own, strict=True))
    after = dict(zip(map(_setting, excited), shifted, strict=True))
    rates = [_difference(after[key], before[key]) for key in before if key in after]
    if not rates:
        return _difference(mean_of(shifted), mean_of(own)), ground + excited
    check_repeats(rates, "zz_khz", findings)
    # A steady drift also acts between a setting's two sweeps, and alike in all settings.
    own = precise(own)
    drift = np.ptp([shift.value for shift in own]) / (2 * len(own)) if disagree(own) else 0.0
    return with_extra_error(mean_of(rates), drift), ground + excited


def _magnitude(ground: Sequence[TraceFit], excited: Sequence[TraceFit]) -> Estimate:
    slower, faster = sorted(
        (mean_of([frequency_khz(fit) for fit in part]) for part in (ground, excited)),
        key=lambda frequency: frequency.value,
    )
    if min(map(periods, [*ground, *excited])) < 1 and slower.value < faster.value / 2:
        # So near resonance the slower fringe may rotate either way, and the uncertainty covers
        # both.
        slower = Estimate.symmetric(0, math.hypot(slower.value, slower.err))
    return _difference(faster, slower)


def _signed_shifts(fits: Sequence[TraceFit], findings: list[Finding]) -> list[Estimate]:
    shifts, decided = shifts_khz(fits, findings)
    if not decided:
        findings.append(doubt("assumed_sign", _ASSUMED_SIGN))
    return shifts


def _despite_relaxation(
    fits: Sequence[TraceFit], shifts: Sequence[Estimate], own_khz: float
) -> tuple[list[Estimate], list[TraceFit]]:
    """The shifts and fits again, where a spectator that falls back to |0⟩ bends the fringe visibly.

    A plain fringe makes a ZZ of a few times 1/(2π·T1) too small.
    """
    found, models = [], []
    for fit, shift in zip(fits, shifts, strict=True):
        per_khz, start = fit.span_ns / 1e6, fit.points.delays_ns[0] / fit.span_ns
        at_rest = (set_khz(fit.points) + own_khz) * per_khz

        def shape(
            p: np.ndarray, t: np.ndarray, f: float = at_rest, t0: float = start
        ) -> np.ndarray:
            rate, i_omega, fall, t = p[0], 2j * np.pi * p[1], abs(p[2]), t + t0
            mean = (fall - i_omega * np.exp((i_omega - fall) * t)) / (fall - i_omega)
            tone = envelope(rate * t) * np.exp(2j * np.pi * f * t) * mean
            return np.column_stack([np.ones_like(t), tone.real, tone.imag])

        rate = fit.parameters[0]
        guess = 0.6 * rate, (shift.value - own_khz) * per_khz, 0.4 * rate
        bent = refit(fit.points, shape, guess, fit.weights)
        if chance_of_gain(fit.chi2, 1, bent.chi2, bent.dof) < 0.05:
            zz = with_extra_error(bent.estimate(1), with_wander([bent])[0].wander[1])
            shift = Estimate.symmetric(own_khz + zz.value / per_khz, zz.err / per_khz)
            fit = bent
        found.append(shift)
        models.append(fit)
    return found, models


def _straightened(plain: TraceFit, model: TraceFit) -> TraceFit:
    """The plain fringe with the residuals of the model, so that relaxation is no departure."""
    signal = plain.at(plain.points) + model.residuals / model.weights
    return replace(plain, points=replace(plain.points, signal=signal))


def _difference(first: Estimate, second: Estimate) -> Estimate:
    err = math.hypot(first.err, second.err)
    reach = math.hypot(first.high - first.value, second.high - second.value)
    return Estimate.symmetric(first.value - second.value, err, reach / err)


def _spectator(fit: TraceFit) -> int | None:
    return None if fit.points.spectator is None else int(fit.points.spectator[0])


def _setting(fit: TraceFit) -> tuple[object, ...]:
    columns = fit.points.detuning_khz, fit.points.repeat, fit.points.flipped
    return tuple(column[0] for column in columns if column is not None)

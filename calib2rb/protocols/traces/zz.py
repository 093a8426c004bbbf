"""The ZZ rate ζ = E₁₁ − E₁₀ − E₀₁ + E₀₀, by conditional Ramsey or by echo (JAZZ)."""

import math
from collections.abc import Sequence

import numpy as np

from calib2rb.core.data import Trace
from calib2rb.core.result import Estimate, Finding, Result
from calib2rb.protocols.traces.averages import check_repeats, mean_of
from calib2rb.protocols.traces.findings import result_of
from calib2rb.protocols.traces.fit import Fit, chance_of_gain, envelope, refit
from calib2rb.protocols.traces.fringes import check_fringes, fit_fringes, frequency_khz, periods
from calib2rb.protocols.traces.shifts import set_khz, shifts_khz

_NO_SIGN = (
    "without a set detuning the sign of ZZ cannot be told, so zz_khz is its magnitude; "
    "set a detuning that is larger than ZZ"
)


def estimate_zz(trace: Trace) -> Result:
    """`zz_khz`: by conditional Ramsey if the trace has `spectator`, and otherwise by echo."""
    findings: list[Finding] = []
    fits = fit_fringes(trace, findings)
    # A slow fringe does no harm beside others that oscillate, where it weighs little.
    oscillating = [fit for fit in fits if periods(fit) >= 1]
    each_state = set(map(_spectator, oscillating)) == set(map(_spectator, fits))
    check_fringes(oscillating if each_state else fits, findings)
    if trace.spectator is None:
        return result_of({"zz_khz": _by_echo(fits, findings)}, fits, findings, "echo")
    return result_of({"zz_khz": _by_ramsey(fits, findings)}, fits, findings, "conditional Ramsey")


def _by_echo(fits: Sequence[Fit], findings: list[Finding]) -> Estimate | None:
    if any(map(set_khz, fits)):
        rates = _despite_relaxation(fits, _signed_shifts(fits, findings), 0.0)
    else:
        rates = [frequency_khz(fit) for fit in fits]
        if not rates or any(rate.low == 0 for rate in rates):
            return None
        findings.append(Finding("unknown_sign", "doubtful", _NO_SIGN))
    check_repeats(rates, "zz_khz", findings)
    return mean_of(rates)


def _by_ramsey(fits: Sequence[Fit], findings: list[Finding]) -> Estimate | None:
    ground, excited = ([fit for fit in fits if _spectator(fit) == state] for state in (0, 1))
    if not ground or not excited:
        findings.append(
            Finding(
                "missing_circuits",
                "doubtful",
                "ZZ needs a fringe with the spectator in 0 and another with it in 1",
            )
        )
        return None
    if not any(map(set_khz, fits)):
        findings.append(Finding("unknown_sign", "doubtful", _NO_SIGN))
        return _magnitude(ground, excited)
    before, after = (
        dict(zip(map(_setting, part), _signed_shifts(part, findings), strict=True))
        for part in (ground, excited)
    )
    own_khz = mean_of([*before.values()]).value
    after = dict(zip(after, _despite_relaxation(excited, [*after.values()], own_khz), strict=True))
    # Taking differences within each setting cancels the qubit's drift between settings.
    rates = [_difference(after[key], before[key]) for key in before if key in after]
    if not rates:
        return _difference(mean_of([*after.values()]), mean_of([*before.values()]))
    check_repeats(rates, "zz_khz", findings)
    return mean_of(rates)


def _magnitude(ground: Sequence[Fit], excited: Sequence[Fit]) -> Estimate:
    slower, faster = sorted(
        (mean_of([frequency_khz(fit) for fit in part]) for part in (ground, excited)),
        key=lambda frequency: frequency.value,
    )
    if min(map(periods, [*ground, *excited])) < 1 and slower.value < faster.value / 2:
        # So near resonance the slower fringe may turn either way, and the error covers both.
        slower = Estimate.symmetric(0, math.hypot(slower.value, slower.err))
    return _difference(faster, slower)


def _signed_shifts(fits: Sequence[Fit], findings: list[Finding]) -> list[Estimate]:
    shifts, decided = shifts_khz(fits, findings)
    if not decided:
        findings.append(
            Finding(
                "assumed_sign",
                "good",
                "zz_khz assumes that the set detuning is larger than ZZ and the qubit's own "
                "detuning together; a second set detuning would check this",
            )
        )
        if any(abs(x.value) > 0.75 * abs(set_khz(f)) for x, f in zip(shifts, fits, strict=True)):
            findings.append(
                Finding(
                    "assumed_sign",
                    "doubtful",
                    "a fringe is shifted by about the set detuning or more; set a larger one",
                )
            )
    return shifts


def _despite_relaxation(
    fits: Sequence[Fit], shifts: Sequence[Estimate], own_khz: float
) -> list[Estimate]:
    """The shifts again, where a spectator that falls back to |0⟩ bends the fringe visibly.

    A plain fringe makes a ZZ of a few times 1/(2π·T1) too small.
    """
    found = []
    for fit, shift in zip(fits, shifts, strict=True):
        per_khz, start = fit.span_ns / 1e6, fit.points.delays_ns[0] / fit.span_ns
        at_rest = (set_khz(fit) + own_khz) * per_khz

        def shape(
            p: np.ndarray, t: np.ndarray, f: float = at_rest, t0: float = start
        ) -> np.ndarray:
            rate, turn, fall, t = p[0], 2j * np.pi * p[1], abs(p[2]), t + t0
            mean = (fall - turn * np.exp((turn - fall) * t)) / (fall - turn)
            tone = envelope(rate * t) * np.exp(2j * np.pi * f * t) * mean
            return np.column_stack([np.ones_like(t), tone.real, tone.imag])

        rate = fit.parameters[0]
        guess = 0.6 * rate, (shift.value - own_khz) * per_khz, 0.4 * rate
        bent = refit(fit.points, shape, guess, fit.weights)
        if chance_of_gain(fit.chi2, 1, bent.chi2, bent.dof) < 0.05:
            zz = bent.estimate(1)
            shift = Estimate.symmetric(own_khz + zz.value / per_khz, zz.err / per_khz)
        found.append(shift)
    return found


def _difference(first: Estimate, second: Estimate) -> Estimate:
    err = math.hypot(first.err, second.err)
    reach = math.hypot(first.high - first.value, second.high - second.value)
    return Estimate.symmetric(first.value - second.value, err, reach / err)


def _spectator(fit: Fit) -> int | None:
    return None if fit.points.spectator is None else int(fit.points.spectator[0])


def _setting(fit: Fit) -> tuple[float, object]:
    return set_khz(fit), None if fit.points.repeat is None else fit.points.repeat[0]

"""One exponential and its asymptote: what standard and unitarity RB both come down to.

The asymptote is fitted where the data determines it, and assumed elsewhere.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from calib2rb.analysis.rb.decay_curve import Curve, fit_curve
from calib2rb.core.result import Z95, Estimate, Finding, Result, doubt, failure, remark
from calib2rb.core.thresholds import FEWEST_AVERAGES, SIGNIFICANT_SIGMAS
from calib2rb.stats import checks as diagnostics
from calib2rb.stats.curves import curve_table
from calib2rb.stats.decay_fit import DecayFit
from calib2rb.stats.intervals import widened, with_systematic
from calib2rb.stats.nested_uncertainties import smooth_widening
from device_models._io.errors import InputError

WIDEST_ASYMPTOTE = 0.35  # its interval over the amplitude, for it to count as determined
ASYMPTOTE_DOUBT = 0.03  # 1σ of one that is assumed: readout errors that differ by 6%
UNEVEN_SHIFT = 0.15  # of the asymptote, by a readout that is very uneven but still in use
# With less signal left at the longest of this many lengths, the bend of the curve gives the rate.
BENT_SIGNAL_LEFT, FEWEST_LENGTHS_TO_BEND = 0.4, 6


@dataclass(frozen=True)
class AsymptoteChoice:
    fit: DecayFit
    fitted: Estimate | None = None  # the asymptote of the free fit, whichever was chosen
    findings: list[Finding] = field(default_factory=list)
    shifted_rate: float | None = None  # what the rate would be if an assumed asymptote were 1σ off


def choose_asymptote(curve: Curve, asymptote: str | None, method: str) -> AsymptoteChoice:
    """By default it is fixed where the protocol makes it exact, and free where the data can tell.

    Elsewhere it is assumed. The uncertainties then allow for ordinary readout, and the verdict is
    doubtful if very uneven readout would take the rate out of its interval.
    """
    if curve.exact and asymptote != "free":
        return AsymptoteChoice(fit_curve(curve, method, free=False))
    free = fit_curve(curve, method, free=True)
    fitted = free.estimate(curve.asymptote)
    determined = _is_determined(curve, free, fitted)
    if curve.level is None or asymptote == "free" or (asymptote is None and determined):
        return AsymptoteChoice(free, fitted, [] if determined else _undetermined(curve))

    fixed = fit_curve(curve, method, free=False)
    # An unweighted fit does not minimise χ², so its drop is weaker evidence.
    sigmas = Z95 if method == "weighted" and asymptote is None else SIGNIFICANT_SIGMAS
    rejected = fixed.chi2 - free.chi2 > sigmas**2
    if curve.samples.nested_chains is not None:
        # χ² takes the lengths for independent, and says nothing where they clearly are not.
        outside = fitted is not None and not fitted.low < curve.level < fitted.high
        rejected = outside and (rejected or curve.samples.nesting > SIGNIFICANT_SIGMAS)
    if asymptote == "fixed":
        away = fitted and abs(fitted.value - curve.level) > SIGNIFICANT_SIGMAS * fitted.err
        if fitted and away and (determined or rejected):
            return AsymptoteChoice(fixed, fitted, [_contradicted(curve.level, fitted)])
        return AsymptoteChoice(fixed, fitted)
    if rejected or (_bends(curve, fixed) and _gives_rate(free)):
        return AsymptoteChoice(free, fitted, [] if _gives_rate(free) else _undetermined(curve))
    return _assumed(curve, method, fixed, fitted)


def _is_determined(curve: Curve, free: DecayFit, fitted: Estimate | None) -> bool:
    height = abs(free.params["amplitude"]) * np.ptp(curve.limits)
    narrow = fitted is not None and fitted.high - fitted.low < WIDEST_ASYMPTOTE * height
    return bool(narrow and 1e-6 < free.params["floor"] < 1 - 1e-6)


def _bends(curve: Curve, fixed: DecayFit) -> bool:
    lengths = curve.samples.distinct_lengths
    left = min(abs(fixed.params["rate"]), 1) ** lengths[-1]
    return len(lengths) >= FEWEST_LENGTHS_TO_BEND and left < BENT_SIGNAL_LEFT


def _gives_rate(free: DecayFit) -> bool:
    """Whether the decay stands out from a line. Short of that, the fit is far from linear."""
    rate = free.estimate("rate")
    inside = 1e-6 < free.params["floor"] < 1 - 1e-6
    return bool(rate and inside and 1 - rate.value > Z95 * rate.err)


def _undetermined(curve: Curve) -> list[Finding]:
    remedy = "Add longer lengths" + ("" if curve.level is None else ", or fix the asymptote")
    problem = "The data cannot determine a free asymptote, so the rate is poorly known."
    return [doubt("unknown_asymptote", f"{problem} {remedy}.")]


def _contradicted(level: float, fitted: Estimate) -> Finding:
    return doubt(
        "wrong_asymptote",
        f"The asymptote was fixed at {level:g}, but the data puts it at {fitted.value:.3f} ± "
        f"{fitted.err:.3f}, which biases the rate. Leave it free.",
    )


def _assumed(
    curve: Curve, method: str, fixed: DecayFit, fitted: Estimate | None
) -> AsymptoteChoice:
    def rate_at(shift: float) -> float:
        moved = replace(curve, level=curve.asymptote(fixed.params) + shift)
        return fit_curve(moved, method, free=False).params["rate"]

    rate, shifted, uneven = fixed.estimate("rate"), rate_at(-ASYMPTOTE_DOUBT), rate_at(UNEVEN_SHIFT)
    message = (
        f"The data cannot determine the asymptote, so it was fixed at {curve.level:g}. The "
        f"uncertainties allow for a shift of ±{ASYMPTOTE_DOUBT:g} by uneven readout or by leakage."
    )
    finding = remark("assumed_asymptote", message)
    if rate and rate.value < 1 and abs(uneven - rate.value) > Z95 * rate.err:
        finding = doubt(
            "assumed_asymptote",
            f"{message} A shift of {UNEVEN_SHIFT:g} would change the error rate by "
            f"{abs(uneven - rate.value) / (1 - rate.value):.0%}. Add longer lengths, run every "
            "preparation, or say --asymptote fixed if the readout is known to be even.",
        )
    return AsymptoteChoice(fixed, fitted, [finding], shifted)


LARGEST_LIFT = 0.2  # of a flat curve above its level, by readout errors that differ by 40%
FEWEST_LENGTHS_TO_WEIGH = 6  # twice the parameters; on fewer, a misfit cannot be seen
# For nesting that only the means show; beyond it the uncertainty is itself rough.
LARGEST_WIDENING = 2.0


def estimate_decay(
    curve: Curve,
    quantities: dict[str, Callable[[float], float]],
    *,
    asymptote: str | None,
    method: str | None,
) -> Result:
    """Functions of the curve's rate. `asymptote` is "fixed", "free", or None to let data choose."""
    samples, method = curve.samples, _choose_method(curve, method)
    if findings := diagnostics.check_signal(samples, asymptote=_base_of_signal(curve)):
        curves = curve_table(samples) if len(samples.lengths) else None
        return diagnostics.conclude(dict.fromkeys(quantities), findings, curves=curves)

    choice = choose_asymptote(curve, asymptote, method)
    fit, fitted = choice.fit, choice.fitted
    rate = fit.estimate("rate")
    factor = _widening(curve, fit, rate) if rate else 1.0

    def estimate(of_rate: Callable[[float], float]) -> Estimate | None:
        found = fit.estimate(lambda p: of_rate(p["rate"]))
        found = found and widened(found, factor, factor, factor)
        if found and choice.shifted_rate is not None:
            return with_systematic(found, of_rate(choice.shifted_rate))
        return found

    fitted = fitted and widened(fitted, factor, factor, factor)
    details: dict[str, float | str | None] = {
        "method": method,
        "asymptote": "free" if "floor" in fit.params else "fixed",
        "asymptote_value": float(curve.asymptote(fit.params)),
        "asymptote_fitted_low": fitted.low if fitted else None,
        "asymptote_fitted_high": fitted.high if fitted else None,
    }
    if rate is None or rate.err > 0.5:
        problem = "The data does not determine the rate. Add lengths and sequences."
        estimates, findings = dict.fromkeys(quantities), [failure("undetermined", problem)]
    else:
        estimates = {name: estimate(of_rate) for name, of_rate in quantities.items()}
        findings = diagnostics.check_range("the rate", rate, high=1)
        findings += _check_points(curve, fit) + _check_smoothness(factor)
    result = diagnostics.conclude(estimates, choice.findings + findings, fit=fit, details=details)
    if curve.covariance:
        return result
    # The noise of an averaged signal is judged from the residuals, so they cannot test the fit.
    return replace(result, details={**result.details, "chi2": None, "p_value": None})


def _widening(curve: Curve, fit: DecayFit, rate: Estimate) -> float:
    """For nesting that only the means can show."""
    samples = curve.samples
    known_apart = curve.covariance is not None and samples.chains is None
    # With rows missing, the k-th rows of two lengths need not lie on one chain.
    if known_apart or (samples.nested_chains is not None and not np.ptp(samples.sizes)):
        return 1.0
    if curve.covariance is None or np.median(samples.sizes) < 3:
        return smooth_widening(fit, rate.err, None)
    means = curve.means(fit.params, samples.lengths)
    left = min(abs(rate.value), 1) ** samples.lengths[:, None]
    # Where no signal is left, the rough covariance is that of the shots alone.
    of_shots, whole = (
        samples.sum_by_length(curve.covariance(means, share))[:, 0, 0] for share in (0 * left, left)
    )
    variances = np.array([of_shots, whole - of_shots]) / samples.sizes[:, 0] ** 2
    return smooth_widening(fit, rate.err, variances)


def _check_smoothness(factor: float) -> list[Finding]:
    if factor < LARGEST_WIDENING:
        return []
    message = (
        "Neighbouring lengths miss the curve together, as nested sequences and drift make them, so "
        f"the uncertainties were widened {factor:.1f} times. Keep each sequence's counts and its "
        "number."
    )
    return [doubt("correlated_residuals", message)]


def _base_of_signal(curve: Curve) -> float:
    """What a signal must stand out from. Uneven readout alone lifts a flat curve a little."""
    if not len(curve.samples.lengths):
        return 0.0
    means = curve.samples.means[:, 0]
    if curve.level is None:
        return means[-1]
    clear = curve.exact or abs(means[0] - curve.level) > LARGEST_LIFT
    return curve.level if clear else float(np.median(means))


def _choose_method(curve: Curve, method: str | None) -> str:
    """Few sequences cannot give weights. On few lengths, weights gain little but magnify misfit."""
    if method not in (None, "weighted", "unweighted"):
        raise InputError(f"a single decay's method must be weighted or unweighted, got {method!r}")
    if curve.covariance is None:
        if method == "weighted":
            raise InputError("the method weighted needs counts, not an averaged signal")
        return "unweighted"
    lengths = len(curve.samples.distinct_lengths)
    plenty = lengths >= FEWEST_LENGTHS_TO_WEIGH and not diagnostics.check_sequences(curve.samples)
    return method or ("weighted" if plenty else "unweighted")


def _check_points(curve: Curve, fit: DecayFit) -> list[Finding]:
    rate = fit.params["rate"]
    findings = [] if curve.level is None else diagnostics.check_sign(fit.params["amplitude"])
    if curve.covariance:
        return findings + diagnostics.check_fit(fit, rate)
    if (points := len(curve.samples.lengths)) < FEWEST_AVERAGES:
        problem = f"Too few points ({points}) for the error bars to be reliable."
        findings.append(doubt("few_points", f"{problem} Keep each sequence's counts."))
    return findings + diagnostics.check_lengths(curve.samples, rate)

"""One exponential and its asymptote: what standard and unitarity RB both come down to."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calib2rb.core.result import Estimate, Finding, Result, doubt, failure
from calib2rb.core.thresholds import FEWEST_AVERAGES
from calib2rb.fitting import diagnostics
from calib2rb.fitting.curves import curve_table
from calib2rb.fitting.decay_fit import DecayFit
from calib2rb.fitting.intervals import widened, with_systematic
from calib2rb.fitting.smooth_errors import smooth_widening
from calib2rb.protocols.rb.asymptote import choose_asymptote
from calib2rb.protocols.rb.decay_curve import Curve
from device_models._io.errors import InputError

LARGEST_LIFT = 0.2  # of a flat curve above its level, by readout errors that differ by 40%
FEWEST_LENGTHS_TO_WEIGH = 6  # twice the parameters; on fewer, a misfit cannot be seen
LARGEST_WIDENING = 2.0  # for nesting that only the means show; beyond it the error is itself rough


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
        f"the errors were widened {factor:.1f} times. Keep each sequence's counts and its number."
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

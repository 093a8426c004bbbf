"""One exponential and its asymptote: what standard and unitarity RB both come down to."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from calib2rb.core.data import AveragedDecay
from calib2rb.core.result import Z95, Estimate, Finding, Result, doubt, failure, remark
from calib2rb.core.thresholds import FEWEST_AVERAGES, SIGNIFICANT_SIGMAS
from calib2rb.fitting import diagnostics
from calib2rb.fitting.curves import curve_table
from calib2rb.fitting.engine import fit_decays
from calib2rb.fitting.fit import DecayFit
from calib2rb.fitting.intervals import with_systematic
from calib2rb.fitting.problem import Params, Problem, Ranges
from calib2rb.fitting.samples import Samples
from calib2rb.fitting.start import scan_decay
from device_models._io.errors import InputError

WIDEST_ASYMPTOTE = 0.35  # its interval over the amplitude, for it to count as determined
ASYMPTOTE_DOUBT = 0.03  # 1σ of one that is assumed: readout errors that differ by 6%
LARGEST_LIFT = 0.2  # of a flat curve above its level, by readout errors that differ by 40%
FEWEST_LENGTHS_TO_WEIGH = 6  # twice the parameters; on fewer, a misfit cannot be seen


@dataclass(frozen=True, kw_only=True)
class Curve:
    """Samples of one statistic, and what is known of it before the fit."""

    samples: Samples
    level: float | None  # the asymptote if preparation and readout were perfect
    exact: bool = False  # the protocol keeps the asymptote there even though they are not
    limits: tuple[float, float] = (0.0, 1.0)  # of a free asymptote
    # From each sequence's fitted mean and share of signal left, to its rough covariance.
    # Averaged signals have none.
    covariance: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None

    def asymptote(self, p: Params) -> float:
        low, high = self.limits
        return low + (high - low) * p["floor"] if "floor" in p else self.level or 0.0

    def means(self, p: Params, lengths: np.ndarray) -> np.ndarray:
        """Amplitude and floor are in units of the limits, so that the signal's unit drops out."""
        height = np.ptp(self.limits) * p["amplitude"] * p["rate"] ** lengths
        return (self.asymptote(p) + height)[:, None]


def averaged_curve(data: AveragedDecay, name: str, level: float | None) -> Curve:
    keep = np.isfinite(data.signal)
    signal = data.signal[keep].astype(float)
    centre, span = (signal.mean(), np.ptp(signal) or 1.0) if keep.any() else (0.0, 1.0)
    samples = Samples(
        lengths=data.lengths[keep], values=signal[:, None], names=(name,), resolution=1e-9 * span
    )
    return Curve(samples=samples, level=level, limits=(centre - 10 * span, centre + 10 * span))


def estimate_decay(
    curve: Curve,
    quantities: dict[str, Callable[[float], float]],
    *,
    asymptote: str | None,
    method: str | None,
) -> Result:
    """Functions of the curve's rate.

    By default the asymptote is fixed where the protocol makes it exact. Elsewhere it is free if
    the data determines it, and else fixed with a remark and wider errors.
    """
    samples, method = curve.samples, _choose_method(curve, method)
    if findings := diagnostics.check_signal(samples, asymptote=_base_of_signal(curve)):
        curves = curve_table(samples) if len(samples.lengths) else None
        return diagnostics.conclude(dict.fromkeys(quantities), findings, curves=curves)

    fit, findings, level_err = _choose_fit(curve, asymptote, method)
    estimates = {
        name: fit.estimate(lambda p, of_rate=of_rate: of_rate(p["rate"]))  # type: ignore[misc]
        for name, of_rate in quantities.items()
    }
    if level_err:
        other = _fit(
            replace(curve, level=curve.asymptote(fit.params) - level_err), method, free=False
        )
        estimates = {
            name: found and with_systematic(found, quantities[name](other.params["rate"]))
            for name, found in estimates.items()
        }
    details = {
        "method": method,
        "asymptote": "free" if "floor" in fit.params else "fixed",
        "asymptote_value": float(curve.asymptote(fit.params)),
    }
    rate = fit.estimate("rate")
    if rate is None or rate.err > 0.5:
        problem = "The data does not determine the rate. Add lengths and sequences."
        estimates, findings = (
            dict.fromkeys(quantities),
            [*findings, failure("undetermined", problem)],
        )
    else:
        findings += diagnostics.check_range("the rate", rate, high=1)
        findings += _check_points(curve, fit)
    result = diagnostics.conclude(estimates, findings, fit=fit, details=details)
    if curve.covariance:
        return result
    # The noise of an averaged signal is judged from the residuals, so they cannot test the fit.
    return replace(result, details={**result.details, "chi2": None, "p_value": None})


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


def _choose_fit(
    curve: Curve, asymptote: str | None, method: str
) -> tuple[DecayFit, list[Finding], float]:
    """The fit, what there is to say of its asymptote, and the 1σ doubt of one that was assumed."""
    if curve.exact and asymptote != "free":
        return _fit(curve, method, free=False), [], 0.0
    free = _fit(curve, method, free=True)
    found = _determined_asymptote(curve, free)
    if curve.level is None or asymptote == "free" or (asymptote is None and found):
        remedy = "Add longer lengths" + ("" if curve.level is None else ", or fix the asymptote")
        problem = "The data cannot determine a free asymptote, so the rate is poorly known."
        return (
            free,
            [] if found else [doubt("unknown_asymptote", f"{problem} {remedy}.")],
            0.0,
        )

    fixed = _fit(curve, method, free=False)
    if asymptote is None:
        # An unweighted fit does not minimise χ², so its drop is weaker evidence.
        sigmas = Z95 if method == "weighted" else SIGNIFICANT_SIGMAS
        if fixed.chi2 - free.chi2 > sigmas**2:
            return free, [], 0.0  # loosely known, but not where it would be fixed
        message = (
            f"The data cannot determine the asymptote, so it was fixed at {curve.level:g}. The "
            f"errors allow for a shift of ±{ASYMPTOTE_DOUBT:g} by uneven readout or by leakage."
        )
        return fixed, [remark("assumed_asymptote", message)], ASYMPTOTE_DOUBT
    if found and abs(found.value - curve.level) > SIGNIFICANT_SIGMAS * found.err:
        message = (
            f"The asymptote was fixed at {curve.level:g}, but the data puts it at "
            f"{found.value:.3f} ± {found.err:.3f}, which biases the rate. Leave it free."
        )
        return fixed, [doubt("wrong_asymptote", message)], 0.0
    return fixed, [], 0.0


def _determined_asymptote(curve: Curve, free: DecayFit) -> Estimate | None:
    found = free.estimate(curve.asymptote)
    height = abs(free.params["amplitude"]) * np.ptp(curve.limits)
    inside = 1e-6 < free.params["floor"] < 1 - 1e-6
    return (
        found if found and inside and found.high - found.low < WIDEST_ASYMPTOTE * height else None
    )


def _check_points(curve: Curve, fit: DecayFit) -> list[Finding]:
    rate = fit.params["rate"]
    findings = [] if curve.level is None else diagnostics.check_sign(fit.params["amplitude"])
    if curve.covariance:
        return findings + diagnostics.check_fit(fit, rate)
    if (points := len(curve.samples.lengths)) < FEWEST_AVERAGES:
        problem = f"Too few points ({points}) for the error bars to be reliable."
        findings.append(doubt("few_points", f"{problem} Keep each sequence's counts."))
    return findings + diagnostics.check_lengths(curve.samples, rate)


def _fit(curve: Curve, method: str, *, free: bool) -> DecayFit:
    samples, covariance = curve.samples, curve.covariance
    start = _start(curve, free)
    bounds = {"rate": (-1.0, 1 + 3 / samples.distinct_lengths[-1])}
    bounds |= {"floor": (0.0, 1.0)} if free else {}
    if method == "unweighted" or covariance is None:
        return _fit_unweighted(curve, start, bounds)
    lengths = samples.lengths[:, None]
    return fit_decays(
        samples,
        curve.means,
        start,
        covariance=lambda p: covariance(
            curve.means(p, samples.lengths), min(abs(p["rate"]), 1) ** lengths
        ),
        bounds=bounds,
        profile="floor" if free else None,
    )


def _fit_unweighted(curve: Curve, start: Params, bounds: Ranges) -> DecayFit:
    """Plain least squares on the mean of each length, as most labs' software does it."""
    samples = curve.samples
    shares = 1 / samples.sizes[samples.length_index]
    point = np.array(list(start.values()))
    for _ in range(2):
        fitted = curve.means(dict(zip(start, point, strict=True)), samples.lengths)
        variance = np.sum((shares * (samples.values - fitted)) ** 2) / len(samples.sizes)
        problem = Problem(
            samples=samples,
            model=curve.means,
            names=tuple(start),
            weights=shares[:, :, None] / max(variance, (samples.resolution * shares.min()) ** 2),
            bounds=bounds,
            brackets={},
        )
        point, _ = problem.solve(point)
    return DecayFit(problem, point, None)


def _start(curve: Curve, free: bool) -> Params:
    lengths, means = curve.samples.distinct_lengths, curve.samples.means[:, 0]
    low, high = curve.limits

    def trial(base: float) -> Params:
        amplitude, rate = scan_decay(lengths, (means - base) / (high - low), lowest_rate=-1 / 3)
        floor = {"floor": (base - low) / (high - low)} if free else {}
        return {"amplitude": amplitude, "rate": rate, **floor}

    if not free:
        return trial(curve.level or 0.0)
    beyond = (means[-1] - means[0]) * np.array([0, 0.1, 0.3, 1, 3])
    trials = map(trial, np.clip(means[-1] + beyond, low, high))
    return min(trials, key=lambda p: np.sum((curve.means(p, lengths)[:, 0] - means) ** 2))

"""One exponential and its asymptote: what standard and unitarity RB both come down to."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from calib2rb.analysis.rb import checks
from calib2rb.analysis.rb.findings import say
from calib2rb.analysis.rb.results import Estimates, fitted, unfitted
from calib2rb.core.data import AveragedDecay
from calib2rb.core.result import Z95, Estimate, Finding, Result
from calib2rb.core.thresholds import FEWEST_AVERAGES, SIGNIFICANT_SIGMAS
from calib2rb.stats.decay_fit import DecayFit, fit_decays
from calib2rb.stats.intervals import widened, with_systematic
from calib2rb.stats.least_squares import Params, scan_decay
from calib2rb.stats.nested_uncertainties import smooth_widening
from calib2rb.stats.samples import Samples
from device_models._io.errors import InputError

OfRate = dict[str, Callable[[float], float]]

WIDEST_ASYMPTOTE = 0.35  # its interval over the amplitude, for it to count as determined
USUAL_SHIFT = 0.03  # 1σ of an asymptote that is assumed: readout errors that differ by 6%
UNEVEN_SHIFT = 0.15  # by a readout that is very uneven but still in use
LARGEST_LIFT = 0.2  # of a flat curve above its level, by readout errors that differ by 40%
# With less signal left at the longest of this many lengths, the bend of the curve gives the rate.
BENT_SIGNAL_LEFT, FEWEST_LENGTHS_TO_BEND = 0.4, 6
FEWEST_LENGTHS_TO_WEIGH = 6  # twice the parameters; on fewer, a misfit cannot be seen
LARGEST_WIDENING = 2.0  # for nesting that only the means show; beyond it that is itself rough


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
    # Against length, the share of shots that leaked and were counted as `level` of a survivor.
    leaked: Callable[[np.ndarray], np.ndarray] = np.zeros_like

    def asymptote(self, p: Params) -> float:
        low, high = self.limits
        return low + (high - low) * p["floor"] if "floor" in p else self.level or 0.0

    def means(self, p: Params, lengths: np.ndarray) -> np.ndarray:
        """Amplitude and floor are in units of the limits, so that the signal's unit drops out."""
        height = np.ptp(self.limits) * p["amplitude"] * p["rate"] ** lengths
        base = self.asymptote(p)
        return (base + height + ((self.level or 0) - base) * self.leaked(lengths))[:, None]

    def miss(self, p: Params) -> float:
        """The plain sum of squares."""
        return np.sum((self.means(p, self.samples.distinct_lengths) - self.samples.means) ** 2)

    def model_covariance(self, p: Params, signal: float = 1.0) -> np.ndarray:
        assert self.covariance
        lengths = self.samples.lengths
        left = signal * min(abs(p["rate"]), 1) ** lengths[:, None]
        return self.covariance(self.means(p, lengths), left)

    def fit(self, *, weighted: bool, free: bool) -> DecayFit:
        lengths, means = self.samples.distinct_lengths, self.samples.means[:, 0]
        low, high = self.limits

        def trial(base: float) -> Params:
            amplitude, rate = scan_decay(lengths, (means - base) / (high - low), lowest_rate=-1 / 3)
            floor = {"floor": (base - low) / (high - low)} if free else {}
            return {"amplitude": amplitude, "rate": rate, **floor}

        beyond = (means[-1] - means[0]) * np.array([0, 0.1, 0.3, 1, 3])
        bases = np.clip(means[-1] + beyond, low, high) if free else [self.level or 0.0]
        return fit_decays(
            self.samples,
            self.means,
            min(map(trial, bases), key=self.miss),
            weighted=weighted,
            covariance=self.model_covariance,
            bounds={"rate": (-1.0, 1 + 3 / lengths[-1]), "floor": (0.0, 1.0)},
            profile="floor" if free and weighted else None,
        )


def averaged_curve(data: AveragedDecay, name: str, level: float | None) -> Curve:
    keep = np.isfinite(data.signal)
    signal = data.signal[keep].astype(float)
    centre, span = (signal.mean(), np.ptp(signal) or 1.0) if keep.any() else (0.0, 1.0)
    samples = Samples(
        lengths=data.lengths[keep], values=signal[:, None], names=(name,), resolution=1e-9 * span
    )
    return Curve(samples=samples, level=level, limits=(centre - 10 * span, centre + 10 * span))


def estimate_decay(
    curve: Curve, quantities: OfRate, asymptote: str | None, method: str | None
) -> Result:
    """Functions of the curve's rate. `asymptote` is "fixed", "free", or None to let data choose."""
    samples, weighted = curve.samples, _is_weighted(curve, method)
    if findings := checks.check_signal(samples, asymptote=_base_of_signal(curve)):
        return unfitted(quantities, findings, samples)

    fit, floor, findings = _choose_asymptote(curve, asymptote, weighted)
    rate, is_free, shifted = fit.estimate("rate"), "floor" in fit.names, None
    if not (is_free or curve.exact or asymptote == "fixed"):
        shifted, findings = _assume_asymptote(curve, rate, weighted)
    factor = _widening(curve, fit, rate) if rate else 1.0
    estimates: Estimates = dict.fromkeys(quantities)
    if rate is None or rate.err > 0.5:
        findings.append(say("failed", "undetermined", names="the rate"))
    else:
        for name, of_rate in quantities.items():
            if found := fit.estimate(lambda p, of=of_rate: of(p["rate"])):  # type: ignore[misc]
                found = widened(found, factor)
                found = found if shifted is None else with_systematic(found, of_rate(shifted))
            estimates[name] = found
        findings += checks.check_range("the rate", rate, high=1) + _check_points(curve, fit)
        if factor >= LARGEST_WIDENING:
            findings.append(say("doubtful", "correlated_residuals", factor=factor))
    floor = floor and widened(floor, factor)
    return fitted(
        fit,
        estimates,
        findings,
        method="weighted" if weighted else "unweighted",
        asymptote="free" if is_free else "fixed",
        asymptote_value=float(curve.asymptote(fit.params)),
        asymptote_fitted_low=floor and floor.low,
        asymptote_fitted_high=floor and floor.high,
        # The noise of an averaged signal is judged from the residuals, so they cannot test the fit.
        **({} if curve.covariance else {"chi2": None, "p_value": None}),
    )


def _is_weighted(curve: Curve, method: str | None) -> bool:
    """Few sequences cannot give weights. On few lengths, weights gain little but magnify misfit."""
    if method not in (None, "weighted", "unweighted"):
        raise InputError(f"a single decay's method must be weighted or unweighted, got {method!r}")
    if method == "weighted" and curve.covariance is None:
        raise InputError("the method weighted needs counts, not an averaged signal")
    if method or curve.covariance is None:
        return method == "weighted"
    lengths = len(curve.samples.distinct_lengths)
    return lengths >= FEWEST_LENGTHS_TO_WEIGH and not checks.check_sequences(curve.samples)


def _base_of_signal(curve: Curve) -> float:
    """What a signal must stand out from. Uneven readout alone lifts a flat curve a little."""
    if not len(curve.samples.lengths):
        return 0.0
    means = curve.samples.means[:, 0]
    if curve.level is None:
        return means[-1]
    clear = curve.exact or abs(means[0] - curve.level) > LARGEST_LIFT
    return curve.level if clear else float(np.median(means))


def _choose_asymptote(
    curve: Curve, asymptote: str | None, weighted: bool
) -> tuple[DecayFit, Estimate | None, list[Finding]]:
    """The fit, and the asymptote of the free fit whichever was chosen.

    By default it is fixed where the protocol makes it exact, and free where the data can tell.
    """
    if curve.exact and asymptote != "free":
        return curve.fit(weighted=weighted, free=False), None, []
    samples, level, free = curve.samples, curve.level, curve.fit(weighted=weighted, free=True)
    floor, inside = free.estimate(curve.asymptote), 1e-6 < free.params["floor"] < 1 - 1e-6
    height = abs(free.params["amplitude"]) * np.ptp(curve.limits)
    determined = inside and floor and floor.high - floor.low < WIDEST_ASYMPTOTE * height
    unknown = say("doubtful", "unknown_asymptote/signal" if level is None else "unknown_asymptote")
    if level is None or asymptote == "free" or (asymptote is None and determined):
        return free, floor, [] if determined else [unknown]

    fixed = curve.fit(weighted=weighted, free=False)
    # An unweighted fit does not minimise χ², so its drop is weaker evidence.
    sigmas = Z95 if weighted and asymptote is None else SIGNIFICANT_SIGMAS
    rejected = fixed.chi2 - free.chi2 > sigmas**2
    if samples.nested_chains is not None:
        # χ² takes the lengths for independent, and says nothing where they clearly are not.
        outside = floor is not None and not floor.low < level < floor.high
        rejected = outside and (rejected or samples.nesting > SIGNIFICANT_SIGMAS)
    if asymptote == "fixed":
        away = floor and abs(floor.value - level) > SIGNIFICANT_SIGMAS * floor.err
        if away and (determined or rejected):
            return fixed, floor, [say("doubtful", "wrong_asymptote", level=level, fitted=floor)]
        return fixed, floor, []

    left = min(abs(fixed.params["rate"]), 1) ** samples.distinct_lengths[-1]
    bends = len(samples.sizes) >= FEWEST_LENGTHS_TO_BEND and left < BENT_SIGNAL_LEFT
    # Unless the decay stands out from a line, the free fit is far from linear.
    rate = free.estimate("rate")
    if (rejected or bends) and inside and rate and 1 - rate.value > Z95 * rate.err:
        return free, floor, []
    return (free, floor, [unknown]) if rejected else (fixed, floor, [])


def _assume_asymptote(
    curve: Curve, rate: Estimate | None, weighted: bool
) -> tuple[float, list[Finding]]:
    """The rate if the level were 1σ off, and a doubt if very uneven readout would matter."""
    level = curve.level or 0.0
    shifted, uneven = (
        replace(curve, level=level + shift).fit(weighted=weighted, free=False).params["rate"]
        for shift in (-USUAL_SHIFT, UNEVEN_SHIFT)
    )
    values = {"level": level, "usual": USUAL_SHIFT, "uneven": UNEVEN_SHIFT}
    if rate and rate.value < 1 and abs(uneven - rate.value) > Z95 * rate.err:
        change = abs(uneven - rate.value) / (1 - rate.value)
        return shifted, [say("doubtful", "assumed_asymptote/matters", change=change, **values)]
    return shifted, [say("good", "assumed_asymptote", **values)]


def _widening(curve: Curve, fit: DecayFit, rate: Estimate) -> float:
    """For nesting that only the means can show."""
    samples = curve.samples
    known_apart = curve.covariance is not None and samples.chains is None
    # With rows missing, the k-th rows of two lengths need not lie on one chain.
    if known_apart or (samples.nested_chains is not None and not np.ptp(samples.sizes)):
        return 1.0
    if curve.covariance is None or np.median(samples.sizes) < 3:
        return smooth_widening(fit, rate.err, None)
    # Where no signal is left, the rough covariance is that of the shots alone.
    of_shots, whole = (
        samples.sum_by_length(curve.model_covariance(fit.params, size))[:, 0, 0] for size in (0, 1)
    )
    variances = np.array([of_shots, whole - of_shots]) / samples.sizes[:, 0] ** 2
    return smooth_widening(fit, rate.err, variances)


def _check_points(curve: Curve, fit: DecayFit) -> list[Finding]:
    findings = [] if curve.level is None else checks.check_sign(fit.params["amplitude"])
    if curve.covariance:
        return findings + checks.check_fit(fit, fit.params["rate"])
    if len(curve.samples.lengths) < FEWEST_AVERAGES:
        findings.append(say("doubtful", "few_points", count=len(curve.samples.lengths)))
    return findings + checks.check_lengths(curve.samples, fit.params["rate"])

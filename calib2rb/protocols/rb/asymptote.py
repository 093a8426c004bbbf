"""Whether the asymptote of a single decay is fitted or assumed, and what follows from that."""

from dataclasses import dataclass, field, replace

import numpy as np

from calib2rb.core.result import Z95, Estimate, Finding, doubt, remark
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.fitting.decay_fit import DecayFit
from calib2rb.protocols.rb.decay_curve import Curve, fit_curve

WIDEST_ASYMPTOTE = 0.35  # its interval over the amplitude, for it to count as determined
ASYMPTOTE_DOUBT = 0.03  # 1σ of one that is assumed: readout errors that differ by 6%
UNEVEN_SHIFT = 0.15  # of the asymptote, by a readout that is very uneven but still in use
# With less signal left at the longest of this many lengths, the bend of the curve gives the rate.
BENT_SIGNAL_LEFT, FEWEST_LENGTHS_TO_BEND = 0.4, 6


@dataclass(frozen=True)
class Choice:
    fit: DecayFit
    fitted: Estimate | None = None  # the asymptote of the free fit, whichever was chosen
    findings: list[Finding] = field(default_factory=list)
    shifted_rate: float | None = None  # what the rate would be if an assumed asymptote were 1σ off


def choose_asymptote(curve: Curve, asymptote: str | None, method: str) -> Choice:
    """By default it is fixed where the protocol makes it exact, and free where the data can tell.

    Elsewhere it is assumed. The errors then allow for ordinary readout, and the verdict is
    doubtful if very uneven readout would take the rate out of its interval.
    """
    if curve.exact and asymptote != "free":
        return Choice(fit_curve(curve, method, free=False))
    free = fit_curve(curve, method, free=True)
    fitted = free.estimate(curve.asymptote)
    determined = _is_determined(curve, free, fitted)
    if curve.level is None or asymptote == "free" or (asymptote is None and determined):
        return Choice(free, fitted, [] if determined else _undetermined(curve))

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
            return Choice(fixed, fitted, [_contradicted(curve.level, fitted)])
        return Choice(fixed, fitted)
    if rejected or (_bends(curve, fixed) and _gives_rate(free)):
        return Choice(free, fitted, [] if _gives_rate(free) else _undetermined(curve))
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
    """Whether the decay stands out from a line. Short of that, its errors are far from linear."""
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


def _assumed(curve: Curve, method: str, fixed: DecayFit, fitted: Estimate | None) -> Choice:
    def rate_at(shift: float) -> float:
        moved = replace(curve, level=curve.asymptote(fixed.params) + shift)
        return fit_curve(moved, method, free=False).params["rate"]

    rate, shifted, uneven = fixed.estimate("rate"), rate_at(-ASYMPTOTE_DOUBT), rate_at(UNEVEN_SHIFT)
    message = (
        f"The data cannot determine the asymptote, so it was fixed at {curve.level:g}. The errors "
        f"allow for a shift of ±{ASYMPTOTE_DOUBT:g} by uneven readout or by leakage."
    )
    finding = remark("assumed_asymptote", message)
    if rate and rate.value < 1 and abs(uneven - rate.value) > Z95 * rate.err:
        finding = doubt(
            "assumed_asymptote",
            f"{message} A shift of {UNEVEN_SHIFT:g} would change the error rate by "
            f"{abs(uneven - rate.value) / (1 - rate.value):.0%}. Add longer lengths, run every "
            "preparation, or say --asymptote fixed if the readout is known to be even.",
        )
    return Choice(fixed, fitted, [finding], shifted)

"""One estimate from the estimates of several sweeps."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import median_low

import numpy as np
from scipy import special

from calib2rb.analysis.traces.fit import TraceFit
from calib2rb.core.result import Estimate, Finding, doubt, remark
from calib2rb.core.thresholds import LOOSE, MISFIT_P_VALUE, MISS_TO_NOTE
from calib2rb.stats.intervals import reciprocal, scaled, with_extra_error


def mean_of(estimates: Sequence[Estimate]) -> Estimate:
    """The plain mean, whose uncertainty is the larger of the fits' own and their scatter's.

    Weights would favour short lifetimes, whose uncertainties are smaller. Only values that are far
    less precise than the rest are left out.
    """
    kept = precise(estimates)
    if len(kept) == 1:
        return kept[0]
    values, n = np.array([e.value for e in kept]), len(kept)
    from_fits = np.linalg.norm([e.err for e in kept]) / n
    err = max(from_fits, values.std(ddof=1) / np.sqrt(n))
    # Real scatter is known from only n values, which widens the interval.
    width = special.stdtrit(n - 1, 0.975) if disagree(kept) else 2.0
    return Estimate.symmetric(values.mean(), float(err), width)


def precise(estimates: Sequence[Estimate]) -> list[Estimate]:
    """Without those whose uncertainty is so large that they would only spoil a plain mean."""
    typical_err = median_low(e.err for e in estimates)
    return [e for e in estimates if e.err <= 4 * typical_err]


def disagree(estimates: Sequence[Estimate], level: float = 0.05) -> bool:
    values, errs = np.array([(e.value, e.err) for e in estimates]).T
    chi2 = np.sum(((values - np.average(values, weights=errs**-2)) / errs) ** 2)
    return len(values) > 1 and bool(special.chdtrc(len(values) - 1, chi2) < level)


def check_repeats(estimates: Sequence[Estimate], name: str, findings: list[Finding]) -> None:
    """Qubits wander by some per cent, which the uncertainty allows for. More is a doubt."""
    if disagree(estimates, level=MISFIT_P_VALUE):
        values = [e.value for e in estimates]
        text = f"{name} changes between sweeps, from {min(values):.4g} to {max(values):.4g}"
        if np.std(values, ddof=1) > LOOSE * abs(np.mean(values)):
            findings.append(doubt("unstable", f"{text}; the qubit is unstable, so measure again"))
        else:
            findings.append(remark("wandering", f"{text}; the uncertainty includes this"))


def lifetime_us(fits: Sequence[TraceFit], name: str, findings: list[Finding]) -> Estimate | None:
    """The 1/e time, from fits whose first parameter is the rate of decay."""
    if (plain := _lifetime_us(fits, name, findings)) is None:
        return None
    # A slow beat begins as a Gaussian does, and only its revival tells them apart.
    needed = 1.5 if "power" in fits[0].names else 1
    if 1000 * needed * plain.high > max(fit.span_ns for fit in fits):
        problem = (
            f"the delays end at about one {name} or before, so the rest of the decay is a guess"
        )
        findings.append(doubt("short_window", f"{problem}; extend them to three times that"))
    # What bends one sweep may bend all alike, so this part does not average out.
    rate_wander = np.mean([1000 * fit.wander[0] / fit.span_ns for fit in fits])
    found = with_extra_error(plain, rate_wander * plain.value**2)
    if found.err > max(2 * plain.err, MISS_TO_NOTE * plain.value):
        problem = "neighbouring points miss the curve alike, as under drift or another shape"
        effect = f"the uncertainty of {name} was widened {found.err / plain.err:.0f}-fold"
        findings.append(remark("correlated_residuals", f"{problem}, so {effect}"))
    return replace(found, low=max(found.low, 0.0))


def _lifetime_us(fits: Sequence[TraceFit], name: str, findings: list[Finding]) -> Estimate | None:
    if not fits:
        return None
    if all(map(_decays_at_once, fits)):
        findings.append(
            doubt(
                "long_delays",
                f"the signal is gone by the second delay, so {name} needs shorter ones",
            )
        )
        return None
    rates = [scaled(fit.estimate(0), 1000 / fit.span_ns) for fit in fits]
    if all(rate.low > 0 and rate.err < LOOSE * rate.value for rate in rates):
        lifetimes = [reciprocal(rate) for rate in rates]
        check_repeats(lifetimes, name, findings)
        return mean_of(lifetimes)
    rate = mean_of(rates)  # loose rates are still symmetric about the truth; lifetimes are not
    span_us = max(fit.span_ns for fit in fits) / 1000
    if rate.value * span_us < 2:
        remedy = f"extend the delays beyond {span_us:.3g} µs"
    else:
        remedy = "take more shots, or more delays where the signal decays"
    if rate.low <= 0:
        findings.append(doubt("undetermined", f"{name} is not determined; {remedy}"))
        return None
    if rate.err > LOOSE * rate.value:
        findings.append(
            doubt("imprecise", f"{name} is known only to {rate.err / rate.value:.0%}; {remedy}")
        )
    return reciprocal(rate)


def _decays_at_once(fit: TraceFit) -> bool:
    first, second = np.unique(fit.points.delays_ns)[:2]
    return fit.parameters[0] * (second - first) / fit.span_ns > 2

"""From the fits of a trace's sweeps to one estimate each, and to a result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import median_low
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from calib2rb.analysis.traces.findings import say
from calib2rb.analysis.traces.fit import TraceFit
from calib2rb.analysis.traces.sweeps import split
from calib2rb.core.data import Trace
from calib2rb.core.result import CURVE_COLUMNS, Estimate, Finding, Result, Verdict
from calib2rb.core.thresholds import LOOSE, MISFIT_P_VALUE, MISS_TO_NOTE, SIGNIFICANT_SIGMAS
from calib2rb.stats.fit import Goodness

_DRAWN_POINTS = 400
_DRAWN_SWEEPS = 24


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


def mean_of_repeats(estimates: Sequence[Estimate], name: str, findings: list[Finding]) -> Estimate:
    """Qubits wander by some per cent, which the uncertainty allows for. More is a doubt."""
    if disagree(estimates, level=MISFIT_P_VALUE):
        values = [e.value for e in estimates]
        unstable = np.std(values, ddof=1) > LOOSE * abs(np.mean(values))
        verdict: Verdict = "doubtful" if unstable else "good"
        key = "unstable" if unstable else "wandering"
        findings.append(say(verdict, key, name=name, low=min(values), high=max(values)))
    return mean_of(estimates)


def check_level(fits: Sequence[TraceFit], expected: Sequence[float], reach: float) -> list[Finding]:
    """Whether counted probabilities level off within `reach` of one of the `expected` values."""
    counted = (fit for fit in fits if fit.points.shots is not None)
    for level in (fit.estimate(f"amplitude{k}") for fit in counted for k in fit.levels):
        too_far = min(abs(level.value - each) for each in expected) - reach
        if max(too_far, -level.value, level.value - 1) > SIGNIFICANT_SIGMAS * level.err:
            where = " or ".join(f"{each:g}" for each in expected)
            return [say("doubtful", "implausible_asymptote", level=level.value, expected=where)]
    return []


def result_of(
    estimates: Mapping[str, Estimate | None],
    fits: Sequence[TraceFit],
    findings: list[Finding],
    method: str,
    more_curves: Sequence[pd.DataFrame] = (),
) -> Result:
    details: dict[str, Any] = {"method": method, "sweeps": len(fits)}
    if fits and fits[0].noise_is_known:
        goodness = Goodness(sum(fit.chi2 for fit in fits), sum(fit.dof for fit in fits))
        details |= goodness.details
        if not goodness.explained:
            miss = max(np.std(fit.residuals / fit.weights) / fit.swing for fit in fits)
            verdict: Verdict = "doubtful" if miss > MISS_TO_NOTE else "good"
            findings.append(say(verdict, "misfit", ratio=np.sqrt(goodness.chi2 / goodness.dof)))
    if not any(estimates.values()):  # what was a doubt is then the cause of the failure
        findings = [f if f.verdict == "good" else replace(f, verdict="failed") for f in findings]
        if all(f.verdict == "good" for f in findings):
            findings.append(say("failed", "undetermined"))
    repeats = len({fit.points.repeat[0] for fit in fits if fit.points.repeat is not None})
    curves = [
        _curve(fit, way, _name(way, repeats > 1))
        for fit in fits[:_DRAWN_SWEEPS]
        for way in split(replace(fit.points, errors=fit.noise_scale / fit.weights), "flipped")
    ]
    tables = [*curves, *more_curves] or [pd.DataFrame(columns=CURVE_COLUMNS)]
    return Result(
        estimates=estimates,
        findings=tuple(findings),
        details=details,
        against_delay=True,
        curves=pd.concat(tables, ignore_index=True),
    )


def _curve(fit: TraceFit, way: Trace, name: str) -> pd.DataFrame:
    delays_ns = np.linspace(way.delays_ns[0], way.delays_ns[-1], _DRAWN_POINTS)
    blank = np.full(_DRAWN_POINTS, np.nan)
    flipped = None if way.flipped is None else np.full(_DRAWN_POINTS, way.flipped[0])
    line = Trace(delays_ns=delays_ns, signal=blank, errors=blank, flipped=flipped)
    columns = ((name, p.delays_ns, p.signal, p.errors, fit.at(p)) for p in (way, line))
    both = [pd.DataFrame(dict(zip(CURVE_COLUMNS, each, strict=True))) for each in columns]
    return pd.concat(both).sort_values("x", kind="stable")


def _name(way: Trace, several_repeats: bool) -> str:
    parts = []
    if way.flipped is not None:
        parts.append("flipped" if way.flipped[0] else "not flipped")
    if way.detuning_khz is not None:
        parts.append(f"set {way.detuning_khz[0]:+g} kHz")
    if way.spectator is not None:
        parts.append(f"spectator {int(way.spectator[0])}")
    if way.repeat is not None and several_repeats:
        parts.append(f"repeat {way.repeat[0]}")
    return ", ".join(parts) or "signal"

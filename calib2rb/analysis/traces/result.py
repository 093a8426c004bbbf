"""What the fits of a trace found, gathered into a result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from calib2rb.analysis.traces.fit import TraceFit
from calib2rb.analysis.traces.points import split
from calib2rb.core.data import Trace
from calib2rb.core.result import (
    CURVE_COLUMNS,
    Estimate,
    Finding,
    Result,
    Verdict,
    failure,
)
from calib2rb.core.thresholds import MISS_TO_NOTE
from calib2rb.stats.fit import Goodness

_DRAWN_POINTS = 400
_DRAWN_SWEEPS = 24


def result_of(
    estimates: Mapping[str, Estimate | None],
    fits: Sequence[TraceFit],
    findings: list[Finding],
    method: str,
    more_curves: Sequence[pd.DataFrame] = (),
) -> Result:
    details: dict[str, float | int | str | None] = {"method": method, "sweeps": len(fits)}
    if fits and fits[0].noise_is_known:
        chi2, dof = sum(fit.chi2 for fit in fits), sum(fit.dof for fit in fits)
        details |= (goodness := Goodness(chi2, dof)).details
        if not goodness.explained:
            miss = max(np.std(fit.residuals / fit.weights) / fit.swing for fit in fits)
            verdict: Verdict = "doubtful" if miss > MISS_TO_NOTE else "good"
            message = (
                f"the points scatter {np.sqrt(chi2 / dof):.1f} times as much as their noise "
                "allows, so the uncertainties were widened; the qubit drifts or the model is "
                "incomplete"
            )
            findings.append(Finding("misfit", verdict, message))
    if not any(estimates.values()):  # what was a doubt is then the cause of the failure
        findings = [f if f.verdict == "good" else replace(f, verdict="failed") for f in findings]
        if all(f.verdict == "good" for f in findings):
            findings.append(failure("undetermined", "the data determines nothing"))
    curves = [curve for fit in fits[:_DRAWN_SWEEPS] for curve in _curves(fit, fits)]
    curves += more_curves
    return Result(
        estimates=estimates,
        findings=tuple(findings),
        details=details,
        against_delay=True,
        curves=pd.concat(curves, ignore_index=True)
        if curves
        else pd.DataFrame(columns=CURVE_COLUMNS),
    )


def _curves(fit: TraceFit, fits: Sequence[TraceFit]) -> list[pd.DataFrame]:
    several_repeats = len({f.points.repeat[0] for f in fits if f.points.repeat is not None}) > 1
    curves = []
    for way in split(replace(fit.points, errors=fit.noise_scale / fit.weights), "flipped"):
        delays_ns = np.linspace(way.delays_ns[0], way.delays_ns[-1], _DRAWN_POINTS)
        blank = np.full(_DRAWN_POINTS, np.nan)
        flipped = None if way.flipped is None else np.full(_DRAWN_POINTS, way.flipped[0])
        line = Trace(delays_ns=delays_ns, signal=blank, errors=blank, flipped=flipped)
        name = _name(way, several_repeats)
        both = [
            pd.DataFrame(
                {
                    "curve": name,
                    "x": p.delays_ns,
                    "mean": p.signal,
                    "err": p.errors,
                    "fit": fit.at(p),
                }
            )
            for p in (way, line)
        ]
        curves.append(pd.concat(both).sort_values("x", kind="stable"))
    return curves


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

"""Results of RB, with the points and the fitted lines that reports draw."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calib2rb.core.result import CURVE_COLUMNS, Estimate, Finding, Result
from calib2rb.stats.decay_fit import DecayFit
from calib2rb.stats.least_squares import Model, Params
from calib2rb.stats.samples import Samples

Estimates = dict[str, Estimate | None]
LINE_POINTS = 80


def fitted(fit: DecayFit, estimates: Estimates, findings: list[Finding], **details: Any) -> Result:
    curves = curve_table(fit.samples, (fit.model, fit.params), fit.mean_uncertainties)
    details = fit.details | details
    return Result(estimates=estimates, findings=tuple(findings), details=details, curves=curves)


def unfitted(
    names: Iterable[str], findings: list[Finding], samples: Samples | None = None, **details: Any
) -> Result:
    """A result in which none of `names` is determined."""
    result = Result(estimates=dict.fromkeys(names), findings=tuple(findings), details=details)
    if samples is None or not samples.known.any():
        return result
    return replace(result, curves=curve_table(samples))


def with_findings(result: Result, findings: Iterable[Finding]) -> Result:
    return replace(result, findings=(*result.findings, *findings))


def merged(
    parts: Mapping[str, Result], estimates: Estimates, findings: list[Finding], **details: Any
) -> Result:
    """With all the parts' findings and curves. A part's name heads its findings."""
    inherited = [finding.about(name) for name, part in parts.items() for finding in part.findings]
    result = Result(estimates=estimates, findings=(*inherited, *findings), details=details)
    curves = [part.curves for part in parts.values() if len(part.curves)]
    return replace(result, curves=pd.concat(curves, ignore_index=True)) if curves else result


def curve_table(
    samples: Samples, line: tuple[Model, Params] | None = None, errs: np.ndarray | None = None
) -> pd.DataFrame:
    """The table for `Result.curves`. The `line` has whole lengths only: a rate may be negative."""
    measured = lengths = samples.distinct_lengths
    if line:
        even = np.linspace(measured[0], measured[-1], LINE_POINTS)
        geometric = np.geomspace(measured[0] + 1, measured[-1] + 1, LINE_POINTS) - 1
        lengths = np.unique(np.rint(np.concatenate([measured, even, geometric])).astype(np.int64))
    values = np.full((3, len(lengths), len(samples.names)), np.nan)  # means, uncertainties, line
    errs = samples.uncertainties if errs is None else errs
    values[:2, np.searchsorted(lengths, measured)] = samples.means, errs
    if line:
        model, params = line
        values[2] = model(params, lengths)
    shown = np.flatnonzero(samples.known.any(axis=0))
    names, x = np.repeat(np.array(samples.names)[shown], len(lengths)), np.tile(lengths, len(shown))
    columns = [names, x, *values[:, :, shown].mT.reshape(3, -1)]
    return pd.DataFrame(dict(zip(CURVE_COLUMNS, columns, strict=True)))

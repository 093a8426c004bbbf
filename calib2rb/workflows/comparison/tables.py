"""Fits as pandas tables."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from calib2rb.core.result import METRICS
from calib2rb.workflows.comparison.fitting import ModelFit
from calib2rb.workflows.comparison.sweep import Sweep

_SOURCES = ("T1 and Tφ", "ZZ and detuning", "pulses", "thermal neighbours", "pulse errors")
_PARAMETER_COLUMNS = [
    *("model", "parameter", "unit", "nominal", "value", "value_err", "value_low", "value_high"),
    "mirror_value",
]


def ranking_table(ranked: Sequence[ModelFit], sweep: Sweep, price: float) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "model": fit.model.name,
            "kind": fit.model.kind,
            "score": fit.score(price),
            "chi2": fit.chi2,
            "dof": fit.dof,
            "p_value": float("nan") if fit.p_value is None else fit.p_value,
            "aic": fit.chi2 + 2 * len(fit.values),
            "worst_sigma": np.nanmax(np.abs(sweep.values - fit.predicted) / sweep.errs),
            "tested_on": "circuits" if fit.model.on_circuits else "F, u, H",
        }
        for fit in ranked
    )


def rounded_ranking(ranking: pd.DataFrame) -> pd.DataFrame:
    """The ranking with no more digits than a reader needs."""
    sums = ("score", "chi2", "aic", "worst_sigma")
    short = ranking.assign(**{name: ranking[name].map("{:.1f}".format) for name in sums})
    return short.assign(p_value=[f"{p:.2g}" if p >= 0 else "–" for p in ranking["p_value"]])


def residual_table(ranked: Sequence[ModelFit], sweep: Sweep) -> pd.DataFrame:
    tables = [
        _by_number(
            sweep,
            measured=sweep.values,
            measured_err=sweep.errs,
            predicted=fit.predicted,
            sigma=(sweep.values - fit.predicted) / sweep.errs,
        ).assign(model=fit.model.name)
        for fit in ranked
    ]
    table = pd.concat(tables, ignore_index=True)
    return table[["model", *table.columns[:-1]]]


def parameter_table(ranked: Sequence[ModelFit]) -> pd.DataFrame:
    """The parameters of the fits that were examined. Those that the data leaves open are NaN."""
    rows = [
        {"model": fit.model.name, "parameter": p.name, "unit": p.unit, "nominal": p.nominal}
        | {"mirror_value": fit.mirrored.get(p.name, np.nan)}
        | {k if k == "value" else f"value_{k}": v for k, v in (asdict(e) if e else {}).items()}
        for fit in ranked
        for p, e in zip(fit.model.parameters, fit.estimates, strict=False)
    ]
    return pd.DataFrame(rows, columns=_PARAMETER_COLUMNS)


def budget_table(rungs: Sequence[ModelFit], best: ModelFit, sweep: Sweep) -> pd.DataFrame:
    """What each source takes from F, u and H, in the ladder's order. The sum is 1 − measured."""
    levels = dict(zip(_SOURCES, (rung.predicted for rung in rungs), strict=True))
    if best.model.kind != "ladder":
        levels[f"cause: {best.model.name.removeprefix('fit ')}"] = best.predicted
    levels["unexplained"] = sweep.values
    stack = np.array([np.ones_like(sweep.values), *levels.values()])
    shares = dict(zip(levels, (stack[:-1] - stack[1:]).round(12) + 0.0, strict=True))
    return _by_number(sweep, total=1 - sweep.values, **shares, unexplained_err=sweep.errs)


def _by_number(sweep: Sweep, **columns: np.ndarray) -> pd.DataFrame:
    """A row for each measured number."""
    labels = [
        (setting.frame, setting.excited, setting.delay_ns, name)
        for setting in sweep.settings
        for name in METRICS
    ]
    table = pd.DataFrame(labels, columns=["frame", "excited", "delay_ns", "quantity"])
    table = table.assign(**{name: column.ravel() for name, column in columns.items()})
    return table[sweep.known.ravel()].reset_index(drop=True)

"""Figures of estimates and of the decays behind them."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from calib2rb.core.plots import SPECTRUM, draw_curves, draw_residuals, draw_spectrum
from calib2rb.core.text import label

METRIC_TITLES = {"F": "Fidelity F", "u": "Unitarity u", "H": "Self-adjointness H"}
_WIDTH_INCHES = 10


def metrics_in(rows: pd.DataFrame) -> list[str]:
    return [name for name in METRIC_TITLES if name in rows and rows[name].notna().any()]


def sweep_figure(rows: pd.DataFrame, comparison: pd.DataFrame, measured: str) -> Figure:
    """F, u and H of one group against delay, with the predictions."""
    names, rows = metrics_in(rows), rows.sort_values("delay_ns")
    figure = Figure(figsize=(_WIDTH_INCHES, 2.9), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        axes.errorbar(
            rows["delay_ns"], rows[name], rows[f"{name}_err"], fmt="o", ms=4, label=measured
        )
        if len(model := _predicted(comparison, rows, name)):
            axes.plot(model["delay_ns"], model["predicted"], "C1", label=_legend(model))
            if model["predicted_idle"].notna().any() and model["model"].iloc[0] != "idle":
                axes.plot(model["delay_ns"], model["predicted_idle"], "C6--", label="idle model")
        axes.set(xlabel="Delay (ns)", title=METRIC_TITLES[name])
    figure.axes[0].legend()
    return figure


def groups_figure(rows: pd.DataFrame, comparison: pd.DataFrame, measured: str) -> Figure:
    """F, u and H with a line for each row, for runs that sweep no delay."""
    names, place = metrics_in(rows), pd.Series(np.arange(len(rows)), index=rows.index)
    height = min(1.1 + 0.22 * len(rows), 40)
    figure = Figure(figsize=(_WIDTH_INCHES, height), layout="constrained")
    panels = figure.subplots(1, len(names), squeeze=False, sharey=True)[0]
    for axes, name in zip(panels, names, strict=True):
        axes.errorbar(rows[name], place, xerr=rows[f"{name}_err"], fmt="o", ms=4, label=measured)
        if len(model := _predicted(comparison, rows, name)):
            for index, (_, own) in enumerate(model.groupby("model", sort=False), 1):
                axes.plot(
                    own["predicted"], place[own["row"]], f"C{index}|", ms=12, label=_legend(own)
                )
        axes.set_title(METRIC_TITLES[name])
        axes.locator_params("x", nbins=4)
    panels[0].set_yticks(place, [label(row)[:40] for row in rows.to_dict("records")])
    panels[0].set_ylim(len(rows) - 0.5, -0.5)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def decay_figure(curves: pd.DataFrame, *, against_delay: bool) -> Figure:
    """One result's points and fits, with the residuals beside them, and any spectrum."""
    figure = Figure(figsize=(_WIDTH_INCHES, 2.7))
    figure.subplots_adjust(left=0.07, right=0.985, bottom=0.17, top=0.96, wspace=0.26)
    signal, residuals, *rest = figure.subplots(1, 2 + int((curves["curve"] == SPECTRUM).any()))
    draw_curves(curves, signal, against_delay=against_delay)
    draw_residuals(curves, residuals, against_delay=against_delay)
    for axes in rest:
        draw_spectrum(curves, axes)
    return figure


def _predicted(comparison: pd.DataFrame, rows: pd.DataFrame, name: str) -> pd.DataFrame:
    if comparison.empty:
        return comparison
    own = comparison["row"].isin(rows.index) & (comparison["quantity"] == name)
    return comparison[own].sort_values("delay_ns")


def _legend(model: pd.DataFrame) -> str:
    name = model["model"].iloc[0]
    return f"{name} model" if name in ("gates", "idle") else name

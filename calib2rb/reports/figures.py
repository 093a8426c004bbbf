"""Figures of estimates and of the decays behind them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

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
    spectrum, decays = (curves[(curves["curve"] == "spectrum") == wanted] for wanted in (1, 0))
    figure = Figure(figsize=(_WIDTH_INCHES, 2.7))
    figure.subplots_adjust(left=0.07, right=0.985, bottom=0.17, top=0.96, wspace=0.26)
    signal, residuals, *rest = figure.subplots(1, 2 + bool(len(spectrum)))
    has_errors = bool((decays["err"] > 0).any())  # an averaged signal may come without
    for index, (name, curve) in enumerate(decays.groupby("curve", sort=False)):
        colour, curve = f"C{index}", curve.sort_values("x")
        x = curve["x"] / (1e3 if against_delay else 1)
        signal.errorbar(x, curve["mean"], curve["err"], fmt=".", c=colour, lw=0.8, label=name)
        signal.plot(x, curve["fit"], c=colour, lw=1)
        misfit = curve["mean"] - curve["fit"]
        residuals.plot(x, misfit / curve["err"] if has_errors else misfit, ".", c=colour)
    if has_errors:
        residuals.axhspan(-2, 2, color="0.93", zorder=0)
    for axes, name in ((signal, "Signal"), (residuals, "Residual" + " (σ)" * has_errors)):
        axes.set(xlabel="Delay (µs)" if against_delay else "Sequence length", ylabel=name)
        if not against_delay:
            _logarithmic(axes, decays["x"].min(), decays["x"].max())
    if 0 < decays["curve"].nunique() <= 8:
        signal.legend(fontsize=8)
    for axes in rest:
        _draw_spectrum(axes, spectrum[spectrum["x"] > 0])
    return figure


def _draw_spectrum(axes: Axes, spectrum: pd.DataFrame) -> None:
    axes.loglog(spectrum["x"], spectrum["mean"], ".-", spectrum["x"], spectrum["fit"], lw=0.8)
    axes.set(xlabel="Frequency (kHz)", ylabel="Power")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())


def _logarithmic(axes: Axes, shortest: float, longest: float) -> None:
    """With plain tick labels, since the house style draws no mathematical text."""
    axes.set_xscale("log" if shortest > 0 else "symlog")
    if 0 < longest < 300 * shortest:  # powers of ten alone would be too few to read
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.minorticks_off()
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))


def _predicted(comparison: pd.DataFrame, rows: pd.DataFrame, name: str) -> pd.DataFrame:
    if comparison.empty:
        return comparison
    own = comparison["row"].isin(rows.index) & (comparison["quantity"] == name)
    return comparison[own].sort_values("delay_ns")


def _legend(model: pd.DataFrame) -> str:
    name = model["model"].iloc[0]
    return f"{name} model" if name in ("gates", "idle") else name

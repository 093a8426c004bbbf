"""The HTML report of a model comparison."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from calib2rb.core.plots import axes_or_new
from calib2rb.reports.figures import METRIC_TITLES
from calib2rb.reports.page import COLOURS, house_style, render_page

_CONDITION = ["frame", "excited"]


def comparison_page(found: Any, rungs: tuple[str, ...], ranking: pd.DataFrame) -> str:
    """Of a `Comparison`, with a pair of figures for each frame and set of excited neighbours."""
    best, residuals = ranking["model"].iloc[0], found.residuals
    data = "simulated" if found.simulated else "measured"
    budgets = dict(iter(found.budget.groupby(_CONDITION)))
    with house_style():
        conditions = [
            (
                _condition_name(*condition),
                _ladder_figure(rows, list(dict.fromkeys([*rungs, best])), best, data),
                _budget_figure(budgets[condition]),
            )
            for condition, rows in residuals.groupby(_CONDITION, sort=False)
        ]
        return render_page(
            "comparison.html",
            title=f"Which model explains {'-'.join(found.qubits)}?",
            conditions=conditions,
            best_residuals=residuals[residuals["model"] == best].drop(columns="model"),
            **vars(found) | {"ranking": ranking},
        )


def draw_best(rows: pd.DataFrame, axes: Axes | None, simulated: bool) -> Axes:
    """One quantity's data and one model's curve, in a colour for each condition."""
    axes = axes_or_new(axes)
    for index, (condition, own) in enumerate(rows.sort_values("delay_ns").groupby(_CONDITION)):
        points = own["delay_ns"], own["measured"], own["measured_err"]
        name = f"{_condition_name(*condition)}, {'simulated' if simulated else 'measured'}"
        axes.errorbar(*points, fmt=f"C{index}o", ms=4, label=name)
        axes.plot(own["delay_ns"], own["predicted"], f"C{index}")
    axes.set(xlabel="Delay (ns)", title=METRIC_TITLES[rows["quantity"].iloc[0]])
    axes.legend(title=f"Lines: {rows['model'].iloc[0]}")
    return axes


def _condition_name(frame: str, excited: tuple[str, ...]) -> str:
    return f"{frame.capitalize()} frame" + "".join(f", {name} in |1⟩" for name in excited)


def _ladder_figure(rows: pd.DataFrame, models: list[str], best: str, data: str) -> Figure:
    quantities = rows.sort_values("delay_ns", kind="stable").groupby("quantity")
    names = [name for name in METRIC_TITLES if name in quantities.groups]
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    grid = figure.subplots(2, len(names), squeeze=False, sharex=True, height_ratios=[3, 1])
    for (top, bottom), name in zip(grid.T, names, strict=True):
        by_model = quantities.get_group(name).groupby("model")
        # The simpler of two rungs that coincide is drawn last, and so is the one that shows.
        for model, colour in reversed(list(zip(models, COLOURS, strict=False))):
            own = by_model.get_group(model)
            style = {"lw": 2.2, "zorder": 2.1} if model == best else {"lw": 1, "ls": "--"}
            top.plot(own["delay_ns"], own["predicted"], c=colour, marker=".", label=model, **style)
        own = by_model.get_group(best)
        points = own["delay_ns"], own["measured"], own["measured_err"]
        top.errorbar(*points, fmt="ko", ms=4, label=data, zorder=3)
        top.set_title(METRIC_TITLES[name])
        bottom.axhspan(-2, 2, color="#e8ecf0")
        bottom.plot("delay_ns", "sigma", "ko", data=own, ms=4)
        bottom.set_xlabel("Delay (ns)")
    grid[1, 0].set_ylabel("Data − best (σ)")
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles[::-1], labels[::-1], loc="outside lower center", ncols=4)
    return figure


def _budget_figure(rows: pd.DataFrame) -> Figure:
    sources = rows.loc[:, "total":"unexplained"].columns[1:]
    colours = [*COLOURS[: len(sources) - 1], "#b9c0c8"]
    names = [name for name in METRIC_TITLES if name in rows["quantity"].to_numpy()]
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        own = rows[rows["quantity"] == name].sort_values("delay_ns")
        places, gained, lost = np.arange(len(own)), np.zeros(len(own)), np.zeros(len(own))
        for source, colour in zip(sources, colours, strict=True):
            share = own[source].to_numpy()
            bottom = np.where(share < 0, gained, lost)
            axes.bar(places, share, bottom=bottom, color=colour, label=source)
            gained, lost = gained + share.clip(max=0), lost + share.clip(min=0)
        every = 1 + len(own) // 9
        axes.set_xticks(places[::every], [f"{delay:g}" for delay in own["delay_ns"].iloc[::every]])
        axes.use_sticky_edges = False
        axes.set(xlabel="Delay (ns)", title=f"1 − {name}")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure

"""Drawing the studies' tables."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from experiments.paper.tables import JOINT, PAPERS_FIT, PURITY, Z_ONLY

STYLES = {
    JOINT: {"marker": "o", "color": "C0"},
    Z_ONLY: {"marker": "s", "color": "C2"},
    PAPERS_FIT: {"marker": "x", "color": "C1"},
    PURITY: {"marker": "D", "color": "C4"},
}


def panels(title: str, rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    """With fixed margins, since an automatic layout doubles the time that drawing takes."""
    width, height = 4.4 * columns, 3.4 * rows + 1
    figure = Figure(figsize=(width, height))
    figure.suptitle(title, y=1 - 0.1 / height)
    margins = {"left": 0.9 / width, "right": 1 - 0.2 / width, "top": 1 - 0.75 / height}
    figure.subplots_adjust(**margins, bottom=1.3 / height, wspace=0.3, hspace=0.5)
    return figure, figure.subplots(rows, columns)


def finished(figure: Figure) -> Figure:
    """With plain numbers on the axes, and one legend for the panels that have none."""
    entries = {}
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log":
                axis.set_major_formatter(StrMethodFormatter("{x:g}"))
                axis.set_minor_formatter(NullFormatter())
        if not axes.get_legend():
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
    if entries:
        figure.legend(entries.values(), entries, loc="lower center", ncols=5)
    return figure


def draw_side_by_side(axes: Axes, rows: pd.DataFrame, settings: list[str]) -> None:
    """Paper, theory and each method for one quantity, with a place for each setting."""
    labels = rows[settings].astype(str).agg(", ".join, axis=1)
    places, names = pd.factorize(labels)
    rows = rows.assign(x=places)
    axes.hlines(rows["theory"], places - 0.45, places + 0.45, "k", lw=1, label="theory")
    if len(paper := rows.dropna(subset="paper").drop_duplicates("x")):
        draw_paper(axes, paper["x"] - 0.3, paper)
    rows["x"] += 0.2 * rows.groupby("x").cumcount() - 0.1
    for method, own in rows.groupby("method", sort=False):
        draw_ours(axes, own["x"], own, method)
    axes.set_xticks(range(len(names)), names, rotation=40 if len(names) > 7 else 0, fontsize=8)
    axes.set(xlabel=", ".join(settings), title=rows["quantity"].iloc[0])
    axes.ticklabel_format(axis="y", useOffset=False)


def draw_over_p_and_q(
    axes: Axes, rows: pd.DataFrame, theory: Callable[[float, float], float]
) -> None:
    """The joint fit's estimates of one quantity against q, with a colour for each p."""
    fine = np.linspace(0, 1, 21)
    for index, (p, own) in enumerate(rows[rows["method"] == JOINT].groupby("p")):
        colour = colormaps["Dark2"](index)
        axes.plot(fine, [theory(p, q) for q in fine], "--", c=colour, lw=1)
        axes.errorbar(own["q"], own["ours"], own["ours_err"], fmt=".", c=colour, label=f"p = {p}")
    axes.set(xlabel="q", title=f"{rows['quantity'].iloc[0]} (dashed: theory)")


def draw_ours(axes: Axes, x: pd.Series, rows: pd.DataFrame, method: str) -> None:
    style = {"ls": "", "ms": 4, "lw": 1, "label": f"simulated, {method}"}
    axes.errorbar(x, rows["ours"], rows["ours_err"], **style, **STYLES[method])


def draw_paper(axes: Axes, x: pd.Series, rows: pd.DataFrame) -> None:
    label = f"printed in the paper ({rows['paper_data'].iloc[0]})"
    axes.errorbar(x, rows["paper"], rows["paper_err"], fmt="*", c="C3", ms=8, lw=1, label=label)


def draw_curve(axes: Axes, curve: pd.DataFrame, colour: str, label: str | None = None) -> None:
    """One curve of a result: its points, and the line fitted to them."""
    curve = curve.sort_values("x")
    axes.errorbar(curve["x"], curve["mean"], curve["err"], fmt=".", c=colour, lw=0.8, label=label)
    axes.plot(curve["x"], curve["fit"], c=colour, lw=0.8)

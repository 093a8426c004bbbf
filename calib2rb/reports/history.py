"""Series of values against time, as plots and as a page."""

from collections.abc import Sequence

import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from calib2rb.core.plots import axes_or_new
from calib2rb.core.text import ROW_OF_NINES, label
from calib2rb.reports.page import house_style, render_page

_MOST_NAMED = 6  # series in a plot; the others are grey
_LOG_SPAN = 20  # of the largest to the smallest value, from which on an axis is logarithmic


def quantities_of(table: pd.DataFrame, changes: pd.DataFrame) -> list[str]:
    """Those that changed come first."""
    return list(dict.fromkeys([*changes["quantity"], *table["quantity"]]))


def draw_history(
    table: pd.DataFrame, changes: pd.DataFrame, quantity: str, axes: Axes | None
) -> Axes:
    axes, own = axes_or_new(axes), table[table["quantity"] == quantity]
    if nines := quantity == "F" and own["value"].max() >= ROW_OF_NINES:
        own = own.assign(value=1 - own["value"])
    flagged = changes[changes["quantity"] == quantity].set_index("series")
    few = own["series"].nunique() <= _MOST_NAMED
    named = [*dict.fromkeys([*flagged.index, *(own["series"] if few else ())])][:_MOST_NAMED]
    for number, series in own.groupby("series"):
        points, first = (series["time"], series["value"]), series.iloc[0]
        if number not in named:
            axes.plot(*points, ".-", c="0.8", lw=0.6, ms=2, zorder=1)
            continue
        colour, kind = f"C{named.index(number)}", first["change"]
        name = ": ".join(filter(None, (label(first) or first["origin"], kind)))
        errors = series["err"] if series["err"].notna().any() else None
        # Matplotlib hides a label that starts with an underscore.
        axes.errorbar(
            *points, errors, fmt="o-", c=colour, ms=3, lw=0.9 + bool(kind), label=f" {name[:50]}"
        )
        if kind == "step":
            axes.axvline(flagged["since"][number], c=colour, ls=":", lw=1)
    if own["value"].max() > _LOG_SPAN * own["value"].min() > 0:
        axes.set_yscale("log")
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
    axes.set(xlabel="Time (UTC)", ylabel="1 − F" if nines else quantity)
    axes.set_title("Simulated data" * bool(own["simulated"].any()), loc="right", fontsize=8)
    for text in axes.legend(loc="upper left", bbox_to_anchor=(1, 1)).get_texts() if named else ():
        text.set_parse_math(False)
    return axes


def history_page(
    finding: str,
    notes: Sequence[str],
    table: pd.DataFrame,
    changes: pd.DataFrame,
    shown: pd.DataFrame,
) -> str:
    with house_style():
        figures = {}
        for quantity in quantities_of(table, changes):
            figures[quantity] = figure = Figure(figsize=(9, 2.6))
            figure.subplots_adjust(left=0.09, right=0.76, bottom=0.18, top=0.92)
            draw_history(table, changes, quantity, figure.subplots())
        title = "History" + " (simulated data)" * bool(table["simulated"].any())
        return render_page(
            "history.html",
            title=title,
            finding=finding,
            notes=notes,
            changes=shown,
            figures=figures,
        )

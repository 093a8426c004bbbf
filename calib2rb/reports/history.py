"""Series of values against time, as plots and as a page."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd
from markupsafe import Markup
from matplotlib import dates
from matplotlib.axes import Axes

from calib2rb.core.formatting import ROW_OF_NINES, in_words, label, plus_minus, spelled
from calib2rb.core.plots import axes_or_new
from calib2rb.reports.chart import Axis, Series, chart
from calib2rb.reports.page import COLOURS, render_page

_MOST_NAMED = 2 * len(COLOURS)  # series in a plot, the later ones dashed; the others are grey
_GREYS = "#d0d5da", "#8b939c"  # of series without a label: steady, and flagged
_LOG_SPAN = 20  # of the largest to the smallest value, from which on an axis is logarithmic


def quantities_of(table: pd.DataFrame, changes: pd.DataFrame) -> list[str]:
    """Those that changed come first."""
    return list(dict.fromkeys([*changes["quantity"], *table["quantity"]]))


class _Line(NamedTuple):
    rows: pd.DataFrame
    name: str
    colour: str
    dashed: bool
    named: bool
    since: Any  # the time of its step, if it has one


def _in_words(quantity: str) -> str:
    words, unit = spelled(quantity)
    return in_words(words) + f" ({unit})" * bool(unit)


def _lines(table: pd.DataFrame, changes: pd.DataFrame, quantity: str) -> tuple[list[_Line], Axis]:
    """Each series of a quantity, the flagged first and then those that moved most, and an axis."""
    own = table[table["quantity"] == quantity]
    if nines := quantity == "F" and own["value"].max() >= ROW_OF_NINES:
        own = own.assign(value=1 - own["value"])
    flagged = changes[changes["quantity"] == quantity].set_index("series")
    series = dict(iter(own.groupby("series")))
    moved = own.groupby("series")["value"].std().sort_values(ascending=False, kind="stable")
    count = len(series)
    if count > _MOST_NAMED:
        count = min(max(len(flagged), moved.gt(0).head().sum()), _MOST_NAMED)
    lines = []
    for place, number in enumerate(dict.fromkeys([*flagged.index, *moved.index])):
        first, named = series[number].iloc[0], place < count
        name = ": ".join(filter(None, (label(first) or first["origin"], first["change"])))
        colour = COLOURS[place % len(COLOURS)] if named else _GREYS[number in flagged.index]
        since = flagged["since"][number] if first["change"] == "step" else None
        dashed = named and place >= len(COLOURS)
        lines.append(_Line(series[number], name, colour, dashed, named, since))
    wide = own["value"].max() > _LOG_SPAN * own["value"].min() > 0
    return lines, Axis("1 − F" if nines else _in_words(quantity), log=wide)


def draw_history(
    table: pd.DataFrame, changes: pd.DataFrame, quantity: str, axes: Axes | None
) -> Axes:
    axes, (lines, up) = axes_or_new(axes), _lines(table, changes, quantity)
    for rows, name, colour, dashed, named, since in lines:
        points = rows["time"], rows["value"]
        if not named:
            axes.plot(*points, ".-", c=colour, lw=0.6, ms=2, zorder=1)
            continue
        errs = rows["err"] if rows["err"].notna().any() else None
        # Matplotlib hides a label that starts with an underscore.
        axes.errorbar(*points, errs, fmt="o-" + "-" * dashed, c=colour, ms=3, label=f" {name[:50]}")
        if since is not None:
            axes.axvline(since, c=colour, ls=":", lw=1)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
    axes.set(xlabel="Time (UTC)", ylabel=up.label, yscale="log" if up.log else "linear")
    simulated = any(each.rows["simulated"].any() for each in lines)
    axes.set_title("Simulated data" * simulated, loc="right", fontsize=8)
    if axes.containers:
        for text in axes.legend(loc="upper left", bbox_to_anchor=(1, 1)).get_texts():
            text.set_parse_math(False)
    return axes


def history_page(table: pd.DataFrame, flagged: pd.DataFrame, **shown: Any) -> str:
    """`shown` has the `finding`, the `notes`, and the `changes` as a reader wants them."""
    names = quantities_of(table, flagged)
    charts = {_in_words(name): _chart(*_lines(table, flagged, name)) for name in names}
    title = "History" + " (simulated data)" * bool(table["simulated"].any())
    return render_page("history.html", title=title, charts=charts, **shown)


def _chart(lines: Sequence[_Line], up: Axis) -> Markup:
    series = []
    for rows, name, colour, dashed, named, _ in lines:
        values, errs = (rows[column].to_numpy(float) for column in ("value", "err"))
        tips = [
            f"{name}\n{plus_minus(value, err)}\n{time:%Y-%m-%d %H:%M}"
            for value, err, time in zip(values, errs, rows["time"], strict=True)
        ]
        marks: Any = {"y": values, "err": errs, "name": name[:32]} if named else {}
        days = dates.date2num(rows["time"])
        series.append(Series(x=days, line=values, colour=colour, dashed=dashed, tips=tips, **marks))
    first, last = min(each.x.min() for each in series), max(each.x.max() for each in series)
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    days = locator.tick_values(*dates.num2date([first, last + 1e-3]))
    form = "%Y-%m-%d" if len(days) < 2 or days[1] - days[0] >= 1 else "%b %d %H:%M"
    ticks = [(x, f"{dates.num2date(x):{form}}") for x in days]
    return chart(series, Axis("Time (UTC)", ticks=ticks), up, size=(740, 220), labelled=True)

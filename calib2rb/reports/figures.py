"""Figures of estimates beside their predictions."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from calib2rb.core.plots import axes_or_new, legend_beside
from calib2rb.core.text import ROW_OF_NINES
from calib2rb.reports.chart import Axis, Series, chart
from calib2rb.reports.page import COLOURS
from calib2rb.runs.protocols.predictions import model_name
from calib2rb.runs.protocols.rows import Expectation, Row, series_of, value_and_error

METRIC_TITLES = {"F": "Fidelity F", "u": "Unitarity u", "H": "Self-adjointness H"}
_DATA = {True: "simulated data", False: "measured"}
_WIDTH_INCHES = 10


def listed_figure(
    rows: Sequence[Row], expectations: Sequence[Expectation], *, simulated: bool
) -> Figure | None:
    """Those of F, u and H that the rows have, side by side, with a line for each row."""
    if not (names := [n for n in METRIC_TITLES if any(row.estimate(n) for row in rows)]):
        return None
    figure = Figure(figsize=(_WIDTH_INCHES, min(1.3 + 0.22 * len(rows), 40)), layout="constrained")
    panels = figure.subplots(1, len(names), squeeze=False, sharey=True)[0]
    for axes, name in zip(panels, names, strict=True):
        draw_estimates(rows, expectations, name, axes, simulated=simulated, legend=False)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def delay_charts(
    rows: Sequence[Row], expectations: Sequence[Expectation], *, simulated: bool
) -> Iterator[Markup]:
    """F, u and H of one series against its delays, with their predictions."""
    delays_ns = np.array([row.delay_ns or 0.0 for row in rows])
    for name in (n for n in METRIC_TITLES if any(row.estimate(n) for row in rows)):
        (values, errs), (title, shown) = _values(rows, name), _shown_as(rows, name)
        series = [Series(x=delays_ns, y=shown(values), err=errs, name=_DATA[simulated])]
        if own := [each for each in expectations if each.quantity == name and each.row in rows]:
            x = np.array([each.row.delay_ns or 0.0 for each in own])
            lines = {own[0].model: [each.predicted for each in own]}
            lines.setdefault("idle", [each.predicted_idle for each in own])
            series += [
                Series(x=x, line=shown(line), name=model_name(m), colour=c, dashed=m == "idle")
                for (m, line), c in zip(lines.items(), (COLOURS[1], COLOURS[6]), strict=False)
                if np.isfinite(line).any()
            ]
        yield chart(series, Axis("Delay (ns)"), Axis(""), title=title)


def _shown_as(rows: Sequence[Row], name: str) -> tuple[str, Callable[[ArrayLike], np.ndarray]]:
    """A title, and from values to what is drawn."""
    if name == "F" and any(_values(rows, name)[0] >= ROW_OF_NINES):
        return "Infidelity 1 − F", partial(np.subtract, 1)
    return METRIC_TITLES.get(name, name), np.asarray


def draw_estimates(
    rows: Sequence[Row],
    expectations: Sequence[Expectation],
    name: str,
    axes: Axes | None,
    *,
    simulated: bool,
    legend: bool = True,
) -> Axes:
    """One quantity with its predictions: against delay, or with a line for each row."""
    axes, series = axes_or_new(axes), series_of(rows)
    expected = {each.row: each for each in expectations if each.quantity == name}
    (heading, shown), data = _shown_as(rows, name), _DATA[simulated]
    if len(series) == len(rows):
        values, errs = _values(rows, name)
        draw_listed(axes, [row.name for row in rows], shown(values), errs, data)
        places = {place: expected[row] for place, row in enumerate(rows) if row in expected}
        for index, model in enumerate(dict.fromkeys(each.model for each in places.values()), 1):
            own = {place: each.predicted for place, each in places.items() if each.model == model}
            axes.plot(shown([*own.values()]), [*own], f"C{index}|", ms=12, label=model_name(model))
    else:
        for index, (title, own_rows) in enumerate(series):
            model_of = [expected[row] for row in own_rows if row in expected]
            label, colour = (data, None) if len(series) == 1 else (f"{title}, {data}", f"C{index}")
            delays_ns = [row.delay_ns or 0.0 for row in own_rows]
            values, errs = _values(own_rows, name)
            axes.errorbar(delays_ns, shown(values), errs, fmt="o", ms=4, c=colour, label=label)
            _draw_model(axes, model_of, colour, shown)
        axes.set_xlabel("Delay (ns)")
    axes.set_title(heading)
    if legend:
        legend_beside(axes)
    return axes


def draw_listed(
    axes: Axes, names: Sequence[str], values: ArrayLike, errs: ArrayLike | None, label: str = ""
) -> None:
    """Values with a line for each name, the first at the top."""
    places = np.arange(len(names))
    axes.errorbar(values, places, xerr=errs, fmt="o", ms=4, label=label)
    axes.set_yticks(places, [name[:40] for name in names], parse_math=False)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.locator_params("x", nbins=4)


def draw_changes(axes: Axes | None, names: Sequence[str], sigmas: ArrayLike) -> Axes:
    draw_listed(axes := axes_or_new(axes), names, sigmas, None)
    axes.axvspan(-2, 2, color="0.93", zorder=0)
    axes.set_xlabel("Change (σ)")
    return axes


def _values(rows: Iterable[Row], name: str) -> np.ndarray:
    return np.transpose([value_and_error(row.estimate(name)) for row in rows])


def _draw_model(
    axes: Axes, expected: Sequence[Expectation], colour: str | None, shown: Callable
) -> None:
    """With a colour it is one of several series, and gets no entry in the legend."""
    if not expected:
        return
    delays_ns, model = [each.row.delay_ns or 0.0 for each in expected], expected[0].model
    label = "" if colour else model_name(model)
    axes.plot(delays_ns, shown([each.predicted for each in expected]), colour or "C1", label=label)
    idle = [each.predicted_idle for each in expected]
    if not colour and model != "idle" and np.isfinite(idle).any():
        axes.plot(delays_ns, shown(idle), "C6--", label=model_name("idle"))

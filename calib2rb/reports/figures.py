"""Figures on Matplotlib's axes: estimates beside their predictions, and shares of an infidelity."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from calib2rb.analysis.diagnosis.group import Budget, GroupDiagnosis
from calib2rb.core.formatting import ROW_OF_NINES, in_words, printable
from calib2rb.core.plots import axes_or_new, legend_beside
from calib2rb.runs.protocols.from_device import model_name
from calib2rb.runs.protocols.rows import Expectation, Row, series_of, value_and_error
from device_models._io.units import format_time
from device_models.devices.terms import GATE_NOISE, TERMS

METRIC_TITLES = {"F": "Fidelity F", "u": "Unitarity u", "H": "Self-adjointness H"}
DATA_NAMES = {True: "simulated data", False: "measured"}
MOST_BARS = 24
_LIMIT, _REST = "coherence limit", "not assigned"
_GREYS = {_LIMIT: "#b8c0c8", GATE_NOISE: "#6b7480", _REST: "#e8ebee"}
_PALETTE = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00", "#8c510a", "#7b3294"),
    *("#f0e442", "#b2182b", "#1b4f3f", "#332288", "#999933", "#f4a582", "#44aa99", "#000000"),
)
_CAUSES = dict.fromkeys(term.cause for term in TERMS if term.vanishes)
_COLOURS = {_LIMIT: _GREYS[_LIMIT], **dict(zip(_CAUSES, cycle(_PALETTE))), **_GREYS}


def shown_as(rows: Sequence[Row], name: str) -> tuple[str, Callable[[ArrayLike], np.ndarray]]:
    """A quantity's title, and from its values to what is drawn."""
    if name == "F" and any(points_of(rows, name)[1] >= ROW_OF_NINES):
        return "Infidelity 1 − F", partial(np.subtract, 1)
    return METRIC_TITLES.get(name, name), np.asarray


def points_of(rows: Sequence[Row], name: str) -> np.ndarray:
    """The delays in ns, the values and their uncertainties."""
    return np.transpose([(r.delay_ns or 0.0, *value_and_error(r.estimate(name))) for r in rows])


def model_lines(
    rows: Sequence[Row], expectations: Sequence[Expectation], name: str
) -> tuple[np.ndarray, dict[str, list[float]]]:
    """Delays in ns, with the values of the fullest model and of the idle one, by their names."""
    own = [each for each in expectations if each.quantity == name and each.row in rows]
    own.sort(key=lambda each: each.row.delay_ns or 0.0)
    lines = {own[0].model: [each.predicted for each in own]} if own else {}
    if np.isfinite(idle := [each.predicted_idle for each in own]).any():
        lines.setdefault("idle", idle)
    return np.array([each.row.delay_ns or 0.0 for each in own]), lines


def draw_estimates(
    rows: Sequence[Row], expectations: Sequence, name: str, axes: Axes | None, simulated: bool
) -> Axes:
    """One quantity with its predictions: against delay, or with a line for each row."""
    axes, series = axes_or_new(axes), series_of(rows)
    (heading, shown), data = shown_as(rows, name), DATA_NAMES[simulated]
    if len(series) == len(rows):
        _, values, errs = points_of(rows, name)
        draw_listed(axes, [row.name for row in rows], shown(values), errs, data)
        expected = {each.row: each for each in expectations if each.quantity == name}
        places = {place: expected[row] for place, row in enumerate(rows) if row in expected}
        for index, model in enumerate(dict.fromkeys(each.model for each in places.values()), 1):
            own = {place: each.predicted for place, each in places.items() if each.model == model}
            axes.plot(shown([*own.values()]), [*own], f"C{index}|", ms=12, label=model_name(model))
    else:
        for index, (title, own_rows) in enumerate(series):
            label, colour = (data, None) if len(series) == 1 else (f"{title}, {data}", f"C{index}")
            delays_ns, values, errs = points_of(own_rows, name)
            axes.errorbar(delays_ns, shown(values), errs, fmt="o", ms=4, c=colour, label=label)
            # One of several series gets only its fullest model, and no entry in the legend for it.
            delays_ns, lines = model_lines(own_rows, expectations, name)
            for model, style in zip(lines, [colour] if colour else ["C1", "C6--"], strict=False):
                label = "" if colour else model_name(model)
                axes.plot(delays_ns, shown(lines[model]), style, label=label)
        axes.set_xlabel("Delay (ns)")
    axes.set_title(heading)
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


def budget_bars(groups: Sequence[GroupDiagnosis]) -> tuple[list[str], dict[str, tuple]]:
    """The bars' labels, and by cause its colour and its percentage of each bar."""
    bars = [(group, budget) for group in groups for budget in group.budgets]
    if len(bars) > MOST_BARS:  # then those that corrections would shorten most
        bars = [(group, group.budgets[-1]) for group in groups if group.budgets]
        bars.sort(key=lambda bar: bar[1].after_corrections - bar[1].error.value)
    parts, shares = [_parts(*bar) for bar in bars[:MOST_BARS]], {}
    for name, colour in _COLOURS.items():
        widths = 100 * np.array([own.get(name, 0.0) for own in parts])
        if widths.max(initial=0) > 0.2:
            shares[in_words(name)] = colour, widths
    labels = [
        f"{group.name}, " * (len(groups) > 1) + f"{format_time(b.delay_ns)}: {b.error.value:.2e}"
        for group, b in bars[:MOST_BARS]
    ]
    return labels, shares


def draw_budgets(groups: Sequence[GroupDiagnosis], axes: Axes | None) -> Axes:
    axes, (labels, shares) = axes_or_new(axes), budget_bars(groups)
    places, left = np.arange(len(labels)), np.zeros(len(labels))
    for name, (colour, widths) in shares.items():
        axes.barh(places, widths, 0.7, left, color=colour, label=name)
        left += widths
    axes.axvline(100, color="0.2", lw=0.8, ls=":")  # rotations that partly cancel reach beyond it
    axes.set_yticks(places, list(map(printable, labels)), parse_math=False)
    axes.set_xlabel("Share of the infidelity per element (%)")
    axes.set_ylim(max(len(labels), 1) - 0.5, -0.5)
    if axes.containers:
        legend_beside(axes)
    return axes


def _parts(group: GroupDiagnosis, budget: Budget) -> dict[str, float]:
    """Only a cause that is named gets a colour."""
    named = (*group.causes, *[GATE_NOISE] * group.explained)
    parts = {cause: share.value for cause, share in budget.shares.items() if cause in named}
    if budget.coherence_limit and budget.error.value > 0:
        parts[_LIMIT] = budget.coherence_limit.value / budget.error.value
    return parts | {_REST: max(1 - sum(parts.values()), 0)}

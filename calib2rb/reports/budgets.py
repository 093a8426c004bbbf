"""The shares of the infidelity as bars, for notebooks and for reports alike."""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from calib2rb.analysis.diagnosis.group import Budget, GroupDiagnosis
from calib2rb.core.plots import axes_or_new, legend_beside
from calib2rb.core.terminal import printable
from calib2rb.core.text import in_words
from device_models._io.units import format_time
from device_models.devices.terms import GATE_NOISE, TERMS

MOST_BARS = 24
_LIMIT, _REST = "coherence limit", "not assigned"
_GREYS = {_LIMIT: "#b8c0c8", GATE_NOISE: "#6b7480", _REST: "#e8ebee"}
_PALETTE = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00", "#8c510a", "#7b3294"),
    *("#f0e442", "#b2182b", "#1b4f3f", "#332288", "#999933", "#f4a582", "#44aa99", "#000000"),
)
_CAUSES = dict.fromkeys(term.cause for term in TERMS if term.vanishes)
_COLOURS = {_LIMIT: _GREYS[_LIMIT], **dict(zip(_CAUSES, cycle(_PALETTE))), **_GREYS}


class Bars(NamedTuple):
    labels: list[str]
    shares: dict[str, tuple[str, np.ndarray]]  # by cause: its colour, and its percentage of each


def budget_bars(groups: Sequence[GroupDiagnosis]) -> Bars:
    """A bar for each group and delay; of many, those with the largest share above the limit."""
    bars = [(group, budget) for group in groups for budget in group.budgets]
    if len(bars) > MOST_BARS:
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
    return Bars(labels, shares)


def draw_budgets(groups: Sequence[GroupDiagnosis], axes: Axes | None) -> Axes:
    axes, (labels, shares) = axes_or_new(axes), budget_bars(groups)
    places, left = np.arange(len(labels)), np.zeros(len(labels))
    for name, (colour, widths) in shares.items():
        axes.barh(places, widths, 0.7, left, color=colour, label=name)
        left += widths
    axes.axvline(100, color="0.2", lw=0.8, ls=":")  # rotations that partly cancel reach beyond it
    axes.set_yticks(places, list(map(printable, labels)), parse_math=False)
    axes.set(
        xlabel="Share of the infidelity per element (%)", ylim=(max(len(labels), 1) - 0.5, -0.5)
    )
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

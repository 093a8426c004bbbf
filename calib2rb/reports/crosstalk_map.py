"""A crosstalk study drawn on the device's graph."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure

from calib2rb.circuits.plans.points import DRIVEN
from calib2rb.core.formatting import plus_minus
from calib2rb.core.result import METRICS
from calib2rb.reports.crosstalk import Crosstalk, zz_text
from calib2rb.reports.maps import Places, graph_of, layout
from device_models.devices.device import Device

Marks = dict[tuple[str, str], tuple[float, str]]  # by target qubit and neighbour: value and text
_WHOLE_DEVICE = 30  # qubits; of a larger one, only the surroundings of the targets are drawn
_MOST_LABELS = 16


def crosstalk_map(study: Crosstalk, device: Device) -> Figure:
    """ZZ, and the changes of F, u and H at the longest delay."""
    shown = [name for target in study.zz["qubits"] for name in target]
    for _ in range(2):
        shown += device.neighbours(shown)
    shown = list(device.qubits) if len(device.qubits) <= _WHOLE_DEVICE else shown
    graph = graph_of(shown, (c.qubits for c in device.couplings if {*c.qubits} <= {*shown}))
    places = layout(graph)
    width, height = np.ptp(list(places.values()), axis=0) + 0.7
    columns = 2 if width < 6 else 1
    panel_inches = np.clip(8 / columns * height / width, 1.2, 7) + 0.3
    figure = Figure(figsize=(10, panel_inches * 4 / columns), layout="constrained")
    first, *others = figure.subplots(4 // columns, columns).ravel()

    def marks(rows: pd.DataFrame, column: str, text: Callable) -> Marks:
        return {
            (qubit, row["neighbour"]): (row[column], text(row))
            for row in rows.dropna(subset=column).to_dict("records")
            for qubit in row["qubits"]
            if device.coupling(qubit, row["neighbour"])
        }

    zz = study.best_zz
    zz = zz.assign(size=zz["zz_khz"].abs() * zz["resolved"])
    most_khz = (zz["zz_khz"].abs() + 2 * zz["zz_khz_err"]).fillna(1).max()
    colours = ScalarMappable(Normalize(0, most_khz), "YlOrRd")
    _draw(first, graph, places, marks(zz, "size", zz_text), {}, colours)
    first.set_title("ZZ (kHz), coloured by size")
    changes = study.changes[study.changes["delay_ns"] == study.changes["delay_ns"].max()]
    for axes, name in zip(others, METRICS, strict=True):
        value, err = f"{name}_change", f"{name}_change_err"
        span = (changes[value].abs() + 3 * changes[err]).fillna(1e-12).max()  # noise stays pale
        links = marks(changes, value, lambda row, v=value, e=err: plus_minus(row[v], row[e]))
        driven = changes[changes["case"] == DRIVEN].dropna(subset=value)
        fills = {q: row[value] for row in driven.to_dict("records") for q in row["qubits"]}
        colours = ScalarMappable(CenteredNorm(0, span), "RdBu")
        _draw(axes, graph, places, links, fills, colours)
        axes.set_title(f"Change of {name}")
    return figure


def _draw(
    axes: Axes, graph: Any, places: Places, links: Marks, fills: dict, colours: ScalarMappable
) -> None:
    points = np.array(list(places.values()))
    size = float(np.clip(90 / (np.ptp(points, axis=0).max() + 1), 9, 24))
    for a, b in graph.edges:
        axes.plot(*np.transpose([places[a], places[b]]), c="0.75", lw=1, zorder=0)
    for (qubit, neighbour), (value, text) in links.items():
        start, end = places[qubit], places[neighbour]
        shared = (neighbour, qubit) in links  # then each target has the half next to it
        end = (start + end) / 2 if shared else end
        for colour, width in ("0.5", size / 3 + 1), (colours.to_rgba(np.array(value)), size / 3):
            axes.plot(*np.transpose([start, end]), c=colour, lw=width, solid_capstyle="butt")
        if len(links) <= _MOST_LABELS:
            dx, dy = np.abs(end - start)
            side = -1 if shared and qubit > neighbour else 1
            offset, ha = ((0, side * 0.7 * size), "center") if dx > dy else ((size / 3, 0), "left")
            where = tuple(start + (end - start) * (0.7 if shared else 0.5))
            axes.annotate(
                text, where, offset, textcoords="offset points", ha=ha, va="center", size=8
            )
    for name, place in places.items():
        fill: Any = colours.to_rgba(np.array(fills[name])) if name in fills else (1, 1, 1)
        axes.plot(*place, "o", ms=size, mfc=fill, mec="0.2")
        ink = "white" if sum(fill[:3]) < 1.4 else "black"
        x, y = place
        axes.text(x, y, name[:8], ha="center", va="center", size=max(size / 3, 4), c=ink)
    low, high = points.min(axis=0) - 0.35, points.max(axis=0) + 0.35
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()
    axes.figure.colorbar(colours, ax=axes, aspect=12, fraction=0.04)

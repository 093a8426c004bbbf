"""The numbers behind the page's SVG: colours, histograms and decays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize, to_hex
from matplotlib.ticker import LogLocator, MaxNLocator

from calib2rb.core.plots import SPECTRUM
from calib2rb.core.result import Estimate, Result
from calib2rb.reports.device.overview import brief
from calib2rb.reports.device.subjects import ERROR, SHARE
from calib2rb.reports.page import COLOURS

_BINS = 24
_MOST_POINTS = 80  # of a curve; more cannot be told apart at its size
_SMALLEST_SHARE = 0.2  # at the top of the scale, so that a well calibrated device stays pale


@dataclass(frozen=True)
class Scale:
    """From a quantity's values to colours."""

    name: str
    norm: Normalize
    colours: str

    def place(self, values: Any) -> np.ndarray:
        """From 0 to 1."""
        return np.asarray(self.norm(np.clip(values, self.norm.vmin, self.norm.vmax)))

    def paint(self, place: float) -> tuple[str, str]:
        """A fill, and the ink that can be read on it."""
        fill = colormaps[self.colours](float(place))
        return to_hex(fill), "#fff" if np.dot(fill[:3], [0.3, 0.59, 0.11]) < 0.5 else "#111"


def scale_of(name: str, found: Iterable[Estimate]) -> Scale:
    values, errors = np.array([[each.value, each.err] for each in found] or [[1, 1]]).T
    noise = 5 * float(np.median(errors))  # what chance gives stays pale
    if name == SHARE:
        return Scale(
            name, Normalize(0, np.clip(max(*values, noise), _SMALLEST_SHARE, 1)), "Purples"
        )
    if name.endswith("_khz"):
        span = max(*np.abs(values), noise) or 1
        return Scale(name, Normalize(-span, span), "RdBu_r")
    positive = values[values > 0] if (values > 0).any() else np.ones(1)
    middle = np.median(positive)
    low, high = min(*positive, middle / 1.5), max(*positive, middle * 1.5)
    return Scale(name, LogNorm(low, high), "YlOrRd" if name == ERROR else "YlOrRd_r")


def histogram(scale: Scale, found: Iterable[Estimate]) -> dict[str, Any]:
    """Bars in the map's colours, so that it is the map's legend too. Places run from 0 to 1."""
    counts, edges = np.histogram(scale.place([each.value for each in found]), _BINS, (0, 1))
    bars = [
        (start, count / max(counts.max(), 1), count, scale.paint(start + 0.5 / _BINS)[0])
        for start, count in zip(edges, counts, strict=False)
    ]
    ticks = [(float(scale.place(x)), brief(scale.name, x)) for x in _ticks(scale.norm)]
    return {"bars": bars, "width": 1 / _BINS, "ticks": ticks, "most": counts.max()}


def decays(result: Result) -> dict[str, Any] | None:
    """Points and fitted lines, at places that run from 0 to 1."""
    curves = result.curves[result.curves["curve"] != SPECTRUM].sort_values("x")
    x, mean, err, fit = (curves[name].to_numpy(float) for name in ("x", "mean", "err", "fit"))
    if not np.isfinite(mean).any() or not np.ptp(x):
        return None
    x = x / 1e3 if result.against_delay else x
    across = (Normalize if result.against_delay or x[0] <= 0 else LogNorm)(x[0], x[-1])
    up = Normalize(min(np.nanmin(mean), np.nanmax(mean) - 1e-9), np.nanmax(mean))
    x, reach = np.asarray(across(x)), np.nan_to_num(err / (up.vmax - up.vmin)).clip(0, 1)  # type: ignore[operator]
    mean, fit = (np.asarray(up(y)).clip(-0.05, 1.05) for y in (mean, fit))
    drawn, names = [], curves["curve"].to_numpy()
    for index, name in enumerate(dict.fromkeys(result.curves["curve"])):
        points, line = (_thinned((names == name) & np.isfinite(y)) for y in (mean, fit))
        if len(points):
            drawn.append(
                {
                    "name": name,
                    "colour": COLOURS[index % len(COLOURS)],
                    "points": np.column_stack([x, mean, reach])[points].tolist(),
                    "line": np.column_stack([x, fit])[line].tolist(),
                }
            )
    ticks = [[(float(norm(at)), f"{at:g}") for at in _ticks(norm)] for norm in (across, up)]
    axis = "Delay (µs)" if result.against_delay else "Length"
    return {"curves": drawn, "across": ticks[0], "up": ticks[1], "axis": axis}


def _thinned(chosen: np.ndarray) -> np.ndarray:
    return np.flatnonzero(chosen)[:: int(chosen.sum()) // _MOST_POINTS + 1]


def _ticks(norm: Any) -> Sequence[float]:
    locator: Any = MaxNLocator(4, steps=[1, 2, 5, 10])
    if isinstance(norm, LogNorm) and (span := norm.vmax / norm.vmin) > 5:  # type: ignore[operator]
        locator = LogLocator(
            subs=(1, 2, 5) if span < 25 else (1, 3) if span < 300 else (1,), numticks=9
        )
    return [x for x in locator.tick_values(norm.vmin, norm.vmax) if norm.vmin <= x <= norm.vmax]

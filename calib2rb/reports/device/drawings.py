"""The numbers behind the page's SVG: colours and histograms."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize, to_hex

from calib2rb.core.result import Estimate
from calib2rb.reports.chart import round_numbers
from calib2rb.reports.device.overview import brief
from calib2rb.reports.device.subjects import ERROR, SHARE

_BINS = 24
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
    noise = 10 * float(np.median(errors))  # what is barely resolved stays pale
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
    norm: Any = scale.norm
    marked = round_numbers(norm.vmin, norm.vmax, log=isinstance(norm, LogNorm))
    ticks = [(float(scale.place(x)), brief(scale.name, x)) for x in marked]
    return {"bars": bars, "width": 1 / _BINS, "ticks": ticks, "most": counts.max()}

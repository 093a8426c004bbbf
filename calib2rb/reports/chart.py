"""Points and lines as SVG: sharp, quick to make by the hundred, and with values on hover."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup
from matplotlib.ticker import LogLocator, MaxNLocator

from calib2rb.reports.page import TEMPLATES

_MARGIN = 0.04  # of an axis, at each end
_LABEL_HEIGHT = 13


@dataclass(frozen=True, kw_only=True, eq=False)
class Series:
    """Where a value is NaN, its point, bar or line is left out."""

    x: np.ndarray
    y: np.ndarray | None = None
    err: np.ndarray | None = None
    line: np.ndarray | None = None
    name: str = ""  # in the legend
    colour: str = "#0072b2"
    dashed: bool = False
    tips: Sequence[str] = ()  # what each point of the line says on hover


class Axis(NamedTuple):
    label: str
    log: bool = False
    ticks: Sequence[tuple[float, str]] | None = None  # by default, round numbers
    includes: tuple[float, ...] = ()  # values that it reaches whatever the data


def chart(
    series: Sequence[Series],
    across: Axis,
    up: Axis,
    *,
    title: str = "",
    bands: Sequence[float] = (),
    size: tuple[int, int] = (280, 170),
    labelled: bool = False,
) -> Markup:
    """`bands` shade ± these values. Names stand below, or if `labelled` at the lines' ends."""
    width, height = size
    reach = [(s.y - e, s.y + e) for s in series if s.y is not None and (e := s.err) is not None]
    heights = [own for s in series for own in (s.y, s.line) if own is not None]
    x_of, x_ticks = _scale(across, [s.x for s in series], 0, width)
    y_of, y_ticks = _scale(up, heights + [end for ends in reach for end in ends], height, 0)

    def rows(*columns: np.ndarray) -> list[list[float]]:
        table = np.column_stack(columns)
        return table[np.isfinite(table).all(axis=1)].round(1).tolist()

    drawn: list[dict[str, Any]] = []
    for each in series:
        x, missing = x_of(each.x), np.full(len(each.x), np.nan)
        y, err, line = (missing if own is None else own for own in (each.y, each.err, each.line))
        many = np.isfinite(y).sum() > 100  # then whole pixels will do, and many of them coincide
        dots = x + 1j * y_of(y)
        dots = np.unique(dots.round()) if many else dots
        ends = (np.nan_to_num(y_of(y + k * err), nan=height) + 0 * err for k in (-1, 1))
        drawn.append(
            {
                "series": each,
                "dots": "".join(f"M{a:g} {b:g}h0" for a, b in rows(dots.real, dots.imag)),
                "dot": 3 if many else 5,
                "bars": "".join(f"M{a:g} {b:g}V{c:g}" for a, b, c, _ in rows(x, *ends, y)),
                "line": (points := rows(x, y_of(line))),
                "tips": zip(x.round(1), y_of(line).round(1), each.tips, strict=False),
                "label_y": points[-1][1] if labelled and each.name and points else None,
            }
        )
    _spread_out([each for each in drawn if each["label_y"] is not None], height)
    svg = TEMPLATES.get_template("chart.html").render(
        drawn=drawn,
        title=title,
        width=width,
        height=height,
        across=(across.label, x_ticks),
        up=(up.label, y_ticks),
        bands=[y_of(np.array([band, -band])).round(1) for band in bands],
        labelled=labelled,
    )
    return Markup(svg)


def round_numbers(low: float, high: float, *, log: bool) -> list[float]:
    """A few between the two ends, for ticks."""
    locator: Any = MaxNLocator(4 if log else 6, steps=[1, 2, 5, 10])
    if log and (span := high / low) > 5:
        steps = (1, 2, 5) if span < 25 else (1, 3) if span < 300 else (1,)
        locator = LogLocator(subs=steps, numticks=9)
    return [x for x in locator.tick_values(low, high) if low <= x <= high]


def _scale(axis: Axis, data: list[np.ndarray], start: int, stop: int) -> tuple[Any, list]:
    """From values to pixels, and the ticks' places and texts."""
    values = np.concatenate([*data, axis.includes]).astype(float)
    values = values[np.isfinite(values)]

    def warped(x: np.ndarray) -> np.ndarray:
        return np.log(np.where(x > 0, x, np.nan)) if axis.log else x

    known = values[values > 0] if axis.log else values
    low, high = warped(np.array([known.min(), known.max()]) if len(known) else np.ones(2))
    pad = _MARGIN * (high - low) or 0.1 * abs(high) or 0.5
    low, high = low - pad, high + pad

    def pixels(x: np.ndarray) -> np.ndarray:
        return start + (stop - start) * (warped(np.asarray(x, float)) - low) / (high - low)

    ends = np.exp([low, high]) if axis.log else (low, high)
    ticks = axis.ticks or [(x, f"{x + 0:.6g}") for x in round_numbers(*ends, log=axis.log)]
    within = [(x, text) for x, text in ticks if ends[0] <= x <= ends[1]]
    return pixels, [(round(float(pixels(np.array(x))), 1), text) for x, text in within]


def _spread_out(labelled: list[dict[str, Any]], height: int) -> None:
    """So that no label covers another."""
    labelled.sort(key=lambda each: each["label_y"])
    floor = 0
    for left, each in zip(range(len(labelled), 0, -1), labelled, strict=True):
        each["label_y"] = max(min(each["label_y"], height - (left - 1) * _LABEL_HEIGHT), floor)
        floor = each["label_y"] + _LABEL_HEIGHT

"""A result's curves on Matplotlib's axes, and their names in words."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, StrMethodFormatter

SPECTRUM = "spectrum"  # the one curve whose `x` is a frequency in kHz
_LONGEST_LEGEND = 8
_CURVE_WORDS = {
    "D_z": "signal along Z",
    "D_z²": "its square",
    "D_x² + D_y²": "squared signal across Z",
    "non-unital spread": "shift by relaxation, squared",
    "fᵐ": "mean signal",
    "uᵐ": "purity",
    "C_Iᵐ": "second moment I",
    "C_IIᵐ": "second moment II",
    "C_IIIᵐ": "second moment III",
}


def axes_or_new(axes: Axes | None) -> Axes:
    if axes is not None:
        return axes
    from matplotlib import pyplot  # reports do without its global state

    return pyplot.subplots(layout="constrained")[1]


def draw_curves(curves: pd.DataFrame, axes: Axes | None, *, against_delay: bool) -> Axes:
    """The points and their fits, on a new figure if there are no `axes`."""
    axes = axes_or_new(axes)
    curves = curves[curves["curve"] != SPECTRUM]
    if len(curves) and not against_delay:
        _logarithmic(axes, curves["x"].min(), curves["x"].max())
    for index, (name, points) in enumerate(curves.groupby("curve", sort=False)):
        curve, colour, words = points.sort_values("x"), f"C{index}", curve_words(str(name))
        x = curve["x"] / (1e3 if against_delay else 1)
        axes.errorbar(x, curve["mean"], curve["err"], fmt=".", c=colour, lw=0.8, label=words)
        axes.plot(x, curve["fit"], c=colour, lw=1)
    axes.set(xlabel="Delay (µs)" if against_delay else "Sequence length", ylabel="Signal")
    if 0 < len(axes.containers) <= _LONGEST_LEGEND:
        legend_beside(axes)
    return axes


def legend_beside(axes: Axes) -> None:
    """Where it covers no data."""
    axes.legend(fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))


def curve_words(name: str) -> str:
    """What a legend calls a curve. Its name may end in an arm, as in "D_z, reference"."""
    symbol, comma, arm = name.partition(", ")
    return _CURVE_WORDS.get(symbol, symbol) + comma + arm


def _logarithmic(axes: Axes, shortest: float, longest: float) -> None:
    """With plain tick labels, since the house style draws no mathematical text."""
    axes.set_xscale("log" if shortest > 0 else "symlog")
    if 0 < longest < 300 * shortest:  # powers of ten alone would be too few to read
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.minorticks_off()
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))

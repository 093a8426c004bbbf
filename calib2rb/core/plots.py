"""A result's curves on Matplotlib's axes, for notebooks and for reports alike."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

SPECTRUM = "spectrum"  # the one curve whose `x` is a frequency in kHz
_LONGEST_LEGEND = 8


def axes_or_new(axes: Axes | None) -> Axes:
    if axes is not None:
        return axes
    from matplotlib import pyplot  # reports do without its global state

    return pyplot.subplots(layout="constrained")[1]


def draw_curves(curves: pd.DataFrame, axes: Axes | None, *, against_delay: bool) -> Axes:
    """The points and their fits, on a new figure if there are no `axes`."""
    axes = axes_or_new(axes)
    for name, colour, curve in _each(curves, axes, against_delay):
        x = curve["x"]
        axes.errorbar(x, curve["mean"], curve["err"], fmt=".", c=colour, lw=0.8, label=name)
        axes.plot(x, curve["fit"], c=colour, lw=1)
    axes.set_ylabel("Signal")
    if 0 < len(axes.containers) <= _LONGEST_LEGEND:
        axes.legend(fontsize=8)
    return axes


def draw_residuals(curves: pd.DataFrame, axes: Axes, *, against_delay: bool) -> None:
    has_errors = bool((curves["err"] > 0).any())  # an averaged signal may come without
    for _, colour, curve in _each(curves, axes, against_delay):
        misfit = curve["mean"] - curve["fit"]
        axes.plot(curve["x"], misfit / curve["err"] if has_errors else misfit, ".", c=colour)
    if has_errors:
        axes.axhspan(-2, 2, color="0.93", zorder=0)
    axes.set_ylabel("Residual" + " (σ)" * has_errors)


def draw_spectrum(curves: pd.DataFrame, axes: Axes) -> None:
    spectrum = curves[(curves["curve"] == SPECTRUM) & (curves["x"] > 0)]
    axes.loglog(spectrum["x"], spectrum["mean"], ".-", spectrum["x"], spectrum["fit"], lw=0.8)
    axes.set(xlabel="Frequency (kHz)", ylabel="Power")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())


def _each(
    curves: pd.DataFrame, axes: Axes, against_delay: bool
) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Sets up the x axis, and gives each curve's name, colour and points in that axis' unit."""
    curves = curves[curves["curve"] != SPECTRUM]
    axes.set_xlabel("Delay (µs)" if against_delay else "Sequence length")
    if len(curves) and not against_delay:
        _logarithmic(axes, curves["x"].min(), curves["x"].max())
    scaled = curves.assign(x=curves["x"] / (1e3 if against_delay else 1))
    for index, (name, curve) in enumerate(scaled.groupby("curve", sort=False)):
        yield str(name), f"C{index}", curve.sort_values("x")


def _logarithmic(axes: Axes, shortest: float, longest: float) -> None:
    """With plain tick labels, since the house style draws no mathematical text."""
    axes.set_xscale("log" if shortest > 0 else "symlog")
    if 0 < longest < 300 * shortest:  # powers of ten alone would be too few to read
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.minorticks_off()
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))

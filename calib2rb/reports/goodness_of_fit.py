"""Charts of the fits behind a result: every circuit, every germ, and the decays."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
from markupsafe import Markup
from scipy.special import ndtri

from calib2rb.analysis.diagnosis.group import FittedCircuits, GroupDiagnosis
from calib2rb.analysis.findings.results import METHOD
from calib2rb.core.plots import SPECTRUM, curve_words
from calib2rb.core.result import CURVE_COLUMNS, Result
from calib2rb.core.thresholds import MISFIT_P_VALUE
from calib2rb.reports.chart import Axis, Series, chart
from calib2rb.reports.page import COLOURS

_MOST_POINTS = 400  # of a trace; more cannot be told apart
_GREY = "#7b848e"


def goodness_text(group: GroupDiagnosis) -> str:
    """How well the diagnosis's own model fits, in the terms of its charts."""
    if not (circuits := group.circuits):
        return ""
    sizes = np.abs(_shown(circuits, circuits.residuals))
    beyond = np.count_nonzero(sizes > (limit := _limit(sizes.size)))
    chi2, dof = (group.details.get(key) for key in ("chi2", "dof"))
    return (
        f"The fitted model {'accounts' if group.explained else 'does not fully account'} for the "
        f"counts of the {len(sizes):,} circuits"
        + (f": χ² = {chi2:,.0f} for {dof:,} degrees of freedom" if dof else "")
        + f". Shot noise alone leaves about 95% of the residuals in the dark band (±2σ) and all in "
        f"the pale one (±{limit:.1f}σ). Here {np.mean(sizes < 2):.0%} are in the first, and "
        + (f"{beyond:,} beyond the second." if beyond else "all in the second.")
    )


def circuit_charts(circuits: FittedCircuits) -> Iterator[Markup]:
    """Measured against fitted, and the residuals by depth and by time."""
    measured, fitted, residuals = (
        _shown(circuits, own) for own in (circuits.measured, circuits.fitted, circuits.residuals)
    )
    of = " of 1" if measured.shape[1] == 1 else " of each outcome"
    diagonal = Series(x=np.array([0, 1]), line=np.array([0, 1]), colour=_GREY)
    yield chart(
        [Series(x=fitted.ravel(), y=measured.ravel()), diagonal],
        Axis(f"Fitted probability{of}"),
        Axis("Measured probability"),
        title="Every circuit against its fit",
    )
    unit = "repeats or elements" if (circuits.germs != "").any() else "elements"
    against = {"depth": (circuits.depths.clip(min=1), Axis(f"Depth ({unit})", log=True))}
    if circuits.order is not None:
        places = np.argsort(np.argsort(circuits.order, kind="stable")) + 1
        against["time"] = places, Axis("Circuit, in the order played")
    for name, (x, axis) in against.items():
        points = Series(x=np.repeat(x, residuals.shape[1]), y=residuals.ravel())
        yield _residual_chart([points], axis, f"Residuals by {name}", residuals.size)


def germ_charts(circuits: FittedCircuits) -> Iterator[Markup]:
    """How far each germ's outcomes lie from those of calibrated gates, averaged at each depth.

    That is the probability that has moved to the outcomes which gain by the fit. Unlike the size
    of the measured difference, it has no bias from shot noise.
    """
    if circuits.calibrated is None:
        return
    gaining = circuits.fitted > circuits.calibrated
    measured, fitted, calibrated = (
        np.sum(own * gaining, axis=1)
        for own in (circuits.measured, circuits.fitted, circuits.calibrated)
    )
    variances = fitted.clip(0, 1) * (1 - fitted.clip(0, 1)) / circuits.shots[:, 0]
    columns = np.array([measured - calibrated, fitted - calibrated, variances])
    across, ladders = Axis("Repeats", log=True, includes=(1, circuits.depths.max())), []
    for germ in filter(None, dict.fromkeys(circuits.germs.tolist())):
        own = circuits.germs == germ
        depths, places, sizes = np.unique(
            circuits.depths[own].clip(min=1), return_inverse=True, return_counts=True
        )
        signal, fit, variance = (np.bincount(places, each[own]) / sizes for each in columns)
        if len(depths) > 1:
            points = Series(x=depths, y=signal, err=np.sqrt(variance / sizes), line=fit)
            ladders.append((-fit.max(), germ, points))
    level = Series(x=np.array(across.includes), line=np.zeros(2), colour=_GREY, dashed=True)
    up = Axis("Departure", includes=(0, 0.1, *(-height for height, *_ in ladders)))
    for _, germ, points in sorted(ladders):
        yield chart([points, level], across, up, title=germ, size=(190, 110))


def decay_charts(result: Result, title: str = "") -> Iterator[Markup]:
    """A result's curves; their residuals, if its estimates come from them; and any spectrum."""
    names, *columns = (result.curves[name].to_numpy() for name in CURVE_COLUMNS)
    table = np.array(columns, float)  # pandas would take most of the time of a device's report
    curves, spectrum = table[:, names != SPECTRUM], table[:, names == SPECTRUM]
    has_errors = bool((curves[2] > 0).any())  # an averaged signal may come without
    signals, misfits = [], []
    for name, colour in zip(dict.fromkeys(names[names != SPECTRUM]), cycle(COLOURS)):
        curve = table[:, names == name]
        step = 1 + np.isfinite(curve[1]).sum() // _MOST_POINTS
        x, mean, err, fit = curve[:, np.argsort(curve[0])[::step]]
        x, words = x / (1e3 if result.against_delay else 1), curve_words(str(name))
        signals.append(Series(x=x, y=mean, err=err, line=fit, name=words, colour=colour))
        misfits.append(Series(x=x, y=(mean - fit) / (err if has_errors else 1), colour=colour))
    if not signals:
        return
    across = Axis("Sequence length", log=curves[0].min() > 0)
    across = Axis("Delay (µs)") if result.against_delay else across
    yield chart(signals, across, Axis("Signal"), title=title)
    if result.details.get("method") != METHOD and np.isfinite(curves[3]).any():
        count = np.isfinite(curves[1]).sum() * has_errors
        yield _residual_chart(misfits, across, "Residuals", count)
    if spectrum.size:
        x, power, _, fit = spectrum
        axes = Axis("Frequency (kHz)", log=True), Axis("Power", log=True)
        yield chart([Series(x=x, y=power, line=fit)], *axes, title="Spectrum")


def _residual_chart(series: list[Series], across: Axis, title: str, count: int) -> Markup:
    """With the bands that chance gives `count` residuals in σ; without a count, unscaled."""
    bands = (2, _limit(count)) if count else ()
    up = Axis("Measured − fitted" + " (σ)" * bool(count), includes=(*bands, *np.negative(bands)))
    return chart(series, across, up, title=title, bands=bands)


def _shown(circuits: FittedCircuits, values: np.ndarray) -> np.ndarray:
    """Of two outcomes, one says it all."""
    return values[:, 1:] if circuits.counts.shape[1] == 2 else values


def _limit(count: int) -> float:
    """That chance keeps so many residuals within."""
    return float(-ndtri(MISFIT_P_VALUE / 2 / count))

"""The table over shots and sequences, and the bias that finite shots give a square."""

from concurrent.futures import Executor
from statistics import NormalDist

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import calib2rb
from experiments.paper.figures import STYLES, draw_side_by_side, panels
from experiments.paper.planted import TABLES_NOISE, metric_rows, three_fits, with_table_line
from experiments.paper.tables import JOINT, PAPERS_FIT, SIMULATED, Row, table_of

PRINTED = {  # shots, sequences: F, u, H
    (10, 100): "0.986(6) 0.9985(5) 0.92(6)",
    (10, 500): "0.986(1) 0.9984(1) 0.93(1)",
    (10, 1000): "0.986(6) 0.9984(3) 0.92(3)",
    (100, 100): "0.986(3) 0.9980(8) 0.92(2)",
    (100, 500): "0.986(5) 0.9980(4) 0.92(3)",
    (100, 1000): "0.986(6) 0.9979(4) 0.92(1)",
    (1000, 100): "0.986(3) 0.9980(1) 0.92(3)",
    (1000, 500): "0.986(4) 0.9979(5) 0.92(3)",
    (1000, 1000): "0.986(6) 0.9978(9) 0.92(2)",
}
BIAS = "bias of D_z²"


def study(*, quick: bool, executor: Executor | None) -> tuple[pd.DataFrame, Figure]:
    points = [(10, 1000), (100, 100), (1000, 100)] if quick else list(PRINTED)
    rows, squares = zip(*calib2rb.sweep(_trial, points, executor), strict=True)
    table = table_of(rows)

    figure, (top, bottom) = panels(
        "Shots and sequences: simulated, E₁ with p = 0.02, q = 0.98", 2, 3
    )
    for name, axes in zip("FuH", top, strict=True):
        draw_side_by_side(axes, table[table["quantity"] == name], ["shots", "sequences"])
    largest = {point[0]: (point, curves) for point, curves in zip(points, squares, strict=True)}
    for axes, (point, curves) in zip(bottom, largest.values(), strict=True):
        _draw_squares(axes, curves, *point)
    return table, figure


def _trial(point: tuple[int, int]) -> tuple[list[Row], dict[str, pd.DataFrame]]:
    shots, sequences = point
    labels = {"shots": shots, "sequences": sequences}
    fits = three_fits(TABLES_NOISE, **labels, seed=[2, *point])
    headline = "10 shots, 1,000 sequences" if point == (10, 1000) else None
    rows = metric_rows(fits, TABLES_NOISE, **labels, headline=headline)
    squares = {
        method: fits[method].curves.query("curve == 'D_z²'").dropna(subset="mean")
        for method in (JOINT, PAPERS_FIT)
    }
    biases = [labels | _bias_row(curve, method, shots) for method, curve in squares.items()]
    return with_table_line(rows, PRINTED[point]) + biases, squares


def _bias_row(curve: pd.DataFrame, method: str, shots: int) -> Row:
    """How far the squares lie above their exact values, on average over the lengths."""
    exact = _exact(curve["x"])
    bias, err = np.mean(curve["mean"] - exact), np.linalg.norm(curve["err"]) / len(curve)
    return {
        "quantity": BIAS,
        "method": method,
        "theory": np.mean(_shot_bias(exact, shots)) if method == PAPERS_FIT else 0.0,
        "ours_data": SIMULATED,
        "ours": bias,
        "ours_err": err,
        "ours_low": NormalDist(bias, err).inv_cdf(0.025),
        "ours_high": NormalDist(bias, err).inv_cdf(0.975),
    }


def _exact(lengths: pd.Series) -> np.ndarray:
    ends = {"initial": np.diag([1, -1]), "observable": np.diag([1, 0])}
    return calib2rb.rb_moments(TABLES_NOISE, 2, lengths, **ends)


def _shot_bias(squares: np.ndarray, shots: int) -> np.ndarray:
    """The binomial variances of the two probabilities (1 ± D_z)/2."""
    return (1 - squares) / (2 * shots)


def _draw_squares(axes: Axes, curves: dict[str, pd.DataFrame], shots: int, sequences: int) -> None:
    lengths = pd.Series(np.linspace(1, curves[JOINT]["x"].max(), 200).astype(int))
    exact = _exact(lengths)
    axes.plot(lengths, exact, "k", lw=1, label="theory")
    axes.plot(
        lengths, exact + _shot_bias(exact, shots), "k--", lw=1, label="theory with the shot bias"
    )
    for method, curve in curves.items():
        axes.errorbar(curve["x"], curve["mean"], curve["err"], ls="", ms=4, **STYLES[method])
    axes.set(xlabel="Sequence length", title=f"D_z²: {shots:,} shots, {sequences:,} sequences")

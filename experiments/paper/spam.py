"""The table over the error η of both preparation and readout."""

from concurrent.futures import Executor

import pandas as pd
from matplotlib.figure import Figure

import calib2rb
from experiments.paper.figures import draw_side_by_side, panels
from experiments.paper.planted import TABLES_NOISE, metric_rows, three_fits, with_table_line
from experiments.paper.tables import Row, table_of

PRINTED = {  # η: F, u, H
    0.0: "0.986(6) 0.9979(5) 0.92(5)",
    0.001: "0.986(5) 0.9979(6) 0.92(7)",
    0.003: "0.986(5) 0.9978(5) 0.92(1)",
    0.01: "0.987(0) 0.9979(2) 0.92(2)",
    0.03: "0.986(5) 0.9980(1) 0.92(8)",
    0.1: "0.986(5) 0.9978(9) 0.92(7)",
    0.3: "0.986(6) 0.9981(8) 0.92(7)",
}
SIZES = {"sequences": 1000, "shots": 1000}


def study(*, quick: bool, executor: Executor | None) -> tuple[pd.DataFrame, Figure]:
    table = table_of(calib2rb.sweep(_trial, [0.3] if quick else PRINTED, executor))
    title = "Preparation and readout errors η: simulated, E₁ with p = 0.02, q = 0.98"
    figure, row = panels(title, 1, 3)
    for name, axes in zip("FuH", row, strict=True):
        draw_side_by_side(axes, table[table["quantity"] == name], ["eta"])
    return table, figure


def _trial(eta: float) -> list[Row]:
    errors = {"readout_error": eta, "thermal_population": eta}
    fits = three_fits(TABLES_NOISE, **SIZES, **errors, seed=[3, round(1000 * eta)])
    headline = "η = 0.3" if eta == 0.3 else None
    rows = metric_rows(fits, TABLES_NOISE, eta=eta, **SIZES, headline=headline)
    return with_table_line(rows, PRINTED[eta])

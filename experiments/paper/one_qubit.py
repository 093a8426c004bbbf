"""F, u and H of one qubit under the noise E₁, over its strength p and its coherence q."""

from concurrent.futures import Executor
from functools import partial
from itertools import product

import pandas as pd
from matplotlib.figure import Figure

import calib2rb
from device_models import e1
from experiments.paper.figures import STYLES, draw_over_p_and_q, panels
from experiments.paper.planted import metric_rows, three_fits
from experiments.paper.tables import Row, table_of

STRENGTHS = 0.01, 0.02, 0.1, 0.2, 0.4
COHERENCES = 0, 0.25, 0.5, 0.75, 1


def study(*, quick: bool, executor: Executor | None) -> tuple[pd.DataFrame, Figure]:
    points = [(0.02, 0.5), (0.2, 1)] if quick else product(STRENGTHS, COHERENCES)
    size = 200 if quick else 5000
    table = table_of(calib2rb.sweep(partial(_trial, size=size), points, executor))

    title = f"One qubit under E₁: simulated, {size:,} sequences of {size:,} shots"
    figure, (top, bottom) = panels(title, 2, 3)
    for name, values, errors in zip("FuH", top, bottom, strict=True):
        rows = table[table["quantity"] == name]
        draw_over_p_and_q(values, rows, lambda p, q, name=name: getattr(e1(p, q), name))
        for index, (method, own) in enumerate(rows.groupby("method", sort=False)):
            x = own["p"] * 1.1 ** (index - 1)
            errors.loglog(x, own["relative_error"], ls="", ms=4, label=method, **STYLES[method])
        errors.axhline(0.05, c="C3", lw=1, label="5%: the paper's bound for most points")
        errors.set(xlabel="p (a point for each q)", title=f"|error of {name}| / (1 − {name})")
        errors.set_xticks(rows["p"].unique())
    return table, figure


def _trial(point: tuple[float, float], size: int) -> list[Row]:
    p, q = point
    noise, sizes = e1(p, q), {"sequences": size, "shots": size}
    fits = three_fits(noise, **sizes, seed=[1, round(100 * p), round(100 * q)])
    return metric_rows(fits, noise, p=p, q=q, **sizes)

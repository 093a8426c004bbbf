"""The four rates, F and H of a pair under the noise E₂, and the paper's two tables of them."""

from concurrent.futures import Executor
from functools import partial
from itertools import product

import pandas as pd
from matplotlib.figure import Figure

import calib2rb
from device_models import e2
from experiments.paper.figures import draw_over_p_and_q, draw_side_by_side, panels
from experiments.paper.planted import lengths_up_to
from experiments.paper.tables import (
    JOINT,
    PAPERS_FIT,
    SIMULATED,
    Row,
    estimate_rows,
    printed,
    table_of,
)

QUANTITIES = "F", "u", "H", "C_I", "C_II", "C_III"
TABLES_P, STRENGTHS = 0.01, (0.01, 0.02, 0.1, 0.2, 0.4)
PRINTED = {  # q: the fitted values
    0: "0.9920004(5) 0.9792(7) 0.999(2) 0.9787(2) 0.978869(7) 0.97896(1)",
    0.5: "0.991998(3) 0.98416(9) 0.9902(3) 0.97744(3) 0.98015(1) 0.98150(2)",
    0.95: "0.99203(1) 0.997942(9) 0.9630(5) 0.97401(3) 0.98354(3) 0.98830(5)",
    1: "0.99198(1) 0.999994(6) 0.9610(8) 0.97349(6) 0.98414(5) 0.98930(9)",
}
PRINTED_THEORY = {
    0: "0.99200000 0.97888 1.0000 0.97879 0.9788000 0.978773",
    0.5: "0.9920000 0.984160 0.99010 0.977465 0.980120 0.981413",
    0.95: "0.992000 0.9979408 0.96426 0.974020 0.983565 0.988304",
    1: "0.992000 1.0000000 0.96040 0.973505 0.984080 0.989333",
}


def study(*, quick: bool, executor: Executor | None) -> tuple[pd.DataFrame, Figure]:
    points = [(TABLES_P, 0.95), (0.1, 0.5)] if quick else product(STRENGTHS, PRINTED)
    size = 200 if quick else 10_000
    table = table_of(calib2rb.sweep(partial(_trial, size=size), points, executor))

    title = f"A pair under E₂: simulated, {size:,} sequences of {size:,} shots"
    figure, grid = panels(title, 4, 3)
    for name, overview, detail in zip(QUANTITIES, grid[:2].flat, grid[2:].flat, strict=True):
        rows = table[table["quantity"] == name]
        draw_over_p_and_q(overview, rows, lambda p, q, name=name: theory(p, q)[name])
        tabled = rows[rows["p"] == TABLES_P]
        misses = {key: tabled[key] - tabled["theory"] for key in ("paper", "ours", "theory")}
        draw_side_by_side(detail, tabled.assign(**misses), ["q"])
        detail.set_title(f"{name} − theory at p = {TABLES_P}")
    return table, figure


def theory(p: float, q: float) -> dict[str, float]:
    """F, u and H from the channel, and the paper's closed forms for the other three rates."""
    noise, coherent = e2(p, q), (1 - p) * q**2
    return {name: getattr(noise, name) for name in "FuH"} | {
        "C_I": 1 - 4 / 105 * p * (56 - 31 * p + 14 * coherent),
        "C_II": 1 - 4 / 15 * p * (8 - 5 * p - 2 * coherent),
        "C_III": 1 - 16 / 15 * p * (2 - p - coherent),
    }


def _trial(point: tuple[float, float], size: int) -> list[Row]:
    p, q = point
    noise, seed = e2(p, q), [4, round(100 * p), round(100 * q)]
    sizes = {"sequences": size, "shots": size}
    lengths = lengths_up_to(1.5 / (1 - noise.f), 8)
    simulate = partial(calib2rb.simulate_counts, noise, lengths=lengths, **sizes)
    data = simulate(seed=seed)
    fit = partial(calib2rb.estimate, data, protocol="2rb")
    rows_of = partial(estimate_rows, theory=theory(p, q), p=p, q=q, **sizes)
    rows = rows_of(fit(), method=JOINT, headline=f"p = {p}, q = {q}" if q == 0.95 else None)
    if p != TABLES_P:
        return rows

    purities = simulate(protocol="unitarity", seed=[*seed, 1])
    rows += rows_of(fit(method="paper", unitarity=purities), method=PAPERS_FIT)
    cells = zip(QUANTITIES, PRINTED[q].split(), PRINTED_THEORY[q].split(), strict=True)
    paper = {name: printed(text, SIMULATED, theory=exact) for name, text, exact in cells}
    return [row | paper[row["quantity"]] for row in rows]

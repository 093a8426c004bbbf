"""2-RB against unitarity benchmarking (UB), with a Z rotation by 0.2π after every element."""

from concurrent.futures import Executor
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import calib2rb
from device_models import depolarizing, rotation
from experiments.paper.figures import draw_side_by_side, panels
from experiments.paper.planted import lengths_for, metric_rows, three_fits
from experiments.paper.tables import PURITY, Row, estimate_rows, printed, table_of

PRINTED = {
    ("2-RB", "F"): "0.926(6)",
    ("2-RB", "u"): "0.970(1)",
    ("2-RB", "H"): "0.6(1)",
    ("UB", "u"): "0.977(1)",
}
PRINTED_THEORY = {"F": "0.936", "u": "1", "H": "0.655"}
# The paper's theory is the rotation alone. It also prints a gate fidelity of 0.991, but not what
# kind of error that is; the second model takes it for depolarising.
GATE_ERRORS = 0.0, 0.009
READOUT_ERROR, SHOTS = 0.057, 10_000


def study(*, quick: bool, executor: Executor | None) -> tuple[pd.DataFrame, Figure]:
    """The paper's sample sizes are small enough for the quick mode."""
    table = table_of(calib2rb.sweep(_trial, GATE_ERRORS, executor))
    figure, row = panels("A Z rotation by 0.2π: simulated, beside the paper's measurement", 1, 3)
    for name, axes in zip("FuH", row, strict=True):
        draw_side_by_side(axes, table[table["quantity"] == name], ["protocol", "gate_error"])
    return table, figure


def _trial(gate_error: float) -> list[Row]:
    noise = depolarizing(gate_error).then(rotation("Z", 0.2 * np.pi))
    seed = [5, round(1000 * gate_error)]
    common = {"shots": SHOTS, "readout_error": READOUT_ERROR}
    fits = three_fits(noise, sequences=100, seed=seed, **common)
    simulate = partial(calib2rb.simulate_counts, noise, lengths=lengths_for(noise), **common)
    purities = simulate(protocol="unitarity", sequences=1000, seed=[*seed, 1])
    purity_fit = calib2rb.estimate(purities, protocol="unitarity")

    labels = {"gate_error": gate_error, "shots": SHOTS}
    rows = metric_rows(fits, noise, protocol="2-RB", sequences=100, **labels)
    rows += estimate_rows(
        purity_fit, {"u": noise.u}, method=PURITY, protocol="UB", sequences=1000, **labels
    )
    for row in rows:
        protocol, name = row["protocol"], row["quantity"]
        exact = None if gate_error else PRINTED_THEORY[name]
        row |= printed(PRINTED[protocol, name], "measured", theory=exact)
        row["headline"] = f"{protocol}, with the gate error" if gate_error else None
    return rows

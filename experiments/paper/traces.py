"""T1 of the paper's Q1, with and without a final flip, and the spectrum of its Ramsey fringe."""

import tempfile
from concurrent.futures import Executor
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import calib2rb
from device_models import load_device
from experiments.paper.delays import DEVICE
from experiments.paper.figures import draw_curve, panels
from experiments.paper.tables import Row, analysis_rows, printed, table_of

# T1 is also an input of the simulation. The paper prints T2 only for an echo.
PRINTED = {"T1_us": "9.724", "tail_slope": "-2.004"}
SHOTS = 10_000  # as in its other experiments; it prints none for these


def study(*, quick: bool, executor: Executor | None) -> tuple[pd.DataFrame, Figure]:
    """Small enough for the quick mode as it is."""
    (t1_rows, t1), (ramsey_rows, ramsey) = calib2rb.sweep(_trial, ["t1", "ramsey"], executor)
    table = table_of([t1_rows, ramsey_rows])

    figure, (decay, fringe, spectrum) = panels("T1 and Ramsey on the paper's Q1: simulated", 1, 3)
    is_spectrum = ramsey["curve"] == "spectrum"
    for axes, curves, title in ((decay, t1, "T1"), (fringe, ramsey[~is_spectrum], "Ramsey")):
        for index, (name, curve) in enumerate(curves.groupby("curve", sort=False)):
            draw_curve(axes, curve.assign(x=curve["x"] / 1e3), f"C{index}", name)
        axes.set(xlabel="Delay (µs)", ylabel="P(1)", title=title)
        axes.legend(fontsize=8)

    power = ramsey[is_spectrum]
    peak_khz = power["x"][power["fit"].idxmax()]
    # Further out, aliases and the mirror line lift the tail. The estimate allows for both.
    above = power.assign(x=power["x"] - peak_khz)
    above = above[above["x"].between(0, peak_khz, inclusive="neither")]
    draw_curve(spectrum, above, "C0", "simulated, with its fit")
    law = above["x"] ** float(PRINTED["tail_slope"])
    law *= (above["fit"] / law).median()
    spectrum.loglog(above["x"], law, "C3--", lw=1, label="the paper's slope (measured)")
    spectrum.set(xlabel="Distance from the peak (kHz)", ylabel="Power", title="Ramsey spectrum")
    spectrum.legend(fontsize=8)
    return table, figure


def _trial(protocol: str) -> tuple[list[Row], pd.DataFrame]:
    device = load_device(DEVICE)
    settings = {"protocol": protocol, "device": device, "qubits": ["Q1"], "shots": SHOTS}
    with tempfile.TemporaryDirectory() as folder:
        found = calib2rb.run(calib2rb.experiment(**settings, seed=7), Path(folder) / "run")
    qubit = device.qubit("Q1")
    theory = {
        "t1": {"T1_us": qubit.t1_ns / 1e3},
        # An exponential envelope has a Lorentzian line.
        "ramsey": {"T2_us": qubit.t2_ns / 1e3, "tail_slope": -2.0},
    }[protocol]
    (record,) = found.table.to_dict("records")
    rows = analysis_rows(record, theory, method="trace", protocol=protocol, shots=SHOTS)
    for row in rows:
        if text := PRINTED.get(row["quantity"]):
            row |= printed(text, "measured") | {"headline": protocol}
    return rows, found.curves

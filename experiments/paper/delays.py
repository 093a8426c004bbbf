"""Both delay sweeps of the paper's Q1: isolated, and turned by its neighbour's ZZ."""

import tempfile
import tomllib
from concurrent.futures import Executor
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import calib2rb
from experiments.paper.figures import draw_curve, draw_ours, draw_paper, panels
from experiments.paper.tables import JOINT, PAPERS_FIT, Row, analysis_rows, printed, table_of

JOB = Path(__file__).parents[1] / "paper_sweep.toml"
DEVICE = JOB.with_name("paper_device.toml")
QUICK_DELAYS = {"isolated": ["500 ns"], "ZZ-coupled": ["140 ns"]}
# All that the paper prints of these sweeps; the rest is only in its figures.
PRINTED = {("ZZ-coupled", 140, "F"): "0.91", ("ZZ-coupled", 140, "H"): "0.48"}
SHOTS = 10_000


def study(*, quick: bool, executor: Executor | None) -> tuple[pd.DataFrame, Figure]:
    settings = tomllib.loads(JOB.read_text(encoding="utf-8")) | {"device": DEVICE, "shots": SHOTS}
    for case in settings["cases"] if quick else ():
        case["delays"] = QUICK_DELAYS[case["name"]]
    with tempfile.TemporaryDirectory() as folder:
        run = Path(folder) / "run"
        joint = calib2rb.run(calib2rb.experiment(**settings), run, executor=executor)
        papers = calib2rb.analyze(run, method="paper", executor=executor)
    both = zip(joint.table.to_dict("records"), papers.table.to_dict("records"), strict=True)
    table = table_of(_rows(*records, settings["sequences"]) for records in both)
    return table, _figure(table, joint)


def _rows(joint: Row, papers: Row, sequences: int) -> list[Row]:
    """`theory` has the pulses, as the simulation does. The paper's model is the delay alone."""
    case, delay_ns, frame = joint["case"], joint["delay_ns"], joint["frame"]
    gates, idle = (
        calib2rb.predict(DEVICE, "Q1", delay_ns, frame=frame, model=model).iloc[0]
        for model in ("gates", "idle")
    )
    theory = {name: gates[name] for name in ("F", "u", "H", "H_unital")}
    labels = {"case": case, "delay_ns": delay_ns, "sequences": sequences, "shots": SHOTS}
    rows = analysis_rows(joint, theory, method=JOINT, **labels)
    rows += analysis_rows(papers, theory, method=PAPERS_FIT, **labels)
    for row in rows:
        row["idle_theory"] = idle[row["quantity"]]
        if text := PRINTED.get((case, delay_ns, row["quantity"])):
            row |= printed(text, "measured") | {"headline": f"{case}, {delay_ns:g} ns"}
    return rows


def _figure(table: pd.DataFrame, joint: calib2rb.Analysis) -> Figure:
    figure, grid = panels("Delay sweeps of the paper's Q1: simulated", 2, 4)
    cases = joint.table.groupby(["case", "frame"], sort=False)
    for (decays, *metrics), ((case, frame), points) in zip(grid, cases, strict=True):
        for index, (row, delay_ns) in enumerate(points["delay_ns"].items()):
            curve = joint.curves[(joint.curves["row"] == row) & (joint.curves["curve"] == "D_z²")]
            draw_curve(decays, curve, f"C{index}", f"{delay_ns:g} ns")
        decays.set(xlabel="Sequence length", title=f"{case}: D_z²", yscale="log", ylim=(5e-3, 1))
        decays.legend(fontsize=8)

        fine = np.linspace(0, 1.05 * points["delay_ns"].max(), 12)
        for model, line, label in (("gates", "k", "with pulses"), ("idle", "k--", "delay alone")):
            predicted = calib2rb.predict(DEVICE, "Q1", fine, frame=frame, model=model)
            for name, axes in zip("FuH", metrics, strict=True):
                axes.plot(fine, predicted[name], line, lw=1, label=f"theory, {label}")
        for name, axes in zip("FuH", metrics, strict=True):
            rows = table[(table["case"] == case) & (table["quantity"] == name)]
            for method, own in rows.groupby("method", sort=False):
                draw_ours(axes, own["delay_ns"], own, method)
            if len(paper := rows.dropna(subset="paper")):
                draw_paper(axes, paper["delay_ns"], paper)
            axes.set(xlabel="Delay (ns)", title=f"{case}: {name}")
            axes.ticklabel_format(axis="y", useOffset=False)
    return figure

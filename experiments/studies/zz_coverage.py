"""How well a crosstalk study recovers a planted ZZ, with the default lengths, on simulated data.

The device file that the analysis sees says that there is no ZZ.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import calib2rb
from calib2rb.protocols.crosstalk.zz import zz_results
from calib2rb.protocols.plans import draw_plan
from calib2rb.sequences.points import DRIVEN
from calib2rb.simulation.plans import chunks_of, simulate_chunk
from calib2rb.storage.datasets import datasets
from calib2rb.workflow.sizing import sized_points
from device_models import load_device
from device_models._io.write import write_csv

DEVICE = Path(__file__).parents[1] / "crosstalk_device.toml"
SETTINGS = ((0, 400), (20, 400), (300, 100), (-1520, 100))  # ZZ in kHz, and the delay in ns


def trial(zz_khz: float, delay_ns: float, seed: int) -> dict[str, float]:
    device = load_device(DEVICE)
    experiment = calib2rb.experiment(
        device=device,
        qubits=["Q1"],
        crosstalk=True,
        delays=[f"{delay_ns} ns"],
        sequences=50,
        seed=seed,
        simulation={"device": device.with_coupling("Q1", "Q2", zz_mhz=zz_khz / 1e3)},
    )
    plan = draw_plan(experiment, [p for p in sized_points(experiment) if p.case != DRIVEN])
    counts = np.zeros((plan.circuit_count, *plan.counts_shape), dtype=np.int64)
    for circuits, drawn in map(simulate_chunk, chunks_of(plan)):
        counts[circuits] = drawn
    ((_, result),) = zz_results(device, [(p, data) for p, _, data in datasets(plan, counts)])
    row = {"planted_khz": zz_khz, "delay_ns": delay_ns, "good": result.verdict == "good"}
    if (found := result.estimates["zz_khz"]) is None:
        return row | {"covered": False, "resolved": False}
    covered = found.low <= abs(zz_khz) <= found.high
    return row | {"covered": covered, "resolved": found.low > 0, **vars(found)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one trial of each setting")
    parser.add_argument("--trials", type=int, default=15)
    arguments = parser.parse_args()
    trials = 1 if arguments.quick else arguments.trials
    settings = [setting for setting in SETTINGS for _ in range(trials)]
    table = pd.DataFrame([trial(*setting, seed) for seed, setting in enumerate(settings)])
    Path("out").mkdir(exist_ok=True)
    write_csv(table, "out/zz_coverage.csv")
    summary = table.groupby(["planted_khz", "delay_ns"], sort=False).agg(
        **{name: (name, "sum") for name in ("covered", "resolved", "good")},
        **{name: (name, "mean") for name in ("value", "err", "high")},
        scatter=("value", "std"),
    )
    print(f"Simulated data, {trials} trials of each; kHz\n{summary.round(1)}")


if __name__ == "__main__":
    main()

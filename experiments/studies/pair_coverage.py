"""How often the 95% intervals of two-qubit 2-RB hold the truth, on simulated planted channels.

Every case has readout errors of 1% to 12%, asymmetric and unequal, and thermal preparation.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import calib2rb
from calib2rb.circuits.designs.decays import irrep_rates
from calib2rb.core.parallel import executor_for
from device_models._io.write import write_csv
from device_models.channels.channel import Channel
from device_models.channels.noise import amplitude_damping, depolarizing, e2, rotation

SPAM = {"readout_error": [(0.01, 0.05), (0.04, 0.12)], "thermal_population": (0.02, 0.05)}
DAMPING = Channel(np.kron(amplitude_damping(0.04).ptm, amplitude_damping(0.02).ptm))
# The channel, the sequences per length and the shots per circuit.
CASES = {
    "E₂(0.000125, 0.7)": (e2(1.25e-4, 0.7), 30, 1000),
    "E₂(0.01, 0)": (e2(0.01, 0), 30, 10_000),
    "E₂(0.01, 0.5)": (e2(0.01, 0.5), 30, 10),
    "E₂(0.01, 0.95)": (e2(0.01, 0.95), 100, 100),
    "E₂(0.01, 1)": (e2(0.01, 1), 30, 1000),
    "E₂(0.1875, 0.9)": (e2(0.1875, 0.9), 1000, 100),
    "depolarising": (depolarizing(0.03, qubits=2), 100, 100),
    "damping": (DAMPING, 100, 1000),
    "damping and ZZ": (DAMPING.then(rotation("ZZ", 0.2)), 30, 1000),
}


def trial(task: tuple[int, int]) -> list[dict]:
    case, (channel, sequences, shots) = list(CASES.items())[task[0]]
    lengths = np.unique(np.geomspace(1, max(1 / (1 - channel.f), 8), 8).round().astype(int))
    data = calib2rb.simulate_counts(
        channel, lengths=lengths, sequences=sequences, shots=shots, seed=task, **SPAM
    )
    result = calib2rb.estimate(data, protocol="2rb")
    truth = {name: getattr(channel, name) for name in ("F", "H", "H_unital", "nonunital")}
    rows = []
    for name, true in (truth | irrep_rates(channel)).items():
        found = result.estimates[name]
        rows.append(
            {
                "case": case,
                "quantity": name,
                "covered": found is not None and found.low <= true <= found.high,
                "error": found.value - true if found else np.nan,
                "stated": found.err if found else np.nan,
                "good": result.verdict == "good",
            }
        )
    return rows


def study(cases: list[int], trials: int, jobs: int) -> pd.DataFrame:
    tasks = [(case, seed) for case in cases for seed in range(trials)]
    with executor_for(jobs) as executor:
        rows = pd.DataFrame(row for each in calib2rb.sweep(trial, tasks, executor) for row in each)
    table = rows.groupby(["case", "quantity"], sort=False).agg(
        coverage=("covered", "mean"),
        bias=("error", "mean"),
        rms=("error", lambda errors: np.sqrt(np.mean(errors**2))),
        stated=("stated", "mean"),
        good=("good", "mean"),
    )
    return table.reset_index().assign(trials=trials, source="simulated")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="three trials of the last two cases")
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    everything = list(range(len(CASES)))
    cases, trials = (everything[-2:], 3) if options.quick else (everything, options.trials)
    table = study(cases, trials, options.jobs)
    Path("out").mkdir(exist_ok=True)
    write_csv(table, "out/pair_coverage.csv")
    print(table.to_string(index=False, float_format="{:.3g}".format))

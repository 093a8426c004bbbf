"""The error of H on a pair, against the paper's step-by-step method, on simulated E₂(0.01, q).

Both get the same number of circuits and shots. The joint fit spends them on 12 circuits for each
sequence. The paper's method needs only 4, so it gets three times the sequences: two thirds for
2-RB and a third for its unitarity run. Preparation and readout are perfect, as it assumes.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import calib2rb
from calib2rb.core.parallel import executor_for
from device_models._io.write import write_csv
from device_models.channels.noise import e2

COHERENCES = (0, 0.5, 0.95, 1)
LENGTHS = (1, 2, 3, 5, 8, 12, 20, 32, 50, 80, 130, 200)
SEQUENCES, SHOTS = 50, 1000


def trial(task: tuple[int, int]) -> dict[str, float]:
    q = COHERENCES[task[0]]
    channel = e2(0.01, q)
    simulate = partial(calib2rb.simulate_counts, channel, lengths=LENGTHS, shots=SHOTS)
    ours = simulate(sequences=SEQUENCES, seed=(*task, 0))
    theirs = simulate(sequences=2 * SEQUENCES, seed=(*task, 1), bases=["ZZ"])
    unitarity = simulate(sequences=SEQUENCES, seed=(*task, 2), bases=["ZZ"], protocol="unitarity")
    joint = calib2rb.estimate(ours, protocol="2rb")
    paper = calib2rb.estimate(theirs, protocol="2rb", method="paper", unitarity=unitarity)
    # E₂ is unital, so the paper's H_unital is its H. The joint fit has to find that out.
    return {
        "q": q,
        "joint": joint.estimates["H"].value - channel.H,
        "paper": paper.estimates["H_unital"].value - channel.H,
    }


def study(trials: int, jobs: int) -> pd.DataFrame:
    tasks = [(case, seed) for case in range(len(COHERENCES)) for seed in range(trials)]
    with executor_for(jobs) as executor:
        errors = pd.DataFrame(calib2rb.sweep(trial, tasks, executor))
    rms = errors.groupby("q").agg(lambda column: np.sqrt(np.mean(column**2))).reset_index()
    return rms.assign(ratio=rms.joint / rms.paper, trials=trials, source="simulated")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one trial of each case")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    table = study(1 if options.quick else 25, options.jobs)
    Path("out").mkdir(exist_ok=True)
    write_csv(table, "out/pair_precision.csv")
    print(table.to_string(index=False, float_format="{:.3g}".format))

"""Blind trials with every imperfection on. devices.py has their sizes, and trials.py the score."""

import argparse
from functools import partial
from pathlib import Path

import pandas as pd

import calib2rb
from experiments.lab.devices import KINDS
from experiments.lab.trials import trial


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.lab", description=__doc__)
    parser.add_argument("--devices", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument(
        "--protocols", nargs="+", choices=["2rb", "tuneup"], default=["2rb", "tuneup"]
    )
    parser.add_argument("--trials", type=int, default=100, help="of each device and protocol")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="local processes")
    parser.add_argument("--out", type=Path, metavar="FILE.csv", help="for a row of each trial")
    options = parser.parse_args()
    seeds, rows = range(options.first_seed, options.first_seed + options.trials), []
    with calib2rb.executor_for(options.jobs) as executor:
        for name in options.devices:
            for protocol in options.protocols:
                rows += calib2rb.sweep(
                    partial(trial, name=name, protocol=protocol), seeds, executor
                )
                if options.out:
                    pd.DataFrame(rows).to_csv(options.out, index=False)
    print(summary(pd.DataFrame(rows)))


def summary(table: pd.DataFrame) -> str:
    covered = table.filter(regex="^covered").astype(float)
    table = table.assign(trials=1, covered=covered.sum(axis=1), intervals=covered.count(axis=1))
    table["good"] = table["verdict"] == "good"
    cells = table.groupby(["device", "protocol"], sort=False)
    scores = ["trials", "helps", "harms", "good", "wrong_and_good"]
    counts = cells[[*scores, "covered", "held_with_delay", "intervals"]]
    medians = cells[["before", "after", "best", "shots", "cpu_s"]].median()
    by_knob = covered.groupby([table["device"], table["protocol"]], sort=False).mean().T
    parts = (
        p.to_string(float_format="{:.3g}".format) for p in (counts.sum().join(medians), by_knob)
    )
    return "\n\n".join(["Simulated data.", *parts])


if __name__ == "__main__":
    main()

"""Blind trials of the diagnosis. faults.py says what is planted, and trials.py how it is scored."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

import calib2rb
from experiments.blind.trials import correction_trial, pair_trial, qubit_trial

TRIALS = {"qubit": qubit_trial, "pair": pair_trial, "corrections": correction_trial}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.blind", description=__doc__)
    parser.add_argument("kind", choices=TRIALS)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="local processes")
    parser.add_argument("--out", type=Path, metavar="FILE.csv", help="for a row of each trial")
    options = parser.parse_args(arguments)
    seeds = range(options.first_seed, options.first_seed + options.trials)
    with calib2rb.executor_for(options.jobs) as executor:
        table = pd.DataFrame(calib2rb.sweep(TRIALS[options.kind], seeds, executor))
    if options.out:
        table.to_csv(options.out, index=False)
    print(summary(table))


def summary(table: pd.DataFrame) -> str:
    """Precision and coverage are those of the trials whose faults are within the model."""
    scores = table.groupby(table["beyond"].map({False: "within the model", True: "beyond it"}))
    scores = (
        scores[["right", "confidently_wrong", "exact", "explained"]]
        .sum()
        .assign(trials=scores.size())
    )
    scores.loc["all"] = scores.sum()
    within = table[~table["beyond"]]
    precision = {
        name: {
            "determined": within[f"{name} miss"].count(),
            "RMS error": (within[f"{name} miss"] ** 2).mean() ** 0.5,
            "median stated": within[f"{name} err"].median(),
            "95% interval covers": within[f"{name} covered"].astype(float).mean(),
        }
        for name in (column.removesuffix(" miss") for column in table.filter(like=" miss"))
    }
    parts = [scores, pd.DataFrame(precision).T]
    if len(wrong := table[~table["right"]]):
        parts.append(wrong.set_index("seed")[["planted", "found", "verdict"]])
    if "after 0" in table:
        left = table.filter(regex="^(before|after) ")
        parts.append(left.describe(percentiles=[0.5, 0.95]).loc[["mean", "50%", "95%", "max"]])
        parts[-1].loc["share within 1% of the limit"] = (left < 0.01).mean()
        parts.append(table[["error_precision"]].median())
    return "\n\n".join(
        ["Simulated data.", *(p.to_string(float_format="{:.3g}".format) for p in parts)]
    )


if __name__ == "__main__":
    main()

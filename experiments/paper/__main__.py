"""Repeat the paper's studies. Each writes a figure and a table of paper, theory and ours."""

import argparse
import importlib
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

import calib2rb
from experiments.paper.figures import finished
from experiments.paper.tables import headline, scorecard

STUDIES = ("one_qubit", "sampling", "spam", "pairs", "unitarity", "delays", "traces", "designs")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer points and smaller samples")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="local processes")
    parser.add_argument("--out", type=Path, default=Path("out/paper"), metavar="DIR")
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=STUDIES)
    options = parser.parse_args(arguments)
    options.out.mkdir(parents=True, exist_ok=True)

    tables = {}
    with calib2rb.executor_for(options.jobs) as executor:
        for name in options.only:
            start = time.perf_counter()
            study = importlib.import_module(f"experiments.paper.{name}").study
            tables[name], figure = study(quick=options.quick, executor=executor)
            tables[name].to_csv(options.out / f"{name}.csv", index=False)
            finished(figure).savefig(options.out / f"{name}.png", dpi=110)
            print(f"{name}: {time.perf_counter() - start:.0f} s", file=sys.stderr)

    everything = pd.concat(tables, names=["study"]).reset_index("study")
    for summarise in (headline, scorecard):
        summary = summarise(everything)
        summary.to_csv(options.out / f"{summarise.__name__}.csv", index=False)
        if len(summary):
            print(summary.to_string(index=False, na_rep="", float_format="{:.6g}".format), "\n")


if __name__ == "__main__":
    main()

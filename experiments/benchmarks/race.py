"""calib2rb and its peers take turns at the same jobs, in one process and on one thread."""

import gc

import pandas as pd

from experiments.benchmarks import peers
from experiments.benchmarks.pygsti_at_best import pygsti_simulator

SMALL, LARGE = 10, 100  # sequences per length: a routine check, and a figure to publish
JOBS = [peers.Job(qubits, sequences) for qubits in (1, 2) for sequences in (SMALL, LARGE)]
REPEATS = 3
OURS = peers.ours, peers.our_run
QUICK_PEERS = peers.qiskit_experiments, pygsti_simulator
SLOW_PEERS = peers.pygsti, peers.cirq_experiments  # far behind, so they play the small jobs once
# Our tool, the stage that is compared, and the ratios wanted on one qubit and on a pair.
TARGETS = [
    ("ours", "build", (20, 1)),
    ("ours", "simulate", (100, 30)),
    ("ours", "whole job", (10, 10)),
    ("our_run", "whole job", (30, 30)),
]


def medians(job):
    """Of the seconds of each stage, and of the error that was found, by tool."""
    for tool in (*OURS, *QUICK_PEERS):  # fills the caches of compiled Cliffords
        tool(job if tool in (peers.ours, pygsti_simulator) else job._replace(sequences=SMALL))
    trials = []
    for tool in (*OURS, *QUICK_PEERS) * REPEATS + SLOW_PEERS * (job.sequences == SMALL):
        gc.collect()
        gc.freeze()  # or a sweep of the other tools' objects lands at random on some stage
        seconds, error = tool(job)
        whole = {"whole job": seconds.total()} if tool is not pygsti_simulator else {}
        trials.append({"tool": tool.__name__, **seconds, **whole, "error found": error})
    return pd.DataFrame(trials).groupby("tool", sort=False).median()


def rows():
    for job in JOBS:
        found = medians(job)
        theirs = found.drop(index=[tool.__name__ for tool in OURS])
        for tool, stage, targets in TARGETS:
            if stage == "build" and job.sequences != SMALL:
                continue  # Cirq builds fastest on one qubit, and has not played
            own, target = found.loc[tool, stage], targets[job.qubits - 1]
            ratio = theirs[stage].min() / own
            row = job._asdict() | {"stage": "run" if tool == "our_run" else stage, "ours": own}
            yield (
                row
                | dict(theirs[stage])
                | {"ratio": ratio, "target": target, "met": ratio >= target}
            )
        errors = found["error found"]
        yield job._asdict() | {"stage": "error found", **errors.drop("our_run")}
        for stage, seconds in peers.stages_of_our_run(job).items():
            yield job._asdict() | {"stage": f"run: {stage}", "ours": seconds}

"""What ten times the data costs, stage by stage, in time and in allocated memory."""

import json
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import calib2rb
from calib2rb.models.simulation.plans import chunks_of, simulate_chunk
from calib2rb.runs.backends.acquire import acquire

SEQUENCES = (2_000, 20_000)  # per length; the smaller already fills the simulator's chunks
DEVICE = Path(__file__).parents[1] / "paper_device.toml"


def stages(folder, sequences):
    """Each stage's name and the job that does it. What lies between them is not measured."""
    experiment = calib2rb.experiment(
        device=DEVICE, qubits=["Q1"], delays=["2 us"], lengths=[1, 3, 8, 20], sequences=sequences
    )
    simulated, lab = folder / "simulated", folder / "lab"
    yield "plan", lambda: calib2rb.plan(experiment, simulated)
    run = calib2rb.open_run(simulated)
    yield "simulate", lambda: sum(len(simulate_chunk(chunk)) for chunk in chunks_of(run.plan))
    acquire(run, None)
    yield "analyse", lambda: calib2rb.analyze(run)
    yield "export", lambda: calib2rb.export(run, folder / "circuits.jsonl", qubit_map={"Q1": 0})
    with (folder / "circuits.jsonl").open() as lines:
        names = np.repeat([json.loads(line)["circuit"] for line in lines], 2)
    rows = {"circuit": names, "outcome": np.arange(len(names)) % 2, "count": 500}
    pd.DataFrame(rows).to_csv(folder / "counts.csv", index=False)
    calib2rb.plan(experiment, lab)
    yield "ingest", lambda: calib2rb.ingest(lab, folder / "counts.csv")


def seconds(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def peak_mb(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measured(measure, sequences):
    with tempfile.TemporaryDirectory() as folder:
        return {name: measure(job) for name, job in stages(Path(folder), sequences)}


def costs():
    measured(seconds, 10)  # imports
    columns = {
        f"{m.__name__} at {n}": measured(m, n) for m in (seconds, peak_mb) for n in SEQUENCES
    }
    return pd.DataFrame(columns).reset_index(names="stage").to_dict("records")

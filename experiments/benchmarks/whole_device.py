"""`run`, `update` and `report` on all of a device, as typed and with start-up.

python -m experiments.benchmarks.whole_device props_kingston.json 2rb --workers 1 2 dask2

Dask's cluster is local, and its start is not timed.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import networkx
import numpy as np
import pandas as pd
import tomli_w

import calib2rb
from device_models import Coupling, Device, Qubit, load_device
from device_models.devices.toml import device_to_toml
from experiments.benchmarks.runner import usage

SHORT = {"delays": ["0 ns", "400 ns"], "lengths": [1, 4, 16, 64, 200], "sequences": 5}
JOBS = {
    "2rb": {"qubits": "all", "budget_circuits": 300},
    "2rb-short": {"qubits": "all", **SHORT},
    "2rb-pairs": {"qubits": "pairs", "budget_circuits": 300},
    "tuneup": {"qubits": "all", "protocol": "tuneup"},
    "tuneup-pairs": {"qubits": "pairs", "protocol": "tuneup"},
}
TARGETS_S = {"2rb-short": 180, "tuneup": 60, "tuneup-pairs": 600}  # on one worker


def heavy_hexagons(count):
    """A qubit on each corner and each side, with ZZ of up to 20 kHz."""
    corners, graph = networkx.hexagonal_lattice_graph(5, 6), networkx.Graph()
    for side in corners.edges:
        networkx.add_path(graph, [side[0], side, side[1]])
    names = {node: f"Q{k}" for k, node in zip(range(count), graph, strict=False)}
    rates_mhz = iter(np.random.default_rng(1).uniform(-0.02, 0.02, len(graph.edges)))
    couplings = tuple(
        Coupling(qubits=(names[a], names[b]), zz_mhz=float(next(rates_mhz)))
        for a, b in graph.edges
        if a in names and b in names
    )
    qubit = Qubit(t1_ns=250e3, t2_ns=150e3, x90_ns=32, readout_error=(0.01, 0.01))
    return Device(qubits=dict.fromkeys(names.values(), qubit), couplings=couplings)


def part_of(device, count):
    qubits = dict(list(device.qubits.items())[:count])
    couplings = tuple(c for c in device.couplings if set(c.qubits) <= qubits.keys())
    return replace(device, qubits=qubits, couplings=couplings)


@contextmanager
def options_for(workers):
    """A number of processes, as in "2", or of Dask's workers, as in "dask2"."""
    if not workers.startswith("dask"):
        yield ["--jobs", workers]
        return
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    with LocalCluster(n_workers=int(workers[4:]), threads_per_worker=1, **local) as cluster:
        yield ["--scheduler", cluster.scheduler_address]


def timed(folder, *arguments):
    """The seconds on the clock, and what the command prints."""
    start, program = time.perf_counter(), Path(sys.executable).with_name("calib2rb")
    done = subprocess.run([program, *arguments], cwd=folder, capture_output=True, text=True)
    if done.returncode and "nothing to update" not in done.stderr:
        sys.exit(done.stderr)
    return time.perf_counter() - start, done.stdout


def cost(device, job, workers="1"):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "device.toml").write_text(device_to_toml(device))
        Path(folder, "job.toml").write_text(tomli_w.dumps({"device": "device.toml", **JOBS[job]}))
        before_s, _ = usage()
        with options_for(workers) as options:
            run_s, printed = timed(folder, "run", "job.toml", "--out", "run", *options)
        after_s, peak_mb = usage()
        update_s, _ = timed(folder, "update", "device.toml", "run", "--out", "new.toml")
        report_s, _ = timed(folder, "report", "run")
        groups = calib2rb.diagnose(Path(folder, "run")).groups
    return {
        "job": job,
        "workers": workers,
        "groups": len(groups),
        "good": sum(group.verdict == "good" for group in groups),
        "ZZ within 0.5 kHz": sum(
            n.zz_khz.err < 0.5 for g in groups for n in g.neighbours if n.zz_khz
        ),
        "ZZ": sum(len(group.neighbours) for group in groups),
        "stray drives": sum("drive_crosstalk" in group.codes for group in groups),
        "run": run_s,
        "target": TARGETS_S.get(job),
        "CPU": after_s - before_s,
        "update": update_s,
        "report": report_s,
        "peak MB": round(peak_mb),
        "printed": printed,
    }


def costs(device=None, jobs=("2rb-short", "tuneup"), workers=("1",), first=None):
    """The default device has 150 qubits, all with ZZ."""
    device = part_of(load_device(device) if device else heavy_hexagons(150), first)
    cost(part_of(device, 3), "2rb-short")  # compiles
    for job in jobs:
        rows = [cost(device, job, each) for each in workers]
        printed = [row.pop("printed") for row in rows]
        for row, own in zip(rows, printed, strict=True):
            yield row | {"times as fast": rows[0]["run"] / row["run"], "same": own == printed[0]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("device")
    parser.add_argument("jobs", nargs="+", choices=JOBS)
    parser.add_argument("--workers", nargs="+", default=["1"], help=options_for.__doc__)
    parser.add_argument("--first", type=int, help="Only so many of the qubits.")
    table = pd.DataFrame(costs(**vars(parser.parse_args())))
    print(table.to_string(index=False, na_rep="", float_format="{:.3g}".format))

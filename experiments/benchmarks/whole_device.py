"""The CPU time and memory of `run` on 300 circuits and on a tune-up, for all of a device.

python -m experiments.benchmarks.whole_device [DEVICE] [tuneup]

The default device has 150 qubits, all with ZZ. 2-RB is also run on a tenth of it.
"""

import resource
import sys
import tempfile
import time
import warnings
from dataclasses import replace

import networkx
import numpy as np
import pandas as pd

import calib2rb
from calib2rb.runs.backends.acquire import acquire
from device_models import Coupling, Device, Qubit, load_device

SIZE = {"delays": ["0 ns", "400 ns"], "lengths": [1, 4, 16, 64, 200], "sequences": 5}
TARGET_S, TARGET_MB, TARGET_RATIO = 180, 2000, 12
TUNEUP, TUNEUP_TARGET_S = {"protocol": "tuneup"}, 60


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


def cost(device, size=SIZE):
    """The stages are those of `run`."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        clock = [time.process_time()]

        def timed(result):
            clock.append(time.process_time())
            return result

        run = timed(calib2rb.plan(calib2rb.experiment(device=device, qubits="all", **size), folder))
        timed(acquire(run, None))
        groups = timed(calib2rb.diagnose(run)).groups
        timed(calib2rb.report(timed(calib2rb.analyze(run))))
    stages = ("plan", "simulate", "diagnose", "analyse", "report")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "protocol": run.experiment.protocol,
        "qubits": len(groups),
        "good": sum(group.verdict == "good" for group in groups),
        "ZZ within 0.5 kHz": sum(
            n.zz_khz.err < 0.5 for g in groups for n in g.neighbours if n.zz_khz
        ),
        "ZZ": sum(len(group.neighbours) for group in groups),
        "stray drives": sum("drive_crosstalk" in group.codes for group in groups),
        **dict(zip(stages, np.diff(clock), strict=True)),
        "seconds": clock[-1] - clock[0],
        "peak MB": round(peak / (1e6 if sys.platform == "darwin" else 1e3)),
    }


def tuneup_costs(device):
    cost(part_of(device, 5), TUNEUP)
    whole = cost(device, TUNEUP)
    return [whole | {"met": whole["seconds"] < TUNEUP_TARGET_S}]


def costs(device=None, only_tuneup=False):
    device = load_device(device) if device else heavy_hexagons(150)
    if only_tuneup:
        return tuneup_costs(device)
    cost(part_of(device, 5))  # imports and compiles
    tenth, whole = cost(part_of(device, len(device.qubits) // 10)), cost(device)
    ratio = whole["seconds"] / tenth["seconds"] * 10 * tenth["qubits"] / whole["qubits"]
    met = whole["seconds"] < TARGET_S and whole["peak MB"] < TARGET_MB and ratio <= TARGET_RATIO
    return [tenth, whole | {"ratio for ten times": ratio, "met": met}, *tuneup_costs(device)]


if __name__ == "__main__":
    table = pd.DataFrame(costs(*sys.argv[1:]))
    print(table.to_string(index=False, na_rep="", float_format="{:.3g}".format))

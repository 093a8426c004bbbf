"""Times each benchmark in a process of its own, and prints it beside its target."""

import gc
import importlib
import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

# One thread for every tool. This must come before any of them is imported.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[name] = "1"
os.environ["QISKIT_PARALLEL"] = "FALSE"

TOPICS = (
    "commands",
    "analysis",
    "designs",
    "diagnosis",
    "hardware",
    "pairs",
    "prediction",
    "tables",
)
SEQUENCES = {1: 100, 2: 20}  # per length; the slowest peer then takes minutes
TARGET_RATIOS = {"build": {1: 20, 2: 1}, "simulate": {1: 30, 2: 10}, "whole job": {1: 10, 2: 10}}


def in_new_process(function, *arguments):
    """So that no job gains from another's caches, or inherits its peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def time_job(topic, name):
    job = getattr(importlib.import_module(f"experiments.benchmarks.{topic}"), name)
    start = time.perf_counter()
    job()
    seconds = time.perf_counter() - start
    peak = max(
        resource.getrusage(w).ru_maxrss for w in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def targets_of(topic):
    return importlib.import_module(f"experiments.benchmarks.{topic}").TARGETS_S


def targets():
    for topic in TOPICS:
        for name, target_s in in_new_process(targets_of, topic).items():
            seconds, peak_mb = in_new_process(time_job, topic, name)
            yield {
                "job": name.replace("_", " "),
                "seconds": seconds,
                "target": target_s,
                "peak MB": round(peak_mb),
                "met": seconds < target_s,
            }


def scaling():
    from experiments.benchmarks.scaling import costs

    return costs()


def whole_device():
    from experiments.benchmarks.whole_device import costs

    return costs()


def time_tool(name, qubits):
    """After a warm-up, which is the whole job for the tools that cache compiled Cliffords."""
    from experiments.benchmarks import peers

    tool = getattr(peers, name)
    tool(qubits, SEQUENCES[qubits] if name in ("ours", "qiskit_experiments") else 1)
    gc.freeze()  # or one sweep of the imported modules lands at random on some stage
    seconds, error = tool(qubits, SEQUENCES[qubits])
    return {**seconds, "whole job": seconds.total(), "error found": error}


def peers():
    names = ("qiskit_experiments", "pygsti", "cirq_experiments")
    for qubits in SEQUENCES:
        found = {name: in_new_process(time_tool, name, qubits) for name in ("ours", *names)}
        for stage in (*TARGET_RATIOS, "error found"):
            row = {"qubits": qubits, "seconds for": stage} | {n: found[n][stage] for n in found}
            if stage in TARGET_RATIOS:
                ratio = min(row[name] for name in names) / row["ours"]
                target = TARGET_RATIOS[stage][qubits]
                row |= {"ratio": ratio, "target": target, "met": ratio >= target}
            yield row


def main():
    parts = {part.__name__: part for part in (targets, scaling, whole_device, peers)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown benchmark {unknown.pop()!r}; choose from {', '.join(parts)}")
    for name in sys.argv[1:] or parts:
        rows = list(parts[name]())
        import pandas as pd  # only now: a process inherits its parent's peak memory

        print(pd.DataFrame(rows).to_string(index=False, na_rep="", float_format="{:.3g}".format))
        print(flush=True)

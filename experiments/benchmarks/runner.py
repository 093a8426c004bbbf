"""Times each benchmark in a process of its own, and prints it beside its target."""

import importlib
import multiprocessing
import os
import resource
import sys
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
    "tuneup",
)


def in_new_process(function, *arguments):
    """So that no job gains from another's caches, or inherits its peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def usage():
    """Processor seconds so far and peak megabytes, of this process and of the commands it ran."""
    both = [resource.getrusage(whose) for whose in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    peak = max(each.ru_maxrss for each in both) / (1e6 if sys.platform == "darwin" else 1e3)
    return sum(each.ru_utime + each.ru_stime for each in both), peak


def time_job(topic, name):
    job = getattr(importlib.import_module(f"experiments.benchmarks.{topic}"), name)
    start, _ = usage()
    job()
    end, peak_mb = usage()
    return end - start, peak_mb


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


def peers():
    from experiments.benchmarks.race import rows

    return rows()


def main():
    parts = {part.__name__: part for part in (targets, scaling, whole_device, peers)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown benchmark {unknown.pop()!r}; choose from {', '.join(parts)}")
    for name in sys.argv[1:] or parts:
        rows = list(parts[name]())
        import pandas as pd  # only now: a process inherits its parent's peak memory

        print(pd.DataFrame(rows).to_string(index=False, na_rep="", float_format="{:.3g}".format))
        print(flush=True)

"""Tune-ups of simulated devices whose miscalibrations are drawn from the range to capture.

python -m experiments.studies.tuneup CASE [TRIALS] [FIRST_SEED]

The planner and the fit see the device without them. A trial takes a wrong branch if an estimate is
off by both six of its standard errors and ten times the precision that is wanted.
"""

import sys
import time
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import calib2rb
from calib2rb.diagnosis.diagnose import diagnose_recordings
from calib2rb.diagnosis.wording import Commands
from calib2rb.planning.germs import ROLES
from calib2rb.planning.tuneup import Design
from calib2rb.simulation.plans import chunks_of, simulate_chunk
from calib2rb.storage.datasets import recordings
from calib2rb.workflow.sizing import plan_of
from device_models import Coupling, Device, Qubit

QUBIT = Qubit(t1_ns=150e3, t2_ns=120e3, x90_ns=32, readout_error=(0.01, 0.02))
GATES_NS = {"cz": 48, "ecr": 400, "sqrt_iswap": 32}
LIMITS = {"max_duration": "16576 ns"}
# The gate, the experiment's further keys, and how many times the range the errors span.
CASES = {
    "qubit": ("", {"limits": LIMITS}, 1),
    "unlimited": ("", {}, 1),
    "beyond": ("", {"limits": LIMITS}, 4),
    "check": ("", {"capture": 0.02, "budget_shots": 5000}, 1),
    "check-beyond": ("", {"capture": 0.02, "budget_shots": 5000}, 25),
    **{gate: (gate, {}, 1) for gate in GATES_NS},
}


@cache
def planned(case):
    gate, keys, _ = CASES[case]
    device = Device(qubits=dict.fromkeys(ROLES[: 1 + bool(gate)], QUBIT))
    if gate:
        coupling = Coupling(qubits=ROLES, gate=gate, cz_ns=GATES_NS[gate], cz_error=4e-3)
        device = replace(device, couplings=(coupling,))
    settings = calib2rb.experiment(
        protocol="tuneup", device=device, qubits=list(device.qubits), **keys
    )
    plan = plan_of(settings)
    return plan, Design(settings, plan.points[0]).goals


def diagnosed(plan, truth, seed):
    """The same plan for every trial, since only its few random sequences depend on the seed."""
    simulation = plan.experiment.simulation.model_copy(update={"device": truth})
    played = plan.experiment.model_copy(update={"simulation": simulation, "seed": seed})
    counts = np.zeros((plan.circuit_count, *plan.counts_shape), dtype=int)
    for circuits, own in map(simulate_chunk, chunks_of(replace(plan, experiment=played))):
        counts[circuits] = own
    found, device = list(recordings(plan, counts)), plan.experiment.device
    return diagnose_recordings(found, device, Commands("RUN", True), None, False, None)


def trial(case, seed):
    (plan, goals), rng = planned(case), np.random.default_rng(seed)
    truth = plan.experiment.device
    for goal in goals:
        size = CASES[case][2] * goal.reach * rng.uniform(-1, 1)
        truth = truth.with_value(goal.term, goal.qubits, size)
    (found,) = diagnosed(plan, truth, seed)
    for goal in goals:
        unit = goal.term.per_reported
        true, estimate = (
            truth.value(goal.term, goal.qubits) / unit,
            found.estimate(goal.term.reported, *goal.qubits),
        )
        off, err = (estimate.value - true, estimate.err) if estimate else (np.nan, np.nan)
        yield {
            "seed": seed,
            "quantity": f"{goal.term.reported} of {'-'.join(goal.qubits)}",
            "off": off,
            "err": err,
            "covered": bool(estimate and estimate.low <= true <= estimate.high),
            "wrong": abs(off) > max(6 * err, 10 * goal.precision / unit),
            "good": found.verdict == "good",
        }


def main(case, trials=100, first_seed=0):
    start_s, seeds = time.process_time(), range(int(first_seed), int(first_seed) + int(trials))
    table = pd.DataFrame([row for seed in seeds for row in trial(case, seed)])
    each = table.groupby("seed").agg({"wrong": "any", "good": "all"})
    right = table[~table["seed"].map(each["wrong"])].groupby("quantity", sort=False)
    summary = right.agg(
        rms=("off", lambda off: np.sqrt(np.mean(off**2))),
        stated=("err", "median"),
        covered=("covered", "mean"),
    )
    plan, _ = planned(case)
    shots = plan.shots_of(np.arange(plan.circuit_count)).sum()
    print(f"Simulated data: {shots:,} shots in {plan.circuit_count} circuits, {trials} trials.")
    print(summary.to_string(float_format="{:.3g}".format))
    print(
        f"Rated good: {each['good'].sum()}. On a wrong branch: {each['wrong'].sum()}, of which "
        f"good: {each.all(axis=1).sum()}. Seeds: {list(each.index[each['wrong']])}. "
        f"{(time.process_time() - start_s) / len(seeds):.2g} CPU seconds a trial."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Drift is looked for in the order in which the circuits were played, not planned."""

import numpy as np

import calib2rb
from calib2rb.runs.storage.batches import Batch, acquired, batch_writer


def test_a_step_between_two_deliveries_is_drift(played, stated, tmp_path):
    halves = [played(stated.with_qubit("A", amplitude_error=x)) for x in (0.004, -0.004)]
    run = calib2rb.plan(halves[0].experiment, tmp_path / "run")
    plan, write = run.plan, batch_writer(run)
    sequence = np.searchsorted(plan.first_circuits, np.arange(plan.circuit_count), "right") - 1
    for hour, half in enumerate(halves):
        circuits = np.flatnonzero(np.argsort(plan.order)[sequence] % 2 == hour)
        counts, played_s = acquired(half).counts[circuits], np.full(len(circuits), 3600.0 * hour)
        write(
            Batch(source="lab", simulated=True, circuits=circuits, counts=counts, played_s=played_s)
        )
    found = calib2rb.diagnose(run)["A"]
    assert (found.causes, found.explained) == (("drift",), False)

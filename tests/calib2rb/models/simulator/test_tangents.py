"""Derivatives carried forwards are those that the way backwards finds."""

import numpy as np
import pytest

import calib2rb
from calib2rb.analysis.gate_sets.physical import physical_model
from calib2rb.analysis.gate_sets.physical_parameters import PhysicalParameters
from calib2rb.analysis.gate_sets.recordings import datasets_of
from calib2rb.models.simulator.propagate import slopes_along
from calib2rb.models.simulator.tangents import carried
from calib2rb.runs.planning.sizing import plan_of
from calib2rb.runs.storage.datasets import recordings
from device_models import Device, Qubit

DEVICE = Device(qubits={"Q": Qubit(t1_ns=50e3, t2_ns=40e3, x90_ns=20)})


@pytest.mark.parametrize("leaky", [True, False])
def test_both_ways_agree(leaky):
    size = {"delays": ["50 ns"], "lengths": [1, 7, 300], "sequences": 3}
    plan = plan_of(calib2rb.experiment(device=DEVICE, qubits=["Q"], **size))
    [data] = datasets_of(recordings(plan, np.ones((plan.circuit_count, 1, 2))), DEVICE)
    parameters, [part] = PhysicalParameters(data), data.parts
    point = parameters.prior.centres + 0.1 * parameters.early_widths
    gates = physical_model(parameters, part).gate_sets(point)[0] if leaky else data.ideal_gates()
    directions = np.random.default_rng(0).normal(size=(gates.vector.size, 9))
    expected, slopes = slopes_along(part.tape, gates, directions)  # few go backwards
    found, along = carried(part.tape, gates, directions)
    assert len(gates.start) == 4 + leaky
    assert found == pytest.approx(expected, abs=1e-11)
    assert along == pytest.approx(slopes, abs=1e-8)

from types import SimpleNamespace

import numpy as np
import pytest

from calib2rb.analysis.gate_sets.figures import fitted_figures
from calib2rb.analysis.gate_sets.general import general_model
from calib2rb.models.dataset import ideal_gate_set
from calib2rb.models.simulation.gates import Layer, layer_of
from calib2rb.models.simulator.tape import tape_of
from calib2rb.runs.storage.datasets import datasets
from device_models import rotation


def test_a_pairs_pulses_can_turn_about_every_pauli():
    model = general_model(ideal_gate_set([Layer()], ("A", "B")), early=0.3, local=[True])
    steps = 1e-6 * np.eye(len(model.parameters.centres))
    slopes = np.array([(model.gate_sets(s)[0].gates[0] - np.eye(16)).ravel() / 1e-6 for s in steps])
    for pauli in (a + b for a in "IXYZ" for b in "IXYZ"):
        turn = (rotation(pauli, 1e-6).ptm - np.eye(16)).ravel() / 1e-6
        nearest = np.linalg.lstsq(slopes.T, turn, rcond=1e-4)[0] @ slopes
        np.testing.assert_allclose(nearest, turn, atol=1e-4, err_msg=pauli)


def test_noise_in_the_fitted_entries_does_not_pass_for_unitarity(drawn):
    """u is a sum of squares, which a fit that lies 1σ off in every entry finds too large."""
    plan = drawn()
    data = next(datasets(plan, np.ones((plan.circuit_count, *plan.counts_shape), dtype=int)))[2]
    reference = tape_of([data.reference()], data.qubits)
    layers = [layer_of(step, data.qubits, 0) for step in reference.steps]
    model = general_model(ideal_gate_set(layers, data.qubits), 0.3)
    centres, sigma = model.parameters.centres, 0.02
    wait = [step.kind for step in reference.steps].index("wait")
    entries = 12 * wait + np.arange(12).reshape(3, 4)
    diagonal = entries[:, 1:].diagonal()

    errors, point = np.zeros((2, len(centres)))
    errors[entries] = point[entries] = sigma
    errors[diagonal], point[diagonal] = 1e-4, np.log(0.9)
    fit = SimpleNamespace(point=point, axes=np.diag(errors)[:, errors > 0], blind=np.eye(0))
    [ideal] = model.gate_sets(centres)
    found = fitted_figures(fit, lambda at: model.gate_sets(at)[0], ideal, reference).estimates
    assert found["decay"].value == pytest.approx(0.9)
    assert found["u"].value == pytest.approx(0.9**2, abs=0.2 * sigma**2)

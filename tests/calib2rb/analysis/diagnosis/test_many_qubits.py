"""Many qubits give chance many tries, so each needs more evidence than it would alone."""

import numpy as np
import pytest

import calib2rb
from calib2rb.runs.backends.acquire import acquire
from device_models import Device, Qubit

QUBIT = Qubit(t1_ns=150e3, t2_ns=120e3, x90_ns=30, readout_error=(0.01, 0.02))
FAULTLESS = [f"F{k}" for k in range(10)]
# From two to six times the uncertainty, so that some lie on either side of any threshold.
AMPLITUDE_ERRORS = {f"M{k}": size for k, size in enumerate(np.linspace(2, 6, 20) * 5.5e-4)}


@pytest.fixture(scope="module")
def diagnosis(tmp_path_factory):
    truth = device = Device(qubits=dict.fromkeys([*FAULTLESS, *AMPLITUDE_ERRORS], QUBIT))
    for name, size in AMPLITUDE_ERRORS.items():
        truth = truth.with_qubit(name, amplitude_error=size)
    experiment = calib2rb.experiment(
        device=device,
        simulation={"device": truth},
        qubits="all",
        delays=["0 ns", "400 ns"],
        lengths=[1, 10, 40, 120],
        sequences=4,
        shots=500,
    )
    acquire(run := calib2rb.plan(experiment, tmp_path_factory.mktemp("many") / "run"), None)
    return calib2rb.diagnose(run)


@pytest.mark.slow
def test_what_would_be_a_cause_on_one_qubit_is_not_yet_one_among_thirty(diagnosis):
    """One qubit needs 3.5σ. Chance reaches 4.3σ in one of thirty as often as that."""
    found = [diagnosis[name].estimate("amplitude_error") for name in AMPLITUDE_ERRORS]
    sigmas = np.array([abs(each.value) / each.err for each in found])
    named = np.array(["amplitude" in diagnosis[name].causes for name in AMPLITUDE_ERRORS])
    assert ((sigmas > 3.5) & (sigmas < 4)).any()
    assert not named[sigmas < 4].any()
    assert (sigmas > 4.3).any() and named[sigmas > 4.3].all()


@pytest.mark.slow
def test_faultless_qubits_get_no_finding_and_no_qubit_is_an_outlier(diagnosis):
    for group in map(diagnosis.__getitem__, FAULTLESS):
        assert (group.verdict, group.explained, group.causes) == ("good", True, ()), group.qubits
    assert "Outliers from the model (0)" in diagnosis.text()

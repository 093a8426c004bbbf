"""A run hands back its diagnosis, and nothing is diagnosed twice."""

from dataclasses import replace
from importlib import import_module

import pytest

import calib2rb
from device_models import Coupling, Device, Qubit


@pytest.mark.slow
def test_a_run_is_diagnosed_once(tmp_path, monkeypatch):
    module, made = import_module("calib2rb.workflows.diagnose"), []
    original = module.kept  # which opens the stored diagnosis, or makes it
    monkeypatch.setattr(module, "kept", lambda *args: made.append(1) or original(*args))
    qubit = Qubit(t1_ns=50e3, t2_ns=40e3, x90_ns=20)
    device = Device(
        qubits={"A": qubit, "B": qubit}, couplings=(Coupling(qubits=("A", "B"), zz_mhz=0.1),)
    )
    settings = calib2rb.experiment(
        device=device, qubits=["A"], crosstalk=True, lengths=[1, 8, 40], sequences=4
    )
    analysis = calib2rb.run(settings, tmp_path / "run")
    calib2rb.report(analysis)
    assert calib2rb.diagnose(analysis) is analysis.diagnosis
    assert calib2rb.analyze(analysis).diagnosis is analysis.diagnosis
    assert len(made) == 1

    of_fewer_counts = replace(analysis, diagnosis=replace(analysis.diagnosis, counts_id="other"))
    assert calib2rb.diagnose(of_fewer_counts).counts_id == analysis.diagnosis.counts_id
    assert len(made) == 2

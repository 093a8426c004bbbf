"""Circuits with Z folded into the pulses. experiments/vendor_sdks.py gives them to the SDKs."""

import json
import sys

import cirq
import numpy as np
import pytest

import calib2rb
from calib2rb.runs.storage.folder import create_run
from device_models import InputError, e1

SIDE_BY_SIDE = {"qubits": [["A", "B"], ["C"]], "lengths": [2], "sequences": 1, "protocol": "rb"}
RAMSEY = {"protocol": "ramsey", "delays": ["1 us", "2 us"], "lengths": None, "sequences": None}


@pytest.fixture
def planned(drawn, tmp_path):
    return lambda **settings: create_run(drawn(**settings), tmp_path / "run")


def both_forms(run, form):
    pairs = zip(calib2rb.cirq_circuits(run), calib2rb.cirq_circuits(run, form=form), strict=True)
    return [(plain[2], folded[2]) for plain, folded in pairs]


@pytest.mark.parametrize("settings", [SIDE_BY_SIDE | {"delays": ["90 ns"]}, RAMSEY], ids=str)
def test_phased_pulses_feel_the_same_noise_as_virtual_z(planned, chain_device, settings):
    device = chain_device.with_qubit(
        "A", detuning_mhz=0.4, amplitude_error=0.05, pulse_phase_rad=0.1
    )
    sampler = calib2rb.SimulatedDevice(device, seed=1)
    for plain, folded in both_forms(planned(device=device, **settings), "phased-x"):
        kinds = {type(op.gate) for op in folded[:-1].all_operations()}
        assert kinds <= {cirq.PhasedXPowGate, type(cirq.CZ), cirq.WaitGate}
        np.testing.assert_allclose(sampler.probabilities(folded), sampler.probabilities(plain))


@pytest.mark.parametrize("form", ["phased-x", "ions"])
def test_folding_changes_a_circuit_by_a_last_z_only(planned, form):
    if form == "ions":
        pytest.importorskip("cirq_ionq")
    for plain, folded in both_forms(planned(**SIDE_BY_SIDE), form):
        assert cirq.is_diagonal(plain[:-1].unitary() @ folded[:-1].unitary().conj().T)
        assert not any(isinstance(op.gate, cirq.WaitGate) for op in folded.all_operations())


def test_a_backend_gets_the_form_and_a_planted_channel_still_follows_each_element(tmp_path):
    sent = []

    class Recorder(calib2rb.SimulatedDevice):
        def run_sweep(self, program, params, repetitions=1):
            sent.extend(type(op.gate) for op in program.all_operations())
            return super().run_sweep(program, params, repetitions)

    channel = e1(0.05, 0)
    backend = calib2rb.Backend(Recorder(planted=channel, seed=1), form="phased-x")
    settings = calib2rb.experiment(protocol="rb", qubits=["A"], lengths=[1, 5, 20], sequences=8)
    row = calib2rb.run(settings, tmp_path / "run", sampler=backend).table.iloc[0]
    assert set(sent) == {cirq.PhasedXPowGate, cirq.MeasurementGate}
    assert abs(row.F - channel.F) < 4 * row.F_err < 0.5 * (1 - channel.F)


def test_brakets_text_has_the_pulses_of_the_cirq_circuit(planned, command):
    run = planned(qubits=["Q3"], lengths=[2], sequences=1)
    assert command("export", run.path, "--form", "phased-x", "--out", "out.jsonl").status == 0
    with (run.path.parent / "out.jsonl").open() as lines:
        text = json.loads(next(lines))["program"]
    *_, circuit = next(calib2rb.cirq_circuits(run, form="phased-x"))
    body = text.partition("verbatim\nbox{\n")[2].partition("}")[0].splitlines()
    angles = np.array([line.removeprefix("prx(").removesuffix(") $3;").split(",") for line in body])
    gates = [op.gate for op in circuit[:-1].all_operations()]
    expected = [np.pi * np.array([gate.exponent, gate.phase_exponent]) for gate in gates]
    np.testing.assert_allclose(np.exp(1j * angles.astype(float)), np.exp(1j * np.array(expected)))


@pytest.mark.parametrize(
    ("settings", "options", "cause"),
    [
        ({"delays": ["60 ns"]}, {"form": "phased-x"}, "60 ns, and Braket's .* has no wait"),
        (RAMSEY, {"form": "ions", "format": "cirq"}, "IonQ's gate set has no wait"),
        (SIDE_BY_SIDE | {"two_qubit_gate": "ecr"}, {"form": "phased-x"}, "through ecr"),
        ({}, {"form": "phased-x"}, "--map A=5"),
        ({}, {"form": "phased-x", "format": "angles"}, "no form"),
        ({}, {"form": "prx"}, "form must be one of"),
        ({}, {"form": "ions", "format": "cirq"}, r"\[ionq\]"),
    ],
)
def test_what_a_form_cannot_hold_is_refused(
    planned, tmp_path, monkeypatch, settings, options, cause
):
    monkeypatch.setitem(sys.modules, "cirq_ionq", None)
    with pytest.raises(InputError, match=cause):
        calib2rb.export(planned(**settings), tmp_path / "out.jsonl", **options)
    assert not (tmp_path / "out.jsonl").exists()


def test_iqms_sampler_is_given_phased_pulses_and_no_run_that_waits(tmp_path):
    sampler = type("IQMSampler", (cirq.ZerosSampler,), {"__module__": "iqm.cirq_iqm.iqm_sampler"})()
    assert calib2rb.Backend(sampler).form == "phased-x"
    settings = calib2rb.experiment(qubits=["A"], delays=["60 ns"], lengths=[1, 2], sequences=1)
    with pytest.raises(InputError, match="IQM's adapter for Cirq has no wait"):
        calib2rb.run(settings, tmp_path / "run", sampler=sampler)
    assert not (tmp_path / "run").exists()

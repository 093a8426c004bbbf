import importlib.util
import json
import math
from dataclasses import replace

import numpy as np
import pymatching
import pytest
import stim

import calib2rb
from calib2rb.analysis.codes.channels import pulse_and_wait
from calib2rb.cli.main import main
from calib2rb.workflows.qec.devices import DiagnosedDevice, t2_at_new_t1
from device_models import Channel, Coupling, Device, InputError, Qubit

P = 0.004
# Pulses are perfect and gates take no time. With T1 = T2, the wait for a measurement depolarises.
LIFETIME_NS = -1000 / math.log(1 - 4 * P / 3)
UNIFORM = {"t1_ns": LIFETIME_NS, "t2_ns": LIFETIME_NS, "x90_ns": 0, "x90_error": 0, "cz_ns": 0}
UNIFORM |= {"cz_error": 0.8 * P, "readout_error": P, "thermal_population": P}
UNIFORM |= {"readout_ns": 1000, "reset_ns": 0}
BLANK = Device(qubits={"Q1": Qubit()})
QUBIT = Qubit(t1_ns=60e3, t2_ns=50e3, x90_ns=30, readout_error=(0.01, 0.02))
DEVICE = Device(
    qubits={"Q1": QUBIT, "Q2": QUBIT},
    couplings=(Coupling(qubits=("Q1", "Q2"), zz_mhz=0.01, cz_ns=50, cz_error=0.003),),
)
TRUTH = DEVICE.with_qubit("Q1", detuning_mhz=0.05, t1_ns=40e3)
SMALL = {"distances": [3], "shots": 4000, "rounds": 4}


def stims_own(distance, rounds, basis):
    """But with perfect H, and with the data qubits' noise at the end of a round, not its start."""
    circuit = stim.Circuit.generated(
        f"surface_code:rotated_memory_{basis}",
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=P,
        before_measure_flip_probability=P,
        after_reset_flip_probability=P,
    ).flattened()
    changed = stim.Circuit()
    [*_, data] = (step.targets_copy() for step in circuit if step.name in ("M", "MX"))
    for step in circuit:
        if step.name != "DEPOLARIZE1":
            changed.append(step)
        if step.name == "MR":
            changed.append("DEPOLARIZE1", data, P)
    return changed


def faults(circuit):
    model = circuit.flattened().detector_error_model(approximate_disjoint_errors=True)
    return {str(e.targets_copy()): e.args_copy()[0] for e in model if e.type == "error"}


@pytest.fixture(scope="module")
def uniform():
    return calib2rb.qec(BLANK, given=UNIFORM, **SMALL | {"shots": 20_000})


@pytest.mark.parametrize("basis", "xz")
@pytest.mark.parametrize("distance", [3, 5])
def test_uniform_noise_gives_the_faults_of_stims_own_circuit(uniform, distance, basis):
    """Stim takes the errors of a Pauli channel as independent, which is right to order P."""
    wanted = faults(stims_own(distance, 4, basis))
    assert faults(uniform.circuit(distance, basis)) == pytest.approx(wanted, rel=P)


def test_uniform_noise_gives_the_error_of_stims_own_circuit(uniform):
    rates = []
    for circuit in (stims_own(3, 4, basis) for basis in "xz"):
        events, flips = circuit.compile_detector_sampler(seed=0).sample(
            10**5, separate_observables=True
        )
        decoder = pymatching.Matching.from_stim_circuit(circuit)
        rates.append((1 - (1 - 2 * np.mean(decoder.decode_batch(events) != flips)) ** 0.25) / 2)
    found = uniform.distances[3]
    assert found.error.value == pytest.approx(np.mean(rates), abs=4 * found.error.err)
    assert found.error.err < 0.06 * found.error.value
    assert (found.verdict, found.gain, uniform.twirl.ratio < 1.1) == ("good", None, True)


@pytest.mark.parametrize(
    ("only", "error"), [("one_qubit_gates", "x90_error"), ("two_qubit_gates", "cz_error")]
)
def test_the_budget_finds_the_only_source(only, error):
    given = dict.fromkeys(UNIFORM, 0) | {"t1_ns": 1e9, "t2_ns": 1e9, error: 0.01}
    found = calib2rb.qec(BLANK, given=given, **SMALL).distances[3]
    assert found.budget[only].value == 1
    others = [share for source, share in found.budget.items() if source != only]
    assert all(abs(share.value) < 4 * share.err < 0.5 for share in others)


def test_no_failure_gives_a_bound_and_a_lost_qubit_fails():
    quiet = dict.fromkeys(UNIFORM, 0) | {"t1_ns": 1e9, "t2_ns": 1e9, "readout_ns": 1}
    study = calib2rb.qec(BLANK, given=quiet, **SMALL)
    [record] = study.records()
    assert (record["error_per_round"], record["verdict"]) == (None, "doubtful")
    assert record["error_per_round_z_ci95"] == pytest.approx([0, 3.69 / 16_000], rel=0.01)
    assert "below" in study.text()
    lost = calib2rb.qec(BLANK, given=UNIFORM | {"cz_error": 0.3}, **SMALL | {"shots": 500})
    assert lost.distances[3].verdict == "failed"


def test_what_is_left_out_or_assumed_is_named():
    device = DEVICE.with_coupling("Q1", "Q2", zz_mhz=0.1).with_qubit("Q2", leakage=1e-4)
    device = replace(device, qubits={**device.qubits, "Q3": Qubit()})
    [record] = calib2rb.qec(device, given={"reset_ns": 200}, **SMALL | {"shots": 500}).records()
    assert set(record["codes"]) == {"leakage", "assumed", "left_out", "zz"}
    assert record["origins"] == {
        "device file": ["t1_ns", "t2_ns", "x90_ns", "cz_ns", "cz_error", "readout_error"],
        "given": ["reset_ns"],
        "assumed": ["x90_error", "thermal_population", "readout_ns"],
    }


@pytest.fixture(scope="module")
def diagnosis(tmp_path_factory):
    settings = calib2rb.experiment(
        device=DEVICE,
        simulation={"device": TRUTH},
        qubits=["Q1"],
        frame="bare",
        delays=["0 ns", "1 us"],
        lengths=[1, 4, 16, 60],
        sequences=8,
    )
    return calib2rb.diagnose(calib2rb.run(settings, tmp_path_factory.mktemp("run")))


def test_a_diagnosis_gives_the_injected_cost(diagnosis):
    """The bare frame puts the oscillator half the ZZ above the qubit."""
    truth = calib2rb.logical_error(Channel(pulse_and_wait(TRUTH, "Q1", 1000, "bare")))
    found = calib2rb.logical_error(diagnosis["Q1"], delay_ns=1000)
    for name in "exact", "twirled", "ratio":
        low, high = getattr(found, f"{name}_ci95")
        assert abs(getattr(found, name) - getattr(truth, name)) < high - low < 0.2 * high
    qubit = DiagnosedDevice(diagnosis).device().qubit("Q1")
    assert qubit.detuning_mhz == pytest.approx(0.045, abs=1e-3)


def test_readout_gets_the_contrast_that_the_file_does_not_put_down_to_preparation(diagnosis):
    qubit = DiagnosedDevice(diagnosis).device().qubit("Q1")
    assert qubit.thermal_population == 0
    assert qubit.readout_error == pytest.approx(QUBIT.readout_error, abs=0.004)


def test_the_gain_is_that_of_the_injected_detuning(diagnosis):
    study = calib2rb.qec(diagnosis, **SMALL)
    found, mended = study.distances[3], TRUTH.with_qubit("Q1", detuning_mhz=0.0)
    wanted = calib2rb.qec(mended, qubits=["Q1"], **SMALL).distances[3].error
    assert found.gain.low > 1.5
    assert found.corrected.value == pytest.approx(wanted.value, rel=0.35)
    assert {"t1_ns", "detuning_mhz"} <= set(study.origins["measured"])
    assert "cz_error" in study.origins["device file"]
    assert "thermal_population" in study.origins["assumed"]
    assert "not_pauli" in study.records()[0]["codes"]


def test_the_report_gives_the_ratio(diagnosis):
    page = (diagnosis.run.path / "report.html").read_text(encoding="utf-8")
    assert calib2rb.logical_error(diagnosis["Q1"], delay_ns=1000).text("ratio") in page


@pytest.mark.slow
def test_the_command_repeats_itself_and_writes_circuits(tmp_path, capsys):
    (file := tmp_path / "device.toml").write_text('[qubits.Q1]\nt1 = "20 us"\nt2 = "20 us"\n')
    words = ["qec", str(file), "--shots", "300", "--rounds", "3", "--cz-error", "0.01", "--json"]
    printed = []
    for more in [], ["--circuits", str(tmp_path / "out")], ["--seed", "1"]:
        assert main([*words, *more]) == 0
        printed.append([r["error_per_round"] for r in json.loads(capsys.readouterr().out)])
    assert printed[0] == printed[1] != printed[2]
    assert stim.Circuit.from_file(tmp_path / "out" / "d5_x.stim").num_detectors == 3 * 24
    for more in ["--distance", "4"], ["--cz-error", "nan"], ["--t1", "5"], ["--qubits", "Q9"]:
        assert main([*words, *more]) == 2


def test_what_is_missing_is_named(monkeypatch):
    with pytest.raises(InputError, match="--t1"):
        calib2rb.qec(BLANK)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"\[qec\]"):
        calib2rb.qec(DEVICE)


def test_a_rotation_that_a_fit_leaves_open_is_named(diagnosis):
    [group] = diagnosis.groups
    known = {key: e for key, e in group.estimates.items() if key.quantity != "pulse_phase_rad"}
    vague = replace(diagnosis, groups=(replace(group, estimates=known),))
    assert DiagnosedDevice(vague).device().qubit("Q1").pulse_phase_rad == 0
    study = calib2rb.qec(vague, distances=[3], shots=10, rounds=1)
    assert "pulse_phase_rad" in study.origins["assumed"]


def test_a_fallen_t1_keeps_the_files_pure_dephasing():
    stated = Qubit(t1_ns=60e3, t2_ns=40e3)  # Tφ = 60 µs
    assert t2_at_new_t1(15e3, stated) == pytest.approx(20e3)
    assert t2_at_new_t1(15e3, Qubit()) is None

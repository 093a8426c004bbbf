import numpy as np
import pytest

import calib2rb
from calib2rb.analysis.diagnosis.diagnose import diagnose_group
from calib2rb.circuits.explicit import wait, x90
from calib2rb.runs.backends.acquire import acquire
from tests.calib2rb.analysis.gate_sets.ladders import DEVICE, Q, dataset, ladder, ramsey


def test_a_circuits_gain_follows_from_its_gates():
    echo = x90(Q) + wait(8000) + x90(Q) * 2 + wait(8000) + x90(Q)
    [part] = dataset([x90(Q) * 400, ramsey(16000, 0), echo]).parts
    assert part.gains[0] == pytest.approx(400)
    assert part.exposures_ns[1] == pytest.approx(16000, rel=0.01)
    assert part.exposures_ns[[0, 2]].max() < 100  # the pulses turn the phase back


def test_a_ladder_counts_many_whole_turns():
    truth = {"detuning_khz": -430.0, "amplitude": 0.045, "phase_rad": 0.04}
    found = diagnose_group(dataset(ladder([2, 8, 32, 128, 512]), **truth))
    assert found.verdict == "good"
    for name, value, most in zip(
        ("detuning_khz", "amplitude_error", "pulse_phase_rad"),
        truth.values(),
        (1, 1e-3, 1e-2),
        strict=True,
    ):
        assert abs(found.estimate(name).value - value) < 4 * found.estimate(name).err < 4 * most


def test_a_ladder_that_lacks_rungs_is_not_good():
    found = diagnose_group(dataset(ladder([2, 512]), detuning_khz=137.0, amplitude=-0.02))
    assert "ambiguous" in found.codes


def test_one_quadrature_gives_no_sign():
    fringe = [ramsey(time_ns, 0) for time_ns in np.arange(250, 8000, 250)]
    found = diagnose_group(dataset([(), x90(Q) * 2, *fringe], detuning_khz=-200.0))
    assert found.verdict == "doubtful"
    assert found.estimate("detuning_khz") is None
    assert not found.corrections


def test_a_frequency_that_wanders_widens_the_detuning():
    top = [ramsey(512 * 32, angle) for angle in np.linspace(0, 2 * np.pi, 8, endpoint=False)]
    circuits, shots = ladder([2, 8, 32, 128]) + top, 1000
    steady = diagnose_group(dataset(circuits, shots, detuning_khz=40.0))
    found = diagnose_group(dataset(circuits, shots, wander_khz=2.0, detuning_khz=40.0))
    assert steady.causes == ("detuning",)
    assert "frequency_noise" in found.causes
    detuning = found.estimate("detuning_khz")
    allowance_khz = 1e6 * 0.4e-3 / (2 * np.pi * DEVICE.qubit("Q").x90_ns)  # of any unexplained run
    assert 0.5 < np.sqrt(detuning.err**2 - allowance_khz**2) / (2.0 / np.sqrt(8)) < 2
    assert abs(detuning.value - 40) < 3 * detuning.err
    assert detuning.err > 2 * steady.estimate("detuning_khz").err
    # The amplitude gains only the doubt about a real device's tail, which is 1e-3.
    of_shots = found.estimate("amplitude_error").err ** 2 - 1e-3**2
    assert of_shots < (1.5 * steady.estimate("amplitude_error").err) ** 2


def test_a_tuneup_gives_the_figures_that_its_device_predicts(tmp_path):
    device = DEVICE.with_qubit("Q", t1_ns=40e3, t2_ns=30e3)
    truth = device.with_qubit("Q", amplitude_error=0.02, detuning_mhz=0.2)
    settings = calib2rb.experiment(
        protocol="tuneup", device=device, qubits=["Q"], simulation={"device": truth}
    )
    acquire(run := calib2rb.plan(settings, tmp_path / "run"), None)
    [found] = calib2rb.analyze(run).records()
    [expected] = calib2rb.predict(truth, ["Q"], [0], model="gates").to_dict("records")
    for name in "FuH":
        assert abs(found[name] - expected[name]) < 3.5 * found[f"{name}_err"]
        assert found[f"{name}_err"] < 0.15 * (1 - expected[name])


@pytest.mark.slow
def test_a_fit_that_misses_a_low_rung_gives_no_correction():
    data = dataset(ladder([2, 8, 32]), amplitude=0.03)
    counts = data.parts[0].counts.copy()
    counts[0] = counts[0, ..., ::-1]  # two pulses, which now leave the qubit in |0⟩
    assert diagnose_group(data.with_circuits(counts=counts)).codes == ("out_of_range",)


def far_detuned(folder, **keys):
    truth = DEVICE.with_qubit("Q", detuning_mhz=-4.8)
    settings = calib2rb.experiment(
        protocol="tuneup", device=DEVICE, qubits=["Q"], simulation={"device": truth}, **keys
    )
    acquire(run := calib2rb.plan(settings, folder), None)
    return calib2rb.diagnose(run)["Q"]


def test_a_detuning_far_beyond_the_range_is_not_guessed(tmp_path):
    found = far_detuned(tmp_path)
    assert (found.verdict, found.codes, found.corrections) == ("failed", ("out_of_range",), ())


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="the fit fails as out of range")
@pytest.mark.slow
def test_ten_times_the_range_captures_a_detuning_at_its_edge(tmp_path):
    found = far_detuned(tmp_path, capture=10).estimate("detuning_khz")
    assert found and abs(found.value + 4800) < 4 * found.err

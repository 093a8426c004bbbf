"""Each gate's own errors are named in its own terms, or left open with the run that would tell."""

import pytest

from calib2rb import analyze, diagnose, update
from device_models.devices.controls import under_controls

PAIR = {"qubits": ["A", "B"], "delays": ["0 ns"], "lengths": [1, 3, 8, 20], "sequences": 5}
TUNEUP = {"protocol": "tuneup", "delays": None, "lengths": None, "sequences": None, "shots": None}


def near(found, truth):
    return abs(found.value - truth) < 3.5 * found.err < abs(truth)


def with_levels(device):
    device = device.with_qubit("A", frequency_mhz=5000.0, anharmonicity_mhz=-210.0)
    return device.with_qubit("B", frequency_mhz=5537.3, anharmonicity_mhz=-231.0)


@pytest.mark.parametrize(
    ("gate", "errors", "causes"),
    [
        ("ecr", {"ecr_angle_rad": 0.05, "ecr_iy_rad": -0.04}, {"ecr_angle", "ecr_crosstalk"}),
        ("sqrt_iswap", {"iswap_angle_rad": 0.045, "cz_z1_before_rad": 0.05}, {"cz_swap", "cz_z"}),
    ],
)
@pytest.mark.slow
def test_an_angle_is_corrected_by_its_own_knob(played, stated, gate, errors, causes):
    file = stated.with_coupling("A", "B", gate=gate, control="B")
    truth = file.with_coupling("A", "B", **errors)
    keys = PAIR | {"delays": ["0 ns", "600 ns"], "shots": 4000}  # two tell phases from detunings
    found = diagnose(played(truth, device=file, **keys))
    [pair] = found.groups
    assert (set(pair.causes), pair.verdict) == (causes, "good")
    assert {each.knob for each in pair.corrections} == set(errors)
    left = under_controls(truth, update(file, found).device, "AB").coupling("A", "B")
    for name, value in errors.items():
        assert near(pair.estimate(name), value) and abs(getattr(left, name)) < abs(value) / 4


@pytest.mark.slow
def test_a_tuneup_finds_a_swap_and_a_leakage_whose_beats_it_is_not_told(played, stated):
    errors = {"cz_swap_rad": 0.02, "cz_leakage": 1e-3, "cz_phase_rad": 0.07}
    truth = with_levels(stated).with_coupling("A", "B", cz_swap_phase_rad=2.0, **errors)
    [pair] = diagnose(played(truth, qubits=["A", "B"], **TUNEUP)).groups
    assert (set(pair.causes), pair.verdict) == ({"cz_swap", "cz_leakage", "cz_phase"}, "good")
    assert all(near(pair.estimate(name), value) for name, value in errors.items())
    assert pair.fitted.device.coupling("A", "B").leaking == "B"


@pytest.mark.slow
def test_random_circuits_do_not_blame_the_x90_for_a_czs_leakage(played, stated):
    run = played(with_levels(stated).with_coupling("A", "B", cz_leakage=5e-3), **PAIR)
    [pair] = diagnose(run).groups
    assert "leakage" not in pair.causes and "cz_leakage" in pair.suspects
    [open_] = [each for each in pair.findings if each.code == "inseparable"]
    assert ("protocol", "tuneup") in open_.remedy.settings
    assert all("hidden_leakage" in row.result.codes for row in analyze(run).rows)


@pytest.mark.slow
def test_random_circuits_follow_a_swap_whose_beat_they_are_told(played, stated):
    file = with_levels(stated)
    truth = file.with_coupling("A", "B", cz_swap_rad=0.03, cz_swap_phase_rad=-1.0)
    [pair] = diagnose(played(truth, device=file, **PAIR)).groups
    assert pair.causes == ("cz_swap",) and near(pair.estimate("cz_swap_rad"), 0.03)


@pytest.mark.slow
def test_a_flux_tail_is_not_taken_for_the_gates_phase(played, stated):
    truth = stated.with_coupling("A", "B", flux_tail_z2_rad=0.03)
    keys = PAIR | {"delays": ["0 ns", "600 ns"], "shots": 10_000}
    [pair] = diagnose(played(truth, **keys)).groups
    assert pair.causes == ("pulse_tail",) and near(pair.estimate("flux_tail_z2_rad"), 0.03)


def test_an_x90s_tail_is_named_and_leaves_the_amplitude_right(played, stated):
    truth = stated.with_qubit("A", pulse_tail=0.003, pulse_tail_y=0.005, amplitude_error=0.01)
    found = diagnose(played(truth, **TUNEUP))["A"]
    assert (set(found.causes), found.verdict) == ({"pulse_tail", "amplitude"}, "good")
    assert near(found.estimate("amplitude_error"), 0.01)


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="it is only listed as not determined")
def test_one_delay_raises_suspicion_of_a_phase_before_a_sqrt_iswap(played, stated):
    file = stated.with_coupling("A", "B", gate="sqrt_iswap", control="B")
    truth = file.with_coupling("A", "B", iswap_angle_rad=0.045, cz_z1_before_rad=0.05)
    [pair] = diagnose(played(truth, device=file, shots=4000, **PAIR)).groups
    assert "cz_z" in (*pair.causes, *pair.suspects)

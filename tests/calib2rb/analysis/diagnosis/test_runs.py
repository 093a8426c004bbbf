"""Planted errors come out with their signs, and what a run leaves open is never named."""

import numpy as np
import pytest

from calib2rb import diagnose, predict, update
from device_models import rotation

ERRORS = {"detuning_mhz": -0.0177, "amplitude_error": 0.01, "pulse_phase_rad": 0.008}


def near(found, truth):
    return abs(found.value - truth) < 3.5 * found.err


@pytest.fixture(scope="module")
def truth(stated):
    return stated.with_qubit("A", **ERRORS, leakage=2e-4, frequency_spread_mhz=0.02, t1_ns=60e3)


@pytest.fixture(scope="module")
def found(played, truth):
    return diagnose(played(truth))["A"]


def test_every_planted_error_is_named_and_measured(found):
    planted = {
        "detuning_khz": -17.7,
        "amplitude_error": 0.01,
        "pulse_phase_rad": 0.008,
        "leakage": 2e-4,
        "frequency_spread_khz": 20,
        "T1_us": 60,
        "T2_us": 120,
    }
    for name, value in planted.items():
        assert near(found.estimate(name), value) and found.estimate(name).err < 0.2 * abs(value), (
            name
        )
    causes = {"detuning", "amplitude", "pulse_phase", "leakage", "frequency_noise", "t1"}
    assert (set(found.causes), found.explained, found.verdict) == (causes, True, "good")
    assert all(": calib2rb " in finding.message.rpartition("Next")[2] for finding in found.findings)


def test_the_budget_follows_the_closed_forms(found):
    for budget in found.budgets:
        assert near(budget.coherence_limit, (budget.delay_ns + 60) * (1 / 60e3 + 2 / 120e3) / 6)
    longest = found.budgets[-1]
    turn_rad = 2e-6 * np.pi * 17.7 * (400 + 60 * 2 / np.pi)
    assert near(longest.shares["detuning"], turn_rad**2 / 6 / longest.error.value)
    assert near(longest.shares["leakage"], 2e-4 / longest.error.value)
    assert longest.coherence_limit.value < longest.after_corrections < longest.error.value


def test_the_fitted_device_scatters_as_its_covariance_says(found):
    drawn = [
        each.qubit("A").detuning_mhz for each in found.fitted.samples(200, np.random.default_rng(0))
    ]
    detuning = found.estimate("detuning_khz")
    assert 1e3 * found.fitted.device.qubit("A").detuning_mhz == pytest.approx(detuning.value)
    assert 1e3 * np.std(drawn) == pytest.approx(detuning.err, rel=0.2)


def test_lifetimes_that_wander_a_little_are_no_cause(played, stated):
    found = diagnose(played(stated.with_qubit("A", t1_ns=130e3, t2_ns=103e3), shots=10_000))["A"]
    assert found.estimate("T2_us").high < 115
    assert (found.causes, found.codes, found.verdict) == ((), ("calibrated",), "good")


def test_without_a_device_file_the_detuning_is_not_taken_for_a_pulse_phase(played, stated):
    found = diagnose(played(stated.with_qubit("A", detuning_mhz=0.05, x90_ns=45), device=None))["A"]
    assert found.causes == ("detuning",) and near(found.estimate("detuning_khz"), 50)
    assert found.budgets[0].coherence_limit is None and found.estimate("x90_noise") is None


@pytest.mark.parametrize("timed", [True, False])
def test_without_a_delay_detuning_and_pulse_phase_are_only_suspects(played, stated, timed):
    run = played(
        stated.with_qubit("A", **ERRORS), delays=["0 ns"], device=stated if timed else None
    )
    found = diagnose(run)["A"]
    assert (found.causes, found.suspects) == (("amplitude",), ("detuning", "pulse_phase"))
    assert found.estimate("detuning_khz") is None and found.estimate("pulse_phase_rad") is None
    assert found.codes[0] == "inseparable" and 'delays = ["0 ns", "400 ns"]' in found.warnings[0]


def test_without_a_delay_a_spread_is_only_a_suspect(played, stated):
    found = diagnose(played(stated.with_qubit("A", frequency_spread_mhz=0.1), delays=["0 ns"]))["A"]
    assert (found.causes, found.suspects, found.verdict) == ((), ("frequency_noise",), "doubtful")


def test_z_alone_leaves_the_sign_of_a_small_turn_open(played, stated):
    """Only relaxation and the third order of the turn could show it, and here neither does."""
    lasting = stated.with_qubit("A", t1_ns=1e9)
    settings = {"protocol": "rb", "lengths": [1, 8, 30], "sequences": 20, "shots": 4_000_000}
    run = played(lasting.with_qubit("A", amplitude_error=-0.002), device=lasting, **settings)
    found = diagnose(run)["A"]
    assert found.estimate("amplitude_error") is None and not found.corrections
    assert found.suspects == ("amplitude",) and found.codes[0] == "sign_open"


def test_z_alone_takes_no_detuning_for_frequency_noise(played, stated):
    truth = stated.with_qubit("A", detuning_mhz=-0.0126, pulse_phase_rad=-0.0043)
    run = played(truth, protocol="rb", lengths=[1, 3, 8, 20, 50, 110], sequences=10, seed=3)
    found = diagnose(run)["A"]
    assert "frequency_noise" not in found.causes and "detuning" in found.causes + found.suspects


def test_a_detuning_of_nearly_a_turn_per_delay_is_not_taken_for_its_alias(played, stated):
    found = diagnose(played(stated.with_qubit("A", detuning_mhz=2.4), lengths=[1, 2, 3, 5, 8, 20]))[
        "A"
    ]
    assert near(found.estimate("detuning_khz"), 2400)
    assert not found.causes and found.codes[0] == "alias"


def test_an_error_that_the_model_lacks_is_not_explained(played):
    noise = {"planted": rotation("X", 0.02)}
    found = diagnose(played(None, noise, device=None, lengths=[1, 4, 16, 64]))["A"]
    assert (found.explained, found.causes, found.verdict) == (False, (), "doubtful")
    assert not any(each.confirmed for each in found.corrections)


def test_durations_that_the_file_has_wrong_are_found(played, stated):
    found = diagnose(played(stated.with_qubit("A", x90_ns=12, detuning_mhz=0.03)))["A"]
    assert found.causes == ("detuning",) and found.codes[0] == "durations"
    assert found.fitted.device.qubit("A").x90_ns == pytest.approx(12, abs=4)


@pytest.mark.parametrize(
    ("settings", "verdict"),
    [({"lengths": [1], "sequences": 1, "shots": 10}, "failed"), ({"shots": 2}, "doubtful")],
)
def test_too_few_counts_are_never_a_clean_bill(played, stated, settings, verdict):
    assert diagnose(played(stated, delays=["400 ns"], **settings))["A"].verdict == verdict


@pytest.mark.parametrize(
    "settings",
    [{"protocol": "unitarity"}, {"protocol": "interleaved", "gate": "x90"}, {"protocol": "rb"}],
)
def test_other_protocols_are_diagnosed(played, stated, settings):
    found = diagnose(played(stated.with_qubit("A", amplitude_error=-0.02), **settings))["A"]
    assert found.causes == ("amplitude",) and near(found.estimate("amplitude_error"), -0.02)


def test_each_frame_of_the_papers_qubit_has_its_own_diagnosis(played, paper_device):
    cases = [{"name": frame, "frame": frame} for frame in ("dressed", "bare")]
    settings = {"qubits": ["Q1"], "delays": ["60 ns", "180 ns"], "lengths": [1, 2, 4, 8, 16]}
    run = played(paper_device, device=paper_device, cases=cases, **settings)
    dressed, bare = diagnose(run).groups
    assert dressed.causes == () and bare.causes == ("detuning",)
    assert near(bare.estimate("detuning_khz"), 760) and bare.codes[0] == "bare_frame"
    expected = predict(paper_device, ["Q1"], [180], frame="bare", model="gates")["F"].item()
    assert near(bare.budgets[-1].error, 1 - expected)
    assert "bare frame adds ZZ" in str(update(paper_device, run).notes)


def test_an_excited_neighbour_gives_zz_and_no_detuning(played, stated):
    cases = [{"name": "rest"}, {"name": "up", "excited": ["B"]}]
    found = diagnose(played(stated.with_coupling("A", "B", zz_mhz=-0.1), cases=cases))["A"]
    [neighbour] = found.neighbours
    assert found.causes == ("zz",) and neighbour.qubit == "B" and near(neighbour.zz_khz, -100)


def test_the_drag_correction_undoes_a_wrong_drag_on_three_levels(played, stated):
    [correction] = diagnose(played(stated.with_qubit("A", drag=0.2), {"pulses": "drag"}))[
        "A"
    ].corrections
    assert correction.drag.value == pytest.approx(0.3, rel=0.1)


@pytest.mark.parametrize("frequency_mhz", [None, 5000.0])
def test_a_run_on_the_updated_file_is_corrected(played, stated, frequency_mhz):
    stated = stated.with_qubit("A", frequency_mhz=frequency_mhz)
    truth = stated.with_qubit("A", **ERRORS | {"amplitude_error": 0.05})
    before = diagnose(played(truth, device=stated))
    updated = update(stated, before).device
    assert update(updated, before).device == updated  # one run turns no knob twice
    after = diagnose(played(truth, device=updated, seed=1))["A"]
    assert len(before["A"].causes) == 3 and after.causes == ()
    assert near(after.budgets[0].error, before["A"].budgets[0].coherence_limit.value)


@pytest.mark.parametrize("gate", [pytest.param("cz", marks=pytest.mark.slow), "ecr"])
def test_a_pairs_phases_are_measured_and_corrected(played, stated, gate):
    phases = {"cz_z1_rad": 0.05, "cz_z2_rad": -0.08, "cz_phase_rad": 0.1}
    truth = stated.with_coupling("A", "B", **phases)
    settings = {"qubits": ["B", "A"], "lengths": [1, 4, 12], "sequences": 2, "two_qubit_gate": gate}
    diagnosis = diagnose(played(truth, **settings))
    found = diagnosis["B", "A"]
    assert set(found.causes) == {"cz_z", "cz_phase"}
    assert near(found.estimate("cz_z1_rad"), -0.08) and near(found.estimate("cz_phase_rad"), 0.1)
    updated = update(stated, diagnosis).device
    assert updated.coupling("A", "B").cz_z1_correction_rad == pytest.approx(-0.05, abs=0.015)
    if gate == "cz":
        assert diagnose(played(truth, device=updated, seed=1, **settings))["B", "A"].causes == ()


def test_lengths_that_leave_no_signal_name_no_cause(played):
    noise = {"planted": {"model": "depolarizing", "infidelity": 0.1}, "readout_error": 0.03}
    size = {"lengths": [20, 40, 80], "sequences": 8, "shots": 200, "delays": ["0 ns"]}
    for seed in range(2):
        found = diagnose(played(None, noise, device=None, seed=seed, **size))["A"]
        assert (found.codes, found.causes) == (("no_signal",), ())


def test_durations_that_were_assumed_are_stated(played, truth):
    assert "assumed_durations" in diagnose(played(truth, device=None))["A"].codes

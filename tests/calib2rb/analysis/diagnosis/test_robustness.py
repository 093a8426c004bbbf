"""Each correction is judged on its own, where no steady model explains the counts."""

from types import SimpleNamespace

import numpy as np
import pytest

import calib2rb
from calib2rb.analysis.diagnosis.budget import Ledger
from calib2rb.analysis.diagnosis.group import Key
from calib2rb.runs.storage.batches import Batch, acquired, batch_writer
from device_models import depolarizing

SMALL = {"sequences": 4, "lengths": [1, 8, 50, 110, 240]}


@pytest.fixture
def switching(played, stated, tmp_path):
    """A run whose sequences met one of two qubits, as `which` picks by their places in time."""

    def play(which, *errors, size=SMALL):
        runs = [played(stated.with_qubit("A", **own), **size) for own in errors]
        run = calib2rb.plan(runs[0].experiment, tmp_path / "run")
        plan, write = run.plan, batch_writer(run)
        sequence = np.searchsorted(plan.first_circuits, np.arange(plan.circuit_count), "right") - 1
        times = np.argsort(plan.order) / len(plan.order)
        for number, each in enumerate(runs):
            circuits = np.flatnonzero(which(times)[sequence] == number)
            counts, played_s = acquired(each).counts[circuits], 100 * times[sequence[circuits]]
            write(
                Batch(
                    source="lab",
                    simulated=True,
                    circuits=circuits,
                    counts=counts,
                    played_s=played_s,
                )
            )
        return run

    return play


def late(times):
    return times >= 0.5


def at_random(times):
    return np.random.default_rng(0).permutation(len(times)) % 2


def test_a_drifting_error_is_corrected_by_its_mean(switching, stated):
    run = switching(late, {"amplitude_error": 0.007}, {"amplitude_error": 0.013})
    found = calib2rb.diagnose(run)["A"]
    assert (found.causes, found.explained) == (("amplitude", "drift"), False)
    [correction] = found.corrections
    assert correction.confirmed
    assert correction.change.low < -0.01 < correction.change.high
    assert found.wander == {Key("amplitude_error", ("A",)): pytest.approx(0.003, rel=0.35)}
    assert calib2rb.update(stated, run).device.qubit("A").amplitude_correction == pytest.approx(
        correction.change.value, abs=1e-7
    )


def test_a_fluctuation_about_zero_is_left_and_a_steady_error_beside_it_is_corrected(switching):
    errors = ({"detuning_mhz": x, "amplitude_error": -0.006} for x in (0.012, -0.012))
    found = calib2rb.diagnose(switching(at_random, *errors))["A"]
    assert not found.explained
    assert [(each.knob, each.confirmed) for each in found.corrections] == [("amplitude", True)]


def test_the_misfit_has_a_look_and_a_share(switching):
    errors = ({"detuning_mhz": x} for x in (0.012, -0.012))
    found = calib2rb.diagnose(switching(at_random, *errors, size={}))["A"]
    assert (found.causes, found.corrections) == (("frequency_noise",), ())
    assert found.wander == {Key("detuning_khz", ("A",)): pytest.approx(12, rel=0.35)}
    assert found.unexplained.looks_like == "frequency_noise"
    # A rotation by θ costs θ²/6, and the detuning acts through the delay and about one pulse.
    cost = (2 * np.pi * 0.012e-3 * 435) ** 2 / 6
    assert found.unexplained.share.low < cost / found.budgets[-1].error.value
    assert found.unexplained.share.high > cost / found.budgets[-1].error.value


def test_the_gain_is_quoted_per_gate(played, stated):
    diagnosis = calib2rb.diagnose(played(stated.with_qubit("A", amplitude_error=0.02), **SMALL))
    [gate], [correction] = diagnosis["A"].gate_errors, diagnosis["A"].corrections
    rotation, limit = (0.02 * np.pi / 2) ** 2 / 6, 30 * (1 / 150e3 + 2 / 120e3) / 6
    assert correction.gate_gain.value == pytest.approx(rotation, abs=3 * correction.gate_gain.err)
    assert gate.error.value == pytest.approx(rotation + limit, abs=3 * gate.error.err)
    assert gate.error.value - gate.after_corrections == pytest.approx(correction.gate_gain.value)
    assert "the infidelity per X90 of A falls from" in diagnosis.text()


def test_update_keeps_a_right_lifetime_and_replaces_a_wrong_one(played, stated):
    diagnosis = calib2rb.diagnose(played(stated))
    assert diagnosis["A"].estimate("T2_us").err < 12
    same = calib2rb.update(stated, diagnosis)
    assert same.device == stated
    assert same.text().startswith("No value changes")
    mended = calib2rb.update(stated.with_qubit("A", t2_ns=60e3), diagnosis).device.qubit("A")
    assert mended.t2_ns == pytest.approx(120e3, rel=0.2)


@pytest.mark.parametrize("protocol", ["rb", "2rb"])
def test_perfect_gates_have_no_cause(protocol, played):
    perfect = {"device": None, "planted": depolarizing(0)}
    size = {"delays": ["0 ns"], "sequences": 4, "lengths": [1, 4, 16, 64, 256]}
    found = calib2rb.diagnose(played(None, perfect, protocol=protocol, device=None, **size))["A"]
    assert (found.verdict, found.causes, found.explained) == ("good", (), True)


def test_shares_that_overlap_say_so(played, stated):
    """During the pulses, this detuning and this pulse phase cancel."""
    truth = stated.with_qubit("A", detuning_mhz=0.05, pulse_phase_rad=0.02)
    found = calib2rb.diagnose(played(truth, **SMALL))["A"]
    assert "shares_overlap" in found.codes


def test_an_edit_of_the_runs_device_file_is_mentioned(played, stated):
    run = played(stated, sequences=2, lengths=[1, 8])
    file = run.path / "device.toml"
    file.write_text(file.read_text() + "# changed\n")
    assert "device.toml was edited" in calib2rb.diagnose(run.path).text()


def test_a_detuning_is_not_corrected_without_the_pulse_phase_that_it_offsets(played, stated):
    """In a pulse of duration t, a detuning δ acts as a pulse phase of −4δt."""
    errors = {"detuning_mhz": 0.1, "pulse_phase_rad": 4 * 0.1 * 0.03, "amplitude_error": 0.002}
    fitted = calib2rb.diagnose(played(stated.with_qubit("A", **errors), **SMALL))["A"].fitted
    known = SimpleNamespace(point=fitted.values, covariance=fitted.covariance)
    ledger = Ledger(fitted.unknowns, known, fitted.covariance)
    detuning, phase, amplitude = (fitted.unknowns.index[name, ("A",)] for name in errors)
    assert ledger.harmless([detuning, amplitude], [phase]) == [amplitude]
    assert ledger.harmless([detuning, phase], [amplitude]) == [detuning, phase]

"""The whole loop, on machines whose knobs the tests wire. Short circuits keep it quick."""

import json
import shutil
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest
from filelock import FileLock

import calib2rb
from calib2rb.cli.main import main
from calib2rb.runs.protocols.rows import Row
from calib2rb.workflows.calibration.knobs import holders_of, keys_of
from calib2rb.workflows.calibration.loop import Loop
from calib2rb.workflows.calibration.outcome import NOT_RESTORED, RESTORED
from device_models import Coupling, Device, InputError, Qubit, SamplerError, load_device
from device_models.devices.toml import device_to_toml

QUBIT = Qubit(t1_ns=30e3, t2_ns=25e3, x90_ns=32, readout_error=(0.01, 0.02), frequency_mhz=5000)
DEVICE = Device(qubits={"Q1": QUBIT})
SHORT = {"max_duration": "2.2 us"}
DETUNING_MHZ, AMPLITUDE = 0.4, 0.04


class Killed(BaseException):
    pass


class Lab:
    """A mirrored qubit. With `noise`, turning the amplitude also costs that much infidelity."""

    def __init__(self, noise=0.0):
        self.noise, self.calls, self.shots, self.fault, self.seed = noise, [], 0, None, 0
        self.set(0.0, 0.0, 0.0)

    def set(self, shift_mhz, scale, pulse_z_rad):
        self.truth = replace(
            QUBIT,
            detuning_mhz=DETUNING_MHZ + shift_mhz,
            amplitude_error=(1 + AMPLITUDE) * (1 + scale) - 1,
            pulse_phase_rad=pulse_z_rad,
            x90_error=self.noise * bool(scale),
        )
        self.seed += 1
        self.sampler = calib2rb.SimulatedDevice(Device(qubits={"Q1": self.truth}), seed=self.seed)

    def apply(self, device):
        own = device.qubit("Q1")
        self.calls.append((own.oscillator_shift_mhz, own.amplitude_correction, own.pulse_z_rad))
        self.set(*self.calls[-1])

    def run_batch(self, programs, params_list=None, repetitions=1):
        if self.fault and any(self.calls[-1]) and self.shots > 7000:
            raise self.fault
        results = self.sampler.run_batch(programs, params_list, repetitions)
        self.shots += sum(each.repetitions for own in results for each in own)
        return results

    @property
    def is_as_at_first(self):
        return self.truth == Lab().truth

    @property
    def is_calibrated(self):
        return abs(self.truth.detuning_mhz) < 0.02 and abs(self.truth.amplitude_error) < 0.003


def calibrated(lab, out, device=DEVICE, **options):
    backend = calib2rb.Backend(lab, simulated=True, retries=0, batch_size=20)
    settings = calib2rb.experiment(device=device, qubits=["Q1"], limits=SHORT)
    return calib2rb.calibrate(settings, out, **{"sampler": backend, "apply": lab.apply} | options)


@pytest.fixture(scope="module")
def mirrored(tmp_path_factory):
    lab = Lab()
    return lab, calibrated(lab, tmp_path_factory.mktemp("mirrored"))


@pytest.fixture
def begun(mirrored, tmp_path):
    """A folder in which the first round has been played."""
    shutil.copytree(mirrored[1].path / "round-1", tmp_path / "out" / "round-1")
    return tmp_path / "out"


def test_a_mirrored_machine_is_calibrated_in_bounded_steps(mirrored):
    lab, done = mirrored
    group, new = done["Q1"], load_device(done.path / "device.toml").qubit("Q1")
    assert lab.is_calibrated and (group.status, group.verdict) == ("calibrated", "good")
    assert not any(lab.calls[0])
    assert max(DETUNING_MHZ + shift for shift, *_ in lab.calls) <= 0.75
    assert done.shots == lab.shots <= 50_000
    assert (new.oscillator_shift_mhz, new.amplitude_correction) == pytest.approx(lab.calls[-1][:2])
    assert new.frequency_mhz == pytest.approx(5000 + new.oscillator_shift_mhz, abs=1e-6)
    assert [each.code for each in group.findings] == ["reversed_knob"]
    assert done.device.virtual_z == "mirrored"
    for side, truth in ("before", Lab().truth), ("after", lab.truth):
        predicted = calib2rb.predict(Device(qubits={"Q1": truth}), "Q1", [0.0])
        for name, found in getattr(group, side).items():
            assert abs(found.value - predicted[name].item()) < 4 * found.err + 1e-5


def test_the_rounds_are_runs_and_one_page_shows_them(mirrored):
    done = mirrored[1]
    assert "detuning" in calib2rb.diagnose(done.path / "round-1")["Q1"].causes
    page = (done.path / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("1 − H after", "in reverse", "round-2", "simulated"))
    assert json.loads((done.path / "calibration.json").read_text()) == done.records()


def test_a_finished_calibration_is_only_read_again(mirrored):
    lab = Lab()
    again = calibrated(lab, mirrored[1].path)
    assert not lab.calls and not lab.shots and "already held" in again.text()
    assert again.records() == mirrored[1].records()


@pytest.mark.slow
def test_the_next_calibration_starts_from_what_was_learned(mirrored, tmp_path):
    """Its totals start at zero, and the file's corrections add up."""
    lab, device = Lab(), mirrored[1].device
    done = calibrated(lab, tmp_path, device)
    assert not any(lab.calls[0]) and lab.calls[1][0] == pytest.approx(-DETUNING_MHZ, abs=0.03)
    total = device.qubit("Q1").oscillator_shift_mhz + lab.calls[-1][0]
    assert lab.is_calibrated
    assert done.device.qubit("Q1").oscillator_shift_mhz == pytest.approx(total)


def test_without_apply_it_advises_and_a_calibrated_qubit_is_left_alone(begun, tmp_path):
    lab = Lab()
    done = calibrated(lab, begun, apply=None)
    assert done["Q1"].status == "advised" and len(done.runs) == 1
    assert done.device.qubit("Q1").oscillator_shift_mhz == pytest.approx(DETUNING_MHZ, abs=0.02)
    lab.set(-DETUNING_MHZ, 1 / (1 + AMPLITUDE) - 1, 0.0)
    done = calibrated(lab, tmp_path / "well", apply=lambda device: lab.calls.append(device))
    assert done["Q1"].status == "unchanged" and lab.shots <= 5000 and lab.calls == [DEVICE]


@pytest.mark.slow
def test_a_machine_that_gets_worse_is_restored(begun):
    lab = Lab(noise=0.01)
    done = calibrated(lab, begun)
    assert lab.is_as_at_first and (done["Q1"].status, done["Q1"].verdict) == (
        "restored",
        "doubtful",
    )
    assert done.knobs.empty and not done.device.qubit("Q1").amplitude_correction


@pytest.mark.slow
def test_an_apply_that_adds_in_place_of_setting_is_not_rated_good(begun):
    lab = Lab()

    def adding(device):
        lab.apply(device)
        lab.set(*map(sum, zip(*lab.calls, strict=True)))

    done = calibrated(lab, begun, apply=adding)
    assert done["Q1"].verdict != "good" and "irreproducible" in done.table["codes"].item()


@pytest.mark.parametrize(
    ("fault", "raised"), [(OSError("down"), SamplerError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failing_sampler_or_an_interrupt_restores(begun, fault, raised):
    lab = Lab()
    lab.fault, lab.shots = fault, 7001
    with pytest.raises(raised) as caught:
        calibrated(lab, begun)
    assert any(lab.calls[0]) and lab.is_as_at_first and caught.value.__notes__ == [RESTORED]


@pytest.mark.parametrize(("faults", "note"), [(2, RESTORED), (9, NOT_RESTORED)])
def test_an_apply_that_fails_half_way_is_undone_or_says_so(begun, faults, note):
    lab = Lab()

    def failing(device):
        lab.calls.append(device)
        if len(lab.calls) <= faults:
            lab.set(0.1, 0.0, 0.0)
            raise ZeroDivisionError
        lab.apply(device)

    with pytest.raises(ZeroDivisionError) as caught:
        calibrated(lab, begun, apply=failing)
    assert caught.value.__notes__ == [note] and lab.is_as_at_first == (note == RESTORED)


@pytest.mark.slow
def test_a_killed_loop_resumes_and_pays_for_no_shot_twice(tmp_path, monkeypatch):
    lab = Lab()
    lab.fault = Killed()
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Loop, "restore", lambda _: False)  # a kill leaves no time for that
        calibrated(lab, tmp_path)
    assert not lab.is_as_at_first and 7000 < lab.shots < 10_000
    lab.fault = None
    lab.set(0.0, 0.0, 0.0)  # as if the controller had been restarted too
    done = calibrated(lab, tmp_path)
    assert lab.is_calibrated and lab.shots == done.shots


def test_a_folder_in_use_or_of_another_source_is_refused_before_any_knob_turns(begun):
    lab = Lab()
    with FileLock(begun / ".lock"), pytest.raises(InputError, match="another process"):
        calibrated(lab, begun)
    with pytest.raises(InputError, match="must not be mixed"):
        calibrated(lab, begun, sampler=calib2rb.Backend(lab, simulated=False))
    with pytest.raises(InputError, match="another device"):
        calibrated(lab, begun, DEVICE.with_qubit("Q1", t1_ns=40e3))
    with pytest.raises(InputError, match="never overwritten"):
        calibrated(lab, begun.parent)
    assert not lab.calls


def chain(count):
    names = [f"Q{k + 1}" for k in range(count)]
    gates = (Coupling(qubits=pair, cz_ns=60.0) for pair in pairwise(names))
    return Device(qubits=dict.fromkeys(names, QUBIT), couplings=tuple(gates))


@pytest.mark.slow
def test_of_all_qubits_only_those_that_need_it_are_turned(tmp_path):
    device = chain(3)
    truth = {
        "device": device.with_qubit("Q2", amplitude_error=0.02).with_qubit("Q3", detuning_mhz=0.2)
    }
    settings = calib2rb.experiment(device=device, qubits="all", limits=SHORT, simulation=truth)
    done = calib2rb.calibrate(settings, tmp_path)
    assert done.table["status"].tolist() == ["unchanged", "calibrated", "calibrated"]
    assert {name for run in done.runs[1:] for name in run.plan.register} == {"Q2", "Q3"}
    assert done.knobs["change"].tolist() == pytest.approx([1 / 1.02 - 1, 200], rel=0.1)


@pytest.mark.slow
def test_pairs_with_a_flux_knob_that_is_reversed_and_moves_a_phase(tmp_path):
    device, flux = chain(3), "cz_phase_rad"
    effects = (flux, flux, -2.0), (flux, "cz_z1_rad", 0.8)
    truth = device.with_coupling("Q2", "Q3", cz_phase_rad=0.2, knob_effects=effects)
    settings = calib2rb.experiment(
        device=device,
        qubits="pairs",
        limits={"max_duration": "1.2 us"},
        simulation={"device": truth},
    )
    done = calib2rb.calibrate(settings, tmp_path)
    assert done.table["status"].tolist() == ["unchanged", "calibrated"]
    assert "unchecked" in done.table["codes"][1]  # one element is too short to give an F
    assert calib2rb.calibrate(settings, tmp_path).shots == done.shots  # it plans the same runs
    new = done.device.coupling("Q2", "Q3")
    assert (new.cz_phase_correction_rad, new.cz_z1_correction_rad) == pytest.approx(
        (0.1, -0.08), abs=0.015
    )
    found = {(turned, acts_as): factor for turned, acts_as, factor in new.knob_effects}
    assert [found[each[:2]] for each in effects] == pytest.approx([-2, 0.8], abs=0.2)


def test_a_pair_is_checked_again_when_its_neighbour_takes_their_qubit_back(monkeypatch):
    """The fidelities are stated here: Q1-Q2 loses, and Q2-Q3 gains from its own gate's knob."""
    device = chain(3)
    first = calib2rb.experiment(protocol="tuneup", device=device, qubits="pairs")
    shared, own = (keys_of(device, holder)[0] for holder in holders_of(device, ("Q2", "Q3"))[::2])
    loop, played = Loop(first, Path(), None, None, None, False, False), []

    def rows(run, **_):
        experiment, at = run
        groups = [g for case in experiment.cases for g in case.groups] or experiment.groups
        played.append((set(groups), set(at)))
        gains = {("Q1", "Q2"): -0.01 * (shared in at), ("Q2", "Q3"): 0.01 * (own in at)}
        fidelity = {g: {"F": calib2rb.Estimate.symmetric(0.9 + gains[g], 1e-3)} for g in groups}
        found = [
            Row(labels={"qubits": g}, result=calib2rb.Result(estimates=fidelity[g])) for g in groups
        ]
        return calib2rb.Analysis(protocol="2rb", rows=tuple(found))

    monkeypatch.setattr(Loop, "_played", lambda _, name, *run: run)
    monkeypatch.setattr("calib2rb.workflows.calibration.loop.analyze", rows)
    loop.settings = {shared: 50.0, own: 0.1}
    loop.check()
    assert loop.settings == {own: 0.1} and played[-1] == ({("Q2", "Q3")}, {own})
    assert loop.checks["Q1", "Q2"].lost and loop.checks["Q2", "Q3"].won


LAB_FILE = """
import calib2rb, device_models
calls = []
sampler = calib2rb.SimulatedDevice(device_models.load_device("device.toml"), seed=1)
def apply(device):
    calls.append(device)
def broken(device):
    raise KeyError("no such channel")
class Watched:
    def run_batch(self, *arguments, **options):
        assert calls
        return sampler.run_batch(*arguments, **options)
"""


def test_the_command_shares_one_file_between_sampler_and_apply(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("device.toml").write_text(device_to_toml(DEVICE))
    Path("my_lab.py").write_text(LAB_FILE)
    Path("q.toml").write_text(
        'device = "device.toml"\nqubits = ["Q1"]\nlimits.max_duration = "2 us"'
    )
    command = ["calibrate", "q.toml", "--out", "out", "--sampler", "my_lab.py:Watched", "--apply"]
    assert main([*command, "my_lab.py:calls"]) == 2
    assert main([*command, "my_lab.py:broken"]) == 1
    told = capsys.readouterr().err
    assert "must be a function" in told and "no such channel" in told and NOT_RESTORED in told
    assert main([*command, "my_lab.py:apply", "--json"]) == 0
    [record] = json.loads(capsys.readouterr().out)
    assert (record["status"], record["F_before"], record["knobs"]) == ("unchanged", None, [])

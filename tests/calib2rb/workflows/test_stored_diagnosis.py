"""A run keeps its diagnosis for as long as it holds, and never trusts a file that does not."""

import json
import shutil
from importlib import import_module

import numpy as np
import pytest

import calib2rb
from calib2rb.runs.storage import diagnoses
from calib2rb.runs.storage.batches import batch_writer, read_batches
from device_models import Device, Qubit

DEVICE = Device(qubits={"Q": Qubit(t1_ns=50e3, t2_ns=40e3, x90_ns=20)})


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    truth = {"device": DEVICE.with_qubit("Q", detuning_mhz=0.05)}
    size = {"delays": ["0 ns", "300 ns"], "lengths": [1, 8, 50], "sequences": 4}
    settings = calib2rb.experiment(device=DEVICE, simulation=truth, qubits=["Q"], **size)
    return calib2rb.run(settings, tmp_path_factory.mktemp("runs") / "first").diagnosis


@pytest.fixture
def copy(first, tmp_path):
    return shutil.copytree(first.source, tmp_path / "moved")


@pytest.fixture
def fits(monkeypatch):
    module, made = import_module("calib2rb.workflows.diagnose"), []
    fit = module.diagnose_recordings
    monkeypatch.setattr(module, fit.__name__, lambda *a, **k: made.append(1) or fit(*a, **k))
    return made


def test_a_moved_run_gives_the_same_diagnosis_without_a_fit(first, copy, fits):
    again = calib2rb.diagnose(copy)
    assert json.dumps(again.records()) == json.dumps(first.records()).replace(
        first.source, str(copy)
    )
    assert f"update {copy / 'device.toml'} {copy} " in again.text()
    assert again["Q"].fitted.device == first["Q"].fitted.device
    assert np.array_equal(again["Q"].circuits.residuals, first["Q"].circuits.residuals)
    assert calib2rb.update(DEVICE, copy).device == calib2rb.update(DEVICE, first).device
    assert not fits


def test_estimates_are_kept_whole_unless_an_option_changes_them(copy, monkeypatch):
    (copy / "estimates.npz").unlink()
    fresh = calib2rb.analyze(copy)
    assert not calib2rb.analyze(copy, method="moments").table.equals(fresh.table)
    monkeypatch.delattr(import_module("calib2rb.workflows.analyze"), "estimate")
    again = calib2rb.analyze(copy)
    assert again.table.equals(fresh.table) and again.curves.equals(fresh.curves)


def test_more_counts_are_diagnosed_anew_and_once(first, copy, fits):
    run = calib2rb.open_run(copy)
    batch = next(read_batches(run))
    batch_writer(run)(type(batch)(**vars(batch) | {"counts": batch.counts[..., ::-1] // 100}))
    assert calib2rb.diagnose(copy)["Q"].details != first["Q"].details
    calib2rb.diagnose(copy)
    assert len(fits) == 1
    assert not calib2rb.analyze(copy).table["F"].equals(calib2rb.analyze(first).table["F"])


def test_another_device_or_version_is_diagnosed_anew(copy, fits, monkeypatch):
    calib2rb.diagnose(copy, device=DEVICE.with_qubit("Q", t1_ns=90e3))
    calib2rb.diagnose(copy)
    assert len(fits) == 1
    monkeypatch.setattr(diagnoses, "__version__", "99")
    calib2rb.diagnose(copy)
    assert len(fits) == 2


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "foreign class"])
def test_a_damaged_file_is_made_again(first, copy, fits, damage):
    path = copy / "diagnosis.npz"
    whole = path.read_bytes()
    if damage == "foreign class":
        text = json.dumps(["tuple", [["pathlib:Path", {}]]]).encode()
        np.savez(path, **dict(np.load(path)) | {"groups": np.frombuffer(text, np.uint8)})
    else:
        flipped = whole[:900] + bytes([whole[900] ^ 1]) + whole[901:]
        path.write_bytes({"empty": b"", "cut": whole[:-200], "flipped": flipped}[damage])
    for _ in range(2):
        assert calib2rb.diagnose(copy)["Q"].estimates == first["Q"].estimates
    assert len(fits) == 1

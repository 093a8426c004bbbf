import os
import shutil
from pathlib import Path

import pytest

import calib2rb
from calib2rb.runs.backends.acquire import acquire
from device_models import InputError
from device_models.devices.toml import device_to_toml


@pytest.fixture
def run(chain_device, tmp_path):
    experiment = calib2rb.experiment(protocol="t1", device=chain_device, qubits=["C"])
    acquire(run := calib2rb.plan(experiment, tmp_path / "run"), None)
    return run


@pytest.mark.parametrize("edit", ["another T1", "broken", "deleted"])
def test_an_edited_device_file_is_named_and_moves_nothing(run, chain_device, command, edit):
    assert "was edited" not in command("analyze", run.path).out
    file, other = run.path / "device.toml", device_to_toml(chain_device.with_qubit("C", t1_ns=5e4))
    file.unlink() if edit == "deleted" else file.write_text("[" if edit == "broken" else other)
    assert calib2rb.analyze(run.path).comparison["predicted"].item() == 20
    assert "device.toml was edited" in command("analyze", run.path).out
    assert "device.toml was edited" in command("analyze", run.path, "--json").err


def test_the_runs_own_copy_cannot_be_changed_in_silence(run):
    manifest = run.path / "run.json"
    manifest.write_text(manifest.read_text("utf-8").replace("qubits.A", "qubits.Z"), "utf-8")
    with pytest.raises(InputError, match=r"run\.json: damaged"):
        calib2rb.open_run(run.path)


def test_format_1_tells_an_edit_by_its_date(tmp_path):
    stored = next(Path(__file__).with_name("formats").glob("1/*/device.toml")).parent
    path = shutil.copytree(stored, tmp_path / "run", copy_function=shutil.copy)
    for file in path.iterdir():
        os.utime(file, (1e9, 1e9))
    assert not calib2rb.open_run(path).remarks
    (path / "device.toml").touch()
    assert "device.toml was edited" in calib2rb.open_run(path).remarks[0]

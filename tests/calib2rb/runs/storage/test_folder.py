import errno
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import calib2rb
from calib2rb.runs.backends.acquire import acquire
from calib2rb.runs.storage.batches import acquired
from calib2rb.runs.storage.folder import create_run, writing
from device_models import InputError


@pytest.fixture
def run(drawn, chain_device, tmp_path):
    run = create_run(drawn(device=chain_device, qubits=[["A", "B"], ["C"]]), tmp_path / "run")
    acquire(run, None)
    return run


def test_a_run_is_self_contained(run, tmp_path, chain_device):
    moved = calib2rb.open_run(shutil.copytree(run.path, tmp_path / "elsewhere"))
    assert moved.device == chain_device
    assert moved.versions["numpy"] == np.__version__
    assert list(calib2rb.cirq_circuits(moved)) == list(calib2rb.cirq_circuits(run))
    assert (acquired(moved).counts.sum(axis=-1) == 100).all()


def test_nothing_is_overwritten(run, tmp_path, contents):
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "thesis.tex").write_text("years of work")
    before = contents(tmp_path)
    for path in (run.path, tmp_path / "notes", tmp_path / "notes" / "thesis.tex"):
        with pytest.raises(InputError, match="never overwritten"):
            create_run(run.plan, path)
    with pytest.raises(InputError, match="not an export"):
        calib2rb.export(run, run.path / "run.json")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("exists", [False, True])
def test_a_full_disk_leaves_no_half_made_run(run, tmp_path, monkeypatch, exists):
    def replace_but_the_manifest(draft, target):
        if Path(target).name == "run.json":
            raise OSError(errno.ENOSPC, "No space left on device")
        Path(draft).rename(target)

    parent = tmp_path / "full"
    (parent / "new" if exists else parent).mkdir(parents=True)
    monkeypatch.setattr("os.replace", replace_but_the_manifest)
    with pytest.raises(OSError, match="No space") as failure:
        create_run(run.plan, parent / "new")
    assert failure.value.filename.startswith(str(parent / "new"))
    assert list(parent.rglob("*")) == [parent / "new"] * exists


def test_a_second_writer_is_refused(run):
    with writing(run), pytest.raises(InputError, match="another process is writing"):
        acquire(calib2rb.open_run(run.path), None)


@pytest.mark.parametrize("name", ["run.json", "plan.npz", "counts/00000002.npz"])
def test_damage_is_named_wherever_it_falls(run, name):
    path, counts = run.path / name, acquired(run).counts
    sound = path.read_bytes()
    cuts = [sound[:size] for size in (0, 10, len(sound) // 2, len(sound) - 2)]
    for damaged in cuts:
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=f"{Path(name).name}.* damaged|damaged.*{name}"):
            acquired(calib2rb.open_run(run.path))
    for place in np.random.default_rng(1).integers(len(sound), size=100):
        path.write_bytes(sound[:place] + bytes([sound[place] ^ 0x55]) + sound[place + 1 :])
        try:
            found = acquired(calib2rb.open_run(run.path)).counts
        except InputError:
            continue
        assert np.array_equal(found, counts)  # it fell on a date, or on padding


def test_a_missing_file_and_a_newer_format_are_named(run):
    (run.path / "plan.npz").unlink()
    with pytest.raises(InputError, match=r"plan\.npz: missing"):
        calib2rb.open_run(run.path)
    (run.path / "run.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match=r"format 99, newer .* upgrade"):
        calib2rb.open_run(run.path)

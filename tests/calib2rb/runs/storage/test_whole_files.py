"""Files appear whole or not at all, and an installation needs none of its own."""

import errno
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import calib2rb
from calib2rb.runs.backends.acquire import acquire
from calib2rb.runs.storage.batches import acquired, batch_writer, read_batches
from calib2rb.runs.storage.folder import create_run
from device_models import InputWarning, depolarizing
from device_models._io.write import write_atomically

ROOT = Path(calib2rb.__file__).parents[1]
DIRECT_WRITE = re.compile(
    r"""\.write_(text|bytes)\(|open\(([^()]*, )?["'][wxa]b?\+?["']|shutil\.(copy|move)"""
    r"""|(np\.save\w*|savefig|\.to_(excel|netcdf|pickle))\((?!buffer|png|answer)"""
)
ADD_ONE = """
from calib2rb.models.simulator.jit import compiled
print(compiled(lambda x: x + 1)(1))
"""


def stop_at(monkeypatch, call):
    calls = iter(range(100))

    def fsync(_):
        if next(calls) == call:
            raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(os, "fsync", fsync)


def test_only_one_module_writes_files():
    sources = [*ROOT.glob("calib2rb/**/*.py"), *ROOT.glob("device_models/**/*.py")]
    writers = [path.name for path in sources if DIRECT_WRITE.search(path.read_text())]
    assert writers == ["write.py"]


@pytest.mark.parametrize("has_links", [True, False])
def test_a_new_file_never_replaces_another(tmp_path, monkeypatch, has_links):
    def link(*_):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", link)
    write_atomically(tmp_path / "a", b"first", overwrite=False)
    with pytest.raises(FileExistsError):
        write_atomically(tmp_path / "a", b"second", overwrite=False)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"first"]


def test_init_and_update_run_again_after_a_full_disk(command, tmp_path, monkeypatch):
    delays = np.linspace(0, 100, 30)
    rows = "".join(f"Q1,{t},1000,{round(50 + 900 * np.exp(-t / 25))}\n" for t in delays)
    (tmp_path / "t1.csv").write_text("qubits,delay_us,shots,ones\n" + rows)
    update = "update", "device.toml", "t1.csv", "--protocol", "t1", "--out", "new.toml"
    for arguments, call, lost in ((["init"], 2, "device.toml"), (update, 0, "new.toml")):
        with monkeypatch.context() as patch:
            stop_at(patch, call)
            assert "No space left" in command(*arguments).err
        assert not (tmp_path / lost).exists()
        assert command(*arguments).status == 0
        assert command(*arguments).status == 2
    assert not list(tmp_path.glob(".*"))


def test_a_copy_of_counts_is_counted_once_and_a_repetition_twice(drawn, tmp_path):
    run = create_run(drawn(simulation={"planted": depolarizing(0.02)}), tmp_path / "run")
    acquire(run, None)
    counts, first = acquired(run).counts, next(read_batches(run))
    shutil.copy(run.path / "counts/00000001.npz", run.path / "counts/00000077.npz")
    with pytest.warns(InputWarning, match="00000077.npz: is a copy of 00000001.npz"):
        assert np.array_equal(acquired(run).counts, counts)
    (run.path / "counts/00000077.npz").unlink()
    batch_writer(run)(first)
    assert acquired(run).counts.sum() == counts.sum() + first.counts.sum()


@pytest.mark.slow
def test_code_compiles_with_a_damaged_cache_and_without_any(tmp_path):
    """A file in the place of each folder stops even root, whom permissions do not."""
    (script := tmp_path / "script.py").write_text(ADD_ONE)
    cache = tmp_path / "__pycache__"
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(script / "no"))

    def warning():
        done = subprocess.run(
            [sys.executable, script], env=os.environ | places, capture_output=True, text=True
        )
        assert done.stdout == "2\n", done.stderr
        return done.stderr

    assert not warning()
    (index,) = cache.glob("*.nbi")
    index.write_bytes(index.read_bytes()[:30])
    assert not warning()
    shutil.rmtree(cache)
    cache.touch()
    assert "NUMBA_CACHE_DIR" in warning()

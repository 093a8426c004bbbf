"""Making a run's folder, safely against a full disk, a kill, and a second process."""

from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from calib2rb.runs.storage.devices import DEVICE_FILE, SIMULATED_DEVICE_FILE
from device_models._io.errors import InputError
from device_models._io.write import write_atomically

MANIFEST, PLAN_FILE = "run.json", "plan.npz"
UNFINISHED = "unfinished.lock"  # is held while the files are written, and stays after a kill
_WRITTEN_BEFORE_MANIFEST = (PLAN_FILE, DEVICE_FILE, SIMULATED_DEVICE_FILE)


def refuse_occupied(path: Path) -> None:
    """A folder is free if it is absent, empty, or holds only what planning leaves unfinished."""
    names = {entry.name for entry in path.iterdir()} if path.is_dir() else set()
    if MANIFEST in names:
        raise InputError(
            f"{path}: already holds a run, which is never overwritten; choose another name, or "
            "resume it with calib2rb run"
        )
    if UNFINISHED in names:
        names -= {UNFINISHED, *(entry.name for entry in _leftovers(path))}
    if names or (path.exists() and not path.is_dir()):
        raise InputError(f"{path}: already exists and is never overwritten; choose another name")


def publish(files: dict[str, bytes], path: Path) -> None:
    """Write the files in their order. The manifest comes last, and makes the folder a run."""
    refuse_occupied(path)
    existed = path.exists()
    path.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(path / UNFINISHED):  # the system frees it if this process dies
            refuse_occupied(path)  # again, for a process that held the lock before
            _fill(files, path)
    finally:
        with suppress(OSError):  # the folder is not empty, or another process is waiting
            (path / UNFINISHED).unlink(missing_ok=True)
            if not existed:
                path.rmdir()


def _fill(files: dict[str, bytes], path: Path) -> None:
    _clear(path)
    try:
        for name, data in files.items():
            write_atomically(path / name, data)
    except (OSError, KeyboardInterrupt):
        (path / MANIFEST).unlink(missing_ok=True)
        _clear(path)
        raise
    (path / "counts").mkdir(exist_ok=True)


def _leftovers(path: Path) -> list[Path]:
    return [*(path / name for name in _WRITTEN_BEFORE_MANIFEST), *path.glob(".*.tmp")]


def _clear(path: Path) -> None:
    for file in _leftovers(path):
        file.unlink(missing_ok=True)

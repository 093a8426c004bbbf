"""A run folder: everything needed to acquire, analyse and report a plan, and no pickle."""

import hashlib
import io
import json
import os
import platform
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout
from pydantic import TypeAdapter

from calib2rb import __version__
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.plan import Plan
from calib2rb.circuits.plans.points import Point
from calib2rb.core.data import Record
from calib2rb.runs.protocols.settings import validated_experiment
from calib2rb.runs.storage import formats
from calib2rb.runs.storage.formats import DEVICE_FILE, FORMAT_VERSION, SIMULATED_DEVICE_FILE
from device_models._io.errors import InputError
from device_models._io.write import write_atomically
from device_models.devices.device import Device
from device_models.devices.toml import device_to_toml

RunSource = str | os.PathLike[str]  # a folder; a `Run` and its `Analysis` are path-like too
MANIFEST, _PLAN_FILE = "run.json", "plan.npz"
_UNFINISHED = "unfinished.lock"  # is held while the files are written, and stays after a kill
_LIBRARIES = ("numpy", "scipy", "pandas", "cirq-core", "qutip")


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """An opened run folder."""

    path: Path
    plan: Plan
    plan_id: str  # a hash of the settings and the sequences; it starts every circuit's ID
    created: str
    versions: dict[str, str]
    remarks: tuple[str, ...] = ()  # on files that were edited since

    @property
    def experiment(self) -> Experiment:
        return self.plan.experiment

    @property
    def device(self) -> Device | None:
        return self.experiment.device

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        circuits = self.plan.circuit_count
        return f"<Run {self.path}: {self.experiment.protocol}, {circuits:,} circuits>"


def create_run(plan: Plan, path: str | Path) -> Run:
    """Store a plan in a folder that is new or empty."""
    path, experiment = Path(path), plan.experiment
    refuse_occupied(path)
    records, arrays = formats.stored_blocks(plan)
    arrays |= {"order": plan.order, "blocks": np.frombuffer(json.dumps(records).encode(), np.uint8)}
    devices = {DEVICE_FILE: experiment.device, SIMULATED_DEVICE_FILE: experiment.simulation.device}
    texts = {name: device_to_toml(device) for name, device in devices.items() if device}
    files = {_PLAN_FILE: npz_bytes(arrays)} | {name: text.encode() for name, text in texts.items()}
    content = {"experiment": settings_of(experiment), "points": list(map(asdict, plan.points))}
    versions = {"calib2rb": __version__, "python": platform.python_version()}
    manifest: Record = {
        "format_version": FORMAT_VERSION,
        "plan_id": _plan_id(content, files[_PLAN_FILE]),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions | {name: version(name) for name in _LIBRARIES},
        "files": list(files),
        **content,
        "devices": formats.sealed(texts),
    }
    _publish(files | {MANIFEST: json.dumps(manifest, indent=1, ensure_ascii=False).encode()}, path)
    return Run(path, plan, manifest["plan_id"], manifest["created"], manifest["versions"])


def refuse_occupied(path: Path) -> None:
    """A folder is free if it is absent, empty, or holds only what planning leaves unfinished."""
    names = {entry.name for entry in path.iterdir()} if path.is_dir() else set()
    if MANIFEST in names:
        raise InputError(
            f"{path}: already holds a run, which is never overwritten; choose another name, or "
            "resume it with calib2rb run"
        )
    if _UNFINISHED in names:
        names -= {_UNFINISHED, *(entry.name for entry in _leftovers(path))}
    if names or (path.exists() and not path.is_dir()):
        raise InputError(f"{path}: already exists and is never overwritten; choose another name")


def _publish(files: dict[str, bytes], path: Path) -> None:
    """Safe against a full disk, a kill and a second process. The manifest, last, makes it a run."""
    existed = path.exists()
    path.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(path / _UNFINISHED):  # the system frees it if this process dies
            refuse_occupied(path)  # again, for a process that held the lock before
            for file in _leftovers(path):
                file.unlink(missing_ok=True)
            try:
                for name, data in files.items():
                    write_atomically(path / name, data)
            except (OSError, KeyboardInterrupt):
                for file in (path / MANIFEST, *_leftovers(path)):
                    file.unlink(missing_ok=True)
                raise
            (path / "counts").mkdir(exist_ok=True)
    finally:
        with suppress(OSError):  # the folder is not empty, or another process is waiting
            (path / _UNFINISHED).unlink(missing_ok=True)
            if not existed:
                path.rmdir()


def _leftovers(path: Path) -> list[Path]:
    written = _PLAN_FILE, DEVICE_FILE, SIMULATED_DEVICE_FILE
    return [*(path / name for name in written), *path.glob(".*.tmp")]


def open_run(path: RunSource) -> Run:
    """Open a run folder, checking that its plan is as it was written.

    Args:
        path: The folder, or a `Run` or its `Analysis`.

    Returns:
        The run, with its settings and its plan.
    """
    if isinstance(opened := getattr(path, "run", path), Run):
        # Its delays may have been rounded to a clock since it was opened.
        return open_run(opened.path) if (opened.path / formats.RETIMED).exists() else opened
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a run is a folder, a Run or its Analysis, not a {type(path).__name__}")
    path = Path(path)
    manifest_file, plan_file, retiming = path / MANIFEST, path / _PLAN_FILE, path / formats.RETIMED
    if not manifest_file.is_file():
        cause = f"it has no {MANIFEST}" if path.is_dir() else "there is no such folder"
        if (path / _UNFINISHED).exists():
            cause = "its planning did not finish; plan or run the experiment file again"
        raise InputError(f"{path}: not a run: {cause}")
    with reading(manifest_file):
        manifest = json.loads(manifest_file.read_bytes())
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path}: the run has format {manifest['format_version']}, newer than the "
                f"{FORMAT_VERSION} that calib2rb {__version__} reads; upgrade calib2rb"
            )
        content = {key: manifest[key] for key in ("experiment", "points")}
        plan_id, created, versions = manifest["plan_id"], manifest["created"], manifest["versions"]
        stored_files = set(manifest["files"])
    with reading(plan_file):
        stored = plan_file.read_bytes()
        arrays = dict(np.load(io.BytesIO(stored), allow_pickle=False))
    if _plan_id(content, stored) != plan_id:
        raise InputError(
            f"{path}: damaged: {MANIFEST} or {_PLAN_FILE} has changed since it was planned"
        )
    if manifest["format_version"] == 1:
        content["experiment"] = formats.IMPLIED_BY_1 | content["experiment"]
    if "blocks" in arrays:
        content["blocks"] = json.loads(arrays["blocks"].tobytes())
    if retiming.exists():
        with reading(retiming):
            content = formats.retimed(content, retiming, plan_id)
    settings, copy, remarks = content["experiment"], manifest.get("devices"), []
    planned_s = max(file.stat().st_mtime for file in (manifest_file, plan_file))
    for table, name in ((settings, DEVICE_FILE), (settings["simulation"], SIMULATED_DEVICE_FILE)):
        table["device"] = None
        if name in stored_files:
            with reading(manifest_file):
                table["device"], edit = formats.planned_device(path / name, copy, planned_s)
            remarks += [edit] if edit else []
    experiment = validated_experiment(settings, str(manifest_file))
    with reading(retiming if retiming.exists() else plan_file):
        points = TypeAdapter(tuple[Point, ...]).validate_python(content["points"])
        blocks = formats.restored_blocks(experiment, points, content, arrays)
    plan = Plan(experiment, points, blocks, arrays["order"])
    return Run(path, plan, plan_id, created, versions, tuple(remarks))


def settings_of(experiment: Experiment) -> Record:
    """Every setting, defaults too, so that a later change of default cannot change a run."""
    devices: Any = {"device": True, "simulation": {"device"}}
    return experiment.model_dump(mode="json", by_alias=True, exclude=devices)


def writing(run: Run) -> AbstractContextManager:
    return alone_in(run.path, "writing to this run")


def alone_in(folder: Path, doing: str) -> AbstractContextManager:
    """Keep other processes out. The system frees the lock if this one dies."""
    try:
        return FileLock(folder / ".lock").acquire(blocking=False)
    except Timeout:
        raise InputError(f"{folder}: another process is {doing}") from None


@contextmanager
def reading(path: Path, remedy: str = "restore it from a copy") -> Iterator[None]:
    """Turn the many ways in which a broken file fails to parse into one message."""
    faults = (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: missing, so the run is damaged; {remedy}") from None
    except (*faults, NotImplementedError) as error:
        raise InputError(f"{path}: damaged ({type(error).__name__}); {remedy}") from error


def npz_bytes(arrays: Record) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def _plan_id(content: Record, stored: bytes) -> str:
    digest = hashlib.sha256(json.dumps(content, sort_keys=True).encode() + stored)
    return "p" + digest.hexdigest()[:10]  # the letter keeps spreadsheets from seeing a number

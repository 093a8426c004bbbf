"""A run folder: everything needed to acquire, analyse and report a plan, and no pickle."""

import hashlib
import io
import json
import os
import platform
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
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
from calib2rb.runs.protocols.settings import validated_experiment
from calib2rb.runs.storage.blocks import restored_blocks, stored_blocks
from calib2rb.runs.storage.creation import MANIFEST, PLAN_FILE, UNFINISHED, publish, refuse_occupied
from calib2rb.runs.storage.devices import DEVICE_FILE, SIMULATED_DEVICE_FILE, planned_device, sealed
from calib2rb.runs.storage.migrations import FORMAT_VERSION, blocks_before_3, upgraded
from calib2rb.runs.storage.retiming import RETIMED, retimed
from device_models._io.errors import InputError
from device_models.devices.device import Device
from device_models.devices.toml import device_to_toml

RunSource = str | os.PathLike[str]  # a folder; a `Run` and its `Analysis` are path-like too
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
        return (
            f"<Run {self.path}: {self.experiment.protocol}, {self.plan.circuit_count:,} circuits>"
        )


def create_run(plan: Plan, path: str | Path) -> Run:
    """Store a plan in a folder that is new or empty."""
    path = Path(path)
    refuse_occupied(path)
    records, arrays = stored_blocks(plan)
    arrays |= {"order": plan.order, "blocks": np.frombuffer(json.dumps(records).encode(), np.uint8)}
    files = {PLAN_FILE: npz_bytes(arrays)}
    devices = {
        DEVICE_FILE: plan.experiment.device,
        SIMULATED_DEVICE_FILE: plan.experiment.simulation.device,
    }
    texts = {name: device_to_toml(device) for name, device in devices.items() if device}
    files |= {name: text.encode() for name, text in texts.items()}
    content = {
        "experiment": settings_of(plan.experiment),
        "points": [asdict(point) for point in plan.points],
    }
    versions = {"calib2rb": __version__, "python": platform.python_version()}
    manifest: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "plan_id": _plan_id(content, files[PLAN_FILE]),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions | {name: version(name) for name in _LIBRARIES},
        "files": list(files),
        **content,
        "devices": sealed(texts),
    }
    files[MANIFEST] = json.dumps(manifest, indent=1, ensure_ascii=False).encode()
    publish(files, path)
    return Run(path, plan, manifest["plan_id"], manifest["created"], manifest["versions"])


def open_run(path: RunSource) -> Run:
    """Open a run folder, checking that its plan is as it was written.

    Args:
        path: The folder, or a `Run` or its `Analysis`.

    Returns:
        The run, with its settings and its plan.
    """
    if isinstance(opened := getattr(path, "run", path), Run):
        # Its delays may have been rounded to a clock since it was opened.
        return open_run(opened.path) if (opened.path / RETIMED).exists() else opened
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a run is a folder, a Run or its Analysis, not a {type(path).__name__}")
    path = Path(path)
    if not (path / MANIFEST).is_file():
        cause = f"it has no {MANIFEST}" if path.is_dir() else "there is no such folder"
        if (path / UNFINISHED).exists():
            cause = "its planning did not finish; plan or run the experiment file again"
        raise InputError(f"{path}: not a run: {cause}")
    with reading(path / MANIFEST):
        manifest = json.loads((path / MANIFEST).read_bytes())
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path}: the run has format {manifest['format_version']}, newer than the "
                f"{FORMAT_VERSION} that calib2rb {__version__} reads; upgrade calib2rb"
            )
        content = {key: manifest[key] for key in ("experiment", "points")}
        header = manifest["plan_id"], manifest["created"], manifest["versions"]
        stored_files = set(manifest["files"])
    with reading(path / PLAN_FILE):
        stored = (path / PLAN_FILE).read_bytes()
        arrays = dict(np.load(io.BytesIO(stored), allow_pickle=False))
    if _plan_id(content, stored) != header[0]:
        raise InputError(
            f"{path}: damaged: {MANIFEST} or {PLAN_FILE} has changed since it was planned"
        )
    with reading(path / MANIFEST):
        content = upgraded(content, manifest["format_version"])
        if "blocks" in arrays:
            content["blocks"] = json.loads(arrays["blocks"].tobytes())
    with reading(path / RETIMED):
        content = retimed(content, path, header[0])
    settings, remarks = content["experiment"], []
    planned_s = max((path / name).stat().st_mtime for name in (MANIFEST, PLAN_FILE))
    for table, name in ((settings, DEVICE_FILE), (settings["simulation"], SIMULATED_DEVICE_FILE)):
        table["device"] = None
        if name in stored_files:
            with reading(path / MANIFEST):
                table["device"], edit = planned_device(
                    path / name, manifest.get("devices"), planned_s
                )
            remarks += [edit] * bool(edit)
    experiment = validated_experiment(settings, str(path / MANIFEST))
    with reading(path / (RETIMED if (path / RETIMED).exists() else PLAN_FILE)):
        points = TypeAdapter(tuple[Point, ...]).validate_python(content["points"])
        if "blocks" in content:
            blocks = restored_blocks(content["blocks"], points, arrays)
        else:
            blocks = blocks_before_3(experiment, points, content["points"], arrays)
    return Run(path, Plan(experiment, points, blocks, arrays["order"]), *header, tuple(remarks))


def settings_of(experiment: Experiment) -> dict[str, Any]:
    """Every setting, defaults too, so that a later change of default cannot change a run."""
    devices: Any = {"device": True, "simulation": {"device"}}
    return experiment.model_dump(mode="json", by_alias=True, exclude=devices)


def writing(run: Run) -> AbstractContextManager[None]:
    return alone_in(run.path, "writing to this run")


@contextmanager
def alone_in(folder: Path, doing: str) -> Iterator[None]:
    """Keep other processes out. The system frees the lock if this one dies."""
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"{folder}: another process is {doing}") from None
    try:
        yield
    finally:
        lock.release()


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


def npz_bytes(arrays: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def _plan_id(content: dict[str, Any], stored: bytes) -> str:
    digest = hashlib.sha256(json.dumps(content, sort_keys=True).encode() + stored)
    return "p" + digest.hexdigest()[:10]  # the letter keeps spreadsheets from seeing a number

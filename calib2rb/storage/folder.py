"""A run folder: everything needed to acquire, analyse and report a plan, and no pickle."""

import hashlib
import io
import json
import os
import platform
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout
from pydantic import TypeAdapter

from calib2rb import __version__
from calib2rb.protocols.plans import sequence_block, trace_blocks
from calib2rb.protocols.settings import validated_experiment
from calib2rb.sequences.draws import Draws, Recipe
from calib2rb.sequences.experiment import Experiment
from calib2rb.sequences.plan import Plan
from calib2rb.sequences.points import Point
from calib2rb.storage.creation import MANIFEST, PLAN_FILE, UNFINISHED, publish, refuse_occupied
from calib2rb.storage.devices import DEVICE_FILE, SIMULATED_DEVICE_FILE, planned_device, sealed
from calib2rb.storage.migrations import FORMAT_VERSION, upgraded
from calib2rb.storage.retiming import RETIMED, retimed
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
    arrays, recipes = {"order": plan.order}, {}
    for number, block in enumerate(plan.blocks):
        recipes[block.point] = [asdict(draws.recipe) for draws in block.draws]
        for group, draws in enumerate(block.draws):
            arrays[f"rows_{number}_{group}"] = draws.rows
            arrays[f"frames_{number}_{group}"] = draws.frames
    files = {PLAN_FILE: npz_bytes(arrays)}
    devices = {
        DEVICE_FILE: plan.experiment.device,
        SIMULATED_DEVICE_FILE: plan.experiment.simulation.device,
    }
    texts = {name: device_to_toml(device) for name, device in devices.items() if device}
    files |= {name: text.encode() for name, text in texts.items()}
    content = {
        "experiment": settings_of(plan.experiment),
        "points": [asdict(point) | {"recipes": recipes[point]} for point in plan.points],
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
    return Run(path, _plan_from(experiment, content["points"], arrays), *header, tuple(remarks))


def settings_of(experiment: Experiment) -> dict[str, Any]:
    """Every setting, defaults too, so that a later change of default cannot change a run."""
    devices: Any = {"device": True, "simulation": {"device"}}
    return experiment.model_dump(mode="json", by_alias=True, exclude=devices)


@contextmanager
def writing(run: Run) -> Iterator[None]:
    """Keep other writers out. The system frees the lock if this process dies."""
    lock = FileLock(run.path / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"{run.path}: another process is writing to this run") from None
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


def _plan_from(experiment: Experiment, stored: list[dict], arrays: dict[str, np.ndarray]) -> Plan:
    points, blocks = TypeAdapter(tuple[Point, ...]).validate_python(stored), []
    for point, entry in zip(points, stored, strict=True):
        recipes = TypeAdapter(list[Recipe]).validate_python(entry["recipes"])
        blocks += trace_blocks(experiment, point)
        for _ in point.lengths:
            keys = (f"{len(blocks)}_{group}" for group in range(len(recipes)))
            draws = [
                Draws(recipe, arrays[f"rows_{key}"], arrays[f"frames_{key}"])
                for recipe, key in zip(recipes, keys, strict=True)
            ]
            blocks.append(sequence_block(experiment, point, draws))
    return Plan(experiment, points, tuple(blocks), arrays["order"])

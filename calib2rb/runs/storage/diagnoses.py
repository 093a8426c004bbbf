"""A run's diagnosis and estimates, kept in its folder so that they are computed once.

Such a file is derived data and no part of the run's format: whatever is wrong with it, it is
made again. It holds JSON and arrays, and opening it runs no code that it supplies.
"""

import hashlib
import io
import json
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from calib2rb import __version__
from calib2rb.analysis.gate_sets.physical_parameters import PhysicalParameters
from calib2rb.models.dataset import MeanField
from calib2rb.models.simulator.tape import Tape
from calib2rb.runs.storage.batches import Acquired
from calib2rb.runs.storage.folder import Run
from device_models._io.write import write_atomically
from device_models.devices.device import Device
from device_models.devices.toml import device_to_toml

Item = TypeVar("Item")
DIAGNOSIS_FILE, ESTIMATES_FILE = "diagnosis.npz", "estimates.npz"
# Of these packages alone may a file name a class, and then only one that is plain data.
_OURS = ("calib2rb.core.", "calib2rb.analysis.", "calib2rb.circuits.", "calib2rb.models.dataset")
_DATA = (*_OURS, "device_models.devices.")
_ONLY_FOR_FITTING = Tape, MeanField  # megabytes for each group, which no reader of the result needs
_COLLECTIONS = {kind.__name__: kind for kind in (tuple, list, set, frozenset)}


def diagnosis_key(run: Run, so_far: Acquired, device: Device | None) -> str:
    """A hash of all that a diagnosis depends on."""
    parts = (
        *(run.plan_id, repr(run.plan.points), so_far.counts_id, so_far.plan.order.tolist()),
        *(device and device_to_toml(device), __version__, _source_id()),
    )
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def kept(
    path: Path, key: str, kind: type[Item], make: Callable[[], Iterable[Item]], store: bool = True
) -> tuple[Item, ...]:
    """The file's items if it is whole and of this key, or else new ones, which it then holds."""
    with suppress(Exception), path.open("rb") as handle:  # damage can show as almost any error
        if str((file := np.load(handle, allow_pickle=False))["key"]) == key:
            items = _decoded(json.loads(file["groups"].tobytes()), file["data"].tobytes())
            if all(isinstance(each, kind) for each in items):
                return items
    items, data = tuple(make()), bytearray()
    if store:
        text = json.dumps(_encoded(items, data)).encode()
        described, numbers = (np.frombuffer(each, np.uint8) for each in (text, bytes(data)))
        np.savez(buffer := io.BytesIO(), key=key, groups=described, data=numbers)  # uncompressed
        with suppress(OSError):  # a folder that cannot be written to does without
            write_atomically(path, buffer.getvalue())
    return items


@cache
def _source_id() -> str:
    """Installations from git differ within one version."""
    root, digest = Path(__file__).parents[3], hashlib.sha256()
    for package in ("calib2rb", "device_models"):
        for path in sorted((root / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _encoded(value: Any, data: bytearray) -> Any:
    """A plain value, or a list of a kind and its content. Arrays' bytes are added to `data`."""
    if isinstance(value, _ONLY_FOR_FITTING):
        return None
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        start = len(data)
        data += value.tobytes()
        return ["array", [value.dtype.str, value.shape, start, len(data)]]
    if isinstance(value, pd.DataFrame):
        arrays = {name: column.to_numpy() for name, column in value.items()}
        columns = {name: a.tolist() if a.dtype.hasobject else a for name, a in arrays.items()}
        return ["table", _encoded(columns, data)]
    if isinstance(value, Mapping):
        return ["dict", [[_encoded(x, data) for x in item] for item in value.items()]]
    if (kind := type(value)) in _COLLECTIONS.values():
        return [kind.__name__, [_encoded(each, data) for each in value]]
    names = _field_names(kind)
    if isinstance(value, PhysicalParameters):  # what it had worked out from the circuits
        names = [*names, "entries", "assumed"]
    content = {name: _encoded(getattr(value, name), data) for name in names}
    return [f"{kind.__module__}:{kind.__name__}", content]


def _decoded(value: Any, data: bytes) -> Any:
    if not isinstance(value, list):
        return value
    kind, content = value
    if kind == "array":
        dtype, shape, start, stop = content
        return np.frombuffer(data[start:stop], dtype).reshape(shape).copy()
    if kind == "table":
        return pd.DataFrame(_decoded(content, data))
    if kind == "dict":
        return {_decoded(key, data): _decoded(item, data) for key, item in content}
    if kind in _COLLECTIONS:
        return _COLLECTIONS[kind](_decoded(each, data) for each in content)
    module, name = kind.split(":")
    cls = vars(sys.modules[module])[name]
    values = {key: _decoded(item, data) for key, item in content.items()}
    made = cls(**{key: values.pop(key) for key in _field_names(cls)})
    if cls is PhysicalParameters:
        vars(made).update(values)
    return made


def _field_names(cls: type) -> list[str]:
    if not (isinstance(cls, type) and cls.__module__.startswith(_DATA)):
        raise TypeError(f"a stored diagnosis cannot hold a {cls}")
    if is_dataclass(cls):
        return [each.name for each in fields(cls) if each.init]
    return list(cls._fields)  # type: ignore[attr-defined]

"""One door for every kind of device file."""

import re
import warnings
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from device_models._io.documents import read_json, read_toml
from device_models._io.errors import InputError, InputWarning
from device_models._io.text import MAX_DOCUMENT_BYTES, read_bytes
from device_models._io.units import parsed_time
from device_models.devices.device import Device
from device_models.devices.google import device_from_google
from device_models.devices.ibm import device_from_ibm_json, device_from_target, has_target
from device_models.devices.ibm_csv import device_from_ibm_table, ibm_csv_table, tables_by_time
from device_models.devices.qibolab_platform import device_from_platform, is_platform
from device_models.devices.toml import device_from_toml

MAX_QUBITS = 20_000


def load_device(path: str | Path | Any) -> Device:
    """Read a device's calibration.

    Args:
        path: A device.toml, IBM's properties JSON or calibration CSV, or Google's JSON. Or a
            Qiskit `BackendV2` or `Target` or a Qibolab `Platform`, whose qubit 5 becomes "Q5".

    Returns:
        The device.
    """
    if has_target(path):
        return device_from_target(path)
    if is_platform(path):
        return device_from_platform(path)
    device = _read(path)
    if not device.qubits:
        raise InputError(f"{path}: the file describes no qubit")
    if len(device.qubits) > MAX_QUBITS:
        raise InputError(f"{path}: more qubits than the limit of {MAX_QUBITS:,}")
    return device


def is_device_file(path: Path) -> bool:
    """Whether it is meant as one, however sound it is."""
    with suppress(InputError, OSError):
        if (kind := _format(path)) == "table":
            table = ibm_csv_table(path)
            return table.has("t2") and not any(map(table.has, ("delay", "length", "shots")))
        return kind == "toml" or not {"metrics", "qubits"}.isdisjoint(read_json(path))
    return False


def calibrations(path: Path) -> list[tuple[datetime | None, Device]]:
    """Each calibration in a device file, with the time that the file's content gives it."""
    if (kind := _format(path)) == "table":
        return [(time, device_from_ibm_table(own)) for time, own in tables_by_time(path).items()]
    device, document = load_device(path), read_json(path) if kind == "json" else {}
    if "metrics" in document:
        stamp_ms = str(document["metrics"].get("timestampMs"))
        known = re.fullmatch(r"[1-9]\d{0,13}", stamp_ms, re.ASCII)
        return [(datetime.fromtimestamp(int(stamp_ms) / 1e3, UTC) if known else None, device)]
    return [(parsed_time(str(document.get("last_update_date"))), device)]


def _format(path: Path) -> str:
    if path.suffix.lower() in (".toml", ".json"):
        return path.suffix.lower().removeprefix(".")
    # Editors and browsers add .txt. Dropping the zeros lets UTF-16 be searched like ASCII.
    content = read_bytes(path, limit=MAX_DOCUMENT_BYTES).replace(b"\0", b"")
    if re.match(rb"[\s\x80-\xff]*{", content):
        return "json"
    return "toml" if b"[qubits" in content else "table"


def _read(path: str | Path) -> Device:
    if (kind := _format(Path(path))) == "toml":
        return device_from_toml(read_toml(path), str(path))
    if kind == "table":
        *earlier, latest = tables_by_time(path).values()
        if earlier:
            count = f"{latest.source}: the file holds {len(earlier) + 1} calibrations"
            used = f"the last, of {latest.text('timestamp')[0]}, is used"
            warnings.warn(f"{count}; {used}", InputWarning, stacklevel=2)
        return device_from_ibm_table(latest)
    document = read_json(path)
    if "metrics" in document:
        return device_from_google(document, str(path))
    if "qubits" in document:
        return device_from_ibm_json(document, str(path))
    raise InputError(
        f"{path}: neither IBM's backend properties (no key 'qubits') "
        "nor Google's calibration (no key 'metrics')"
    )

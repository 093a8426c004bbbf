"""One door for every kind of device file."""

import re
from pathlib import Path
from typing import Any

from device_models._io.errors import InputError
from device_models._io.json import read_json
from device_models._io.text import MAX_DOCUMENT_BYTES, read_bytes
from device_models._io.toml import read_toml
from device_models.devices.device import Device
from device_models.devices.google import device_from_google
from device_models.devices.ibm_csv import device_from_ibm_csv
from device_models.devices.ibm_json import device_from_ibm_json
from device_models.devices.qibolab_platform import device_from_platform, is_platform
from device_models.devices.qiskit_target import device_from_target, has_target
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
    match device_format(Path(path)):
        case "toml":
            device = device_from_toml(read_toml(path), str(path))
        case "json":
            device = _from_json(path)
        case _:
            device = device_from_ibm_csv(path)
    if not device.qubits:
        raise InputError(f"{path}: the file describes no qubit")
    if len(device.qubits) > MAX_QUBITS:
        raise InputError(f"{path}: more qubits than the limit of {MAX_QUBITS:,}")
    return device


def device_format(path: Path) -> str:
    if path.suffix.lower() in (".toml", ".json"):
        return path.suffix.lower().removeprefix(".")
    # Editors and browsers add .txt. Dropping the zeros lets UTF-16 be searched like ASCII.
    content = read_bytes(path, limit=MAX_DOCUMENT_BYTES).replace(b"\0", b"")
    if re.match(rb"[\s\x80-\xff]*{", content):
        return "json"
    return "toml" if b"[qubits" in content else "table"


def _from_json(path: str | Path) -> Device:
    document = read_json(path)
    if "metrics" in document:
        return device_from_google(document, str(path))
    if "qubits" in document:
        return device_from_ibm_json(document, str(path))
    raise InputError(
        f"{path}: neither IBM's backend properties (no key 'qubits') "
        "nor Google's calibration (no key 'metrics')"
    )

"""The devices that a run was planned with. Its comparisons stay tied to those."""

import hashlib
import json
import tomllib
from pathlib import Path
from typing import Any

from device_models.devices.device import Device
from device_models.devices.load import load_device
from device_models.devices.toml import device_from_toml

DEVICE_FILE, SIMULATED_DEVICE_FILE = "device.toml", "simulated_device.toml"
_SAME_TIME_S = 1.0  # copying a folder dates its small files within this of each other


def sealed(texts: dict[str, str]) -> dict[str, Any]:
    """The manifest's own copy of the device files, by their names."""
    digest = hashlib.sha256(json.dumps(texts, sort_keys=True).encode()).hexdigest()
    return {"texts": texts, "sha256": digest}


def planned_device(file: Path, copy: dict[str, Any] | None, planned_s: float) -> tuple[Device, str]:
    """The device, and a remark if its file was edited.

    Format 1 has no `copy`, so its file is read, and only a date after `planned_s` shows an edit.
    """
    if copy is None:
        device, edited = load_device(file), file.stat().st_mtime > planned_s + _SAME_TIME_S
        return device, edited * (
            f"Going by its date, {file.name} was edited after the run was planned. This run keeps "
            "no other copy, so the file is used as it is now."
        )
    if copy != sealed(copy["texts"]):
        raise ValueError("the copy of the device does not match its hash")
    text = copy["texts"][file.name]
    edited = not file.is_file() or file.read_bytes().splitlines() != text.encode().splitlines()
    return device_from_toml(tomllib.loads(text), str(file)), edited * (
        f"{file.name} was edited after the run was planned. The edit is ignored, and the device "
        "is used as it was planned; calib2rb compare takes another with --device."
    )

"""One door for every kind of device file."""

from pathlib import Path

from device_models.device import Device
from device_models.device_files.toml import device_from_toml
from device_models.files.toml import read_toml


def load_device(path: str | Path) -> Device:
    """Read a device.toml."""
    return device_from_toml(read_toml(path), str(path))

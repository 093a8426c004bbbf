"""Telling a device file from other data, and reading the dates of its calibrations."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from device_models._io.dates import parsed_time
from device_models._io.errors import InputError
from device_models._io.json import read_json
from device_models.devices.device import Device
from device_models.devices.ibm_csv import ibm_csv_calibrations, ibm_csv_table
from device_models.devices.load import device_format, load_device


def is_device_file(path: Path) -> bool:
    """Whether it is meant as one, however sound it is."""
    with suppress(InputError, OSError):
        match device_format(path):
            case "toml":
                return True
            case "json":
                return not {"metrics", "qubits"}.isdisjoint(read_json(path))
            case _:
                table = ibm_csv_table(path)
                return table.has("t2") and not any(map(table.has, ("delay", "length", "shots")))
    return False


def calibrations(path: Path) -> list[tuple[datetime | None, Device]]:
    """Each calibration in a device file, with the time that the file's content gives it."""
    if (kind := device_format(path)) == "table":
        return ibm_csv_calibrations(path)
    device, document = load_device(path), read_json(path) if kind == "json" else {}
    if "metrics" in document:
        stamp_ms = str(document["metrics"].get("timestampMs"))
        known = re.fullmatch(r"[1-9]\d{0,13}", stamp_ms, re.ASCII)
        return [(datetime.fromtimestamp(int(stamp_ms) / 1e3, UTC) if known else None, device)]
    return [(parsed_time(str(document.get("last_update_date"))), device)]

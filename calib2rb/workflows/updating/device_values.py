"""The numbers of a device file, under the names that results give them."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.core.data import Group
from device_models.devices.dated import is_device_file
from device_models.devices.device import FIELDS, Device

_READOUT = "readout_error"
# Durations are left out, since readers assume them where a file has none.
_LISTED = {f.reported or f.name: f for f in FIELDS.values() if f.kind != "duration"}
# These scatter in proportion to their size, and files hold 0 for one that was not measured.
LOGARITHMIC = {_READOUT, *(n for n, f in _LISTED.items() if f.kind in ("lifetime", "infidelity"))}


def is_device(source: object) -> bool:
    if isinstance(source, Device):
        return True
    return isinstance(source, str | Path) and is_device_file(Path(source))


def device_values(device: Device) -> dict[tuple[Group, str], float]:
    """By qubits and quantity. The readout error is the mean of its two."""
    groups = [*((name,) for name in device.qubits), *(c.qubits for c in device.couplings)]
    found: dict[tuple[Group, str], float] = {
        ((name,), _READOUT): sum(qubit.readout_error) / 2 for name, qubit in device.qubits.items()
    }
    holders = zip(groups, [*device.qubits.values(), *device.couplings], strict=True)
    for group, holder in holders:
        in_order = tuple(sorted(group, key=lambda name: (len(name), name)))
        for quantity, field in _LISTED.items():
            name = field.mirror if field.mirror and in_order != group else field.name
            if field.qubit_count == len(group) and (value := getattr(holder, name)) is not None:
                found[in_order, quantity] = value / field.per_reported
    return {
        key: value
        for key, value in found.items()
        if 0 < value < np.inf or key[1] not in LOGARITHMIC
    }


def is_default(quantity: str, value: float) -> bool:
    return quantity in _LISTED and value == _LISTED[quantity].default


def evened(quantity: str, values: ArrayLike) -> np.ndarray:
    """On the scale on which a quantity scatters alike at any size."""
    values = np.asarray(values, dtype=float)
    return np.log(values) if quantity in LOGARITHMIC else values

"""The knobs of a device, each named by the `Key` of the miscalibration that it corrects."""

from collections.abc import Mapping

from calib2rb.core.qubits import Group
from calib2rb.diagnosis.causes import Key
from device_models.devices.device import ERRORS, Device
from device_models.devices.fields import Knob

Settings = Mapping[Key, float]  # totals from the start of the loop, in the units of results


def knob_of(key: Key) -> Knob:
    assert key.term.knob
    return key.term.knob


def holders_of(device: Device, group: Group) -> list[Group]:
    """What has knobs in a group: each qubit, and a pair's coupling in the device's order."""
    coupling = device.coupling(*group) if len(group) == 2 else None
    return [(name,) for name in group] + ([coupling.qubits] if coupling else [])


def keys_of(device: Device, holder: Group) -> list[Key]:
    coupling = device.coupling(*holder) if len(holder) == 2 else None
    return [
        Key(term.quantity, holder)
        for term in ERRORS.values()
        if term.knob
        and term.qubit_count == len(holder)
        and term.belongs_to(coupling.gate if coupling else "x90")
    ]


def as_stored(device: Device, key: Key) -> Key:
    """The same quantity, with its pair in the device's order."""
    if key.qubits in holders_of(device, key.qubits):
        return key
    term = ERRORS[key.term.mirror or key.term.name]
    return Key(term.quantity, key.qubits[::-1])


def turned(device: Device, settings: Settings) -> Device:
    """The device with these settings on top of the corrections that it has."""
    for key, total in settings.items():
        if not total:
            continue
        term, qubits, change = key.term, key.qubits, total * key.term.per_reported
        setting = knob_of(key).combined(device.value(term.setting, qubits) or 0.0, change)
        device = device.with_value(term.setting, qubits, round(setting, 12))
        if term.name == "detuning_mhz" and (old_mhz := device.qubit(*qubits).frequency_mhz):
            device = device.with_qubit(*qubits, frequency_mhz=round(old_mhz + change, 12))
    return device


def without_corrections(device: Device) -> Device:
    for holder in [*((name,) for name in device.qubits), *(c.qubits for c in device.couplings)]:
        for key in keys_of(device, holder):
            if device.value(key.term.setting, holder):
                device = device.with_value(key.term.setting, holder, 0.0)
    return device

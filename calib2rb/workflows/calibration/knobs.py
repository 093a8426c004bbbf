"""The knobs of a device, each named by the `Key` of the miscalibration that it corrects."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from calib2rb.analysis.diagnosis.group import Key
from calib2rb.core.data import Group
from device_models.devices.device import ERRORS, KNOBS, Device, holder_of
from device_models.devices.fields import Knob

Settings = Mapping[Key, float]  # of the turned knobs: totals since the start, in results' units
Factors = dict[tuple[str, str], float]  # by the knob that is turned, and the one that it acts as
_OSCILLATOR = "oscillator_khz", "oscillator_khz"
_SAME = 0.2  # how near to ±1 an oscillator's effect must be to show the sense of the virtual Z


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
    return Key(ERRORS[key.term.mirror or key.term.name].quantity, key.qubits[::-1])


def turned(device: Device, settings: Settings) -> Device:
    """The device with these settings on top of the corrections that it has."""
    for key, total in settings.items():
        term, qubits, change = key.term, key.qubits, total * key.term.per_reported
        setting = knob_of(key).combined(device.value(term.setting, qubits) or 0.0, change)
        device = device.with_value(term.setting, qubits, round(setting, 12))
        if term.name == "detuning_mhz" and (old_mhz := device.qubit(*qubits).frequency_mhz):
            device = device.with_qubit(*qubits, frequency_mhz=round(old_mhz + change, 12))
    return device


def without_corrections(device: Device) -> Device:
    for holder in _holders(device):
        for key in keys_of(device, holder):
            if device.value(key.term.setting, holder):
                device = device.with_value(key.term.setting, holder, 0.0)
    return device


def effects_of(device: Device, holder: Group) -> Factors:
    held = holder_of(device, holder)
    return {(a, b): factor for a, b, factor in held.knob_effects} if held else {}


def with_effects(device: Device, holder: Group, factors: Factors) -> Device:
    if factors == effects_of(device, holder):
        return device
    change: Any = device.with_qubit if len(holder) == 1 else device.with_coupling
    return change(*holder, knob_effects=tuple((*pair, x) for pair, x in factors.items()))


def with_sense(device: Device) -> Device:
    """Oscillators that all act as expected, or all in reverse, show the sense of the virtual Z.

    Once that is stated, every command gives true signs, and the effects are those that remain.
    """
    known = (effects_of(device, (name,)).get(_OSCILLATOR) for name in device.qubits)
    factors = [factor for factor in known if factor is not None]
    if not factors or any(abs(abs(x) - 1) > _SAME or x * factors[0] < 0 for x in factors):
        return device
    if factors[0] > 0:
        return replace(device, virtual_z=device.virtual_z or "standard")
    for holder in _holders(device):
        effects = effects_of(device, holder).items()
        flipped = {pair: -x if KNOBS[pair[1]].reverses else x for pair, x in effects}
        device = with_effects(device, holder, flipped)
    return replace(device, virtual_z="standard" if device.virtual_z == "mirrored" else "mirrored")


def _holders(device: Device) -> list[Group]:
    return [*((name,) for name in device.qubits), *(each.qubits for each in device.couplings)]

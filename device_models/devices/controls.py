"""What the corrections in a device file do to the machine on which they are set."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from device_models.devices.device import KNOBS, Device


def under_controls(machine: Device, file: Device, driven: Collection[str]) -> Device:
    """The machine's miscalibrations once its controls are set as the file says.

    Its own are those that it has under its own `frequency` and corrections, and its knobs act as
    its own `knob_effects` say.
    """
    qubits = {name: _adjusted(machine.qubits[name], machine, file, (name,)) for name in driven}
    couplings = tuple(
        _adjusted(c, machine, file, c.qubits)
        if set(c.qubits) <= qubits.keys() and file.coupling(*c.qubits)
        else c
        for c in machine.couplings
    )
    return replace(machine, qubits={**machine.qubits, **qubits}, couplings=couplings)


def _adjusted(holder: Any, machine: Device, file: Device, qubits: tuple[str, ...]) -> Any:
    """One qubit or coupling of the machine."""
    changes = {}  # of each knob, in its reported unit
    for name, term in KNOBS.items():
        if term.knob and term.qubit_count == len(qubits):
            own, wanted = (device.value(term.setting, qubits) or 0.0 for device in (machine, file))
            changes[name] = (wanted - own) / (1 + own * term.knob.relative) / term.per_reported
    wanted_mhz = file.qubit(*qubits).frequency_mhz if len(qubits) == 1 else None
    if wanted_mhz and holder.frequency_mhz:
        shift_mhz = wanted_mhz - holder.frequency_mhz  # both include any `oscillator_shift`
        changes["oscillator_khz"] = shift_mhz / KNOBS["oscillator_khz"].per_reported
    effects = {(name, name): 1.0 for name in changes}
    effects |= {(changed, acts_as): factor for changed, acts_as, factor in holder.knob_effects}
    left = {}
    for name in changes:
        term, felt = KNOBS[name], sum(effects.get((k, name), 0) * x for k, x in changes.items())
        if term.knob and felt:
            before = getattr(holder, term.name)
            left[term.name] = term.knob.error_after(before, felt * term.per_reported)
    return replace(holder, **left)

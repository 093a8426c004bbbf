"""What the corrections in a device file do to the machine on which they are set."""

from collections.abc import Collection
from dataclasses import replace

from device_models.devices.device import COUPLING_FIELDS, FIELDS, QUBIT_FIELDS, Device
from device_models.devices.fields import Field

# For each error that has a knob, the field that holds the knob's setting.
CORRECTIONS = {field.corrects: field for field in FIELDS.values() if field.corrects}


def combined(field: Field, first: float, second: float) -> float:
    """Two values of a correction, one on top of the other. Amplitudes multiply."""
    return first + second + first * second * (field.corrects == "amplitude_error")


def under_controls(machine: Device, file: Device, driven: Collection[str]) -> Device:
    """The machine's errors once its controls are set as the file says.

    Its own errors are those that it has under its own `frequency` and corrections.
    """
    qubits = dict(machine.qubits)
    for name in driven:
        qubit, oscillator_mhz = qubits[name], file.qubit(name).frequency_mhz
        errors = _errors(machine, file, QUBIT_FIELDS.values(), (name,))
        if oscillator_mhz and qubit.frequency_mhz:  # these include any shift
            errors["detuning_mhz"] = qubit.detuning_mhz + (qubit.frequency_mhz - oscillator_mhz)
        qubits[name] = replace(qubit, **errors)
    couplings = tuple(
        replace(c, **_errors(machine, file, COUPLING_FIELDS.values(), c.qubits))
        if set(c.qubits) <= set(driven) and file.coupling(*c.qubits)
        else c
        for c in machine.couplings
    )
    return replace(machine, qubits=qubits, couplings=couplings)


def _errors(
    machine: Device, file: Device, fields: Collection[Field], qubits: tuple[str, ...]
) -> dict:
    errors = {}
    for field in (each for each in fields if each.corrects):
        own, wanted = (device.value(field, qubits) or 0.0 for device in (machine, file))
        if wanted != own:
            change = (wanted - own) / (1 + own * (field.corrects == "amplitude_error"))
            change *= -1 if field.corrects == "detuning_mhz" else 1  # the oscillator is subtracted
            error = machine.value(FIELDS[field.corrects], qubits) or 0.0
            errors[field.corrects] = combined(field, error, change)
    return errors

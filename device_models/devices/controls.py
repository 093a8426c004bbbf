"""What the corrections in a device file do to the machine on which they are set."""

from collections.abc import Collection
from dataclasses import replace

from device_models.devices.device import Device
from device_models.devices.terms import TERMS


def under_controls(machine: Device, file: Device, driven: Collection[str]) -> Device:
    """The machine's errors once its controls are set as the file says.

    Its own errors are those that it has under its own `frequency` and corrections.
    """
    qubits = dict(machine.qubits)
    for name in driven:
        qubit, oscillator_mhz = qubits[name], file.qubit(name).frequency_mhz
        errors = _errors(machine, file, (name,))
        if oscillator_mhz and qubit.frequency_mhz:  # these include any shift
            errors["detuning_mhz"] = qubit.detuning_mhz + (qubit.frequency_mhz - oscillator_mhz)
        qubits[name] = replace(qubit, **errors)
    couplings = tuple(
        replace(c, **_errors(machine, file, c.qubits))
        if set(c.qubits) <= set(driven) and file.coupling(*c.qubits)
        else c
        for c in machine.couplings
    )
    return replace(machine, qubits=qubits, couplings=couplings)


def _errors(machine: Device, file: Device, qubits: tuple[str, ...]) -> dict:
    errors = {}
    for term in TERMS:
        if term.knob and term.qubit_count == len(qubits):
            own, wanted = (device.value(term.setting, qubits) or 0.0 for device in (machine, file))
            if wanted != own:
                error = machine.value(term, qubits) or 0.0
                errors[term.name] = term.knob.error_after(error, own, wanted)
    return errors

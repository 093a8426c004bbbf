"""What the corrections in a device file do to the machine on which they are set."""

from collections.abc import Collection
from dataclasses import replace

from device_models.devices.device import KNOBS, Device, holder_of


def under_controls(machine: Device, file: Device, driven: Collection[str]) -> Device:
    """The machine's errors once its controls are set as the file says.

    Its own errors are those that it has under its own `frequency` and corrections, and its
    knobs act as its own `knob_effects` say.
    """
    qubits = dict(machine.qubits)
    for name in driven:
        qubit, oscillator_mhz = qubits[name], file.qubit(name).frequency_mhz
        own_mhz = qubit.frequency_mhz  # both include any shift
        shift_mhz = oscillator_mhz - own_mhz if oscillator_mhz and own_mhz else None
        qubits[name] = replace(qubit, **_errors(machine, file, (name,), shift_mhz))
    couplings = tuple(
        replace(c, **_errors(machine, file, c.qubits, None))
        if set(c.qubits) <= set(driven) and file.coupling(*c.qubits)
        else c
        for c in machine.couplings
    )
    return replace(machine, qubits=qubits, couplings=couplings)


def _errors(
    machine: Device, file: Device, qubits: tuple[str, ...], shift_mhz: float | None
) -> dict:
    """`shift_mhz` is that of the oscillator, where the two frequencies give it."""
    turns = {}
    for name, term in KNOBS.items():
        if term.knob and term.qubit_count == len(qubits):
            own, wanted = (device.value(term.setting, qubits) or 0.0 for device in (machine, file))
            turn = (wanted - own) / (1 + own * term.knob.relative)
            turn = shift_mhz if name == "oscillator_khz" and shift_mhz is not None else turn
            turns[name] = turn / term.per_reported
    holder, errors = holder_of(machine, qubits), {}
    effects = {(name, name): 1.0 for name in turns}
    effects |= (
        {(turned, acts_as): x for turned, acts_as, x in holder.knob_effects} if holder else {}
    )
    for name in turns:
        term = KNOBS[name]
        if term.knob and (turn := sum(effects.get((k, name), 0) * x for k, x in turns.items())):
            error = machine.value(term, qubits) or 0.0
            errors[term.name] = term.knob.error_after(error, turn * term.per_reported)
    return errors

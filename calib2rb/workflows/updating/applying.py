"""Putting one measured value into a device, with the doubts that it carries."""

import math
from dataclasses import replace
from typing import Any

from calib2rb.core.result import Estimate, doubt, worst
from calib2rb.runs.protocols.readings import Reading
from device_models.devices.device import REPORTED, Device


def applied(
    device: Device, reading: Reading, planned: Device | None, notes: list[str]
) -> tuple[Device, dict[str, Any]]:
    """The device with one reading in it, and the row that says so."""
    name, quantity, value, err = reading.qubits[0], reading.quantity, reading.value, reading.err
    qubit, field = device.qubit(name), REPORTED.get(quantity)
    # The oscillator ran at the frequency in the run's own file, so a repeat changes nothing.
    then = planned.qubit(name) if planned and name in planned.qubits else qubit
    if reading.correction:
        device, row = _corrected(device, reading, reading.correction, planned)
    if quantity == "detuning_khz" and (oscillator_mhz := then.frequency_mhz or qubit.frequency_mhz):
        quantity, before = "frequency_mhz", qubit.frequency_mhz
        value, err = round(oscillator_mhz + value / 1e3, 7), err / 1e3
        device = device.with_qubit(name, frequency_mhz=value, detuning_mhz=0.0)
        notes.append(f"set the oscillator of {name} to {value:.10g} MHz")
    elif reading.correction:
        quantity, before, value, err = row
        notes.append(f"set {quantity} of {'-'.join(reading.qubits)} to {value:g} on the controller")
    elif field:
        before = device.value(field, reading.qubits)
        before = before and before / field.per_reported
        if quantity == "zz_khz":
            value = _signed_zz(reading, before or 0.0, notes)
        if quantity == "detuning_khz":
            notes.append(f"{name} has no frequency to move, so its detuning is only recorded")
        stored = min(max(value * field.per_reported, field.low), field.high)
        stored = float(f"{stored:.5g}") if field.kind == "lifetime" else round(stored, 7)
        device = device.with_value(field, reading.qubits, stored)
    else:
        errors = dict(zip(("P(1|0)", "P(0|1)"), qubit.readout_error, strict=True))
        before, errors[quantity] = errors[quantity], round(value, 5)
        device = device.with_qubit(name, readout_error=tuple(errors.values()))
    reading = _with_open_sign(replace(reading, quantity=quantity))
    return _with_doubts(device, reading), {
        "qubits": reading.qubits,
        "quantity": quantity,
        "before": before,
        "after": value,
        "after_err": err,
        "verdict": reading.verdict,
        "warnings": tuple(finding.message for finding in reading.findings),
        "codes": tuple(finding.code for finding in reading.findings),
    }


def _corrected(
    device: Device, reading: Reading, change: Estimate, planned: Device | None
) -> tuple[Device, tuple[str, float | None, float, float]]:
    """The knob is set from where it stood in the run, and no miscalibration is left."""
    term, qubits = REPORTED[reading.quantity], reading.qubits
    assert term.knob  # it has a correction
    knob, unit = term.setting, term.per_reported
    then = planned if planned and set(qubits) <= set(planned.qubits) else device
    setting = round(term.knob.combined(then.value(knob, qubits) or 0.0, unit * change.value), 7)
    row = knob.name, device.value(knob, qubits), setting, unit * change.err
    return device.with_value(knob, qubits, setting).with_value(term, qubits, 0.0), row


def _with_open_sign(reading: Reading) -> Reading:
    """A sound magnitude becomes doubtful once it is written with a sign."""
    if reading.signed or reading.limit is not None:
        return reading
    others = [finding for finding in reading.findings if finding.code != "unknown_sign"]
    findings = (doubt("unknown_sign", "its sign was not measured"), *others)
    return replace(reading, verdict=worst(f.verdict for f in findings), findings=findings)


def _with_doubts(device: Device, reading: Reading) -> Device:
    """They join the qubits' `assumptions`, in place of those about the value that is replaced."""
    for name in reading.qubits:
        partner = "".join(f" with {other}" for other in reading.qubits if other != name)
        about = f"{reading.quantity}{partner} is doubtful"
        kept = [each for each in device.qubit(name).assumptions if not each.startswith(about)]
        new = [f"{about} ({f.code}): {f.message}" for f in reading.findings if f.verdict != "good"]
        device = device.with_qubit(name, assumptions=(*kept, *new))
    return device


def _signed_zz(reading: Reading, before_khz: float, notes: list[str]) -> float:
    pair = "-".join(reading.qubits)
    if reading.limit is not None:
        kept = abs(before_khz) <= reading.limit
        action = "the file's value stays" if kept else "it is set to 0"
        notes.append(f"ZZ of {pair} is only known to be below {reading.limit:.3g} kHz; {action}")
        return before_khz if kept else 0.0
    if reading.signed:
        return reading.value
    sign = "is kept from the file" if before_khz else "is taken as positive"
    notes.append(f"the sign of ZZ of {pair} was not measured, and {sign}")
    return math.copysign(reading.value, before_khz or 1)

"""What a result says about the values of a device file."""

from dataclasses import dataclass
from typing import Any

from calib2rb.core.data import Group
from calib2rb.core.result import Estimate, Finding, Verdict
from calib2rb.runs.protocols.rows import Row, value_and_error
from device_models.devices.device import Device


@dataclass(frozen=True, kw_only=True)
class Reading:
    """One measured value, in the unit that its quantity names."""

    qubits: Group
    quantity: str
    value: float
    err: float
    verdict: Verdict
    findings: tuple[Finding, ...] = ()
    unusable: str = ""  # why it does not belong in a device file, whatever its verdict
    second_best: bool = False  # yields to another way of measuring the same
    signed: bool = True
    limit: float | None = None  # in place of a value that was not resolved
    correction: Estimate | None = None  # the change of the knob that brings the value to zero


def reading_of(row: Row, quantity: str, **more: Any) -> Reading:
    result, found = row.result_of(quantity), row.estimate(quantity)
    value, err = value_and_error(found)
    return Reading(
        qubits=row.qubits,
        quantity=quantity,
        value=value,
        err=err,
        verdict=result.verdict if found else "failed",
        findings=result.findings,
        **more,
    )


def disturbed(row: Row, device: Device) -> str:
    """Why the row does not show a qubit whose neighbours rest in |0⟩, as a device file does."""
    for other in (*row.point.excited, *row.point.driven) if row.point else ():
        if (coupling := device.coupling(row.qubits[0], other)) and coupling.zz_mhz:
            return f"its neighbour {other} was not left in |0⟩"
    return ""

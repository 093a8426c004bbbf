"""The values that a device gives the unknowns of the physical model."""

import numpy as np

from calib2rb.analysis.gate_sets.physical_parameters import (
    DEPHASING,
    MISREAD,
    RELAXATION,
    VARIANCE,
    PhysicalParameters,
    Unknown,
)
from device_models.devices.device import Device, as_seen, half_zz_mhz
from device_models.dynamics.gates import coherence_limit


def point_of(unknowns: PhysicalParameters, device: Device) -> np.ndarray:
    """The inverse of `PhysicalParameters.device`. What a device does not state is NaN."""
    device = as_seen(device)
    return np.array([_value(each, device, unknowns.data.frame) for each in unknowns.entries], float)


def _value(unknown: Unknown, device: Device, frame: str) -> float | None:
    quantity, qubits = unknown.quantity, unknown.qubits
    qubit = device.qubit(qubits[0])
    if quantity == RELAXATION:
        return qubit.t1_ns and 1 / qubit.t1_ns
    if quantity == DEPHASING:
        return qubit.t1_ns and qubit.t2_ns and max(1 / qubit.t2_ns - 0.5 / qubit.t1_ns, 0)
    if quantity == VARIANCE:
        return qubit.frequency_spread_mhz**2
    if quantity in MISREAD:
        return qubit.readout_error[MISREAD.index(quantity)]
    if unknown.term.kind == "infidelity":
        total = device.value(unknown.term, qubits)
        return total and max(total - coherence_limit(device, qubits), 0)
    if quantity == "detuning_mhz" and frame == "bare":
        return qubit.detuning_mhz - half_zz_mhz(device.couplings, qubits[0])
    return device.value(unknown.term, qubits)

"""A device's gates and waits as Pauli transfer matrices.

A channel has neither a third level nor a memory. So leakage is left out, neighbours rest in |0⟩,
and a frequency that differs from shot to shot is averaged within each layer.
"""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from calib2rb.core.data import Group
from calib2rb.models.simulation.gates import Layer
from device_models.channels.pauli import transfer_matrices
from device_models.channels.unitaries import X90
from device_models.devices.device import Device
from device_models.dynamics.spread import steady_devices
from device_models.dynamics.system import build_system


def played_ptm(device: Device, qubits: Group, layer: Layer, frame: str = "dressed") -> np.ndarray:
    """A layer with its errors. Its `wait_ns` must cover its gates."""
    for name in qubits:
        if device.qubit(name).leakage:
            device = device.with_qubit(name, leakage=0.0)
    total = np.zeros((4 ** len(qubits),) * 2)
    for weight, steady in steady_devices(device, qubits, layer.wait_ns):
        system = build_system(steady, qubits, frame=frame, neighbours="frozen")
        paulis = system.register.paulis
        total += weight * (paulis @ system.layer(**layer._asdict()) @ paulis.conj().T).real
    return total


def pulse_and_wait(device: Device, name: str, wait_ns: float, frame: str = "dressed") -> np.ndarray:
    """The error that follows an X90, and then a wait."""
    layer = Layer(x90=(name,), wait_ns=(device.qubit(name).x90_ns or 0.0) + wait_ns)
    return played_ptm(device, (name,), layer, frame) @ transfer_matrices(X90).T


def rotations_ptm(angles_rad: Iterable[float]) -> np.ndarray:
    """A virtual Z on each qubit."""
    return transfer_matrices(reduce(np.kron, (np.diag([1, np.exp(1j * a)]) for a in angles_rad)))

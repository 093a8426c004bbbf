"""A device's gates and waits as Pauli transfer matrices.

A channel has neither a third level nor a memory. So leakage is left out, neighbours rest in |0⟩,
and a frequency that differs from shot to shot is averaged within each layer.
"""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from calib2rb.circuits.compilation.euler import euler_angles
from calib2rb.core.data import Group
from calib2rb.models.simulation.gates import Layer
from device_models.channels.pauli import transfer_matrices
from device_models.channels.unitaries import X90
from device_models.devices.device import Device
from device_models.dynamics.spread import steady_devices
from device_models.dynamics.system import build_system

_X90 = transfer_matrices(X90)
_COMMUTES = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])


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
    return played_ptm(device, (name,), layer, frame) @ _X90.T


def twirl(ptm: np.ndarray) -> np.ndarray:
    """The chance of each Pauli error but the identity, in the order IX, IY, IZ, XI, …"""
    signs = _COMMUTES if len(ptm) == 4 else np.kron(_COMMUTES, _COMMUTES)
    chances = (signs @ np.diag(ptm))[1:] / len(ptm)
    return np.where(chances > 1e-14, chances, 0.0)  # less is rounding


def rotations_ptm(angles_rad: Iterable[float]) -> np.ndarray:
    """A virtual Z on each qubit."""
    return transfer_matrices(reduce(np.kron, (np.diag([1, np.exp(1j * a)]) for a in angles_rad)))


def rotations_around_pulses(unitary: np.ndarray) -> list[float]:
    """The virtual Z before, between and after the fewest X90 that make a one-qubit gate."""
    (stay, rise), (fall, _) = unitary
    if np.isclose(abs(stay), 1, rtol=0, atol=1e-12):
        return [float(np.angle(unitary[1, 1] / stay))]
    if np.isclose(abs(stay), abs(rise), rtol=0, atol=1e-9):
        return [float(np.angle(1j * entry / stay)) for entry in (rise, fall)]
    return euler_angles(unitary).tolist()

"""A device's Lindblad model as the real gates that the simulator takes."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from calib2rb.circuits.programs import Step
from calib2rb.core.data import Group
from calib2rb.models.simulator.gate_set import GateSet
from device_models.devices.device import Device
from device_models.devices.memory import memory_of
from device_models.dynamics.system import System


class Layer(NamedTuple):
    """What a moment does to some qubits: the arguments of `System.layer`."""

    x90: Group = ()
    cz: tuple[Group, ...] = ()
    wait_ns: float = 0.0
    gate: str = "cz"


def played_ns(step: Step, device: Device, pulses: str) -> float:
    return 0.0 if step.kind == "x90" and pulses == "instant" else step.duration_ns(device)


def layer_of(step: Step, qubits: Group, duration_ns: float) -> Layer:
    """Qubits that a step leaves out, or is done with early, idle until it ends."""
    mine = [(step.kind, target) for target in step.targets if target[0] in qubits]
    return layer_of_gates([] if step.kind == "wait" else mine, duration_ns)


def layer_of_gates(gates: Sequence[tuple[str, Group]], duration_ns: float) -> Layer:
    """From the kinds and targets of one moment's native gates. Its pairs play one kind."""
    pairs = [(kind, target) for kind, target in gates if kind != "x90"]
    x90 = tuple(target[0] for kind, target in gates if kind == "x90")
    return Layer(x90, tuple(pair for _, pair in pairs), duration_ns, pairs[0][0] if pairs else "cz")


_BASES: dict[tuple, tuple[np.ndarray, ...]] = {}  # by all that they depend on


def _real_basis(system: System) -> tuple[np.ndarray, ...]:
    """A unitary that makes Hermitian states real, and the planes in that basis.

    They are those of each qubit's Z, and then those of the phase of each |2⟩ that is superposed.
    """
    adjoint, sites = system.adjoint, list(system.register.superposed)
    real = np.flatnonzero(np.arange(system.size) < adjoint)
    imaginary, basis = adjoint[real], np.eye(system.size, dtype=complex)
    basis[real, real] = basis[real, imaginary] = np.sqrt(0.5)
    basis[imaginary, real], basis[imaginary, imaginary] = -1j * np.sqrt(0.5), 1j * np.sqrt(0.5)

    levels = (system.bras[sites] > 1).astype(int) - (system.kets[sites] > 1)
    pairs = np.column_stack([real, imaginary])
    windings = -np.vstack([system.charges, levels])[:, real]
    planes = np.full((len(windings), np.abs(windings).sum(axis=1).max(), 2), -1)
    for rotor, own in enumerate(windings):
        repeated = np.where(own[:, None] > 0, pairs, pairs[:, ::-1]).repeat(np.abs(own), axis=0)
        planes[rotor, : len(repeated)] = repeated
    return basis, planes


class RealSystem:
    """A `System` in the basis in which its states are real."""

    def __init__(self, system: System) -> None:
        if (key := (system.register, len(system.bits))) not in _BASES:
            _BASES[key] = _real_basis(system)
        self.system, (self.basis, self.planes) = system, _BASES[key]
        self.propagator = lru_cache(32)(lambda layer: self.real(system.layer(**layer._asdict())))

    def real(self, superoperator: np.ndarray) -> np.ndarray:
        return (self.basis @ superoperator @ self.basis.conj().T).real

    def gate_set(self, gates: Iterable[Layer | np.ndarray]) -> GateSet:
        """From layers, or from superoperators that take their place."""
        system, gates = self.system, list(gates)
        matrices = [self.propagator(g) if isinstance(g, Layer) else self.real(g) for g in gates]
        layers = [g if isinstance(g, Layer) else Layer() for g in gates]
        superposed = system.register.superposed
        return GateSet(
            np.reshape(matrices, (-1, *self.basis.shape)),
            (self.basis @ system.initial).real,
            (system.readout @ self.basis.conj().T).real,
            self.planes,
            memory_of(system.device, system.qubits, layers, superposed, system.pulses),
        )

"""A device's Lindblad model as the real gates that the simulator takes."""

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from calib2rb.circuits.programs import Step
from calib2rb.core.data import Group
from calib2rb.models.simulator.gate_set import GateSet, real_basis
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
    mine = tuple(target for target in step.targets if target[0] in qubits)
    if step.kind == "wait" or not mine:
        return Layer(wait_ns=duration_ns)
    if step.kind == "x90":
        return Layer(x90=tuple(name for (name,) in mine), wait_ns=duration_ns)
    return Layer(cz=mine, wait_ns=duration_ns, gate=step.kind)


def layer_of_gates(gates: Sequence[tuple[str, Group]], duration_ns: float) -> Layer:
    """From the kinds and targets of one moment's native gates. Its pairs play one kind."""
    pairs = [(kind, target) for kind, target in gates if kind != "x90"]
    return Layer(
        x90=tuple(target[0] for kind, target in gates if kind == "x90"),
        cz=tuple(target for _, target in pairs),
        wait_ns=duration_ns,
        gate=pairs[0][0] if pairs else "cz",
    )


_BASES: dict[tuple, tuple[np.ndarray, np.ndarray]] = {}  # by all that they depend on


def _real_basis(system: System) -> tuple[np.ndarray, np.ndarray]:
    if (key := (system.register, len(system.bits))) not in _BASES:
        _BASES[key] = real_basis(system.adjoint, system.charges)
    return _BASES[key]


class RealSystem:
    """A `System` in the basis in which its states are real."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.basis, self.planes = _real_basis(system)
        self.propagator = lru_cache(32)(lambda layer: self.real(system.layer(**layer._asdict())))

    def real(self, superoperator: np.ndarray) -> np.ndarray:
        return (self.basis @ superoperator @ self.basis.conj().T).real

    def gate_set(self, gates: Iterable[Layer | np.ndarray]) -> GateSet:
        """From layers, or from superoperators that take their place."""
        system, gates = self.system, list(gates)
        matrices = [self.propagator(g) if isinstance(g, Layer) else self.real(g) for g in gates]
        layers = [g if isinstance(g, Layer) else Layer() for g in gates]
        superposed = system.register.superposed
        memory = memory_of(system.device, system.qubits, layers, superposed, system.pulses)
        return GateSet(
            np.reshape(matrices, (-1, *self.basis.shape)),
            (self.basis @ system.initial).real,
            (system.readout @ self.basis.conj().T).real,
            self._planes_with_levels if memory else self.planes,
            memory,
        )

    @cached_property
    def _planes_with_levels(self) -> np.ndarray:
        """Those of each qubit's Z, and then of the phase of each |2⟩ that is superposed."""
        system, sites = self.system, list(self.system.register.superposed)
        levels = (system.bras[sites] > 1).astype(int) - (system.kets[sites] > 1)
        return real_basis(system.adjoint, np.vstack([system.charges, levels]))[1]

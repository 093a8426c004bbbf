"""Gates, preparation and readout as real matrices, as the simulator takes them."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from device_models.devices.memory import Memory


@dataclass(frozen=True, eq=False)
class GateSet:
    """A circuit gives `readout @ gates[last] @ … @ gates[first] @ start`, with exact Z between."""

    gates: np.ndarray  # (gates, n, n), in the order of a tape's `steps`
    start: np.ndarray  # (n,)
    readout: np.ndarray  # (outcomes, n)
    # (qubits, planes, 2): the pairs of components that Rz(θ) on a qubit rotates by θ, as it rotates
    # X towards Y. One that rotates by 2θ is listed twice, and −1 fills the rest.
    planes: np.ndarray
    memory: Memory | None = None  # of what was played before; its rotors are the rows of `planes`

    @property
    def vector(self) -> np.ndarray:
        """All entries, in the order in which the simulator gives derivatives."""
        return np.concatenate([self.gates.ravel(), self.start, self.readout.ravel()])

    def with_vector(self, vector: np.ndarray) -> Self:
        gates, start, readout = np.split(vector, np.cumsum([self.gates.size, self.start.size]))
        shaped = gates.reshape(self.gates.shape), start, readout.reshape(self.readout.shape)
        return type(self)(*shaped, self.planes, self.memory)


@cache
def pauli_planes(qubits: int) -> np.ndarray:
    """The planes of states that are written as Pauli components."""
    numbers = np.arange(4**qubits).reshape((4,) * qubits)
    x_and_y = [np.moveaxis(numbers, site, -1)[..., 1:3] for site in range(qubits)]
    return np.reshape(x_and_y, (qubits, -1, 2))

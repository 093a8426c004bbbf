"""The Pauli twirls of stim's gates and of waits, as a device plays them."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import stim

from calib2rb.analysis.codes.channels import (
    played_ptm,
    rotations_around_pulses,
    rotations_ptm,
    twirl,
)
from calib2rb.circuits.compilation.native_gates import NATIVE_GATES
from calib2rb.core.data import Group
from calib2rb.models.simulation.gates import Layer
from device_models.channels.pauli import transfer_matrices
from device_models.devices.device import Device
from device_models.dynamics.rates import required

_LOCAL = {"H": np.array([[1, 1], [1, -1]]) / np.sqrt(2), "S": np.diag([1, 1j])}
Groups = tuple[Group, ...]


class Twirls:
    """Each method gives the mean over some groups of the device's qubits.

    A gate's whole channel is twirled at once, so that the rotations of its pulses can add up or
    cancel.
    """

    def __init__(self, device: Device) -> None:
        self.device = device
        self._played = cache(lambda group, layer: played_ptm(device, group, layer))
        self.gate, self.wait = cache(self._gate), cache(self._wait)

    def misread(self, groups: Groups) -> float:
        return float(np.mean([self.device.qubit(*group).readout_error for group in groups]))

    def excited(self, groups: Groups) -> float:
        return float(np.mean([self.device.qubit(*group).thermal_population for group in groups]))

    def _wait(self, groups: Groups, wait_ns: float) -> np.ndarray:
        return twirl(np.mean([self._played(group, Layer(wait_ns=wait_ns)) for group in groups], 0))

    def _gate(self, groups: Groups, name: str) -> tuple[np.ndarray, float]:
        """The chances of Pauli errors after the gate, and its duration in ns."""
        errors, durations_ns = zip(*(self._error(group, name) for group in groups), strict=True)
        return twirl(np.mean(errors, axis=0)), float(np.mean(durations_ns))

    def _error(self, group: Group, name: str) -> tuple[np.ndarray, float]:
        noisy, duration_ns = np.eye(4 ** len(group)), 0.0
        for sites, rotations in native_steps(name):
            noisy = rotations @ noisy
            if sites is None:
                cz_ns = NATIVE_GATES["cz"].duration_ns(self.device, group)
                layer = Layer(cz=(group,), wait_ns=cz_ns)
            elif pulsed := tuple(group[site] for site in sites):
                longest_ns = max(required(self.device, each, "x90_ns") for each in pulsed)
                layer = Layer(x90=pulsed, wait_ns=longest_ns)
            else:
                continue
            noisy, duration_ns = self._played(group, layer) @ noisy, duration_ns + layer.wait_ns
        return noisy @ _ideal(name).T, duration_ns


@cache
def native_steps(name: str) -> list[tuple[tuple[int, ...] | None, np.ndarray]]:
    """A gate as steps: the sites that get an X90, or None for a CZ, and the virtual Z before it."""
    count = 1 + stim.gate_data(name).is_two_qubit_gate
    local, steps = [np.eye(2)] * count, []
    for instruction in stim.Circuit(f"{name} {'0 1'[: 2 * count]}").decomposed():
        for *_, target in instruction.target_groups():
            site = target.value
            if instruction.name == "CX":
                local[site] = _LOCAL["H"] @ local[site]
                *pulses, (_, rotations) = _pulses(local)
                steps += [*pulses, (None, rotations)]
                local = [_LOCAL["H"] if k == site else np.eye(2) for k in range(2)]
            else:
                local[site] = _LOCAL[instruction.name] @ local[site]
    return [*steps, *_pulses(local)]


def _pulses(unitaries: Sequence[np.ndarray]) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Side by side. The last step has only virtual Z."""
    angles = [rotations_around_pulses(unitary) for unitary in unitaries]
    for k in range(max(map(len, angles))):
        sites = tuple(site for site, own in enumerate(angles) if k + 1 < len(own))
        yield sites, rotations_ptm(own[k] if k < len(own) else 0.0 for own in angles)


@cache
def _ideal(name: str) -> np.ndarray:
    """A Clifford gate permutes the Paulis, so rounding removes the error of stim's floats."""
    return transfer_matrices(stim.gate_data(name).tableau.to_unitary_matrix(endian="big")).round()

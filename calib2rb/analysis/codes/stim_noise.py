"""Pauli noise added to a stim circuit: the twirls of its gates and waits as a device plays them.

Each qubit has a clock, which tells how long it waits.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import stim

from calib2rb.analysis.codes.channels import played_ptm, rotations_ptm
from calib2rb.circuits.decompositions import euler_angles
from calib2rb.circuits.gates import NATIVE_GATES
from calib2rb.core.data import Group
from calib2rb.models.simulation.gates import Layer
from device_models.channels.pauli import transfer_matrices
from device_models.devices.device import Device
from device_models.dynamics.rates import required

SOURCES = "one_qubit_gates", "two_qubit_gates", "idling", "measurement", "reset"
_IN_Z = {"M": (True, False), "R": (False, True), "MR": (True, True)}  # measures, resets
_INTO_Z = {"X": "H", "Y": "H_YZ"}  # each is its own inverse
_PRODUCTS = {"MPP", "MXX", "MYY", "MZZ", "SPP", "SPP_DAG"}
_COMMUTES = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
_LOCAL = {"H": np.array([[1, 1], [1, -1]]) / np.sqrt(2), "S": np.diag([1, 1j])}
Groups = tuple[Group, ...]


class Twirls:
    """Each method gives the mean over some groups of the device's qubits.

    A gate's whole channel is twirled at once, so that the rotations of its pulses can add up or
    cancel.
    """

    def __init__(self, device: Device) -> None:
        self.device = device
        self._played = cache(partial(played_ptm, device))
        self.gate, self.wait = cache(self._gate), cache(self._wait)

    def mean(self, groups: Groups, name: str) -> float:
        return float(np.mean([getattr(self.device.qubit(*group), name) for group in groups]))

    def _wait(self, groups: Groups, wait_ns: float) -> np.ndarray:
        return _twirl(np.mean([self._played(group, Layer(wait_ns=wait_ns)) for group in groups], 0))

    def _gate(self, groups: Groups, name: str) -> tuple[np.ndarray, float]:
        """The chances of Pauli errors after the gate, and its duration in ns."""
        errors, durations_ns = zip(*(self._error(group, name) for group in groups), strict=True)
        return _twirl(np.mean(errors, axis=0)), float(np.mean(durations_ns))

    def _error(self, group: Group, name: str) -> tuple[np.ndarray, float]:
        noisy, duration_ns = np.eye(4 ** len(group)), 0.0
        for sites, rotations in _native_steps(name):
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
        # A Clifford gate permutes the Paulis, so rounding makes up for stim's short floats.
        ideal = transfer_matrices(stim.gate_data(name).tableau.to_unitary_matrix(endian="big"))
        return noisy @ ideal.round().T, duration_ns


@cache
def _native_steps(name: str) -> list[tuple[tuple[int, ...] | None, np.ndarray]]:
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
    angles = [_rotations_around_pulses(unitary) for unitary in unitaries]
    for k in range(max(map(len, angles))):
        sites = tuple(site for site, own in enumerate(angles) if k + 1 < len(own))
        yield sites, rotations_ptm(own[k] if k < len(own) else 0.0 for own in angles)


def _twirl(ptm: np.ndarray) -> np.ndarray:
    """The chance of each Pauli error but the identity, in the order IX, IY, IZ, XI, …"""
    signs = _COMMUTES if len(ptm) == 4 else np.kron(_COMMUTES, _COMMUTES)
    chances = (signs @ np.diag(ptm))[1:] / len(ptm)
    return np.where(chances > 1e-14, chances, 0.0)  # less is rounding


def _rotations_around_pulses(unitary: np.ndarray) -> list[float]:
    """The virtual Z before, between and after the fewest X90 that make a one-qubit gate."""
    (stay, rise), (fall, _) = unitary
    if np.isclose(abs(stay), 1, rtol=0, atol=1e-12):
        return [float(np.angle(unitary[1, 1] / stay))]
    if np.isclose(abs(stay), abs(rise), rtol=0, atol=1e-9):
        return [float(np.angle(1j * entry / stay)) for entry in (rise, fall)]
    return euler_angles(unitary).tolist()


@dataclass(frozen=True)
class PauliNoise:
    """All that is needed to make a circuit noisy."""

    twirls: Twirls
    played_by: Callable[[Sequence[int]], Groups]  # the device's groups for stim's qubit or pair
    readout_ns: float
    reset_ns: float
    without: str = ""  # one of the sources, which is then perfect but takes as long


def with_noise(circuit: stim.Circuit, noise: PauliNoise) -> stim.Circuit:
    """An operation starts once its qubits are free, and a TICK waits for all of them."""
    return _Writer(noise, sorted(set(_qubits_of(circuit)))).written(circuit)


class _Writer:
    def __init__(self, noise: PauliNoise, qubits: list[int]) -> None:
        self.noise, self.out = noise, stim.Circuit()
        self.free_ns, self.tick_ns = dict.fromkeys(qubits, 0.0), 0.0

    def written(self, circuit: stim.Circuit) -> stim.Circuit:
        """All qubits end together, so that a block can be repeated."""
        for step in _simplified(circuit):
            if isinstance(step, stim.CircuitRepeatBlock):
                self._wait([list(self.free_ns)])
                body = _Writer(self.noise, list(self.free_ns)).written(step.body_copy())
                self.out.append(stim.CircuitRepeatBlock(step.repeat_count, body, tag=step.tag))
            elif _is_played(step):
                for run in _runs(step):
                    self._play(step, run)
            else:
                self.out.append(step)
                if step.name == "TICK":
                    self.tick_ns = max(self.free_ns.values(), default=0.0)
        self._wait([list(self.free_ns)])
        return self.out

    def _play(self, step: stim.CircuitInstruction, run: list[list[stim.GateTarget]]) -> None:
        # A Pauli that a measurement or a sweep controls is tracked in software, and costs nothing.
        places = [[t.value for t in ts] for ts in run if all(t.is_qubit_target for t in ts)]
        self._wait(places)
        measures, resets = _IN_Z.get(step.name, (False, False))
        noise, twirls = self.noise, self.noise.twirls
        for group in run:
            chances = step.gate_args_copy()
            if measures and noise.without != "measurement":
                ours = twirls.mean(noise.played_by([group[0].value]), "readout_error")
                chances = [sum(chances) + ours - 2 * sum(chances) * ours] if ours else chances
            self.out.append(stim.CircuitInstruction(step.name, group, chances, tag=step.tag))
        for qubits in places:
            groups = noise.played_by(qubits)
            if step.name in _IN_Z:
                duration_ns = measures * noise.readout_ns + resets * noise.reset_ns
                excited = twirls.mean(groups, "thermal_population")
                self._add("reset", "X_ERROR", qubits, [resets * excited])
            else:
                errors, duration_ns = twirls.gate(groups, step.name)
                self._add(SOURCES[len(qubits) - 1], f"PAULI_CHANNEL_{len(qubits)}", qubits, errors)
            self.free_ns |= {qubit: self.free_ns[qubit] + duration_ns for qubit in qubits}

    def _wait(self, places: list[list[int]]) -> None:
        """Until the qubits of each place are all free. A wait is twirled whole, across TICKs."""
        for qubits in places:
            start_ns = max([self.tick_ns, *(self.free_ns[qubit] for qubit in qubits)])
            for qubit in qubits:
                if wait_ns := round(start_ns - self.free_ns[qubit], 6):
                    errors = self.noise.twirls.wait(self.noise.played_by([qubit]), wait_ns)
                    self._add("idling", "PAULI_CHANNEL_1", [qubit], errors)
                self.free_ns[qubit] = start_ns

    def _add(self, source: str, name: str, qubits: list[int], chances: list | np.ndarray) -> None:
        if source != self.noise.without and any(chances):
            self.out.append(stim.CircuitInstruction(name, qubits, list(chances)))


def _simplified(circuit: stim.Circuit) -> Iterator:
    """With measurements and resets only of single qubits, in Z."""
    for step in circuit:
        if step.name in _PRODUCTS:
            yield from _product(step)
        elif step.name[:-1] in _IN_Z and step.name[-1] in _INTO_Z:
            name, basis, chances = step.name[:-1], step.name[-1], step.gate_args_copy()
            for run in _runs(step):
                targets = [target for (target,) in run]
                into_z = stim.CircuitInstruction(_INTO_Z[basis], [t.value for t in targets])
                in_z = stim.CircuitInstruction(name, targets, chances, tag=step.tag)
                yield from [in_z, into_z] if name == "R" else [into_z, in_z, into_z]
        else:
            yield step


def _product(step: stim.CircuitInstruction) -> Iterator[stim.CircuitInstruction]:
    """Stim's own decomposition, which drops a measurement's chance to err."""
    whole = stim.Circuit()
    if step.name in ("MXX", "MYY", "MZZ"):  # as such, it refuses inverted results
        for pair in step.target_groups():
            paulis = [stim.target_pauli(t.value, step.name[1]) for t in pair]
            inverted = pair[0].is_inverted_result_target != pair[1].is_inverted_result_target
            whole.append("MPP", stim.target_combined_paulis(paulis, inverted))
    else:
        whole.append(step)
    for part in whole.decomposed():
        chances = step.gate_args_copy() if part.name in ("M", "MPAD") else []
        yield stim.CircuitInstruction(part.name, part.targets_copy(), chances, tag=step.tag)


def _is_played(step: stim.CircuitInstruction) -> bool:
    return step.name in _IN_Z or stim.gate_data(step.name).is_unitary


def _runs(step: stim.CircuitInstruction) -> Iterator[list[list[stim.GateTarget]]]:
    """The targets, cut wherever a qubit comes a second time."""
    run: list[list[stim.GateTarget]] = []
    busy: set[int] = set()
    for group in step.target_groups():
        qubits = {target.value for target in group if target.is_qubit_target}
        if busy & qubits:
            yield run
            run, busy = [], set()
        run.append(group)
        busy |= qubits
    yield run


def _qubits_of(circuit: stim.Circuit) -> Iterator[int]:
    for step in _simplified(circuit):
        if isinstance(step, stim.CircuitRepeatBlock):
            yield from _qubits_of(step.body_copy())
        elif _is_played(step):
            yield from (target.value for target in step.targets_copy() if target.is_qubit_target)

"""Pauli noise added to a stim circuit, with a clock for each qubit that tells how long it waits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import stim

from calib2rb.analysis.codes.twirls import Groups, Twirls

ONE_QUBIT, TWO_QUBIT, IDLING = "one_qubit_gates", "two_qubit_gates", "idling"
SOURCES = ONE_QUBIT, TWO_QUBIT, IDLING, "measurement", "reset"
_IN_Z = {"M": (True, False), "R": (False, True), "MR": (True, True)}  # measures, resets
_INTO_Z = {"X": "H", "Y": "H_YZ"}  # each is its own inverse
_PRODUCTS = {"MPP", "MXX", "MYY", "MZZ", "SPP", "SPP_DAG"}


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
        places = [
            [t.value for t in group] for group in run if all(t.is_qubit_target for t in group)
        ]
        self._wait(places)
        measures, resets = _IN_Z.get(step.name, (False, False))
        noise, twirls = self.noise, self.noise.twirls
        for group in run:
            chances = step.gate_args_copy()
            if measures and noise.without != "measurement":
                own, ours = sum(chances), twirls.misread(noise.played_by([group[0].value]))
                chances = [own + ours - 2 * own * ours] if ours else chances
            self.out.append(stim.CircuitInstruction(step.name, group, chances, tag=step.tag))
        for qubits in places:
            groups = noise.played_by(qubits)
            if step.name in _IN_Z:
                duration_ns = measures * noise.readout_ns + resets * noise.reset_ns
                self._add("reset", "X_ERROR", qubits, [resets * twirls.excited(groups)])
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
                    self._add(IDLING, "PAULI_CHANNEL_1", [qubit], errors)
                self.free_ns[qubit] = start_ns

    def _add(
        self, source: str, name: str, qubits: list[int], chances: Sequence[float] | np.ndarray
    ) -> None:
        if source != self.noise.without and any(chances):
            self.out.append(stim.CircuitInstruction(name, qubits, list(chances)))


def _simplified(circuit: stim.Circuit) -> Iterator:
    """With measurements and resets only of single qubits, in Z."""
    for step in circuit:
        if step.name in _PRODUCTS:
            yield from _product(step)
        elif step.name[:-1] in _IN_Z and step.name[-1] in _INTO_Z:
            for run in _runs(step):
                targets = [target for (target,) in run]
                basis_change = stim.CircuitInstruction(
                    _INTO_Z[step.name[-1]], [t.value for t in targets]
                )
                in_z = stim.CircuitInstruction(
                    step.name[:-1], targets, step.gate_args_copy(), tag=step.tag
                )
                yield from [basis_change, in_z, basis_change][step.name[0] == "R" :]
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

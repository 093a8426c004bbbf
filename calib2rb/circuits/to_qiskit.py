"""A template as a Qiskit circuit on physical qubits, which needs no transpiler."""

from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, CircuitInstruction, Delay, Instruction, ParameterVector
from qiskit.circuit.library import RZGate, get_standard_gate_name_mapping
from qiskit.transpiler import Target

from calib2rb.circuits.native import Programs, Step
from calib2rb.circuits.native_gates import NATIVE_GATES
from calib2rb.circuits.templates import steps_of
from device_models._io.errors import InputError
from device_models.channels.unitaries import exchanged

REGISTER = "c"
Wires = Mapping[str, int]  # the physical qubits, in the order in which they are measured


def qiskit_template(programs: Programs, wires: Wires, target: Target) -> QuantumCircuit:
    """Its parameters sort as the columns of the table of angles."""
    bits = ClassicalRegister(len(wires), REGISTER)
    circuit = QuantumCircuit(QuantumRegister(_width(wires, target), "q"), bits)
    qubits, steps = list(circuit.qubits), steps_of(programs)
    angles = iter(ParameterVector("a", sum(len(s.targets) for s in steps if s.kind == "z")))
    # After each pulse and wait, so that the qubits keep in step and no compiler merges elements.
    barrier = CircuitInstruction(Barrier(len(wires)), [qubits[wire] for wire in wires.values()])

    @cache
    def fixed(step: Step) -> list[CircuitInstruction]:
        found = _operations(step, wires, target)
        played = [CircuitInstruction(gate, [qubits[wire] for wire in on]) for gate, on in found]
        return [*played, barrier] if played else []

    for step in steps:
        if step.kind == "z":
            own = (qubits[wires[name]] for (name,) in step.targets)
            instructions = [CircuitInstruction(RZGate(next(angles)), (qubit,)) for qubit in own]
        else:
            instructions = fixed(step)
        for instruction in instructions:
            circuit._append(instruction)  # Qiskit's documented fast path for checked operands
    circuit.measure(list(wires.values()), bits)
    return circuit


def refuse_unsupported(programs: Programs, wires: Wires, target: Target, backend: str) -> None:
    """Raise unless the target has every instruction of the template, on those very qubits."""
    for name, wire in wires.items():
        if wire >= _width(wires, target) or not target.instruction_supported("measure", (wire,)):
            raise InputError(f"{backend} has no qubit {wire}; give {name} another with --map")
    stages = programs.first, programs.body, programs.last
    for step in dict.fromkeys(programs.prelude + sum((s.piece.steps for s in stages), ())):
        for gate, on in _operations(step, wires, target):
            if not target.instruction_supported(gate.name, on):
                raise InputError(
                    f"{backend} has no {gate.name} on the qubit(s) {', '.join(map(str, on))}"
                    + _what_the_pair_has(target, on)
                )


def _operations(
    step: Step, wires: Wires, target: Target
) -> Iterator[tuple[Instruction, tuple[int, ...]]]:
    for names in () if step.is_mark else step.targets:
        on = tuple(wires[name] for name in names)
        if step.kind == "z":
            yield RZGate(0), on
        elif step.kind == "wait":
            ticks = round(step.wait_ns / 1e9 / target.dt) if target.dt else None
            delay = Delay(step.wait_ns, "ns") if ticks is None else Delay(ticks, "dt")
            yield from ((delay, (wire,)) for wire in on)
        else:
            native = NATIVE_GATES[step.kind]
            name, parameters = native.qiskit
            as_listed = target.instruction_supported(name, on) or not _is_symmetric(native.unitary)
            yield _standard_gates()[name].base_class(*parameters), on if as_listed else on[::-1]


def _is_symmetric(unitary: np.ndarray) -> bool:
    """A target may list a gate such as CZ in one direction only."""
    return len(unitary) == 4 and np.allclose(unitary, exchanged(unitary))


def _what_the_pair_has(target: Target, on: tuple[int, ...]) -> str:
    if len(on) != 2:
        return ""
    found = [
        f"{gate.qiskit[0]} on {first}, {second}"
        for gate in NATIVE_GATES.values()
        for first, second in (on, on[::-1])
        if gate.layers and target.instruction_supported(gate.qiskit[0], (first, second))
    ]
    if not found:
        return ", nor another two-qubit gate that calib2rb plays"
    return f", only {found[0]}. An experiment that names no device and no gate plays that"


def _width(wires: Wires, target: Target) -> int:
    return target.num_qubits or max(wires.values()) + 1


_standard_gates = cache(get_standard_gate_name_mapping)

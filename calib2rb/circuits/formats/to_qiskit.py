"""A template as a Qiskit circuit on physical qubits, which needs no transpiler."""

import math
from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, CircuitInstruction, Delay, Instruction, Measure, ParameterVector
from qiskit.circuit.library import RZGate, get_standard_gate_name_mapping
from qiskit.transpiler import Target

from calib2rb.circuits.gates import NATIVE_GATES
from calib2rb.circuits.programs import Programs, Step, steps_of
from device_models._io.errors import InputError
from device_models.channels.unitaries import exchanged

REGISTER = "c"
Wires = Mapping[str, int]  # the physical qubits, in the order in which they are measured
Operation = tuple[Instruction, tuple[int, ...]]
_STANDARD_GATES = get_standard_gate_name_mapping()


def qiskit_template(
    programs: Programs, wires: Wires, target: Target, known_rad: np.ndarray | None = None
) -> QuantumCircuit:
    """Its parameters sort as the columns of the table of angles. With a row of `known_rad`, only
    the columns that are NaN there become parameters.
    """
    bits = ClassicalRegister(len(wires), REGISTER)
    circuit = QuantumCircuit(QuantumRegister(_width(wires, target), "q"), bits)
    qubits, steps = list(circuit.qubits), steps_of(programs)
    if known_rad is None:
        known_rad = np.full(sum(len(step.targets) for step in steps if step.kind == "z"), np.nan)
    unknown = iter(ParameterVector("a", int(np.isnan(known_rad).sum())))
    angles = (next(unknown) if math.isnan(angle) else angle for angle in known_rad.tolist())
    # After each pulse and wait, so that the qubits keep in step and no compiler merges elements.
    barrier = CircuitInstruction(Barrier(len(wires)), [qubits[wire] for wire in wires.values()])
    rz = RZGate(0)._standard_gate  # without an object in Python for every gate

    def placed(operations: list[Operation]) -> list[CircuitInstruction]:
        return [CircuitInstruction(gate, [qubits[wire] for wire in on]) for gate, on in operations]

    @cache
    def fixed(step: Step) -> list[CircuitInstruction]:
        played = list(_operations(step, wires, target))
        return [*placed(played + _padding(played, target)), barrier] if played else []

    for step in steps:
        if step.kind == "z":
            own = ((qubits[wires[name]],) for (name,) in step.targets)
            instructions = [CircuitInstruction.from_standard(rz, on, [next(angles)]) for on in own]
        else:
            instructions = fixed(step)
        for instruction in instructions:
            circuit._append(instruction)  # Qiskit's documented fast path for checked operands
    circuit.measure(list(wires.values()), bits)
    for instruction in placed(_padding([(Measure(), (w,)) for w in wires.values()], target)):
        circuit._append(instruction)
    return circuit


def _padding(played: list[Operation], target: Target) -> list[Operation]:
    """Delays that fill a time step. IBM would start a shorter gate late, and our model early."""
    known = (target[gate.name].get(on) for gate, on in played)
    durations_s = [(each and each.duration) or 0.0 for each in known]
    longest_s = max(durations_s)
    return [
        (_delay(1e9 * (longest_s - own_s), target), (wire,))
        for (_, on), own_s in zip(played, durations_s, strict=True)
        for wire in on
        if own_s and longest_s - own_s > 1e-12 and target.instruction_supported("delay", (wire,))
    ]


def _delay(wait_ns: float, target: Target) -> Delay:
    return Delay(round(wait_ns / 1e9 / target.dt), "dt") if target.dt else Delay(wait_ns, "ns")


def refuse_unsupported(programs: Programs, wires: Wires, target: Target, backend: str) -> None:
    """Raise unless the target has every instruction of the template, on those very qubits."""
    for name, wire in wires.items():
        if wire >= _width(wires, target) or not target.instruction_supported("measure", (wire,)):
            raise InputError(f"{backend} has no qubit {wire}; give {name} another with --map")
    for step in programs.distinct_steps:
        for gate, on in _operations(step, wires, target):
            if not target.instruction_supported(gate.name, on):
                raise InputError(
                    f"{backend} has no {gate.name} on the qubit(s) {', '.join(map(str, on))}"
                    + _what_the_pair_has(target, on)
                )


def _operations(step: Step, wires: Wires, target: Target) -> Iterator[Operation]:
    for names in () if step.is_mark else step.targets:
        on = tuple(wires[name] for name in names)
        if step.kind == "z":
            yield RZGate(0), on
        elif step.kind == "wait":
            yield from ((_delay(step.wait_ns, target), (wire,)) for wire in on)
        else:
            native = NATIVE_GATES[step.kind]
            name, parameters = native.qiskit
            # A target may list a symmetric gate, such as CZ, in one direction only.
            if len(on) == 2 and not target.instruction_supported(name, on):
                on = on[::-1] if np.allclose(native.unitary, exchanged(native.unitary)) else on
            yield _STANDARD_GATES[name].base_class(*parameters), on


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

"""Qiskit's circuits. A qubit goes by its index, which after transpiling is the physical one."""

from typing import Any

from calib2rb.readers.circuits.operations import (
    Operation,
    Operations,
    in_ns,
    operations_of,
    wait_on,
)
from device_models._io.errors import InputError


def qiskit_operations(circuit: Any, dt_ns: float | None) -> list[Operation]:
    wire = {qubit: f"q[{k}]" for k, qubit in enumerate(circuit.qubits)}
    bit = {clbit: k for k, clbit in enumerate(circuit.clbits)}
    if circuit.num_parameters:
        raise InputError(f"the parameter {circuit.parameters[0]} has no value; assign it first")
    operations: list[Operation] = []
    for number, instruction in enumerate(circuit.data):
        name, wires = instruction.name, tuple(map(wire.__getitem__, instruction.qubits))
        try:
            if name == "measure":
                operations.append(Operation(name, wires, bit[instruction.clbits[0]]))
            else:
                operations += _operations(instruction, wires, dt_ns)
        except InputError as error:
            raise InputError(f"instruction {number}: {error}") from None
    return operations


def _operations(instruction: Any, wires: tuple[str, ...], dt_ns: float | None) -> Operations:
    name = instruction.name
    if name in ("barrier", "reset"):
        return (Operation(name, wires),)
    if name == "global_phase":
        return ()
    numbers = [float(each) for each in instruction.params if isinstance(each, int | float)]
    if name == "delay":
        return wait_on(wires, in_ns(sum(numbers), instruction.operation.unit, dt_ns))
    return operations_of(name, numbers, wires)

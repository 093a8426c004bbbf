"""Cirq's circuits, as objects or as JSON. Each moment is a time step."""

import json
import marshal
import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import cirq
import numpy as np

from calib2rb.readers.circuits.operations import (
    BARRIER,
    QUARTER,
    Operation,
    Operations,
    operations_of,
    unknown_gate,
    wait_on,
)
from device_models._io.errors import InputError, naming, reading
from device_models.channels.unitaries import CZ, ECR, exchanged

_MOST_OPERATIONS = 2**22  # of a repeated subcircuit, which a short text can make billions
_ZZ = np.diag([1, 1j, 1j, 1])


def cirq_operations(circuit: Any) -> list[Operation]:
    """Of a circuit or its decoded JSON. Cirq decodes slowly, so it sees each moment only once."""
    if isinstance(circuit, dict):
        moments = circuit.get("moments")
        if circuit.get("cirq_type") == "Circuit" and isinstance(moments, list):
            texts = [marshal.dumps(moment, 2) for moment in moments]  # the fastest key of a dict
            if not any(b"CircuitOperation" in text for text in texts):  # those refer to each other
                return _joined(map(_stored_moment, texts))
        circuit = _decoded(circuit)
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise InputError("the JSON is not that of a Cirq circuit")
    return _joined(map(_moment, circuit.moments))


def cirq_counts(result: cirq.Result, circuit: cirq.AbstractCircuit) -> dict[str, int]:
    measurements = circuit.findall_operations_with_gate_type(cirq.MeasurementGate)
    keys = [gate.key for _, _, gate in measurements]
    with reading("the counts", "result of this circuit"):
        shots = np.hstack([result.measurements[key] for key in keys]).astype(int)
    rows, counts = np.unique(shots, axis=0, return_counts=True)
    return {"".join(map(str, row)): int(count) for row, count in zip(rows, counts, strict=True)}


def _joined(moments: Iterable[Operations]) -> list[Operation]:
    """Bits are numbered in the order in which they are measured."""
    operations: list[Operation] = []
    done = 0
    try:
        for moment in moments:
            operations += moment
            done += 1
    except InputError as error:
        raise InputError(f"moment {done}: {error}") from None
    return [op._replace(value=k) if op.kind == "measure" else op for k, op in enumerate(operations)]


def _decoded(document: Any) -> Any:
    with reading("the program", "circuit of Cirq"):
        return cirq.read_json(json_text=json.dumps(document))


@lru_cache(2**16)
def _stored_moment(text: bytes) -> Operations:
    moment = _decoded(marshal.loads(text))
    if not isinstance(moment, cirq.Moment):
        raise InputError("this is not a moment")
    return _moment(moment)


def _moment(moment: cirq.Moment) -> Operations:
    operations: list[Operation] = []
    for operation in moment.operations:
        wires = tuple(map(str, operation.qubits))
        # Beside other operations, the moments of a subcircuit hold up only its own qubits.
        barrier = Operation("barrier", wires) if len(moment) > 1 else BARRIER
        operations += (barrier if op == BARRIER else op for op in _operation(operation.untagged))
    return (*operations, BARRIER)


def _operation(operation: cirq.Operation) -> Operations:
    if isinstance(operation, cirq.CircuitOperation) and isinstance(operation.repetitions, int):
        sign, times = (-1 if operation.repetitions < 0 else 1), abs(operation.repetitions)
        once = operation.replace(repetitions=sign, repetition_ids=None)
        with naming("its subcircuit"), reading("the program", "circuit of Cirq"):
            body = _joined(map(_moment, once.mapped_circuit().moments))
        if len(body) * times > _MOST_OPERATIONS:
            most = f"{_MOST_OPERATIONS:,} operations"
            raise InputError(f"a subcircuit may have {most}, repeats and all")
        return tuple(body) * times
    gate, wires = operation.gate, tuple(map(str, operation.qubits))
    if cirq.is_parameterized(operation):
        raise InputError(f"{str(operation)[:60]} has a parameter; resolve it first")
    if gate is None or set(cirq.qid_shape(gate)) - {2}:
        raise unknown_gate(str(operation))
    if isinstance(gate, cirq.MeasurementGate):
        if any(gate.invert_mask) or gate.confusion_map:
            raise InputError("a measurement may neither invert nor confuse its bits")
        return tuple(Operation("measure", (wire,)) for wire in wires)
    if isinstance(gate, cirq.WaitGate):
        return wait_on(wires, float(gate.duration.total_nanos()), "ns", None)
    if isinstance(gate, cirq.ResetChannel):
        return (Operation("reset", wires),)
    if isinstance(gate, cirq.IdentityGate | cirq.GlobalPhaseGate):
        return tuple(Operation("idle", (wire,)) for wire in wires)
    if len(wires) == 2 and cirq.has_unitary(gate):
        return _entangling(gate, wires)
    if not (named := _by_name(gate)):
        raise unknown_gate(str(gate))
    with naming(str(gate)[:60]):
        return tuple(op for name, *angles in named for op in operations_of(name, angles, wires))


def _by_name(gate: Any) -> list[tuple]:
    """A qubit's gates, each with its angles. Their unitary would not tell X from its inverse."""
    for kind, name in ((cirq.ZPowGate, "rz"), (cirq.XPowGate, "rx"), (cirq.YPowGate, "ry")):
        if isinstance(gate, kind):
            return [(name, math.pi * gate.exponent)]
    if isinstance(gate, cirq.PhasedXPowGate):
        return [("r", math.pi * gate.exponent, math.pi * gate.phase_exponent)]
    if isinstance(gate, cirq.PhasedXZGate):
        pulse = "r", math.pi * gate.x_exponent, math.pi * gate.axis_phase_exponent
        return [pulse, ("rz", math.pi * gate.z_exponent)]
    ionqs = {"GPIGate": "gpi", "GPI2Gate": "gpi2"}.get(type(gate).__name__)
    return [(ionqs, math.tau * gate.phi)] if ionqs else []


def _entangling(gate: cirq.Gate, wires: tuple[str, ...]) -> Operations:
    """Cirq has many classes for each of these, so they are known by their unitaries."""
    unitary = cirq.unitary(gate)
    phase_rad = float(np.angle(unitary[1, 2] / (1j * unitary[0, 0]))) if unitary[0, 0] else 0.0
    exchange = np.eye(4, dtype=complex)
    hop = 1j * np.exp(1j * phase_rad)
    exchange[1:3, 1:3] = np.array([[1, hop], [-hop.conjugate(), 1]]) / np.sqrt(2)
    for known, name, angles_rad, on in (
        (CZ, "cz", (), wires),
        (ECR, "ecr", (), wires),
        (exchanged(ECR), "ecr", (), wires[::-1]),
        (exchange, "xx_plus_yy", (-QUARTER, round(phase_rad, 13)), wires),
        (_ZZ, "rzz", (QUARTER,), wires),
        (_ZZ.conj(), "rzz", (-QUARTER,), wires),
    ):
        if cirq.allclose_up_to_global_phase(unitary, known, atol=1e-4):
            return operations_of(name, angles_rad, on)
    raise unknown_gate(" ".join(str(gate).split()))

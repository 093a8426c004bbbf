"""Cirq's moments as native steps, whichever way their gates are written, and their records."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import cirq
import numpy as np

from calib2rb.circuits.gates import NATIVE_GATES
from device_models._io.errors import InputError


class ParsedOperation(NamedTuple):
    """An operation as a native gate between two virtual Z."""

    kind: str  # of a `Step`, or "measure" or "identity"
    before_rad: float = 0.0
    after_rad: float = 0.0


def parse_operation(op: cirq.Operation) -> ParsedOperation:
    if isinstance(op.gate, cirq.MeasurementGate):
        return ParsedOperation("measure")
    if isinstance(op.gate, cirq.WaitGate):
        return ParsedOperation("wait")
    if isinstance(op.gate, cirq.ZPowGate):
        return ParsedOperation("z", np.pi * float(op.gate.exponent))
    if op.gate is None or (reading := _by_matrix(op.gate)) is None:
        raise InputError(
            f"{op} is not native; the device plays X90 of any phase, Z rotations, CZ, ECR, "
            "√iSWAP and waits"
        )
    return reading


@lru_cache(maxsize=256)
def _by_matrix(gate: cirq.Gate) -> ParsedOperation | None:
    if isinstance(gate, cirq.IdentityGate):
        return ParsedOperation("identity")
    if gate.num_qubits() > 2 or (matrix := cirq.unitary(gate, None)) is None:
        return None
    phase_rad = 0.0
    if len(matrix) == 2:
        if cirq.is_diagonal(matrix):
            return ParsedOperation("z", np.angle(matrix[1, 1] / matrix[0, 0]))
        phase_rad = np.angle(1j * matrix[1, 0] * matrix[0, 0].conj())
        phases = np.exp([0, 1j * phase_rad])
        matrix = phases.conj()[:, None] * matrix * phases
    for kind, native in NATIVE_GATES.items():
        if cirq.allclose_up_to_global_phase(matrix, native.unitary, atol=1e-9):
            return ParsedOperation(kind, -phase_rad, phase_rad)
    return None


def with_marks(moments: Sequence[cirq.Moment], group_size: int) -> list[cirq.Moment]:
    """With the waits of no duration that empty moments stand for.

    The moment before the first of them has a gate on every driven qubit, group by group.
    """
    first = next((place for place, moment in enumerate(moments) if not moment), 0)
    driven = [qubit for op in moments[first - 1] for qubit in op.qubits] if first else []
    starts = range(0, len(driven), group_size)
    mark = cirq.Moment(cirq.wait(*driven[k : k + group_size], nanos=0) for k in starts)
    return [moment or mark for moment in moments]


def wait_ns_of(op: cirq.Operation) -> float:
    return float(op.gate.duration.total_nanos()) if isinstance(op.gate, cirq.WaitGate) else 0.0


def records_of(circuit: cirq.AbstractCircuit, bits: Mapping[cirq.Qid, np.ndarray]) -> dict:
    instances: dict[str, list[np.ndarray]] = {}
    for op in circuit.all_operations():
        if isinstance(op.gate, cirq.MeasurementGate):
            if op.gate.confusion_map:
                raise InputError("readout error belongs in the device, not in a confusion_map")
            read = np.stack([bits[qubit] for qubit in op.qubits], axis=-1)
            instances.setdefault(op.gate.key, []).append(read ^ op.gate.full_invert_mask())
    if not instances:
        raise InputError("the circuit measures nothing")
    return {key: np.stack(reads, axis=1).astype(np.int8) for key, reads in instances.items()}

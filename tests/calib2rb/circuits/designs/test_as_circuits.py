from collections import Counter

import cirq
import numpy as np
import pytest
from scipy.linalg import expm

from calib2rb import DesignCircuits, design, gate_counts
from calib2rb.circuits.designs.as_circuits import oracle_rx
from device_models import InputError

GATE_SETS = ["native", "two-qubit", "blocks"]
PAIR = design("inductive", qubits=2, order=2)


def name_of(operation):
    gate = operation.gate
    names = {
        cirq.Rx: "rx",
        cirq.Rz: "rz",
        cirq.DiagonalGate: "diagonal",
        cirq.MatrixGate: "multiplexed_rx",
    }
    if isinstance(gate, cirq.ZPowGate) and cirq.VirtualTag() in operation.tags:
        return "z"
    return names.get(type(gate)) or {cirq.X**0.5: "x90", cirq.CZ: "cz", cirq.CNOT: "cnot"}[gate]


def with_register_in_zero(circuit, qubits, register):
    return circuit.unitary(qubit_order=[*register, *qubits])[:, : 2 ** len(qubits)]


@pytest.mark.parametrize("gates", GATE_SETS)
@pytest.mark.parametrize(("qubits", "order"), [(1, 6), (2, 4), (3, 2), (4, 1)])
def test_a_circuit_is_its_matrix_and_has_the_gates_counted(qubits, order, gates):
    chosen = design("inductive", qubits=qubits, order=order)
    [circuit] = DesignCircuits(chosen, gates=gates).sample(1, seed=2)
    assert np.abs(circuit.unitary() - chosen.sample(1, seed=2)[0]).max() < 1e-11
    built = Counter(name_of(op) for op in circuit.all_operations() if op.qubits)
    assert built == Counter(gate_counts(chosen, gates))


@pytest.mark.parametrize("gates", GATE_SETS)
def test_one_symbolic_circuit_resolves_to_every_element(gates):
    circuits, rows = DesignCircuits(PAIR, gates=gates), PAIR.rows(3, seed=0)
    symbolic = circuits.symbolic()
    for row, resolver in zip(rows, circuits.resolvers(rows), strict=True):
        resolved = cirq.resolve_parameters(symbolic, resolver)
        assert np.abs(resolved.unitary() - PAIR.unitaries(row)).max() < 1e-12
        assert cirq.approx_eq(resolved, circuits.circuit(row))
    varying = {
        name_of(op) for op in symbolic.all_operations() if op.qubits and cirq.is_parameterized(op)
    }
    assert varying <= {"z", "rz", "diagonal"}


def test_a_sampler_sweeps_the_circuit_on_chosen_qubits():
    qubits = [cirq.GridQubit(4, 4), cirq.GridQubit(3, 4)]
    circuits, rows = DesignCircuits(PAIR, qubits=qubits, global_phase=False), PAIR.rows(2, seed=1)
    assert all(op.qubits for op in circuits.symbolic().all_operations())
    results = cirq.Simulator(dtype=np.complex128).simulate_sweep(
        circuits.symbolic(), circuits.resolvers(rows), qubit_order=qubits
    )
    for result, matrix in zip(results, PAIR.unitaries(rows), strict=True):
        assert cirq.allclose_up_to_global_phase(result.final_state_vector, matrix[:, 0])


@pytest.mark.parametrize("bits", [1, 3, 5])
def test_the_oracle_meets_its_bound_and_clears_the_register(bits):
    qubits = cirq.LineQubit.range(3)
    register = cirq.LineQubit.range(3, 3 + bits)
    worst_case = 2 * np.pi * 0.499 / 2**bits
    angles = [worst_case, 0.3, 1.4, -2.0]
    circuit = cirq.Circuit(oracle_rx(angles, qubits, register))
    columns = with_register_in_zero(circuit, qubits, register)
    error = np.linalg.norm(columns[:8] - expm(1j * np.kron([[0, 1], [1, 0]], np.diag(angles))), 2)
    assert np.abs(columns[8:]).max() < 1e-14
    assert 0.85 * np.pi / 2**bits < error <= np.pi / 2**bits


def test_a_whole_element_through_the_oracle():
    register = cirq.LineQubit.range(2, 8)
    circuits = DesignCircuits(PAIR, gates="blocks", register=register)
    columns = with_register_in_zero(circuits.sample(1, seed=0)[0], circuits.qubits, register)
    error = np.linalg.norm(columns[:4] - PAIR.sample(1, seed=0)[0], 2)
    assert 1e-6 < error <= gate_counts(PAIR, "blocks")["multiplexed_rx"] * np.pi / 2**6


@pytest.mark.parametrize(
    ("chosen", "options", "message"),
    [
        (design("clifford"), {}, "not for the clifford design"),
        (design("inductive", dim=3, order=2), {}, "on qubits"),
        (design("inductive", qubits=5, order=4), {}, "390,625 gates is too large"),
        (PAIR, {"gates": "cz"}, "gates must be one of"),
        (PAIR, {"qubits": cirq.LineQubit.range(3)}, "2 distinct qubits"),
        (PAIR, {"gates": "blocks", "register": cirq.LineQubit.range(3)}, "2 distinct qubits"),
        (PAIR, {"register": cirq.LineQubit.range(2, 4)}, "needs gates='blocks'"),
    ],
)
def test_bad_requests_are_refused(chosen, options, message):
    with pytest.raises(InputError, match=message):
        DesignCircuits(chosen, **options)

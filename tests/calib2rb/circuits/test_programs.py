from functools import reduce

import cirq
import numpy as np
import pytest

from calib2rb.circuits.formats.to_cirq import cirq_renderer
from calib2rb.circuits.plans.plan import in_planned_order, programs_of
from calib2rb.circuits.sequences import first_gates, last_gates
from calib2rb.runs.storage.datasets import datasets
from device_models import InputError

PAULIS = {"X": cirq.X, "Y": cirq.Y, "Z": cirq.Z}


def circuits_of(plan):
    numbered = dict(in_planned_order(plan, cirq_renderer(plan.register)))
    assert sorted(numbered) == list(range(plan.circuit_count))
    return [numbered[number] for number in range(plan.circuit_count)]


def ideal_counts(plan):
    """Each group's probabilities in each circuit, from Cirq's own state vectors."""
    order = [cirq.NamedQubit(name) for name in plan.register]
    counts = np.zeros((plan.circuit_count, *plan.counts_shape))
    for number, circuit in enumerate(circuits_of(plan)):
        state = circuit[:-1].final_state_vector(qubit_order=order, dtype=np.complex128)
        odds = abs(state.reshape((2,) * len(order))) ** 2
        for slot, group in enumerate(plan.blocks[0].point.groups):
            axes = [plan.register.index(name) for name in group]
            own = np.einsum(odds, range(len(order)), axes).ravel()
            counts[number, slot, : len(own)] = own
    return counts


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"design": "haar"},
        {"protocol": "rb", "preparations": "zero"},
        {"protocol": "trb", "sequences": 1},
        {"protocol": "interleaved", "gate": "t", "order": 2, "sequences": 1},
        {"protocol": "interleaved", "gate": "x90"},
        {"protocol": "interleaved", "delays": ["30 ns"]},
        {"qubits": ["A", "B"], "lengths": [1, 3], "sequences": 1},
        {
            "qubits": ["A", "B"],
            "lengths": [2],
            "sequences": 2,
            "protocol": "interleaved",
            "gate": "cz",
        },
        {
            "qubits": ["A", "B"],
            "lengths": [2],
            "sequences": 1,
            "protocol": "interleaved",
            "gate": "cnot",
        },
        {"qubits": [["C"], ["B", "A"]], "lengths": [2], "sequences": 2},
    ],
    ids=str,
)
def test_every_noiseless_circuit_returns_to_its_preparation(drawn, settings):
    plan = drawn(**settings)
    for _, _, arms in datasets(plan, ideal_counts(plan)):
        for data in arms if isinstance(arms, tuple) else [arms]:
            for index, basis in enumerate(data.bases):
                each = [np.eye(2) if letter == "Z" else np.full((2, 2), 0.5) for letter in basis]
                odds = data.counts[:, :, index] / data.counts[:, :, index].sum(-1, keepdims=True)
                assert np.allclose(odds, reduce(np.kron, each)[: odds.shape[1]], atol=1e-9)


@pytest.mark.parametrize("protocol", ["2rb", "unitarity"])
def test_the_last_gate_measures_the_basis_that_it_names(drawn, protocol):
    draws = drawn(protocol=protocol, lengths=[1]).blocks[0].source.draws[0]
    played = first_gates(draws)[:, :1] if protocol == "2rb" else np.eye(2)
    change = last_gates(draws) @ played
    measured = change.conj().swapaxes(-2, -1) @ cirq.unitary(cirq.Z) @ change
    assert np.allclose(measured, [cirq.unitary(PAULIS[basis]) for basis in draws.recipe.bases])


def test_every_element_is_two_pulses_three_frame_changes_and_a_wait(drawn):
    plan = drawn(lengths=[400], sequences=1, delays=["140 ns"])
    assert (plan.blocks[0].source.draws[0].rows == 0).any(), "the identity should be among them"
    for circuit in circuits_of(plan):
        gates = [op.gate for op in circuit.all_operations()]
        assert len(gates) == len(circuit) == 6 * 401 + 1
        assert all(isinstance(g, cirq.ZPowGate) for k in (0, 2, 4) for g in gates[k:-1:6])
        assert set(gates[1::6] + gates[3::6]) == {cirq.X**0.5}
        assert set(gates[5::6]) == {cirq.WaitGate(cirq.Duration(nanos=140))}


def test_side_by_side_groups_wait_in_the_same_moments(drawn):
    circuit = circuits_of(drawn(qubits=[["A", "B"], ["C"]], lengths=[4], delays=["50 ns"]))[0]
    waits = [m for m in circuit if any(isinstance(op.gate, cirq.WaitGate) for op in m)]
    assert [len(moment.qubits) for moment in waits] == [3] * 5
    assert sum(op.gate == cirq.CZ for op in circuit.all_operations()) == 3 * 5


def test_shuffled_chunks_give_the_circuits_of_the_blocks(drawn):
    plan = drawn(lengths=[1, 3, 9000], sequences=9, protocol="rb")
    render = cirq_renderer(plan.register)
    direct = [c for block in plan.blocks for c in render(programs_of(block))]
    assert [c.moments for c in circuits_of(plan)] == [c.moments for c in direct]


def test_a_qubit_map_must_be_complete_and_one_to_one():
    with pytest.raises(InputError, match="no entry for B"):
        cirq_renderer(["A", "B"], {"A": cirq.q(0)})
    with pytest.raises(InputError, match="same qubit"):
        cirq_renderer(["A", "B"], {"A": cirq.q(0), "B": cirq.q(0)})

from dataclasses import replace

import cirq
import numpy as np
import pytest

from calib2rb.circuits.formats.to_cirq import cirq_renderer
from calib2rb.circuits.plans.plan import programs_of
from calib2rb.models.simulation.gates import RealSystem
from calib2rb.models.simulator.gate_set import GateSet, pauli_planes
from calib2rb.models.simulator.propagate import probabilities, slopes_along
from calib2rb.models.simulator.tape import tape_of, tape_of_gates
from device_models.channels.pauli import pauli_rows, transfer_matrices
from device_models.dynamics.system import build_system

GROUPS = [["A"], ["A", "B"]]


def programs_in(plan):
    return [programs_of(block) for block in plan.blocks]


def ideal_gates(tape, qubits):
    dim = 2 ** len(qubits)
    x90 = cirq.kron(*[cirq.unitary(cirq.X**0.5)] * len(qubits))
    unitaries = {"x90": x90, "cz": cirq.unitary(cirq.CZ), "wait": np.eye(dim)}
    projectors = pauli_rows(dim).real[:, :: dim + 1].T
    gates = np.array([transfer_matrices(unitaries[step.kind]) for step in tape.steps])
    return GateSet(gates, projectors[0], projectors, pauli_planes(len(qubits)))


@pytest.mark.parametrize("qubits", GROUPS)
def test_perfect_gates_give_what_cirq_gives(drawn, qubits):
    blocks = programs_in(drawn(qubits=qubits, protocol="unitarity", lengths=[1, 4], sequences=2))
    tape = tape_of(blocks, qubits)
    circuits = [circuit for block in blocks for circuit in cirq_renderer(qubits)(block)]
    expected = [np.abs(cirq.unitary(circuit[:-1])[:, 0]) ** 2 for circuit in circuits]
    found = probabilities(tape, ideal_gates(tape, qubits))
    np.testing.assert_allclose(found.reshape(len(circuits), -1), expected, atol=1e-10)


@pytest.mark.parametrize("qubits", GROUPS)
def test_derivatives_match_differences(drawn, qubits):
    # The longest sequences repeat one qubit's elements often enough to have them fused.
    tape = tape_of(programs_in(drawn(qubits=qubits, lengths=[1, 2, 200])), qubits)
    ideal, rng = ideal_gates(tape, qubits), np.random.default_rng(0)
    noise, direction = rng.normal(size=(2, ideal.vector.size))
    gates = ideal.with_vector(ideal.vector + 1e-4 * noise)
    values, slopes = slopes_along(tape, gates, direction[:, None])
    up, down = (
        probabilities(tape, gates.with_vector(gates.vector + step * direction))
        for step in (1e-7, -1e-7)
    )
    np.testing.assert_allclose(values, probabilities(tape, gates), atol=1e-12)
    np.testing.assert_allclose(slopes[..., 0], (up - down) / 2e-7, rtol=1e-5, atol=1e-5)


def test_a_neighbour_is_flipped_at_the_same_place_as_in_cirq(drawn):
    [programs] = programs_in(drawn(lengths=[1], sequences=1))
    programs = replace(programs, excited=("B",))
    circuit = next(cirq_renderer(["A", "B"])(programs))
    sent = [op.qubits[0].name for op in circuit.all_operations() if op.gate == cirq.X**0.5]
    tape = tape_of([programs], ["A"])
    ends = tape.stretches[[tape.firsts[0, 0], tape.lasts[0, 0]]]
    steps = [tape.steps[op] for start, stop, *_ in ends for op in tape.ops[start:stop] if op >= 0]
    assert [step.targets[0][0] for step in steps if step.kind == "x90"] == sent


def test_lists_of_gates_multiply_in_time_order():
    gates = np.random.default_rng(1).normal(size=(2, 5, 5))
    start, readout = np.ones(5), np.eye(5)[:2]
    tape = tape_of_gates("ab", [np.array([0, 1, 1]), np.array([], dtype=int)])
    found = probabilities(tape, GateSet(gates, start, readout, pauli_planes(1)))
    expected = [readout @ gates[1] @ gates[1] @ gates[0] @ start, readout @ start]
    np.testing.assert_allclose(found[:, 0, 0], expected)


def test_virtual_z_turns_three_levels_in_the_real_basis(paper_device, drawn):
    system = build_system(paper_device, ["Q1"], pulses="drag")
    real = RealSystem(system)
    basis, planes = real.basis, real.planes
    [programs] = programs_in(drawn(qubits=["Q1"], lengths=[1], sequences=1))
    tape, pulse = tape_of([programs], ["Q1"]), system.layer(x90=["Q1"])
    gates = (basis @ np.array([pulse, np.eye(9)]) @ basis.conj().T).real
    start, readout = (basis @ system.initial).real, np.eye(9)
    found = probabilities(tape, GateSet(gates, start, readout, planes))[0, 0, 0]

    state = system.initial
    for stage in programs.first, programs.last:
        a, b, c = np.exp(-1j * stage.piece.angles_rad[0] @ system.charges)
        state = c * (pulse @ (b * (pulse @ (a * state))))
    np.testing.assert_allclose(found, basis @ state, atol=1e-12)

from dataclasses import replace

import numpy as np

from calib2rb.models.simulation.gates import Layer
from calib2rb.models.simulator.gate_set import GateSet, pauli_planes
from calib2rb.models.simulator.memory import written_out
from calib2rb.models.simulator.propagate import (
    differentiated,
    powers_of,
    probabilities,
    slopes_along,
)
from calib2rb.models.simulator.tape import VirtualZ, tape_of_gates, tape_of_stretches
from device_models import Device, Qubit
from device_models.devices.memory import memory_of


def random_gates(count, rng):
    rotations = np.linalg.qr(rng.normal(size=(count, 16, 16)))[0]
    return GateSet(rotations, rng.normal(size=16), rng.normal(size=(4, 16)), pauli_planes(2))


def assert_same_slopes(found, tape, gates, directions):
    np.testing.assert_allclose(found[0], probabilities(tape, gates), atol=1e-9)
    up, down = (
        np.stack([probabilities(tape, gates.with_vector(gates.vector + x)) for x in steps], -1)
        for steps in (1e-7 * directions.T, -1e-7 * directions.T)
    )
    slopes = (up - down) / 2e-7
    np.testing.assert_allclose(found[1], slopes, atol=1e-4 * np.abs(slopes).max())


def test_a_power_gives_what_the_repeats_give():
    rng = np.random.default_rng(0)
    tape = tape_of_stretches([["a", VirtualZ(1, 0.3), "b"]], np.zeros(101))
    gates, powers = random_gates(2, rng), powers_of(tape)
    directions = rng.normal(size=(gates.vector.size, 3))
    assert len(powers.tape.picks) < 10
    found = slopes_along(powers.tape, powers.gates(gates), powers.directions(gates, directions))
    assert_same_slopes(found, tape, gates, directions)


def test_a_germ_whose_tails_have_settled_is_repeated_and_not_written_out():
    rng, qubit = np.random.default_rng(0), Qubit(x90_ns=20, pulse_tail=0.05, pulse_tail_ns=15)
    germ = [Layer(x90=("A", "B")), VirtualZ(1, 0.3), Layer(x90=("B",))]
    tape, whole = (
        tape_of_stretches([germ], np.zeros(200)),
        tape_of_stretches([germ * 200], np.zeros(1)),
    )
    memory = memory_of(Device(qubits={"A": qubit, "B": qubit}), "AB", tape.steps, [], "square")
    gates = replace(random_gates(2, rng), memory=memory)
    directions = rng.normal(size=(gates.vector.size, 3))
    assert len(written_out(tape, memory).ops) < len(written_out(whole, memory).ops) / 5
    found = differentiated(tape, powers_of(tape), gates, directions, np.arange(1))
    assert_same_slopes(found, whole, gates, directions)


def test_gates_that_a_sequence_does_not_play_can_be_left_out():
    rng = np.random.default_rng(0)
    circuits = [rng.integers(k // 3, k // 3 + 3, size=k % 7) for k in range(60)]
    tape, gates = tape_of_gates(range(22), circuits), random_gates(22, rng)
    directions = rng.normal(size=(gates.vector.size, 3))
    assert_same_slopes(slopes_along(tape, gates, directions), tape, gates, directions)

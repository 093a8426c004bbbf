import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import stim

from calib2rb import noisy_stim_circuit
from device_models import Coupling, Device, InputError, Qubit

PERFECT = Qubit(t1_ns=math.inf, t2_ns=math.inf, x90_ns=20)
GATES = [name for name, gate in stim.gate_data().items() if gate.is_unitary and "SPP" not in name]


def noisy(text, qubit=PERFECT, gate=None, **options):
    couplings = (Coupling(qubits=p, cz_ns=50, **gate or {}) for p in combinations("ABC", 2))
    device = Device(qubits=dict.fromkeys("ABC", qubit), couplings=tuple(couplings))
    return noisy_stim_circuit(stim.Circuit(text), device, **{"readout_ns": 500, **options})


def channels(circuit, *qubits):
    name, steps = f"PAULI_CHANNEL_{len(qubits)}", circuit.flattened()
    return [
        step.gate_args_copy()
        for step in steps
        for group in step.target_groups()
        if step.name == name and tuple(target.value for target in group) == qubits
    ]


@pytest.mark.parametrize("name", GATES)
def test_every_gate_compiles_to_itself(name):
    text = f"{name} 0 1"
    assert noisy(text) == stim.Circuit(text)


@pytest.mark.parametrize(("name", "pulses"), {"Z": 0, "S": 0, "H": 1, "C_XYZ": 1, "Y": 2}.items())
def test_a_gate_has_the_infidelity_of_its_pulses(name, pulses):
    found = channels(noisy(f"{name} 0", replace(PERFECT, x90_error=1e-4)), 0)
    assert np.sum(found) == pytest.approx(1.5e-4 * pulses, rel=1e-3)


@pytest.mark.parametrize(("name", "count"), {"CZ": 1, "CY": 1, "ISWAP": 2, "SWAP": 3}.items())
def test_a_gate_has_the_infidelity_of_its_cz(name, count):
    found = channels(noisy(f"{name} 0 1", gate={"cz_error": 1e-4}), 0, 1)
    assert np.sum(found) == pytest.approx(1.25e-4 * count, rel=1e-3)


def test_the_rotations_of_two_pulses_add_before_the_twirl():
    [found] = channels(noisy("X 0", replace(PERFECT, amplitude_error=0.02)), 0)
    assert found == pytest.approx([np.sin(0.02 * np.pi / 2) ** 2, 0, 0])


@pytest.mark.parametrize(
    ("text", "pauli"), {"CZ 0 1": "ZI", "CZ 1 0": "IZ", "CX 1 0": "IX"}.items()
)
def test_an_error_lands_on_its_own_qubit(text, pauli):
    [found] = channels(noisy(text, gate={"cz_z1_rad": 0.1}), *map(int, text.split()[1:]))
    wanted = np.eye(16)[4 * "IXYZ".index(pauli[0]) + "IXYZ".index(pauli[1])] * np.sin(0.05) ** 2
    assert found == pytest.approx(wanted[1:])


def test_a_qubit_waits_as_long_as_the_others_work():
    text = "I 2\nREPEAT 3 {\nH 0\nTICK\nCZ 0 1\nTICK\nREPEAT 2 {\nMR 1\n}\n}"
    circuit = noisy(text, replace(PERFECT, t1_ns=2e4, t2_ns=1e4), reset_ns=100)

    def twirl(ns):
        flip = (1 - np.exp(-ns / 2e4)) / 4
        return [flip, flip, (1 - np.exp(-ns / 1e4)) / 2 - flip]

    assert channels(circuit, 2) == pytest.approx(np.array([twirl(70), *[twirl(600)] * 2] * 3))
    assert channels(circuit, 1) == pytest.approx(np.array([twirl(20)] * 3))
    assert "REPEAT 3" in str(circuit)


@pytest.mark.parametrize(
    "text",
    [
        "RX 0\nMX(0.1) !0",
        "RY 0 0\nMRY(0.1) !0\nCX rec[-1] 1",
        "R 0 1 2\nSPP X0\nSPP X0\nMPP(0.1) Z0*Z1*Z2",
        "RY 0 1\nMYY(0.1) !0 1",
    ],
)
def test_any_measurement_keeps_its_result_and_its_own_error(text):
    circuit = noisy(text, replace(PERFECT, readout_error=(0.1, 0.3)))
    ones = circuit.compile_sampler(seed=0).sample(20_000).mean()
    assert ones == pytest.approx(1 - 0.1 * 0.8 - 0.9 * 0.2, abs=0.015)


def test_a_reset_leaves_the_thermal_population():
    circuit = noisy("RX 0\nMX 0\nMR 1 1", replace(PERFECT, thermal_population=0.1))
    ones = circuit.compile_sampler(seed=0).sample(20_000).mean(axis=0)
    assert ones == pytest.approx([0.1, 0, 0.1], abs=0.01)


def test_qubits_that_the_device_lacks_are_named():
    with pytest.raises(InputError, match="qubit 7 has no name"):
        noisy("H 7")
    with pytest.raises(InputError, match="twice"):
        noisy("H 0", qubits=["A", "A"])
    assert noisy("H 7", qubits={7: "B"}) == stim.Circuit("H 7")

from dataclasses import replace

import cirq
import numpy as np
import pytest
import sympy

from calib2rb import SimulatedDevice, cirq_noise_model
from device_models import Coupling, Device, InputError, InputWarning, Qubit

A, B, C, D = QUBITS = [cirq.NamedQubit(name) for name in "ABCD"]
QUBIT = Qubit(t1_ns=9e3, t2_ns=7e3, x90_ns=30, readout_error=(0.02, 0.07), x90_error=0.004)
GATE = {"cz_ns": 80, "cz_error": 0.03, "cz_z1_rad": 0.1, "cz_z2_rad": -0.2, "cz_phase_rad": 0.15}
DEVICE = Device(
    qubits={
        "A": replace(QUBIT, detuning_mhz=0.3, amplitude_error=0.05, thermal_population=0.04),
        "B": replace(QUBIT, x90_ns=45, pulse_phase_rad=0.08, thermal_population=0.02),
        "C": replace(QUBIT, t1_ns=5e3),
        "D": QUBIT,
    },
    couplings=(
        Coupling(qubits=("A", "B"), zz_mhz=0.4, **GATE),
        Coupling(qubits=("C", "B"), zz_mhz=-0.3, **GATE),
        Coupling(qubits=("C", "D"), zz_mhz=0.2, **GATE),
    ),
)


def random_circuit(qubits, pair_gate, rng):
    moments = []
    for k in range(3):
        pulses = [cirq.PhasedXPowGate(exponent=0.5, phase_exponent=rng.random()) for _ in qubits]
        moments.append(cirq.Moment(gate(q) for gate, q in zip(pulses, qubits, strict=True)))
        moments.append(cirq.Moment(cirq.wait(qubits[0], nanos=200), cirq.rz(1.0)(qubits[1])))
        moments.append(cirq.Moment(pair_gate(*qubits[k % 2 :][:2]), *[cirq.X(A) ** 0.5] * (k % 2)))
    return cirq.Circuit(*moments, cirq.Moment(cirq.X(q) ** 0.5 for q in qubits))


def chances(circuit, model):
    qubits = sorted(circuit.all_qubits())
    noisy = cirq.Circuit(cirq.reset_each(*qubits), *circuit, cirq.Moment(cirq.measure(*qubits)))
    noisy = cirq.drop_terminal_measurements(noisy.with_noise(model))
    state = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(noisy).final_density_matrix
    return np.diag(state).real


@pytest.mark.parametrize("gate", [cirq.CZ, cirq.SQRT_ISWAP])
def test_three_coupled_qubits_play_as_on_the_simulated_device(gate):
    circuit = random_circuit(QUBITS[:3], gate, np.random.default_rng(0))
    wanted = SimulatedDevice(DEVICE, seed=0).probabilities(circuit)
    assert chances(circuit, cirq_noise_model(DEVICE)) == pytest.approx(wanted, abs=1e-9)


def test_the_zz_between_two_clusters_is_nearly_exact():
    circuit = random_circuit(QUBITS, cirq.CZ, np.random.default_rng(0))
    wanted = SimulatedDevice(DEVICE, seed=0).probabilities(circuit)
    with_zz, without = (
        np.abs(chances(circuit, cirq_noise_model(device)) - wanted).max()
        for device in (DEVICE, DEVICE.with_coupling("C", "D", zz_mhz=0))
    )
    assert with_zz < without / 10


def test_a_simulator_misreads_once_and_stops_the_decay_at_a_measurement():
    line = cirq.LineQubit.range(3)
    plain = Device(qubits=dict.fromkeys("ABC", replace(QUBIT, x90_ns=0, x90_error=0)))
    model = cirq_noise_model(plain, qubit_map=dict(zip("ABC", line, strict=True)), readout_ns=3e3)
    pulses = cirq.Moment(cirq.X(q) ** 0.5 for q in line)
    reads = cirq.measure(*line[:2], key="early"), cirq.measure(line[2], key="late")
    circuit = cirq.Circuit(pulses, pulses, *map(cirq.Moment, reads))
    found = cirq.DensityMatrixSimulator(noise=model, seed=0).run(circuit, repetitions=20_000)
    assert found.measurements["early"].mean() == pytest.approx(0.93, abs=0.01)
    assert found.measurements["late"].mean() == pytest.approx(
        0.02 + 0.91 / np.e ** (1 / 3), abs=0.01
    )


def test_what_cannot_be_played_is_named():
    with pytest.warns(InputWarning, match="leakage of A is left out"):
        model = cirq_noise_model(DEVICE.with_qubit("A", leakage=0.01))
    for op, words in (cirq.H(A), "not native"), (cirq.Z(A) ** sympy.Symbol("t"), "resolve"):
        with pytest.raises(InputError, match=words):
            cirq.Circuit(op).with_noise(model)
    with pytest.raises(InputError, match="unknown qubit"):
        cirq.Circuit(cirq.X(cirq.LineQubit(0)) ** 0.5).with_noise(model)

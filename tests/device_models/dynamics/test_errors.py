"""Each error of a device means what its declaration says."""

import math
import tomllib

import cirq
import numpy as np
import pytest

from device_models import Channel, Coupling, Device, InputError, Qubit
from device_models.devices.device import FIELDS
from device_models.devices.toml import device_from_toml, device_to_toml
from device_models.dynamics.spread import normal_nodes, steady_devices
from device_models.dynamics.system import build_system

PERFECT = Device(
    qubits=dict.fromkeys("AB", Qubit(t1_ns=math.inf, t2_ns=math.inf, x90_ns=20)),
    couplings=(Coupling(qubits=("A", "B"), cz_ns=40),),
)


def leaked(system, state):
    return ((system.kets > 1) & (system.charges == 0)) @ state.real


@pytest.mark.parametrize("pulses", ["square", "instant"])
def test_a_pulse_phase_turns_before_and_after_the_x90(pulses):
    system = build_system(PERFECT.with_qubit("A", pulse_phase_rad=0.1), ["A"], pulses=pulses)
    turn = cirq.unitary(cirq.rz(0.1))
    expected = Channel.from_unitary(turn @ cirq.unitary(cirq.X**0.5) @ turn)
    np.testing.assert_allclose(system.ptm(x90=["A"]), expected.ptm, atol=1e-12)


@pytest.mark.parametrize("order", ["AB", "BA"])
@pytest.mark.parametrize("leaky", [False, True])
def test_the_phases_of_a_cz_belong_to_the_qubits_as_named(order, leaky):
    a, b, phi = 0.1, -0.2, 0.05
    device = PERFECT.with_coupling(*order, cz_z1_rad=a, cz_z2_rad=b, cz_phase_rad=phi)
    expected = Channel.from_unitary(np.diag(np.exp(1j * np.array([0, b, a, np.pi + a + b + phi]))))
    found = build_system(device, order, leaky=leaky).ptm(cz=[order])
    np.testing.assert_allclose(found, expected.ptm, atol=1e-12)
    assert device.value(FIELDS["cz_z1_rad"], order[::-1]) == b


def test_leakage_is_the_kraus_map_from_one_to_two_and_reads_as_one():
    system = build_system(PERFECT.with_qubit("A", leakage=0.1), ["A"])
    pulse = np.eye(3, dtype=complex)
    pulse[:2, :2] = cirq.unitary(cirq.X**0.5)
    kraus = [pulse @ np.diag([1, 0.9**0.5, 1]), np.diag([0, 0.1**0.5], -1)]
    state, matrix = system.initial, np.diag([1, 0, 0])
    for _ in range(7):
        state = system.layer(x90=["A"]) @ state
        matrix = sum(k @ matrix @ k.conj().T for k in kraus)
    zero, _, two = np.diag(matrix).real
    assert system.size == 5
    assert leaked(system, state) == pytest.approx([two])
    assert (system.readout @ state).real == pytest.approx([zero, 1 - zero])
    np.testing.assert_allclose(state[system.adjoint], state.conj(), atol=1e-12)


@pytest.mark.parametrize("faster", [0.5, 2, 5])
def test_leaked_population_falls_so_many_times_as_fast_as_that_of_one(faster):
    device = PERFECT.with_qubit("A", t1_ns=1e4, t2_ns=1e4, leakage=0.1, leak_decay=faster)
    system = build_system(device, ["A"])
    state = np.linalg.matrix_power(system.layer(x90=["A"]), 3) @ system.initial
    left = leaked(system, system.layer(wait_ns=3e3) @ state) / leaked(system, state)
    assert left.real == pytest.approx([math.exp(-0.3 * faster)])


@pytest.mark.parametrize("reach_rad", [0, 0.05, 1, 3, 10, 200])
def test_the_quadrature_gives_a_gaussian_decay_up_to_its_reach(reach_rad):
    nodes, weights = normal_nodes(reach_rad)
    phases = np.linspace(0, reach_rad, 300)
    found = np.cos(np.outer(phases, nodes)) @ weights
    np.testing.assert_allclose(found, np.exp(-(phases**2) / 2), atol=1e-5)


def test_a_spread_is_a_standard_deviation_about_the_detuning():
    device = PERFECT.with_qubit("A", detuning_mhz=0.3, frequency_spread_mhz=0.1)
    weights, devices = zip(*steady_devices(device, "AB", 1000), strict=True)
    detunings = np.array([each.qubit("A").detuning_mhz for each in devices])
    assert np.dot(weights, detunings) == pytest.approx(0.3)
    assert np.dot(weights, (detunings - 0.3) ** 2) == pytest.approx(0.1**2)
    with pytest.raises(InputError, match="too wide"):
        next(steady_devices(device, "A", 1e9))


@pytest.mark.parametrize("field", FIELDS.values(), ids=FIELDS)
def test_every_field_reaches_the_device_file_with_its_bounds(field):
    def read_back(value):
        device = Device(qubits=dict.fromkeys("AB", Qubit()))
        device = device.with_value(field, "BA"[: field.qubit_count], value)
        device = device_from_toml(tomllib.loads(device_to_toml(device)), "file")
        return device.value(field, "BA"[: field.qubit_count])

    assert read_back(0.125) == 0.125
    for outside in filter(math.isfinite, (field.low - 1, field.high + 1)):
        with pytest.raises(InputError, match=field.key[:4]):
            read_back(outside)


@pytest.mark.parametrize("gate", ["cz", "ecr", "sqrt_iswap"])
@pytest.mark.parametrize("order", ["AB", "BA"])
def test_each_two_qubit_gate_has_its_stated_error_and_then_its_phases(gate, order):
    xi, yx = (cirq.unitary(cirq.DensePauliString(text)) for text in ("XI", "YX"))
    ideal = {"cz": cirq.unitary(cirq.CZ), "ecr": (xi - yx) / 2**0.5}.get(gate)
    ideal = cirq.unitary(cirq.SQRT_ISWAP) if ideal is None else ideal
    device = PERFECT.with_qubit("A", t1_ns=9e3, t2_ns=5e3).with_coupling(
        *order, cz_error=0.02, cz_z1_rad=0.1, cz_phase_rad=0.3, zz_mhz=0.5
    )
    played = Channel(build_system(device, order, leaky=True).ptm(cz=[order], gate=gate))
    expected = np.diag(np.exp([0, 0, 0.1j, 0.4j])) @ ideal
    assert pytest.approx(0.02) == 1 - played.then(Channel.from_unitary(expected.conj().T)).F


def test_an_ecr_echoes_the_detuning_of_its_control_away():
    def played(**detuned):
        device = PERFECT
        for name, detuning_mhz in detuned.items():
            device = device.with_qubit(name, detuning_mhz=detuning_mhz)
        return build_system(device, "AB").ptm(cz=["AB"], gate="ecr")

    np.testing.assert_allclose(played(A=1.0), played(), atol=1e-12)
    assert abs(played(B=1.0) - played()).max() > 0.1


@pytest.mark.parametrize(("stated", "expected"), [(1e-2, 1e-2), (1e-4, 20 / 6 * (1e-4 + 2 / 8e3))])
def test_an_x90_has_its_stated_error_unless_decay_alone_exceeds_it(stated, expected):
    device = PERFECT.with_qubit("A", t1_ns=1e4, t2_ns=8e3, x90_error=stated)
    played = Channel(build_system(device, ["A"]).ptm(x90=["A"]))
    error = played.then(Channel.from_cirq(cirq.X**-0.5))
    assert pytest.approx(expected, rel=2e-3) == 1 - error.F

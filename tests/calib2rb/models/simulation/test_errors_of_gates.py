"""The errors of each kind of gate, against state vectors in the oscillators' own frames.

There a virtual Z moves only the axes of later pulses, and every drive is a function of time.
"""

import math

import cirq
import numpy as np
import pytest
from scipy.linalg import expm

from calib2rb.models.simulation.gates import Layer, RealSystem
from calib2rb.models.simulator.propagate import probabilities
from calib2rb.models.simulator.tape import VirtualZ, tape_of_stretches
from device_models import Coupling, Device, Qubit
from device_models.channels.pauli import transfer_matrices
from device_models.channels.unitaries import ECR, exchanged
from device_models.devices.google import device_from_google
from device_models.dynamics.system import build_system

X90_NS, CZ_NS, RAD = 24, 48, 2e-3 * np.pi
QUBIT = Qubit(t1_ns=math.inf, t2_ns=math.inf, x90_ns=X90_NS)
ONE, N, RAISE = np.eye(3), np.diag([0, 1, 2]), np.outer([0, 1, 0], [1, 0, 0])
X, Y, Z = map(cirq.unitary, (cirq.X, cirq.Y, cirq.Z))
I2 = np.eye(2)


def pair(**values):
    coupling = Coupling(qubits=("A", "B"), cz_ns=CZ_NS, **values)
    return Device(qubits=dict.fromkeys("AB", QUBIT), couplings=(coupling,))


def circuits(count=4, gap_ns=(4, 12, 40)):
    rng = np.random.default_rng(1)

    def step():
        pulse = Layer(x90=("A", "B")[: rng.integers(1, 3)], wait_ns=X90_NS)
        gates = pulse, pulse, Layer(cz=(("A", "B"),)), Layer(wait_ns=float(rng.choice(gap_ns)))
        return [*(VirtualZ(site, rng.normal()) for site in (0, 1)), gates[rng.integers(4)]]

    return [[each for _ in range(30) for each in step()] for _ in range(count)]


def modelled(device, circuit):
    tape = tape_of_stretches([circuit], np.zeros(1))
    return probabilities(tape, RealSystem(build_system(device, "AB")).gate_set(tape.steps)).ravel()


def on(site, operator):
    return np.kron(operator, ONE) if site == 0 else np.kron(ONE, operator)


def drive(site, size):
    return on(site, (size * RAISE + np.conj(size) * RAISE.T) / 2)


def integrated(circuit, cz=lambda time_ns: np.eye(9), tail=0.0, flux=(0.0, 0.0)):
    """`tail` is a share of each pulse of A, and `flux` A's detuning after a CZ and its phase."""
    state, frames, time_ns, ringing, ends = np.eye(9)[0] + 0j, np.zeros(2), 0, 0j, []
    for item in circuit:
        if isinstance(item, VirtualZ):
            frames[item.site] += item.angle_rad
            continue
        axes, duration_ns = np.exp(-1j * frames), int(CZ_NS if item.cz else item.wait_ns)
        pulses = sum(drive(k, axes[k]) * (q in item.x90) for k, q in enumerate("AB"))
        if item.cz:
            left = sum(np.exp((end - time_ns) / 200) for end in ends)
            state = cz(time_ns) @ np.diag([1, 1, 1, 1, -1, 1, 1, 1, 1]) @ state
            state = expm(1j * flux[1] * left * on(0, N)) @ state
        for _ in range(duration_ns):
            left = sum(np.exp((end - time_ns - 0.5) / 200) for end in ends)
            late, ringing = ringing * -np.expm1(-0.1), ringing * np.exp(-0.1)
            action = np.pi / 2 / X90_NS * pulses + drive(0, late) + RAD * flux[0] * left * on(0, N)
            state, time_ns = expm(-1j * action) @ state, time_ns + 1
        ringing += np.pi / 2 * tail * axes[0] * ("A" in item.x90)
        ends += [time_ns] * bool(item.cz)
    levels = np.abs(expm(-1j * drive(0, ringing)) @ state).reshape(3, 3) ** 2
    reads = np.array([[1, 0, 0], [0, 1, 1]])
    return (reads @ levels @ reads.T).ravel()


def assert_close(device, circuits, share, **truth):
    """The model must get all but a share of the error's effect."""
    found, expected, ideal = np.moveaxis(
        [(modelled(device, c), integrated(c, **truth), modelled(pair(), c)) for c in circuits], 1, 0
    )
    assert np.linalg.norm(found - expected) < share * np.linalg.norm(expected - ideal)


@pytest.mark.parametrize("beat_mhz", [-537.3, 0, 211.9])
def test_a_czs_swap_and_leakage_run_with_the_levels(beat_mhz):
    device = pair(cz_swap_rad=0.03, cz_swap_phase_rad=0.7, cz_leakage=0.01)
    device = device.with_qubit("A", frequency_mhz=5000 + beat_mhz, anharmonicity_mhz=-210)
    device = device.with_qubit("B", frequency_mhz=5000, anharmonicity_mhz=-230)
    levels = beat_mhz * on(0, N) - (210 * on(0, N == 2) + 230 * on(1, N == 2)) * bool(beat_mhz)

    def rotation(angle_rad, to, source):
        coupling = angle_rad * np.outer(np.eye(9)[to], np.eye(9)[source])
        return expm(-1j * (coupling + coupling.conj().T))

    def cz(time_ns):
        frame = expm(1j * RAD * levels * time_ns)
        leak = rotation(-np.arcsin(0.1), 6 if beat_mhz > 0 else 2, 4)
        sign = np.diag([1, 1, 1, 1, -1, 1, 1, 1, 1])  # it leaks as the gate begins
        return frame @ rotation(0.03 * np.exp(0.7j), 3, 1) @ sign @ leak @ sign @ frame.conj()

    assert_close(device, circuits(), 1e-8, cz=cz)


def test_a_flux_pulse_detunes_later_gates():
    """The gate's own phase is that of a long train, with two X90 between its gates."""
    left = sum(np.exp(-k * (CZ_NS + 2 * X90_NS) / 200) for k in range(99))
    fading = left * np.exp(-np.arange(0.5, 2 * X90_NS + CZ_NS) / 200)
    felt_ns = 2 / np.pi * fading[: int(2 * X90_NS)].sum() + fading[int(2 * X90_NS) :].sum()
    train_rad = 0.02 * left * np.exp(-2 * X90_NS / 200) - RAD * 0.05 * felt_ns
    device = pair(flux_tail_1_mhz=0.05, flux_tail_z1_rad=0.02, cz_z1_rad=train_rad)
    assert_close(device, circuits(), 0.01, flux=(0.05, 0.02))


def test_an_x90s_tail_meets_the_next_pulse():
    """After an X90, a rotation about Y is one about −Z before it, which is a pulse phase."""
    tail = 0.004 * np.exp(0.9j)
    whole = {"amplitude_error": tail.real, "pulse_phase_rad": -np.pi / 4 * tail.imag}
    device = pair().with_qubit(
        "A", pulse_tail=tail.real, pulse_tail_y=tail.imag, pulse_tail_ns=10, **whole
    )
    plain = [[each for each in c if isinstance(each, VirtualZ) or not each.cz] for c in circuits()]
    assert_close(device, plain, 0.03, tail=tail)
    with pytest.raises(AssertionError):
        assert_close(pair().with_qubit("A", **whole), plain, 0.1, tail=tail)


def assert_gate(device, gate, order, unitary):
    found = build_system(device, "AB").ptm(cz=[order], gate=gate)
    np.testing.assert_allclose(found, transfer_matrices(unitary), atol=1e-10)


@pytest.mark.parametrize("order", ["AB", "BA"])
def test_an_ecrs_errors_act_on_its_target(order):
    def echoed(more_rad=0.0, stray=0 * X):
        drive, rest = (np.pi / 2 + more_rad) * np.kron(Z, X), np.kron(I2, stray)
        return expm(-0.25j * (rest - drive)) @ np.kron(X, I2) @ expm(-0.25j * (rest + drive))

    expected = {
        ("ecr_angle_rad", 0.04): echoed(0.04),
        ("ecr_ix_rad", 0.04): np.kron(I2, expm(-0.02j * X)) @ ECR,
        ("ecr_iy_rad", 0.04): echoed(stray=0.04 * Y),
        ("ecr_iz_rad", 0.03): echoed(stray=0.03 * Z),
        ("cz_swap_rad", 0.04): ECR,
    }
    for (name, value), unitary in expected.items():
        played = unitary if order == "AB" else exchanged(unitary)
        assert_gate(pair(gate="ecr", **{name: value}), "ecr", order, played)


def test_a_sqrt_iswap_has_an_angle_and_phases_on_both_sides():
    device = pair(iswap_angle_rad=0.05, cz_z2_before_rad=0.04, cz_z1_rad=-0.03)
    before, after = np.kron(I2, expm(-0.02j * Z)), np.kron(expm(0.015j * Z), I2)
    swap = cirq.unitary(cirq.ISWAP ** (0.5 + 0.05 * 2 / np.pi))
    assert_gate(device, "sqrt_iswap", "BA", after @ swap @ before)


@pytest.mark.parametrize(("gate", "ideal"), [("cz", cirq.CZ), ("sqrt_iswap", cirq.SQRT_ISWAP)])
def test_googles_angles_follow_the_gate_as_in_cirq(gate, ideal):
    values = {"pauli": 0.01, "entangler_theta": 0.02, "entangler_phi": 0.11}
    names = {
        f"two_qubit_parallel_{gate}_gate_xeb_{k}_error_per_cycle": v for k, v in values.items()
    }
    rows = [(name, ["0_0", "0_1"], value) for name, value in names.items()]
    rows += [("single_qubit_idle_t1_micros", [name], 20) for name in ("0_0", "0_1")]
    metrics = [{"name": n, "targets": t, "values": [{"doubleVal": v}]} for n, t, v in rows]
    [read] = device_from_google({"metrics": {"metrics": metrics}}, "file").couplings
    error = cirq.unitary(cirq.FSimGate(0.02, 0.11))
    assert read.cz_error == pytest.approx(0.8 * (0.01 - 1 + abs(np.trace(error)) ** 2 / 16))
    angles = {k: v for k, v in vars(read).items() if k.endswith("_rad")}
    assert_gate(pair(**angles), gate, "AB", error @ cirq.unitary(ideal))

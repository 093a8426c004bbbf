import math

import numpy as np
import pytest
import qutip

from device_models import Channel, Coupling, Device, InputError, InputWarning, Qubit, rotation
from device_models.dynamics.system import build_system

CHAIN = Device(
    qubits={
        "A": Qubit(t1_ns=900, t2_ns=700, x90_ns=20, detuning_mhz=0.7, amplitude_error=0.05),
        "B": Qubit(t1_ns=500, t2_ns=800, x90_ns=35, thermal_population=0.1),
        "L": Qubit(t1_ns=300, t2_ns=200, thermal_population=0.2),
        "R": Qubit(t1_ns=700, t2_ns=400, thermal_population=0.3),
    },
    couplings=(
        Coupling(qubits=("L", "A"), zz_mhz=2.0),
        Coupling(qubits=("A", "B"), zz_mhz=-1.5, cz_ns=10, cz_error=0.04),
        Coupling(qubits=("B", "R"), zz_mhz=0.9),
    ),
)
PAIR = CHAIN.with_coupling("L", "A", zz_mhz=0).with_coupling("B", "R", zz_mhz=0)


def lone(**values):
    return Device(qubits={"Q": Qubit(**{"t1_ns": math.inf, "t2_ns": math.inf, **values})})


def channel_of(system, **moment):
    return Channel(system.ptm(**moment))


@pytest.mark.parametrize("frame", ["bare", "dressed"])
def test_neighbours_as_bits_equal_the_full_master_equation(frame):
    def on(name, operator):
        return qutip.expand_operator(operator, [2] * 4, "ABLR".index(name))

    z, x, mhz = qutip.sigmaz(), qutip.sigmax(), 2e-3 * np.pi
    static, jumps = -0.7 * mhz / 2 * on("A", z), []
    for coupling in CHAIN.couplings:
        a, b = (on(name, z) for name in coupling.qubits)
        static += coupling.zz_mhz * mhz / 4 * (a * b - (a + b) * (frame == "dressed"))
    for name, qubit in CHAIN.qubits.items():
        dephasing = 1 / qubit.t2_ns - 0.5 / qubit.t1_ns
        jumps += [
            on(name, qutip.destroy(2)) / qubit.t1_ns**0.5,
            on(name, z) * (dephasing / 2) ** 0.5,
        ]
    drive_a, drive_b = 1.05 * np.pi / 80 * on("A", x), np.pi / 140 * on("B", x)
    state = qutip.tensor([qutip.qdiags([1 - p, p]) for p in (0, 0.1, 0.2, 0.7)])
    for drive, time_ns in (drive_a + drive_b, 20), (drive_b, 15), (0, 215):
        solved = qutip.mesolve(static + drive, state, [0, time_ns], jumps, options={"rtol": 1e-9})
        state = solved.final_state
    expected = state.ptrace([0, 1])
    turn = qutip.tensor(qutip.qeye(2), (-0.2j * z).expm())

    system = build_system(CHAIN, ["A", "B"], frame=frame, excited=["R"])
    ours = system.layer(x90=["A", "B"], wait_ns=250) @ system.initial
    ours *= np.exp(-0.4j * system.charges[1])
    assert system.size == 16 * 4
    np.testing.assert_allclose(ours[system.adjoint], ours.conj(), atol=1e-12)
    np.testing.assert_allclose(
        ours.reshape(4, 4, 4).sum(axis=0).T, (turn * expected * turn.dag()).full(), atol=1e-6
    )


def test_t1_and_t2_are_the_decay_times_of_z_and_x():
    ptm = channel_of(build_system(lone(t1_ns=1000, t2_ns=600), ["Q"]), wait_ns=300).ptm
    np.testing.assert_allclose(np.diag(ptm), np.exp([0, -0.5, -0.5, -0.3]))
    assert ptm[3, 0] == pytest.approx(1 - np.exp(-0.3))


def test_t2_above_twice_t1_warns_and_leaves_no_pure_dephasing():
    with pytest.warns(InputWarning, match="T2 is above 2·T1"):
        system = build_system(lone(t1_ns=1000, t2_ns=2500), ["Q"])
    assert channel_of(system, wait_ns=100).ptm[1, 1] == pytest.approx(np.exp(-0.05))


def test_a_frozen_excited_neighbour_costs_nothing_and_shifts_by_zz():
    device = Device(
        qubits={**lone().qubits, "N": Qubit()}, couplings=(Coupling(qubits=("N", "Q"), zz_mhz=1),)
    )
    system = build_system(device, ["Q"], neighbours="frozen", excited=["N"])
    expected = rotation("Z", -0.2 * np.pi).ptm
    np.testing.assert_allclose(channel_of(system, wait_ns=100).ptm, expected, atol=1e-12)


@pytest.mark.parametrize(("duration_ns", "stated"), [(10, 0.04), (0, 0.04), (10, 0.0)])
def test_cz_error_is_the_total_unless_decay_alone_exceeds_it(duration_ns, stated):
    device = PAIR.with_coupling("A", "B", cz_ns=duration_ns, cz_error=stated)
    device = device.with_qubit("A", detuning_mhz=0).with_coupling("A", "B", zz_mhz=0.8)
    error = channel_of(build_system(device, ["A", "B"], frame="bare"), cz=[("B", "A")]).then(
        Channel.from_unitary(np.diag([1, 1, 1, -1]))
    )
    of_decay = sum(duration_ns / 5 * (1 / t1 + 2 / t2) for t1, t2 in [(900, 700), (500, 800)])
    assert pytest.approx(stated or of_decay, rel=1e-9 if stated else 0.02) == 1 - error.F


def test_readout_keeps_the_first_qubit_in_the_high_bit():
    device = PAIR.with_qubit("A", readout_error=(0.02, 0.3)).with_qubit("B", readout_error=(0, 0.5))
    system = build_system(device, ["A", "B"])
    expected = np.kron([0.98, 0.02], [0.95, 0.05])
    np.testing.assert_allclose((system.readout @ system.initial).real, expected)


def test_leaked_population_is_carried_along_and_reads_as_one():
    system = build_system(lone(x90_ns=3, anharmonicity_mhz=-150), ["Q"], pulses="drag")
    state = system.layer(wait_ns=50) @ system.layer(x90=["Q"]) @ system.initial
    populations = np.diag(state.reshape(3, 3)).real
    assert populations[2] > 0.01
    assert state[(system.kets[0] == 2) & (system.bras[0] == 2)] == pytest.approx([populations[2]])
    assert (system.readout @ state).real == pytest.approx([populations[0], 1 - populations[0]])


@pytest.mark.parametrize("pulses", ["square", "drag"])
def test_probabilities_stay_normalised_over_many_gates(pulses):
    device = CHAIN.with_qubit("A", anharmonicity_mhz=-200)
    system = build_system(device, ["A"], pulses=pulses)
    state = np.linalg.matrix_power(system.layer(x90=["A"]), 100_000) @ system.initial
    assert (system.readout @ state).real.sum() == pytest.approx(1, abs=1e-8)


def test_shaped_pulses_of_unequal_length_play_as_they_would_alone():
    qubits = {
        name: Qubit(t1_ns=200, t2_ns=100, x90_ns=x90_ns, anharmonicity_mhz=-100)
        for name, x90_ns in {"A": 2, "B": 3}.items()
    }

    def density(names):
        system = build_system(Device(qubits=qubits), names, pulses="drag")
        return (system.layer(x90=names, wait_ns=5) @ system.initial).reshape(3 ** len(names), -1)

    np.testing.assert_allclose(density("AB"), np.kron(density("A"), density("B")), atol=1e-8)


def test_a_short_pulse_is_not_lost_in_a_long_moment():
    system = build_system(lone(x90_ns=20, anharmonicity_mhz=-300), ["Q"], pulses="drag")
    state = system.layer(x90=["Q"], wait_ns=1e6) @ system.initial
    assert (system.readout @ state).real == pytest.approx([0.5, 0.5], abs=1e-3)


def test_values_are_needed_and_assumptions_told_only_when_used():
    device = CHAIN.with_qubit("R", t1_ns=None, assumptions=("guessed",)).with_qubit(
        "B", x90_ns=None
    )
    system = build_system(device, ["B"], neighbours="frozen")
    assert channel_of(system, wait_ns=10).F < 1
    with pytest.raises(InputError, match=r"'B'.*x90_duration"):
        system.layer(x90=["B"])
    with pytest.warns(InputWarning, match="guessed"), pytest.raises(InputError, match=r"'R'.*t1"):
        build_system(device, ["B"])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: build_system(CHAIN, ["A"], frame="lab"), "frame must be one of"),
        (lambda: build_system(CHAIN, ["A", "A"]), "none twice"),
        (lambda: build_system(CHAIN, ["A"], excited=["A"]), "both driven"),
        (lambda: build_system(CHAIN, ["X"]), "unknown qubit"),
        (lambda: build_system(CHAIN, list("ABLR"), pulses="drag"), "limit of 1024"),
        (lambda: build_system(CHAIN, ["A"], pulses="drag"), "anharmonicity"),
        (lambda: build_system(CHAIN, ["A"]).layer(wait_ns=-1), "not negative"),
        (lambda: build_system(CHAIN, ["A"]).layer(x90=["B"]), "once at most"),
        (lambda: build_system(CHAIN, ["L", "A"]).layer(cz=[("L", "A")]), "cz_duration"),
    ],
)
def test_bad_requests_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()

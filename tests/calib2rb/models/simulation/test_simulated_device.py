from dataclasses import replace
from functools import reduce

import cirq
import numpy as np
import pytest
import qutip
import sympy

from calib2rb import SimulatedDevice
from calib2rb.circuits.formats.to_cirq import cirq_renderer
from calib2rb.circuits.plans.plan import programs_of
from calib2rb.models.simulation.plans import probabilities
from device_models import (
    Channel,
    Device,
    InputError,
    Qubit,
    amplitude_damping,
    e2,
    rotation,
)

A, B = cirq.NamedQubit("A"), cirq.NamedQubit("B")


def both_paths(plan, sampler):
    """For each circuit and group: the circuit, and its batched and its sampler's probabilities."""
    render, ranks = cirq_renderer(plan.register), sorted(plan.register)
    for block in plan.blocks:
        batched = probabilities(plan.experiment, block)
        for number, circuit in enumerate(render(programs_of(block))):
            joint = sampler.probabilities(circuit).reshape((2,) * len(ranks))
            for group, odds in zip(block.point.groups, batched, strict=True):
                own = np.einsum(joint, range(len(ranks)), [ranks.index(name) for name in group])
                yield circuit, odds.reshape(-1, odds.shape[-1])[number], own.ravel()


def by_cirq(circuit, device, noisy):
    """Cirq's density-matrix simulator, with each moment replaced by `noisy(moment)`."""
    qubits = sorted(circuit.all_qubits())
    specs = [device.qubit(qubit.name) for qubit in qubits]
    heat = [cirq.bit_flip(s.thermal_population).on(q) for q, s in zip(qubits, specs, strict=True)]
    result = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(
        cirq.Circuit(heat, map(noisy, circuit[:-1]))
    )
    confusion = [[[1 - up, down], [up, 1 - down]] for up, down in (s.readout_error for s in specs)]
    return reduce(np.kron, np.array(confusion)) @ np.diag(result.final_density_matrix).real


def test_three_simulators_agree_on_coupled_driven_qubits(drawn, chain_device):
    """The reference solves the paper's master equation here, apart from the product's model."""
    device = Device(
        qubits={q: chain_device.qubits[q] for q in "AB"}, couplings=chain_device.couplings[:1]
    )
    on = [lambda op: qutip.tensor(op, qutip.qeye(2)), lambda op: qutip.tensor(qutip.qeye(2), op)]
    static = 2e-3 * np.pi * 0.3 / 4 * qutip.tensor(qutip.sigmaz(), qutip.sigmaz())
    jumps = []
    for place, qubit in zip(on, device.qubits.values(), strict=True):
        dephasing = 1 / qubit.t2_ns - 0.5 / qubit.t1_ns
        jumps += [place(qutip.destroy(2)) / np.sqrt(qubit.t1_ns)]
        jumps += [place(qutip.sigmaz()) * np.sqrt(dephasing / 2)]
    drive = np.pi / 4 / 20 * (on[0](qutip.sigmax()) + on[1](qutip.sigmax()))
    pulse, wait = (
        Channel.from_qutip((qutip.liouvillian(h, jumps) * ns).expm()).to_cirq().on(A, B)
        for h, ns in ((static + drive, 20), (static, 150))
    )

    def noisy(moment):
        gate = moment.operations[0].gate
        return wait if isinstance(gate, cirq.WaitGate) else pulse if gate == cirq.X**0.5 else moment

    plan = drawn(device=device, qubits=[["A"], ["B"]], delays=["150 ns"], frame="bare", sequences=1)
    found = list(both_paths(plan, SimulatedDevice(device, frame="bare", seed=1)))
    for index, (circuit, batched, sampled) in enumerate(found):
        reference = by_cirq(circuit, device, noisy).reshape(2, 2).sum(axis=1 - index % 2)
        assert np.allclose([batched, sampled], reference, atol=1e-10)
    assert len(found) == 2 * plan.circuit_count


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"protocol": "rb"},
        {"protocol": "trb"},
        {"protocol": "interleaved", "gate": "h"},
        {"qubits": ["A", "B"], "lengths": [3]},
        {"qubits": ["A", "B"], "lengths": [3], "protocol": "interleaved", "gate": "cz"},
    ],
    ids=str,
)
def test_three_simulators_agree_on_a_planted_channel(drawn, chain_device, settings):
    channel = amplitude_damping(0.1).then(rotation("Y", 0.3))
    if "qubits" in settings:
        channel = Channel(np.kron(channel.ptm, np.eye(4))).then(e2(0.05, 0.5))

    def noisy(moment):
        """These plans have no delay, so an empty moment ends each element."""
        return moment or channel.to_cirq().on(*[A, B][: channel.dim // 2])

    plan = drawn(device=chain_device, simulation={"planted": channel}, sequences=1, **settings)
    sampler = SimulatedDevice(chain_device, planted=channel, seed=1)
    for index, (circuit, batched, sampled) in enumerate(both_paths(plan, sampler)):
        assert np.allclose(batched, sampled, atol=1e-10)
        if index % 5 == 0:
            assert np.allclose(batched, by_cirq(circuit, chain_device, noisy), atol=1e-10)


@pytest.mark.parametrize(
    "settings",
    [
        {"qubits": ["B"], "lengths": [300]},  # looks elements up in a table; A is warm
        {"qubits": [["B", "A"], ["C"]], "lengths": [2]},
        {"qubits": ["B", "A"], "protocol": "zz", "lengths": None, "sequences": None},
    ],
    ids=str,
)
def test_batches_agree_with_the_sampler(drawn, chain_device, settings):
    slow = replace(chain_device.qubits["C"], x90_ns=35)
    device = replace(chain_device, qubits={**chain_device.qubits, "C": slow})
    plan = drawn(device=device, delays=["70 ns"], **{"sequences": 2} | settings)
    for _, batched, sampled in both_paths(plan, SimulatedDevice(device, seed=1)):
        assert np.allclose(batched, sampled, atol=1e-9)


def test_probabilities_stay_normalised_over_1e5_gates(drawn, paper_device):
    plan = drawn(device=paper_device, qubits=["Q1"], frame="bare", lengths=[10**5], sequences=1)
    assert np.allclose(probabilities(plan.experiment, plan.blocks[0])[0].sum(axis=-1), 1, atol=1e-9)


def test_noise_follows_the_duration_of_a_swept_wait(chain_device):
    wait = cirq.wait(B, nanos=sympy.Symbol("t"))
    circuit = cirq.Circuit([cirq.X(B) ** 0.5] * 2, wait, cirq.measure(B, key="b"))
    cold = Device(qubits={"B": chain_device.qubits["B"]})
    results = SimulatedDevice(cold, seed=1).run_sweep(
        circuit, cirq.Points("t", [0, 7e3, 28e3]), 10**5
    )
    excited = np.exp(-(np.array([0, 7e3, 28e3]) + 20) / 14e3)
    expected = 0.99 * excited + 0.05 * (1 - excited)
    assert np.allclose([r.measurements["b"].mean() for r in results], expected, atol=0.008)


def test_bits_follow_the_order_of_the_measurement():
    sampler = SimulatedDevice(planted=e2(0, 0), seed=1)
    flip = [cirq.X(B) ** 0.5] * 2
    assert sampler.run(cirq.Circuit(flip, cirq.measure(B, A, key="m"))).measurements[
        "m"
    ].tolist() == [[1, 0]]
    inverted = cirq.measure(A, B, key="m", invert_mask=(True,))
    assert sampler.run(cirq.Circuit(flip, inverted)).measurements["m"].tolist() == [[1, 1]]


@pytest.mark.parametrize(
    ("operations", "cause"),
    [
        ([cirq.H(A), cirq.measure(A)], "not native"),
        ([cirq.measure(A), cirq.X(A) ** 0.5], "only at the end"),
        ([cirq.X(A) ** 0.5], "measures nothing"),
        ([cirq.measure(cirq.q("D"))], "unknown qubit 'D'"),
    ],
)
def test_what_the_device_cannot_play_is_named(chain_device, operations, cause):
    with pytest.raises(InputError, match=cause):
        SimulatedDevice(chain_device, seed=1).run(cirq.Circuit(operations))


@pytest.mark.parametrize("gate", ["ecr", "sqrt_iswap"])
@pytest.mark.parametrize("planted", [None, e2(0.05, 0.5)], ids=["device", "planted"])
def test_other_gates_play_as_in_cirq(drawn, gate, planted):
    """Without decay, the stated error is depolarising noise after the gate and its phases."""
    qubit = Qubit(t1_ns=np.inf, t2_ns=np.inf, x90_ns=20, readout_error=(0.02, 0.05))
    device = Device(qubits=dict.fromkeys("AB", qubit)).with_coupling(
        "A", "B", gate=gate, control="B", cz_ns=50, cz_error=0.03, cz_z1_rad=0.2
    )

    def noisy(moment):
        if planted:
            return moment or planted.to_cirq().on(A, B)
        errors = [cirq.rz(0.2)(A), cirq.depolarize(0.03 * 5 / 4, 2)(A, B)]
        return [moment, errors * any(len(op.qubits) == 2 for op in moment)]

    settings = {"protocol": "interleaved", "gate": gate, "lengths": [1], "sequences": 1}
    plan = drawn(device=device, qubits=["A", "B"], simulation={"planted": planted}, **settings)
    found = list(both_paths(plan, SimulatedDevice(device, planted=planted, seed=1)))
    for circuit, batched, sampled in found[::3]:
        assert np.allclose([batched, sampled], by_cirq(circuit, device, noisy), atol=1e-10)


def test_a_frequency_spread_gives_ramsey_a_gaussian_decay():
    qubit = Qubit(t1_ns=np.inf, t2_ns=np.inf, x90_ns=0, frequency_spread_mhz=0.05)
    sampler = SimulatedDevice(Device(qubits={"A": qubit}), seed=1)
    for wait_ns in 1e3, 4e3, 1e5:
        circuit = cirq.Circuit(cirq.X(A) ** 0.5, cirq.wait(A, nanos=wait_ns), cirq.X(A) ** 0.5)
        contrast = np.exp(-((2e-3 * np.pi * 0.05 * wait_ns) ** 2) / 2)
        assert sampler.probabilities(circuit)[1] == pytest.approx((1 + contrast) / 2, abs=1e-5)


def test_random_sequences_need_fewer_frequencies_than_their_length_suggests(drawn, chain_device):
    """The sampler knows nothing of sequences, so it resolves a circuit's whole duration."""
    qubit = replace(chain_device.qubits["B"], frequency_spread_mhz=0.08, leakage=1e-3)
    device = Device(qubits={"B": qubit})
    plan = drawn(device=device, qubits=["B"], delays=["200 ns"], lengths=[1, 100], sequences=2)
    for _, batched, sampled in both_paths(plan, SimulatedDevice(device, seed=1)):
        assert np.allclose(batched, sampled, atol=2e-5)

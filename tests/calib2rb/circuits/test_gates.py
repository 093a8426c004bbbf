"""Each native gate, against Cirq's and Qiskit's own unitaries."""

import itertools
from pathlib import Path

import cirq
import numpy as np
import pytest
from scipy.stats import unitary_group

import calib2rb
from calib2rb.circuits.compiler import Compiler, element_ns
from calib2rb.circuits.designs.groups import clifford_group
from calib2rb.circuits.formats.to_cirq import cirq_renderer
from calib2rb.circuits.formats.to_qasm import qasm_renderer
from calib2rb.circuits.gates import NATIVE_GATES, Native
from calib2rb.circuits.plans.plan import programs_of
from device_models import Device, InputError, Qubit

PAIR_GATES = ["cz", "ecr", "sqrt_iswap"]
PAIR = ("A", "B")


def same_gate(first, second):
    return cirq.allclose_up_to_global_phase(first, second, atol=1e-9)


@pytest.mark.parametrize("gate", NATIVE_GATES.values(), ids=NATIVE_GATES)
def test_every_name_of_a_gate_has_its_unitary(gate):
    qiskit = pytest.importorskip("qiskit")
    name, parameters = gate.qiskit
    named = qiskit.circuit.library.get_standard_gate_name_mapping()[name].base_class(*parameters)
    wires = ", ".join(f"q[{k}]" for k in range(named.num_qubits))
    parsed = qiskit.qasm3.loads(
        f'include "stdgates.inc"; {gate.qasm_definition} qubit[{named.num_qubits}] q; '
        f"{gate.qasm} {wires};"
    )
    for theirs in named, parsed:
        assert same_gate(qiskit.quantum_info.Operator(theirs).reverse_qargs().data, gate.unitary)
    assert same_gate(cirq.unitary(gate.cirq(cirq)), gate.unitary)


@pytest.mark.parametrize("gate", PAIR_GATES)
def test_any_unitary_compiles_to_three_of_the_gate(gate):
    corners = itertools.product(np.pi / 8 * np.arange(-2, 3), repeat=3)
    special = [cirq.unitary(cirq.KakDecomposition(interaction_coefficients=c)) for c in corners]
    haar = unitary_group.rvs(4, 500, random_state=1)
    unitaries = np.concatenate([special, haar, clifford_group(2).elements[::7]])
    layers = NATIVE_GATES[gate].layers(unitaries, True)
    a, b, c, d = np.einsum("nlij,nlkm->lnikjm", *np.moveaxis(layers, 2, 0)).reshape(4, -1, 4, 4)
    between = NATIVE_GATES[gate].unitary
    rest = d @ between @ c @ between @ b @ between @ a @ unitaries.conj().mT
    np.testing.assert_allclose(rest / rest[:, :1, :1] - np.eye(4), 0, atol=1e-10)


@pytest.mark.parametrize("gate", PAIR_GATES)
def test_rounding_does_not_choose_the_pulses_of_a_clifford(gate):
    """A run may be exported on one processor and analysed on another."""
    exact, compiler = clifford_group(2).elements[::5], Compiler({PAIR: Native(gate)})
    rounded = exact + 1e-14 * np.random.default_rng(0).normal(size=exact.shape)
    first, second = (compiler.elements([PAIR], [u]).angles_rad for u in (exact, rounded))
    np.testing.assert_allclose(np.exp(1j * first), np.exp(1j * second), atol=1e-6)


@pytest.mark.parametrize("gate", PAIR_GATES)
@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize("pair", [PAIR, PAIR[::-1]], ids="".join)
def test_a_couplings_gate_is_played_in_its_direction(drawn, chain_device, gate, interleaved, pair):
    qiskit = pytest.importorskip("qiskit")
    device = chain_device.with_coupling("A", "B", gate=gate, control="B")
    more = {"protocol": "interleaved", "gate": gate} if interleaved else {"protocol": "rb"}
    plan = drawn(device=device, qubits=pair, lengths=[1], sequences=1, **more)
    programs = programs_of(plan.blocks[-1])
    circuit = next(cirq_renderer(plan.register)(programs))[:-1]
    on = [tuple(q.name for q in op.qubits) for op in circuit.all_operations() if len(op.qubits) > 1]
    assert on == [("B", "A") if gate == "ecr" else pair] * (6 + interleaved)
    unitary = circuit.unitary(list(map(cirq.NamedQubit, pair)))
    assert abs(unitary[0, 0]) == pytest.approx(1)
    if interleaved:  # the parser is slow
        parsed = qiskit.qasm3.loads(next(qasm_renderer(plan.register)(programs)))
        parsed.remove_final_measurements()
        assert parsed.count_ops()[gate] == 7
        assert same_gate(qiskit.quantum_info.Operator(parsed).reverse_qargs().data, unitary)


def test_an_experiment_chooses_the_gate_and_its_run_keeps_it(chain_device, tmp_path):
    settings = {"qubits": PAIR, "lengths": [1, 2], "sequences": 1, "two_qubit_gate": "sqrt_iswap"}
    for name, device in {"with": chain_device, "without": None}.items():
        calib2rb.plan(calib2rb.experiment(device=device, **settings), tmp_path / name)
        *_, circuit = next(calib2rb.cirq_circuits(tmp_path / name))
        played = {op.gate for op in circuit[:-1].all_operations() if len(op.qubits) > 1}
        assert played == {cirq.SQRT_ISWAP}
    assert calib2rb.open_run(tmp_path / "with").device.coupling(*PAIR).gate == "sqrt_iswap"
    with pytest.raises(InputError, match=r"two_qubit_gate: .*'ecr'"):
        calib2rb.experiment(**settings | {"two_qubit_gate": "cx"})


def test_an_element_lasts_as_long_as_its_slowest_gates(chain_device):
    device = chain_device.with_qubit("C", x90_ns=33)
    assert element_ns(device, [("C",)]) == 2 * 33
    assert element_ns(device, [PAIR]) == 8 * 20 + 3 * 40
    assert element_ns(device, [PAIR, ("C",)]) == 2 * 33 + 6 * 20 + 3 * 40


def test_circuits_are_the_same_without_cirqs_private_constructor(drawn, monkeypatch):
    plan = drawn(qubits=[PAIR, ["C"]], lengths=[2], sequences=1)
    programs = programs_of(plan.blocks[0])
    with_it = list(cirq_renderer(plan.register)(programs))
    monkeypatch.delattr(cirq.Circuit, "_from_moments")
    monkeypatch.delattr(cirq.AbstractCircuit, "_from_moments")
    assert list(cirq_renderer(plan.register)(programs)) == with_it
    assert not any(isinstance(op.gate, cirq.WaitGate) for op in with_it[0].all_operations())


def test_a_run_of_format_1_keeps_cz_and_resumes_from_a_file_that_now_says_more(tmp_path):
    stored = Path(__file__).parents[1] / "runs" / "storage" / "formats" / "1" / "pair"
    assert set(calib2rb.open_run(stored).plan.blocks[0].source.natives.values()) == {
        ("cz", False, False)
    }

    then = Device(qubits=dict.fromkeys(PAIR, Qubit(t1_ns=9e4, t2_ns=8e4, x90_ns=30)))
    then = then.with_coupling(*PAIR, cz_ns=500, cz_error=0.01)
    now = then.with_coupling(*PAIR, gate="ecr", control="B").with_qubit("A", x90_error=1e-3)
    settings = {"protocol": "rb", "qubits": PAIR, "lengths": [1, 2, 9], "sequences": 2}
    calib2rb.plan(calib2rb.experiment(device=then, compilation=1, **settings), tmp_path / "run")
    resumed = calib2rb.run(calib2rb.experiment(device=now, **settings), tmp_path / "run").run
    assert resumed.device == then
    with pytest.raises(InputError, match="another device"):
        changed = now.with_qubit("A", t1_ns=5e4)
        calib2rb.run(calib2rb.experiment(device=changed, **settings), tmp_path / "run")

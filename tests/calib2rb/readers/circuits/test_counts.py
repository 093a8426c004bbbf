"""Other software's circuits as pulses. Their unitaries are checked against Qiskit's and Cirq's."""

import json
from functools import reduce

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import Parameter
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import Operator

from calib2rb.circuits.gates import NATIVE_GATES
from calib2rb.readers.circuits import counts as circuit_counts
from calib2rb.readers.circuits.counts import CircuitsReader, file_entries, listed_entries
from device_models import Device, InputError, Qubit

PI = np.pi
A, B = cirq.LineQubit.range(2)
DEVICE = Device(qubits={"Q0": Qubit(x90_ns=30), "Q1": Qubit(x90_ns=30), "Q2": Qubit(x90_ns=30)})


def read(program, counts=None, qubits=None, **options):
    entry = {"program": program, "counts": counts or {"00": 1}, "qubits": qubits}
    return CircuitsReader(**options).read(listed_entries([entry], None), "the list")


def qasm(body, size=2):
    return f"OPENQASM 3.0;\nqubit[{size}] q;\nbit[{size}] c;\n{body}\nc = measure q;\n"


def unitary_of(circuit):
    total = np.eye(4)
    for kind, on, angle_rad, _ in circuit.pulses:
        if kind in ("z", "x90"):
            gate = (
                NATIVE_GATES["x90"].unitary
                if kind == "x90"
                else np.diag([1, np.exp(1j * angle_rad)])
            )
            total = (
                reduce(np.kron, [gate if q in on else np.eye(2) for q in circuit.qubits]) @ total
            )
        elif kind != "wait":
            order = [0, 1, 2, 3] if on == circuit.qubits else [0, 2, 1, 3]
            total = NATIVE_GATES[kind].unitary[order][:, order] @ total
    return total


def steps(program, size=2):
    (circuit,) = read(program, {"0" * size: 1}, device=DEVICE).circuits
    return [p.wait_ns or (p.kind, *p.qubits) for p in circuit.pulses if p.kind != "z"]


def test_qiskits_gates_do_the_same_as_objects_and_as_openqasm():
    circuit = QuantumCircuit(2)
    for name, *angles in [
        *[(name,) for name in ("sx", "s", "sxdg", "t", "x", "sdg", "y", "tdg", "id", "z")],
        *[(name, angle) for name in ("rx", "ry") for angle in (PI / 2, -PI / 2, PI, -PI, 0)],
        *[("r", -PI / 2, 0.3), ("rz", 0.7), ("r", PI, 1.1), ("p", -0.2), ("u", PI / 2, 0.4, 0.9)],
    ]:
        getattr(circuit, name)(*angles, len(circuit) % 2)
    circuit.cz(0, 1), circuit.sx(0), circuit.ecr(0, 1), circuit.sx(1), circuit.ecr(1, 0)
    circuit.append(XXPlusYYGate(-PI / 2, 0.4), [1, 0]), circuit.sx(1)
    circuit.append(XXPlusYYGate(PI / 2), [0, 1]), circuit.rzz(PI / 2, 0, 1), circuit.sx(0)
    circuit.rzz(-PI / 2, 0, 1)
    expected = Operator(circuit).reverse_qargs().data
    circuit.measure_all()
    for program in (circuit, qasm3.dumps(circuit)):
        assert cirq.allclose_up_to_global_phase(unitary_of(read(program).circuits[0]), expected)


def test_cirqs_gates_do_the_same_as_objects_and_as_json():
    ionq = pytest.importorskip("cirq_ionq")
    single = [cirq.X, cirq.Y**-0.5, cirq.T, cirq.rx(PI / 2), cirq.ry(-PI), cirq.rz(0.3), cirq.I]
    single += [cirq.PhasedXPowGate(phase_exponent=0.25, exponent=0.5), ionq.GPI2Gate(phi=0.1)]
    single += [cirq.PhasedXZGate(x_exponent=-0.5, z_exponent=0.3, axis_phase_exponent=0.2)]
    ecr = NATIVE_GATES["ecr"].cirq(cirq)
    pairs = [cirq.CZ(A, B), cirq.SQRT_ISWAP(A, B), cirq.SQRT_ISWAP_INV(B, A), ecr(B, A), ecr(A, B)]
    pairs += [cirq.FSimGate(PI / 4, 0)(A, B), ionq.ZZGate(theta=0.25)(A, B)]
    pairs += [cirq.PhasedISwapPowGate(phase_exponent=0.1, exponent=0.5)(A, B)]
    plain = cirq.Circuit([gate(A), single[k - 1](B), pairs[k % 8]] for k, gate in enumerate(single))
    germ = cirq.FrozenCircuit(cirq.X(A) ** 0.5, cirq.CZ(A, B), cirq.T(A))
    for circuit in (plain, plain + cirq.CircuitOperation(germ, repetitions=3)):
        measured = circuit + cirq.measure(A, B)
        for program in (measured, cirq.to_json(measured), json.loads(cirq.to_json(measured))):
            found = unitary_of(read(program).circuits[0])
            assert cirq.allclose_up_to_global_phase(found, circuit.unitary())


def test_the_openqasm_2_that_cirq_writes():
    circuit = cirq.Circuit(
        cirq.PhasedXPowGate(phase_exponent=0.25, exponent=0.5)(A), cirq.Y(B) ** 0.5, cirq.CZ(A, B)
    )
    found = read((circuit + cirq.measure(A, B, key="m")).to_qasm()).circuits[0]
    assert cirq.allclose_up_to_global_phase(unitary_of(found), circuit.unitary())


BOTH, FIRST, SECOND = ("x90", "Q0", "Q1"), ("x90", "Q0"), ("x90", "Q1")


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("sx q[0]; rz(1) q[1]; sx q[1];", [BOTH]),
        ("sx q[0]; barrier q; sx q[1];", [FIRST, SECOND]),
        ("x q[0]; sx q[1]; cz q[1], q[0];", [BOTH, FIRST, ("cz", "Q1", "Q0")]),
        ("delay[0.1us] q[0]; delay[100ns] q[1]; sx q;", [100, BOTH]),
        ("delay[100ns] q[0]; x q[1]; barrier; sx q[0];", [SECOND, SECOND, 40, FIRST]),
        ("delay[30ns] q[0]; sx q[1]; sx q;", [SECOND, BOTH]),
        ("sx q[0]; delay[50 ns] q[0], q[1]; sx q[1];", [FIRST, 50, SECOND]),
        ("reset q; id q; /* ; */ id q[0]; sx q[1]; // sx q;", [30, SECOND]),
    ],
)
def test_time_steps(body, expected):
    assert steps(qasm(body)) == expected


def test_a_moment_is_a_time_step():
    moments = [cirq.X(A) ** 0.5], [cirq.X(B) ** 0.5, cirq.wait(A, nanos=50)], [cirq.measure(A, B)]
    assert steps(cirq.Circuit(map(cirq.Moment, moments))) == [FIRST, SECOND, 20]


def test_what_was_assumed_is_said():
    def codes(body):
        return [finding.code for finding in read(qasm(body, 3), {"000": 1}).findings]

    assert codes("sx q; barrier q; cz q[0], q[1];") == []
    assert codes("x q;") == ["half_turns"]
    assert "mixed_time_step" in codes("sx q[2]; cz q[0], q[1];")


def test_whose_bit_is_whose():
    physical = "bit[2] c; sx $3; c[1] = measure $3; c[0] = measure $5;"
    (found,) = read(physical, {"01": 7}, ["Qa", "Qb"]).circuits
    assert (found.qubits, found.pulses[0].qubits, found.counts) == (
        ("Qa", "Qb"),
        ("Qb",),
        {"01": 7},
    )
    assert read(physical, {"01": 7}, qiskit_order=True).circuits[0].counts == {"10": 7}

    circuit = QuantumCircuit(7, 2)
    circuit.x(3), circuit.delay(8, 6), circuit.measure([3, 5], [0, 1])
    (found,) = read(circuit, {"01": 7}, dt_ns=4).circuits
    assert (found.qubits, found.counts) == (("Q3", "Q5"), {"10": 7})

    circuit = cirq.Circuit(cirq.X(B), cirq.measure(B, A, key="m"))
    result = cirq.Simulator().run(circuit, repetitions=7)
    for counts in (result, result.histogram(key="m")):
        (found,) = read(circuit, counts).circuits
        assert (found.qubits, found.counts) == (("Q1", "Q0"), {"10": 7})


def unbound():
    circuit = QuantumCircuit(2)
    circuit.rz(Parameter("a"), 0), circuit.measure_all()
    return circuit


@pytest.mark.parametrize(
    ("program", "message"),
    [
        (qasm("sx q[0];\n\n  h q[1];"), "line 6 of the program: the gate h is not known"),
        (qasm("gate my a {\n sx a; }\nmy q[0];"), "line 6 of the program: the gate my is not"),
        (qasm("rx(0.3) q[0];"), "line 4 of the program: the gate rx rotates by 17.1887°"),
        (qasm("inv @ sx q[0];"), "the gate inv @ sx"),
        ("qreg q[2]; creg c[2] sx q; measure q -> c;", "cannot read ' sx q'"),
        (qasm("for int k in [0:3] { x q[0]; }"), "without loops"),
        (qasm("rz(1/0) q[0];"), "'1/0' is not a number"),
        (qasm("rz(nan) q[0];"), "must be finite"),
        (qasm("sx q[2];"), r"'q\[2\]' is not a qubit"),
        (qasm("cz q[0], q[0];"), "2 different qubit"),
        (qasm("delay[8dt] q;"), "with the option dt"),
        (qasm("delay[-8ns] q;"), "from 0 to"),
        (qasm("c[0] = measure q[0]; sx q[0];"), "used again after its measurement"),
        (qasm("sx q; reset q[0];"), "reset after a gate"),
        ("qubit[2] q; sx q;", "measures no qubit"),
        ("bit[2] c; sx $1; c[0] = measure $2; c[1] = measure $3;", "never measured"),
        ("qubit[2] q; bit[2] c; c[1] = measure q[0]; c[0] = measure q[1];", "another order"),
        (cirq.to_json(cirq.Circuit(cirq.X(A), cirq.CNOT(A, B))), "moment 1: the gate CNOT is not"),
        (cirq.Circuit(cirq.H(A)), "moment 0: the gate H is not"),
        ('{"cirq_type": "Circuit", "moments": [{"cirq_type": "Nonsense"}]}', "not a readable"),
        (unbound(), "the parameter a has no value"),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 50 else "",
)
def test_refusals(program, message):
    with pytest.raises(InputError, match=f"circuit 0: .*{message}"):
        read(program, qubits=["Qa", "Qb"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"counts": {"0": 0.5}}, "whole number of shots"),
        ({"counts": {"2": 5}}, "'2' is not 1 bit"),
        ({"counts": [5, 5]}, "each outcome its shots"),
        ({"qubits": ["Q0", "Q1"]}, "measures 1 qubit.s., but 2 are named"),
        ({"qubits": ["Q9"]}, "Q9"),
        ({"time": "noon"}, "the time 'noon'"),
        ({"program": qasm("x q;" * 9, 1)}, "at most .* 10 time steps"),
    ],
)
def test_a_bad_line_is_named(tmp_path, monkeypatch, change, message):
    monkeypatch.setattr(circuit_counts, "MOST_STEPS", 10)
    good = {"program": qasm("sx q;", 1), "qubits": ["Q0"], "counts": {"0": 5}}
    (path := tmp_path / "c.jsonl").write_text(f"{json.dumps(good)}\n\n{json.dumps(good | change)}")
    with pytest.raises(InputError, match=f"c.jsonl: line 3: .*{message}"):
        CircuitsReader(device=DEVICE).read(file_entries(path), str(path))

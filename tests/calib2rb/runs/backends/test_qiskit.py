"""The export, as a lab that uses Qiskit would run it."""

import json

import cirq
import numpy as np
import pandas as pd
import pytest

import calib2rb
from calib2rb.runs.storage.folder import create_run
from device_models import Device, Qubit

qiskit = pytest.importorskip("qiskit")
aer = pytest.importorskip("qiskit_aer")
BASIS = ["rz", "sx", "cz", "delay"]


def exported(run, path):
    calib2rb.export(run, path)
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.slow
def test_transpiling_keeps_gates_delays_and_meaning(drawn, tmp_path):
    names = ['a"; reset q; //', "{0}"]
    run = create_run(
        drawn(qubits=names, delays=["0.14 us"], lengths=[2], sequences=1), tmp_path / "r"
    )
    lines = exported(run, tmp_path / "out.jsonl")
    for line, (*_, ours) in list(zip(lines, calib2rb.cirq_circuits(run), strict=True))[::6]:
        assert line["program"].count("delay[140ns] q[0], q[1];") == 3
        parsed = qiskit.qasm3.loads(line["program"])
        circuit = qiskit.transpile(
            parsed, basis_gates=BASIS, optimization_level=3, seed_transpiler=1
        )
        counts = circuit.count_ops()
        assert (counts["sx"], counts["cz"], counts["delay"], counts["measure"]) == (48, 9, 6, 2)
        circuit.remove_final_measurements()
        theirs = abs(qiskit.quantum_info.Statevector(circuit.reverse_bits()).data) ** 2
        state = ours[:-1].final_state_vector(qubit_order=list(map(cirq.NamedQubit, names)))
        assert np.allclose(theirs, abs(state) ** 2, atol=1e-5)


@pytest.mark.parametrize(
    ("protocol", "qubits", "quantities"),
    [("2rb", ["short"], "FuH"), ("rb", [["short"], ["long"]], "FF")],
)
@pytest.mark.slow
def test_aer_with_thermal_relaxation_gives_our_prediction(tmp_path, protocol, qubits, quantities):
    """Qiskit's parser takes 10 ms a gate, so a long delay does the work of long sequences."""
    times_ns = {"short": (8e3, 5e3), "long": (16e3, 20e3)}
    device = Device(
        qubits={q: Qubit(t1_ns=a, t2_ns=b, x90_ns=40) for q, (a, b) in times_ns.items()}
    )
    experiment = calib2rb.experiment(
        protocol=protocol,
        device=device,
        qubits=qubits,
        delays=["1.5 us"],
        lengths=[1, 2, 5],
        sequences=5,
        shots=4000,
    )
    run = calib2rb.plan(experiment, tmp_path / "run")
    lines = exported(run, tmp_path / "out.jsonl")
    circuits = [qiskit.qasm3.loads(line["program"]) for line in lines]
    circuits = qiskit.transpile(circuits, basis_gates=BASIS, seed_transpiler=1, num_processes=1)

    def relaxation(instruction, wires):
        if instruction.name == "sx":
            return errors[wires[0], 40]
        return errors[wires[0], round(instruction.duration * {"s": 1e9, "ns": 1}[instruction.unit])]

    errors = {
        (wire, ns): aer.noise.thermal_relaxation_error(*times, ns).to_instruction()
        for wire, times in enumerate(times_ns.values())
        for ns in (40, 1500)
    }
    noisy = aer.noise.LocalNoisePass(
        relaxation, [qiskit.circuit.library.SXGate, qiskit.circuit.Delay]
    )
    simulator = aer.AerSimulator(method="density_matrix", seed_simulator=1, max_parallel_threads=1)
    counts = simulator.run([noisy(c) for c in circuits], shots=4000).result().get_counts()
    rows = [(x["circuit"], *row) for x, c in zip(lines, counts, strict=True) for row in c.items()]
    pd.DataFrame(rows, columns=["circuit", "outcome", "count"]).to_csv(
        tmp_path / "aer.csv", index=False
    )

    calib2rb.ingest(run, tmp_path / "aer.csv", qiskit_order=True, simulated=True)
    comparison = calib2rb.analyze(run).comparison
    assert comparison["quantity"].tolist() == list(quantities)
    assert (comparison["sigma"].abs() < 4).all(), comparison
    fidelities = comparison[comparison["quantity"] == "F"]
    assert (fidelities["measured_err"] < 0.1 * (1 - fidelities["predicted"])).all()

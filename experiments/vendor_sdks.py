"""Tries the forms without Z gates on IQM's, IonQ's and Braket's own SDKs, offline.

Their pins conflict with ours, so the exports are written in one environment and checked in others:

    python experiments/vendor_sdks.py write FOLDER
    IQM/bin/python experiments/vendor_sdks.py iqm FOLDER        # pip install "iqm-client[cirq]"
    OTHER/bin/python experiments/vendor_sdks.py ionq FOLDER     # pip install cirq-ionq
    OTHER/bin/python experiments/vendor_sdks.py braket FOLDER   # pip install amazon-braket-sdk

Each check takes what the SDK would send, and compares its outcome probabilities with those of the
same circuit with virtual Z. Unitarity runs have no inverse, so a wrong phase would show in them.
"""

import json
import sys
from pathlib import Path

import numpy as np

RUNS = {
    "qubit": {"protocol": "2rb", "qubits": ["A"]},
    "pair": {"protocol": "interleaved", "gate": "cz", "qubits": ["A", "B"]},
    "side-by-side": {"protocol": "unitarity", "qubits": [["A", "B"], ["C"]]},
}
NUMBERS = {"A": 2, "B": 0, "C": 1}
EXPORTS = {
    "iqm": ("cirq", "phased-x", {"A": "QB3", "B": "QB1", "C": "QB2"}),
    "ionq": ("cirq", "ions", NUMBERS),
    "braket-phased-x": ("qasm3", "phased-x", NUMBERS),
    "braket-ions": ("qasm3", "ions", NUMBERS),
}


def write(folder):
    import calib2rb

    for name, settings in RUNS.items():
        experiment = calib2rb.experiment(lengths=[1, 3], sequences=1, **settings)
        run = calib2rb.plan(experiment, folder / name)
        expected = [cirq_odds(circuit) for *_, circuit in calib2rb.cirq_circuits(run)]
        np.save(folder / f"{name}.npy", expected)
        for label, (format, form, qubits) in EXPORTS.items():
            out = folder / f"{name}.{label}.jsonl"
            calib2rb.export(run, out, format=format, form=form, qubit_map=qubits)


def cirq_odds(circuit):
    *gates, measurement = circuit.all_operations()
    return abs(type(circuit)(gates).unitary(qubit_order=measurement.qubits)[:, 0]) ** 2


def through_iqm(text):
    import cirq
    from iqm.cirq_iqm import Adonis
    from iqm.cirq_iqm.serialize import deserialize_circuit, serialize_circuit

    circuit = cirq.read_json(json_text=text)
    Adonis().validate_circuit(circuit)
    sent = serialize_circuit(circuit)
    assert len(sent.instructions) == len(list(circuit.all_operations()))
    return cirq_odds(deserialize_circuit(sent))


def through_ionq(text):
    import cirq
    import cirq_ionq

    circuit = cirq.read_json(json_text=text)
    sent = cirq_ionq.Serializer().serialize_single_circuit(circuit).input
    assert sent["gateset"] == "native"  # any other would be compiled, and the sequence cancelled
    operations = [
        cirq_ionq.GPI2Gate(phi=op["phase"]).on(cirq.q(op["target"]))
        if op["gate"] == "gpi2"
        else cirq_ionq.ZZGate(theta=op.get("angle", op.get("phase"))).on(
            *map(cirq.q, op["targets"])
        )
        for op in sent["circuit"]
    ]
    return cirq_odds(cirq.Circuit(operations, circuit[-1]))


def through_braket(text):
    from braket.circuits import Circuit, Gate
    from braket.emulation.passes.circuit_passes import GateValidator

    circuit = Circuit.from_ir(text)
    GateValidator(native_gates=["prx", "cz"] if "prx" in text else ["gpi2", "zz"]).validate(circuit)
    gates = [each for each in circuit.instructions if isinstance(each.operator, Gate)]
    assert len(gates) == text.count(";") - 2 - text.count("measure")
    measured = [
        int(line[:-1].rpartition("$")[2]) for line in text.splitlines() if "measure" in line
    ]
    order = {qubit: place for place, qubit in enumerate(measured)}
    return abs(Circuit().add_circuit(Circuit(gates), target_mapping=order).to_unitary()[:, 0]) ** 2


def check(vendor, folder):
    through = {"iqm": through_iqm, "ionq": through_ionq, "braket": through_braket}[vendor]
    paths = sorted(folder.glob(f"*.{vendor}*.jsonl"))
    assert paths, f"{folder} holds no export for {vendor}"
    for path in paths:
        found = [through(json.loads(line)["program"]) for line in path.read_text().splitlines()]
        worst = abs(found - np.load(folder / f"{path.name.partition('.')[0]}.npy")).max()
        print(f"{path.name}: {len(found)} circuits accepted; probabilities off by {worst:.0e}")
        assert worst < 1e-9


if __name__ == "__main__":
    task, folder = sys.argv[1], Path(sys.argv[2])
    write(folder) if task == "write" else check(task, folder)

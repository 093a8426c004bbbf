"""Real ExperimentData, from qiskit-experiments' own circuits played on Aer."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import XGate
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error, thermal_relaxation_error
from qiskit_experiments import library
from qiskit_experiments.framework import (
    BatchExperiment,
    ExperimentData,
    ExperimentEncoder,
    ParallelExperiment,
)

from calib2rb import analyze
from calib2rb.runs.protocols.estimate import load_table
from device_models import InputError

T1_S, T2_S = (30e-6, 50e-6, 70e-6, 90e-6), (20e-6, 40e-6, 60e-6, 80e-6)
DELAYS_S = np.linspace(0, 200e-6, 21)


def played(experiment, zz_hz=0.0):
    """Each delay becomes relaxation, and on qubit 0 also ZZ with qubit 1."""
    circuits = []
    for ideal in experiment.circuits():
        circuit = QuantumCircuit(4, ideal.num_clbits, metadata=ideal.metadata)
        for step in ideal.decompose("parallel_exp*").data:
            qubits = [experiment.physical_qubits[ideal.find_bit(q).index] for q in step.qubits]
            if step.name != "delay":
                circuit.append(
                    step.operation, qubits, [ideal.find_bit(c).index for c in step.clbits]
                )
                continue
            qubit, time = qubits[0], float(step.params[0])
            circuit.append(thermal_relaxation_error(T1_S[qubit], T2_S[qubit], time), qubits)
            circuit.cp(-2 * np.pi * zz_hz * time * (qubit == 0), 0, 1)
        circuits.append(circuit)
    simulator = AerSimulator(method="density_matrix", max_parallel_threads=1)
    data = ExperimentData(experiment, backend=simulator)
    data.add_jobs([simulator.run(circuits, shots=2000, seed_simulator=1)])
    return data.block_for_results()


def run_with_depolarising(experiment, rate):
    noise = NoiseModel(basis_gates=["rz", "sx", "x", "cz"])
    noise.add_all_qubit_quantum_error(depolarizing_error(rate, 1), ["x", "sx"])
    simulator = AerSimulator(noise_model=noise, method="density_matrix", max_parallel_threads=1)
    experiment.set_transpile_options(basis_gates=noise.basis_gates)
    return experiment.run(simulator, analysis=None, shots=500, seed_simulator=1).block_for_results()


def assert_found(analysis, quantity, truths):
    assert [row.qubits for row in analysis.rows] == list(truths)
    for row in analysis.rows:
        found, truth = row.estimate(quantity), truths[row.qubits]
        assert abs(found.value - truth) < 4 * found.err < abs(truth) / 2


def saved(data, tmp_path):
    (tmp_path / "data.json").write_text(json.dumps(data, cls=ExperimentEncoder))
    return tmp_path / "data.json"


def test_parallel_and_batched_experiments_give_each_qubit_its_own(tmp_path):
    t1s = ParallelExperiment([library.T1((3,), DELAYS_S), library.T1((0,), DELAYS_S[:-5])])
    both = ParallelExperiment([library.T2Hahn((1,), DELAYS_S), library.T1((2,), DELAYS_S)])
    data = played(BatchExperiment([t1s, both]))
    for source in (data, saved(data, tmp_path)):
        t1 = analyze(source, protocol="t1")
        assert_found(t1, "T1_us", {("Q3",): 90, ("Q0",): 30, ("Q2",): 70})
        assert "simulated" in t1.rows[0].result.codes
        assert_found(analyze(source, protocol="echo"), "T2_us", {("Q1",): 40})
    with pytest.raises(InputError, match="fit t1, echo; name the protocol"):
        analyze(data)


def test_ramsey_keeps_the_frequency_that_was_set():
    found = analyze(played(library.T2Ramsey((1,), np.linspace(0, 80e-6, 41), osc_freq=60e3)))
    assert_found(found, "T2_us", {("Q1",): 40})
    assert_found(found, "frequency_khz", {("Q1",): 60})


@pytest.mark.parametrize("zz_khz", [-80, 45])
def test_zz_has_the_sign_that_was_injected(tmp_path, zz_khz):
    experiment = library.ZZRamsey((0, 1), max_delay=20e-6, num_delays=31, num_rotations=4)
    data = played(experiment, zz_hz=1000 * zz_khz)
    for source in (data, saved(data, tmp_path)):
        assert_found(analyze(source), "zz_khz", {("Q0", "Q1"): zz_khz})


def test_interleaved_rb_gives_the_infidelity_of_its_gate():
    experiment = library.InterleavedRB(
        XGate(), (0,), [1, 8, 20, 40, 70, 120], num_samples=6, seed=1
    )
    found = analyze(run_with_depolarising(experiment, 0.02)).rows[0].estimate("F")
    assert abs(found.value - 0.99) < 4 * found.err < 0.008


@pytest.mark.parametrize("full_sampling", [False, True])
def test_standard_rb_keeps_which_circuits_are_prefixes_of_one(full_sampling):
    options = {"lengths": [1, 3, 5], "num_samples": 2, "seed": 1, "full_sampling": full_sampling}
    parts = [library.StandardRB(qubits, **options) for qubits in ((2,), (0, 1))]
    data = run_with_depolarising(ParallelExperiment(parts), 0.0)
    found = load_table(data, protocol="rb")
    assert [(labels["qubits"], each.dim) for labels, each in found] == [
        (("Q2",), 2),
        (("Q0", "Q1"), 4),
    ]
    for _, each in found:
        assert list(each.lengths) == [1, 3, 5] * 2
        assert (each.counts[..., 0] == 500).all()
        expected = range(6) if full_sampling else [0, 0, 0, 1, 1, 1]
        assert list(each.sequence - each.sequence[0]) == list(expected)


def test_another_experiment_is_refused_by_name():
    data = run_with_depolarising(library.FineXAmplitude((0,)), 0.0)
    with pytest.raises(InputError, match="FineXAmplitude is not read, only StandardRB"):
        analyze(data)

"""The same standard-RB job in calib2rb and in its peers, each at the best settings we found.

Every function builds circuits of 1, 2, 4, …, 256 Cliffords, simulates 1,000 shots of each under
depolarising noise, and fits the decay. It returns the seconds that each stage took, and the error
per Clifford that it found, to show that the work was done.
"""

import time
from collections import Counter
from contextlib import contextmanager

import cirq
import numpy as np

import calib2rb
from calib2rb.circuits.programs import in_planned_order
from calib2rb.circuits.to_cirq import cirq_renderer
from calib2rb.protocols.plans import draw_plan
from calib2rb.simulation.plans import chunks_of, simulate_chunk
from calib2rb.storage.datasets import datasets
from calib2rb.workflow.sizing import sized_points
from device_models import depolarizing

LENGTHS = [2**k for k in range(9)]
SHOTS = 1000
ERROR = 0.004  # per Clifford where a tool allows that, and otherwise spread over its gates


@contextmanager
def timed(seconds, stage):
    """Processor time, which counts every thread and ignores whatever else the machine does."""
    start = time.process_time()
    yield
    seconds[stage] += time.process_time() - start


def ours(qubits, sequences):
    """The stages of `calib2rb.run`, without its files and figures, which no peer writes here."""
    seconds = Counter()
    with timed(seconds, "build"):
        experiment = calib2rb.experiment(
            protocol="rb",
            preparations="zero",
            qubits=["A", "B"][:qubits],
            lengths=LENGTHS,
            sequences=sequences,
            shots=SHOTS,
            seed=1,
            simulation={"planted": depolarizing(ERROR, qubits)},
        )
        plan = draw_plan(experiment, sized_points(experiment))
        list(in_planned_order(plan, cirq_renderer(plan.register)))
    with timed(seconds, "simulate"):
        counts = np.concatenate([simulate_chunk(chunk)[1] for chunk in chunks_of(plan)])
    with timed(seconds, "analyse"):
        ((*_, data),) = datasets(plan, counts)
        result = calib2rb.estimate(data, protocol="rb")
    return seconds, 1 - result.estimates["F"].value


def qiskit_experiments(qubits, sequences):
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel, depolarizing_error
    from qiskit_experiments.framework import ExperimentData
    from qiskit_experiments.library import StandardRB

    seconds, noise = Counter(), NoiseModel(basis_gates=["rz", "sx", "cz"])
    noise.add_all_qubit_quantum_error(depolarizing_error(ERROR, qubits), ["sx", "cz"][qubits - 1])
    backend = AerSimulator(method="density_matrix", noise_model=noise, max_parallel_threads=1)
    with timed(seconds, "build"):
        experiment = StandardRB(range(qubits), LENGTHS, backend, num_samples=sequences, seed=1)
        circuits = experiment._transpiled_circuits()  # the first step of its `run`
    with timed(seconds, "simulate"):
        result = backend.run(circuits, shots=SHOTS, seed_simulator=1).result()
    with timed(seconds, "analyse"):
        data = ExperimentData(experiment=experiment)
        data.add_data(
            [
                {"counts": result.get_counts(i), "shots": SHOTS, "metadata": circuit.metadata}
                for i, circuit in enumerate(circuits)
            ]
        )
        experiment.analysis.set_options(plot=False, gate_error_ratio=None)
        data = experiment.analysis.run(data).block_for_results()
    return seconds, data.analysis_results("EPC", dataframe=True).iloc[0].value.n


def pygsti(qubits, sequences):
    from pygsti.data import simulate_data
    from pygsti.models import create_crosstalk_free_model
    from pygsti.processors import CliffordCompilationRules, QubitProcessorSpec
    from pygsti.protocols import CliffordRBDesign, ProtocolData, RandomizedBenchmarking

    seconds, labels = Counter(), ["Q0", "Q1"][:qubits]
    # With all 24 Cliffords native its circuits are at their shortest.
    gates = [f"Gc{k}" for k in range(24)] + ["Gcphase"] * (qubits - 1)
    spec = QubitProcessorSpec(qubits, gates, qubit_labels=labels, geometry="line")
    standard = CliffordCompilationRules.create_standard
    rules = {
        "absolute": standard(spec, "absolute", ("paulis", "1Qcliffords"), verbosity=0),
        "paulieq": standard(spec, "paulieq", ("1Qcliffords", "allcnots"), verbosity=0),
    }
    noisy = dict.fromkeys(gates if qubits == 1 else ["Gcphase"], ERROR)
    model = create_crosstalk_free_model(spec, depolarization_strengths=noisy, simulator="map")
    with timed(seconds, "build"):
        depths = [length - 1 for length in LENGTHS]  # it adds one to each
        design = CliffordRBDesign(
            spec, rules, depths, sequences, qubit_labels=labels, citerations=1, seed=1, verbosity=0
        )
    with timed(seconds, "simulate"):
        counts = simulate_data(model, design.all_circuits_needing_data, SHOTS, seed=1)
    with timed(seconds, "analyse"):
        result = RandomizedBenchmarking(rtype="AGI").run(ProtocolData(design, counts))
    return seconds, result.fits["A-fixed"].estimates["r"]


def cirq_experiments(qubits, sequences):
    """Its fit has no intervals, and its two-qubit RB has no fit."""
    from cirq.experiments import qubit_characterizations as rb

    seconds = Counter()

    class Timed(cirq.DensityMatrixSimulator):
        def run_sweep(self, *args, **kwargs):
            with timed(seconds, "simulate"):
                return super().run_sweep(*args, **kwargs)

    sampler, line = Timed(noise=cirq.depolarize(ERROR / 4), seed=1), cirq.LineQubit.range(qubits)
    size = {"num_clifford_range": LENGTHS, "num_circuits": sequences, "repetitions": SHOTS}
    with timed(seconds, "build"):
        if qubits == 1:
            result = rb.single_qubit_rb(sampler, *line, rb.RBParameters(**size), rng_or_seed=1)
        else:
            result = rb.two_qubit_randomized_benchmarking(sampler, *line, **size)
    seconds["build"] -= seconds["simulate"]
    with timed(seconds, "analyse"):
        error = result.pauli_error() * 2 / 3 if qubits == 1 else np.nan
    return seconds, error

"""One job of standard RB in calib2rb and in its peers, each at the best settings that we found.

Every function builds circuits, simulates them with noise on every gate, and fits the decay. It
returns the seconds of each stage, and the error per Clifford, to show that the work was done. Each
tool compiles Cliffords its own way, and ours are the longest: two pulses, or 16 and three CZ.
"""

import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from typing import NamedTuple

import cirq
import numpy as np
from pygsti.data import simulate_data
from pygsti.models import create_crosstalk_free_model
from pygsti.processors import CliffordCompilationRules, QubitProcessorSpec
from pygsti.protocols import CliffordRBDesign, ProtocolData, RandomizedBenchmarking
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error, thermal_relaxation_error
from qiskit_experiments.framework import ExperimentData
from qiskit_experiments.library import StandardRB

import calib2rb
from calib2rb.circuits.formats.to_cirq import cirq_renderer
from calib2rb.circuits.plans.plan import in_planned_order
from calib2rb.models.simulation.plans import chunks_of, simulate_chunk
from calib2rb.runs.backends.acquire import acquire
from calib2rb.runs.planning.sizing import sized_points
from calib2rb.runs.protocols.plans import draw_plan
from calib2rb.runs.storage.datasets import datasets
from calib2rb.workflows.diagnose import is_diagnosed_unasked
from device_models import Device, Qubit

SHOTS = 1000
T1_NS, X90_NS, CZ_ERROR = 50e3, 32, 0.005  # T2 = T1
QUBIT = Qubit(t1_ns=T1_NS, t2_ns=T1_NS, x90_ns=X90_NS)
DEVICE = Device(qubits={"A": QUBIT, "B": QUBIT}).with_coupling(
    "A", "B", cz_ns=60, cz_error=CZ_ERROR
)
PULSE_NOISE = thermal_relaxation_error(T1_NS, T1_NS, X90_NS)
CZ_NOISE = depolarizing_error(4 / 3 * CZ_ERROR, 2)
PULSE_DEPOLARIZING = X90_NS / T1_NS  # as strong, for the tools that take no other noise by name


class Job(NamedTuple):
    qubits: int
    sequences: int  # per length

    @property
    def lengths(self):
        """Powers of two up to about one decay length of today's devices: 1,024 or 128."""
        return [2**k for k in range(11 if self.qubits == 1 else 8)]

    @property
    def experiment(self):
        size = {"lengths": self.lengths, "sequences": self.sequences, "shots": SHOTS}
        qubits = ["A", "B"][: self.qubits]
        return calib2rb.experiment(
            protocol="rb", preparations="zero", device=DEVICE, qubits=qubits, seed=1, **size
        )


@contextmanager
def timed(seconds, stage):
    """Processor time, which counts every thread and ignores whatever else the machine does."""
    start = time.process_time()
    yield
    seconds[stage] += time.process_time() - start


def ours(job):
    """What the peers do and no more: circuits, counts, and a fit of the mean decay."""
    seconds = Counter()
    with timed(seconds, "build"):
        plan = draw_plan(experiment := job.experiment, sized_points(experiment))
        list(in_planned_order(plan, cirq_renderer(plan.register)))
    with timed(seconds, "simulate"):
        counts = np.concatenate([simulate_chunk(chunk)[1] for chunk in chunks_of(plan)])
    with timed(seconds, "analyse"):
        ((*_, data),) = datasets(plan, counts)
        result = calib2rb.estimate(data, protocol="rb", method="moments")
    return seconds, 1 - result.estimates["F"].value


def our_run(job):
    """The public `run` as users get it, with its folder, its report and any diagnosis."""
    seconds = Counter()
    with tempfile.TemporaryDirectory() as folder, timed(seconds, "run"):
        [row] = calib2rb.run(job.experiment, folder).rows
    return seconds, 1 - row.result.estimates["F"].value


def stages_of_our_run(job):
    seconds = Counter()
    with tempfile.TemporaryDirectory() as folder:
        with timed(seconds, "plan and simulate"):
            acquire(run := calib2rb.plan(job.experiment, folder), None)
        with timed(seconds, "analyse"):
            analysis = calib2rb.analyze(run)
        with timed(seconds, "diagnose"):
            if is_diagnosed_unasked(run):
                calib2rb.diagnose(analysis)
        with timed(seconds, "report"):
            calib2rb.report(analysis)
    return seconds


def qiskit_circuits(job, backend):
    experiment = StandardRB(
        range(job.qubits), job.lengths, backend, num_samples=job.sequences, seed=1
    )
    return experiment, experiment._transpiled_circuits()  # the first step of its `run`


def aer():
    noise = NoiseModel(basis_gates=["rz", "sx", "cz"])
    noise.add_all_qubit_quantum_error(PULSE_NOISE, "sx")
    noise.add_all_qubit_quantum_error(CZ_NOISE, "cz")
    return AerSimulator(method="density_matrix", noise_model=noise, max_parallel_threads=1)


def qiskit_experiments(job):
    seconds, backend = Counter(), aer()
    with timed(seconds, "build"):
        experiment, circuits = qiskit_circuits(job, backend)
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


def pygsti(job):
    seconds, labels = Counter(), ["Q0", "Q1"][: job.qubits]
    # With all 24 Cliffords native its circuits are at their shortest.
    noise = {f"Gc{k}": PULSE_DEPOLARIZING for k in range(24)}
    noise |= {"Gcphase": 4 / 3 * CZ_ERROR} if job.qubits == 2 else {}
    spec = QubitProcessorSpec(job.qubits, list(noise), qubit_labels=labels, geometry="line")
    standard = CliffordCompilationRules.create_standard
    rules = {
        "absolute": standard(spec, "absolute", ("paulis", "1Qcliffords"), verbosity=0),
        "paulieq": standard(spec, "paulieq", ("1Qcliffords", "allcnots"), verbosity=0),
    }
    model = create_crosstalk_free_model(spec, depolarization_strengths=noise, simulator="map")
    with timed(seconds, "build"):
        depths = [length - 1 for length in job.lengths]  # it adds one to each
        options = {"qubit_labels": labels, "citerations": 1, "seed": 1, "verbosity": 0}
        design = CliffordRBDesign(spec, rules, depths, job.sequences, **options)
    with timed(seconds, "simulate"):
        counts = simulate_data(model, design.all_circuits_needing_data, SHOTS, seed=1)
    with timed(seconds, "analyse"):
        result = RandomizedBenchmarking(rtype="AGI").run(ProtocolData(design, counts))
    return seconds, result.fits["A-fixed"].estimates["r"]


def cirq_experiments(job):
    """Its fit has no intervals, and its two-qubit RB has no fit."""
    rb, seconds = cirq.experiments.qubit_characterizations, Counter()

    class Timed(cirq.DensityMatrixSimulator):
        def run_sweep(self, *args, **kwargs):
            with timed(seconds, "simulate"):
                return super().run_sweep(*args, **kwargs)

    sampler = Timed(noise=cirq.depolarize(3 / 4 * PULSE_DEPOLARIZING), seed=1)
    line = cirq.LineQubit.range(job.qubits)
    size = {"num_clifford_range": job.lengths, "num_circuits": job.sequences, "repetitions": SHOTS}
    with timed(seconds, "build"):
        if job.qubits == 1:
            result = rb.single_qubit_rb(sampler, *line, rb.RBParameters(**size), rng_or_seed=1)
        else:
            result = rb.two_qubit_randomized_benchmarking(sampler, *line, **size)
    seconds["build"] -= seconds["simulate"]
    with timed(seconds, "analyse"):
        error = result.pauli_error() * 2 / 3 if job.qubits == 1 else np.nan
    return seconds, error

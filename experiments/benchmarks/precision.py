"""The circuits, shots and machine seconds that each tool needs to find coherent errors.

python -m experiments.benchmarks.precision qubit|cz [TRIALS] [TOOL ...]

One simulated device, and one limit on a circuit's duration. The peers play their own circuits and
run their own analyses. The shots that a precision needs are scaled from the scatter between trials,
as 1/precision². A tool with a ladder is never scaled down, since its lower rungs could not be.
"""

import sys
import tempfile
import time
from functools import cache
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd
from pygsti.algorithms import find_sufficient_fiducial_pairs_per_germ_greedy
from pygsti.algorithms.robust_phase_estimation import RobustPhaseEstimation
from pygsti.circuits import Circuit, create_lsgst_circuit_lists
from pygsti.data import DataSet
from pygsti.modelpacks import smq1Q_XYZI, smq1Q_XZ
from pygsti.protocols import GateSetTomography, GateSetTomographyDesign, ProtocolData
from qiskit_experiments.framework import ExperimentData
from qiskit_experiments.library import FineFrequency, FineSXAmplitude, FineSXDrag

import calib2rb
from calib2rb.models.simulation.gates import Layer, RealSystem
from calib2rb.models.simulator.propagate import probabilities
from calib2rb.models.simulator.tape import VirtualZ, tape_of_stretches
from calib2rb.runs.backends.acquire import acquire
from calib2rb.runs.planning.forecast import costs
from device_models import Coupling, Device, Qubit
from device_models.dynamics.system import build_system

X90_NS, PULSES = 32, 512
LONGEST_NS = X90_NS * (PULSES + 6)  # tomography's longest germ power, and its fiducials
SHOTS = 300_000  # in all: 300 circuits of 1,000
QUBIT = Qubit(t1_ns=150e3, t2_ns=120e3, x90_ns=X90_NS, readout_error=(0.01, 0.02))
DEVICE = Device(qubits={"Q": QUBIT})
# What a coarse calibration leaves. No tool's longest circuit gathers half a turn from them.
TRUE = {"amplitude_error": 2e-3, "detuning_khz": 10.0, "pulse_phase_rad": 2e-3}
WANTED = {"amplitude_error": 1e-4, "detuning_khz": 0.2, "pulse_phase_rad": 1e-4}  # 1σ
TRUTH = DEVICE.with_qubit(
    "Q",
    amplitude_error=TRUE["amplitude_error"],
    detuning_mhz=TRUE["detuning_khz"] / 1e3,
    pulse_phase_rad=TRUE["pulse_phase_rad"],
)
X90 = Layer(x90=("Q",), wait_ns=X90_NS)
OVERHEAD_NS = 250e3  # of each shot

# The pair's qubits are calibrated, and its three phases lie anywhere within ±0.5 rad.
PAIR, CZ_NS = ("Q", "R"), 48
PAIR_DEVICE = Device(
    qubits=dict.fromkeys(PAIR, QUBIT),
    couplings=(Coupling(qubits=PAIR, cz_ns=CZ_NS, cz_error=4e-3),),
)
PHASES = {"cz_z1_rad": 1e-3, "cz_z2_rad": 1e-3, "cz_phase_rad": 1e-3}  # 1σ wanted


class Spent(NamedTuple):
    """By one experiment."""

    circuits: int
    shots: int
    machine_s: float


def spent_on(circuits, shots):
    """Each of the circuits is a list of gates, and has so many shots."""
    shots = np.broadcast_to(shots, len(circuits))
    return Spent(
        len(circuits), shots.sum(), shots @ [duration_ns(c) + OVERHEAD_NS for c in circuits] / 1e9
    )


def duration_ns(gates):
    return sum(gate.wait_ns for gate in gates if isinstance(gate, Layer))


SYSTEM = RealSystem(build_system(TRUTH, ("Q",)))


def odds_of(gates, system=SYSTEM):
    """The outcomes' probabilities after layers and turns."""
    assert duration_ns(gates) <= LONGEST_NS
    tape = tape_of_stretches([gates], np.zeros(1))
    return probabilities(tape, system.gate_set(tape.steps)).ravel()


def in_our_terms(over_rotation_rad, idle_turn_rad, phase_rad):
    """From the angles per pulse, per idle of a pulse's duration, and before and after a pulse.

    A detuning acts during a pulse too, like a phase of 2/π times its turn, which is taken out.
    """
    detuning_khz = idle_turn_rad / (2 * np.pi * X90_NS) * 1e6
    return over_rotation_rad / (np.pi / 2), detuning_khz, phase_rad + 2 / np.pi * idle_turn_rad


def ours(device, truth, names, **keys):
    """The planner sees the device without its errors."""
    experiment = calib2rb.experiment(
        device=device,
        simulation={"device": truth},
        qubits=list(device.qubits),
        limits={"max_duration": f"{LONGEST_NS} ns"},
        **keys,
    )
    with tempfile.TemporaryDirectory() as folder:
        acquire(run := calib2rb.plan(experiment, folder), None)
        (found,) = calib2rb.diagnose(run).groups
    each = [(cost.circuits, cost.shots, cost.hardware_s) for cost in costs(run.plan).values()]
    return [found.estimate(name).value for name in names], [Spent(*np.sum(each, axis=0))]


def tuneup(seed):
    """From a cold start: it captures the whole default range."""
    return ours(DEVICE, TRUTH, TRUE, protocol="tuneup", precision=1, seed=seed)


def random_2rb(seed):
    return ours(DEVICE, TRUTH, TRUE, budget_circuits=300, shots=SHOTS // 300, seed=seed)


@cache
def fine_experiments():
    """Their default numbers of repetitions stop near 1 µs, so they are spread up to the limit."""
    amplitude, drag = FineSXAmplitude([0]), FineSXDrag([0])
    frequency = FineFrequency([0], delay_duration=X90_NS)  # in ticks of 1 ns
    # Even numbers give the contrast, and odd ones the error.
    longer = [n + more for n in (4, 16, 64, 128, 256, 384, 448, PULSES) for more in (1, 3)]
    amplitude.set_experiment_options(repetitions=[0, 1, 2, 3, *longer])
    frequency.set_experiment_options(repetitions=[0, 1, 2, 3, *longer])
    drag.set_experiment_options(repetitions=[0, 1, 2, 3, *(n // 2 for n in longer)])

    def played(circuit):
        for gate in circuit.data:
            if gate.name == "sx":
                yield X90
            elif gate.name == "rz":
                yield VirtualZ(0, gate.params[0])
            elif gate.name == "delay":
                yield Layer(wait_ns=gate.params[0])
            else:
                assert gate.name in ("barrier", "measure")

    return [
        (each, [(c.metadata, gates := list(played(c)), odds_of(gates)) for c in each.circuits()])
        for each in (amplitude, frequency, drag)
    ]


def qiskit_experiments(seed):
    rng, angles, spent = np.random.default_rng(seed), [], []
    for experiment, circuits in fine_experiments():
        shots, data = SHOTS // 3 // len(circuits), ExperimentData(experiment=experiment)
        for metadata, _, odds in circuits:
            counts = dict(zip("01", rng.multinomial(shots, odds).tolist(), strict=True))
            data.add_data({"counts": counts, "shots": shots, "metadata": metadata})
        experiment.analysis.set_options(plot=False)
        data = experiment.analysis.run(data).block_for_results()
        angles.append(data.analysis_results("d_theta", dataframe=True).iloc[0].value.n)
        spent.append(spent_on([gates for _, gates, _ in circuits], shots))
    # A pair of opposite pulses moves the state by twice the phase.
    return in_our_terms(angles[0], -angles[1], angles[2] / 2), spent


@cache
def tomography():
    """Its pack of X90 and Z90 with an idle, thinned by its own search for pairs of fiducials.

    Without Z no germ amplifies the pulse phase. The pairs that come with the pack XYZI are blind to
    both the phase and the detuning.
    """
    target = smq1Q_XYZI.target_model("full TP")
    del target.operations["Gypi2", 0]
    fiducials = smq1Q_XZ.prep_fiducials(), smq1Q_XZ.meas_fiducials()
    germs = [*smq1Q_XZ.germs(), Circuit([()], line_labels=(0,))]
    pairs = find_sufficient_fiducial_pairs_per_germ_greedy(target, *fiducials, germs, seed=0)
    lengths = [2**k for k in range(11)]  # Z takes no time, so germs with it can be longer
    stages = create_lsgst_circuit_lists(target, *fiducials, germs, lengths, fid_pairs=pairs)
    gates, idle = {"Gxpi2": X90, "Gzpi2": VirtualZ(0, np.pi / 2)}, Layer(wait_ns=X90_NS)
    played = {circuit: [gates.get(layer.name, idle) for layer in circuit] for circuit in stages[-1]}
    odds = {key: odds_of(own) for key, own in played.items() if duration_ns(own) <= LONGEST_NS}
    stages = [[circuit for circuit in stage if circuit in odds] for stage in stages]
    design = GateSetTomographyDesign(smq1Q_XYZI.processor_spec(), stages, nested=True)
    return target, design, odds, [played[circuit] for circuit in odds]


def pygsti(seed):
    """The angles are read off its gates in a way that does not depend on the gauge."""
    rng, (target, design, circuits, played) = np.random.default_rng(seed), tomography()
    data, shots = DataSet(outcome_labels=["0", "1"]), SHOTS // len(circuits)
    for circuit, odds in circuits.items():
        data.add_count_dict(circuit, dict(zip("01", rng.multinomial(shots, odds), strict=True)))
    data.done_adding_data()
    protocol = GateSetTomography(target.copy(), gaugeopt_suite=None, verbosity=0)
    results = protocol.run(ProtocolData(design, data), disable_checkpointing=True)
    model = results.estimates["GateSetTomography"].models["final iteration estimate"]
    x, z, idle = (model.operations[k].to_dense() for k in (("Gxpi2", 0), ("Gzpi2", 0), ()))

    def angle(gate):
        return np.angle(np.linalg.eigvals(gate)).max()

    # X90 and Z90 together turn by 120°, and a phase of φ on each side adds 2φ/√3 to that.
    phase_rad = (angle(z @ x) - 2 * np.pi / 3) * 3**0.5 / 2 - (angle(x) + angle(z) - np.pi) / 2
    found = in_our_terms(angle(x) - np.pi / 2, angle(z) - angle(z @ idle), phase_rad)
    return found, [spent_on(played, shots)]


def drawn_pair(seed):
    phases = np.random.default_rng([1, seed]).uniform(-0.5, 0.5, 3)
    return phases, PAIR_DEVICE.with_coupling(*PAIR, **dict(zip(PHASES, phases, strict=True)))


def cz_tuneup(seed):
    """The default, which also measures both qubits, the ZZ, the swap and the leakage."""
    phases, truth = drawn_pair(seed)
    found, spent = ours(PAIR_DEVICE, truth, PHASES, protocol="tuneup", seed=seed)
    return found - phases, spent


def phase_estimation(seed):
    """pyGSTi's estimator on each conditional phase, with most shots on the last generation."""
    (phases, truth), rng = drawn_pair(seed), np.random.default_rng(seed)
    system, found, circuits, shots = RealSystem(build_system(truth, PAIR)), [], [], []
    gate = Layer(cz=(PAIR,), wait_ns=CZ_NS)
    for site, excited in ((0, False), (1, False), (0, True)):
        own, other = (Layer(x90=(PAIR[k],), wait_ns=X90_NS) for k in (site, 1 - site))
        angles = {}
        for depth in 2 ** np.arange(8):
            signals = []
            for turn_rad in (0, -np.pi / 2):
                gates = [
                    *[other] * 2 * excited,
                    own,
                    *[gate] * depth,
                    VirtualZ(site, turn_rad),
                    own,
                ]
                circuits.append(gates)
                shots.append(600 if depth == 128 else 50)
                counts = rng.multinomial(shots[-1], odds_of(gates, system)).reshape(2, 2)
                signals.append(np.diff(counts.sum(axis=1 - site))[0])
            angles[depth] = np.arctan2(signals[1], signals[0])
        angle = RobustPhaseEstimation(SimpleNamespace(raw_angles=angles)).angle_estimates[-1]
        found.append((angle + np.pi * (not excited)) % (2 * np.pi) - np.pi)
    return [found[0], found[1], found[2] - found[0]] - phases, [spent_on(circuits, shots)]


# For each job the true values, the precisions that are wanted, and the tools.
JOBS = {
    "qubit": ([*TRUE.values()], WANTED, (tuneup, random_2rb, qiskit_experiments, pygsti)),
    "cz": (0, PHASES, (cz_tuneup, phase_estimation)),
}
LADDERS = (tuneup, cz_tuneup, phase_estimation)


def summary(tool, true, wanted, trials):
    start = time.process_time()
    found, (spent, *_) = zip(*map(tool, range(trials)), strict=True)
    scatter, bias = np.std(found, axis=0, ddof=1), np.mean(found, axis=0) - true
    circuits, shots, machine_s = np.transpose(spent)
    factors = ((scatter / [*wanted.values()]) ** 2).clip(min=tool in LADDERS)
    row = {"circuits": circuits.sum(), "shots": shots.sum()}
    for name, *figures in zip(wanted, scatter, bias, factors * shots, strict=True):
        row |= dict(zip((f"{name}: σ", f"{name}: bias", f"{name}: shots"), figures, strict=True))
    # Separate experiments add up, and a single one must meet its hardest demand.
    total = np.sum if len(spent) > 1 else np.max
    return row | {
        "shots for all three": total(factors * shots),
        "machine seconds for all three": total(factors * machine_s),
        "CPU seconds a trial": (time.process_time() - start) / trials,
    }


def main(job, trials=30, *names):
    true, wanted, tools = JOBS[job]
    chosen = [tool for tool in tools if tool.__name__ in names or not names]
    table = pd.DataFrame({t.__name__: summary(t, true, wanted, int(trials)) for t in chosen})
    print(f"Simulated data, {trials} trials.\n{table.to_string(float_format='{:.3g}'.format)}")


if __name__ == "__main__":
    main(*sys.argv[1:])

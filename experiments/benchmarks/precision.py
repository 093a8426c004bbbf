"""The circuits and shots that each tool needs to find a qubit's coherent errors.

python -m experiments.benchmarks.precision [TRIALS]

One simulated qubit, one limit on a circuit's duration, and the same shots in all for every tool.
The peers play their own circuits and run their own analyses. The shots that a precision needs are
scaled from the scatter between trials, as 1/precision².
"""

import sys
import tempfile
import time
from functools import cache

import numpy as np
import pandas as pd
from pygsti.algorithms import find_sufficient_fiducial_pairs_per_germ_greedy
from pygsti.circuits import Circuit, create_lsgst_circuit_lists
from pygsti.data import DataSet
from pygsti.modelpacks import smq1Q_XYZI, smq1Q_XZ
from pygsti.protocols import GateSetTomography, GateSetTomographyDesign, ProtocolData
from qiskit_experiments.framework import ExperimentData
from qiskit_experiments.library import FineFrequency, FineSXAmplitude, FineSXDrag

import calib2rb
from calib2rb.backends.acquire import acquire
from calib2rb.player.play import probabilities
from calib2rb.player.tape import Turn, tape_of_stretches
from calib2rb.simulation.gates import Layer, RealSystem
from device_models import Device, Qubit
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
SYSTEM, X90 = RealSystem(build_system(TRUTH, ("Q",))), Layer(x90=("Q",), wait_ns=X90_NS)


def duration_ns(gates):
    return sum(gate.wait_ns for gate in gates if isinstance(gate, Layer))


def odds_of(gates):
    """P(0) and P(1) after layers and turns."""
    assert duration_ns(gates) <= LONGEST_NS
    tape = tape_of_stretches([gates], np.zeros(1))
    return probabilities(tape, SYSTEM.gate_set(tape.steps)).ravel()


def in_our_terms(over_rotation_rad, idle_turn_rad, phase_rad):
    """From the angles per pulse, per idle of a pulse's duration, and before and after a pulse.

    A detuning acts during a pulse too, like a phase of 2/π times its turn, which is taken out.
    """
    detuning_khz = idle_turn_rad / (2 * np.pi * X90_NS) * 1e6
    return over_rotation_rad / (np.pi / 2), detuning_khz, phase_rad + 2 / np.pi * idle_turn_rad


def ours(seed):
    """The planner's choice for 300 circuits. It sees the device without its errors."""
    experiment = calib2rb.experiment(
        device=DEVICE,
        simulation={"device": TRUTH},
        qubits=["Q"],
        budget_circuits=300,
        shots=SHOTS // 300,
        limits={"max_duration": f"{LONGEST_NS} ns"},
        seed=seed,
    )
    with tempfile.TemporaryDirectory() as folder:
        acquire(run := calib2rb.plan(experiment, folder), None)
        found, circuits = calib2rb.diagnose(run)["Q"], run.plan.circuit_count
    for point in run.plan.points:
        assert (max(point.lengths) + 1) * (2 * X90_NS + point.delay_ns) <= LONGEST_NS
    return [found.estimate(name).value for name in TRUE], [circuits], [circuits * SHOTS // 300]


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
                yield Turn(0, gate.params[0])
            elif gate.name == "delay":
                yield Layer(wait_ns=gate.params[0])
            else:
                assert gate.name in ("barrier", "measure")

    return [
        (each, [(circuit.metadata, odds_of(list(played(circuit)))) for circuit in each.circuits()])
        for each in (amplitude, frequency, drag)
    ]


def qiskit_experiments(seed):
    rng, angles, circuit_counts, spent = np.random.default_rng(seed), [], [], []
    for experiment, circuits in fine_experiments():
        shots, data = SHOTS // 3 // len(circuits), ExperimentData(experiment=experiment)
        for metadata, odds in circuits:
            counts = dict(zip("01", rng.multinomial(shots, odds).tolist(), strict=True))
            data.add_data({"counts": counts, "shots": shots, "metadata": metadata})
        experiment.analysis.set_options(plot=False)
        data = experiment.analysis.run(data).block_for_results()
        angles.append(data.analysis_results("d_theta", dataframe=True).iloc[0].value.n)
        circuit_counts.append(len(circuits))
        spent.append(shots * len(circuits))
    # A pair of opposite pulses moves the state by twice the phase.
    return in_our_terms(angles[0], -angles[1], angles[2] / 2), circuit_counts, spent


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
    gates, idle = {"Gxpi2": X90, "Gzpi2": Turn(0, np.pi / 2)}, Layer(wait_ns=X90_NS)
    played = {circuit: [gates.get(layer.name, idle) for layer in circuit] for circuit in stages[-1]}
    odds = {key: odds_of(own) for key, own in played.items() if duration_ns(own) <= LONGEST_NS}
    stages = [[circuit for circuit in stage if circuit in odds] for stage in stages]
    return target, GateSetTomographyDesign(smq1Q_XYZI.processor_spec(), stages, nested=True), odds


def pygsti(seed):
    """The angles are read off its gates in a way that does not depend on the gauge."""
    rng, (target, design, circuits) = np.random.default_rng(seed), tomography()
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
    return found, [len(circuits)], [shots * len(circuits)]


def summary(tool, trials):
    start = time.process_time()
    found, circuits, shots = zip(*map(tool, range(trials)), strict=True)
    scatter, bias = np.std(found, axis=0, ddof=1), np.mean(found, axis=0) - [*TRUE.values()]
    needed = shots[0] * (scatter / [*WANTED.values()]) ** 2
    row = {"circuits": sum(circuits[0]), "shots": sum(shots[0])}
    for name, *figures in zip(TRUE, scatter, bias, needed, strict=True):
        row |= dict(zip((f"{name}: σ", f"{name}: bias", f"{name}: shots"), figures, strict=True))
    # Separate experiments add up, and a single one must meet its hardest demand.
    row["shots for all three"] = needed.sum() if len(shots[0]) > 1 else needed.max()
    return row | {"CPU seconds a trial": (time.process_time() - start) / trials}


if __name__ == "__main__":
    trials = int(sys.argv[1]) if sys.argv[1:] else 30
    table = pd.DataFrame(
        {t.__name__: summary(t, trials) for t in (ours, qiskit_experiments, pygsti)}
    )
    print(table.to_string(float_format="{:.3g}".format))

"""Coverage of the 95% intervals on nested sequences, and on independent ones like them.

Run as `python -m experiments.studies.nested`; `--aer` needs qiskit-experiments and qiskit-aer. All
data is simulated.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import calib2rb
from calib2rb.core.data import SequenceCounts
from device_models import depolarizing, rotation
from experiments.studies.lab_data import Lab, averaged, shuffled

TURN_RAD, INFIDELITY, SHOTS = 0.2, 0.003, 1000
NOISES = {
    "coherent": rotation("X", TURN_RAD).then(depolarizing(INFIDELITY)),
    "incoherent": depolarizing(0.01),
}
LENGTHS = {20: range(1, 100, 5), 61: range(1, 123, 2)}
FORMS: dict[str, Callable[[SequenceCounts], Any]] = {
    "table": lambda data: data,
    "shuffled, no numbers": lambda data: replace(shuffled(data, 0), sequence=None),
    "averaged": averaged,
}
# Noise, lengths, sequences, whether they are nested, and the forms.
CASES = [
    ("coherent", 20, 30, True, list(FORMS)),
    ("coherent", 20, 5, True, ["table"]),
    ("coherent", 61, 30, True, ["table", "averaged"]),
    ("coherent", 61, 5, True, ["table"]),
    ("incoherent", 20, 5, True, ["table"]),
    ("incoherent", 61, 30, True, ["table"]),
    ("coherent", 20, 30, False, ["table", "averaged"]),
    ("coherent", 20, 5, False, ["table"]),
]


def score(sets: list[Any], truth: float, name: str = "F", protocol: str = "rb") -> str:
    results = [calib2rb.estimate(data, protocol=protocol) for data in sets]
    found = [(e, r.verdict == "good") for r in results if (e := r.estimates[name])]
    covered = sum(e.low <= truth <= e.high for e, _ in found) / len(sets)
    misleading = sum(good and abs(e.value - truth) > 4 * e.err for e, good in found)
    good = sum(good for _, good in found) / len(sets)
    return f"{name} covered {covered:.1%}, good {good:.0%}, 4σ off and good {misleading}"


def planted(trials: int) -> Iterator[str]:
    for case, (noise, count, sequences, nested, forms) in enumerate(CASES):
        size = {"lengths": LENGTHS[count], "sequences": sequences, "nested": nested}
        lab = Lab(channel=NOISES[noise], from_zero=True, **size)
        sets = [lab.counts([case, seed]) for seed in range(trials)]
        for form in forms:
            name = f"{noise}, {count} × {sequences}, {'nested' if nested else 'independent'}"
            yield f"{name}, {form}: {score([*map(FORMS[form], sets)], lab.F)}"
    for protocol, name in (("unitarity", "u"), ("2rb", "H")):
        lab = Lab(channel=NOISES["coherent"], lengths=LENGTHS[20], nested=True, protocol=protocol)
        sets = [lab.counts(seed) for seed in range(trials)]
        yield f"{protocol}, nested: {score(sets, getattr(lab.channel, name), name, protocol)}"


def survivors_on_aer(chains: int, seed: int) -> np.ndarray:
    """Of StandardRB's circuits, with the coherent noise after each Clifford: (chains, lengths)."""
    from qiskit.circuit.library import UnitaryGate
    from qiskit.quantum_info import Operator
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel, ReadoutError, coherent_unitary_error
    from qiskit_aer.noise import depolarizing_error as depolarise
    from qiskit_experiments.library import StandardRB
    from scipy.linalg import expm

    turn = coherent_unitary_error(expm(-0.5j * TURN_RAD * np.array([[0, 1], [1, 0]])))
    model = NoiseModel(basis_gates=["unitary"])
    model.add_all_qubit_quantum_error(turn.compose(depolarise(2 * INFIDELITY, 1)), "unitary")
    model.add_all_qubit_readout_error(ReadoutError([[0.98, 0.02], [0.02, 0.98]]))
    circuits, gates = StandardRB([0], LENGTHS[20], num_samples=chains, seed=seed).circuits(), {}
    for circuit in circuits:  # each Clifford becomes one gate, which the noise follows
        for index, step in enumerate(circuit.data):
            if step.name not in ("barrier", "measure"):
                if step.name not in gates:
                    gates[step.name] = UnitaryGate(Operator(step.operation))
                circuit.data[index] = step.replace(operation=gates[step.name])
    aer = AerSimulator(method="density_matrix", noise_model=model, max_parallel_threads=1)
    counts = aer.run(circuits, shots=SHOTS, seed_simulator=seed).result().get_counts()
    return np.reshape([each.get("0", 0) for each in counts], (chains, -1))


def as_counts(survived: np.ndarray) -> SequenceCounts:
    """In the order of Qiskit's circuits, and without their numbers."""
    counts = np.column_stack([survived.ravel(), SHOTS - survived.ravel()])[:, None, None]
    return SequenceCounts(lengths=np.tile(LENGTHS[20], len(survived)), counts=counts, bases=("Z",))


def on_aer(trials: int, pool: int) -> Iterator[str]:
    """Each trial draws its sequences from one pool, because Aer is slow."""
    survived = np.concatenate([survivors_on_aer(20, seed) for seed in range(pool // 20)])
    rng = np.random.default_rng(0)
    for sequences in (5, 20):
        sets = [as_counts(rng.choice(survived, sequences)) for _ in range(trials)]
        yield f"StandardRB on Aer, 20 × {sequences}: {score(sets, NOISES['coherent'].F)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one trial per case")
    parser.add_argument("--trials", type=int, default=150)
    parser.add_argument("--aer", type=int, metavar="POOL", help="run this many sequences on Aer")
    options = parser.parse_args()
    trials = 1 if options.quick else options.trials
    for line in on_aer(trials, options.aer) if options.aer else planted(trials):
        print(line, flush=True)


if __name__ == "__main__":
    main()

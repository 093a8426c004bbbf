"""Layer fidelity beside qiskit-experiments on the same Aer noise, and planted coherent shares.

Run as `python -m experiments.studies.layer_fidelity [TRIALS]`.
"""

import sys
import tempfile
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from qiskit.circuit.library import RZZGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import process_fidelity
from qiskit_aer import AerSimulator, noise
from qiskit_experiments.library.randomized_benchmarking import LayerFidelity

import calib2rb
from calib2rb.runs.backends.acquire import acquire
from device_models import Coupling, Device, Qubit

LENGTHS, SEQUENCES, SHOTS = [1, 4, 10, 20, 40], 6, 1000
_DAMPING = noise.amplitude_damping_error(0.01)
NOISES = {  # of an sx, and of the CZ between qubits k and k + 1
    "depolarising": (
        noise.depolarizing_error(2e-3, 1),
        lambda k: noise.depolarizing_error(0.01 * (k + 1), 2),
    ),
    "damping and a turn": (
        noise.amplitude_damping_error(2e-3),
        lambda k: _DAMPING.tensor(_DAMPING).compose(
            noise.coherent_unitary_error(RZZGate(0.08 * k).to_matrix())
        ),
    ),
}


def noisy_chain(name: str, qubits: int, seed: int) -> tuple[GenericBackendV2, float]:
    """A backend, and the EPLG that the process fidelities of its gates multiply to."""
    of_sx, of_cz = NOISES[name]
    model, pairs = noise.NoiseModel(["rz", "sx", "cz"]), list(pairwise(range(qubits)))
    model.add_all_qubit_quantum_error(of_sx, "sx")
    model.add_all_qubit_readout_error([[0.99, 0.01], [0.03, 0.97]])
    for pair in pairs:
        model.add_quantum_error(of_cz(pair[0]), "cz", pair)
    edges = [list(edge) for pair in pairs for edge in (pair, pair[::-1])]
    backend = GenericBackendV2(qubits, ["rz", "sx", "cz"], coupling_map=edges, seed=0)
    aer = AerSimulator(noise_model=model, method="density_matrix", max_parallel_threads=1)
    rng = np.random.default_rng(seed)
    backend.run = lambda circuits, **options: aer.run(
        circuits, **options | {"seed_simulator": int(rng.integers(2**31))}
    )
    errors = [of_sx] * 2 * qubits + [of_cz(k) for k, _ in pairs]
    whole = np.prod([process_fidelity(error.to_quantumchannel()) for error in errors])
    return backend, 1 - whole ** (1 / len(pairs))


def our_eplg(
    backend: GenericBackendV2, seed: int, method: str | None = None, **more: object
) -> calib2rb.Estimate:
    chain = [f"Q{k}" for k in range(backend.num_qubits)]
    size = {"lengths": LENGTHS, "sequences": SEQUENCES, "shots": SHOTS, "seed": seed} | more
    settings = calib2rb.experiment(protocol="layer", device=backend, qubits=chain, **size)
    with tempfile.TemporaryDirectory() as folder:
        acquire(calib2rb.plan(settings, folder, sampler=backend), calib2rb.Backend(backend))
        return calib2rb.analyze(folder, method=method).rows[-1].estimate("EPLG")


def their_eplg(backend: GenericBackendV2, seed: int, samples: int) -> calib2rb.Estimate:
    """Their asymptote is free, so they get a longer sequence, and as many shots as we in all."""
    qubits = list(range(backend.num_qubits))
    layers = [list(pairwise(qubits))[k::2] for k in (0, 1)]
    experiment = LayerFidelity(
        qubits, layers, [*LENGTHS, 100], backend, samples, seed, "cz", ("rz", "sx")
    )
    for layer in experiment.analysis.component_analysis():
        for group in layer.component_analysis():
            group.set_options(plot=False)
    data = experiment.run(backend_run=True, shots=SHOTS).block_for_results()
    found = data.analysis_results("EPLG", dataframe=True)["value"].iloc[0]
    return calib2rb.Estimate.symmetric(found.n, found.s)


def planted_pair(phase_rad: float, seed: int) -> tuple[calib2rb.Result, float, float]:
    """The result for a CZ with a wrong phase beside depolarising noise, its 1 − F and its share."""
    qubit = Qubit(t1_ns=1e12, t2_ns=1e12, x90_ns=30, readout_error=(0.01, 0.03))
    coupling = Coupling(qubits=("A", "B"), cz_ns=60, cz_error=0.01, cz_phase_rad=phase_rad)
    truth = Device(qubits={"A": qubit, "B": qubit}, couplings=(coupling,))
    settings = calib2rb.experiment(
        protocol="layer",
        device=replace(truth, couplings=(replace(coupling, cz_phase_rad=0.0),)),
        simulation={"device": truth},
        qubits=["A", "B"],
        lengths=LENGTHS,
        sequences=SEQUENCES,
        seed=seed,
    )
    with tempfile.TemporaryDirectory() as folder:
        acquire(calib2rb.plan(settings, folder), None)
        result = calib2rb.analyze(folder).rows[0].result
    turn = (abs(3 + np.exp(1j * phase_rad)) ** 2 - 1) / 15  # the decay rate of the phase alone
    error = 0.75 * (1 - turn * (1 - 0.01 / 0.75))
    return result, error, 1 - 0.01 / error


def main(trials: int) -> None:
    for seed, name in enumerate(NOISES):
        backend, exact = noisy_chain(name, 4, seed)
        ours, theirs = our_eplg(backend, seed), their_eplg(backend, seed, 12 * SEQUENCES)
        print(f"{name}: EPLG is {exact:.5f}; calib2rb {ours}, qiskit-experiments {theirs}")
    rows = []
    for number, phase_rad in enumerate((0.0, 0.1, 0.3)):
        for trial in range(trials):
            result, error, share = planted_pair(phase_rad, 1000 * (number + 1) + trial)
            found, fidelity = result.estimates["coherent_share"], result.estimates["F"]
            rows.append(
                {
                    "planted": round(share, 3),
                    "mean": found.value,
                    "err": found.err,
                    "covered": found.low <= share <= found.high,
                    "F_covered": fidelity.low <= 1 - error <= fidelity.high,
                    "good": result.verdict == "good",
                }
            )
    print(pd.DataFrame(rows).groupby("planted").mean().to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 12)

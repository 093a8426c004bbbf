"""pyGSTi's simulator at its best, which its own RB does not reach.

It gets Qiskit's circuits, which have the fewest CZ, and Aer's noise. All that lies between two CZ
within a Clifford is multiplied into one dense gate beforehand, off the clock.
"""

from collections import Counter
from functools import cache, reduce

import numpy as np
from pygsti.baseobjs import QubitSpace
from pygsti.circuits import Circuit
from pygsti.forwardsims import MapForwardSimulator
from pygsti.modelmembers.operations import StaticArbitraryOp
from pygsti.modelmembers.povms import ComputationalBasisPOVM
from pygsti.modelmembers.states import ComputationalBasisState
from pygsti.models import ExplicitOpModel
from qiskit.circuit.library import CZGate, RZGate, SXGate
from qiskit.quantum_info import PTM

from experiments.benchmarks.peers import CZ_NOISE, PULSE_NOISE, SHOTS, aer, qiskit_circuits, timed


def layers_of(circuit):
    """Each is "cz", or for every qubit a tuple of angles of Z, with None for a pulse."""
    pending = {qubit: [] for qubit in circuit.qubits}
    for gate in circuit.data:
        if gate.name in ("rz", "sx"):
            pending[gate.qubits[0]].append(gate.params[0] if gate.params else None)
            continue
        if any(pending.values()):
            yield tuple(map(tuple, pending.values()))
            pending = {qubit: [] for qubit in pending}
        if gate.name == "cz":
            yield "cz"


@cache
def local_matrix(angles):
    pulse = PTM(SXGate()).compose(PULSE_NOISE.to_quantumchannel())
    gates = (pulse if angle is None else PTM(RZGate(angle)) for angle in angles)
    return reduce(PTM.compose, gates, PTM(np.eye(4))).data.real


def matrix_of(layer):
    if layer == "cz":
        return PTM(CZGate()).compose(CZ_NOISE.to_quantumchannel()).data.real
    return reduce(np.kron, map(local_matrix, layer))


@cache
def model_and_circuits(job):
    names, circuits = {}, []
    for circuit in qiskit_circuits(job, aer())[1]:
        gates = [names.setdefault(layer, f"G{len(names)}") for layer in layers_of(circuit)]
        circuits.append(Circuit(gates))
    space = QubitSpace(job.qubits)
    # Random circuits share no beginnings that would be worth looking for.
    model = ExplicitOpModel(space, "pp", simulator=MapForwardSimulator(max_cache_size=0))
    model.preps["rho0"] = ComputationalBasisState([0] * job.qubits)
    model.povms["Mdefault"] = ComputationalBasisPOVM(job.qubits)
    for layer, name in names.items():
        model.operations[name] = StaticArbitraryOp(matrix_of(layer), state_space=space)
    return model, circuits


def pygsti_simulator(job):
    (model, circuits), seconds = model_and_circuits(job), Counter()
    with timed(seconds, "simulate"):
        found = model.sim.bulk_probs(circuits)
        odds = np.array([list(found[circuit].values()) for circuit in circuits])
        counts = np.random.default_rng(1).multinomial(SHOTS, odds.clip(0, 1))
    longest, floor = counts.reshape(job.sequences, len(job.lengths), -1)[:, -1], 0.5**job.qubits
    signal = (longest[:, 0].mean() / SHOTS - floor) / (1 - floor)
    return seconds, (1 - floor) * (1 - signal ** (1 / job.lengths[-1]))

"""Simulated data sets with planted errors, as pyGSTi and Quantinuum would write them.

Density matrices and Bloch vectors are played here directly, with no code of the fit.
"""

from functools import reduce
from itertools import product

import numpy as np
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

PAULIS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
FIDUCIALS = [(), ("Gx",), ("Gy",), ("Gx", "Gx"), ("Gx", "Gx", "Gx"), ("Gy", "Gy", "Gy")]
GERMS = [("Gx",), ("Gy",), ("Gx", "Gy"), ("Gx", "Gx", "Gy")]


def turn(**angles_rad):
    """exp(−i Σ θ·P/2), as in turn(X=0.1, Z=0.02) or turn(ZZ=0.3)."""
    terms = (angle * reduce(np.kron, map(PAULIS.get, p)) for p, angle in angles_rad.items())
    return expm(-0.5j * sum(terms))


def channel(unitary, error=0.0):
    """The unitary and depolarising noise of this infidelity, for a state flattened by rows."""
    dim = len(unitary)
    mixed, identity = error * dim / (dim - 1), np.eye(dim).ravel()
    return (1 - mixed) * np.kron(unitary, unitary.conj()) + mixed * np.outer(
        identity, identity
    ) / dim


def tomography(germs, longest, fiducials=FIDUCIALS):
    """Circuits as (opening, germ, power, closing), none of them twice."""
    lengths = 2 ** np.arange(int(np.log2(longest)) + 1)
    circuits = product(fiducials, germs, [0, *lengths], fiducials)
    found = ((a, germ, int(length) // len(germ), b) for a, germ, length, b in circuits)
    return list({a + germ * power + b: (a, germ, power, b) for a, germ, power, b in found}.values())


def random_circuits(labels, lengths, count, rng):
    """Each repeats a short random germ between random gates."""

    def gates(most):
        return tuple(rng.choice(labels, rng.integers(1, most + 1)).tolist())

    germs = [(gates(3), length) for length in lengths for _ in range(count)]
    return [(gates(4), germ, length // len(germ), gates(4)) for germ, length in germs]


def circuit_text(circuit):
    opening, germ, power, closing = circuit
    repeated = f"({''.join(germ)})^{power}" if power else ""
    return "".join([*opening, repeated, *closing]) or "{}"


def sampled(channels, circuit, shots, rng, misread=0.02):
    opening, germ, power, closing = circuit
    size = len(next(iter(channels.values())))
    dim = round(size**0.5)

    def whole(labels):
        return reduce(np.matmul, [channels[label] for label in labels[::-1]], np.eye(size))

    state = whole(closing) @ np.linalg.matrix_power(whole(germ), power) @ whole(opening)[:, 0]
    chances = state[:: dim + 1].real * (1 - misread)
    chances[0] += misread  # some shots read 0 whatever the state
    return rng.multinomial(shots, chances.clip(0) / chances.clip(0).sum())


def pygsti_text(channels, circuits, shots, rng, lines=""):
    counts = [sampled(channels, circuit, shots, rng) for circuit in circuits]
    bits = ["0", "1"] if len(counts[0]) == 2 else ["00", "01", "10", "11"]
    rows = [
        f"{circuit_text(circuit)}{lines}  {'  '.join(map(str, own))}\n"
        for circuit, own in zip(circuits, counts, strict=True)
    ]
    return f"## Columns = {', '.join(f'{b} count' for b in bits)}\n{''.join(rows)}"


def memory_document(turns_rad, error, lengths, sequences, shots, rng):
    """Memory RB whose step turns each qubit about Z by its own angle, and depolarises."""
    pulses = [(axis, quarters) for axis in "xyz" for quarters in (1, 2, 3)]
    matrices = {(a, q): Rotation.from_euler(a, q * np.pi / 2).as_matrix() for a, q in pulses}
    steps = [(1 - 2 * error) * Rotation.from_euler("z", x).as_matrix() for x in turns_rad]
    qubits = range(len(turns_rad))
    survival = {str(q): {str(length): {} for length in lengths} for q in qubits}
    qasm = {}
    for length, sequence in product(lengths, range(sequences)):
        lines = ["OPENQASM 2.0;", 'include "hqslib1_dev.inc";', f"qreg q[{len(qubits)}];"]
        ideal, real = np.tile([0.0, 0, 1], (2, len(qubits), 1))
        for _ in range(length):
            for q, picks in enumerate(rng.integers(len(pulses), size=(len(qubits), 2))):
                for axis, quarters in (pulses[pick] for pick in picks):
                    lines.append(f"r{axis}({quarters / 2}*pi) q[{q}];")
                    ideal[q], real[q] = (matrices[axis, quarters] @ v[q] for v in (ideal, real))
                real[q] = steps[q] @ real[q]
            pairs = rng.permutation(len(qubits)).reshape(-1, 2)
            lines += [f"RZZ(0) q[{a}], q[{b}];" for a, b in pairs]
        for q in qubits:
            lines.append(f"r{'yxz'[np.abs(ideal[q]).argmax()]}(pi/2) q[{q}];")
            chance = (1 + 0.996 * ideal[q] @ real[q]) / 2
            survival[str(q)][str(length)][str(sequence)] = int(rng.binomial(shots, chance))
        qasm[f"Memory_RB: ({length}, {sequence})"] = "\n".join([*lines, "measure q -> c;"])
    return {"shots": shots, "survival": survival, "qasm": qasm}

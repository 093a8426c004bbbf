"""The N-qubit inductive design as a list of gates, in plain numbers.

Both branches of the paper's controlled design have the same rotations and differ only in their
phases. So the controls drop off the rotations, and the whole element alternates between diagonal
gates, which hold all the randomness, and X rotations of one qubit multiplexed by the later ones.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import hadamard

from calib2rb.circuits.designs.base import Design
from calib2rb.circuits.designs.inductive import Inductive
from device_models._io.errors import InputError

_MAX_GATES = 300_000


class DesignGate(NamedTuple):
    """A gate. An angle that depends on the element is an array, with one entry per element.

    "diagonal" has an angle per basis state, and "multiplexed_rx" is Σ_j exp(iθ_j X) ⊗ |j⟩⟨j| with
    the target first. "rx" and "rz" are exp(−iθP/2), "x90" is √X, "z" is diag(1, exp(iθ)), and
    "phase" is global.
    """

    gate: str
    qubits: tuple[int, ...]
    angles_rad: tuple[Any, ...] = ()


def has_circuits(design: Design) -> bool:
    """Whether a design is inductive on qubits, with two equal blocks at every step."""
    return 2 ** len(_halvings(design)) == design.dim > 1


def refuse_large_circuit(design: Design, gates: str) -> None:
    if (total := sum(gate_counts(design, gates).values())) > _MAX_GATES:
        raise InputError(
            f"a circuit of {total:,} gates is too large to build: the limit is {_MAX_GATES:,}"
        )


def block_steps(design: Design, rows: np.ndarray) -> Iterator[DesignGate]:
    """The diagonal gates and multiplexed rotations of the rows (n, width), in time order."""
    angles = _rotation_angles(design)
    qubits = tuple(range(len(angles)))
    repeats = [len(own) + 1 for own in angles]
    roots = _halvings(design)[-1].upper.unitaries(rows.T[..., None])
    nested = np.angle(roots).reshape(*(n for count in repeats for n in (count, 2)), len(rows))
    phases = np.moveaxis(nested, [2 * k for k in qubits], qubits)
    for place in np.ndindex(*repeats):
        if any(place):
            k = max(k for k in qubits if place[k])
            yield DesignGate("multiplexed_rx", qubits[k:], tuple(angles[k][place[k] - 1]))
        yield DesignGate("diagonal", qubits, tuple(phases[place].reshape(design.dim, len(rows))))


def two_qubit_steps(steps: Iterable[DesignGate]) -> Iterator[DesignGate]:
    """The same unitary in rx, rz, CNOT and CZ, exactly and without ancillas."""
    for gate, qubits, angles in steps:
        values = np.array(angles)
        if gate == "multiplexed_rx":
            yield from _multiplexed("rx", "cz", qubits, -2 * values)
            continue
        for k in range(len(qubits)):
            low, high = np.split(values, 2)
            yield from _multiplexed("rz", "cnot", qubits[k:], high - low)
            values = (low + high) / 2
        yield DesignGate("phase", (), tuple(values))


def native_steps(steps: Iterable[DesignGate], qubits: int) -> Iterator[DesignGate]:
    """The same unitary in X90, Z and CZ, with one Z before each X90 and one on each qubit last."""
    pending: list[Any] = [0.0] * qubits  # Z rotations wait here, since they commute with CZ
    phase: Any = 0.0
    for gate, targets, angles in _with_hadamards(steps):
        if gate == "phase":
            phase = phase + angles[0]
        elif gate == "rz":
            pending[targets[0]] = pending[targets[0]] + angles[0]
            phase = phase - angles[0] / 2
        elif gate == "h":  # H = exp(−iπ/4) S √X S
            yield DesignGate("z", targets, (pending[targets[0]] + np.pi / 2,))
            yield DesignGate("x90", targets)
            pending[targets[0]] = np.pi / 2
            phase = (phase - np.pi / 4) % (2 * np.pi)
        else:
            yield DesignGate(gate, targets)
    yield from (DesignGate("z", (k,), (angle,)) for k, angle in enumerate(pending))
    yield DesignGate("phase", (), (phase,))


def gate_counts(design: Design, gates: str = "native") -> dict[str, int]:
    """How many gates of each kind an element's circuit has, without building it.

    Args:
        design: An inductive design on qubits.
        gates: "native", "two-qubit" or "blocks", as in `DesignCircuits`.

    Returns:
        The number of gates by their kind.
    """
    angles = _rotation_angles(design)
    counts: Counter[str] = Counter()
    diagonals = 1
    for own in angles:
        rotations, branches = diagonals * len(own), own.shape[1]
        diagonals += rotations
        counts["multiplexed_rx" if branches > 1 else "plain_rx"] += rotations
        counts["cz"] += rotations * branches if branches > 1 else 0
    rx, cnot = counts["plain_rx"] + counts["cz"], diagonals * (design.dim - 2)
    x90 = 2 * (rx + cnot)
    by_gate_set = {
        "blocks": {
            "diagonal": diagonals,
            "rx": counts["plain_rx"],
            "multiplexed_rx": counts["multiplexed_rx"],
        },
        "two-qubit": {
            "rx": rx,
            "rz": diagonals * (design.dim - 1),
            "cnot": cnot,
            "cz": counts["cz"],
        },
        "native": {"x90": x90, "z": x90 + len(angles), "cz": cnot + counts["cz"]},
    }
    if gates not in by_gate_set:
        raise InputError(f"gates must be one of {', '.join(by_gate_set)}, got {gates!r}")
    return by_gate_set[gates]


def _halvings(design: Design) -> list[Inductive]:
    if isinstance(design, Inductive) and design.upper is design.lower:
        return [design, *_halvings(design.upper)]
    return []


def _rotation_angles(design: Design) -> list[np.ndarray]:
    """For each qubit k, the angles (rotations, 2^(N − 1 − k)) of the rotations that it takes."""
    if not has_circuits(design):
        raise InputError(
            "circuits of fixed structure exist for the inductive design on qubits, "
            f"not for the {design.kind} design in dimension {design.dim}"
        )
    return [step.angles_rad for step in _halvings(design)]


def _multiplexed(
    rotation: str, flip: str, qubits: Sequence[int], angles_rad: np.ndarray
) -> Iterator[DesignGate]:
    """Rotate the first qubit by angles_rad[j] when the others are in |j⟩ (Möttönen et al.).

    Each `flip` reverses the rotations that follow if its control is 1. Along a Gray code the
    rotations so meet every parity of the controls once, and take the angles' Walsh coefficients.
    """
    count = len(angles_rad)
    coefficients = hadamard(count) @ angles_rad / count
    codes = [k ^ (k >> 1) for k in range(count)]
    for code, following in zip(codes, [*codes[1:], 0], strict=True):
        yield DesignGate(rotation, (qubits[0],), (coefficients[code],))
        if count > 1:
            yield DesignGate(flip, (qubits[-1 - int(math.log2(code ^ following))], qubits[0]))


def _with_hadamards(steps: Iterable[DesignGate]) -> Iterator[DesignGate]:
    for step in steps:
        if step.gate in ("rx", "cnot"):
            h = DesignGate("h", step.qubits[-1:])
            yield from (h, step._replace(gate="rz" if step.gate == "rx" else "cz"), h)
        else:
            yield step

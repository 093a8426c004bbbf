"""Elements of the N-qubit inductive design as Cirq circuits of one fixed structure.

Both branches of the paper's controlled design have the same rotations and differ only in their
phases. So the controls drop off the rotations, and the whole element alternates between diagonal
gates, which hold all the randomness, and X rotations of one qubit multiplexed by the later ones.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import cirq
import numpy as np
import sympy
from scipy.linalg import hadamard

from calib2rb.circuits.designs.base import Design
from calib2rb.circuits.designs.inductive import block_rotation, halvings, refuse_large_circuit
from device_models._io.errors import InputError
from device_models.channels.pauli import qubit_count

_MAX_BITS = 52
_FIXED = {"x90": cirq.X**0.5, "cz": cirq.CZ, "cnot": cirq.CNOT}


class DesignGate(NamedTuple):
    """A gate. An angle that depends on the element is an array, with one entry per element.

    "diagonal" has an angle per basis state, and "multiplexed_rx" is Σ_j exp(iθ_j X) ⊗ |j⟩⟨j| with
    the target first. "rx" and "rz" are exp(−iθP/2), "x90" is √X, "z" is diag(1, exp(iθ)), and
    "phase" is global.
    """

    gate: str
    qubits: tuple[int, ...]
    angles_rad: tuple[Any, ...] = ()


@dataclass(frozen=True)
class DesignCircuits:
    """The circuits of a design. Only their phases differ from element to element.

    Args:
        design: An inductive design on qubits.
        gates: "native" (X90, virtual Z and CZ), "two-qubit" (rx, rz, CNOT and CZ) or "blocks"
            (diagonal gates and multiplexed X rotations).
        qubits: By default LineQubit 0, 1, …; the first is the high bit.
        register: With "blocks", ancillas in |0⟩. The multiplexed rotations are then done through an
            oracle. With m bits, each is off by at most π/2ᵐ in operator norm.
        global_phase: Devices do not accept one. Without it, a circuit equals its matrix only up to
            a phase.
    """

    design: Design
    _: KW_ONLY
    gates: str = "native"
    qubits: Sequence[cirq.Qid] = ()
    register: Sequence[cirq.Qid] = ()
    global_phase: bool = True

    def __post_init__(self) -> None:
        refuse_large_circuit(self.design, self.gates)
        count = qubit_count(self.design.dim)
        object.__setattr__(self, "qubits", tuple(self.qubits or cirq.LineQubit.range(count)))
        everything = [*self.qubits, *self.register]
        if len(self.qubits) != count or len(set(everything)) != len(everything):
            raise InputError(
                f"the design needs {count} distinct qubits besides any register, got {everything}"
            )
        if self.register and self.gates != "blocks":
            raise InputError(f"a register needs gates='blocks', got {self.gates!r}")

    def circuit(self, row: np.ndarray) -> cirq.Circuit:
        """The circuit of one element.

        Args:
            row: One of `design.rows`.

        Returns:
            A circuit whose unitary is `design.unitaries(row)`.
        """
        steps = self._steps(np.asarray(row)[None])
        return self._circuit(steps, (values[0] for values in _variables(steps).values()))

    def sample(self, count: int, *, seed: int) -> list[cirq.Circuit]:
        """The circuits of random elements.

        Args:
            count: How many elements.
            seed: Of the random numbers.

        Returns:
            Those of `design.sample(count, seed=seed)`.
        """
        return [self.circuit(row) for row in self.design.rows(count, seed=seed)]

    def symbolic(self) -> cirq.Circuit:
        """The one circuit of all elements.

        Returns:
            A circuit in which each phase that varies is a plain symbol.
        """
        steps = self._steps(np.zeros((1, self.design.width), dtype=int))
        return self._circuit(steps, map(sympy.Symbol, _variables(steps)))

    def resolvers(self, rows: np.ndarray) -> list[cirq.ParamResolver]:
        """The values that turn `symbolic()` into the circuits of some elements.

        Args:
            rows: Of shape (n, width).

        Returns:
            A resolver for each row.
        """
        variables = _variables(self._steps(np.asarray(rows)))
        per_row = zip(*variables.values(), strict=True)
        return [cirq.ParamResolver(dict(zip(variables, row, strict=True))) for row in per_row]

    def _steps(self, rows: np.ndarray) -> list[DesignGate]:
        if rows.shape[1:] != (self.design.width,):
            raise InputError(f"a row must have shape ({self.design.width},), got {rows.shape[1:]}")
        steps = _in_blocks(self.design, rows)
        if self.gates != "blocks":
            steps = _in_two_qubit_gates(steps)
        if self.gates == "native":
            steps = _in_native_gates(steps, len(self.qubits))
        return [step for step in steps if self.global_phase or step.gate != "phase"]

    def _circuit(self, steps: list[DesignGate], variables: Iterator[Any]) -> cirq.Circuit:
        return cirq.Circuit([self._operation(step, variables) for step in steps])

    def _operation(self, step: DesignGate, variables: Iterator[Any]) -> cirq.OP_TREE:
        gate, qubits = step.gate, [self.qubits[k] for k in step.qubits]
        arguments = [next(variables) if np.ndim(a) else _argument(gate, a) for a in step.angles_rad]
        match gate:
            case "z":
                return cirq.ZPowGate(exponent=arguments[0]).on(*qubits).with_tags(cirq.VirtualTag())
            case "rx" | "rz":
                return {"rx": cirq.rx, "rz": cirq.rz}[gate](*arguments).on(*qubits)
            case "phase":
                return cirq.global_phase_operation(*arguments)
            case "diagonal":
                return cirq.DiagonalGate(arguments).on(*qubits)
            case "multiplexed_rx" if len(qubits) == 1:
                return cirq.rx(-2 * arguments[0]).on(*qubits)
            case "multiplexed_rx" if self.register:
                return oracle_rx(arguments, qubits, self.register)
            case "multiplexed_rx":
                matrix = block_rotation(arguments, 2 ** len(qubits))
                return cirq.MatrixGate(matrix, name="RX").on(*qubits)
        return _FIXED[gate].on(*qubits)


def _in_blocks(design: Design, rows: np.ndarray) -> Iterator[DesignGate]:
    levels = halvings(design)
    qubits, repeats = tuple(range(len(levels))), [len(level.angles_rad) + 1 for level in levels]
    roots = levels[-1].upper.unitaries(rows.T[..., None])
    nested = np.angle(roots).reshape(*(n for count in repeats for n in (count, 2)), len(rows))
    phases = np.moveaxis(nested, [2 * k for k in qubits], qubits)
    for place in np.ndindex(*repeats):
        if any(place):
            k = max(k for k in qubits if place[k])
            yield DesignGate("multiplexed_rx", qubits[k:], (*levels[k].angles_rad[place[k] - 1],))
        yield DesignGate("diagonal", qubits, tuple(phases[place].reshape(design.dim, len(rows))))


def _in_two_qubit_gates(blocks: Iterable[DesignGate]) -> Iterator[DesignGate]:
    """The same unitary in rx, rz, CNOT and CZ, exactly and without ancillas."""
    phase = 0.0
    for gate, qubits, angles in blocks:
        values = np.array(angles)
        if gate == "multiplexed_rx":
            yield from _multiplexed("rx", "cz", qubits, -2 * values)
            continue
        for k in range(len(qubits)):
            low, high = np.split(values, 2)
            yield from _multiplexed("rz", "cnot", qubits[k:], high - low)
            values = (low + high) / 2
        phase = phase + values[0]
    yield DesignGate("phase", (), (phase,))


def _multiplexed(kind: str, flip: str, qubits: tuple, angles: np.ndarray) -> Iterator[DesignGate]:
    """Rotate the first qubit by angles[j] when the others are in |j⟩ (Möttönen et al.).

    Each `flip` reverses the rotations that follow if its control is 1. Along a Gray code the
    rotations so meet every parity of the controls once, and take the angles' Walsh coefficients.
    """
    coefficients = hadamard(len(angles)) @ angles / len(angles)
    codes = [k ^ (k >> 1) for k in range(len(angles))]
    for code, following in zip(codes, [*codes[1:], 0], strict=True):
        yield DesignGate(kind, qubits[:1], (coefficients[code],))
        if code != following:
            yield DesignGate(flip, (qubits[-(code ^ following).bit_length()], qubits[0]))


def _in_native_gates(steps: Iterable[DesignGate], qubits: int) -> Iterator[DesignGate]:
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


def _with_hadamards(steps: Iterable[DesignGate]) -> Iterator[DesignGate]:
    for step in steps:
        if step.gate in ("rx", "cnot"):
            h = DesignGate("h", step.qubits[-1:])
            yield from (h, step._replace(gate="rz" if step.gate == "rx" else "cz"), h)
        else:
            yield step


def oracle_rx(angles_rad: list[float], qubits: list, register: Sequence[cirq.Qid]) -> cirq.OP_TREE:
    """Σ_j exp(iθ_j X) ⊗ |j⟩⟨j| with a register that is in |0…0⟩, as in the paper's appendix.

    The oracle writes θ_j/2π into the register, most significant bit first. Each bit rotates the
    target by its share, and a second query clears the register. Rounding to nearest misses by at
    most π/2^bits in operator norm, which is half the paper's bound.
    """
    (target, *controls), bits = qubits, len(register)
    if bits > _MAX_BITS:
        raise InputError(f"the register must have 1 to {_MAX_BITS} qubits, got {bits}")
    words = np.rint(np.divide(angles_rad, 2 * np.pi) * 2**bits).astype(int) % 2**bits
    writes = [
        cirq.X(qubit).controlled_by(*controls, control_values=state)
        for state, word in zip(np.ndindex(*[2] * len(controls)), words.tolist(), strict=True)
        for qubit, bit in zip(register, f"{word:0{bits}b}", strict=True)
        if bit == "1"
    ]
    oracle = cirq.CircuitOperation(cirq.FrozenCircuit(writes))
    shares = (cirq.rx(-2 * np.pi / 2**k)(target).controlled_by(q) for k, q in enumerate(register))
    return [oracle, *shares, oracle]


def _variables(steps: list[DesignGate]) -> dict[str, list[Any]]:
    """The gate arguments that depend on the element, by symbol name and in time order."""
    varying = [(s.gate, angle) for s in steps for angle in s.angles_rad if np.ndim(angle)]
    return {f"p{k}": _argument(gate, angle) for k, (gate, angle) in enumerate(varying)}


def _argument(gate: str, angle_rad: Any) -> Any:
    """An angle in the form that Cirq's gate takes: half turns for Z, a factor for the phase."""
    if gate == "z":
        return np.asarray(angle_rad / np.pi % 2).tolist()
    return np.asarray(np.exp(1j * angle_rad) if gate == "phase" else angle_rad).tolist()

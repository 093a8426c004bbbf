"""Elements of the N-qubit inductive design as Cirq circuits of one fixed structure.

A multiplexed X rotation can also come from an oracle and a register, as in the paper's appendix.
"""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import cirq
import numpy as np
import sympy
from numpy.typing import ArrayLike

from calib2rb.circuits.designs.as_gates import (
    DesignGate,
    block_steps,
    native_steps,
    refuse_large_circuit,
    two_qubit_steps,
)
from calib2rb.circuits.designs.base import Design
from calib2rb.circuits.designs.zonal import rotation
from calib2rb.circuits.formats.to_cirq import X90
from device_models._io.errors import InputError
from device_models.channels.pauli import qubit_count

_MAX_BITS = 52


def oracle_rx(
    angles_rad: ArrayLike,
    target: cirq.Qid,
    controls: Sequence[cirq.Qid],
    register: Sequence[cirq.Qid],
) -> list[cirq.Operation]:
    """Σ_j exp(iθ_j X) ⊗ |j⟩⟨j|, on a register that is in |0…0⟩.

    The oracle writes θ_j/2π into the register, most significant bit first. Each bit rotates the
    target by its share, and a second query clears the register. Rounding to nearest leaves an
    operator-norm error of at most π/2^bits, which is half the paper's.
    """
    angles, bits = np.asarray(angles_rad, dtype=float), len(register)
    if angles.shape != (2 ** len(controls),):
        raise InputError(
            f"{len(controls)} controls need {2 ** len(controls)} angles, got shape {angles.shape}"
        )
    if not 1 <= bits <= _MAX_BITS:
        raise InputError(f"the register must have 1 to {_MAX_BITS} qubits, got {bits}")
    words = np.rint(angles / (2 * np.pi) * 2**bits).astype(int) % 2**bits
    writes = [
        cirq.X(qubit).controlled_by(
            *controls, control_values=cirq.big_endian_int_to_bits(j, bit_count=len(controls))
        )
        for j, word in enumerate(words.tolist())
        for qubit, bit in zip(
            register, cirq.big_endian_int_to_bits(word, bit_count=bits), strict=True
        )
        if bit
    ]
    oracle = cirq.CircuitOperation(cirq.FrozenCircuit(writes))
    rotations = [
        cirq.rx(-2 * np.pi / 2**k).on(target).controlled_by(qubit)
        for k, qubit in enumerate(register)
    ]
    return [oracle, *rotations, oracle]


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
        steps = block_steps(self.design, rows)
        if self.gates != "blocks":
            steps = two_qubit_steps(steps)
        if self.gates == "native":
            steps = native_steps(steps, len(self.qubits))
        gates: list[DesignGate] = []
        phases: list[np.ndarray] = []
        for step in steps:
            if step.gate == "phase":
                phases += step.angles_rad
            else:
                gates.append(step)
        if phases and self.global_phase:
            gates.append(DesignGate("phase", (), (sum(phases),)))
        return gates

    def _circuit(self, steps: list[DesignGate], variables: Iterator[Any]) -> cirq.Circuit:
        operations = []
        for step in steps:
            arguments = [
                next(variables) if np.ndim(angle) else _argument(step.gate, angle)
                for angle in step.angles_rad
            ]
            operations.append(self._operation(step, arguments))
        return cirq.Circuit(operations)

    def _operation(self, step: DesignGate, arguments: list[Any]) -> cirq.OP_TREE:
        qubits = [self.qubits[k] for k in step.qubits]
        match step.gate:
            case "z":
                return cirq.ZPowGate(exponent=arguments[0]).on(*qubits).with_tags(cirq.VirtualTag())
            case "rx" | "rz":
                return {"rx": cirq.rx, "rz": cirq.rz}[step.gate](*arguments).on(*qubits)
            case "phase":
                return cirq.global_phase_operation(*arguments)
            case "diagonal":
                return cirq.DiagonalGate(arguments).on(*qubits)
            case "multiplexed_rx" if len(qubits) == 1:
                return cirq.rx(-2 * arguments[0]).on(*qubits)
            case "multiplexed_rx" if self.register:
                return oracle_rx(arguments, qubits[0], qubits[1:], self.register)
            case "multiplexed_rx":
                return cirq.MatrixGate(rotation(arguments, 2 ** len(qubits)), name="RX").on(*qubits)
        return {"x90": X90, "cz": cirq.CZ, "cnot": cirq.CNOT}[step.gate].on(*qubits)


def _variables(steps: list[DesignGate]) -> dict[str, list[Any]]:
    """The gate arguments that depend on the element, by symbol name and in time order."""
    varying = [(s.gate, angle) for s in steps for angle in s.angles_rad if np.ndim(angle)]
    return {f"p{k}": _argument(gate, angle) for k, (gate, angle) in enumerate(varying)}


def _argument(gate: str, angle_rad: Any) -> Any:
    """An angle in the form that Cirq's gate takes: half turns for Z, a factor for the phase."""
    if gate == "z":
        return np.asarray(angle_rad / np.pi % 2).tolist()
    return np.asarray(np.exp(1j * angle_rad) if gate == "phase" else angle_rad).tolist()

"""The gates that machines play, and those that an experiment may interleave."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from calib2rb.circuits import decompositions
from calib2rb.core.data import Group
from device_models._io.errors import InputError
from device_models._io.units import format_time, parse_time_ns
from device_models.channels.unitaries import CZ, ECR, SQRT_ISWAP, X90
from device_models.devices.device import FIELDS, Device


class NativeGate(NamedTuple):
    """A gate without a parameter. The two with one are virtual Z (`rz`) and the wait (`delay`)."""

    unitary: np.ndarray  # on the qubits of a target, the first as the left factor and the control
    cirq: Callable[[Any], Any]  # given the module, which takes seconds to import
    qasm: str
    qiskit: tuple[str, tuple[float, ...]]  # the name in a Target, and the parameters
    # From two-qubit unitaries to the one-qubit gates around three of this gate.
    layers: Callable[[np.ndarray, bool], np.ndarray] | None = None
    qasm_definition: str = ""  # where stdgates.inc has none

    def duration_ns(self, device: Device, target: Group) -> float:
        """A duration that the device does not give counts as none."""
        return device.value(FIELDS["cz_ns" if self.layers else "x90_ns"], target) or 0.0


NATIVE_GATES = {
    "x90": NativeGate(X90, lambda cirq: cirq.X**0.5, "sx", ("sx", ())),
    "cz": NativeGate(CZ, lambda cirq: cirq.CZ, "cz", ("cz", ()), decompositions.three_cz_layers),
    "ecr": NativeGate(
        ECR,
        cirq=lambda cirq: cirq.MatrixGate(ECR, name="ECR"),
        qasm="ecr",
        qiskit=("ecr", ()),
        layers=decompositions.three_ecr_layers,
        qasm_definition="gate ecr a, b { s a; sx b; cx a, b; x a; }\n",
    ),
    "sqrt_iswap": NativeGate(
        SQRT_ISWAP,
        cirq=lambda cirq: cirq.SQRT_ISWAP,
        qasm="sqrt_iswap",
        qiskit=("xx_plus_yy", (-np.pi / 2, 0.0)),
        layers=decompositions.three_sqrt_iswap_layers,
        qasm_definition="gate sqrt_iswap a, b { rx(pi/2) a; rx(pi/2) b; cx a, b; rx(-pi/4) a; "
        "rz(-pi/4) b; cx a, b; rx(-pi/2) a; rx(-pi/2) b; }\n",
    ),
}
_NAMED = {
    "i": np.eye(2),
    "x90": X90,
    "y90": np.array([[1, -1], [1, 1]]) / np.sqrt(2),
    "x": np.array([[0, 1], [1, 0]]),
    "y": np.array([[0, -1j], [1j, 0]]),
    "z": np.diag([1, -1]),
    "h": decompositions.HADAMARD,
    "s": np.diag([1, 1j]),
    "t": np.diag([1, np.exp(0.25j * np.pi)]),
    "cz": CZ,
    "ecr": ECR,
    "sqrt_iswap": SQRT_ISWAP,
    "cnot": np.eye(4)[[0, 1, 3, 2]],
    "swap": np.eye(4)[[0, 2, 1, 3]],
    "iswap": np.diag([1, 1j, 1j, 1])[[0, 2, 1, 3]],
}


@dataclass(frozen=True, eq=False)
class Gate:
    """A native gate is played as it is, and any other unitary as one compiled element."""

    name: str = ""
    unitary: np.ndarray | None = None  # None for a delay
    wait_ns: float = 0.0


class Native(NamedTuple):
    """How a pair's elements are compiled."""

    gate: str = "cz"
    backwards: bool = False  # the second qubit is the control
    portable: bool = True  # the same pulses on any processor


def natives_of(
    device: Device | None, groups: Iterable[Group], chosen: str | None = None, portable: bool = True
) -> dict[Group, Native]:
    """For each pair among the groups, its coupling's gate unless another is `chosen`."""
    natives: dict[Group, Native] = {}
    for pair in (group for group in groups if len(group) == 2):
        coupling = device.coupling(*pair) if device else None
        gate = chosen or (coupling.gate if coupling else "cz")
        backwards = gate == "ecr" and coupling is not None and coupling.control == pair[1]
        natives[pair] = Native(gate, backwards, portable)
    return natives


def delay_gate(wait_ns: float) -> Gate:
    return Gate(format_time(wait_ns), None, wait_ns)


def parse_gate(value: Any) -> Gate:
    """A name, a delay such as "100 ns", or a matrix, whose entries may be text such as "0.5-1j"."""
    if not isinstance(value, str):
        return Gate("", _unitary(value))
    name = value.strip().lower()
    if name in _NAMED:
        return Gate(name, _NAMED[name].astype(complex))
    if name[:1].isalpha():
        raise InputError(f"unknown gate {value!r}; give a delay, a matrix or {', '.join(_NAMED)}")
    return delay_gate(parse_time_ns(value))


def _unitary(rows: Any) -> np.ndarray:
    try:
        matrix = np.array([[complex(entry) for entry in row] for row in rows])
    except (TypeError, ValueError):
        raise InputError("should be a gate's name, a delay or a matrix of numbers") from None
    if matrix.shape not in ((2, 2), (4, 4)):
        raise InputError(f"a gate's matrix must be 2×2 or 4×4, not of shape {matrix.shape}")
    defect = np.abs(matrix @ matrix.conj().T - np.eye(len(matrix))).max()
    if not defect < 1e-6:
        raise InputError(f"a gate's matrix must be unitary to 1e-6, but U·U† is {defect:.1g} off")
    if defect > 1e-13:  # typed digits would add up over a long sequence
        left, _, right = np.linalg.svd(matrix)
        matrix = left @ right
    return matrix

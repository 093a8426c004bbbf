"""The native gates: what each does, how long it lasts, what compiles to it, and its names."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib2rb.circuits.compilation.two_qubit import (
    three_cz_layers,
    three_ecr_layers,
    three_sqrt_iswap_layers,
)
from calib2rb.core.data import Group
from device_models.channels.unitaries import CZ, ECR, SQRT_ISWAP, X90
from device_models.devices.device import FIELDS, Device


@dataclass(frozen=True, kw_only=True, eq=False)
class NativeGate:
    """A gate without a parameter. The two with one are virtual Z (`rz`) and the wait (`delay`)."""

    unitary: np.ndarray  # on the qubits of a target, the first as the left factor and the control
    cirq: Callable[[Any], Any]  # given the module, which takes seconds to import
    qasm: str
    qasm_definition: str = ""  # where stdgates.inc has none
    qiskit: tuple[str, tuple[float, ...]]  # the name in a Target, and the parameters
    # From two-qubit unitaries to the one-qubit gates around three of this gate.
    layers: Callable[[np.ndarray, bool], np.ndarray] | None = None

    def duration_ns(self, device: Device, target: Group) -> float:
        """A duration that the device does not give counts as none."""
        return device.value(FIELDS["cz_ns" if self.layers else "x90_ns"], target) or 0.0


NATIVE_GATES = {
    "x90": NativeGate(unitary=X90, cirq=lambda cirq: cirq.X**0.5, qasm="sx", qiskit=("sx", ())),
    "cz": NativeGate(
        unitary=CZ, cirq=lambda cirq: cirq.CZ, qasm="cz", qiskit=("cz", ()), layers=three_cz_layers
    ),
    "ecr": NativeGate(
        unitary=ECR,
        cirq=lambda cirq: cirq.MatrixGate(ECR, name="ECR"),
        qasm="ecr",
        qasm_definition="gate ecr a, b { s a; sx b; cx a, b; x a; }\n",
        qiskit=("ecr", ()),
        layers=three_ecr_layers,
    ),
    "sqrt_iswap": NativeGate(
        unitary=SQRT_ISWAP,
        cirq=lambda cirq: cirq.SQRT_ISWAP,
        qasm="sqrt_iswap",
        qasm_definition=(
            "gate sqrt_iswap a, b { rx(pi/2) a; rx(pi/2) b; cx a, b; rx(-pi/4) a; rz(-pi/4) b; "
            "cx a, b; rx(-pi/2) a; rx(-pi/2) b; }\n"
        ),
        qiskit=("xx_plus_yy", (-math.pi / 2, 0.0)),
        layers=three_sqrt_iswap_layers,
    ),
}

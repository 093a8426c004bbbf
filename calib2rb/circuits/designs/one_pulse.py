"""The local gates of a layer: on each qubit, a Clifford that takes exactly one pulse."""

from functools import cache
from itertools import product

import numpy as np

from calib2rb.circuits.designs.matrices import ListedDesign
from device_models.channels.unitaries import X90

ONE_PULSE = "one-pulse"
_QUARTERS_RAD = np.pi / 2 * np.arange(4)


@cache
def one_pulse_angles_rad(qubits: int) -> np.ndarray:
    """(elements, 2, qubits): the virtual Z before and after each qubit's X90."""
    return np.array(list(product(_QUARTERS_RAD, repeat=2 * qubits))).reshape(-1, 2, qubits)


@cache
def one_pulse_design(qubits: int) -> ListedDesign:
    """16 of each qubit's 24 Cliffords. They twirl over the Paulis, and in time mix them evenly.

    All 24 take one pulse on average, but would need room for two in a circuit of fixed shape.
    """
    phases = np.exp(1j * one_pulse_angles_rad(qubits)[..., None] * [0, 1])
    each = phases[:, 1, :, :, None] * X90 * phases[:, 0, :, None, :]
    elements = each[:, 0] if qubits == 1 else [np.kron(*pair) for pair in each]
    return ListedDesign(elements, order=1, kind=ONE_PULSE)

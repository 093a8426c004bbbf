"""What the gates of a pyGSTi data set should do, as angles θ in exp(−i Σ θ·P/2)."""

import math
import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import schur

from calib2rb.readers.pygsti.circuit_strings import GateLabel, Layer, label_of
from device_models._io.errors import InputError, naming
from device_models.channels.pauli import pauli_basis

# By name or whole label: a known name, a rotation such as "X:45deg", or a unitary.
GateDefinitions = Mapping[str, str | ArrayLike]

_CLIFFORDS = (
    "Z:0 X+Y+Z:120 X+Y+Z:-120 X:180 X+Y-Z:-120 X-Y+Z:120 Y:180 X-Y-Z:120 X+Y-Z:120 Z:180 "
    "X-Y+Z:-120 X-Y-Z:-120 X+Z:180 X:-90 Z:90 Y:-90 X:90 X+Y:180 X-Z:180 Y-Z:180 X-Y:180 Y:90 "
    "Y+Z:180 Z:-90"
)
_IN_DEGREES = {
    **{
        f"G{axis}{suffix}": f"{axis.upper()}:{degrees}"
        for axis in "xyz"
        for suffix, degrees in (("", 90), ("pi2", 90), ("mpi2", -90), ("pi", 180), ("pi4", 45))
    },
    **{f"Gc{k}": rotation for k, rotation in enumerate(_CLIFFORDS.split())},
    "Gi": "Z:0",
    "Gidle": "Z:0",
    "Gh": "X+Z:180",
    "Gp": "Z:90",
    "Gpdag": "Z:-90",
    "Gt": "Z:45",
    "Gtdag": "Z:-45",
    "Gn": f"{math.sqrt(3)}X-Z:90",
    # Each term of these rotates by 90° or 45°, and the axis has unit length.
    "Gcphase": f"ZI+IZ-ZZ:{90 * math.sqrt(3)}",
    "Gcnot": f"ZI+IX-ZX:{90 * math.sqrt(3)}",
    "Gswap": f"XX+YY+ZZ:{90 * math.sqrt(3)}",
    "Giswap": f"XX+YY:{-90 * math.sqrt(2)}",
    "Gsqrtiswap": f"XX+YY:{-45 * math.sqrt(2)}",
    "Gxx": "XX:90",
    "Gzz": "ZZ:90",
    "Gcres": "XZ:90",
    **dict.fromkeys(("Gecr", "Gecres"), "IX-XY:180"),  # whose control is the second qubit
    # Old files name both qubits' pulses in one word.
    "Gii": "ZZ:0",
    "Gxi": "XI:90",
    "Gyi": "YI:90",
    "Gix": "IX:90",
    "Giy": "IY:90",
}
KNOWN_GATES = {name: f"{rotation}deg" for name, rotation in _IN_DEGREES.items()}

_NUMBER = r"(?:[0-9]{1,9}(?:\.[0-9]*)?|\.[0-9]+)(?:e-?[0-9]{1,2})?"
_TERM = re.compile(rf"([+-]?)({_NUMBER})?([IXYZ]{{1,2}})(?![IXYZ])")
_ROTATION = re.compile(rf"(?P<axis>[^:]+):(?P<angle>[+-]?{_NUMBER})(?P<unit>deg|rad)")
_LARGEST_ANGLE_RAD = 100.0  # no pulse rotates further, and the exponential stays exact


def layer_rotation(layer: Layer, qubits: tuple[str, ...], given: GateDefinitions) -> np.ndarray:
    """The angles of a layer on all `qubits`, by Pauli string and without the identity."""
    total = np.zeros((4,) * len(qubits))
    busy: list[str] = []
    for gate in layer:
        rotation, on = _gate_rotation(gate, given), gate.qubits or qubits
        busy += on
        if not set(on) <= set(qubits) or len(set(busy)) < len(busy):
            raise InputError(f"{label_of(layer)[:60]} does not fit on the qubits {qubits}")
        if not rotation.any():
            continue
        if rotation.ndim != len(on):
            raise InputError(f"{gate} is a gate on {rotation.ndim} qubit(s), but acts on {len(on)}")
        place = tuple(slice(None) if name in on else 0 for name in qubits)
        total[place] += rotation if on[0] == qubits[0] else rotation.T
    return total.ravel()[1:]


def _gate_rotation(gate: GateLabel, given: GateDefinitions) -> np.ndarray:
    for key in (str(gate), gate.name):
        if key in given:
            with naming(f"the definition of {key}"):
                definition = given[key]
                return (
                    _written(definition) if isinstance(definition, str) else _rotation(definition)
                )
    if gate.name == "Gxx" and not gate.qubits:
        raise InputError(
            "Gxx is an entangling gate in some of pyGSTi's models and two X pulses in others; say "
            "which with --gate Gxx=XX:90deg or --gate Gxx=XI+IX:127.279221deg"
        )
    if gate.name.startswith("Gzr;"):
        with naming(gate.name[:40]):
            return _written(f"Z:{gate.name.removeprefix('Gzr;')}rad")
    if gate.name not in KNOWN_GATES:
        name = gate.name[:40]
        raise InputError(
            f"the gate {name} is not known; say what it should do, as in --gate {name}=X:90deg "
            f"or --gate {name}=Gcphase (in Python, gates= also takes a unitary)"
        )
    return _written(gate.name)


def _written(text: str) -> np.ndarray:
    """From a known name, or an axis and an angle. It has an index of size 4 for each qubit."""
    found = _ROTATION.fullmatch(KNOWN_GATES.get(text.strip(), text[:200]).replace(" ", ""))
    terms = _TERM.findall(found["axis"]) if found else []
    if not found or _TERM.sub("", found["axis"]) or len({len(term[2]) for term in terms}) != 1:
        raise InputError(
            f"{text[:40]!r} is neither a known gate nor an axis and an angle with its unit, such "
            "as X:45deg, X+Z:180deg or ZZ:1.5708rad"
        )
    axis = np.zeros((4,) * len(terms[0][2]))
    for sign, weight, paulis in terms:
        axis[tuple(map("IXYZ".index, paulis))] += float(sign + (weight or "1"))
    axis.flat[0] = 0
    angle = float(found["angle"]) * (math.pi / 180 if found["unit"] == "deg" else 1)
    if angle == 0:
        return 0 * axis
    if not np.linalg.norm(axis) or abs(angle) > _LARGEST_ANGLE_RAD:
        raise InputError(f"{text[:40]!r} needs an axis, and at most {_LARGEST_ANGLE_RAD:g} rad")
    return angle * axis / np.linalg.norm(axis)


def _rotation(matrix: ArrayLike) -> np.ndarray:
    """The shortest rotation that gives a unitary, up to its phase."""
    try:
        unitary = np.array(matrix, dtype=complex)
    except (TypeError, ValueError):
        unitary = np.zeros(0)
    fits = unitary.shape in ((2, 2), (4, 4)) and np.all(np.abs(unitary) < 2)
    if not (fits and np.allclose(unitary @ unitary.conj().T, np.eye(len(unitary)), atol=1e-6)):
        raise InputError("it must be text, or a unitary matrix of size 2 or 4")
    diagonal, vectors = schur(unitary, output="complex")
    phases = -np.angle(np.diag(diagonal))
    unwrapped = (phases - phases[:, None] + 1e-6) % (2 * np.pi)  # from each phase onwards
    paulis = pauli_basis(len(unitary) // 2)
    weights = np.einsum("ak,pab,bk->kp", vectors.conj(), paulis[1:], vectors).real
    rotations = (2 * unwrapped @ weights / len(unitary)).round(12)
    # A π rotation can go either way. It goes about the axis whose first component is positive.
    rotation = min(rotations, key=lambda t: (round(t @ t, 6), tuple(-t.round(6))))
    return np.append(0, rotation).reshape((4,) * (len(unitary) // 2))

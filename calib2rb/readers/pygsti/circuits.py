"""pyGSTi's circuits, such as Gx(GxGy)^16Gy or [Gxpi2:0Gypi2:1]Gcphase:0:1@(0,1).

What their gates should do is given as the angles θ in exp(−i Σ θ·P/2).
"""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import schur

from device_models._io.errors import InputError, naming
from device_models.channels.pauli import pauli_basis

# Both count gates with all powers written out, which a line of 30 characters can make billions.
MOST_GATES_IN_CIRCUIT = 2**18  # long-sequence tomography reaches 2¹³
MOST_GATES_IN_FILE = 2**25

_QUBIT = r"(?:[QTLAD][a-z0-9_]*|[a-z0-9_]+)"
_GATE = re.compile(rf"(G[a-z0-9_]*(?:;[-a-z0-9_./]+)*)((?::{_QUBIT})*)(?:![0-9.]+)?")
_TOKEN = re.compile(
    rf"(?:(?P<gate>{_GATE.pattern})|\[(?P<layer>[^][]*)\]|(?P<close>\))|\{{\}})"
    r"(?:\^(?P<power>[0-9]{1,12}))?|(?P<open>\()|[*~|]"
)
_DEFAULT_ENDS = re.compile(rf"^rho0(?=[G(\[{{M*]|$)|Mdefault(?::{_QUBIT})*$")
_LINES = re.compile(r"\(?((?:\w+,)*\w+|\*),?\)?(?:@\w+)?")  # after them may come a repeat's number

# By name or whole label: a known name, a rotation such as "X:45deg", or a unitary.
GateDefinitions = Mapping[str, str | ArrayLike]

_CLIFFORDS = (
    "Z:0 X+Y+Z:120 X+Y+Z:-120 X:180 X+Y-Z:-120 X-Y+Z:120 Y:180 X-Y-Z:120 X+Y-Z:120 Z:180 "
    "X-Y+Z:-120 X-Y-Z:-120 X+Z:180 X:-90 Z:90 Y:-90 X:90 X+Y:180 X-Z:180 Y-Z:180 X-Y:180 Y:90 "
    "Y+Z:180 Z:-90"
)
KNOWN_GATES = {  # an axis, and an angle in degrees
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

_NUMBER = r"(?:[0-9]{1,9}(?:\.[0-9]*)?|\.[0-9]+)(?:e-?[0-9]{1,2})?"
_TERM = re.compile(rf"([+-]?)({_NUMBER})?([IXYZ]{{1,2}})(?![IXYZ])")
_ROTATION = re.compile(rf"(?P<axis>[^:]+):(?P<angle>[+-]?{_NUMBER})(?P<unit>deg|rad)")
_LARGEST_ANGLE_RAD = 100.0  # no pulse rotates further, and the exponential stays exact


class GateLabel(NamedTuple):
    name: str  # with its arguments, as in Gzr;0.5
    qubits: tuple[str, ...]

    def __str__(self) -> str:
        return ":".join((self.name, *self.qubits))


GateLayer = tuple[GateLabel, ...]  # played at once; the empty one is an idle


def label_of(layer: GateLayer) -> str:
    return str(layer[0]) if len(layer) == 1 else f"[{''.join(map(str, layer))}]"


class CircuitParser:
    """Reads the circuits of one file, and numbers their `layers`."""

    def __init__(self) -> None:
        self.layers: dict[GateLayer, int] = {}
        self._numbers: dict[str, int] = {}  # by text, which saves parsing a layer twice
        self._gates_left = MOST_GATES_IN_FILE

    def read(self, text: str) -> tuple[np.ndarray, tuple[str, ...]]:
        """The numbers of a circuit's layers, and the qubits that follow its @, if any do."""
        body, at, lines = text.partition("@")
        named = _LINES.fullmatch(lines)
        if at and not named:
            raise InputError(f"expected qubits such as @(0,1), got {'@' + lines[:30]!r}")
        qubits = tuple(named[1].split(",")) if named and named[1] != "*" else ()
        if len(set(qubits)) < len(qubits):
            raise InputError(f"{'@' + lines[:30]!r} names a qubit twice")
        return np.array(self._expanded(_DEFAULT_ENDS.sub("", body)), dtype=np.int32), qubits

    def _expanded(self, text: str) -> list[int]:
        played: list[int] = []
        opened: list[int] = []  # where in `played` each open bracket began
        place = 0
        while place < len(text):
            token = _TOKEN.match(text, place)
            if not token:
                raise InputError(_unreadable(text[place:]))
            place, start = token.end(), len(played)
            if token["open"]:
                opened.append(start)
            elif token["close"]:
                if not opened:
                    raise InputError("the circuit closes a bracket that it did not open")
                start = opened.pop()
            elif (layer := token["gate"] or token["layer"]) is not None:
                played.append(self._number(layer))
                self._spend(1, len(played))
            if (power := int(token["power"] or 1)) != 1:
                added = (len(played) - start) * (power - 1)
                self._spend(max(added, 0), len(played) + added)
                played[start:] = played[start:] * power
        if opened:
            raise InputError("the circuit opens a bracket that it does not close")
        return played

    def _spend(self, gates: int, length: int) -> None:
        self._gates_left -= gates
        if length > MOST_GATES_IN_CIRCUIT:
            raise InputError(f"the circuit has more than {MOST_GATES_IN_CIRCUIT:,} gates")
        if self._gates_left < 0:
            raise InputError(f"the circuits so far have more than {MOST_GATES_IN_FILE:,} gates")

    def _number(self, text: str) -> int:
        if text not in self._numbers:
            if rest := _GATE.sub("", text):
                raise InputError(_unreadable(rest))
            gates = [GateLabel(name, tuple(on.split(":")[1:])) for name, on in _GATE.findall(text)]
            layer = tuple(sorted(gates, key=lambda gate: gate.qubits))
            self._numbers[text] = self.layers.setdefault(layer, len(self.layers))
        return self._numbers[text]


def _unreadable(rest: str) -> str:
    if re.match(r"rho|[MI][a-z]", rest):
        return (
            f"{rest[:20]!r} is another preparation or measurement than the usual ones; only "
            "circuits of gates between rho0 and Mdefault can be fitted"
        )
    return f"cannot read a circuit at {rest[:20]!r}; one looks like Gx(GxGy)^4 or Gxpi2:0@(0)"


def layer_rotation(layer: GateLayer, qubits: tuple[str, ...], given: GateDefinitions) -> np.ndarray:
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
                meant = given[key]
                return _written(meant) if isinstance(meant, str) else _rotation(meant)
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
    known = KNOWN_GATES.get(text.strip())
    found = _ROTATION.fullmatch(f"{known}deg" if known else text[:200].replace(" ", ""))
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

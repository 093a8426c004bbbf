"""pyGSTi's circuits as text, such as Gx(GxGy)^16Gy or [Gxpi2:0Gypi2:1]Gcphase:0:1@(0,1)."""

import re
from typing import NamedTuple

import numpy as np

from device_models._io.errors import InputError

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


class GateLabel(NamedTuple):
    name: str  # with its arguments, as in Gzr;0.5
    qubits: tuple[str, ...]

    def __str__(self) -> str:
        return ":".join((self.name, *self.qubits))


Layer = tuple[GateLabel, ...]  # played at once; the empty one is an idle


def label_of(layer: Layer) -> str:
    return str(layer[0]) if len(layer) == 1 else f"[{''.join(map(str, layer))}]"


class CircuitReader:
    """Reads the circuits of one file, and numbers their `layers`."""

    def __init__(self) -> None:
        self.layers: dict[Layer, int] = {}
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

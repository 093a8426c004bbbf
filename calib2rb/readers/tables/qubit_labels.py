"""Which qubits a label names, and whether that is sure."""

import re
from itertools import pairwise
from typing import NamedTuple

from device_models._io.cells import plain
from device_models._io.units import fold

MOST_QUBITS = 6  # of standard RB; a row of counts has an entry for each outcome
_LONGEST = 200
_MONTH = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec")
_DATE = re.compile(r"\d+/\d+/\d+|(?=.*(?:\b0\d|\d{4}))\d+-\d+-\d+")  # not the qubits 1-2-3
_LETTERS = r"[^\W\d_]"
# One qubit with its index or its place in brackets, as Cirq and Qiskit print it: q(4, 5), q[3].
_INDEXED = rf"{_LETTERS}[\w.]*(?:\([^()]*\)|\[[^\[\]]*\])"
_PLACE = r"\(\d+, ?\d+\)"
_Q_NAME = re.compile(rf"(?<!{_LETTERS})q(?:ubit|b|[a-z])?[-_ ]?\d+", re.IGNORECASE)
_NUMBERED = re.compile(rf"({_LETTERS}*)[-_ ]?\d+")
_JOINT = r"\s*(?:<?->|<>|[-–,;:|&+/↔→]|__+)\s*"
_OF_TWO = re.compile(r"(?:c[xz]?|cnot|ecr|i?swap|pair|coupler|tc|edge|link|bus)(?![a-z])")


class QubitLabel(NamedTuple):
    names: tuple[str, ...]
    is_sure: bool = True  # 4_5 may be a place on a grid or a pair, and is not

    @property
    def is_valid(self) -> bool:
        """A spreadsheet turns the pair 2-3 into a date."""
        names, numbers = self.names, sum(map(str.isdigit, self.names))
        is_date = any(_MONTH.fullmatch(fold(name)) for name in names) and numbers
        is_few = len(names) <= 2 or (self.is_sure and len(names) <= MOST_QUBITS)
        return all(names) and len(set(names)) == len(names) and is_few and not is_date


def split_qubits(cell: str) -> tuple[str, ...]:
    """Two names from "0-1", "[0 1]" or "q0_q1"; one from "Q1", "qubit-1" or "q(4, 5)"."""
    return read_label(cell).names


def read_label(cell: str) -> QubitLabel:
    if len(cell) > _LONGEST:
        return QubitLabel((cell,), is_sure=False)
    cell = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", cell)  # as NumPy prints the items of a tuple
    is_list = cell[:1] + cell[-1:] in ("()", "[]", "{}") and not re.match(_PLACE + ".", cell)
    inner = cell[1:-1].strip().rstrip(",") if is_list else cell
    for pattern in (_INDEXED, _PLACE):
        names = tuple(re.findall(pattern, re.sub(r"(?<=[)\]])_+", " ", inner)))
        if names and not re.search(r"[^\W_]", re.sub(pattern, "", inner)):
            # cz(0, 1) is no qubit, although it looks like q(0, 1).
            stems = [fold(re.split(r"[(\[]", name)[0]) for name in names]
            return QubitLabel(names, all(stem in ("", "q") or "qubit" in stem for stem in stems))
    if _NUMBERED.fullmatch(inner) and inner[:1].isalpha() and not _MONTH.match(fold(inner)):
        return QubitLabel((inner,), is_sure=not _OF_TWO.match(fold(inner)))
    q_names = tuple(_Q_NAME.findall(inner))
    if len(q_names) > 1 and not re.search(r"\d", _Q_NAME.sub("", inner)):
        return QubitLabel(q_names)
    joint = rf"{_JOINT}|\s+" if is_list or re.fullmatch(r"[\d ]+", inner) else _JOINT
    names = tuple(plain(part.strip(" '\"")) for part in re.split(joint, inner))
    if len(names) > 1:
        return QubitLabel(names, is_list or (_are_alike(names) and not _DATE.fullmatch(inner)))
    parts = tuple(re.split(r"[_ ]+", names[0]))
    # Two bare numbers may be a place on a grid.
    if len(parts) > (1 if parts[0][:1].isalpha() else 2) and _are_alike(parts, numbered=True):
        return QubitLabel(parts)
    is_plain = len(re.findall(r"\d+", names[0])) < 2 and not _OF_TWO.match(fold(names[0]))
    return QubitLabel(names, is_plain and len(parts) == 1)


def _are_alike(names: tuple[str, ...], numbered: bool = False) -> bool:
    """Whether the parts name qubits, and not a chip and one of its qubits."""
    if len(names) > 2:
        return all(_are_alike(pair, numbered) for pair in pairwise(names))
    first, second = (re.sub(r"\d+", "0", fold(name)) for name in names)
    if numbered:
        return first == second and "0" in first
    is_short = len(first) == len(second) <= 2 and first[1:] == second[1:]  # A-B, D1-X2
    return first == second or is_short or {first, second} == {"control", "target"}

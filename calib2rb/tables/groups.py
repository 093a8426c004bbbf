"""Which rows of a table belong together."""

import re
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from device_models._io.table import Table
from device_models._io.units import fold

MAX_GROUPS = 100_000
_MONTH = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec")
_YES_NO = {"0": 0, "false": 0, "no": 0, "1": 1, "true": 1, "yes": 1}


class Labels(TypedDict):
    qubits: tuple[str, ...]  # empty if the table names none; all of them if they are pooled
    delay_ns: float | None


@dataclass(frozen=True)
class Group:
    labels: Labels
    entries: np.ndarray  # indices into the table
    n_qubits: int  # of each pooled member


def groups_of(table: Table, *, pool: bool, by_delay: bool) -> list[Group]:
    """One group per value of `qubits`, or one for all if pooled, and per delay if asked."""
    members, names = qubit_groups(table)
    sizes = np.array([len(group) for group in names])[members]
    if pool:
        table.require(sizes == sizes[0], lambda _: "single qubits and pairs cannot be pooled")
    has_delay = by_delay and table.find("delay") is not None
    delays_ns = table.times_ns("delay") if has_delay else np.zeros(len(table))
    keys = combined(np.zeros_like(members) if pool else members, delays_ns)
    table.require(keys < MAX_GROUPS, lambda _: f"more groups than the limit of {MAX_GROUPS:,}")
    groups = []
    for entries in np.split(np.argsort(keys, kind="stable"), np.cumsum(np.bincount(keys))[:-1]):
        present = (name for member in np.unique(members[entries]) for name in names[member])
        delay_ns = float(delays_ns[entries[0]]) if has_delay else None
        labels = Labels(qubits=tuple(dict.fromkeys(present)), delay_ns=delay_ns)
        groups.append(Group(labels, entries, max(int(sizes[entries[0]]), 1)))
    return groups


def qubit_groups(table: Table) -> tuple[np.ndarray, list[tuple[str, ...]]]:
    """Each entry's number in a list of the qubits and pairs, in the order of the file."""
    name = table.find("qubits", "qubit")
    if name is None:
        return np.zeros(len(table), dtype=int), [()]
    column = table.column(name)
    split = {cell: split_qubits(cell) for cell in column.distinct}
    table.require(
        column.mapped(lambda cell: _is_qubit_or_pair(split[cell])),
        lambda i: (
            f"{column.heading} {column[i][:40]!r} should name a qubit, or a pair as in 0-1 "
            "(which a spreadsheet turns into a date unless the column is text)"
        ),
    )
    numbers: dict[str, int] = {}
    members = column.mapped(lambda c: numbers.setdefault(fold(repr(split[c])), len(numbers)), int)
    return members, [split[column[i]] for i in np.unique(members, return_index=True)[1]]


def split_qubits(cell: str) -> tuple[str, ...]:
    """Two names from "0-1" or "(0, 1)"; one from "Q1", and from "qubit-1" too."""
    if re.fullmatch(r"[^\W\d]+-\d+", cell) and not _MONTH.fullmatch(fold(cell[:3])):
        return (cell,)
    inner = cell[1:-1].rstrip(",") if cell.startswith(("(", "[")) else cell
    return tuple(_plain(part.strip(" '\"")) for part in re.split("[-–,]", inner))


def _is_qubit_or_pair(names: tuple[str, ...]) -> bool:
    is_date = any(_MONTH.fullmatch(fold(name)) for name in names) and any(map(str.isdigit, names))
    return all(names) and len(set(names)) == len(names) <= 2 and not is_date


def _plain(label: str) -> str:
    whole, _, decimals = label.partition(".")
    # pandas writes 3 as 3.0 once a column has a gap.
    return whole if whole.isdigit() and not decimals.strip("0") else label


def label_codes(table: Table, name: str) -> np.ndarray:
    """A number for each distinct label in a column."""
    column = table.column(name)
    table.require(column.mapped(bool), lambda _: f"{column.heading} is empty")
    numbers: dict[str, int] = {}
    return column.mapped(lambda cell: numbers.setdefault(_plain(fold(cell)), len(numbers)), int)


def choices(table: Table, name: str, meanings: dict[str, int] = _YES_NO) -> np.ndarray:
    """The meaning of each cell of a column that allows only a few words."""
    column = table.column(name)
    values = column.mapped(lambda cell: meanings.get(_plain(fold(cell)), -1), int)
    allowed = ", ".join(word for word in meanings if word)
    table.require(
        values >= 0, lambda i: f"{column.heading} {column[i][:40]!r} is none of {allowed}"
    )
    return values


def combined(*keys: np.ndarray) -> np.ndarray:
    """Number the distinct combinations of the keys from 0, in sorted order."""
    numbers = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        distinct, codes = np.unique(key, return_inverse=True)
        numbers = np.unique(numbers * len(distinct) + codes, return_inverse=True)[1]
    return numbers

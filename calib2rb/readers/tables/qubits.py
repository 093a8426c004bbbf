"""The qubits of each row of a table, and the dimension that they span."""

from dataclasses import dataclass

import numpy as np

from calib2rb.core.data import DimStatus
from calib2rb.readers.tables.codes import combined
from calib2rb.readers.tables.qubit_labels import MOST_QUBITS, QubitLabel, plain, read_label
from device_models._io.table import Table
from device_models._io.units import fold

LARGEST_DIM = 2**MOST_QUBITS
_TWO_COLUMNS = (("control", "target"), ("qubit1", "qubit2"), ("qubit_1", "qubit_2"))
QUBIT_NAMES = ("qubits", "qubit", "pair")


@dataclass(frozen=True)
class Member:
    """A qubit or a pair."""

    names: tuple[str, ...]
    dim: int
    dim_is: DimStatus


def members_of(table: Table, dim: int | None = None) -> tuple[np.ndarray, list[Member]]:
    """Each entry's number in a list of the qubits and pairs, in the order of the file."""
    name = table.find(*QUBIT_NAMES)
    codes, labels = _labels(table, name, is_single=dim == 2)
    stated = np.full(len(table), dim) if dim else _stated_dims(table)
    numbers = combined(codes, stated)
    members = []
    for entry in np.unique(numbers, return_index=True)[1]:
        label = labels[codes[entry]]
        by_label = 2 ** max(len(label.names), 2 if name == "pair" else 1)
        is_sure = bool(label.names) and (label.is_sure or name == "pair")
        status: DimStatus = "known" if is_sure else "unclear" if label.names else "assumed"
        if stated[entry]:
            status = "unclear" if is_sure and stated[entry] != by_label and not dim else "known"
        members.append(Member(label.names, int(stated[entry]) or by_label, status))
    return numbers, members


def _stated_dims(table: Table) -> np.ndarray:
    """0 where no column states it."""
    if table.find("dim"):
        dims = table.integers("dim")
        valid = (dims >= 2) & (dims <= LARGEST_DIM)
        table.require(valid, lambda i: f"dim is {dims[i]}, and should be from 2 to {LARGEST_DIM}")
        return dims
    if table.find("n_qubits") and (sizes := table.integers("n_qubits")).max() <= MOST_QUBITS:
        return np.where(sizes > 0, 2**sizes, 0)  # a larger number is that of the whole chip
    return np.zeros(len(table), dtype=np.int64)


def _labels(table: Table, name: str | None, is_single: bool) -> tuple[np.ndarray, list[QubitLabel]]:
    if name is None:
        return _labels_of_two_columns(table)
    column = table.column(name)
    labels = {cell: read_label(cell) for cell in column.distinct}
    if is_single:
        labels |= {cell: QubitLabel((cell,)) for cell in labels if len(labels[cell].names) > 1}
    table.require(
        column.mapped(lambda cell: labels[cell].is_valid),
        lambda i: (
            f"{column.heading} {column[i][:40]!r} should name a qubit, or several as in 0-1 "
            "(which a spreadsheet turns into a date unless the column is text)"
        ),
    )
    numbers: dict[str, int] = {}
    codes = column.mapped(
        lambda cell: numbers.setdefault(fold(repr(labels[cell].names)), len(numbers)), int
    )
    return codes, [labels[column[i]] for i in np.unique(codes, return_index=True)[1]]


def _labels_of_two_columns(table: Table) -> tuple[np.ndarray, list[QubitLabel]]:
    """Only in RB: beside a delay, "control" may be the state of the spectator."""
    for names in _TWO_COLUMNS:
        if table.has("length") and all(map(table.find, names)):
            columns = [table.column(name) for name in names]
            codes = combined(*(column.codes for column in columns))
            first = np.unique(codes, return_index=True)[1]
            labels = [QubitLabel(tuple(plain(column[i]) for column in columns)) for i in first]
            if all(label.is_valid for label in labels):
                return codes, labels
    return np.zeros(len(table), dtype=int), [QubitLabel(())]

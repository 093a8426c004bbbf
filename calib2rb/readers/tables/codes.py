"""Numbers for the labels in a table's columns."""

import numpy as np

from calib2rb.readers.tables.qubit_labels import plain
from device_models._io.table import Table
from device_models._io.units import fold

_YES_NO = {"0": 0, "false": 0, "no": 0, "1": 1, "true": 1, "yes": 1}


def label_codes(table: Table, name: str, *, optional: bool = False) -> np.ndarray:
    """A number for each distinct label in a column, in the order of the file."""
    # Columns that are never read as numbers may well share a name and differ.
    column = table.columns[name][0] if optional else table.column(name)
    if not optional:
        table.require(column.mapped(bool), lambda _: f"{column.heading} is empty")
    numbers: dict[str, int] = {}
    return column.mapped(lambda cell: numbers.setdefault(plain(fold(cell)), len(numbers)), int)


def sequence_codes(table: Table, name: str) -> np.ndarray:
    """As `label_codes`, in the labels' natural order: 2 comes before 10."""
    codes, column = label_codes(table, name), table.column(name)
    labels = [plain(fold(column[i])) for i in np.unique(codes, return_index=True)[1]]
    order = sorted(range(len(labels)), key=lambda i: (len(labels[i]), labels[i]))
    return np.argsort(order)[codes]


def choices(table: Table, name: str, meanings: dict[str, int] = _YES_NO) -> np.ndarray:
    """The meaning of each cell of a column that allows only a few words."""
    column = table.column(name)
    values = column.mapped(lambda cell: meanings.get(plain(fold(cell)), -1), int)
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


def occurrences(keys: np.ndarray) -> np.ndarray:
    """How many earlier entries have the same key."""
    order = np.argsort(keys, kind="stable")
    counts = np.empty(len(keys), dtype=np.int64)
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts

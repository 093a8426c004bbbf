"""Which rows of a table belong together: those of one qubit or pair, delay and case.

A case is told by columns that we do not know, but under whose values a sweep is repeated: a date,
a chip, a flux.
"""

import re
from collections.abc import Collection
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from calib2rb.core.data import DimStatus
from calib2rb.core.result import Finding, doubt
from calib2rb.readers.tables.names import (
    DELAY_NAMES,
    MEASURED_NAMES,
    QUBIT_NAMES,
    UNCERTAINTY_NAMES,
    LabTable,
)
from calib2rb.readers.tables.qubit_labels import MOST_QUBITS, QubitLabel, read_label
from device_models._io.cells import number_and_unit, plain
from device_models._io.table import Table
from device_models._io.units import fold, parsed_time

MAX_GROUPS = 100_000
LARGEST_DIM = 2**MOST_QUBITS
_TWO_COLUMNS = (("control", "target"), ("qubit1", "qubit2"), ("qubit_1", "qubit_2"))
_TIME_NAMES = ("timestamp", "datetime", "date_time", "time", "date", "day", "acquired")
# What was measured or how much, which never names a condition.
_NO_CONDITION = {*MEASURED_NAMES, *UNCERTAINTY_NAMES, "shots", "shot", "leaked", "failed", "role"}
_NO_CONDITION |= {"spectator_p1", "unit", "units", "order", *(f"{n}_unit" for n in DELAY_NAMES)}
# One experiment is often sent in several parts.
_PART = re.compile(r"(job|batch|chunk|block|task)(_?(id|index|number|no))?")
_SEQUENCE = re.compile(
    r"((nb?|num|random)_(of_)?)?"
    r"(seq|sequence|seed|sample|circuit|randomi[sz]ation|repeat|rep|repetition|trial|iteration)s?"
    r"(_?(id|idx|index|number|num|no))?"
)
_FEWEST_POINTS = 3  # a decay has three parameters, so fewer points are no sweep
_MOST_CHECKS = 10_000  # of a column within a block, the largest first; it bounds the time
_EVEN = 0.8  # of a grid's cells; the rest allows for points that were lost
_MANY = 8  # with one row at each length, so many values are more likely sequences than conditions


class Labels(TypedDict):
    qubits: tuple[str, ...]  # empty if the table names none; all of them if they are pooled
    delay_ns: float | None
    case: NotRequired[str]  # the values of the columns that tell repeats apart: "day=3, flux=0.1"
    time: NotRequired[str]  # the earliest in a column of dates, in ISO 8601
    findings: NotRequired[tuple[Finding, ...]]  # of reading the table, which its result must carry


class SweptColumns(NamedTuple):
    """What a protocol knows of each row."""

    x: np.ndarray  # its delay or length
    settings: np.ndarray  # a number that is equal where all else that the protocol reads is
    read: set[str]  # the names of the columns behind these
    measured: np.ndarray
    sequence: np.ndarray | None = None  # in RB, where the table names the sequences
    is_rb: bool = False


class Conditions(NamedTuple):
    names: list[str]  # of the columns whose values are analysed apart
    sequence: str | None = None  # of one that numbers the sequences, where none is so called
    findings: tuple[Finding, ...] = ()


class Member(NamedTuple):
    """A qubit or a pair."""

    names: tuple[str, ...]
    dim: int
    dim_is: DimStatus


def with_findings(labels: Labels, *findings: Finding) -> Labels:
    return labels | {"findings": (*labels.get("findings", ()), *findings)} if findings else labels


def combined(*keys: np.ndarray) -> np.ndarray:
    """Number the distinct combinations of the keys from 0, in sorted order."""
    numbers = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        distinct, codes = np.unique(key, return_inverse=True)
        numbers = np.unique(numbers * len(distinct) + codes, return_inverse=True)[1]
    return numbers


def _entries_by(codes: np.ndarray) -> list[np.ndarray]:
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def first_entries(codes: np.ndarray) -> np.ndarray:
    return np.unique(codes, return_index=True)[1]


def label_codes(table: Table, name: str, *, optional: bool = False) -> np.ndarray:
    """A number for each distinct label in a column, in the order of the file."""
    column = table.columns[name][0] if optional else table.column(name, filled=True)
    return column.numbered(lambda cell: plain(fold(cell)))


def groups_of(
    table: LabTable, sweep: SweptColumns, *, pool: bool, apart: Collection[str]
) -> tuple[list[tuple[Labels, np.ndarray, Member]], np.ndarray, Conditions]:
    """One group for each qubit or pair and case, or one for all if pooled; in RB, for each delay.

    `apart` names settings that the protocol's model lacks, so that each value is a case.

    Returns:
        Each group's labels, its entries and the member whose dimension is least sure; the number
        of the group that each entry is in if none are pooled; and the conditions.
    """
    numbers, members = members_of(table, table.dim)
    dims = np.array([member.dim for member in members])[numbers]
    if pool:
        table.require(dims == dims[0], lambda _: "single qubits and pairs cannot be pooled")
    has_delay = sweep.is_rb and table.find("delay") is not None
    delays_ns = table.times_ns("delay") if has_delay else np.zeros(len(table))
    present = filter(table.find, (*apart, "case"))
    forced = [name for name in present if label_codes(table, name, optional=True).any()]
    forced += ["echoes"] if table.find("echoes") else []  # even one value: it is another T2
    settings = combined(numbers, delays_ns, sweep.settings)
    read = {*sweep.read, *QUBIT_NAMES, *apart}
    conditions = find_conditions(table, sweep._replace(settings=settings, read=read), forced)
    cases = [label_codes(table, name, optional=True) for name in conditions.names]
    unpooled = combined(numbers, *cases, delays_ns)
    keys = combined(delays_ns) if pool else unpooled
    table.require(keys < MAX_GROUPS, lambda _: f"more groups than the limit of {MAX_GROUPS:,}")
    shown = [] if pool else [table.columns[name][0] for name in conditions.names]
    groups, times = [], _times(table)
    for entries in _entries_by(keys):
        own = [members[number] for number in np.unique(numbers[entries])]
        labels = Labels(
            qubits=tuple(dict.fromkeys(name for member in own for name in member.names)),
            delay_ns=float(delays_ns[entries[0]]) if has_delay else None,
        )
        if shown:
            labels["case"] = ", ".join(f"{c.heading}={c[entries[0]]}" for c in shown)
        if times is not None:
            labels["time"] = min(times[entries]).isoformat()
        labels = with_findings(labels, *table.findings, *conditions.findings)
        groups.append((labels, entries, max(own, key=lambda member: member.dim_is != "known")))
    return groups, unpooled, conditions


def _times(table: Table) -> np.ndarray | None:
    """In UTC, from the first column that is named like a time and holds only dates."""
    for column in (table.columns[name][0] for name in _TIME_NAMES if table.has(name)):
        if all(map(parsed_time, column.distinct)):
            return column.mapped(parsed_time, object)
    return None


def members_of(table: Table, dim: int | None = None) -> tuple[np.ndarray, list[Member]]:
    """Each entry's number in a list of the qubits and pairs, in the order of the file."""
    name = table.find(*QUBIT_NAMES)
    codes, labels = _labels(table, name, dim == 2) if name else _labels_of_two_columns(table)
    stated = np.full(len(table), dim) if dim else _stated_dims(table)
    numbers = combined(codes, stated)
    members = []
    for entry in first_entries(numbers):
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


def _labels(table: Table, name: str, is_single: bool) -> tuple[np.ndarray, list[QubitLabel]]:
    column = table.column(name)
    labels = {cell: read_label(cell) for cell in column.distinct}
    if is_single:
        labels |= {cell: QubitLabel((cell,)) for cell in labels if len(labels[cell].names) > 1}
    fault = "should name a qubit, or several as in 0-1 "
    fault += "(which a spreadsheet turns into a date unless the column is text)"
    table.check(column, column.mapped(lambda cell: labels[cell].is_valid), fault)
    codes = column.numbered(lambda cell: fold(repr(labels[cell].names)))
    return codes, [labels[column[i]] for i in first_entries(codes)]


def _labels_of_two_columns(table: Table) -> tuple[np.ndarray, list[QubitLabel]]:
    """Only in RB: beside a delay, "control" may be the state of the spectator."""
    for names in _TWO_COLUMNS:
        if table.has("length") and all(map(table.find, names)):
            one, other = map(table.column, names)
            codes = combined(one.codes, other.codes)
            labels = [QubitLabel((plain(one[i]), plain(other[i]))) for i in first_entries(codes)]
            if all(label.is_valid for label in labels):
                return codes, labels
    return np.zeros(len(table), dtype=int), [QubitLabel(())]


def find_conditions(table: Table, sweep: SweptColumns, forced: list[str]) -> Conditions:
    """The `forced` columns, and any other under whose values the sweep is repeated."""
    x, names = combined(sweep.x), list(forced)
    unknown = [n for n in table.columns if n not in {*_NO_CONDITION, *sweep.read, *forced}]
    codes = {name: label_codes(table, name, optional=True) for name in (*forced, *unknown)}
    blocks = combined(sweep.settings, *(codes[name] for name in forced))
    # A coarse column goes first, since a finer one may only count within it.
    for name in sorted(unknown, key=lambda n: (bool(_SEQUENCE.fullmatch(n)), codes[n].max())):
        parts = combined(blocks, codes[name])
        divided = _divided_blocks(blocks, parts)[: _MOST_CHECKS // len(unknown)]
        if not any(_are_sweeps(sweep, rows, combined(parts[rows])) for rows in divided):
            continue
        is_single = sweep.is_rb and _is_unique(parts, x)
        is_needed = sweep.sequence is None or not _is_unique(blocks, x, sweep.sequence)
        if _PART.fullmatch(name) and (_is_unique(blocks, x) or not is_needed):
            continue
        if is_single and not is_needed:
            continue  # another name of the sequences
        if is_single and sweep.sequence is None:
            column = table.column(name)
            is_counting = all(map(number_and_unit, column.distinct))
            if _SEQUENCE.fullmatch(name) and (is_counting or not name.startswith("sample")):
                return Conditions(names, name)
            if is_counting and len(column.distinct) >= _MANY:
                message = (
                    f"the column {column.heading!r} was taken to number the random sequences; "
                    f"say so with {column.flag('sequence')}, or have it analysed apart with "
                    f"{column.flag('case')}"
                )
                return Conditions(names, name, (doubt("unknown_column", message),))
        names.append(name)
        blocks = parts
    return Conditions(names)


def _is_unique(*keys: np.ndarray) -> bool:
    return bool(combined(*keys).max() == len(keys[0]) - 1)


def _divided_blocks(blocks: np.ndarray, parts: np.ndarray) -> list[np.ndarray]:
    """The entries of each block that has several parts, the largest first."""
    if not 0 < 2 * (parts.max() - blocks.max()) <= len(parts):
        return []  # as for a column with one value, or with a new one in each row
    divided = np.flatnonzero(np.bincount(blocks[first_entries(parts)]) > 1)
    entries = _entries_by(blocks)
    return sorted((entries[block] for block in divided), key=len, reverse=True)


def _are_sweeps(sweep: SweptColumns, rows: np.ndarray, parts: np.ndarray) -> bool:
    """Whether the parts of a block are sweeps over the same range, and not made by chance."""
    x = combined(sweep.x[rows])
    n_points, n_parts = x.max() + 1, parts.max() + 1
    cells, sizes = np.unique(parts * n_points + x, return_counts=True)
    points = np.bincount(cells // n_points)
    if np.median(points[parts]) < min(_FEWEST_POINTS, n_points) or n_points < 2:
        return False
    ends = np.cumsum(points)
    spans = cells[ends - 1] - cells[ends - points] + 1
    if spans.sum() - n_points < n_parts:
        return False  # consecutive stretches of one sweep, which share at most their ends
    if combined(parts, sweep.measured[rows]).max() < n_parts:
        return False  # the measured value in other words, such as the shots that failed
    is_in_turn = np.count_nonzero(np.diff(parts)) < n_parts
    is_grid = np.bincount(sizes).max() >= _EVEN * n_points * n_parts
    point = (x,) if sweep.sequence is None else (x, sweep.sequence[rows])
    tells_apart = not _is_unique(*point) and _is_unique(parts, *point)
    return bool(is_in_turn or is_grid or tells_apart)

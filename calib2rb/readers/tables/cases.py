"""Columns that we do not know, but that tell one sweep from another: a date, a chip, a flux."""

import re
from dataclasses import dataclass

import numpy as np

from calib2rb.core.result import Finding, doubt
from calib2rb.readers.tables.codes import combined, label_codes
from calib2rb.readers.tables.names import DELAY_NAMES, ERROR_NAMES, MEASURED_NAMES
from device_models._io.cells import number_and_unit
from device_models._io.table import Table

# What was measured or how much, which never names a condition.
_NO_CONDITION = {*MEASURED_NAMES, *ERROR_NAMES, "shots", "shot", "leaked", "spectator_p1", "role"}
_NO_CONDITION |= {"failed"}
_NO_CONDITION |= {"unit", "units", "order", *(f"{name}_unit" for name in DELAY_NAMES)}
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


@dataclass(frozen=True)
class SweptColumns:
    """What a protocol knows of each row."""

    x: np.ndarray  # its delay or length
    settings: np.ndarray  # a number that is equal where all else that the protocol reads is
    read: set[str]  # the names of the columns behind these
    measured: np.ndarray
    sequence: np.ndarray | None = None  # in RB, where the table names the sequences
    is_rb: bool = False


@dataclass(frozen=True)
class Conditions:
    names: list[str]  # of the columns whose values are analysed apart
    sequence: str | None = None  # of one that numbers the sequences, where none is so called
    findings: tuple[Finding, ...] = ()


def find_conditions(table: Table, sweep: SweptColumns, forced: list[str]) -> Conditions:
    """The `forced` columns, and any other under whose values the sweep is repeated."""
    x = combined(sweep.x)
    unknown = [n for n in table.columns if n not in {*_NO_CONDITION, *sweep.read, *forced}]
    codes = {name: label_codes(table, name, optional=True) for name in (*forced, *unknown)}
    blocks = combined(sweep.settings, *(codes[name] for name in forced))
    names, sequence, most = list(forced), None, _MOST_CHECKS // max(len(unknown), 1)
    findings: list[Finding] = []
    # A coarse column goes first, since a finer one may only count within it.
    for name in sorted(unknown, key=lambda n: (bool(_SEQUENCE.fullmatch(n)), codes[n].max())):
        parts = combined(blocks, codes[name])
        if parts.max() == blocks.max() or not _repeats(x, blocks, parts, sweep, most):
            continue
        is_single = sweep.is_rb and _is_unique(parts, x)
        is_needed = sweep.sequence is None or not _is_unique(blocks, x, sweep.sequence)
        if _PART.fullmatch(name) and (_is_unique(blocks, x) or (sweep.is_rb and not is_needed)):
            continue
        if is_single and not is_needed:
            continue  # another name of the sequences
        if is_single and sweep.sequence is None and _numbers_sequences(table, name, findings):
            sequence = name
            break
        names.append(name)
        blocks = parts
    return Conditions(names, sequence, tuple(findings))


def _numbers_sequences(table: Table, name: str, findings: list[Finding]) -> bool:
    column = table.column(name)
    is_counting = all(map(number_and_unit, column.distinct))
    if _SEQUENCE.fullmatch(name) and (is_counting or not name.startswith("sample")):
        return True
    if not is_counting or len(column.distinct) < _MANY:
        return False
    message = (
        f"the column {column.heading!r} was taken to number the random sequences; say so with "
        f"{column.flag('sequence')}, or have it analysed apart with {column.flag('case')}"
    )
    findings.append(doubt("unknown_column", message))
    return True


def _is_unique(*keys: np.ndarray) -> bool:
    return bool(combined(*keys).max() == len(keys[0]) - 1)


def _repeats(
    x: np.ndarray, blocks: np.ndarray, parts: np.ndarray, sweep: SweptColumns, most: int
) -> bool:
    """Whether, in any block, the parts are sweeps over the same range, and not made by chance."""
    if 2 * (parts.max() - blocks.max()) > len(x):
        return False  # as for a column with a new value in each row
    order = np.argsort(blocks, kind="stable")
    sizes = np.bincount(blocks)
    ends, divided = (
        np.cumsum(sizes),
        np.bincount(blocks[np.unique(parts, return_index=True)[1]]) > 1,
    )
    for block in np.argsort(-sizes * divided, kind="stable")[: min(most, divided.sum())]:
        rows = order[ends[block] - sizes[block] : ends[block]]
        if _are_sweeps(
            combined(x[rows]),
            combined(parts[rows]),
            sweep.measured[rows],
            None if sweep.sequence is None else sweep.sequence[rows],
        ):
            return True
    return False


def _are_sweeps(
    x: np.ndarray, parts: np.ndarray, measured: np.ndarray, sequence: np.ndarray | None
) -> bool:
    n_points, n_parts = x.max() + 1, parts.max() + 1
    cells, sizes = np.unique(parts * n_points + x, return_counts=True)
    points = np.bincount(cells // n_points)
    if np.median(points[parts]) < min(_FEWEST_POINTS, n_points) or n_points < 2:
        return False
    ends = np.cumsum(points)
    spans = cells[ends - 1] - cells[ends - points] + 1
    if spans.sum() - n_points < n_parts:
        return False  # consecutive stretches of one sweep, which share at most their ends
    if combined(parts, measured).max() < n_parts:
        return False  # the measured value in other words, such as the shots that failed
    is_in_turn = np.count_nonzero(np.diff(parts)) < n_parts
    is_grid = np.bincount(sizes).max() >= _EVEN * n_points * n_parts
    point = (x,) if sequence is None else (x, sequence)
    tells_apart = not _is_unique(*point) and _is_unique(parts, *point)
    return bool(is_in_turn or is_grid or tells_apart)

"""The rows of a text table, a workbook or a DataFrame, from its header on."""

import csv
import io
import os
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TypeAlias, TypeGuard

import pandas as pd

from device_models._io.cells import clean, name_and_unit, number_and_unit
from device_models._io.errors import InputError, InputWarning
from device_models._io.formats import XLSX, format_of
from device_models._io.frames import frame_rows
from device_models._io.renaming import Heading, renamed, without_scale
from device_models._io.text import decode, read_bytes
from device_models._io.workbooks import workbook_sheets

TableSource: TypeAlias = str | Path | pd.DataFrame

MAX_COLUMNS = 1000
_ROWS_ABOVE_HEADER = 100
_END = "\uffff"

# From the top rows to the header's score, and its index. A score of 0 is no header.
_Finder = Callable[[list[list[str]]], tuple[int, int]]


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    header_row: int  # counted from 1, as a spreadsheet shows it; -1 in a DataFrame, as iloc
    body: Iterator[list[str]]
    decimal_points: bool  # the format itself says that a point is a decimal mark
    named: Sequence[Heading] = ()  # the header with the names that the user gave


def is_path(source: object) -> TypeGuard[str | Path]:
    return isinstance(source, str | os.PathLike)


def source_name(source: object) -> str:
    """What messages call a table: its path, or its type, as in "the DataFrame"."""
    return str(source) if is_path(source) else f"the {type(source).__name__}"


def open_sheet(
    source: TableSource | bytes, name: str, expected: Collection[str], columns: dict[str, str]
) -> Sheet:
    """Find the header: the row near the top that names most of the `expected` columns.

    A file without one is read if `columns` gives its columns by number.
    """
    given = [without_scale(heading)[0] for heading in columns.values()]
    headings = [heading for heading in given if heading and not heading.isdecimal()]
    wanted = {name_and_unit(heading)[0] for heading in (*expected, *headings)} - {""}
    finders: list[_Finder] = [partial(_best_header, wanted)]
    if any(map(str.isdecimal, given)):
        finders.append(_above_numbers)
    if isinstance(source, pd.DataFrame):
        rows = frame_rows(source)
        sheet: Sheet | None = Sheet(next(rows), -1, rows, True)
    elif is_path(source) or isinstance(source, bytes):
        data = source if isinstance(source, bytes) else read_bytes(source)
        sheet = next(filter(None, (_file_sheet(data, find, name) for find in finders)), None)
    else:
        raise InputError(f"a table is a path or a pandas DataFrame, not {type(source).__name__}")
    if sheet is None and headings:
        raise InputError(f"{name}: there is no column {headings[0]!r} in any row near the top")
    if sheet is None or not sheet.header:
        raise InputError(
            f"{name}: no header was found; a row should name columns such as "
            f"{', '.join(list(expected)[:12])}, or an option such as --column delay_us=1 names "
            "one by its number or its heading"
        )
    if len(sheet.header) > MAX_COLUMNS:
        raise InputError(f"{name}: more columns than the limit of {MAX_COLUMNS}")
    return replace(sheet, named=renamed(sheet.header, columns, name))


def _file_sheet(data: bytes, find: _Finder, source: str) -> Sheet | None:
    if format_of(data) == XLSX:
        return _workbook_sheet(data, find, source)
    return _text_sheet(decode(data, source), find, source)


def _best_header(wanted: set[str], top: list[list[str]]) -> tuple[int, int]:
    scores = [len(wanted & {name_and_unit(c)[0] for c in row[:MAX_COLUMNS]}) for row in top]
    return (max(scores), scores.index(max(scores))) if scores else (0, 0)


def _above_numbers(top: list[list[str]]) -> tuple[int, int]:
    """The place of a header that is missing or unknown: above the first full row of numbers."""
    counts = [sum(map(_is_number, row[:MAX_COLUMNS])) for row in top]
    usual = max(set(counts) - {0}, key=counts.count, default=0)
    if not usual:
        return 0, 0
    first = counts.index(usual)
    while first and counts[first - 1] and len(top[first - 1]) == len(top[first]):
        first -= 1  # a row with a gap is data too
    return usual, first - 1


def _is_number(cell: str) -> bool:
    parts = number_and_unit(clean(cell))
    return parts is not None and not parts[1]


def _from_header(rows: Iterator[list[str]], index: int, find: _Finder, points: bool) -> Sheet:
    header = next(islice(rows, index, None)) if index >= 0 else []
    if find is _above_numbers:
        first = next(rows)
        header, rows = [""] * len(first), chain([first], rows)
    return Sheet(header, index + 1, rows, points)


def _text_sheet(text: str, find: _Finder, source: str) -> Sheet | None:
    if not text or text.isspace():
        raise InputError(f"{source}: the file is empty")
    start = text[:100_000]

    def top(separator: str) -> list[list[str]]:
        reader = csv.reader(io.StringIO(start), delimiter=separator, skipinitialspace=True)
        return list(islice(reader, _ROWS_ABOVE_HEADER))

    # Spaces also stand inside titles and headings, so they separate only if nothing else does.
    for separators in (",;\t|", " "):
        separator = max(separators, key=lambda s: find(top(s))[0])
        score, index = find(top(separator))
        if score:
            sheet = _from_header(_text_rows(text, separator, source), index, find, separator == ",")
            if separator == " " and sheet.header[0] == "#":  # as numpy.savetxt marks a header
                return replace(sheet, header=sheet.header[1:])
            return sheet
    return None


def _text_rows(text: str, separator: str, source: str) -> Iterator[list[str]]:
    def lines() -> Iterator[str]:
        yield from io.StringIO(text)
        yield from ("\n", _END)  # a quote that is never closed swallows this, with every row

    rows = 0
    try:
        for row in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
            if row == [_END]:
                return
            rows += 1
            yield row
    except csv.Error:  # the swallowed rows outgrew the limit on one cell
        rows += 1
    raise InputError(f"{source}: row {rows}: a quote is not closed, or a cell is far too long")


def _workbook_sheet(data: bytes, find: _Finder, source: str) -> Sheet | None:
    sheets = workbook_sheets(data, source)
    found = {name: find(list(islice(rows(), _ROWS_ABOVE_HEADER))) for name, rows in sheets.items()}
    best = max((score for score, _ in found.values()), default=0)
    if not best:
        return None
    title, *others = (title for title, (score, _) in found.items() if score == best)
    if others:
        message = f"{source}: only the sheet {title!r} was read, and not {others[0]!r}"
        warnings.warn(message, InputWarning, stacklevel=2)
    return _from_header(sheets[title](), found[title][1], find, True)

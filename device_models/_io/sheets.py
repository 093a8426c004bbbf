"""The rows of a text table, a workbook or a DataFrame as text, from the header on."""

import csv
import io
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator
from datetime import timedelta
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from device_models._io.cells import clean, name_of, number_and_unit, without_scale
from device_models._io.errors import InputError, reading, warn
from device_models._io.text import MAX_FILE_BYTES, XLSX, decode, format_of

MAX_COLUMNS, MAX_ROWS, MAX_CELLS = 1000, 5_000_000, 50_000_000
_ROWS_ABOVE_HEADER = 100
_ROWS_AT_ONCE = 4096  # of a DataFrame; it bounds the memory that the text takes
_END = "\uffff"

Rows = Iterator[list[str]]
# From the top rows to the header's score, and its index. A score of 0 is no header.
_Finder = Callable[[list[list[str]]], tuple[int, int]]


class Sheet(NamedTuple):
    header: list[str]
    header_row: int  # counted from 1, as a spreadsheet shows it; -1 in a DataFrame, as iloc
    body: Rows
    decimal_points: bool  # the format itself says that a point is a decimal mark


def open_sheet(
    data: bytes | pd.DataFrame, source: str, expected: Collection[str], columns: dict[str, str]
) -> Sheet:
    """Find the header: the row near the top that names most of the `expected` columns.

    A file without one is read if `columns` gives its columns by number.
    """
    given = [without_scale(heading)[0] for heading in columns.values()]
    headings = [heading for heading in given if heading and not heading.isdecimal()]
    if isinstance(data, bytes):
        wanted = set(map(name_of, (*expected, *headings))) - {""}
        sheet_of = _workbook_sheet if format_of(data) == XLSX else _text_sheet
        sheet = sheet_of(data, partial(_best_header, wanted), source)
        if not sheet and any(map(str.isdecimal, given)):
            sheet = sheet_of(data, _above_numbers, source)
    else:
        sheet = _frame_sheet(data)
    if not sheet and headings:
        raise InputError(f"{source}: there is no column {headings[0]!r} in any row near the top")
    if not sheet or not sheet.header:
        raise InputError(
            f"{source}: no header was found; a row should name columns such as "
            f"{', '.join(list(expected)[:12])}, or an option such as --column delay_us=1 names "
            "one by its number or its heading"
        )
    if len(sheet.header) > MAX_COLUMNS:
        raise InputError(f"{source}: more columns than the limit of {MAX_COLUMNS}")
    return sheet


def _best_header(wanted: set[str], top: list[list[str]]) -> tuple[int, int]:
    scores = [len(wanted.intersection(map(name_of, row[:MAX_COLUMNS]))) for row in top]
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


def _from_header(rows: Rows, index: int, find: _Finder, points: bool) -> Sheet:
    header = next(islice(rows, index, None)) if index >= 0 else []
    if find is _above_numbers:
        first = next(rows)
        header, rows = [""] * len(first), chain([first], rows)
    return Sheet(header, index + 1, rows, points)


def _text_sheet(data: bytes, find: _Finder, source: str) -> Sheet | None:
    text = decode(data, source)
    if not text or text.isspace():
        raise InputError(f"{source}: the file is empty")

    def header_for(separator: str) -> tuple[int, int]:
        reader = csv.reader(io.StringIO(text[:100_000]), delimiter=separator, skipinitialspace=True)
        return find(list(islice(reader, _ROWS_ABOVE_HEADER)))

    # Spaces also stand inside titles and headings, so they separate only if nothing else does.
    for separator in (max(",;\t|", key=lambda each: header_for(each)[0]), " "):
        score, index = header_for(separator)
        if score:
            sheet = _from_header(_text_rows(text, separator, source), index, find, separator == ",")
            if separator == " " and sheet.header[0] == "#":  # as numpy.savetxt marks a header
                del sheet.header[0]
            return sheet
    return None


def _text_rows(text: str, separator: str, source: str) -> Rows:
    # A quote that is never closed swallows the end, with every row.
    lines, rows = chain(io.StringIO(text), ["\n", _END]), 0
    try:
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            if row == [_END]:
                return
            rows += 1
            yield row
    except csv.Error:  # the swallowed rows outgrew the limit on one cell
        rows += 1
    raise InputError(f"{source}: row {rows}: a quote is not closed, or a cell is far too long")


def _workbook_sheet(data: bytes, find: _Finder, source: str) -> Sheet | None:
    import openpyxl

    with reading(source, ".xlsx workbook"):
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > MAX_FILE_BYTES:
            limit = MAX_FILE_BYTES >> 20
            raise InputError(f"{source}: it unpacks to more than the limit of {limit} MiB")
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    rows_of = partial(_workbook_rows, book, source)
    titles = [sheet.title for sheet in book.worksheets]
    found = {title: find(list(islice(rows_of(title), _ROWS_ABOVE_HEADER))) for title in titles}
    best = max((score for score, _ in found.values()), default=0)
    if not best:
        return None
    title, *others = (title for title, (score, _) in found.items() if score == best)
    if others:
        warn(f"{source}: only the sheet {title!r} was read, and not {others[0]!r}")
    return _from_header(rows_of(title), found[title][1], find, True)


def _workbook_rows(book: Any, source: str, title: str) -> Rows:
    with reading(source, f"sheet {title!r}"):
        book[title].reset_dimensions()  # the size that a sheet declares is often wrong
        cells = 0
        for row in book[title].iter_rows(values_only=True):
            # One formatted cell far to the right makes its whole row that long.
            if (cells := cells + len(row)) > MAX_CELLS:
                raise InputError(f"{source}: more cells than the limit of {MAX_CELLS:,}")
            yield ["" if cell is None else str(cell) for cell in row]


def _frame_sheet(frame: pd.DataFrame) -> Sheet:
    """Levels of the index that have a name count as columns."""
    levels = [i for i, name in enumerate(frame.index.names) if name not in (None, *frame.columns)]
    if levels:
        frame = frame.reset_index(level=levels, allow_duplicates=True)
    # Two levels, such as ("delay", "us"), are joined into "delay us".
    header = [" ".join(map(str, n)).strip() if isinstance(n, tuple) else str(n) for n in frame]
    parts = (frame.iloc[k : k + _ROWS_AT_ONCE] for k in range(0, len(frame), _ROWS_AT_ONCE))
    rows = (zip(*(_cells(column) for _, column in part.items()), strict=True) for part in parts)
    return Sheet(header, -1, map(list, chain.from_iterable(rows)), True)


def _cells(column: pd.Series) -> list[str]:
    # NumPy's own scalars print a float32 with its seven digits, and not with seventeen.
    cells = column.to_numpy() if column.dtype == np.float32 else column.tolist()
    return ["" if gap else _text(cell) for cell, gap in zip(cells, column.isna(), strict=True)]


def _text(cell: object) -> str:
    if isinstance(cell, tuple | list | np.ndarray):
        return f"({', '.join(map(str, np.atleast_1d(np.asarray(cell, dtype=object))))})"
    if isinstance(cell, timedelta):
        return f"{cell / pd.Timedelta(1, 'ns')} ns"
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return str(cell)

"""The rows of a text table or a workbook, from its header on."""

import csv
import io
import os
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TypeGuard
from xml.etree.ElementTree import ParseError

import pandas as pd

from device_models._io.cells import name_and_unit
from device_models._io.errors import InputError, InputWarning
from device_models._io.frames import frame_rows
from device_models._io.text import MAX_FILE_BYTES, decode, read_bytes

TableSource = str | Path | pd.DataFrame

MAX_COLUMNS = 1000
_ROWS_ABOVE_HEADER = 100
_END = "\uffff"
# openpyxl has no error of its own for a damaged workbook.
_DAMAGE = (zipfile.BadZipFile, zlib.error, ParseError, EOFError, KeyError, OSError, ValueError)


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    header_row: int  # counted from 1, as a spreadsheet shows it; -1 in a DataFrame, as iloc
    body: Iterator[list[str]]
    decimal_points: bool  # the format itself says that a point is a decimal mark


def is_path(source: object) -> TypeGuard[str | Path]:
    return isinstance(source, str | os.PathLike)


def source_name(source: object) -> str:
    """What messages call a table: its path, or its type, as in "the DataFrame"."""
    return str(source) if is_path(source) else f"the {type(source).__name__}"


def open_sheet(source: TableSource, expected: Collection[str]) -> Sheet:
    """Find the header: the row near the top that names most of the `expected` columns."""
    name = source_name(source)
    sheet = _file_sheet(source, expected) if is_path(source) else _frame_sheet(source, expected)
    if sheet is None:
        names = ", ".join(list(expected)[:12])
        raise InputError(f"{name}: no header was found; a row should name columns such as {names}")
    if len(sheet.header) > MAX_COLUMNS:
        raise InputError(f"{name}: more columns than the limit of {MAX_COLUMNS}")
    return sheet


def _file_sheet(path: str | Path, expected: Collection[str]) -> Sheet | None:
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old .xls workbook; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _workbook_sheet(data, expected, str(path))
    return _text_sheet(decode(data, str(path)), expected, str(path))


def _frame_sheet(frame: object, expected: Collection[str]) -> Sheet | None:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"a table is a path or a pandas DataFrame, not {type(frame).__name__}")
    rows = frame_rows(frame)
    header = next(rows)
    return Sheet(header, -1, rows, True) if _best_header([header], expected)[0] else None


def _best_header(top: list[list[str]], expected: Collection[str]) -> tuple[int, int]:
    """How many expected columns the best row names, and its index."""
    wanted = {name_and_unit(name)[0] for name in expected}
    scores = [len(wanted & {name_and_unit(c)[0] for c in row[:MAX_COLUMNS]}) for row in top]
    return (max(scores), scores.index(max(scores))) if scores else (0, 0)


def _text_sheet(text: str, expected: Collection[str], source: str) -> Sheet | None:
    if not text or text.isspace():
        raise InputError(f"{source}: the file is empty")
    start = text[:100_000]

    def header_with(separator: str) -> tuple[int, int]:
        reader = csv.reader(io.StringIO(start), delimiter=separator, skipinitialspace=True)
        return _best_header(list(islice(reader, _ROWS_ABOVE_HEADER)), expected)

    # Spaces also stand inside titles and headings, so they separate only if nothing else does.
    for separators in (",;\t|", " "):
        separator = max(separators, key=lambda s: header_with(s)[0])
        score, index = header_with(separator)
        if score:
            rows = _text_rows(text, separator, source)
            return Sheet(next(islice(rows, index, None)), index + 1, rows, separator == ",")
    return None


def _text_rows(text: str, separator: str, source: str) -> Iterator[list[str]]:
    def lines() -> Iterator[str]:
        yield from io.StringIO(text)
        yield from ("\n", _END)  # a quote that is never closed swallows this, with every row

    rows = 0
    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if row == [_END]:
                return
            rows += 1
            yield row
    except csv.Error:  # the swallowed rows outgrew the limit on one cell
        rows += 1
    raise InputError(f"{source}: row {rows}: a quote is not closed, or a cell is far too long")


def _workbook_sheet(data: bytes, expected: Collection[str], source: str) -> Sheet | None:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > MAX_FILE_BYTES:
            raise ValueError(f"it unpacks to more than the limit of {MAX_FILE_BYTES >> 20} MiB")
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except _DAMAGE as error:
        raise InputError(f"{source}: not a readable .xlsx workbook: {error}") from None

    def rows_of(title: str) -> Iterator[list[str]]:
        book[title].reset_dimensions()  # the size that a sheet declares is often wrong
        try:
            for row in book[title].iter_rows(values_only=True):
                yield ["" if cell is None else str(cell) for cell in row]
        except _DAMAGE as error:
            raise InputError(f"{source}: the sheet {title!r} is damaged: {error}") from None

    found = {
        sheet.title: _best_header(list(islice(rows_of(sheet.title), _ROWS_ABOVE_HEADER)), expected)
        for sheet in book.worksheets
    }
    best = max((score for score, _ in found.values()), default=0)
    if not best:
        return None
    title, *others = (title for title, (score, _) in found.items() if score == best)
    if others:
        message = f"{source}: only the sheet {title!r} was read, and not {others[0]!r}"
        warnings.warn(message, InputWarning, stacklevel=2)
    rows, index = rows_of(title), found[title][1]
    return Sheet(next(islice(rows, index, None)), index + 1, rows, True)

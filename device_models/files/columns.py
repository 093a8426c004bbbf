"""From the rows of a sheet to named columns of text."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from device_models.errors import InputError
from device_models.files.cells import clean, is_unit, name_and_unit, number_and_unit
from device_models.files.sheets import Sheet

MAX_ROWS = 5_000_000
MAX_CELLS = 50_000_000
_ROWS_AT_ONCE = 500  # few enough to be freed before the garbage collector has to walk them


@dataclass(frozen=True)
class Column:
    heading: str  # as written
    unit: str
    cells: list[str]


def read_columns(sheet: Sheet, source: str) -> tuple[dict[str, list[Column]], np.ndarray]:
    """The columns under each canonical name, and the source row of each of their entries."""
    width = len(sheet.header)
    cells: list[list[str]] = [[] for _ in range(width)]
    numbers: list[int] = []
    rows = _data_rows(sheet, source)
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        numbers += [number for number, _ in chunk]
        for column, raw in zip(cells, zip(*(row for _, row in chunk), strict=True), strict=True):
            # Repeated cells are cleaned once and share one string.
            cleaned = {cell: clean(cell) for cell in set(raw)}
            column += map(cleaned.__getitem__, raw)

    units_below = [""] * width
    if numbers and _holds_units([column[0] for column in cells]):
        units_below = [column.pop(0).strip("()[] ") for column in cells]
        del numbers[0]
    if not numbers:
        raise InputError(f"{source}: there is no data below the header in row {sheet.header_row}")
    by_name: dict[str, list[Column]] = {}
    for heading, unit_below, column in zip(sheet.header, units_below, cells, strict=True):
        name, unit = name_and_unit(heading)
        if name:
            by_name.setdefault(name, []).append(Column(clean(heading), unit or unit_below, column))
    return by_name, np.array(numbers)


def _data_rows(sheet: Sheet, source: str) -> Iterator[tuple[int, list[str]]]:
    """Rows as wide as the header, without empty ones, comments and repeats of the header."""
    width = len(sheet.header)
    limit = min(MAX_ROWS, MAX_CELLS // width)
    for number, row in enumerate(sheet.body, sheet.header_row + 1):
        if number - sheet.header_row > limit:
            raise InputError(f"{source}: more rows than the limit of {limit:,} for {width} columns")
        text = "".join(row).strip()
        if not text or text.startswith(("# ", "```")) or row == sheet.header:
            continue
        if "\n" in text and len(row) < width:
            raise InputError(f"{source}: row {number}: a quote is opened and not closed")
        if len(row) != width:
            if "".join(row[width:]).strip():
                raise InputError(
                    f"{source}: row {number}: {len(row)} values under {width} headings; "
                    "if commas are decimal marks, separate the values with semicolons"
                )
            row = row[:width] + [""] * (width - len(row))
        yield number, row


def _holds_units(row: list[str]) -> bool:
    if any(number_and_unit(cell) for cell in row):
        return False
    return any(is_unit(cell) or cell.startswith(("(", "[")) for cell in row)

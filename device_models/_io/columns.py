"""From the rows of a sheet to named columns of text."""

import shlex
import warnings
from array import array
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from device_models._io.cells import clean, is_unit, name_and_unit, number_and_unit
from device_models._io.errors import InputError, InputWarning
from device_models._io.sheets import Sheet

MAX_ROWS = 5_000_000
MAX_CELLS = 50_000_000
_SUMMARIES = ("total", "totals", "grand total", "sum", "average", "mean")
_ROWS_AT_ONCE = 256  # few enough to be freed before the garbage collector has to walk them


@dataclass(frozen=True)
class Column:
    """Most cells repeat, so each distinct one is stored, and converted, only once."""

    heading: str
    unit: str
    distinct: list[str]
    codes: np.ndarray  # each entry's place in `distinct`
    original: str = ""  # its heading in the file, or its number if it has none
    scale: float = 1.0  # that the user gave its numbers

    def flag(self, name: str, scale: str = "") -> str:
        """The option that gives it one of our names."""
        return f"--column {shlex.quote(f'{name}={scale}{self.original}')}"

    @property
    def omission(self) -> str:
        """The option that leaves it out."""
        return f"--column {shlex.quote(f'{name_and_unit(self.original)[0]}=')}"

    def __getitem__(self, index: int) -> str:
        return self.distinct[self.codes[index]]

    def mapped(self, meaning: Callable[[str], object], dtype: type = bool) -> np.ndarray:
        return np.array(list(map(meaning, self.distinct)), dtype=dtype)[self.codes]

    def only(self, keep: np.ndarray) -> "Column":
        used, codes = np.unique(self.codes[keep], return_inverse=True)
        return replace(self, distinct=[self.distinct[i] for i in used], codes=codes)


def read_columns(sheet: Sheet, source: str) -> tuple[dict[str, list[Column]], np.ndarray]:
    """The columns under each canonical name, and the source row of each of their entries."""
    columns = _all_rows(sheet, source)
    keep = np.any([c.mapped(bool) for c in columns], axis=0)
    keep &= ~columns[0].mapped(_is_comment)
    keep &= ~np.all([c.mapped(c.heading.__eq__) for c in columns], axis=0)  # joined files
    first = int(np.argmax(keep)) if keep.any() else None
    if first is not None and _holds_units([c[first] for c in columns]):
        columns = [replace(c, unit=c.unit or c[first].strip("()[] ")) for c in columns]
        keep[first] = False
    for last in np.flatnonzero(keep)[-1:]:
        if any(c[last].lower().rstrip(":") in _SUMMARIES for c in columns):
            keep[last] = False
            message = f"{source}: row {sheet.header_row + 1 + last} is a summary, and is left out"
            warnings.warn(message, InputWarning, stacklevel=2)
    if not keep.any():
        place = f" in row {sheet.header_row}" if sheet.header_row > 0 else ""
        raise InputError(f"{source}: there is no data below the header{place}")
    by_name: dict[str, list[Column]] = {}
    for column in columns:
        if name := name_and_unit(column.heading)[0]:
            by_name.setdefault(name, []).append(column if keep.all() else column.only(keep))
    return by_name, sheet.header_row + 1 + np.flatnonzero(keep)


def _all_rows(sheet: Sheet, source: str) -> list[Column]:
    width = len(sheet.header)
    limit = min(MAX_ROWS, MAX_CELLS // width)
    places: list[dict[str, int]] = [defaultdict(count().__next__) for _ in range(width)]
    codes = [array("i") for _ in range(width)]
    while chunk := list(islice(sheet.body, _ROWS_AT_ONCE)):
        if len(codes[0]) + len(chunk) > limit:
            raise InputError(f"{source}: more rows than the limit of {limit:,} for {width} columns")
        if set(map(len, chunk)) != {width}:
            numbered = enumerate(chunk, sheet.header_row + 1 + len(codes[0]))
            chunk = [_of_width(row, width, f"{source}: row {n}") for n, row in numbered]
        for place, code, cells in zip(places, codes, zip(*chunk, strict=True), strict=True):
            code.extend(map(place.__getitem__, cells))
    columns = []
    for (heading, original, scale), place, code in zip(sheet.named, places, codes, strict=True):
        distinct, unit = list(map(clean, place)), name_and_unit(heading)[1]
        columns.append(Column(clean(heading), unit, distinct, np.array(code), original, scale))
    return columns


def _of_width(row: list[str], width: int, place: str) -> list[str]:
    if "".join(row[width:]).strip() and not _is_comment(row[0]):
        raise InputError(
            f"{place}: {len(row)} values under {width} headings; "
            "if commas are decimal marks, separate the values with semicolons"
        )
    return row[:width] + [""] * (width - len(row))


def _is_comment(cell: str) -> bool:
    return f"{cell} ".startswith(("# ", "```"))  # but not "#N/A", which stands for a value


def _holds_units(row: list[str]) -> bool:
    if any(number_and_unit(cell) for cell in row):
        return False
    return any(is_unit(cell) or cell == "-" or cell.startswith(("(", "[")) for cell in row)

"""The one reader of tables: CSV in any dialect and encoding, xlsx, and pandas DataFrames."""

import re
import shlex
from array import array
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import count, islice
from pathlib import Path
from typing import NoReturn, Self

import numpy as np
import pandas as pd

from device_models._io import cells
from device_models._io.cells import clean, name_of, number_and_unit
from device_models._io.errors import InputError, warn
from device_models._io.sheets import MAX_CELLS, MAX_ROWS, Sheet, open_sheet
from device_models._io.text import is_path, read_bytes
from device_models._io.units import fold, frequency_power, time_power

_LARGEST_INTEGER = 10**15  # exact as a float, and sums of them stay within int64
_LARGEST_NUMBER = 1e30  # beyond any measurement, and its powers in a fit stay finite
_MISSING = {"", "nan", "na", "n/a", "#n/a", "none", "null", "undefined"}
_YES_NO = {"0": 0, "false": 0, "no": 0, "1": 1, "true": 1, "yes": 1}
_SUMMARIES = ("total", "totals", "grand total", "sum", "average", "mean")
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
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
        return f"--column {shlex.quote(f'{name_of(self.original)}=')}"

    def __getitem__(self, index: int) -> str:
        return self.distinct[self.codes[index]]

    def mapped(self, meaning: Callable[[str], object], dtype: type = bool) -> np.ndarray:
        return np.array(list(map(meaning, self.distinct)), dtype=dtype)[self.codes]

    def numbered(self, key: Callable[[str], str]) -> np.ndarray:
        """Cells with the same key get the same number, in the order of the file."""
        numbers: dict[str, int] = {}
        return self.mapped(lambda cell: numbers.setdefault(key(cell), len(numbers)), int)

    def only(self, keep: np.ndarray) -> "Column":
        used, codes = np.unique(self.codes[keep], return_inverse=True)
        return replace(self, distinct=[self.distinct[i] for i in used], codes=codes)


@dataclass(frozen=True)
class Table:
    """Columns of text, converted on request. Names are matched without case, spaces or unit."""

    source: str
    columns: dict[str, list[Column]]  # namesakes may differ, if they are never asked for
    rows: np.ndarray  # the row of the file that each entry came from
    decimal_points: bool

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, name: str) -> bool:
        return name_of(name) in self.columns

    def find(self, *names: str) -> str | None:
        """The first of `names` that is a column with something in it."""
        return next((n for n in names if self.has(n) and any(self.column(n).distinct)), None)

    def headings(self) -> str:
        """The first headings, for a message."""
        return ", ".join(same[0].heading[:40] for same in list(self.columns.values())[:20])

    def telling_apart(self, first: int, second: int, known: Collection[str]) -> str | None:
        """The heading of a column, other than those `known`, in which two entries differ."""
        others = (same[0] for name, same in self.columns.items() if name not in known)
        return next((c.heading for c in others if c[first] != c[second]), None)

    def only(self, keep: np.ndarray) -> Self:
        """The entries where `keep` is true, which still know their rows."""
        columns = {name: [c.only(keep) for c in same] for name, same in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[keep])

    def fail(self, index: int, cause: str) -> NoReturn:
        """Refuse the table, naming the row of entry `index`."""
        raise InputError(f"{self.source}: row {self.rows[index]}: {cause}")

    def require(self, valid: np.ndarray, cause: Callable[[int], str]) -> None:
        """Refuse the table at the first entry that is not `valid`."""
        if not valid.all():
            index = int(np.argmin(valid))
            self.fail(index, cause(index))

    def check(self, column: Column, valid: np.ndarray, fault: str) -> None:
        """As `require`, quoting the cell."""
        self.require(valid, lambda i: f"{column.heading} {column[i][:40]!r} {fault}")

    def column(self, name: str, *, filled: bool = False) -> Column:
        if not self.has(name):
            raise InputError(
                f"{self.source}: there is no column {name!r}, only {self.headings()}; "
                f"--column {name}{'_us' * (name == 'delay')}=HEADING names one"
            )
        column, *namesakes = self.columns[name_of(name)]
        # Tables that were merged from several files hold one quantity under two headings.
        for other in namesakes:
            first, second = column.mapped(str, object), other.mapped(str, object)
            differ = (first != second) & (first != "") & (second != "")
            if differ.any() or cells.units_differ(column.unit, other.unit):
                raise InputError(
                    f"{self.source}: the columns {column.heading!r} and {other.heading!r} "
                    "have the same meaning and differ; keep one"
                )
            merged = list(np.where(first == "", second, first))
            column = replace(column, distinct=merged, codes=np.arange(len(merged)))
        if filled:
            self.require(column.mapped(bool), lambda _: f"{column.heading} is empty")
        return column

    def text(self, name: str) -> np.ndarray:
        return self.column(name).mapped(str, object)

    def numbers(self, name: str, *, optional: bool = False) -> np.ndarray:
        """Finite numbers, with percentages as fractions. Empty `optional` cells give NaN."""
        power = -2 if self.column(name).unit == "%" else 0
        return self._converted(name, {"%": -2}.get, power, "a plain number", optional)

    def choices(self, name: str, meanings: dict[str, int] = _YES_NO) -> np.ndarray:
        """The meaning of each cell of a column that allows only a few words."""
        column = self.column(name)
        values = column.mapped(lambda cell: meanings.get(cells.plain(fold(cell)), -1), int)
        self.check(column, values >= 0, f"is none of {', '.join(meanings)}")
        return values

    def complex_numbers(self, name: str) -> np.ndarray:
        """As `numbers`, but complex if the cells are, as in (1+2j)."""
        column = self.column(name)
        if not any(cell.endswith(("j", "j)")) for cell in column.distinct):
            return self.numbers(name)
        values = column.mapped(_complex, complex)
        self.check(column, np.abs(values) < _LARGEST_NUMBER, "is not a number")
        return values

    def integers(self, name: str) -> np.ndarray:
        """Counts or indices: whole numbers from zero up."""
        column = self.column(name)
        values = self._converted(name, lambda _: None, 0, "a plain number", whole=True)
        self.check(column, values >= 0, "is negative")
        self.check(column, values == np.floor(values), "is not a whole number")
        self.check(column, values <= _LARGEST_INTEGER, "is too large")
        return values.astype(np.int64)

    def times_ns(self, name: str, *, optional: bool = False) -> np.ndarray:
        """Durations, whose unit is in the cell, in the heading or in a column named `unit`."""
        column = self.column(name)
        power: int | np.ndarray | None = time_power(column.unit)
        if found := self.find(f"{name_of(name)}_unit", "unit", "units"):
            units = self.column(found)
            stated = units.mapped(time_power, float)
            if power is None:
                power, known = stated, ~np.isnan(stated) | ~units.mapped(bool)
                self.check(units, known, "is not a unit of time; use ns, us, ms or s")
            else:  # the units may then be those of something else, but they must not disagree
                agrees = np.isnan(stated) | (stated == power)
                self.check(units, agrees, f"disagrees with the {column.unit} in the heading")
        kind = (
            "a time; give it ns, us, ms or s, in the cell or in the heading, "
            f"or as in {column.flag(f'{name}_us')}. If it counts steps, say of 4 ns, give "
            f"{column.flag(f'{name}_ns', '4*')}"
        )
        times = self._converted(name, time_power, power, kind, optional)
        self.check(column, ~(times < 0), "is negative")
        return times

    def frequencies_mhz(self, name: str, *, optional: bool = False) -> np.ndarray:
        column = self.column(name)
        kind = "a frequency; give it Hz, kHz, MHz or GHz, in the cell or in the heading"
        if name == "detuning":  # of a table of measurements, whose columns can be named
            plain, scaled = (column.flag("detuning_mhz", scale) for scale in ("", "0.2*"))
            kind += f", or as in {plain}, or if 1 stands for 0.2 MHz, {scaled}"
        return self._converted(name, frequency_power, frequency_power(column.unit), kind, optional)

    def _converted(
        self,
        name: str,
        power_of: Callable[[str], int | None],
        power: int | np.ndarray | None,
        kind: str,
        optional: bool = False,
        whole: bool = False,
    ) -> np.ndarray:
        """Each cell's number, times ten to the power of the unit that follows it, or to `power`."""
        column, power_of = self.column(name, filled=not optional), cache(power_of)
        parts = {cell: number_and_unit(cell) for cell in column.distinct}
        readable = column.mapped(lambda c: bool(parts[c]) or (optional and fold(c) in _MISSING))
        self.check(column, readable, "is not a number")
        digits = {cell: part[0] if part else "nan" for cell, part in parts.items()}
        self._refuse_unclear_marks(column, digits, whole)
        values = column.mapped(lambda cell: float(digits[cell].replace(",", ".")), float)

        own_powers = {cell: power_of(part[1]) for cell, part in parts.items() if part and part[1]}
        has_own = column.mapped(own_powers.__contains__)
        powers = np.where(has_own, column.mapped(own_powers.get, float), np.array(power, float))
        needs_no_unit = np.isnan(values) | ((values == 0) & ~has_own)
        self.check(column, needs_no_unit | ~np.isnan(powers), f"is not {kind}")
        values = _times_ten_to(values * column.scale, np.nan_to_num(powers))
        self.check(column, ~(np.abs(values) > _LARGEST_NUMBER), "is too large")
        return values

    def _refuse_unclear_marks(self, column: Column, digits: dict[str, str], whole: bool) -> None:
        """1,024 and 1.024 are read only where the table shows the mark to be a decimal mark."""
        fault = "is ambiguous; save with decimal points and without thousands separators"
        for mark in "," if self.decimal_points else ",.":
            marked = {cell for cell, text in digits.items() if mark in text}
            unclear = marked and all(_MAY_BE_THOUSANDS.fullmatch(digits[cell]) for cell in marked)
            if unclear and (whole or mark != self._decimal_mark):
                self.check(column, ~column.mapped(marked.__contains__), fault)

    @cached_property
    def _decimal_mark(self) -> str:
        fraction = re.compile(r"-?0,\d{2,}")  # which a pair of qubits such as 0,1 is not
        columns = (column for same in self.columns.values() for column in same)
        return "," if any(any(map(fraction.match, c.distinct)) for c in columns) else "."


def _complex(cell: str) -> complex:
    try:
        return complex(cell.replace(" ", ""))
    except ValueError:
        return np.nan


def _times_ten_to(values: np.ndarray, powers: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        scaled = values * 10.0**powers
    # 0.14 us and 140 ns must be one delay, which binary rounding would make two.
    distinct, inverse = np.unique(scaled[powers != 0], return_inverse=True)
    scaled[powers != 0] = np.array([float(f"{value:.15g}") for value in distinct])[inverse]
    return scaled


def read_table(
    source: str | Path | bytes | pd.DataFrame,
    *,
    expected: Collection[str],
    columns: cells.ColumnNames | None = None,
    name: str = "the DataFrame",
) -> Table:
    """Read a table whose header names some of the `expected` columns, or those in `columns`.

    A column that is missing is an error only when it is asked for. `name` is what messages call
    a table that is not given by its path.
    """
    given = cells.checked_names(columns)
    data, name = (read_bytes(source), str(source)) if is_path(source) else (source, name)
    sheet = open_sheet(data, name, expected, given)
    found = _columns(sheet, cells.renamed(sheet.header, given, name), name)
    keep = np.any([c.mapped(bool) for c in found], axis=0) & ~found[0].mapped(_is_comment)
    keep &= ~np.all([c.mapped(c.heading.__eq__) for c in found], axis=0)  # joined files
    for first in np.flatnonzero(keep)[:1]:
        if _holds_units([c[first] for c in found]):
            found = [replace(c, unit=c.unit or c[first].strip("()[] ")) for c in found]
            keep[first] = False
    for last in np.flatnonzero(keep)[-1:]:
        if any(c[last].lower().rstrip(":") in _SUMMARIES for c in found):
            warn(f"{name}: row {sheet.header_row + 1 + last} is a summary, and is left out")
            keep[last] = False
    if not keep.any():
        place = f" in row {sheet.header_row}" if sheet.header_row > 0 else ""
        raise InputError(f"{name}: there is no data below the header{place}")
    by_name: dict[str, list[Column]] = {}
    for column in found:
        if key := name_of(column.heading):
            by_name.setdefault(key, []).append(column if keep.all() else column.only(keep))
    return Table(name, by_name, sheet.header_row + 1 + np.flatnonzero(keep), sheet.decimal_points)


def _columns(sheet: Sheet, headings: list[cells.Heading], source: str) -> list[Column]:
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
        for place, code, texts in zip(places, codes, zip(*chunk, strict=True), strict=True):
            code.extend(map(place.__getitem__, texts))
    columns = []
    for (heading, original, scale), place, code in zip(headings, places, codes, strict=True):
        distinct, unit = list(map(clean, place)), cells.name_and_unit(heading)[1]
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
    return any(cells.is_unit(cell) or cell == "-" or cell.startswith(("(", "[")) for cell in row)

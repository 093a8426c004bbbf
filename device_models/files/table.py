"""The one reader of tables: CSV in any dialect and encoding, and xlsx."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NoReturn

import numpy as np

from device_models.errors import InputError
from device_models.files.cells import may_be_thousands, name_and_unit, number_and_unit
from device_models.files.columns import Column, read_columns
from device_models.files.sheets import open_sheet
from device_models.units import fold, frequency_power, time_power

_LARGEST_INTEGER = 10**15  # exact as a float, and sums of them stay within int64
_PLAIN_POWERS = {"": 0, "%": -2}


def read_table(path: str | Path, *, expected: Collection[str]) -> "Table":
    """Read a table whose header names some of the `expected` columns.

    A column that is missing is an error only when it is asked for.
    """
    sheet = open_sheet(path, expected)
    columns, rows = read_columns(sheet, str(path))
    return Table(str(path), columns, rows, sheet.decimal_points)


@dataclass(frozen=True)
class Table:
    """Columns of text, converted on request. Names are matched without case, spaces or unit."""

    source: str
    columns: dict[str, list[Column]]
    rows: np.ndarray  # the row of the file that each entry came from
    decimal_points: bool

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, name: str) -> bool:
        return name_and_unit(name)[0] in self.columns

    def find(self, *names: str) -> str | None:
        """The first of `names` that is a column with something in it."""
        return next((n for n in names if self.has(n) and any(self._column(n).cells)), None)

    def fail(self, index: int, cause: str) -> NoReturn:
        """Refuse the table, naming the row of entry `index`."""
        raise InputError(f"{self.source}: row {self.rows[index]}: {cause}")

    def require(self, valid: np.ndarray, cause: Callable[[int], str]) -> None:
        """Refuse the table at the first entry that is not `valid`."""
        if not valid.all():
            index = int(np.argmin(valid))
            self.fail(index, cause(index))

    def text(self, name: str) -> np.ndarray:
        """The cells as an array of Python strings."""
        return np.array(self._column(name).cells, dtype=object)

    def numbers(self, name: str, *, optional: bool = False) -> np.ndarray:
        """Finite numbers, with percentages as fractions. Empty `optional` cells give NaN."""
        values, units = self._parsed(name, optional=optional)
        in_heading = "%" if self._column(name).unit == "%" else ""
        return self._scaled(name, values, units, in_heading, _PLAIN_POWERS.get, "a plain number")

    def integers(self, name: str) -> np.ndarray:
        """Counts or indices: whole numbers from zero up."""
        values, units = self._parsed(name, whole=True)
        values = self._scaled(name, values, units, "", {"": 0}.get, "a plain number")
        self._check(name, values >= 0, "is negative")
        self._check(name, values == np.floor(values), "is not a whole number")
        self._check(name, values <= _LARGEST_INTEGER, "is too large")
        return values.astype(np.int64)

    def times_ns(self, name: str, *, optional: bool = False) -> np.ndarray:
        """Durations, whose unit is in the cell, in the heading or in a column named `unit`."""
        values, units = self._parsed(name, optional=optional)
        in_heading = self._column(name).unit
        if beside := self.find(f"{name_and_unit(name)[0]}_unit", "unit", "units"):
            stated = self._column(beside).cells
            if in_heading:  # then the column may be about something else, but must not disagree
                agree = {s: time_power(s) in (None, time_power(in_heading)) for s in set(stated)}
                self._check(beside, _mapped(agree, stated), f"disagrees with {in_heading} above")
            else:
                units = [own or other for own, other in zip(units, stated, strict=True)]
        kind = "a time: give it ns, us, ms or s, in the cell or in the heading"
        times = self._scaled(name, values, units, in_heading, time_power, kind)
        self._check(name, ~(times < 0), "is negative")
        return times

    def frequencies_mhz(self, name: str, *, optional: bool = False) -> np.ndarray:
        """Frequencies, whose unit is in the cell or in the heading."""
        values, units = self._parsed(name, optional=optional)
        kind = "a frequency: give it Hz, kHz, MHz or GHz, in the cell or in the heading"
        return self._scaled(name, values, units, self._column(name).unit, frequency_power, kind)

    def _column(self, name: str) -> Column:
        if not self.has(name):
            present = ", ".join(c[0].heading for c in list(self.columns.values())[:20])
            raise InputError(f"{self.source}: there is no column {name!r}, only {present}")
        column, *namesakes = self.columns[name_and_unit(name)[0]]
        # Tables that were merged from several files hold one quantity under two headings.
        for other in namesakes:
            pairs = list(zip(column.cells, other.cells, strict=True))
            units = {fold(c.unit).replace("μ", "u") for c in (column, other)}
            if len(units) > 1 or any(a and b and a != b for a, b in pairs):
                raise InputError(
                    f"{self.source}: the columns {column.heading!r} and {other.heading!r} "
                    "differ but have the same meaning; keep one"
                )
            column = Column(column.heading, column.unit, [a or b for a, b in pairs])
        return column

    def _check(self, name: str, valid: np.ndarray, fault: str) -> None:
        column = self._column(name)
        self.require(valid, lambda i: f"{column.heading} {column.cells[i][:40]!r} {fault}")

    def _parsed(
        self, name: str, *, optional: bool = False, whole: bool = False
    ) -> tuple[np.ndarray, list[str]]:
        """Each cell's number and the unit that follows it. Distinct cells are parsed once."""
        column = self._column(name)
        digits, units = {}, {"": ""}
        for cell in dict.fromkeys(column.cells):
            if parts := number_and_unit(cell):
                digits[cell], units[cell] = parts
            elif cell or not optional:
                fault = f"{cell[:40]!r} is not a number" if cell else "is empty"
                self.fail(column.cells.index(cell), f"{column.heading} {fault}")
        if unclear := self._unclear(digits, whole):
            self.fail(
                column.cells.index(unclear),
                f"{column.heading} {unclear!r} is ambiguous: its mark may be a decimal mark or "
                "separate thousands; save with decimal points and no thousands separators",
            )
        values = {cell: float(text.replace(",", ".")) for cell, text in digits.items()}
        values[""] = math.nan
        return _mapped(values, column.cells), list(map(units.__getitem__, column.cells))

    def _unclear(self, digits: dict[str, str], whole: bool) -> str | None:
        """The first cell like 1,024 or 1.024 whose mark nothing shows to be a decimal mark."""
        for mark in "," if self.decimal_points else ",.":
            marked = [cell for cell, text in digits.items() if mark in text]
            if marked and all(may_be_thousands(digits[cell]) for cell in marked):
                decimal_mark = "," if self._has_decimal_commas else "."
                if whole or mark != decimal_mark:
                    return marked[0]
        return None

    @cached_property
    def _has_decimal_commas(self) -> bool:
        fraction = re.compile(r"-?0,\d{2,}")  # which a pair of qubits such as 0,1 is not
        return any(any(map(fraction.match, c.cells)) for cs in self.columns.values() for c in cs)

    def _scaled(
        self,
        name: str,
        values: np.ndarray,
        units: list[str],
        default_unit: str,
        power_of: Callable[[str], int | None],
        kind: str,
    ) -> np.ndarray:
        found = {unit: power_of(unit or default_unit) for unit in set(units)}
        powers = _mapped({u: math.nan if p is None else float(p) for u, p in found.items()}, units)
        needs_no_unit = np.isnan(values) | (values == 0) & _mapped({u: not u for u in found}, units)
        self._check(name, needs_no_unit | ~np.isnan(powers), f"is not {kind}")
        with np.errstate(over="ignore"):
            scaled = values * 10.0 ** np.nan_to_num(powers)
        self._check(name, ~np.isinf(scaled), "is too large")
        # 0.14 us and 140 ns must be one delay, which binary rounding would make two.
        rescaled = np.flatnonzero(np.nan_to_num(powers))
        distinct, inverse = np.unique(scaled[rescaled], return_inverse=True)
        scaled[rescaled] = np.array([float(f"{value:.15g}") for value in distinct])[inverse]
        return scaled


def _mapped(meanings: dict[str, float] | dict[str, bool], cells: list[str]) -> np.ndarray:
    return np.array(list(map(meanings.__getitem__, cells)))

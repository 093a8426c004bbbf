"""The one reader of tables: CSV in any dialect and encoding, xlsx, and pandas DataFrames."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NoReturn, Self

import numpy as np

from device_models._io.cells import may_be_thousands, name_and_unit, number_and_unit
from device_models._io.columns import Column, read_columns
from device_models._io.errors import InputError
from device_models._io.renaming import ColumnNames, checked_names
from device_models._io.sheets import TableSource, open_sheet, source_name
from device_models._io.units import fold, frequency_power, time_power

_LARGEST_INTEGER = 10**15  # exact as a float, and sums of them stay within int64
_LARGEST_NUMBER = 1e30  # beyond any measurement, and its powers in a fit stay finite
_MISSING = {"", "nan", "na", "n/a", "#n/a", "none", "null", "undefined"}


def read_table(
    source: TableSource | bytes,
    *,
    expected: Collection[str],
    columns: ColumnNames | None = None,
    name: str | None = None,
) -> "Table":
    """Read a table whose header names some of the `expected` columns, or those in `columns`.

    A column that is missing is an error only when it is asked for. `name` is what messages call
    a table that is given as a file's content.
    """
    name = name or source_name(source)
    sheet = open_sheet(source, name, expected, checked_names(columns))
    return Table(name, *read_columns(sheet, name), sheet.decimal_points)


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

    def text(self, name: str) -> np.ndarray:
        """The cells as an array of Python strings."""
        return self.column(name).mapped(str, object)

    def numbers(self, name: str, *, optional: bool = False) -> np.ndarray:
        """Finite numbers, with percentages as fractions. Empty `optional` cells give NaN."""
        unit = "%" if self.column(name).unit == "%" else ""
        return self._converted(name, {"": 0, "%": -2}.get, unit, "a plain number", optional)

    def complex_numbers(self, name: str) -> np.ndarray:
        """As `numbers`, but complex if the cells are, as in (1+2j)."""
        column = self.column(name)
        if not any(cell.endswith(("j", "j)")) for cell in column.distinct):
            return self.numbers(name)
        values = column.mapped(_complex, complex)
        self._check(name, np.abs(values) < _LARGEST_NUMBER, "is not a number")
        return values

    def integers(self, name: str) -> np.ndarray:
        """Counts or indices: whole numbers from zero up."""
        values = self._converted(name, {"": 0}.get, "", "a plain number", whole=True)
        self._check(name, values >= 0, "is negative")
        self._check(name, values == np.floor(values), "is not a whole number")
        self._check(name, values <= _LARGEST_INTEGER, "is too large")
        return values.astype(np.int64)

    def times_ns(self, name: str, *, optional: bool = False) -> np.ndarray:
        """Durations, whose unit is in the cell, in the heading or in a column named `unit`."""
        column = self.column(name)
        unit: str | Column = column.unit
        unit_column = self.find(f"{name_and_unit(name)[0]}_unit", "unit", "units")
        if unit_column and isinstance(unit, str) and time_power(unit) is not None:
            # The column may then be about something else, but it must not disagree.
            allowed = (None, time_power(unit))
            agrees = self.column(unit_column).mapped(lambda cell: time_power(cell) in allowed)
            self._check(unit_column, agrees, f"disagrees with the {unit} in the heading")
        elif unit_column:
            unit = self.column(unit_column)
            known = unit.mapped(lambda cell: not cell or time_power(cell) is not None)
            self._check(unit_column, known, "is not a unit of time; use ns, us, ms or s")
        kind = (
            "a time; give it ns, us, ms or s, in the cell or in the heading, "
            f"or as in {column.flag(f'{name}_us')}. If it counts steps, say of 4 ns, give "
            f"{column.flag(f'{name}_ns', '4*')}"
        )
        times = self._converted(name, time_power, unit, kind, optional)
        self._check(name, ~(times < 0), "is negative")
        return times

    def frequencies_mhz(self, name: str, *, optional: bool = False) -> np.ndarray:
        """Frequencies, whose unit is in the cell or in the heading."""
        column = self.column(name)
        kind = "a frequency; give it Hz, kHz, MHz or GHz, in the cell or in the heading"
        if name == "detuning":  # of a table of measurements, whose columns can be named
            plain, scaled = (column.flag("detuning_mhz", scale) for scale in ("", "0.2*"))
            kind += f", or as in {plain}, or if 1 stands for 0.2 MHz, {scaled}"
        return self._converted(name, frequency_power, column.unit, kind, optional)

    def column(self, name: str) -> Column:
        if not self.has(name):
            raise InputError(
                f"{self.source}: there is no column {name!r}, only {self.headings()}; "
                f"--column {name}{'_us' * (name == 'delay')}=HEADING names one"
            )
        column, *namesakes = self.columns[name_and_unit(name)[0]]
        # Tables that were merged from several files hold one quantity under two headings.
        for other in namesakes:
            first, second = column.mapped(str, object), other.mapped(str, object)
            units = {fold(c.unit).replace("μ", "u") for c in (column, other)}
            if len(units) > 1 or ((first != second) & (first != "") & (second != "")).any():
                raise InputError(
                    f"{self.source}: the columns {column.heading!r} and {other.heading!r} "
                    "have the same meaning and differ; keep one"
                )
            merged = list(np.where(first == "", second, first))
            column = replace(column, distinct=merged, codes=np.arange(len(merged)))
        return column

    def _check(self, name: str, valid: np.ndarray, fault: str) -> None:
        column = self.column(name)
        self.require(valid, lambda i: f"{column.heading} {column[i][:40]!r} {fault}")

    def _converted(
        self,
        name: str,
        power_of: Callable[[str], int | None],
        unit: str | Column,
        kind: str,
        optional: bool = False,
        whole: bool = False,
    ) -> np.ndarray:
        """Each cell's number, scaled by the unit that follows it or else by `unit`."""
        column = self.column(name)
        if not optional:
            self.require(column.mapped(bool), lambda _: f"{column.heading} is empty")
        parts = {cell: number_and_unit(cell) for cell in column.distinct}
        readable = column.mapped(lambda c: bool(parts[c]) or (optional and fold(c) in _MISSING))
        self._check(name, readable, "is not a number")
        digits = {cell: part[0] if part else "nan" for cell, part in parts.items()}
        self._refuse_unclear_marks(name, digits, whole)
        values = column.mapped(lambda cell: float(digits[cell].replace(",", ".")), float)

        power_of = cache(power_of)
        own_units = {cell: part[1] for cell, part in parts.items() if part and part[1]}
        has_own = column.mapped(own_units.__contains__)
        powers = np.where(
            has_own,
            column.mapped(lambda cell: power_of(own_units.get(cell, "")), float),
            np.array(power_of(unit), float)
            if isinstance(unit, str)
            else unit.mapped(power_of, float),
        )
        needs_no_unit = np.isnan(values) | ((values == 0) & ~has_own)
        self._check(name, needs_no_unit | ~np.isnan(powers), f"is not {kind}")
        values = _times_ten_to(values * column.scale, np.nan_to_num(powers))
        self._check(name, ~(np.abs(values) > _LARGEST_NUMBER), "is too large")
        return values

    def _refuse_unclear_marks(self, name: str, digits: dict[str, str], whole: bool) -> None:
        """1,024 and 1.024 are read only where the table shows the mark to be a decimal mark."""
        for mark in "," if self.decimal_points else ",.":
            marked = {cell for cell, text in digits.items() if mark in text}
            if not marked or not all(may_be_thousands(digits[cell]) for cell in marked):
                continue
            if whole or mark != ("," if self._has_decimal_commas else "."):
                self._check(
                    name,
                    ~self.column(name).mapped(marked.__contains__),
                    "is ambiguous; save with decimal points and without thousands separators",
                )

    @cached_property
    def _has_decimal_commas(self) -> bool:
        fraction = re.compile(r"-?0,\d{2,}")  # which a pair of qubits such as 0,1 is not
        return any(any(map(fraction.match, c.distinct)) for n in self.columns.values() for c in n)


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

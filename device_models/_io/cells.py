"""What a table's cells and headings mean, and the user's own names, as in --column delay_us=x0."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import NamedTuple

from device_models._io.errors import InputError, did_you_mean, warn
from device_models._io.units import fold, frequency_power, time_power

# From our name, with a unit if the file has none, to the file's heading or the column's number.
# None leaves out the column of that name. A heading may have a scale, as in "4*taus".
ColumnNames = Mapping[str, str | int | None]

# Full-width letters, digits and brackets, as East Asian keyboards type them.
_TO_ASCII = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {ord("−"): ord("-")}
_SPACED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:\s\d{3})+(?:[.,]\d+)?")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\u00ad\u200e\u200f"))
_BRACKETED_UNIT = re.compile(r"(.*)[(\[]([^()\[\]]*)[)\]]", re.DOTALL)
_TRAILING_UNIT = re.compile(r"(.*?)(?:[\s_]in)?[\s_/,]([^\s_/,]+)", re.DOTALL)
_NUMBER = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?)\s*([^\d.,\s].*)?")
_LONGEST_NAME = 200
_OTHER_UNITS = ("%", "rad", "mrad", "radians", "deg", "degrees", "°", "db", "dbm")
_FACTOR = r"[+-]?(?:[0-9]{1,15}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?"
_SCALED = re.compile(rf"({_FACTOR}) ?\* ?(.+)|(.+?) ?([*/]) ?({_FACTOR})")


def clean(cell: str) -> str:
    """A cell without stray spaces, nor the apostrophe that keeps it text in a spreadsheet."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
    return cell.strip().removeprefix("'")


def plain(label: str) -> str:
    """pandas writes 3 as 3.0 once a column has a gap."""
    whole, _, decimals = label.partition(".")
    return whole if whole.isdigit() and not decimals.strip("0") else label


def name_and_unit(heading: str) -> tuple[str, str]:
    """Split a heading: "Delay (µs)", "delay_us" and "DELAY / us" are all named "delay"."""
    name, unit = clean(heading)[:_LONGEST_NAME].translate(_TO_ASCII), ""
    if match := _BRACKETED_UNIT.fullmatch(name):
        name, unit = match[1], match[2].strip()
    elif (match := _TRAILING_UNIT.fullmatch(name)) and is_unit(match[2]):
        name, unit = match[1], match[2]
    return re.sub(r"[\W_]+", "_", fold(name)).strip("_"), unit


def name_of(heading: str) -> str:
    return name_and_unit(heading)[0]


def is_unit(text: str) -> bool:
    return fold(text) in _OTHER_UNITS or {time_power(text), frequency_power(text)} != {None}


def units_differ(*units: str) -> bool:
    return len({fold(unit).replace("μ", "u") for unit in units}) > 1


def number_and_unit(cell: str) -> tuple[str, str] | None:
    """Split "1,5 ms" into its digits and whatever follows them. None if it is not a number."""
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    match = _NUMBER.fullmatch(cell)
    if match is None and _SPACED_THOUSANDS.fullmatch(cell):
        return "".join(cell.split()), ""
    return (match[1], match[2] or "") if match else None


def without_scale(heading: str) -> tuple[str, float]:
    """The heading and the factor in 4*taus, taus*4 or taus/250."""
    if not (found := _SCALED.fullmatch(heading)):
        return heading, 1.0
    if not (factor := float(found[1] or found[5])):
        raise InputError(f"the scale in {heading!r} must not be 0")
    return found[2] or found[3], 1 / factor if found[4] == "/" else factor


def checked_names(columns: ColumnNames | None) -> dict[str, str]:
    """The same as text, where "" leaves a column out."""
    if columns is None:
        return {}
    if not isinstance(columns, Mapping) or not all(isinstance(name, str) for name in columns):
        raise InputError(f'columns should be a dict such as {{"delay_us": "x0"}}, not {columns!r}')
    names = list(map(name_of, columns))
    for given, name in zip(columns, names, strict=True):
        if not name or names.count(name) > 1:
            raise InputError(f"the column name {given!r} is {'given twice' if name else 'empty'}")
    return {name: "" if heading is None else str(heading) for name, heading in columns.items()}


def given_names(columns: ColumnNames | None, ours: Collection[str]) -> set[str]:
    """The names that the user gave to columns, each of which must be one of `ours`."""
    names = [name_of(name) for name, heading in checked_names(columns).items() if heading]
    for name in (name for name in names if name not in ours):
        hint = did_you_mean(name, ours) or f"; our name comes first, one of {', '.join(ours)}"
        raise InputError(f"a column cannot be named {name!r}{hint}")
    return set(names)


class Heading(NamedTuple):
    ours: str  # empty if the column is left out
    original: str  # or the column's number, if it has none
    scale: float = 1.0


def renamed(header: list[str], columns: dict[str, str], source: str) -> list[Heading]:
    """The header with the user's names in it. Columns that had those names lose theirs."""
    taken = set(map(name_of, columns))
    new = [
        Heading("" if name_of(heading) in taken else heading, clean(heading) or str(k))
        for k, heading in enumerate(header, 1)
    ]
    places: set[int] = set()
    for name in filter(columns.get, columns):
        given = columns[name]
        heading, scale = (given, 1.0) if given in map(clean, header) else without_scale(given)
        place = _place(heading, header, source)
        if place in places:
            raise InputError(f"{source}: the column {heading!r} was given two names")
        places.add(place)
        stated = name_and_unit(header[place])[1]
        unit = name_and_unit(name)[1] or name_and_unit(heading)[1] or stated
        if stated and scale == 1 and units_differ(unit, stated):
            warn(f"{source}: {header[place]!r} is read in {unit}, although it says {stated}")
        new[place] = Heading(name_of(name) + (unit and f" ({unit})"), new[place].original, scale)
    return new


def _place(heading: str, header: list[str], source: str) -> int:
    exact = [i for i, other in enumerate(header) if clean(other) == clean(heading)]
    places = exact or [i for i, h in enumerate(header) if name_of(h) == name_of(heading) != ""]
    if len(places) == 1:
        return places[0]
    if places:
        raise InputError(f"{source}: several columns are called {heading!r}; give its number")
    if heading in map(str, range(1, len(header) + 1)):
        return int(heading) - 1
    hint = did_you_mean(heading, header) or f", only {', '.join(h[:40] for h in header[:20])}"
    raise InputError(f"{source}: there is no column {heading!r}{hint}")

"""The user's own word on which column holds what, as in --column delay_us=x0."""

import re
import warnings
from collections.abc import Collection, Mapping
from typing import NamedTuple

from device_models._io.cells import clean, name_and_unit
from device_models._io.errors import InputError, InputWarning
from device_models._io.toml import did_you_mean
from device_models._io.units import fold

# From our name, with a unit if the file has none, to the file's heading or the column's number.
# None leaves out the column of that name. A heading may have a scale, as in "4*taus".
ColumnNames = Mapping[str, str | int | None]

_FACTOR = r"[+-]?(?:[0-9]{1,15}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?"
_SCALED = re.compile(rf"({_FACTOR}) ?\* ?(.+)|(.+?) ?([*/]) ?({_FACTOR})")


class Heading(NamedTuple):
    ours: str  # empty if the column is left out
    original: str
    scale: float = 1.0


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
    names = [name_and_unit(name)[0] for name in columns]
    for given, name in zip(columns, names, strict=True):
        if not name or names.count(name) > 1:
            raise InputError(f"the column name {given!r} is {'given twice' if name else 'empty'}")
    return {name: "" if heading is None else str(heading) for name, heading in columns.items()}


def given_names(columns: ColumnNames | None, ours: Collection[str]) -> set[str]:
    """The names that the user gave to columns, each of which must be one of `ours`."""
    names = [name_and_unit(name)[0] for name, heading in checked_names(columns).items() if heading]
    for name in (name for name in names if name not in ours):
        hint = did_you_mean(name, ours) or f"; our name comes first, one of {', '.join(ours)}"
        raise InputError(f"a column cannot be named {name!r}{hint}")
    return set(names)


def renamed(header: list[str], columns: dict[str, str], source: str) -> list[Heading]:
    """The header with the user's names in it. Columns that had those names lose theirs."""
    taken = {name_and_unit(name)[0] for name in columns}
    new = [
        Heading("" if name_and_unit(heading)[0] in taken else heading, clean(heading) or str(k))
        for k, heading in enumerate(header, 1)
    ]
    places: set[int] = set()
    for name, given in columns.items():
        if not given:
            continue
        heading, scale = (given, 1.0) if given in map(clean, header) else without_scale(given)
        place = _place(heading, header, source)
        if place in places:
            raise InputError(f"{source}: the column {heading!r} was given two names")
        places.add(place)
        stem, unit = name_and_unit(name)
        unit, stated = unit or name_and_unit(heading)[1], name_and_unit(header[place])[1]
        differs = unit and stated and len({fold(u).replace("μ", "u") for u in (unit, stated)}) > 1
        if differs and scale == 1:
            message = f"{source}: {header[place]!r} is read in {unit}, although it says {stated}"
            warnings.warn(message, InputWarning, stacklevel=2)
        ours = f"{stem} ({unit or stated})" if unit or stated else stem
        new[place] = Heading(ours, new[place].original, scale)
    return new


def _place(heading: str, header: list[str], source: str) -> int:
    name = name_and_unit(heading)[0]
    exact = [i for i, other in enumerate(header) if clean(other) == clean(heading)]
    places = exact or [i for i, other in enumerate(header) if name_and_unit(other)[0] == name != ""]
    if len(places) == 1:
        return places[0]
    if places:
        raise InputError(f"{source}: several columns are called {heading!r}; give its number")
    if heading in map(str, range(1, len(header) + 1)):
        return int(heading) - 1
    hint = did_you_mean(heading, header) or f", only {', '.join(h[:40] for h in header[:20])}"
    raise InputError(f"{source}: there is no column {heading!r}{hint}")

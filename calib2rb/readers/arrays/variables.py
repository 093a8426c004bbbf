"""Named arrays, as the files of xarray, HDF5 and NumPy hold them."""

from dataclasses import dataclass, field

import numpy as np

from device_models._io.columns import MAX_ROWS
from device_models._io.errors import InputError

MAX_VALUES = 4 * MAX_ROWS  # in all of a file's arrays: single shots take more than rows do
MAX_VARIABLES = 10_000
_NO_UNIT = ("", "na", "none", "a.u.", "arb.", "arb", "-", "1", "#")


@dataclass(frozen=True)
class Variable:
    key: str
    values: np.ndarray
    axes: tuple[str, ...] | None = None  # None where the format does not name them
    attributes: dict[str, str] = field(default_factory=dict)
    swept: bool = False  # the file calls it a coordinate
    group: str = ""  # the folder within the file

    @property
    def names(self) -> list[str]:
        """Quantify's keys are x0 and y0, and the names stand in attributes."""
        stated = [self.attributes.get(name, "") for name in ("name", "long_name", "label")]
        path = f"{self.group}/{self.key}" if self.group else ""
        return [name for name in (*stated[:1], self.key, *stated[1:], path) if name]

    @property
    def unit(self) -> str:
        unit = self.attributes.get("units") or self.attributes.get("unit", "")
        return "" if unit.lower() in _NO_UNIT else unit


@dataclass(frozen=True)
class Contents:
    variables: list[Variable]
    attributes: dict[str, str] = field(default_factory=dict)


def text_attributes(attributes: object) -> dict[str, str]:
    """Those of a mapping that are text."""
    return {
        str(key): value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        for key, value in dict(attributes).items()  # type: ignore[call-overload]
        if isinstance(value, str | bytes)
    }


def fields_of(key: str, values: np.ndarray, group: str = "") -> list[Variable]:
    """An array as one variable, or a record array as a group with a variable for each field."""
    if values.dtype.names is None:
        return [Variable(key, values, group=group)]
    inner = f"{group}/{key}".lstrip("/")
    return [Variable(name, values[name], group=inner) for name in values.dtype.names]


def refuse_too_large(sizes: list[tuple[int, int]], source: str) -> None:
    """Takes the count and the bytes of each array's values, before any of them is read."""
    # A complex number takes 16 bytes, and anything wider counts as several values.
    total = sum(count * max(1, width // 16) for count, width in sizes)
    if total > MAX_VALUES or len(sizes) > MAX_VARIABLES:
        raise InputError(
            f"{source}: more than the limit of {MAX_VALUES:,} values or {MAX_VARIABLES:,} arrays; "
            "average the shots, or keep only the arrays that are needed"
        )

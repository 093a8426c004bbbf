"""What the text in one cell of a table means."""

import re
import unicodedata

from device_models._io.units import fold, frequency_power, time_power

# Full-width letters, digits and brackets, as East Asian keyboards type them.
_TO_ASCII = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {ord("−"): ord("-")}
_SPACED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:\s\d{3})+(?:[.,]\d+)?")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\u00ad\u200e\u200f"))
_BRACKETED_UNIT = re.compile(r"(.*)[(\[]([^()\[\]]*)[)\]]", re.DOTALL)
_TRAILING_UNIT = re.compile(r"(.*?)(?:[\s_]in)?[\s_/,]([^\s_/,]+)", re.DOTALL)
_NUMBER = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?)\s*([^\d.,\s].*)?")
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_LONGEST_NAME = 200
_OTHER_UNITS = ("%", "rad", "mrad", "radians", "deg", "degrees", "°", "db", "dbm")


def clean(cell: str) -> str:
    """A cell without stray spaces, nor the apostrophe that keeps it text in a spreadsheet."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
    return cell.strip().removeprefix("'")


def name_and_unit(heading: str) -> tuple[str, str]:
    """Split a heading: "Delay (µs)", "delay_us" and "DELAY / us" are all named "delay"."""
    name, unit = clean(heading)[:_LONGEST_NAME].translate(_TO_ASCII), ""
    if match := _BRACKETED_UNIT.fullmatch(name):
        name, unit = match[1], match[2].strip()
    elif (match := _TRAILING_UNIT.fullmatch(name)) and is_unit(match[2]):
        name, unit = match[1], match[2]
    return re.sub(r"[\W_]+", "_", fold(name)).strip("_"), unit


def is_unit(text: str) -> bool:
    return (
        fold(text) in _OTHER_UNITS
        or time_power(text) is not None
        or frequency_power(text) is not None
    )


def number_and_unit(cell: str) -> tuple[str, str] | None:
    """Split "1,5 ms" into its digits and whatever follows them. None if it is not a number."""
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    match = _NUMBER.fullmatch(cell)
    if match is None and _SPACED_THOUSANDS.fullmatch(cell):
        return "".join(cell.split()), ""
    return (match[1], match[2] or "") if match else None


def may_be_thousands(digits: str) -> bool:
    """Whether the mark in the number could be a decimal mark or a separator, as in 1,024."""
    return _MAY_BE_THOUSANDS.fullmatch(digits) is not None

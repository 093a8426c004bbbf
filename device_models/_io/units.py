"""Times, dates and frequencies as people write them. Frequencies are in cycles (value/2π)."""

import math
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal

from device_models._io.errors import InputError

TIME_EXAMPLE = "a date and time such as 2026-03-01T14:05:09Z"
_IN_A_NAME = re.compile(r"(?<!\d)(\d{4}-\d\d-\d\d)(?:[T_ ](\d\d)[-_:](\d\d)[-_:](\d\d)(Z?))?(?!\d)")
_QUANTITY = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,4})?)\s*(.*)", re.DOTALL)
_MAX_CHARACTERS = 100


def fold(text: str) -> str:
    """The form in which names and units are compared: one case, one way to write each letter."""
    return unicodedata.normalize("NFKC", text).casefold().strip()


# What is left of µ once a file has been saved in one code page and read in another.
_GARBLED_MICRO = [
    *(f.decode("cp1252") for f in ("µ".encode(), "μ".encode(), "µ".encode("cp850"))),
    *("μ".encode(page).decode("cp1252") for page in ("cp932", "gbk", "cp949", "big5", "cp1253")),
    "?",
    "\ufffd",
]
_TIME_PREFIXES = {
    -3: ["p", "pico"],
    0: ["n", "nano"],
    3: ["u", "μ", "mu", "\\mu", "micro", *_GARBLED_MICRO],
    6: ["m", "milli"],
    9: [""],
}
_TIME_POWERS = {
    fold(prefix + second): power
    for power, prefixes in _TIME_PREFIXES.items()
    for prefix in prefixes
    for second in ("s", "sec", "secs", "second", "seconds")
} | {"micros": 3}
_FREQUENCY_POWERS = {"hz": -6, "khz": -3, "mhz": 0, "ghz": 3}


def time_power(unit: str) -> int | None:
    """The power of ten that turns `unit` into nanoseconds, or None if it is no unit of time."""
    return _TIME_POWERS.get(re.sub(r"[\s${}]", "", fold(unit)))


def frequency_power(unit: str) -> int | None:
    """The power of ten that turns `unit` into MHz, or None if it is no unit of frequency."""
    return _FREQUENCY_POWERS.get(fold(unit))


def parse_time_ns(text: str) -> float:
    """Read a duration such as "60 ns" or "0.14µs". Only zero may go without a unit."""
    time_ns = _parse(text, time_power, "time", "ns, us, ms or s")
    if time_ns < 0:
        raise InputError(f"{text!r} is negative, which a time cannot be")
    return time_ns


def parse_frequency_mhz(text: str) -> float:
    """Read a frequency such as "-760 kHz". Only zero may go without a unit."""
    return _parse(text, frequency_power, "frequency", "Hz, kHz, MHz or GHz")


def format_time(ns: float) -> str:
    """A duration in the unit that suits it, which `parse_time_ns` reads back exactly."""
    return _format(ns, {"s": 9, "ms": 6, "us": 3, "ns": 0}, "ns")


def format_frequency(mhz: float) -> str:
    """A frequency in the unit that suits it, which `parse_frequency_mhz` reads back exactly."""
    return _format(mhz, {"GHz": 3, "MHz": 0, "kHz": -3}, "kHz")


def _parse(text: str, power_of: Callable[[str], int | None], kind: str, units: str) -> float:
    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"{text[:20]!r}… is too long to be a {kind}")
    match = _QUANTITY.fullmatch(text.replace("−", "-").strip())
    if match is None:
        raise InputError(f"{text!r} is not a {kind}; write a number and a unit ({units})")
    number, unit = Decimal(match[1]), match[2]
    if not unit:
        if number == 0:
            return 0.0
        raise InputError(f"{text!r} has no unit; add {units}")
    if unit.startswith(","):
        raise InputError(f"{text!r} has a comma; write a decimal point and no thousands separator")
    power = power_of(unit)
    if power is None:
        raise InputError(f"{text!r}: {unit!r} is not a unit of {kind}; use {units}")
    # Scaling in decimal makes "0.14 us" and "140 ns" the same float.
    value = float(number.scaleb(power)) + 0.0
    if not math.isfinite(value):
        raise InputError(f"{text!r} is too large")
    return value


def _format(value: float, powers: dict[str, int], smallest: str) -> str:
    unit = next((u for u, power in powers.items() if abs(value) >= 10.0**power), smallest)
    number = Decimal(repr(float(value))).scaleb(-powers[unit]).normalize()
    return f"{number:f} {unit}" if -7 < number.adjusted() < 7 else f"{number:e} {unit}"


def parsed_time(text: str) -> datetime | None:
    """In UTC; None if it is not ISO 8601. A time without a zone is that of this computer."""
    # Python would also take a bare number of eight digits for a date.
    if re.match(r"\d{4}-\d\d-\d\d", text := text.strip()):
        with suppress(ValueError, OverflowError, OSError):
            return datetime.fromisoformat(text).astimezone(UTC)
    return None


def time_in_name(name: str) -> datetime | None:
    """As in IBM's downloads, ibm_fez_calibrations_2026-06-11T06_33_42Z.csv; or a date alone."""
    if len(found := _IN_A_NAME.findall(name)) != 1:
        return None
    day, *clock, zone = found[0]
    return parsed_time(f"{day}T{':'.join(clock)}{zone}" if all(clock) else day)

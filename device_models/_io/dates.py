"""Dates and times in files."""

import re
from contextlib import suppress
from datetime import UTC, datetime

TIME_EXAMPLE = "a date and time such as 2026-03-01T14:05:09Z"
_IN_A_NAME = re.compile(r"(?<!\d)(\d{4}-\d\d-\d\d)(?:[T_ ](\d\d)[-_:](\d\d)[-_:](\d\d)(Z?))?(?!\d)")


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

"""When ingested counts were taken."""

import re
import warnings
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from device_models._io.errors import InputError, InputWarning
from device_models._io.table import Table

_EXAMPLE = "a date and time such as 2026-03-01T14:05:09Z"


def stated_time(time: datetime | str) -> datetime:
    """In UTC. A time without a zone is that of this computer."""
    if (found := _parsed(str(time))) is None:
        raise InputError(f"time: {str(time)[:40]!r} is not {_EXAMPLE}")
    return found


def row_times_s(table: Table) -> np.ndarray | None:
    """The POSIX times in the column `time`. One that holds anything else is left aside."""
    if not table.find("time"):
        return None
    codes, cells = pd.factorize(table.text("time"))
    times = [_parsed(cell) for cell in cells]
    if None not in times:
        return np.array([time.timestamp() for time in times if time])[codes]
    unread = times.index(None)
    warnings.warn(
        f"{table.source}: row {table.rows[codes == unread][0]}: the time {cells[unread][:40]!r} is "
        f"not {_EXAMPLE}, so the circuits are taken to have been played in the export's order",
        InputWarning,
        stacklevel=3,
    )
    return None


def _parsed(text: str) -> datetime | None:
    # Python would also take a bare number of eight digits for a date.
    if re.match(r"\d{4}-\d\d-\d\d", text := text.strip()):
        with suppress(ValueError, OverflowError, OSError):
            return datetime.fromisoformat(text).astimezone(UTC)
    return None

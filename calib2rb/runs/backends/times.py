"""When ingested counts were taken."""

import warnings
from datetime import datetime

import numpy as np
import pandas as pd

from device_models._io.dates import TIME_EXAMPLE, parsed_time
from device_models._io.errors import InputError, InputWarning
from device_models._io.table import Table


def stated_time(time: datetime | str) -> datetime:
    """In UTC. A time without a zone is that of this computer."""
    if (found := parsed_time(str(time))) is None:
        raise InputError(f"time: {str(time)[:40]!r} is not {TIME_EXAMPLE}")
    return found


def row_times_s(table: Table) -> np.ndarray | None:
    """The POSIX times in the column `time`. One that holds anything else is left aside."""
    if not table.find("time"):
        return None
    codes, cells = pd.factorize(table.text("time"))
    times = [parsed_time(cell) for cell in cells]
    if None not in times:
        return np.array([time.timestamp() for time in times if time])[codes]
    unread = times.index(None)
    warnings.warn(
        f"{table.source}: row {table.rows[codes == unread][0]}: the time {cells[unread][:40]!r} is "
        f"not {TIME_EXAMPLE}, so the circuits are taken to have been played in the "
        "export's order",
        InputWarning,
        stacklevel=3,
    )
    return None

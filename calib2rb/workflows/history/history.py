"""Estimates against time, from any number of runs, tables and device files."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from calib2rb.core.formatting import BRIEF_ROWS, note_lines, printable, render
from calib2rb.core.records import records
from calib2rb.reports.analysis import Analysis
from calib2rb.reports.diagnosis import Diagnosis
from calib2rb.runs.backends.ingest import stated_time
from calib2rb.workflows.history.changes import FEWEST_WITHOUT_ERRS, changes_in, tidy_table
from calib2rb.workflows.history.values import FROM_FILE, lines_of
from device_models._io.cells import ColumnNames
from device_models._io.errors import InputError, some_of
from device_models._io.text import is_path
from device_models._io.units import time_in_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TIME_NOTES = {
    "named": "The time was read from the name of {}.",
    "stored": "The counts of {} carry no time of playing. Theirs is the one that was given to "
    "ingest, or else the time at which they were stored.",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class History:
    """Values against time. A series is one quantity of one qubit group under one condition.

    Attributes:
        finding: In words.
        table: A line for each value, with its `time` in UTC and the number of its `series`.
        changes: A line for each series that is not steady, the surest first. Its `kind` is
            "step", "trend", or "scatter" beyond the uncertainties.
        notes: On the times, the uncertainties, and what could not be tested.
    """

    finding: str
    table: pd.DataFrame
    changes: pd.DataFrame
    notes: tuple[str, ...]

    def records(self) -> list[dict[str, Any]]:
        """What `calib2rb history --json` prints: `table`, with the `change` of each series."""
        table = self.table.rename(columns={key: f"value_{key}" for key in ("err", "low", "high")})
        return records(table.assign(time=table["time"].map(pd.Timestamp.isoformat)))

    def plot(self, ax: "Axes | None" = None, *, quantity: str | None = None) -> "Axes":
        """Draw a quantity, such as "T1_us", against time on `ax` or on a new figure.

        The default is the quantity of the surest change. The series that changed are in colour.
        """
        from calib2rb.reports.history import draw_history, quantities_of  # imports Matplotlib

        known = quantities_of(self.table, self.changes)
        if quantity not in (None, *known):
            raise InputError(f"quantity must be one of {', '.join(known)}, got {quantity!r}")
        return draw_history(self.table, self.changes, quantity or known[0], ax)

    def report(self, out: str | Path) -> Path:
        """Write the changes, and a plot of each quantity, as one offline HTML file."""
        from calib2rb.reports.history import history_page  # imports Matplotlib
        from calib2rb.reports.page import write_page

        shown = {"finding": self.finding, "notes": self.notes, "changes": self._shown}
        return write_page(out, history_page(self.table, self.changes, **shown))

    def text(self, most_rows: int | None = None) -> str:
        """What the command prints: the finding, the first `most_rows` changes, and the notes."""
        listed = ["", render(self._shown, most_rows), ""] if len(self.changes) else []
        return "\n".join([printable(self.finding), *listed, *note_lines(self.notes)])

    @property
    def _shown(self) -> pd.DataFrame:
        shown = self.changes.drop(columns=["series", "p_adjusted", "simulated"])
        return shown.assign(since=[f"{time:%Y-%m-%d %H:%M}" for time in shown["since"]])

    def __repr__(self) -> str:
        return self.text(BRIEF_ROWS)


def history(
    *sources: Any,
    times: Mapping[Any, datetime | str] | None = None,
    diagnose: bool = False,
    protocol: str | None = None,
    columns: ColumnNames | None = None,
    dim: int | None = None,
) -> History:
    """Follow every estimate through time, and flag steps and trends beyond the uncertainties.

    If nothing changed, the chance of any flag is at most 1%, however many series there are.
    Device files give no uncertainties, so theirs are taken from the scatter of each series.

    Args:
        *sources: Runs, tables, their analyses or diagnoses, and device files; or one list of them.
        times: For sources that do not say when they were measured: from a path, or from a place
            in `sources` counted from 0, to a time. One without a zone is that of this computer.
        diagnose: Follow what the diagnosis of each run finds, such as detuning, in place of F.
        protocol: Of tables; by default told from their columns.
        columns: Names a table's columns, as in {"delay_us": "x0"}; see `analyze`.
        dim: Of tables of RB: 2 for a qubit, 4 for a pair.

    Returns:
        The `finding` in words, the tidy `table`, the `changes`, `notes`, `plot()` and `report()`.

    Example:
        >>> from device_models import Device, Qubit
        >>> t1_us = [101, 98, 103, 99, 100, 52, 49, 50, 51]
        >>> devices = [Device(qubits={"Q1": Qubit(t1_ns=1e3 * t1)}) for t1 in t1_us]
        >>> found = history(devices, times={k: f"2026-03-0{k + 1}T12:00Z" for k in range(9)})
        >>> [(c.kind, c.quantity, c.since.day) for c in found.changes.itertuples()]
        [('step', 'T1_us', 6)]
    """
    if len(sources) == 1 and isinstance(sources[0], list | tuple | Iterator):
        sources = tuple(sources[0])
    names = [_name(source, number) for number, source in enumerate(sources)]
    given, lines = _by_place(times or {}, names), []
    for number, (source, name) in enumerate(zip(sources, names, strict=True)):
        own = lines_of(source, diagnose, protocol=protocol, columns=columns, dim=dim)
        if number in given and len({line["time"] for line in own}) > 1:
            raise InputError(f"{name}: holds several times of its own, so it cannot be given one")
        for line in own:
            if number in given:
                line |= {"time": given[number], "time_is": "given"}
            elif line["time"] is None:
                line |= {"time": _time_in(name), "time_is": "named"}
            lines.append(line | {"source": name})
    if not lines:
        raise InputError("no source gives any estimate; give runs, tables or device files")
    table = tidy_table(lines)
    changes, tested = changes_in(table)
    kinds = table["series"].map(dict(zip(changes["series"], changes["kind"], strict=True)))
    first, last = (f"{time:%Y-%m-%d %H:%M}" for time in table["time"].agg(["min", "max"]))
    outcome = f"{len(changes) or 'None'} of {tested} series changed beyond the uncertainties"
    return History(
        finding=f"{outcome if tested else 'No series could be tested'}, over "
        f"{table['time'].nunique()} time(s) from {first} to {last} UTC.",
        table=table.assign(change=kinds.fillna("")),
        changes=changes,
        notes=tuple(_notes(table, table["series"].nunique() - tested, names)),
    )


def _name(source: Any, number: int) -> str:
    if isinstance(source, Analysis | Diagnosis):
        return source.source
    return os.fspath(source) if is_path(source) else f"source {number}"


def _time_in(name: str) -> datetime:
    if found := time_in_name(Path(name).name):
        return found
    raise InputError(
        f"{name}: does not say when it was measured. Give it a column `date` in ISO 8601, a date "
        f"in its name, or a time as in --time {name}=2026-03-01T14:05"
    )


def _by_place(times: Mapping[Any, datetime | str], names: list[str]) -> dict[int, datetime]:
    places: dict[Any, int] = {os.path.abspath(n): k for k, n in enumerate(names)}  # noqa: PTH100
    places |= {k: k for k in range(len(names))}
    found = {}
    for key, time in times.items():
        place = places.get(os.path.abspath(key) if isinstance(key, str | os.PathLike) else key)  # noqa: PTH100
        if place is None:
            raise InputError(f"time: {str(key)[:300]!r} is not among the sources")
        found[place] = stated_time(time)
    return found


def _notes(table: pd.DataFrame, untested: int, names: list[str]) -> Iterator[str]:
    if len(simulated := table[table["simulated"]]):
        yield f"Simulated data: {some_of(simulated['source'].unique())}."
    for kind, note in _TIME_NOTES.items():
        if len(own := table[table["time_is"] == kind]):
            yield note.format(some_of(own["source"].unique()))
    if empty := [name for name in names if name not in set(table["source"])]:
        yield f"Nothing new came from {some_of(empty)}."
    if (table["origin"] == FROM_FILE).any():
        yield (
            "Device files give no uncertainties, so each series takes them from its own scatter. "
            f"That needs {FEWEST_WITHOUT_ERRS} values that differ; to compare two files, use "
            "calib2rb diff. Qubits are matched by name, so all files must be of one device."
        )
    if untested:
        yield f"{untested} series have too few values to be tested."

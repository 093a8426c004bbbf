"""Which rows of a table belong together."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NotRequired, TypedDict, cast

import numpy as np

from calib2rb.core.data import DimStatus
from calib2rb.core.result import Finding
from calib2rb.readers.tables.cases import Conditions, SweptColumns, find_conditions
from calib2rb.readers.tables.codes import combined, label_codes
from calib2rb.readers.tables.lab_table import LabTable
from calib2rb.readers.tables.qubits import QUBIT_NAMES, members_of
from device_models._io.columns import Column
from device_models._io.dates import parsed_time
from device_models._io.errors import InputError
from device_models._io.table import Table
from device_models._io.units import frequency_power

MAX_GROUPS = 100_000
_TIME_NAMES = ("timestamp", "datetime", "date_time", "time", "date", "day", "acquired")
_NOTHING = ("", "0", "0.0", "nan", "false", "no")


class Labels(TypedDict):
    qubits: tuple[str, ...]  # empty if the table names none; all of them if they are pooled
    delay_ns: float | None
    case: NotRequired[str]  # the values of the columns that tell repeats apart: "day=3, flux=0.1"
    time: NotRequired[str]  # the earliest in a column of dates, in ISO 8601
    findings: NotRequired[tuple[Finding, ...]]  # of reading the table, which its result must carry


@dataclass(frozen=True)
class RowGroup:
    labels: Labels
    entries: np.ndarray  # indices into the table
    dim: int  # of each pooled member
    dim_is: DimStatus


@dataclass(frozen=True)
class Grouping:
    groups: list[RowGroup]
    units: np.ndarray  # a number for each qubit or pair, delay and case, pooled or not
    conditions: Conditions


def grouping_of(
    table: LabTable, sweep: SweptColumns, *, pool: bool, apart: Collection[str]
) -> Grouping:
    """One group for each qubit or pair and case, or one for all if pooled; in RB, for each delay.

    `apart` names settings that the protocol's model lacks, so that each value is a case.
    """
    numbers, members = members_of(table, table.dim)
    dims = np.array([member.dim for member in members])[numbers]
    if pool:
        table.require(dims == dims[0], lambda _: "single qubits and pairs cannot be pooled")
    has_delay = sweep.is_rb and table.find("delay") is not None
    delays_ns = table.times_ns("delay") if has_delay else np.zeros(len(table))
    forced = [n for n in (*apart, "case") if table.find(n) and _varies(table, n)]
    forced += ["echoes"] if table.find("echoes") else []  # even one value: it is another T2
    known = replace(
        sweep,
        settings=combined(numbers, delays_ns, sweep.settings),
        read={*sweep.read, *QUBIT_NAMES, *apart},
    )
    conditions = find_conditions(table, known, forced)
    cases = [label_codes(table, name, optional=True) for name in conditions.names]
    units = combined(numbers, *cases, delays_ns)
    keys = combined(delays_ns) if pool else units
    table.require(keys < MAX_GROUPS, lambda _: f"more groups than the limit of {MAX_GROUPS:,}")
    shown = [] if pool else [table.columns[name][0] for name in conditions.names]
    groups, times = [], _times(table)
    for entries in np.split(np.argsort(keys, kind="stable"), np.cumsum(np.bincount(keys))[:-1]):
        present = [members[number] for number in np.unique(numbers[entries])]
        labels = Labels(
            qubits=tuple(dict.fromkeys(name for member in present for name in member.names)),
            delay_ns=float(delays_ns[entries[0]]) if has_delay else None,
        )
        if shown:
            labels["case"] = ", ".join(f"{c.heading}={c[entries[0]]}" for c in shown)
        if times is not None:
            labels["time"] = min(times[entries])
        if findings := (*table.findings, *conditions.findings):
            labels["findings"] = findings
        least_sure = max(present, key=lambda member: member.dim_is != "known")
        groups.append(RowGroup(labels, entries, least_sure.dim, least_sure.dim_is))
    return Grouping(groups, units, conditions)


def _times(table: Table) -> np.ndarray | None:
    """In UTC, from the first column that is named like a time and holds only dates."""
    for column in (table.columns[name][0] for name in _TIME_NAMES if table.has(name)):
        if all(map(parsed_time, column.distinct)):
            return column.mapped(lambda cell: cast(datetime, parsed_time(cell)).isoformat(), object)
    return None


def _varies(table: Table, name: str) -> bool:
    return bool(label_codes(table, name, optional=True).any())


def _naming(column: Column, ours: str) -> str:
    """A detuning needs a unit too, and a column of signs a size."""
    has_unit = frequency_power(column.unit) is not None or column[0].lower().endswith("hz")
    if ours != "detuning" or has_unit:
        return column.flag(ours)
    if {cell.lstrip("+-").removesuffix(".0") for cell in column.distinct} <= {"0", "1"}:
        return f"{column.flag('detuning_mhz', '0.2*')} (if 1 stands for 0.2 MHz)"
    return f"{column.flag('detuning_mhz')} (if it is in MHz)"


def refuse_unread(table: Table, stem: str, ours: str | None) -> None:
    """Refuse a column with `stem` in its name, which would change the model if it were read.

    `ours` is the name under which this protocol reads such a column, if it can.
    """
    if ours and table.find(ours):
        return
    for name, (column, *_) in table.columns.items():
        if stem in name and any(cell.lower() not in _NOTHING for cell in column.distinct):
            use = f"name it with {_naming(column, ours)}, or " if ours else ""
            raise InputError(
                f"{table.source}: the column {column.heading!r} would change the model, and "
                f"is not used for this kind of table; {use}leave it out with {column.omission}"
            )

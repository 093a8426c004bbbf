"""Data that was taken with other software, as the analysis of each protocol wants it."""

import re
from collections.abc import Sequence
from typing import Any

from calib2rb.readers.tables.groups import Labels
from calib2rb.readers.tables.lab_table import LabTable
from calib2rb.readers.tables.load import open_table
from calib2rb.readers.tables.names import DELAY_NAMES
from calib2rb.readers.tables.sources import Source
from calib2rb.runs.protocols.protocol import SequenceProtocol, TraceProtocol
from calib2rb.runs.protocols.registry import protocol_named, protocols
from device_models._io.errors import InputError


def load_table(
    source: Source, *, protocol: str, pool: bool = False, reference: Source | None = None
) -> Sequence[tuple[Labels, Any]]:
    """The data of each qubit group, delay and case, or of all together if `pool` is set.

    A protocol with two arms gives (reference, interleaved) pairs. Its table has a column `arm`,
    or else `reference` is a second table with the reference sequences. Either table may be one
    that `open_table` gave.
    """
    declared, table = protocol_named(protocol), _rows_of(open_table(source), protocol)
    if reference is None:
        return declared.read(table, pool=pool)
    reference = open_table(reference)
    if not (isinstance(declared, SequenceProtocol) and declared.arm):
        raise InputError(f"{reference.source}: only interleaved RB takes a reference table")
    return declared.read(table, pool=pool, reference=reference)


def guess_protocol(source: Source) -> str:
    """The protocol that a table states or its columns show, or an InputError if several fit."""
    table = open_table(source)
    first, *others = fitting_protocols(table)
    if others:
        raise InputError(
            f"{table.source}: the columns fit {', '.join([first, *others])}; name the protocol, as "
            f"in --protocol {first}"
        )
    return first


def fitting_protocols(table: LabTable) -> list[str]:
    """A title such as "Echo at 4.7 GHz" decides only what the columns leave open."""
    best = _stated(table) or _recognised(table)
    titled = [name for name in best if name in re.split(r"[\W_]+", table.title.lower())]
    return titled if len(titled) == 1 else best


def _recognised(table: LabTable) -> list[str]:
    names = set(table.columns)
    if not names & {"length", *DELAY_NAMES}:
        raise InputError(
            f"{table.source}: there is no column 'length' (for RB) or 'delay' (for a trace), only "
            f"{table.headings()}; name one as in --column delay_us=HEADING"
        )
    family = SequenceProtocol if "length" in names else TraceProtocol
    rates = {p.name: p.recognise(names) for p in protocols().values() if isinstance(p, family)}
    return [name for name, rate in rates.items() if rate == max(rates.values())]


def _stated(table: LabTable) -> list[str]:
    """The protocols in a column of that name, if it holds nothing else."""
    cells = table.column("protocol").distinct if table.has("protocol") else []
    return cells if set(cells) <= protocols().keys() else []


def _rows_of(table: LabTable, protocol: str) -> LabTable:
    stated = _stated(table)
    if protocol not in stated or len(stated) == 1:
        return table
    return table.only(table.text("protocol") == protocol)

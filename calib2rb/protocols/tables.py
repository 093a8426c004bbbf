"""Data that was taken with other software, as the analysis of each protocol wants it."""

from collections.abc import Sequence
from typing import Any

from calib2rb.protocols.protocol import SequenceProtocol, TraceProtocol
from calib2rb.protocols.registry import protocol_named, protocols
from calib2rb.tables.groups import Labels
from calib2rb.tables.load import column_names, open_table
from calib2rb.tables.signals import DELAY_NAMES
from device_models._io.errors import InputError
from device_models._io.sheets import TableSource, source_name


def load_table(
    source: TableSource, *, protocol: str, pool: bool = False, reference: TableSource | None = None
) -> Sequence[tuple[Labels, Any]]:
    """The data of each qubit group and delay, or of all groups together if `pool` is set.

    A protocol with two arms gives (reference, interleaved) pairs. Its table has a column `arm`,
    or else `reference` is a second table with the reference sequences.
    """
    declared = protocol_named(protocol)
    if reference is None:
        return declared.read(open_table(source), pool=pool)
    if not (isinstance(declared, SequenceProtocol) and declared.arm):
        raise InputError(f"{source_name(reference)}: only interleaved RB takes a reference table")
    return declared.read(open_table(source), pool=pool, reference=open_table(reference))


def guess_protocol(source: TableSource) -> str:
    """The protocol that a table's columns show, or an InputError if they fit several."""
    names, place = column_names(source), source_name(source)
    if not names & {"length", *DELAY_NAMES}:
        raise InputError(f"{place}: there is no column 'length' (for RB) or 'delay' (for a trace)")
    family = SequenceProtocol if "length" in names else TraceProtocol
    rates = {p.name: p.recognise(names) for p in protocols().values() if isinstance(p, family)}
    best = [name for name, rate in rates.items() if rate == max(rates.values())]
    if len(best) > 1:
        raise InputError(f"{place}: the columns fit {', '.join(best)}; name the protocol")
    return best[0]

"""Data that was taken with other software, as the analysis of each protocol wants it."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeGuard

from calib2rb.core.data import TRACE_PROTOCOLS, AveragedDecay, SequenceCounts, Trace
from calib2rb.tables.counts import second_order_counts, survival_counts
from calib2rb.tables.groups import Labels, choices
from calib2rb.tables.quantinuum import quantinuum_table
from calib2rb.tables.signals import (
    DELAY_NAMES,
    SIGNAL_NAMES,
    SPECTATOR_NAMES,
    averaged_decays,
    traces,
)
from device_models._io.cells import name_and_unit
from device_models._io.errors import InputError
from device_models._io.sheets import TableSource, is_path, open_sheet, source_name
from device_models._io.table import Table, read_table
from device_models._io.toml import did_you_mean

Decay = SequenceCounts | AveragedDecay
Data = Decay | Trace | tuple[Decay, Decay]

_PROTOCOLS = ("2rb", "rb", "interleaved", "unitarity", "trb", *TRACE_PROTOCOLS)
_EXPECTED = (
    *("qubits", "length", "sequence", "shots", "survived", "prep", "zeros", "delay", "signal"),
    *("qubit", "basis", "purity", "ones", "i", "q", *DELAY_NAMES, *SIGNAL_NAMES),
)
_ARMS = {"reference": 0, "ref": 0, "standard": 0, "interleaved": 1}


def load_table(
    path: TableSource, *, protocol: str, pool: bool = False, reference: TableSource | None = None
) -> Sequence[tuple[Labels, Data]]:
    """The data of each qubit group and delay, or of all groups together if `pool` is set.

    Interleaved RB gives (reference, interleaved) pairs. Its table has a column `arm`, or else
    `reference` is a second table with the reference sequences.
    """
    if protocol not in _PROTOCOLS:
        hint = did_you_mean(protocol, _PROTOCOLS) or f"; choose from {', '.join(_PROTOCOLS)}"
        raise InputError(f"unknown protocol {protocol!r}{hint}")
    if reference is not None and protocol != "interleaved":
        raise InputError(f"{source_name(reference)}: only interleaved RB takes a reference table")
    table = _read(path)
    if protocol in TRACE_PROTOCOLS:
        return traces(table, pool=pool)
    if protocol == "interleaved":
        arms = _arms(table) if reference is None else (_read(reference), table)
        return _paired(*arms, pool=pool)
    if protocol == "rb":
        return _standard(table, pool=pool)
    if protocol == "unitarity" and not table.has("zeros") and table.find("purity", "x"):
        return averaged_decays(table, pool=pool, purity=True)
    return second_order_counts(table, pool=pool)


def guess_protocol(path: TableSource) -> str:
    """The protocol that a table's columns show, or an InputError if they fit several.

    The columns of 2-RB mean 2-RB, although unitarity and t-RB borrow them.
    """
    if _is_json(path):
        return "rb"
    names = {name_and_unit(heading)[0] for heading in open_sheet(path, _EXPECTED).header}
    path = source_name(path)
    if "length" in names:
        if names & {"arm", "interleaved"}:
            return "interleaved"
        if names & {"prep", "zeros"} and "survived" not in names:
            return "2rb"
        return "unitarity" if "purity" in names or names >= {"x", "y", "z"} else "rb"
    if not names & set(DELAY_NAMES):
        raise InputError(f"{path}: there is no column 'length' (for RB) or 'delay' (for a trace)")
    if names & {*SPECTATOR_NAMES, "spectator_p1"}:
        return "zz"
    if "flipped" in names:
        return "t1"
    raise InputError(f"{path}: the columns fit {', '.join(TRACE_PROTOCOLS)}; name the protocol")


def _is_json(path: TableSource) -> TypeGuard[str | Path]:
    return is_path(path) and Path(path).suffix.lower() == ".json"


def _read(path: TableSource) -> Table:
    return quantinuum_table(path) if _is_json(path) else read_table(path, expected=_EXPECTED)


def _standard(table: Table, *, pool: bool) -> Sequence[tuple[Labels, Decay]]:
    if not table.has("survived"):
        if table.has("prep"):
            return second_order_counts(table, pool=pool)
        if table.find(*SIGNAL_NAMES, "i"):
            return averaged_decays(table, pool=pool, purity=False)
    return survival_counts(table, pool=pool)


def _arms(table: Table) -> tuple[Table, Table]:
    if table.has("arm"):
        interleaved = choices(table, "arm", _ARMS) == 1
    elif table.has("interleaved"):
        interleaved = choices(table, "interleaved") == 1
    else:
        raise InputError(
            f"{table.source}: interleaved RB needs a column 'arm' that says reference or "
            "interleaved, or a second table as the reference"
        )
    if interleaved.all() or not interleaved.any():
        absent = "reference" if interleaved.all() else "interleaved"
        raise InputError(f"{table.source}: no row belongs to the {absent} arm")
    return table.only(~interleaved), table.only(interleaved)


def _paired(
    reference: Table, interleaved: Table, *, pool: bool
) -> list[tuple[Labels, tuple[Decay, Decay]]]:
    references = {
        (frozenset(labels["qubits"]), labels["delay_ns"]): data
        for labels, data in _standard(reference, pool=pool)
    }
    pairs = []
    for labels, data in _standard(interleaved, pool=pool):
        # Where the interleaved gate is a delay, one reference without it serves every delay.
        keys = [(frozenset(labels["qubits"]), delay) for delay in (labels["delay_ns"], 0, None)]
        match = next((references[key] for key in keys if key in references), None)
        if match is None:
            group = "-".join(labels["qubits"]) or "the interleaved sequences"
            raise InputError(f"{reference.source}: there are no reference sequences for {group}")
        pairs.append((labels, (match, data)))
    return pairs

"""Data that was taken with other software, opened and read as decays."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeGuard

from calib2rb.core.data import AveragedDecay, SequenceCounts
from calib2rb.tables.counts import second_order_counts, survival_counts
from calib2rb.tables.groups import Labels, choices
from calib2rb.tables.quantinuum import quantinuum_table
from calib2rb.tables.signals import (
    DELAY_NAMES,
    SIGNAL_NAMES,
    averaged_decays,
)
from device_models._io.cells import name_and_unit
from device_models._io.errors import InputError
from device_models._io.sheets import TableSource, is_path, open_sheet
from device_models._io.table import Table, read_table

Decay = SequenceCounts | AveragedDecay

_EXPECTED = (
    *("qubits", "length", "sequence", "shots", "survived", "prep", "zeros", "delay", "signal"),
    *("qubit", "basis", "purity", "ones", "i", "q", *DELAY_NAMES, *SIGNAL_NAMES),
)
_ARMS = {"reference": 0, "ref": 0, "standard": 0, "interleaved": 1}


def open_table(source: TableSource) -> Table:
    return quantinuum_table(source) if _is_json(source) else read_table(source, expected=_EXPECTED)


def column_names(source: TableSource) -> set[str]:
    """Without their units."""
    if _is_json(source):
        return {"length", "shots", "survived"}
    return {name_and_unit(heading)[0] for heading in open_sheet(source, _EXPECTED).header}


def _is_json(path: TableSource) -> TypeGuard[str | Path]:
    return is_path(path) and Path(path).suffix.lower() == ".json"


def purities(table: Table, *, pool: bool) -> Sequence[tuple[Labels, Decay]]:
    """Unitarity benchmarking, as counts or as averaged purities."""
    if not table.has("zeros") and table.find("purity", "x"):
        return averaged_decays(table, pool=pool, purity=True)
    return second_order_counts(table, pool=pool)


def decays(table: Table, *, pool: bool) -> Sequence[tuple[Labels, Decay]]:
    """Standard RB, as counts or as an averaged signal."""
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


def paired_arms(
    table: Table, *, pool: bool, reference: Table | None = None
) -> list[tuple[Labels, tuple[Decay, Decay]]]:
    """(reference, interleaved) pairs, from one table that tells its arms apart, or from two."""
    reference, interleaved = _arms(table) if reference is None else (reference, table)
    references = {
        (frozenset(labels["qubits"]), labels["delay_ns"]): data
        for labels, data in decays(reference, pool=pool)
    }
    pairs = []
    for labels, data in decays(interleaved, pool=pool):
        # Where the interleaved gate is a delay, one reference without it serves every delay.
        keys = [(frozenset(labels["qubits"]), delay) for delay in (labels["delay_ns"], 0, None)]
        match = next((references[key] for key in keys if key in references), None)
        if match is None:
            group = "-".join(labels["qubits"]) or "the interleaved sequences"
            raise InputError(f"{reference.source}: there are no reference sequences for {group}")
        pairs.append((labels, (match, data)))
    return pairs

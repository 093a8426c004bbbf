"""Data that was taken with other software, opened and read as decays."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path

from calib2rb.core.data import Decay
from calib2rb.readers.file_kinds import misdirected
from calib2rb.readers.tables.codes import choices
from calib2rb.readers.tables.counts import second_order_counts, survival_counts
from calib2rb.readers.tables.groups import Labels
from calib2rb.readers.tables.lab_table import LabTable
from calib2rb.readers.tables.names import (
    DELAY_NAMES,
    EXPECTED,
    NAMEABLE,
    PURITY_NAMES,
    SIGNAL_NAMES,
    with_our_names,
)
from calib2rb.readers.tables.qubits import LARGEST_DIM
from calib2rb.readers.tables.signals import averaged_decays
from calib2rb.readers.tables.sources import Source, read_source
from device_models._io.errors import InputError
from device_models._io.renaming import ColumnNames, given_names
from device_models._io.sheets import is_path

_ARMS = {"reference": 0, "ref": 0, "standard": 0, "interleaved": 1}


def open_table(
    source: Source, *, columns: ColumnNames | None = None, dim: int | None = None
) -> LabTable:
    """The table with our names for its columns. One that is open already stays as it is."""
    if isinstance(source, LabTable):
        return source
    if dim is not None and not (isinstance(dim, Integral) and 2 <= dim <= LARGEST_DIM):
        raise InputError(
            f"dim must be a whole number from 2 to {LARGEST_DIM} (2 for a qubit, 4 for a pair), "
            f"got {dim!r}"
        )
    given = given_names(columns, NAMEABLE)
    try:
        table = with_our_names(read_source(source, EXPECTED, columns), given)
        if not any(map(table.has, ("length", *DELAY_NAMES))) and (other := _misdirected(source)):
            raise other
    except InputError as error:
        raise _misdirected(source) or error from None
    return replace(table, dim=dim and int(dim))


def _misdirected(source: Source) -> InputError | None:
    return misdirected(Path(source)) if is_path(source) else None


def purities(table: LabTable, *, pool: bool) -> Sequence[tuple[Labels, Decay]]:
    """Unitarity benchmarking, as counts or as averaged purities."""
    if not table.has("zeros") and table.find(*PURITY_NAMES, "x"):
        return averaged_decays(table, pool=pool, purity=True)
    return second_order_counts(table, pool=pool)


def decays(table: LabTable, *, pool: bool) -> Sequence[tuple[Labels, Decay]]:
    """Standard RB, as counts or as an averaged signal."""
    if not table.has("survived"):
        if table.has("prep"):
            return second_order_counts(table, pool=pool)
        if table.find(*SIGNAL_NAMES, "i", "q"):
            return averaged_decays(table, pool=pool, purity=False)
    return survival_counts(table, pool=pool)


def _arms(table: LabTable) -> tuple[LabTable, LabTable]:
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
    table: LabTable, *, pool: bool, reference: LabTable | None = None
) -> list[tuple[Labels, tuple[Decay, Decay]]]:
    """(reference, interleaved) pairs, from one table that tells its arms apart, or from two."""
    reference, interleaved = _arms(table) if reference is None else (reference, table)
    references: dict[tuple[frozenset[str], float | None], list[tuple[Labels, Decay]]] = {}
    for labels, data in decays(reference, pool=pool):
        key = frozenset(labels["qubits"]), labels["delay_ns"]
        references.setdefault(key, []).append((labels, data))
    pairs = []
    for labels, data in decays(interleaved, pool=pool):
        # Where the interleaved gate is a delay, one reference without it serves every delay.
        keys = [(frozenset(labels["qubits"]), delay) for delay in (labels["delay_ns"], 0, None)]
        found = next((references[key] for key in keys if key in references), [])
        # A reference of one day serves each gate that was interleaved on that day.
        matches = [each for each in found if _conditions(each[0]) <= _conditions(labels)]
        if not matches:
            group = "-".join(labels["qubits"]) or "the interleaved sequences"
            others = f"; it has {found[0][0].get('case')}" if found else ""
            place = ", ".join(filter(None, (group, labels.get("case"))))
            raise InputError(
                f"{reference.source}: there are no reference sequences for {place}{others}"
            )
        about, match = matches[0]
        if findings := (*about.get("findings", ()), *labels.get("findings", ())):
            labels["findings"] = findings
        pairs.append((labels, (match, data)))
    return pairs


def _conditions(labels: Labels) -> set[str]:
    return set(filter(None, labels.get("case", "").split(", ")))

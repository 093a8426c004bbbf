"""Tables with the counts of each random sequence."""

import warnings

import numpy as np

from calib2rb.core.data import SequenceCounts
from calib2rb.readers.tables.cases import SweptColumns
from calib2rb.readers.tables.codes import choices, combined, sequence_codes
from calib2rb.readers.tables.groups import Labels, RowGroup, grouping_of, refuse_unread
from calib2rb.readers.tables.lab_table import LabTable
from calib2rb.readers.tables.names import ARM_NAMES, MEASURED_NAMES
from device_models._io.errors import InputWarning
from device_models._io.table import Table

_BASES = ("X", "Y", "Z")
_READ = {"length", "sequence", "delay"}


def second_order_counts(table: LabTable, *, pool: bool) -> list[tuple[Labels, SequenceCounts]]:
    """One-qubit counts with a row per sequence, preparation and basis."""
    shots, zeros = _shots_and(table, "zeros")
    refuse_unread(table, "leak", None)
    refuse_unread(table, "flip", None)
    lengths = table.integers("length")
    preps = table.integers("prep")
    table.require(preps <= 1, lambda i: f"prep is {preps[i]}, and should be 0 or 1")
    bases = np.full(len(table), _BASES.index("Z"))
    if table.has("basis"):
        bases = choices(table, "basis", {basis.lower(): i for i, basis in enumerate(_BASES)})
    else:
        refuse_unread(table, "axis", "basis")
        refuse_unread(table, "basis", "basis")
    names = sequence_codes(table, "sequence")
    sweep = SweptColumns(
        lengths, preps * 3 + bases, {*_READ, "prep", "basis"}, zeros, names, is_rb=True
    )
    grouping = grouping_of(table, sweep, pool=pool, apart=ARM_NAMES)
    labels = combined(grouping.units, names)
    sequences = combined(grouping.units, lengths, names)
    once = _first_occurrences(table, (sequences * 2 + preps) * 3 + bases, shots, zeros)
    order = _order(table)

    def counts_of(group: RowGroup) -> SequenceCounts:
        if group.dim != 2:
            table.fail(
                group.entries[0],
                f"the dimension is {group.dim}, as of a pair, but these columns hold one qubit; "
                "--dim 2 reads the label as one name",
            )
        rows = group.entries[once[group.entries]]
        _, first, sequence = np.unique(sequences[rows], return_index=True, return_inverse=True)
        present, basis = np.unique(bases[rows], return_inverse=True)
        counts = np.zeros((len(first), 2, len(present), 2), dtype=np.int64)
        counts[sequence, preps[rows], basis] = np.c_[zeros[rows], shots[rows] - zeros[rows]]
        return SequenceCounts(
            lengths=lengths[rows[first]],
            counts=counts,
            bases=tuple(_BASES[i] for i in present),
            order=None if order is None else order[rows[first]],
            sequence=labels[rows[first]],
        )

    return [(group.labels, counts_of(group)) for group in grouping.groups]


def survival_counts(table: LabTable, *, pool: bool) -> list[tuple[Labels, SequenceCounts]]:
    """Standard RB with a row per sequence. Without a `sequence` column each row is a new one."""
    shots, survived = _shots_and(table, "survived")
    refuse_unread(table, "leak", "leaked")
    leaked = _shots_and(table, "leaked")[1] if table.find("leaked") else None
    lengths = table.integers("length")
    names = sequence_codes(table, "sequence") if table.has("sequence") else None
    sweep = SweptColumns(
        lengths, np.zeros_like(lengths), _READ, shots - survived, names, is_rb=True
    )
    grouping = grouping_of(table, sweep, pool=pool, apart=ARM_NAMES)
    circuits = np.arange(len(table)) if names is None else combined(grouping.units, lengths, names)
    once = _first_occurrences(table, circuits, shots, survived, shots if leaked is None else leaked)
    if grouping.conditions.sequence:
        names = sequence_codes(table, grouping.conditions.sequence)
    labels = None if names is None else combined(grouping.units, names)
    order = _order(table)
    leaked_can_survive = leaked is not None and bool((survived + leaked > shots).any())

    def counts_of(group: RowGroup) -> SequenceCounts:
        rows = group.entries[once[group.entries]]
        counts = np.zeros((len(rows), 1, 1, group.dim), dtype=np.int64)
        counts[:, 0, 0, :2] = np.c_[survived[rows], shots[rows] - survived[rows]]
        return SequenceCounts(
            lengths=lengths[rows],
            counts=counts,
            bases=("Z" * (group.dim.bit_length() - 1),),
            order=None if order is None else order[rows],
            leaked=None if leaked is None else leaked[rows],
            leaked_can_survive=leaked_can_survive,
            sequence=None if labels is None else labels[rows],
            dim_is=group.dim_is,
        )

    return [(group.labels, counts_of(group)) for group in grouping.groups]


def _shots_and(table: Table, name: str) -> tuple[np.ndarray, np.ndarray]:
    part, shots = table.integers(name), table.integers("shots")
    table.require(shots > 0, lambda _: "shots is 0; leave out circuits that were not run")
    table.require(part <= shots, lambda i: f"{name} is {part[i]}, more than the {shots[i]} shots")
    return shots, part


def _order(table: Table) -> np.ndarray | None:
    return table.numbers("order") if table.find("order") else None


def _first_occurrences(table: Table, circuits: np.ndarray, *values: np.ndarray) -> np.ndarray:
    """Mark the first row of each circuit. Later ones must be copies of it."""
    _, first, inverse = np.unique(circuits, return_index=True, return_inverse=True)
    original = first[inverse]

    def conflict(entry: int) -> str:
        known = {*MEASURED_NAMES, "shots", "leaked", "order"}
        cause = f"the same circuit has other counts in row {table.rows[original[entry]]}"
        if heading := table.telling_apart(entry, original[entry], known):
            return (
                f"{cause}, and the column {heading!r} tells them apart; "
                f"{table.column(heading).flag('case')} has each of its values analysed apart"
            )
        return f"{cause}; add them up, or give each sequence its own number"

    table.require(np.all([value == value[original] for value in values], axis=0), conflict)
    once = original == np.arange(len(table))
    if not once.all():
        warnings.warn(
            f"{table.source}: {np.count_nonzero(~once)} rows, the first being row "
            f"{table.rows[np.argmin(once)]}, are copies of earlier ones and are not counted again",
            InputWarning,
            stacklevel=2,
        )
    return once

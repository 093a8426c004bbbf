"""Tables with the counts of each random sequence."""

import warnings

import numpy as np

from calib2rb.core.data import SequenceCounts
from calib2rb.tables.groups import (
    Group,
    Labels,
    choices,
    combined,
    groups_of,
    label_codes,
    qubit_groups,
)
from device_models._io.errors import InputWarning
from device_models._io.table import Table

_BASES = ("X", "Y", "Z")


def second_order_counts(table: Table, *, pool: bool) -> list[tuple[Labels, SequenceCounts]]:
    """One-qubit counts with a row per sequence, preparation and basis."""
    shots, zeros = _shots_and(table, "zeros")
    lengths = table.integers("length")
    preps = table.integers("prep")
    table.require(preps <= 1, lambda i: f"prep is {preps[i]}, and should be 0 or 1")
    bases = np.full(len(table), _BASES.index("Z"))
    if table.has("basis"):
        bases = choices(table, "basis", {basis.lower(): i for i, basis in enumerate(_BASES)})
    sequences = _sequence_numbers(table, lengths, label_codes(table, "sequence"))
    once = _first_occurrences(table, (sequences * 2 + preps) * 3 + bases, shots, zeros)
    order = _order(table)

    def counts_of(group: Group) -> SequenceCounts:
        if group.n_qubits != 1:
            table.fail(group.entries[0], "qubits names a pair, but these columns hold one qubit")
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
        )

    return [(g.labels, counts_of(g)) for g in groups_of(table, pool=pool, by_delay=True)]


def survival_counts(table: Table, *, pool: bool) -> list[tuple[Labels, SequenceCounts]]:
    """Standard RB with a row per sequence. Without a `sequence` column each row is a new one."""
    shots, survived = _shots_and(table, "survived")
    leaked = _shots_and(table, "leaked")[1] if table.find("leaked") else None
    lengths = table.integers("length")
    names = label_codes(table, "sequence") if table.has("sequence") else np.arange(len(table))
    sequences = _sequence_numbers(table, lengths, names)
    once = _first_occurrences(
        table, sequences, shots, survived, shots if leaked is None else leaked
    )
    order = _order(table)

    def counts_of(group: Group) -> SequenceCounts:
        rows = group.entries[once[group.entries]]
        counts = np.zeros((len(rows), 1, 1, 2**group.n_qubits), dtype=np.int64)
        counts[:, 0, 0, :2] = np.c_[survived[rows], shots[rows] - survived[rows]]
        return SequenceCounts(
            lengths=lengths[rows],
            counts=counts,
            bases=("Z" * group.n_qubits,),
            order=None if order is None else order[rows],
            leaked=None if leaked is None else leaked[rows],
        )

    return [(g.labels, counts_of(g)) for g in groups_of(table, pool=pool, by_delay=True)]


def _shots_and(table: Table, name: str) -> tuple[np.ndarray, np.ndarray]:
    part, shots = table.integers(name), table.integers("shots")
    table.require(shots > 0, lambda _: "shots is 0; leave out circuits that were not run")
    table.require(part <= shots, lambda i: f"{name} is {part[i]}, more than the {shots[i]} shots")
    return shots, part


def _order(table: Table) -> np.ndarray | None:
    return table.numbers("order") if table.find("order") else None


def _sequence_numbers(table: Table, lengths: np.ndarray, names: np.ndarray) -> np.ndarray:
    """Sequences are named anew for each qubit, delay and length."""
    delays = [table.times_ns("delay")] if table.find("delay") else []
    return combined(qubit_groups(table)[0], *delays, lengths, names)


def _first_occurrences(table: Table, circuits: np.ndarray, *values: np.ndarray) -> np.ndarray:
    """Mark the first row of each circuit. Later ones must be copies of it."""
    _, first, inverse = np.unique(circuits, return_index=True, return_inverse=True)
    original = first[inverse]
    table.require(
        np.all([value == value[original] for value in values], axis=0),
        lambda i: (
            f"the same circuit has other counts in row {table.rows[original[i]]}; "
            "add them up, or give each sequence its own number"
        ),
    )
    once = original == np.arange(len(table))
    if not once.all():
        warnings.warn(
            f"{table.source}: {np.count_nonzero(~once)} rows, the first being row "
            f"{table.rows[np.argmin(once)]}, are copies of earlier ones and are not counted again",
            InputWarning,
            stacklevel=2,
        )
    return once

"""Tables of RB: the counts of each random sequence, or an averaged signal at each length."""

from collections.abc import Sequence

import numpy as np

from calib2rb.core.data import AveragedDecay, Decay, SequenceCounts, real_signal
from calib2rb.core.result import Finding
from calib2rb.readers.tables.groups import (
    Labels,
    SweptColumns,
    combined,
    first_entries,
    groups_of,
    label_codes,
    with_findings,
)
from calib2rb.readers.tables.names import (
    ARM_NAMES,
    MEASURED_NAMES,
    PURITY_NAMES,
    SIGNAL_NAMES,
    LabTable,
)
from calib2rb.readers.tables.signals import calibration_points, completed, refuse_unread, signal_of
from device_models._io.cells import plain
from device_models._io.errors import InputError, warn
from device_models._io.table import Table
from device_models._io.units import fold

_ARMS = {"reference": 0, "ref": 0, "standard": 0, "interleaved": 1}
_READ = {"length", "sequence", "delay"}


def decays(table: LabTable, *, pool: bool) -> Sequence[tuple[Labels, Decay]]:
    """Standard RB, as counts or as an averaged signal."""
    if not table.has("survived"):
        if table.has("prep"):
            return second_order_counts(table, pool=pool)
        if table.find(*SIGNAL_NAMES, "i", "q"):
            return _averaged(table, pool=pool, purity=False)
    return _survival_counts(table, pool=pool)


def purities(table: LabTable, *, pool: bool) -> Sequence[tuple[Labels, Decay]]:
    """Unitarity benchmarking, as counts or as averaged purities."""
    if not table.has("zeros") and table.find(*PURITY_NAMES, "x"):
        return _averaged(table, pool=pool, purity=True)
    return second_order_counts(table, pool=pool)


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
        cases = {"", *labels.get("case", "").split(", ")}
        matches = [each for each in found if cases.issuperset(each[0].get("case", "").split(", "))]
        if not matches:
            group = "-".join(labels["qubits"]) or "the interleaved sequences"
            place = ", ".join(filter(None, (group, labels.get("case"))))
            place += f"; it has {found[0][0].get('case')}" if found else ""
            raise InputError(f"{reference.source}: there are no reference sequences for {place}")
        about, match = matches[0]
        if findings := (*about.get("findings", ()), *labels.get("findings", ())):
            labels["findings"] = findings
        pairs.append((labels, (match, data)))
    return pairs


def _arms(table: LabTable) -> tuple[LabTable, LabTable]:
    if table.has("arm"):
        interleaved = table.choices("arm", _ARMS) == 1
    elif table.has("interleaved"):
        interleaved = table.choices("interleaved") == 1
    else:
        raise InputError(
            f"{table.source}: interleaved RB needs a column 'arm' that says reference or "
            "interleaved, or a second table as the reference"
        )
    if interleaved.all() or not interleaved.any():
        absent = "reference" if interleaved.all() else "interleaved"
        raise InputError(f"{table.source}: no row belongs to the {absent} arm")
    return table.only(~interleaved), table.only(interleaved)


def second_order_counts(table: LabTable, *, pool: bool) -> list[tuple[Labels, SequenceCounts]]:
    """One-qubit counts with a row per sequence, preparation and basis."""
    shots, zeros = _shots_and(table, "zeros")
    refuse_unread(table, "leak", "flip")
    lengths, preps = table.integers("length"), table.integers("prep")
    table.require(preps <= 1, lambda i: f"prep is {preps[i]}, and should be 0 or 1")
    bases = np.full(len(table), "XYZ".index("Z"))
    if table.has("basis"):
        bases = table.choices("basis", {"x": 0, "y": 1, "z": 2})
    refuse_unread(table, "axis", "basis", ours="basis")
    names, settings = _sequence_codes(table), 3 * preps + bases
    sweep = SweptColumns(lengths, settings, {*_READ, "prep", "basis"}, zeros, names, is_rb=True)
    groups, unpooled, _ = groups_of(table, sweep, pool=pool, apart=ARM_NAMES)
    names, sequences = combined(unpooled, names), combined(unpooled, lengths, names)
    once = _first_occurrences(table, 6 * sequences + settings, shots, zeros)
    order = table.numbers("order") if table.find("order") else None
    found = []
    for labels, entries, member in groups:
        if member.dim != 2:
            cause = f"the dimension is {member.dim}, as of a pair, but these columns hold one qubit"
            table.fail(entries[0], f"{cause}; --dim 2 reads the label as one name")
        rows = entries[once[entries]]
        _, first, sequence = np.unique(sequences[rows], return_index=True, return_inverse=True)
        present, basis = np.unique(bases[rows], return_inverse=True)
        counts = np.zeros((len(first), 2, len(present), 2), dtype=np.int64)
        counts[sequence, preps[rows], basis] = np.c_[zeros[rows], shots[rows] - zeros[rows]]
        data = SequenceCounts(
            lengths=lengths[rows[first]],
            counts=counts,
            bases=tuple("XYZ"[i] for i in present),
            order=None if order is None else order[rows[first]],
            sequence=names[rows[first]],
        )
        found.append((labels, data))
    return found


def _survival_counts(table: LabTable, *, pool: bool) -> list[tuple[Labels, SequenceCounts]]:
    """Standard RB with a row per sequence. Without a `sequence` column each row is a new one."""
    shots, survived = _shots_and(table, "survived")
    refuse_unread(table, "leak", ours="leaked")
    leaked = _shots_and(table, "leaked")[1] if table.find("leaked") else None
    lengths = table.integers("length")
    names = _sequence_codes(table) if table.has("sequence") else None
    sweep = SweptColumns(lengths, 0 * lengths, _READ, shots - survived, names, is_rb=True)
    groups, unpooled, conditions = groups_of(table, sweep, pool=pool, apart=ARM_NAMES)
    circuits = np.arange(len(table)) if names is None else combined(unpooled, lengths, names)
    once = _first_occurrences(table, circuits, shots, survived, shots if leaked is None else leaked)
    if conditions.sequence:
        names = _sequence_codes(table, conditions.sequence)
    names = None if names is None else combined(unpooled, names)
    order = table.numbers("order") if table.find("order") else None
    leaked_can_survive = leaked is not None and bool((survived + leaked > shots).any())
    found = []
    for labels, entries, member in groups:
        rows = entries[once[entries]]
        counts = np.zeros((len(rows), 1, 1, member.dim), dtype=np.int64)
        counts[:, 0, 0, :2] = np.c_[survived[rows], shots[rows] - survived[rows]]
        data = SequenceCounts(
            lengths=lengths[rows],
            counts=counts,
            bases=("Z" * (member.dim.bit_length() - 1),),
            order=None if order is None else order[rows],
            leaked=None if leaked is None else leaked[rows],
            leaked_can_survive=leaked_can_survive,
            sequence=None if names is None else names[rows],
            dim_is=member.dim_is,
        )
        found.append((labels, data))
    return found


def _sequence_codes(table: Table, name: str = "sequence") -> np.ndarray:
    """As `label_codes`, in the labels' natural order: 2 comes before 10."""
    codes, column = label_codes(table, name), table.column(name)
    labels = [plain(fold(column[i])) for i in first_entries(codes)]
    order = sorted(range(len(labels)), key=lambda i: (len(labels[i]), labels[i]))
    return np.argsort(order)[codes]


def _shots_and(table: Table, name: str) -> tuple[np.ndarray, np.ndarray]:
    part, shots = table.integers(name), table.integers("shots")
    table.require(shots > 0, lambda _: "shots is 0; leave out circuits that were not run")
    table.require(part <= shots, lambda i: f"{name} is {part[i]}, more than the {shots[i]} shots")
    return shots, part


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
        copies = f"{np.count_nonzero(~once)} rows, the first being row {table.rows[~once][0]},"
        warn(f"{table.source}: {copies} are copies of earlier ones and are not counted again")
    return once


def _averaged(table: LabTable, *, pool: bool, purity: bool) -> list[tuple[Labels, AveragedDecay]]:
    """A signal or a purity at each length, from software that kept no counts."""
    calibration = calibration_points(table)
    if calibration.any():
        warn(f"{table.source}: {calibration.sum()} calibration points are left out")
        table = table.only(~calibration)
    refuse_unread(table, "leak")
    lengths = table.integers("length")
    measured = {} if purity else signal_of(table)
    signal, is_trace = _purity(table) if purity else (measured["signal"], False)
    names = _sequence_codes(table) if table.find("sequence") else None
    read = {*_READ, *("xyz" if purity else "")}
    sweep = SweptColumns(lengths, 0 * lengths, read, signal, names, is_rb=True)
    apart, found = (*ARM_NAMES, "flipped", "prep", "basis"), []
    for labels, entries, (_, dim, dim_is) in groups_of(table, sweep, pool=pool, apart=apart)[0]:
        own, findings = {"signal": signal[entries]}, list[Finding]()
        if not purity:
            own, findings = completed(table, entries, measured, read)
        values = real_signal(own["signal"])
        decay = AveragedDecay(
            lengths=lengths[entries],
            signal=(dim * values - 1) / (dim - 1) if is_trace else values,
            dim=dim,
            dim_is=dim_is,
            may_be_trace=is_trace is None,
        )
        found.append((with_findings(labels, *findings), decay))
    return found


def _purity(table: Table) -> tuple[np.ndarray, bool | None]:
    """The purity, and whether it is Tr ρ² and not the squared Bloch vector; None if unknown."""
    name = table.find(*PURITY_NAMES)
    if name not in (None, "purity") or (name and not all(map(table.find, "xyz"))):
        return table.numbers(name), None if name == "purity" else name == "trace_purity"
    bloch = np.sum([table.numbers(axis) ** 2 for axis in "xyz"], axis=0)
    stated = table.numbers(name) if name else bloch
    return stated, bool(np.abs(stated - (1 + bloch) / 2).sum() < np.abs(stated - bloch).sum())

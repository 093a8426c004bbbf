"""pyGSTi's data set files, as the circuits and counts of each group of qubits."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calib2rb.core.result import Finding, doubt, remark
from calib2rb.gatesets.dataset import Dataset, Passes, named_dataset
from calib2rb.gatesets.ideal import NamedGate
from calib2rb.tables.circuit_strings import CircuitReader, Layer, label_of
from calib2rb.tables.gate_names import GateDefinitions, layer_turn
from calib2rb.tables.outcome_names import (
    REVERSED_BITS,
    has_reversed_bits,
    is_reversed,
    outcome_numbers,
)
from calib2rb.tables.pygsti_lines import REST, Entry, entries, implied_header
from device_models._io.errors import InputError, naming
from device_models.channels.unitaries import SWAP_ORDER

MOST_LAYERS = {1: 64, 2: 48}  # each is a free channel, and the fit's time grows with their cube
TIME_SLICES = 8  # of equally many stamps, which is enough to see slow drift
_FEWEST_COPIES = 5  # so many repeats do not give the very same mixed counts by chance

_Row = tuple[Entry, np.ndarray]  # with its circuit


def read_pygsti(text: str, gates: GateDefinitions, outcomes: Mapping[str, str]) -> list[Dataset]:
    """One data set for each list of qubits that the circuits are played on."""
    reader = CircuitReader()
    by_qubits: dict[tuple[str, ...], list[_Row]] = defaultdict(list)
    for entry in entries(text, header := implied_header(text)):
        with naming(f"line {entry.line}"):
            circuit, qubits = reader.read(entry.circuit)
        if sum(entry.counts) > 0:
            by_qubits[qubits].append((entry, circuit))
    if not by_qubits:
        raise InputError("there is no circuit with counts")
    layers = list(reader.layers)
    if bare := by_qubits.pop((), None):
        only = next(iter(by_qubits)) if len(by_qubits) == 1 else None
        by_qubits[only or _implied_qubits(bare, layers, outcomes)] += bare

    names = {key for layer in layers for gate in layer for key in (gate.name, str(gate))}
    seen = {name for rows in by_qubits.values() for entry, _ in rows for name in entry.outcomes}
    for kind, unused in (("gate", gates.keys() - names), ("outcome", outcomes.keys() - seen)):
        if unused:
            raise InputError(f"the {kind} {min(map(str, unused))!r} is defined, but never occurs")
    found = [_group(qubits, rows, layers, gates, outcomes) for qubits, rows in by_qubits.items()]
    implied = remark(
        "implied_header", f"There is no header, and the numbers were read as {header}."
    )
    return [replace(data, findings=(*data.findings, *[implied] * bool(header))) for data in found]


def _implied_qubits(
    rows: list[_Row], layers: list[Layer], outcomes: Mapping[str, str]
) -> tuple[str, ...]:
    """Without an @, pyGSTi sorts the qubits that the gates name. Old files name none."""
    used = np.unique(np.concatenate([circuit for _, circuit in rows]))
    named = {name for k in used for gate in layers[k] for name in gate.qubits}
    if named:
        return tuple(sorted(named, key=lambda name: (name.isdecimal() and len(name), name)))
    bits = {str(outcomes.get(name, name)) for entry, _ in rows for name in entry.outcomes}
    width = max((len(own) for own in bits if set(own) <= {"0", "1"}), default=1)
    return tuple(f"Q{k}" for k in range(min(max(width, 1), 3)))


def _group(
    qubits: tuple[str, ...],
    rows: list[_Row],
    layers: list[Layer],
    gates: GateDefinitions,
    outcomes: Mapping[str, str],
) -> Dataset:
    if len(qubits) > 2:
        raise InputError(
            f"line {rows[0][0].line}: only circuits on one qubit or a pair can be fitted, not more"
        )
    rows, findings = _without_copies(rows)
    circuits = {circuit.tobytes(): circuit for _, circuit in rows}
    used = np.unique(np.concatenate([np.unique(circuit) for circuit in circuits.values()]))
    if not 0 < len(used) <= MOST_LAYERS[len(qubits)]:
        raise InputError(
            f"the circuits on {qubits} hold {len(used)} different gates or layers, and from 1 to "
            f"{MOST_LAYERS[len(qubits)]} can be fitted"
        )
    # A file of several groups lists the outcomes of all, with no counts for those of the others.
    names = dict.fromkeys(
        name for e, _ in rows for name, n in zip(e.outcomes, e.counts, strict=True) if n
    )
    numbers, undecided = outcome_numbers(list(names), len(qubits), outcomes)
    order = sorted(used, key=lambda k: label_of(layers[k]))
    renumbered = np.zeros(len(layers), dtype=np.int32)
    renumbered[order] = np.arange(len(order))
    places = {key: k for k, key in enumerate(circuits)}
    passes = _passes(rows, [places[c.tobytes()] for _, c in rows], numbers, 2 ** len(qubits))
    counts = np.zeros((len(circuits), 2 ** len(qubits)))
    np.add.at(counts, passes.circuits, passes.counts)
    named = tuple(
        NamedGate(label_of(layers[k]), layer_turn(layers[k], qubits, gates)) for k in order
    )
    data = named_dataset(qubits, named, [renumbered[each] for each in circuits.values()], counts)
    if undecided:
        flip, finding = is_reversed(data, next(n for n in numbers if n != REST))
        findings.append(finding)
        if flip:
            counts, passes = counts[:, ::-1], passes._replace(counts=passes.counts[:, ::-1])
    if has_reversed_bits(data):
        findings.append(REVERSED_BITS)
        counts, passes = counts[:, SWAP_ORDER], passes._replace(counts=passes.counts[:, SWAP_ORDER])
    passed = passes if np.ptp(passes.order) else None
    data = data.with_circuits(counts=counts[:, None, None], passes=passed)
    return replace(data, findings=(*findings, *_check_numbers(rows, counts)))


def _passes(rows: list[_Row], places: list[int], numbers: dict[str, int], dim: int) -> Passes:
    """Counts by circuit and slice of time. Without stamps, a circuit's repeats are its times."""
    stamped = all(entry.times for entry, _ in rows)
    stamped = stamped and len({time for entry, _ in rows for time in entry.times or ()}) > 1
    repeats: Counter[int] = Counter()
    cells = []
    for (entry, _), place in zip(rows, places, strict=True):
        times = entry.times if stamped and entry.times else [repeats[place]] * len(entry.counts)
        repeats[place] += 1
        own = zip(times, entry.outcomes, entry.counts, strict=True)
        cells += [(place, time, numbers[name], count) for time, name, count in own if count]
    circuit, time, outcome, count = np.array(cells).T
    rank = np.unique(time, return_inverse=True)[1]
    part = rank * TIME_SLICES // (rank.max() + 1)
    keys, row = np.unique(circuit.astype(int) * TIME_SLICES + part, return_inverse=True)
    counts = np.zeros((len(keys), dim))
    np.add.at(counts, (row, outcome.astype(int)), count)
    return Passes(keys // TIME_SLICES, keys % TIME_SLICES, counts)


def _without_copies(rows: list[_Row]) -> tuple[list[_Row], list[Finding]]:
    """pyGSTi writes a circuit's counts again each time that a list of circuits names it."""
    first: dict[bytes, _Row] = {}
    repeats = [
        (earlier[0], row[0])
        for row in rows
        if (earlier := first.setdefault(row[1].tobytes(), row)) is not row
    ]
    if not repeats:
        return rows, []
    same = all(
        (a.outcomes, a.counts, a.times) == (b.outcomes, b.counts, b.times) for a, b in repeats
    )
    mixed = sum(sum(entry.counts) - max(entry.counts) >= 5 for entry, _ in repeats)
    lines = f"{len(repeats)} lines repeat an earlier circuit"
    if same and mixed >= _FEWEST_COPIES:
        message = f"{lines} with the very same counts. They were taken for copies, and left out."
        return list(first.values()), [remark("copied_lines", message)]
    return rows, [remark("repeated_circuits", f"{lines}, and their counts were added to it.")]


def _check_numbers(rows: list[_Row], counts: np.ndarray) -> list[Finding]:
    findings = []
    if spare := next((entry.line for entry, _ in rows if entry.spare_columns), None):
        message = f"Line {spare} has more numbers than the header has columns. They were left out."
        findings.append(doubt("spare_columns", message))
    shots = counts.sum(axis=1)
    if np.abs(shots - shots.round()).max() > 0.01 or (shots.max() < 1.01 and np.any(counts % 1)):
        message = "The counts are not those of whole shots, but the errors take them to be."
        findings.append(doubt("fractional_counts", message))
    return findings

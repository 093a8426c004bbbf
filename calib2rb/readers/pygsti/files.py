"""pyGSTi's data set files, as the circuits and counts of each group of qubits.

Old files call the outcomes plus and minus, so the bits that those stand for are worked out.
"""

import shlex
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from calib2rb.core.result import Finding, doubt, remark
from calib2rb.models.dataset import Dataset, NamedGate, Passes, named_dataset
from calib2rb.readers.pygsti.circuits import (
    CircuitParser,
    GateDefinitions,
    GateLayer,
    label_of,
    layer_rotation,
)
from calib2rb.readers.pygsti.lines import MOST_COUNTS, REST, Entry, entries, implied_header
from device_models._io.errors import InputError, naming
from device_models.channels.unitaries import SWAP_ORDER

MOST_LAYERS = {1: 64, 2: 48}  # each is a free channel, and the fit's time grows with their cube
TIME_SLICES = 8  # of equally many stamps, which is enough to see slow drift
_FEWEST_COPIES = 5  # so many repeats do not give the very same mixed counts by chance
SHORT = 8  # gates, over which their faults cannot yet make an outcome its opposite
CLEAR_SIGMAS = 5.0  # from an even split, and a fifth of the way to a perfect one, is no guess
REVERSED_BITS = remark(
    "reversed_bits",
    "The outcomes' bits are in reverse order: the short circuits fit far better if the last bit is "
    "the first qubit's, as in Qiskit. They were read so.",
)
_Row = tuple[Entry, np.ndarray]  # with its circuit


def _outcome_numbers(
    names: Sequence[str], qubits: int, given: Mapping[str, str]
) -> tuple[dict[str, int], bool]:
    """The number of each outcome, and whether the opposite numbers are just as possible."""
    bits = [format(k, f"0{qubits}b") for k in range(2**qubits)]
    meant = {name: str(given.get(name, name)) for name in names}
    for name in given.keys() & meant.keys():
        if meant[name] not in bits:
            raise InputError(f"the outcome {name} must be one of {bits}, not {meant[name][:20]!r}")
    numbers = {name: bits.index(own) for name, own in meant.items() if own in bits}
    if len(set(numbers.values())) < len(numbers):
        raise InputError(f"two of the outcomes {list(numbers)} stand for the same bits")
    unknown = sorted((name for name in names if name not in numbers), key=lambda n: n == REST)
    free = [k for k in range(len(bits)) if k not in numbers.values()]
    # One name is left for one pattern. Digits, such as the 2 of leakage, are no name for a bit.
    named = not any(name.isdecimal() or ":" in name for name in unknown)
    if not unknown or (named and len(unknown) == len(free) and (len(free) == 1 or qubits == 1)):
        return numbers | dict(zip(unknown, free, strict=False)), len(unknown) == 2
    name = unknown[0][:80]
    raise InputError(
        f"the outcome {name!r} is not one of {', '.join(bits)}; if it stands for one of them, say "
        f"so with --outcome {shlex.quote(f'{name}={bits[-1]}')}"
    )


def has_reversed_bits(data: Dataset) -> bool:
    """Whether a pair's counts lean towards the outcomes that the other order of bits expects."""
    if data.dim != 4:
        return False
    lean = data.ideal_probabilities[:, 1] - data.ideal_probabilities[:, 2]
    lengths = np.repeat(data.lengths, len(lean) // len(data.lengths))
    if not (telling := np.abs(lean) > 0.1).any():
        return False
    lean = lean * (lengths <= np.median(lengths[telling]))  # faults scramble the long ones
    ideal = lean**2 @ data.counts.sum(axis=1)  # also the variance of what is seen
    seen = lean @ (data.counts[:, 1] - data.counts[:, 2])
    return bool(-seen > max(CLEAR_SIGMAS * np.sqrt(ideal), ideal / 5))


def _inferred_bit(data: Dataset, name: str) -> tuple[int, Finding]:
    """What one qubit's outcome `name`, which `data` holds as 0, really is."""
    expected = data.ideal_probabilities @ [1, -1]
    sure = (np.abs(expected) > 0.9) & (data.lengths - 1 <= SHORT)
    shots = data.counts[sure].sum()
    lead = np.sign(expected[sure]) @ data.counts[sure] @ [1, -1]
    if abs(lead) <= max(CLEAR_SIGMAS * np.sqrt(shots), shots / 5):
        raise InputError(
            f"the short circuits do not show whether the outcome {name[:30]!r} is 0 or 1; say "
            f"which, as in --outcome {name[:30]}=1"
        )
    bit = int(lead < 0)
    return bit, remark(
        "outcome_inferred",
        f"The outcome {name!r} was read as {bit}: then {(1 + abs(lead) / shots) / 2:.1%} of the "
        f"shots agree with the short circuits whose result is certain. To state it, give --outcome "
        f"{name}={bit}.",
    )


def read_pygsti(text: str, gates: GateDefinitions, outcomes: Mapping[str, str]) -> list[Dataset]:
    """One data set for each list of qubits that the circuits are played on."""
    parser, header, counts = CircuitParser(), implied_header(text), 0
    by_qubits: dict[tuple[str, ...], list[_Row]] = defaultdict(list)
    for entry in entries(text, header):
        counts += len(entry.counts)
        if counts > MOST_COUNTS:
            remedy = "merge nearby time stamps"
            raise InputError(f"there are more than {MOST_COUNTS:,} counts; {remedy}")
        with naming(f"line {entry.line}"):
            circuit, qubits = parser.read(entry.circuit)
        if sum(entry.counts) > 0:
            by_qubits[qubits].append((entry, circuit))
    if not by_qubits:
        raise InputError("there is no circuit with counts")
    layers = list(parser.layers)
    if bare := by_qubits.pop((), None):
        only = next(iter(by_qubits)) if len(by_qubits) == 1 else None
        by_qubits[only or _implied_qubits(bare, layers, outcomes)] += bare

    names = {key for layer in layers for gate in layer for key in (gate.name, str(gate))}
    seen = {name for rows in by_qubits.values() for entry, _ in rows for name in entry.outcomes}
    for kind, unused in (("gate", gates.keys() - names), ("outcome", outcomes.keys() - seen)):
        if unused:
            raise InputError(f"the {kind} {min(map(str, unused))!r} is defined, but never occurs")
    found = [_group(qubits, rows, layers, gates, outcomes) for qubits, rows in by_qubits.items()]
    message = f"There is no header, and the numbers were read as {header}."
    implied = [remark("implied_header", message)] if header else []
    return [replace(data, findings=(*data.findings, *implied)) for data in found]


def _implied_qubits(
    rows: list[_Row], layers: list[GateLayer], outcomes: Mapping[str, str]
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
    layers: list[GateLayer],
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
    names = dict.fromkeys(name for e, _ in rows for name in compress(e.outcomes, e.counts))
    numbers, undecided = _outcome_numbers(list(names), len(qubits), outcomes)
    order = sorted(used, key=lambda k: label_of(layers[k]))
    renumbered = np.zeros(len(layers), dtype=np.int32)
    renumbered[order] = np.arange(len(order))
    places = {key: k for k, key in enumerate(circuits)}
    passes = _passes(rows, [places[c.tobytes()] for _, c in rows], numbers, 2 ** len(qubits))
    counts = np.zeros((len(circuits), 2 ** len(qubits)))
    np.add.at(counts, passes.circuits, passes.counts)
    played = (layers[k] for k in order)
    named = tuple(NamedGate(label_of(each), layer_rotation(each, qubits, gates)) for each in played)
    data = named_dataset(qubits, named, [renumbered[each] for each in circuits.values()], counts)
    columns = list(range(data.dim))
    if undecided:
        bit, finding = _inferred_bit(data, next(name for name in numbers if name != REST))
        columns, findings = [bit, 1 - bit], [*findings, finding]
    elif has_reversed_bits(data):
        columns, findings = SWAP_ORDER, [*findings, REVERSED_BITS]
    if spare := next((entry.line for entry, _ in rows if entry.spare_columns), None):
        message = f"Line {spare} has more numbers than the header has columns. They were left out."
        findings.append(doubt("spare_columns", message))
    shots = counts.sum(axis=1)
    if np.abs(shots - shots.round()).max() > 0.01 or (shots.max() < 1.01 and np.any(counts % 1)):
        message = "The counts are not those of whole shots, but the uncertainties take them to be."
        findings.append(doubt("fractional_counts", message))
    passed = passes._replace(counts=passes.counts[:, columns]) if np.ptp(passes.order) else None
    data = data.with_circuits(counts=counts.take(columns, 1)[:, None, None], passes=passed)
    return replace(data, findings=tuple(findings))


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
    repeats = []
    for row in rows:
        if (earlier := first.setdefault(row[1].tobytes(), row)) is not row:
            repeats.append((earlier[0], row[0]))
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

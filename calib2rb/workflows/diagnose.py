"""From a run, or other software's circuits and their counts, to a diagnosis."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from calib2rb.analysis.diagnosis.diagnose import diagnose_datasets, diagnose_recordings
from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.analysis.findings.wording import Commands
from calib2rb.analysis.gate_sets.explicit import native_circuits, recordings_of
from calib2rb.analysis.gate_sets.recordings import datasets_of
from calib2rb.core.progress import doing
from calib2rb.core.result import THE_RUN, Finding, Remedy, in_run, with_remedy
from calib2rb.models.dataset import CountedCircuit
from calib2rb.readers.circuits.counts import CircuitsReader, file_entries, listed_entries
from calib2rb.readers.pygsti.circuits import GateDefinitions
from calib2rb.readers.pygsti.files import REVERSED_BITS, has_reversed_bits, read_pygsti
from calib2rb.readers.quantinuum import read_memory_rb
from calib2rb.readers.sources import kind_of, misdirected, open_table
from calib2rb.reports.analysis import Analysis
from calib2rb.reports.diagnosis import Diagnosis
from calib2rb.runs.protocols.estimate import fitting_protocols
from calib2rb.runs.protocols.protocol import SequenceProtocol, names_where, protocol_named
from calib2rb.runs.protocols.settings import skipped_notes
from calib2rb.runs.storage.batches import Acquired, acquired
from calib2rb.runs.storage.datasets import recordings
from calib2rb.runs.storage.diagnoses import DIAGNOSIS_FILE, diagnosis_key, kept
from calib2rb.runs.storage.folder import Run, RunSource, open_run
from device_models._io.documents import read_json
from device_models._io.errors import InputError, grouped_warnings, naming
from device_models._io.text import MAX_DOCUMENT_BYTES, format_of, is_path, read_bytes, read_text
from device_models._io.units import parse_time_ns
from device_models.devices.device import Device
from device_models.devices.load import load_device

_TELLING = 200  # circuits, which are plenty to show the order of a pair's bits
_NO_NEIGHBOURS = (
    "No device file says which qubits are neighbours, so each detuning includes half the ZZ of "
    "those that were driven alongside."
)


@grouped_warnings()
def diagnose(
    source: RunSource | Iterable[Any],
    *,
    counts: Iterable[Any] | None = None,
    device: Device | str | Path | None = None,
    qubits: str | Sequence[str] | None = None,
    dt: str | None = None,
    qiskit_order: bool = False,
    gates: GateDefinitions | None = None,
    outcomes: Mapping[str, str] | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Diagnosis:
    """Find what is wrong with each qubit or pair, and how to correct it.

    A physical model is fitted to the counts of every circuit, over all of a group's delays.
    A run keeps its diagnosis, until its counts or the version of calib2rb change.

    Args:
        source: A run of random sequences, complete or not: its folder, `Run` or `Analysis`.
            Or any circuits with their counts: a file with a line of JSON for each, or a list of
            OpenQASM texts or of Cirq's or Qiskit's circuits. Or the path of a data set: one of
            pyGSTi's, or Quantinuum's memory RB.
        counts: For a list, each circuit's shots by outcome, or Cirq's `Result`. The list may hold
            pairs of a circuit and its counts instead.
        device: A device or its file, for the gates' durations and the settings to correct. It
            takes the place of a run's own. Without it, each gate of a data set gets its own errors.
        qubits: The names of the measured qubits, for circuits that state none.
        dt: How long the unit dt of a circuit's delays is, as in "4 ns".
        qiskit_order: An outcome's last character is the first qubit's. For Qiskit's own circuits
            that is always so.
        gates: What a data set's gates should do, by name, where that is not the usual: a known
            name, a rotation such as "X:45deg", or a unitary.
        outcomes: The bits that a data set's outcomes stand for, as in {"plus": "1"}.
        executor: Fits the groups in parallel; see `executor_for`.
        progress: Tell of long waits on standard error.

    Returns:
        For each group its causes, estimates and corrections. Poor data gives a poor verdict, not
        an exception.

    Example:
        >>> import tempfile, calib2rb
        >>> from device_models import Device, Qubit
        >>> device = Device(qubits={"Q1": Qubit(t1_ns=150e3, t2_ns=120e3, x90_ns=30)})
        >>> truth = {"device": device.with_qubit("Q1", detuning_mhz=-0.02)}
        >>> settings = calib2rb.experiment(
        ...     device=device, simulation=truth, qubits=["Q1"], delays=["0 ns", "400 ns"],
        ...     lengths=[1, 8, 50, 240], sequences=6,
        ... )
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     found = diagnose(calib2rb.run(settings, folder))["Q1"]
        >>> found.causes, round(found.estimate("detuning_khz").value, -1)
        (('detuning',), -20.0)
    """
    if isinstance(source, Diagnosis) and device is None:
        return source
    typed = str(device) if is_path(device) else Commands.device
    if not (device is None or isinstance(device, Device)):
        device = load_device(device)
    if isinstance(source, str | Path) and not Path(source).exists():
        raise InputError(f"{source}: there is no such run folder or data set")
    path = Path(source) if is_path(source) else None
    name, is_file = str(path or "the circuits"), bool(path and path.is_file())
    has_circuits = not path or (is_file and kind_of(path) == "circuits")
    if path:
        _refuse(name, "a list of circuits", counts=counts is not None)
    if has_circuits or not is_file:
        _refuse(name, "pyGSTi's data sets", gates=gates, outcomes=outcomes)
    if not has_circuits:
        of_circuits = "circuits of OpenQASM, Cirq or Qiskit"
        _refuse(name, of_circuits, qubits=qubits, dt=dt, qiskit_order=qiskit_order)
    if is_path(source) and not is_file:
        with doing("Diagnosing", shown=progress):
            return _diagnose_run(source, device, executor)

    gates, outcomes = gates or {}, outcomes or {}
    flags = (*_flags(qubits, dt, gates, outcomes), *["--qiskit-order"] * qiskit_order)
    commands = Commands(name if is_file else "CIRCUITS.jsonl", False, False, typed, flags)

    def by_physics(circuits: Sequence, findings: Sequence[Finding]) -> tuple[GroupDiagnosis, ...]:
        """Every group gets the `findings` of whatever read the circuits."""
        circuits, doubts = _in_bit_order(circuits, device)
        groups = diagnose_recordings(recordings_of(circuits), device, commands, executor, progress)
        return tuple(group.with_findings(*findings, *doubts) for group in groups)

    if path and not has_circuits:
        found = _data_sets(path, gates, outcomes, device)
        with naming(name):
            if device is None:
                return Diagnosis(groups=diagnose_datasets(found, commands, executor), source=name)
            each = (by_physics([*native_circuits(data, device)], data.findings) for data in found)
            return Diagnosis(groups=sum(each, ()), source=name, device=device)
    dt_ns = None if dt is None else parse_time_ns(str(dt))
    reader = CircuitsReader(device=device, qubits=qubits, dt_ns=dt_ns, qiskit_order=qiskit_order)
    read = reader.read(file_entries(path) if path else listed_entries(source, counts), name)
    with naming(name):
        groups = by_physics(read.circuits, read.findings)
    remarks = ("Simulated data.",) * read.simulated
    return Diagnosis(
        groups=groups, source=name, remarks=remarks, simulated=read.simulated, device=device
    )


def _refuse(source: str, kind: str, **options: object) -> None:
    """Options that were given, although the source is not of their `kind`."""
    for option in filter(options.get, options):
        raise InputError(f"{source}: the option {option} applies only to {kind}")


def _flags(qubits: Any, dt: str | None, gates: GateDefinitions, outcomes: Mapping) -> list[str]:
    """The options for reading a file, as a command line has them."""
    names = qubits if isinstance(qubits, str) else ",".join(map(str, qubits or ()))
    flags = [("--qubits", names), ("--dt", dt)]
    for name, meaning in gates.items():
        flags.append(("--gate", f"{name}={meaning if isinstance(meaning, str) else 'ROTATION'}"))
    flags += [("--outcome", f"{name}={bits}") for name, bits in outcomes.items()]
    return [word for flag, value in flags if value for word in (flag, str(value))]


def _data_sets(path: Path, gates: GateDefinitions, outcomes: Mapping, device: object) -> Sequence:
    """One for each list of qubits in a file of pyGSTi, or one for all those of memory RB."""
    try:
        if path.suffix.lower() != ".json":
            text = read_text(path, limit=MAX_DOCUMENT_BYTES)
            with naming(path):
                return read_pygsti(text, gates, outcomes)
        found = read_memory_rb(read_json(path), str(path))
    except InputError as error:
        raise misdirected(path, "pygsti") or _only_a_table(path) or error from None
    if gates or outcomes or device:
        raise InputError(f"{path}: gates, outcomes and a device do not apply to memory RB")
    return [found]


def _only_a_table(path: Path) -> InputError | None:
    """For a file that holds data of some kind, but not the circuits that gave it."""
    need = f"{path}: a diagnosis needs the circuits with their counts, and this"
    if kind_of(path) or (path.suffix.lower() == ".json" and b'"qasm"' in read_bytes(path)):
        return None
    try:
        first, *others = fitting_protocols(open_table(path))
    except InputError:
        kind = format_of(read_bytes(path))
        return InputError(f"{need} is {kind.name}") if kind and kind.holds_tables else None
    named = ["--protocol", first] * bool(others)
    remedy = Remedy(("analyze", str(path), *named), purpose=f"its fit as {first}")
    return InputError(f"{need} is a table without them. {remedy}")


def _in_bit_order(given: Sequence[CountedCircuit], device: Device | None) -> tuple[list, list]:
    """The circuits, mended where a pair's bits are backwards, and a finding for each such pair."""
    circuits, findings = list(given), []
    for pair in {each.qubits for each in given if len(each.qubits) == 2}:
        own = {place: each for place, each in enumerate(given) if each.qubits == pair}
        shortest = sorted(own.values(), key=lambda each: len(each.pulses))[:_TELLING]
        if any(map(has_reversed_bits, datasets_of(recordings_of(shortest), device))):
            findings.append(REVERSED_BITS)
            for place, each in own.items():
                circuits[place] = each._replace(counts={b[::-1]: n for b, n in each.counts.items()})
    return circuits, findings


def _diagnose_run(source: RunSource, device: Device | None, executor: Executor | None) -> Diagnosis:
    if not can_diagnose(run := open_run(source)):
        random = names_where(lambda protocol: isinstance(protocol, SequenceProtocol))
        remedy = Remedy(("analyze", str(run.path)), purpose="its fit")
        raise InputError(
            f"{run.path}: a diagnosis needs random sequences ({random}), and this is a run of "
            f"{run.experiment.protocol}. {remedy}"
        )
    so_far = counts_of(run)
    if not device and (held := held_diagnosis(source, so_far)):
        return held
    device, plan = device or run.device, so_far.plan

    def fitted() -> Iterator[GroupDiagnosis]:
        # In a crosstalk study the driven neighbours are only there to disturb the targets.
        only = run.experiment.groups if run.experiment.crosstalk else None
        commands = Commands(THE_RUN, run.device is not None)
        found = list(recordings(plan, so_far.counts))
        groups = diagnose_recordings(found, device, commands, executor, only=only)
        blocks = np.repeat(range(len(plan.blocks)), np.diff(plan.sequence_starts))[plan.order]
        germs = np.array([getattr(block.source, "name", "") for block in plan.blocks])[blocks]
        repeats = np.array([block.length for block in plan.blocks])[blocks]
        for each in groups:
            yield replace(each, circuits=each.circuits and each.circuits.with_germs(germs, repeats))

    key, is_own = diagnosis_key(run, so_far, device), device is run.device
    groups = tuple(
        replace(group, findings=tuple(in_run(each, str(run.path)) for each in group.findings))
        for group in kept(run.path / DIAGNOSIS_FILE, key, GroupDiagnosis, fitted, is_own)
    )
    side_by_side = any(len(point.groups) > 1 for point in run.plan.points)
    blind = side_by_side and not device and not any(group.neighbours for group in groups)
    remarks = *so_far.remarks, *[_NO_NEIGHBOURS] * blind, *skipped_notes(run.experiment)
    return Diagnosis(
        groups=groups,
        source=str(run.path),
        remarks=(*remarks, *run.remarks),
        run=run,
        simulated=so_far.simulated,
        counts_id=so_far.counts_id,
        device=device,
    )


def counts_of(run: Run) -> Acquired:
    if not (so_far := acquired(run)).done.any():
        raise InputError(f"{run.path}: the run has no counts yet; run it, or ingest some")
    return so_far


def held_diagnosis(source: Any, so_far: Acquired) -> Diagnosis | None:
    """The diagnosis that `source` is or carries, unless the run has gained counts since."""
    held = source.diagnosis if isinstance(source, Analysis) else source
    return held if getattr(held, "counts_id", None) == so_far.counts_id else None


def can_diagnose(run: Run) -> bool:
    return isinstance(protocol_named(run.experiment.protocol), SequenceProtocol)


def is_diagnosed_unasked(run: Run) -> bool:
    sizes = getattr(protocol_named(run.experiment.protocol), "diagnosed_unasked", ())
    return any(len(group) in sizes for point in run.plan.points for group in point.groups)


def unasked_diagnoses(analysis: Analysis) -> list[GroupDiagnosis]:
    """Those that stand beside an analysis, and so lack the advice to run `analyze`."""

    def told(each: Finding) -> Finding:
        is_needless = each.remedy and each.remedy.arguments[0] == "analyze"
        return with_remedy(each, None) if is_needless else each

    if not (analysis.run and is_diagnosed_unasked(analysis.run)):
        return []
    groups = (analysis.diagnosis or diagnose(analysis)).groups
    return [replace(group, findings=tuple(map(told, group.findings))) for group in groups]

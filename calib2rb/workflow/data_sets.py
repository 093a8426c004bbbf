"""From other software's circuits and their counts to their diagnosis."""

import shlex
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path

from calib2rb.core.result import Finding
from calib2rb.diagnosis.diagnose import diagnose_datasets, diagnose_recordings
from calib2rb.diagnosis.group import GroupDiagnosis
from calib2rb.diagnosis.wording import Commands
from calib2rb.gatesets.explicit import CountedCircuit, recordings_of
from calib2rb.gatesets.recordings import datasets_of
from calib2rb.gatesets.transpile import native_circuits
from calib2rb.protocols.tables import fitting_protocols
from calib2rb.tables.file_kinds import kind_of, misdirected
from calib2rb.tables.gate_names import GateDefinitions
from calib2rb.tables.load import open_table
from calib2rb.tables.memory_rb import read_memory_rb
from calib2rb.tables.outcome_names import REVERSED_BITS, has_reversed_bits
from calib2rb.tables.pygsti_files import read_pygsti
from calib2rb.workflow.diagnosis import Diagnosis
from device_models._io.errors import InputError, naming
from device_models._io.formats import format_of
from device_models._io.json import read_json
from device_models._io.text import MAX_DOCUMENT_BYTES, read_bytes, read_text
from device_models.devices.device import Device

_TELLING = 200  # circuits, which are plenty to show the order of a pair's bits


def diagnose_data_set(
    path: Path,
    gates: GateDefinitions,
    outcomes: Mapping[str, str],
    device: Device | None,
    commands: Commands,
    executor: Executor | None,
) -> Diagnosis:
    """A group for each list of qubits in a pyGSTi data set, or one for all those of memory RB."""
    is_memory = path.suffix.lower() == ".json"
    try:
        if is_memory:
            found = [read_memory_rb(read_json(path), str(path))]
        else:
            text = read_text(path, limit=MAX_DOCUMENT_BYTES)
            with naming(path):
                found = read_pygsti(text, gates, outcomes)
    except InputError as error:
        raise misdirected(path, "pygsti") or _only_a_table(path) or error from None
    if is_memory and (gates or outcomes or device):
        raise InputError(f"{path}: gates, outcomes and a device do not apply to memory RB")
    with naming(path):
        if device is None:
            return Diagnosis(groups=diagnose_datasets(found, commands, executor), source=str(path))
        each = (
            diagnosed_circuits(list(native_circuits(data, device)), device, commands, data.findings)
            for data in found
        )
        return Diagnosis(groups=sum(each, ()), source=str(path))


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
    command = shlex.join(["calib2rb", "analyze", str(path), *named])
    purpose = f"To fit it as {first}, say" if others else "To fit it"
    return InputError(f"{need} is a table without them. {purpose}: {command}")


def diagnosed_circuits(
    circuits: Sequence[CountedCircuit],
    device: Device | None,
    commands: Commands,
    findings: Sequence[Finding] = (),
    executor: Executor | None = None,
    progress: bool = False,
) -> tuple[GroupDiagnosis, ...]:
    """By the physical model. Every group gets the `findings` of whatever read the circuits."""
    for pair in {each.qubits for each in circuits if len(each.qubits) == 2}:
        shortest = sorted((c for c in circuits if c.qubits == pair), key=lambda c: len(c.pulses))
        if any(map(has_reversed_bits, datasets_of(recordings_of(shortest[:_TELLING]), device))):
            findings = [*findings, REVERSED_BITS]
            circuits = [
                c._replace(counts={bits[::-1]: n for bits, n in c.counts.items()})
                if c.qubits == pair
                else c
                for c in circuits
            ]
    groups = diagnose_recordings(recordings_of(circuits), device, commands, executor, progress)
    return tuple(group.with_findings(*findings) for group in groups)

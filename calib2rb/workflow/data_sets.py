"""From other software's circuits and their counts to their diagnosis."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path

from calib2rb.core.result import Finding
from calib2rb.diagnosis.diagnose import diagnose_datasets, diagnose_recordings
from calib2rb.diagnosis.group import GroupDiagnosis
from calib2rb.diagnosis.wording import Commands
from calib2rb.gatesets.explicit import CountedCircuit, recordings_of
from calib2rb.gatesets.transpile import native_circuits
from calib2rb.tables.gate_names import GateDefinitions
from calib2rb.tables.memory_rb import read_memory_rb
from calib2rb.tables.pygsti_files import read_pygsti
from calib2rb.workflow.diagnosis import Diagnosis
from device_models._io.errors import InputError, naming
from device_models._io.json import read_json
from device_models._io.text import MAX_DOCUMENT_BYTES, read_text
from device_models.devices.device import Device


def diagnose_data_set(
    path: Path,
    gates: GateDefinitions,
    outcomes: Mapping[str, str],
    device: Device | None,
    commands: Commands,
    executor: Executor | None,
) -> Diagnosis:
    """A group for each list of qubits in a pyGSTi data set, or one for all those of memory RB."""
    if path.suffix.lower() == ".json":
        if gates or outcomes or device:
            raise InputError(f"{path}: gates, outcomes and a device do not apply to memory RB")
        groups = diagnose_datasets([read_memory_rb(read_json(path), str(path))], commands)
        return Diagnosis(groups=groups, source=str(path))
    text = read_text(path, limit=MAX_DOCUMENT_BYTES)
    with naming(path):
        found = read_pygsti(text, gates, outcomes)
        if device is None:
            return Diagnosis(groups=diagnose_datasets(found, commands, executor), source=str(path))
        each = (
            diagnosed_circuits(list(native_circuits(data, device)), device, commands, data.findings)
            for data in found
        )
        return Diagnosis(groups=sum(each, ()), source=str(path))


def diagnosed_circuits(
    circuits: Sequence[CountedCircuit],
    device: Device | None,
    commands: Commands,
    findings: Sequence[Finding] = (),
    executor: Executor | None = None,
    progress: bool = False,
) -> tuple[GroupDiagnosis, ...]:
    """By the physical model. Every group gets the `findings` of whatever read the circuits."""
    groups = diagnose_recordings(recordings_of(circuits), device, commands, executor, progress)
    return tuple(group.with_findings(*findings) for group in groups)

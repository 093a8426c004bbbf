"""From a file that holds other software's circuits and their counts to its diagnosis."""

from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path

from calib2rb.core.parallel import sweep
from calib2rb.diagnosis.listed import diagnose_listed
from calib2rb.diagnosis.memory import diagnose_memory
from calib2rb.tables.gate_names import GateDefinitions
from calib2rb.tables.memory_rb import read_memory_rb
from calib2rb.tables.pygsti_files import read_pygsti
from calib2rb.workflow.diagnosis import Diagnosis
from device_models._io.errors import InputError, naming
from device_models._io.json import read_json
from device_models._io.text import MAX_DOCUMENT_BYTES, read_text


def diagnose_data_set(
    path: Path, gates: GateDefinitions, outcomes: Mapping[str, str], executor: Executor | None
) -> Diagnosis:
    """A group for each list of qubits in a pyGSTi data set, or one for all those of memory RB."""
    if path.suffix.lower() == ".json":
        if gates or outcomes:
            raise InputError(f"{path}: gates and outcomes can be defined only for pyGSTi's files")
        groups = [diagnose_memory(read_memory_rb(read_json(path), str(path)))]
    else:
        text = read_text(path, limit=MAX_DOCUMENT_BYTES)
        with naming(path):
            groups = list(sweep(diagnose_listed, read_pygsti(text, gates, outcomes), executor))
    return Diagnosis(groups=tuple(groups), source=str(path))

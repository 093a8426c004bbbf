"""The one door for data sets: files that hold circuits as well as their counts."""

from collections.abc import Mapping
from pathlib import Path

from calib2rb.gatesets.listed_fit import ListedFit, fit_listed
from calib2rb.gatesets.memory_fit import fit_memory_rb
from calib2rb.tables.gate_names import GateDefinitions
from calib2rb.tables.memory_rb import read_memory_rb
from calib2rb.tables.pygsti_files import read_pygsti
from device_models._io.errors import InputError, naming
from device_models._io.json import read_json
from device_models._io.text import MAX_DOCUMENT_BYTES, read_text


def fit_data_set(
    path: str | Path,
    gates: GateDefinitions | None = None,
    outcomes: Mapping[str, str] | None = None,
) -> list[ListedFit]:
    """One fit for each group of qubits in a pyGSTi data set, or one for all those of memory RB."""
    if Path(path).suffix.lower() == ".json":
        if gates or outcomes:
            raise InputError(f"{path}: gates and outcomes can be defined only for pyGSTi's files")
        return [fit_memory_rb(read_memory_rb(read_json(path), str(path)))]
    text = read_text(path, limit=MAX_DOCUMENT_BYTES)
    with naming(path):
        return [fit_listed(data) for data in read_pygsti(text, gates or {}, outcomes or {})]

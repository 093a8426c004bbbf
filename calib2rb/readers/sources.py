"""The one door for tables, from files and from objects; and which command takes another file."""

import re
import shlex
from collections.abc import Collection, Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from calib2rb.core.result import Finding
from calib2rb.readers.arrays import files as arrays
from calib2rb.readers.arrays.grids import frame_of
from calib2rb.readers.qiskit_experiments import live_frame, saved_frame
from calib2rb.readers.quantinuum import quantinuum_frame
from calib2rb.readers.tables.groups import LARGEST_DIM
from calib2rb.readers.tables.names import DELAY_NAMES, EXPECTED, NAMEABLE, LabTable, with_our_names
from device_models._io.cells import ColumnNames, checked_names, given_names, without_scale
from device_models._io.documents import read_json
from device_models._io.errors import InputError, naming
from device_models._io.table import read_table
from device_models._io.text import is_path, read_bytes

# A path, a DataFrame, an xarray Dataset or DataArray, or an ExperimentData. The last three come
# from libraries that need not be installed.
Source: TypeAlias = str | Path | pd.DataFrame | Any

_START_BYTES = 2**16
# The first that matches counts.
_KINDS = {
    "circuits": rb'\A[\s\x80-\xff\[]*\{.*"program"\s*:',
    "pygsti": rb"^[\x80-\xff]*(?:## *Columns *=|[(\[]*(?:\{\}|\[\]|G[a-z]\S*@\()\S*\s)"
    rb"|(?:^\(*G[a-z]\S*[ \t]+\w*:?[0-9][^\n]*\n){3}",
    "device": rb'^\s*\[qubits[.\]]|"(?:backend_name|metrics)"\s*:',
    "experiment": rb"^\s*(?:protocol|qubits)\s*=",
    "counts": rb"(?i)\A(?=[^\n]*circuit)(?=[^\n]*outcome)[^\n]*count",
    "run": rb'"format_version"\s*:',
}
_ADVICE = {
    "circuits": "this holds circuits with their counts. To fit them: calib2rb diagnose {file}",
    "pygsti": "this is a data set of pyGSTi. To fit it: calib2rb diagnose {file}",
    "device": "this is a device file, and holds no counts. To set up a run: calib2rb init",
    "experiment": "this is an experiment file, and holds no counts. To take them: "
    "calib2rb run {file} --out NEW_RUN",
    "counts": "these are counts of a run's circuits. To add them to it: calib2rb ingest RUN {file}",
    "run": "this is part of a run. Give its folder, as in: calib2rb analyze {folder}",
}


def kind_of(path: Path) -> str:
    """A key of `_KINDS`, or "" for a table and anything else."""
    if path.suffix.lower() in (".jsonl", ".ndjson"):
        return "circuits"
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        start = file.read(_START_BYTES).replace(b"\0", b"")  # UTF-16 is then searched as ASCII
    return next((kind for kind, mark in _KINDS.items() if re.search(mark, start, re.M | re.S)), "")


def misdirected(source: Source, *wanted: str) -> InputError | None:
    """For a file that could not be read, if it is one that another command takes."""
    if not is_path(source) or (kind := kind_of(Path(source))) in ("", *wanted):
        return None
    path = Path(source)
    places = {"file": shlex.quote(str(path)), "folder": shlex.quote(str(path.parent))}
    return InputError(f"{path}: {_ADVICE[kind].format(**places)}")


def open_table(
    source: Source, *, columns: ColumnNames | None = None, dim: int | None = None
) -> LabTable:
    """The table with our names for its columns. One that is open already stays as it is."""
    if isinstance(source, LabTable):
        return source
    if dim is not None and not (isinstance(dim, Integral) and 2 <= dim <= LARGEST_DIM):
        raise InputError(
            f"dim must be a whole number from 2 to {LARGEST_DIM} (2 for a qubit, 4 for a pair), "
            f"got {dim!r}"
        )
    given = given_names(columns, NAMEABLE)
    try:
        table = with_our_names(read_source(source, EXPECTED, columns), given)
    except InputError as error:
        raise misdirected(source) or error from None
    if not any(map(table.has, ("length", *DELAY_NAMES))) and (other := misdirected(source)):
        raise other
    return replace(table, dim=dim and int(dim))


def read_source(source: Source, expected: Collection[str], columns: ColumnNames | None) -> LabTable:
    """The table that a source holds, whose header names some of the `expected` columns."""
    name = str(source) if is_path(source) else f"the {type(source).__name__}"
    given, title, findings = checked_names(columns), "", list[Finding]()
    found = _opened(source, name, findings)
    if isinstance(found, arrays.Contents):
        title = found.attributes.get("name", "")
        headings = {ours: without_scale(heading)[0] for ours, heading in given.items()}
        with naming(name):
            found = frame_of(found, headings, findings)
    table = read_table(found, expected=expected, columns=given, name=name)
    return LabTable(**vars(table), title=title, findings=tuple(findings))


def _opened(
    source: Source, name: str, findings: list[Finding]
) -> bytes | pd.DataFrame | arrays.Contents:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, Mapping) and not hasattr(source, "coords"):
        return arrays.dict_contents(source, name)
    if any(kind.__name__ == "ExperimentData" for kind in type(source).__mro__):
        return live_frame(source, name, findings)
    if type(source).__module__.startswith("xarray.") and hasattr(source, "coords"):
        return arrays.dataset_contents(source, name)
    if not is_path(source):
        raise InputError(
            "a table is a path, a pandas DataFrame, a dict of columns, an xarray Dataset or an "
            f"ExperimentData, not {type(source).__name__}"
        )
    if Path(source).suffix.lower() != ".json":
        data = read_bytes(source)
        return arrays.file_contents(data, name) or data
    document = read_json(source)
    if "__type__" in document:
        return saved_frame(document, name, findings)
    return quantinuum_frame(document, name)

"""What a file holds, from its name and its start, and which command takes it."""

import re
import shlex
from pathlib import Path

from device_models._io.errors import InputError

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


def misdirected(path: Path, *wanted: str) -> InputError | None:
    """For a file that could not be read, if it is one that another command takes."""
    if (kind := kind_of(path)) in ("", *wanted):
        return None
    places = {"file": shlex.quote(str(path)), "folder": shlex.quote(str(path.parent))}
    return InputError(f"{path}: {_ADVICE[kind].format(**places)}")

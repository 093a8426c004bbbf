"""Which reader a file is for, from its name and its start."""

import re
from pathlib import Path
from typing import Literal

Kind = Literal["circuits", "pygsti", "other"]
_START_BYTES = 2**16
_CIRCUITS = re.compile(rb'[\s\x80-\xff\[]*\{.*"program"\s*:', re.S)
_PYGSTI = re.compile(
    rb"^[\x80-\xff]*(?:## *Columns *=|[(\[]*(?:\{\}|\[\]|G[a-z]\S*@\()\S*\s)", re.M
)


def kind_of(path: Path) -> Kind:
    if path.suffix.lower() in (".jsonl", ".ndjson"):
        return "circuits"
    if not path.is_file():
        return "other"
    with path.open("rb") as file:
        start = file.read(_START_BYTES).replace(b"\0", b"")  # UTF-16 is then searched as ASCII
    if _CIRCUITS.match(start):
        return "circuits"
    return "pygsti" if _PYGSTI.search(start) else "other"

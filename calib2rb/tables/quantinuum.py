"""The RB files that Quantinuum publishes with its hardware specifications."""

from pathlib import Path

import numpy as np
from pydantic import BaseModel, NonNegativeInt, PositiveInt

from device_models._io.columns import Column
from device_models._io.errors import InputError
from device_models._io.json import read_json
from device_models._io.table import Table
from device_models._io.toml import validated

_Counts = dict[str, dict[NonNegativeInt, dict[str, NonNegativeInt]]]  # qubits, length, sequence


class _File(BaseModel):
    shots: PositiveInt
    survival: _Counts
    leakage_postselect: _Counts = {}  # the shots that did not leak


def quantinuum_table(path: str | Path) -> Table:
    """The file as the table of standard RB that holds the same counts."""
    file = validated(_File, read_json(path), str(path))
    survived, kept = _flat(file.survival), _flat(file.leakage_postselect)
    if not survived:
        raise InputError(f"{path}: survival holds no counts")
    for key, counts in (("survival", survived), ("leakage_postselect", kept)):
        for place, count in counts.items():
            if count > file.shots:
                where = ".".join(map(str, (key, *place)))
                raise InputError(f"{path}: {where}: {count} is more than the {file.shots} shots")
    cells = dict(zip(("qubits", "length", "sequence"), zip(*survived, strict=True), strict=True))
    cells |= {"shots": (file.shots,) * len(survived), "survived": tuple(survived.values())}
    if kept.keys() == survived.keys():
        cells["leaked"] = tuple(file.shots - kept[place] for place in survived)
    entries = np.arange(len(survived))
    columns = {name: [Column(name, "", list(map(str, c)), entries)] for name, c in cells.items()}
    return Table(str(path), columns, entries + 1, decimal_points=True)


def _flat(counts: _Counts) -> dict[tuple[str, int, str], int]:
    return {
        (qubits, length, sequence): count
        for qubits, by_length in sorted(counts.items(), key=lambda item: (len(item[0]), item[0]))
        for length, by_sequence in sorted(by_length.items())
        for sequence, count in sorted(by_sequence.items())
    }

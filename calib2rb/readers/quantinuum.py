"""The RB files that Quantinuum publishes with its hardware specifications."""

from typing import Any

import pandas as pd
from pydantic import BaseModel, NonNegativeInt, PositiveInt

from device_models._io.errors import InputError
from device_models._io.toml import validated

_Counts = dict[str, dict[NonNegativeInt, dict[str, NonNegativeInt]]]  # qubits, length, sequence


class _File(BaseModel):
    shots: PositiveInt
    survival: _Counts
    leakage_postselect: _Counts = {}  # the shots that did not leak


def quantinuum_frame(document: dict[str, Any], path: str) -> pd.DataFrame:
    """The file as the table of standard RB that holds the same counts."""
    if "survival" not in document:
        raise InputError(
            f"{path}: this JSON is neither Quantinuum's RB (no key 'survival') nor a saved "
            "ExperimentData; load it with pandas and pass the DataFrame, or save that as CSV"
        )
    file = validated(_File, document, path)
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
    return pd.DataFrame(cells, dtype=object)


def _flat(counts: _Counts) -> dict[tuple[str, int, str], int]:
    return {
        (qubits, length, sequence): count
        for qubits, by_length in sorted(counts.items(), key=lambda item: (len(item[0]), item[0]))
        for length, by_sequence in sorted(by_length.items())
        for sequence, count in sorted(by_sequence.items())
    }

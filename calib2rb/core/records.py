"""Tables as JSON records and as CSV. An estimate X has the columns X, X_err, X_low and X_high."""

import json
import math
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from device_models._io.write import write_csv


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A record for each row, with intervals as `X_ci95` and None for what was not determined."""
    # A pair of bounds without an estimate, such as F_bound_low and F_bound_high, is no interval.
    estimates = [name for name in frame if f"{name}_low" in frame and f"{name}_high" in frame]
    keys = {f"{name}_low": f"{name}_ci95" for name in estimates}
    rows = frame.to_dict("records")
    for row, name in product(rows, estimates):
        interval = _plain([row[f"{name}_low"], row.pop(f"{name}_high")])
        row[f"{name}_low"] = None if interval == [None, None] else interval
    return [{keys.get(key, key): _plain(value) for key, value in row.items()} for row in rows]


def to_json(frame: pd.DataFrame) -> str:
    return json.dumps(records(frame), indent=1, allow_nan=False)


def to_csv(frame: pd.DataFrame, path: Path) -> None:
    """Save a table with its tuples joined into text."""
    joints = {"qubits": "-", "warnings": " | ", "codes": " ", "lengths": " "}
    joined = {
        name: frame[name].map(lambda items, joint=joint: joint.join(map(str, items or ())))
        for name, joint in joints.items()
        if name in frame
    }
    write_csv(frame.assign(**joined), path)


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    missing = value is pd.NA or (isinstance(value, float) and not math.isfinite(value))
    return None if missing else value

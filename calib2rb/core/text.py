"""Numbers and labels as a reader wants them."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from device_models._io.units import format_time

_HIDDEN_ENDS = ("_err", "_low", "_high")


def with_error(value: float, err: float) -> str:
    """A value to the two leading digits of its error, as in 0.99490 ± 0.00012."""
    if pd.isna(value):
        return "–"
    if not 0 < err < math.inf:
        return f"{value:.6g}"
    places = 1 - math.floor(math.log10(err))
    if max(abs(value), err) < 1e-3:
        power = math.floor(math.log10(max(abs(value), err)))
        places += power
        return f"({value / 10**power:.{places}f} ± {err / 10**power:.{places}f})e{power}"
    places = min(max(places, 0), 12)
    return f"{value:.{places}f} ± {err:.{places}f}"


def label(row: Mapping[Any, Any]) -> str:
    """What a row is about, as in "Q1, coupled, 140 ns"."""
    keys = ("qubits", "case", "delay_ns")
    parts = (_cell(key, row[key]) for key in keys if key in row)
    text = ", ".join(part for part in parts if part not in ("", "–"))
    names = row.get("qubits")
    if isinstance(names, tuple) and names and all(map(str.isdecimal, names)):
        return f"{'Qubits' if len(names) > 1 else 'Qubit'} {text}"
    return text


def readable(frame: pd.DataFrame) -> pd.DataFrame:
    """A table of text: errors beside their values, and no column that says nothing."""
    columns = {}
    for name in frame:
        beside_value = name.endswith(_HIDDEN_ENDS) and name.rpartition("_")[0] in frame
        if beside_value or name in ("warnings", "codes"):
            continue
        if f"{name}_err" in frame:
            cells = list(map(with_error, frame[name], frame[f"{name}_err"]))
        else:
            cells = [_cell(name, value) for value in frame[name]]
        if set(cells) - {"", "–"} or f"{name}_err" in frame:
            columns[{"delay_ns": "delay", "sigma": "σ"}.get(name, name)] = cells
    return pd.DataFrame(columns)


def _cell(name: str, value: Any) -> str:
    if isinstance(value, tuple | list):
        return ("-" if name == "qubits" else ", ").join(map(str, value))
    if pd.isna(value):
        return "–"
    if name == "delay_ns":
        return format_time(float(f"{value:.10g}"))
    if name == "sigma":
        return f"{value:+.1f}"
    if isinstance(value, float):
        # Rates lie near 1, where the digits that matter come after the nines.
        if 0.5 < value < 1:
            return f"{value:.{min(12, max(6, 2 - math.floor(math.log10(1 - value))))}f}"
        return f"{value:.6g}" if abs(value) > 0.1 else f"{value:.3g}"
    return str(value)

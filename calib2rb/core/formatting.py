"""Numbers, labels and tables as a reader wants them."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from device_models._io.units import format_time

_UNITS = {"us": "µs", "khz": "kHz", "mhz": "MHz", "rad": "rad"}
_WORDS = {"zz": "ZZ rate", "detuning": "detuning", "frequency": "fringe frequency"}
_FIDELITIES = ("F", "F_reference", "F_interleaved")
ROW_OF_NINES = 0.999  # from here on a fidelity is shown as 1 − F
BRIEF_ROWS = 20  # that a notebook prints of a result; its tables hold them all


def plus_minus(value: float, err: float) -> str:
    """A value to the two leading digits of its uncertainty, as in 0.99490 ± 0.00012."""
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
    keys = ("qubits", "case", "gate", "delay_ns")
    parts = (_cell(key, row[key]) for key in keys if key in row)
    text = ", ".join(part for part in parts if part not in ("", "–"))
    names = row.get("qubits")
    if isinstance(names, tuple) and names and all(map(str.isdecimal, names)):
        return f"{'Qubits' if len(names) > 1 else 'Qubit'} {text}"
    return text


def spelled(name: str) -> tuple[str, str]:
    """A quantity such as `T1_us` in words, and its unit."""
    stem, _, unit = name.rpartition("_")
    return (_WORDS.get(stem, stem), _UNITS[unit]) if unit in _UNITS else (name, "")


def in_words(codes: str) -> str:
    """Causes or quantities for a reader: cz_phase is "CZ phase"."""
    words = re.sub(r"\bcz_z\b", "Z phase in the gate", codes).replace("_", " ")
    return re.sub(r"\b(cz|zz|ecr|t1|t2|x90)\b", lambda m: m[0].upper(), words)


def readable(frame: pd.DataFrame) -> pd.DataFrame:
    """A table of text: uncertainties beside their values, and no column that says nothing."""
    frame, columns = _with_infidelities(frame), {}
    for name in frame:
        beside_value = name.endswith(("_err", "_low", "_high")) and name.rpartition("_")[0] in frame
        if beside_value or name in ("warnings", "codes"):
            continue
        if f"{name}_err" in frame:
            cells = list(map(plus_minus, frame[name], frame[f"{name}_err"]))
        else:
            cells = [_cell(name, value) for value in frame[name]]
        if set(cells) - {"", "–"} or f"{name}_err" in frame:
            columns[{"delay_ns": "delay", "sigma": "σ"}.get(name, name)] = cells
    return pd.DataFrame(columns)


def _with_infidelities(frame: pd.DataFrame) -> pd.DataFrame:
    """1 − F in place of an F that is a row of nines, be it a column or a row's `quantity`."""
    frame = frame.copy()
    for name in _FIDELITIES:
        if f"{name}_err" in frame and (frame[name] >= ROW_OF_NINES).any():
            frame = frame.drop(columns=[f"{name}_low", f"{name}_high"], errors="ignore")
            frame[name] = 1 - frame[name]
            frame = frame.rename(columns={name: f"1 − {name}", f"{name}_err": f"1 − {name}_err"})
    values = frame.columns.intersection(["measured", "predicted", "before", "after"])
    if "quantity" in frame and len(values):
        own = frame["quantity"].isin(_FIDELITIES)
        if (frame.loc[own, values[0]] >= ROW_OF_NINES).any():
            frame.loc[own, values] = 1 - frame.loc[own, values]
            frame.loc[own, frame.columns.intersection(["difference", "change", "sigma"])] *= -1
            frame.loc[own, "quantity"] = "1 − " + frame.loc[own, "quantity"]
    return frame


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


def render(frame: pd.DataFrame, most: int | None = None) -> str:
    """Aligned columns of the first `most` rows, with each row's warnings listed below them."""
    shown = frame.iloc[:most]
    return "\n".join([*aligned(readable(shown)), *warning_lines(shown), *left_out(frame, most)])


def left_out(frame: pd.DataFrame, most: int | None) -> list[str]:
    if most is None or len(frame) <= most:
        return []
    poor = sum(verdict != "good" for verdict in frame.iloc[most:].get("verdict", ()))
    return [f"… and {len(frame) - most} more rows" + f", {poor} of them not good" * bool(poor)]


def note_lines(notes: Sequence[str], most: int | None = None) -> list[str]:
    shown = [printable(f"! {note}") for note in notes[:most]]
    return shown + [f"… and {len(notes) - len(shown)} more notes"] * (len(shown) < len(notes))


def warning_lines(frame: pd.DataFrame) -> list[str]:
    rows = frame.to_dict("records") if "warnings" in frame else []
    return [
        printable("! " + ": ".join(filter(None, (label(row), row.get("quantity"), note))))
        for row in rows
        for note in row["warnings"] or ()
    ]


def printable(text: str) -> str:
    """Text from a file must not move the cursor or change the colours."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def aligned(text: pd.DataFrame) -> list[str]:
    columns = [[printable(cell) for cell in (name, *text[name])] for name in text]
    widths = [max(map(len, column)) for column in columns]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in zip(*columns, strict=True)]

"""The signal of a table, from the columns that hold it: counts, I and Q, or magnitude and phase."""

import re
from collections.abc import Collection

import numpy as np
from scipy import special

from calib2rb.core.data import real_signal
from calib2rb.core.result import Finding, doubt, remark
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.readers.tables.lab_table import LabTable
from calib2rb.readers.tables.names import ERROR_NAMES, MAGNITUDE_NAMES, SIGNAL_NAMES
from device_models._io.errors import InputError
from device_models._io.units import fold

Columns = dict[str, np.ndarray]  # fields of a `Trace`

_RAD_PER_UNIT = {r"deg|°": np.pi / 180, "mrad": 1e-3, "rad": 1.0, "turn|cycle|2 ?(pi|π)": 2 * np.pi}
_STRAIGHT = 0.15  # the scatter across the line in the IQ plane, over that along it
_BEND = 0.03  # of the signal's spread, which moves a lifetime by about a tenth
_NO_SIGNAL = re.compile(r"err|std|sigma|sem\b|uncert|var|noise|fit|model|theory|expect|predict")
_TRACKING_P_VALUE, _TRACKING_SHARE = 1e-4, 0.3  # of a column's variance that the signal explains


def signal_columns(table: LabTable) -> Columns:
    """The signal, with its shots or uncertainties where the table has them. See `completed`."""
    columns, name = {}, _signal_name(table)
    if table.find("shots"):
        shots = columns["shots"] = table.integers("shots")
        table.require(shots > 0, lambda _: "shots is 0; leave out points that were not measured")
    if name in ("ones", "zeros"):
        counts, shots = table.integers(name), table.integers("shots")
        table.require(counts <= shots, lambda i: f"{name} is {counts[i]}, more than the shots")
        signal = counts / shots if name == "ones" else 1 - counts / shots
    elif name == "i" and table.find("q"):
        signal = table.numbers("i") + 1j * table.numbers("q")
    else:
        signal = table.complex_numbers(name)
        if re.search(r"(?<![a-z])dbm?(?![a-z])", _wording(table, name)):
            table.require(np.abs(signal) < 600, lambda i: f"{signal[i]:g} dB is no signal")
            signal = 10 ** (signal / 20)
    # Shots tell the noise of a counted probability only: not of volts, nor after correction.
    if name not in ("ones", "zeros") and not _is_counted(signal, columns.get("shots")):
        columns.pop("shots", None)
    if stated := table.find(*ERROR_NAMES):
        errors = columns["errors"] = table.numbers(stated)
        table.require(errors >= 0, lambda i: f"{stated} {errors[i]:g} is negative")
    return columns | {"signal": signal}


def completed(
    table: LabTable, entries: np.ndarray, columns: Columns, read: Collection[str]
) -> tuple[Columns, list[Finding]]:
    """One qubit's rows of the `columns`, with the phase in the signal, and doubts about the rest.

    `read` names the columns that have another use.
    """
    own, name = {key: values[entries] for key, values in columns.items()}, _signal_name(table)
    is_raw = name in ("signal", "i", *MAGNITUDE_NAMES) and "shots" not in own
    if np.iscomplexobj(own["signal"]) or not is_raw:
        return own, []
    rows = table.only(entries)
    if (
        name in MAGNITUDE_NAMES
        and rows.find("phase")
        and _is_measured(phase := rows.numbers("phase"))
    ):
        per_unit, findings = _phase_unit(rows, own["signal"], phase)
        own.pop("errors", None)  # they are the magnitude's
        return own | {"signal": own["signal"] * np.exp(1j * per_unit * phase)}, findings
    if name == "signal" and rows.find("i") and rows.find("q"):  # the lab's own reduction of them
        projected = real_signal(rows.numbers("i") + 1j * rows.numbers("q"))
        straight, bent = (_left_by(projected, own["signal"], degree) for degree in (1, 2))
        by_chance = SIGNIFICANT_SIGMAS**2 * bent / len(projected)
        i, q = rows.column("i"), rows.column("q")
        flags = f"{i.flag('i')} uses I and Q, and {i.omission} {q.omission} the signal"
        problem = f"the signal is not linear in I and Q, as a magnitude is not; {flags}"
        return own, [doubt("unused_column", problem)] * bool(
            straight - bent > max(_BEND**2, by_chance)
        )
    others = (other for other in rows.columns if other not in (name, *read))
    return own, [_unused(rows, name, other) for other in others if _tracks(rows, other, own)][:1]


def _signal_name(table: LabTable) -> str:
    """A magnitude comes last, since it is not linear in the population."""
    linear = [name for name in SIGNAL_NAMES if name not in MAGNITUDE_NAMES]
    both = ["i"] * bool(table.find("q"))
    if name := table.find(*linear, "ones", "zeros", *both, *MAGNITUDE_NAMES, "i", "q"):
        return name
    raise InputError(
        f"{table.source}: there is no signal among {table.headings()}; give a column signal, or i "
        "and q, or magnitude and phase, or shots and ones, or name one as in "
        "--column signal=HEADING"
    )


def _wording(table: LabTable, name: str) -> str:
    """All that is said of a column, where its unit may stand."""
    column = table.column(name)
    return fold(column.unit or column.original)


def _is_counted(signal: np.ndarray, shots: np.ndarray | None) -> bool:
    if shots is None or np.iscomplexobj(signal) or signal.min() < 0 or signal.max() > 1:
        return False
    return np.allclose(signal * shots, np.round(signal * shots), atol=0.1)


def _is_measured(values: np.ndarray) -> bool:
    """A setting or a counter is not: those repeat, or step evenly."""
    varied = len(np.unique(values)) > max(len(values) / 4, 4)
    return varied and bool(_roughness(values) > 1e-5 * np.ptp(values))


def _roughness(values: np.ndarray) -> float:
    return float(np.median(np.abs(np.diff(values, 2))))


def _phase_unit(
    table: LabTable, magnitude: np.ndarray, phase: np.ndarray
) -> tuple[float, list[Finding]]:
    """In radians. Unless it is stated, the range tells it, or the points do: in the right unit
    they lie on a line, and scatter as much in phase as in magnitude."""
    for pattern, per_unit in _RAD_PER_UNIT.items():
        if re.search(pattern, _wording(table, "phase")):
            return per_unit, []
    points = magnitude * np.exp(1j * phase)
    across, along = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(points.real, points.imag))))
    is_round = _roughness(phase) * np.abs(magnitude).mean() < 7.5 * _roughness(magnitude)
    is_small = np.abs(phase).max() < 2.01 * np.pi
    in_rad = sum([across < _STRAIGHT * along, is_round, is_small]) >= 2
    heading, (unit, other) = table.column("phase").original, ("rad", "deg")[:: 1 if in_rad else -1]
    message = (
        f"the phase {heading!r} states no unit, and was read in {unit}; "
        f"{table.column('phase').flag(f'phase_{other}')} reads it otherwise"
    )
    return 1.0 if in_rad else np.pi / 180, [remark("phase_unit", message)]


def _tracks(table: LabTable, name: str, own: Columns) -> bool:
    """Whether a column moves with the signal, and is not merely worked out from it."""
    try:
        values = table.numbers(name, optional=True)
    except InputError:
        return False
    signal, values = own["signal"][~np.isnan(values)], values[~np.isnan(values)]
    if _NO_SIGNAL.search(name) or len(signal) < 8 or not (np.ptp(signal) and _is_measured(values)):
        return False
    if any(abs(np.corrcoef(values, x)[0, 1]) > 0.9999 for x in (signal, np.arange(len(signal)))):
        return False
    left = _left_by(values, signal, 2)
    chance = special.betainc((len(signal) - 3) / 2, 1, min(left, 1))
    return bool(left < 1 - _TRACKING_SHARE and chance < _TRACKING_P_VALUE)


def _left_by(values: np.ndarray, signal: np.ndarray, degree: int) -> float:
    """The share of the signal's variance that a polynomial of the values does not explain."""
    powers = np.vander((values - values.mean()) / (values.std() or 1), degree + 1)
    return float(np.var(signal - powers @ np.linalg.lstsq(powers, signal)[0]) / (signal.var() or 1))


def _unused(table: LabTable, name: str, other: str) -> Finding:
    used, unused = table.column(name), table.column(other)
    return doubt(
        "unused_column",
        f"the column {unused.original!r} changes with the signal and may hold part of it, but was "
        f"not used. Name both, as in {used.flag('i')} {unused.flag('q')}, or in "
        f"{used.flag('magnitude')} {unused.flag('phase')}; or leave it out with {unused.omission}",
    )

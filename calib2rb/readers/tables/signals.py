"""A table's signal, from counts, I and Q, or magnitude and phase; and its traces against delay."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy import special

from calib2rb.core.data import Trace, real_signal
from calib2rb.core.result import Finding, doubt, remark
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.readers.tables.groups import (
    Labels,
    SweptColumns,
    combined,
    groups_of,
    label_codes,
    with_findings,
)
from calib2rb.readers.tables.names import (
    DELAY_NAMES,
    MAGNITUDE_NAMES,
    SIGNAL_NAMES,
    SPECTATOR_NAMES,
    UNCERTAINTY_NAMES,
    LabTable,
)
from device_models._io.cells import is_unit, name_of
from device_models._io.errors import InputError
from device_models._io.table import Column, Table
from device_models._io.units import fold, frequency_power

Columns = dict[str, np.ndarray]  # fields of a `Trace`

ONE_ARM, BOTH_ARMS = "one arm", "both arms together"
_MOST_REPEATS = 50  # each is fitted alone; more are taken in so many stretches of the file
_REPEATED = 0.8  # of a sweep's points, for the sweep as a whole to count as repeated
_NOTHING = ("", "0", "0.0", "nan", "false", "no")
_RAD_PER_UNIT = {r"deg|°": np.pi / 180, "mrad": 1e-3, "rad": 1.0, "turn|cycle|2 ?(pi|π)": 2 * np.pi}
_STRAIGHT = 0.15  # the scatter across the line in the IQ plane, over that along it
_BEND = 0.03  # of the signal's spread, which moves a lifetime by about a tenth
_NO_SIGNAL = re.compile(r"err|std|sigma|sem\b|uncert|var|noise|fit|model|theory|expect|predict")
_TRACKING_P_VALUE, _TRACKING_SHARE = 1e-4, 0.3  # of a column's variance that the signal explains


def traces(
    table: LabTable, *, pool: bool, settings: Collection[str] = ("detuning",), echo: str = ""
) -> list[tuple[Labels, Trace]]:
    """A T1, Ramsey, echo or ZZ trace for each qubit and case. Pooled ones count as repeats.

    `settings` are those of "detuning" and "spectator" that the model has. If another one varies,
    its values are cases. `echo` is what the protocol's delay covers, if it has a π pulse midway.
    """
    if table.dim:
        raise InputError(f"{table.source}: dim applies to RB, and not to a trace")
    delay = table.find(*DELAY_NAMES) or "delay"
    is_echo = not ("spectator" in settings and table.find(*SPECTATOR_NAMES))
    delays_ns, of_delay = _delays_ns(table, delay, echo * is_echo)
    columns = {"delays_ns": delays_ns, **signal_of(table), "calibration": calibration_points(table)}
    if table.find("flipped"):
        columns["flipped"] = table.choices("flipped").astype(bool)
    if name := table.find(*SPECTATOR_NAMES):
        columns["spectator"] = table.choices(name)
    if table.find("detuning"):
        # Labs record how far they raised the oscillator, which lowers the qubit relative to it.
        columns["detuning_khz"] = -1000 * table.frequencies_mhz("detuning")
    elif "detuning" in settings:
        refuse_unread(table, "detun", ours="detuning")
    repeats = label_codes(table, "repeat") if table.find("repeat") else np.zeros(len(table))
    set_apart = (columns[key] for key in ("flipped", "spectator", "detuning_khz") if key in columns)
    sweeps = combined(repeats, *set_apart)
    read = {delay, "repeat", "flipped", "detuning", *SPECTATOR_NAMES}
    apart = [] if "detuning" in settings else ["detuning"]
    apart += ["prep", "basis"] if "spectator" in settings else [*SPECTATOR_NAMES, "prep", "basis"]
    sweep = SweptColumns(delays_ns, sweeps, read, columns["signal"])
    groups, unpooled, conditions = groups_of(table, sweep, pool=pool, apart=apart)
    if "spectator" in settings and "spectator" not in columns:
        _refuse_possible_spectator(table, conditions.names)
    unnamed = _unnamed_repeats(table, combined(unpooled, sweeps, delays_ns))
    columns["repeat"] = combined(unpooled, repeats, unnamed)
    found = []
    for labels, entries, _ in groups:
        own, findings = completed(table, entries, columns, read)
        found.append((with_findings(labels, *of_delay, *findings), Trace(**own)))
    return found


def _delays_ns(table: LabTable, name: str, echo: str) -> tuple[np.ndarray, list[Finding]]:
    """As the protocol counts them, and for an echo how the column was understood."""
    delays_ns = table.times_ns(name)
    if not echo:
        return delays_ns * (1 + (name == "half_delay")), []
    column = table.column(name)
    heading = name_of(column.original)
    says_total = bool(re.search("total|2_tau", heading))
    is_half = name == "half_delay" or (echo == ONE_ARM and not says_total)
    unit = f"_{column.unit}" if is_unit(column.unit) else ""

    def flag(meaning: str) -> str:
        """Where the plain name already means one arm, both arms are a scale."""
        scale = column.scale / (2 if (echo, meaning) == (ONE_ARM, BOTH_ARMS) else 1)
        ours = "delay" if meaning == echo == BOTH_ARMS else "half_delay"
        return column.flag(ours + unit, f"{scale:g}*" * (scale != 1))

    taken, other = (ONE_ARM, BOTH_ARMS) if is_half else (BOTH_ARMS, ONE_ARM)
    message = f"the echo's delay {column.original!r} was taken as {taken}; "
    message += f"if it is {other}, name it with {flag(other)}"
    is_doubtful = bool(re.search("half|arm", heading)) and not is_half
    if name == "tau" and not says_total and echo == BOTH_ARMS:
        message += f". Labs use τ for either, so confirm this reading with {flag(taken)}"
        is_doubtful = True
    finding = (doubt if is_doubtful else remark)("echo_delay", message)
    return delays_ns * (1 + is_half) / (1 + (echo == ONE_ARM)), [finding]


def _refuse_possible_spectator(table: Table, conditions: list[str]) -> None:
    """Without a spectator each sweep would be read as an echo, whose fringe is ZZ itself."""
    for column in (table.columns[name][0] for name in conditions if name != "case"):
        if len(column.distinct) == 2:
            raise InputError(
                f"{table.source}: the column {column.heading!r} tells two sweeps apart; name it "
                f"with {column.flag('spectator')} if it is the other qubit's state, "
                f"or else with {column.flag('case')}"
            )


def _unnamed_repeats(table: Table, points: np.ndarray) -> np.ndarray:
    """Where whole sweeps come again, the k-th copy of each point belongs to the k-th repeat.

    Repeats are then checked against each other, which one fit through all of them would not do.
    """
    copies = np.bincount(points)[points]
    if table.has("shot") or np.mean(copies > 1) < _REPEATED:
        return np.zeros(len(table))
    earlier_copies = pd.Series(points).groupby(points).cumcount().to_numpy()
    return earlier_copies * min(1, _MOST_REPEATS / copies.max()) // 1


def calibration_points(table: Table) -> np.ndarray:
    if not table.find("role"):
        return np.zeros(len(table), dtype=bool)
    marked = table.column("role").mapped(lambda cell: fold(cell).startswith("cal"))
    if marked.all():
        raise InputError(f"{table.source}: every row has the role of a calibration point")
    return marked


def refuse_unread(table: Table, *stems: str, ours: str = "") -> None:
    """Refuse a column with one of the `stems` in its name, which would change the model if read.

    `ours` is the name under which this protocol reads such a column, if it can.
    """
    if ours and table.find(ours):
        return
    for column in (same[0] for stem in stems for n, same in table.columns.items() if stem in n):
        if any(cell.lower() not in _NOTHING for cell in column.distinct):
            use = f"name it with {_flag_for(column, ours)}, or " if ours else ""
            raise InputError(
                f"{table.source}: the column {column.heading!r} would change the model, and "
                f"is not used for this kind of table; {use}leave it out with {column.omission}"
            )


def _flag_for(column: Column, ours: str) -> str:
    """A detuning needs a unit too, and a column of signs a size."""
    has_unit = frequency_power(column.unit) is not None or column[0].lower().endswith("hz")
    if ours != "detuning" or has_unit:
        return column.flag(ours)
    if {cell.lstrip("+-").removesuffix(".0") for cell in column.distinct} <= {"0", "1"}:
        return f"{column.flag('detuning_mhz', '0.2*')} (if 1 stands for 0.2 MHz)"
    return f"{column.flag('detuning_mhz')} (if it is in MHz)"


def signal_of(table: Table) -> Columns:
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
        if re.search(r"(?<![a-z])dbm?(?![a-z])", _wording(table.column(name))):
            table.require(np.abs(signal) < 600, lambda i: f"{signal[i]:g} dB is no signal")
            signal = 10 ** (signal / 20)
    # Shots tell the noise of a counted probability only: not of volts, nor after correction.
    if "shots" in columns and name not in ("ones", "zeros") and not _is_counted(signal, shots):
        del columns["shots"]
    if stated := table.find(*UNCERTAINTY_NAMES):
        sigmas = columns["errors"] = table.numbers(stated)
        table.require(sigmas >= 0, lambda i: f"{stated} {sigmas[i]:g} is negative")
    return columns | {"signal": signal}


def completed(
    table: Table, entries: np.ndarray, columns: Columns, read: Collection[str]
) -> tuple[Columns, list[Finding]]:
    """One qubit's rows of the `columns`, with the phase in the signal, and doubts about the rest.

    `read` names the columns that have another use.
    """
    own, name = {key: values[entries] for key, values in columns.items()}, _signal_name(table)
    is_raw = name in ("signal", "i", *MAGNITUDE_NAMES) and "shots" not in own
    if np.iscomplexobj(own["signal"]) or not is_raw:
        return own, []
    rows = table.only(entries)
    phase = rows.numbers("phase") if name in MAGNITUDE_NAMES and rows.find("phase") else None
    if phase is not None and _is_measured(phase):
        per_unit, findings = _phase_unit(rows.column("phase"), own["signal"], phase)
        own.pop("errors", None)  # they are the magnitude's
        return own | {"signal": own["signal"] * np.exp(1j * per_unit * phase)}, findings
    if name == "signal" and rows.find("i") and rows.find("q"):  # the lab's own reduction of them
        projected = real_signal(rows.numbers("i") + 1j * rows.numbers("q"))
        straight, bent = (_left_by(projected, own["signal"], degree) for degree in (1, 2))
        if not straight - bent > max(_BEND**2, SIGNIFICANT_SIGMAS**2 * bent / len(projected)):
            return own, []
        i, q = rows.column("i"), rows.column("q")
        flags = f"{i.flag('i')} uses I and Q, and {i.omission} {q.omission} the signal"
        problem = f"the signal is not linear in I and Q, as a magnitude is not; {flags}"
        return own, [doubt("unused_column", problem)]
    for other in rows.columns:
        if other not in (name, *read) and _tracks(rows, other, own["signal"]):
            used, unused = rows.column(name), rows.column(other)
            problem = (
                f"the column {unused.original!r} changes with the signal and may hold part of it, "
                f"but was not used. Name both, as in {used.flag('i')} {unused.flag('q')}, or in "
                f"{used.flag('magnitude')} {unused.flag('phase')}; or leave it out with "
            )
            return own, [doubt("unused_column", problem + unused.omission)]
    return own, []


def _signal_name(table: Table) -> str:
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


def _wording(column: Column) -> str:
    """All that is said of a column, where its unit may stand."""
    return fold(column.unit or column.original)


def _is_counted(signal: np.ndarray, shots: np.ndarray) -> bool:
    is_probability = np.isrealobj(signal) and signal.min() >= 0 and signal.max() <= 1
    return is_probability and np.allclose(signal * shots, np.round(signal * shots), atol=0.1)


def _is_measured(values: np.ndarray) -> bool:
    """A setting or a counter is not: those repeat, or step evenly."""
    varied = len(np.unique(values)) > max(len(values) / 4, 4)
    return varied and bool(_roughness(values) > 1e-5 * np.ptp(values))


def _roughness(values: np.ndarray) -> float:
    return float(np.median(np.abs(np.diff(values, 2))))


def _phase_unit(
    column: Column, magnitude: np.ndarray, phase: np.ndarray
) -> tuple[float, list[Finding]]:
    """In radians. Unless it is stated, the range tells it, or the points do: in the right unit
    they lie on a line, and scatter as much in phase as in magnitude."""
    for pattern, per_unit in _RAD_PER_UNIT.items():
        if re.search(pattern, _wording(column)):
            return per_unit, []
    points = magnitude * np.exp(1j * phase)
    across, along = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(points.real, points.imag))))
    is_round = _roughness(phase) * np.abs(magnitude).mean() < 7.5 * _roughness(magnitude)
    is_small = np.abs(phase).max() < 2.01 * np.pi
    in_rad = sum([across < _STRAIGHT * along, is_round, is_small]) >= 2
    unit, other = ("rad", "deg") if in_rad else ("deg", "rad")
    message = f"the phase {column.original!r} states no unit, and was read in {unit}; "
    message += f"{column.flag(f'phase_{other}')} reads it otherwise"
    return 1.0 if in_rad else np.pi / 180, [remark("phase_unit", message)]


def _tracks(table: Table, name: str, signal: np.ndarray) -> bool:
    """Whether a column moves with the signal, and is not merely worked out from it."""
    try:
        values = table.numbers(name, optional=True)
    except InputError:
        return False
    signal, values = signal[~np.isnan(values)], values[~np.isnan(values)]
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

"""Tables of an averaged signal: against delay, or against sequence length."""

import warnings
from collections.abc import Collection

import numpy as np

from calib2rb.core.data import AveragedDecay, Trace
from calib2rb.core.iq import real_signal
from calib2rb.tables.cases import Sweep
from calib2rb.tables.codes import choices, combined, label_codes, occurrences, sequence_codes
from calib2rb.tables.groups import Labels, grouping_of, refuse_unread
from calib2rb.tables.lab_table import LabTable
from calib2rb.tables.names import (
    ARM_NAMES,
    DELAY_NAMES,
    ERROR_NAMES,
    PURITY_NAMES,
    SIGNAL_NAMES,
    SPECTATOR_NAMES,
)
from device_models._io.errors import InputError, InputWarning
from device_models._io.table import Table
from device_models._io.units import fold

_MOST_REPEATS = 50  # each is fitted alone; more are taken in so many stretches of the file
_REPEATED = 0.8  # of a sweep's points, for the sweep as a whole to count as repeated


def traces(
    table: LabTable, *, pool: bool, settings: Collection[str] = ("detuning",)
) -> list[tuple[Labels, Trace]]:
    """A T1, Ramsey, echo or ZZ trace for each qubit and case. Pooled ones count as repeats.

    `settings` are those of "detuning" and "spectator" that the model has. If another one varies,
    its values are cases.
    """
    if table.dim:
        raise InputError(f"{table.source}: dim applies to RB, and not to a trace")
    delay = table.find(*DELAY_NAMES) or "delay"
    columns = {
        "delays_ns": table.times_ns(delay),
        **_signal(table),
        "calibration": _calibration_points(table),
    }
    if table.find("flipped"):
        columns["flipped"] = choices(table, "flipped").astype(bool)
    if name := table.find(*SPECTATOR_NAMES):
        columns["spectator"] = choices(table, name)
    if table.find("detuning"):
        # Labs record how far they raised the oscillator, which lowers the qubit relative to it.
        columns["detuning_khz"] = -1000 * table.frequencies_mhz("detuning")
    elif "detuning" in settings:
        refuse_unread(table, "detun", "detuning")
    repeats = label_codes(table, "repeat") if table.find("repeat") else np.zeros(len(table))
    set_apart = (columns[key] for key in ("flipped", "spectator", "detuning_khz") if key in columns)
    sweeps = combined(repeats, *set_apart)
    names = {"detuning": ("detuning",), "spectator": SPECTATOR_NAMES}
    read = {delay, "repeat", "flipped", "detuning", *SPECTATOR_NAMES}
    apart = [name for key in names if key not in settings for name in names[key]]
    sweep = Sweep(columns["delays_ns"], sweeps, read, columns["signal"])
    grouping = grouping_of(table, sweep, pool=pool, apart=[*apart, "prep", "basis"])
    if "spectator" in settings and "spectator" not in columns:
        _refuse_possible_spectator(table, grouping.conditions.names)
    unnamed = _unnamed_repeats(table, combined(grouping.units, sweeps, columns["delays_ns"]))
    columns["repeat"] = combined(grouping.units, repeats, unnamed)
    return [
        (group.labels, Trace(**{name: values[group.entries] for name, values in columns.items()}))
        for group in grouping.groups
    ]


def _refuse_possible_spectator(table: Table, conditions: list[str]) -> None:
    """Without a spectator each sweep would be read as an echo, whose fringe is ZZ itself."""
    for column in (table.columns[name][0] for name in conditions if name != "case"):
        if len(column.distinct) == 2:
            raise InputError(
                f"{table.source}: the column {column.heading!r} tells two sweeps apart; name it "
                f"with --column spectator={column.heading} if it is the other qubit's state, "
                f"or else with --column case={column.heading}"
            )


def _unnamed_repeats(table: Table, points: np.ndarray) -> np.ndarray:
    """Where whole sweeps come again, the k-th copy of each point belongs to the k-th repeat.

    Repeats are then checked against each other, which one fit through all of them would not do.
    """
    copies = np.bincount(points)[points]
    if table.has("shot") or np.mean(copies > 1) < _REPEATED:
        return np.zeros(len(table))
    return occurrences(points) * min(1, _MOST_REPEATS / copies.max()) // 1


def averaged_decays(
    table: LabTable, *, pool: bool, purity: bool
) -> list[tuple[Labels, AveragedDecay]]:
    """A signal or a purity at each length, from software that kept no counts."""
    calibration = _calibration_points(table)
    if calibration.any():
        message = f"{table.source}: {calibration.sum()} calibration points are left out"
        warnings.warn(message, InputWarning, stacklevel=2)
        table = table.only(~calibration)
    refuse_unread(table, "leak", None)
    lengths = table.integers("length")
    signal, is_trace = _purity(table) if purity else (_signal(table)["signal"], False)
    names = sequence_codes(table, "sequence") if table.find("sequence") else None
    read = {"length", "sequence", "delay", *("xyz" if purity else "")}
    sweep = Sweep(lengths, np.zeros_like(lengths), read, signal, names, is_rb=True)
    apart = (*ARM_NAMES, "flipped", "prep", "basis")
    decays = []
    for group in grouping_of(table, sweep, pool=pool, apart=apart).groups:
        values, dim = real_signal(signal[group.entries]), group.dim
        decay = AveragedDecay(
            lengths=lengths[group.entries],
            signal=(dim * values - 1) / (dim - 1) if is_trace else values,
            dim=dim,
            dim_is=group.dim_is,
            may_be_trace=is_trace is None,
        )
        decays.append((group.labels, decay))
    return decays


def _purity(table: Table) -> tuple[np.ndarray, bool | None]:
    """The purity, and whether it is Tr ρ² and not the squared Bloch vector; None if unknown."""
    name = table.find(*PURITY_NAMES)
    if name not in (None, "purity") or (name and not all(map(table.find, "xyz"))):
        return table.numbers(name), None if name == "purity" else name == "trace_purity"
    bloch = np.sum([table.numbers(axis) ** 2 for axis in "xyz"], axis=0)
    stated = table.numbers(name) if name else bloch
    return stated, bool(np.abs(stated - (1 + bloch) / 2).sum() < np.abs(stated - bloch).sum())


def _signal(table: Table) -> dict[str, np.ndarray]:
    """The signal, with its shots or errors where the table has them."""
    columns = {}
    if table.find("shots"):
        shots = columns["shots"] = table.integers("shots")
        table.require(shots > 0, lambda _: "shots is 0; leave out points that were not measured")
    if name := table.find(*SIGNAL_NAMES):
        signal = table.complex_numbers(name)
        # Shots tell the noise of a counted probability only: not of volts, nor after correction.
        if not _is_counted(signal, columns.get("shots")):
            columns.pop("shots", None)
    elif name := table.find("ones", "zeros"):
        counts, shots = table.integers(name), table.integers("shots")
        table.require(counts <= shots, lambda i: f"{name} is {counts[i]}, more than the shots")
        signal = counts / shots if name == "ones" else 1 - counts / shots
    elif table.find("i"):
        signal = table.numbers("i") + 1j * (table.numbers("q") if table.find("q") else 0)
        columns.pop("shots", None)
    else:
        raise InputError(
            f"{table.source}: there is no signal among {table.headings()}; give a column signal, "
            "or i and q, or shots and ones, or name one as in --column signal=HEADING"
        )
    if name := table.find(*ERROR_NAMES):
        errors = columns["errors"] = table.numbers(name)
        table.require(errors >= 0, lambda i: f"{name} {errors[i]:g} is negative")
    return columns | {"signal": signal}


def _is_counted(signal: np.ndarray, shots: np.ndarray | None) -> bool:
    if shots is None or np.iscomplexobj(signal) or signal.min() < 0 or signal.max() > 1:
        return False
    return np.allclose(signal * shots, np.round(signal * shots), atol=0.1)


def _calibration_points(table: Table) -> np.ndarray:
    if not table.find("role"):
        return np.zeros(len(table), dtype=bool)
    marked = table.column("role").mapped(lambda cell: fold(cell).startswith("cal"))
    if marked.all():
        raise InputError(f"{table.source}: every row has the role of a calibration point")
    return marked

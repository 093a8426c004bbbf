"""Tables of an averaged signal: against delay, or against sequence length."""

import re
import warnings
from collections.abc import Collection

import numpy as np

from calib2rb.core.data import AveragedDecay, Trace, real_signal
from calib2rb.core.result import Finding, doubt, remark
from calib2rb.readers.tables.cases import SweptColumns
from calib2rb.readers.tables.codes import (
    choices,
    combined,
    label_codes,
    occurrences,
    sequence_codes,
)
from calib2rb.readers.tables.groups import Labels, grouping_of, refuse_unread
from calib2rb.readers.tables.lab_table import LabTable
from calib2rb.readers.tables.names import (
    ARM_NAMES,
    DELAY_NAMES,
    PURITY_NAMES,
    SPECTATOR_NAMES,
)
from calib2rb.readers.tables.readout import completed, signal_columns
from device_models._io.cells import is_unit, name_and_unit
from device_models._io.errors import InputError, InputWarning
from device_models._io.table import Table
from device_models._io.units import fold

ONE_ARM, BOTH_ARMS = "one arm", "both arms together"
_MOST_REPEATS = 50  # each is fitted alone; more are taken in so many stretches of the file
_REPEATED = 0.8  # of a sweep's points, for the sweep as a whole to count as repeated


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
    columns = {
        "delays_ns": delays_ns,
        **signal_columns(table),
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
    sweep = SweptColumns(columns["delays_ns"], sweeps, read, columns["signal"])
    grouping = grouping_of(table, sweep, pool=pool, apart=[*apart, "prep", "basis"])
    if "spectator" in settings and "spectator" not in columns:
        _refuse_possible_spectator(table, grouping.conditions.names)
    unnamed = _unnamed_repeats(table, combined(grouping.units, sweeps, columns["delays_ns"]))
    columns["repeat"] = combined(grouping.units, repeats, unnamed)
    found = []
    for group in grouping.groups:
        own, findings = completed(table, group.entries, columns, read)
        found.append((_with_findings(group.labels, *of_delay, *findings), Trace(**own)))
    return found


def _with_findings(labels: Labels, *findings: Finding) -> Labels:
    return labels | {"findings": (*labels.get("findings", ()), *findings)} if findings else labels


def _delays_ns(table: LabTable, name: str, echo: str) -> tuple[np.ndarray, list[Finding]]:
    """As the protocol counts them, and for an echo how the column was understood."""
    delays_ns = table.times_ns(name)
    if not echo:
        return delays_ns * (1 + (name == "half_delay")), []
    column = table.column(name)
    heading = name_and_unit(column.original)[0]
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
    finding = (doubt if re.search("half|arm", heading) and not is_half else remark)(
        "echo_delay", message
    )
    if name == "tau" and not says_total and echo == BOTH_ARMS:
        message += f". Labs use τ for either, so confirm this reading with {flag(taken)}"
        finding = doubt("echo_delay", message)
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
    measured = {} if purity else signal_columns(table)
    signal, is_trace = _purity(table) if purity else (measured["signal"], False)
    names = sequence_codes(table, "sequence") if table.find("sequence") else None
    read = {"length", "sequence", "delay", *("xyz" if purity else "")}
    sweep = SweptColumns(lengths, np.zeros_like(lengths), read, signal, names, is_rb=True)
    apart = (*ARM_NAMES, "flipped", "prep", "basis")
    decays = []
    for group in grouping_of(table, sweep, pool=pool, apart=apart).groups:
        own, findings = {"signal": signal[group.entries]}, list[Finding]()
        if not purity:
            own, findings = completed(table, group.entries, measured, read)
        values, dim = real_signal(own["signal"]), group.dim
        decay = AveragedDecay(
            lengths=lengths[group.entries],
            signal=(dim * values - 1) / (dim - 1) if is_trace else values,
            dim=dim,
            dim_is=group.dim_is,
            may_be_trace=is_trace is None,
        )
        decays.append((_with_findings(group.labels, *findings), decay))
    return decays


def _purity(table: Table) -> tuple[np.ndarray, bool | None]:
    """The purity, and whether it is Tr ρ² and not the squared Bloch vector; None if unknown."""
    name = table.find(*PURITY_NAMES)
    if name not in (None, "purity") or (name and not all(map(table.find, "xyz"))):
        return table.numbers(name), None if name == "purity" else name == "trace_purity"
    bloch = np.sum([table.numbers(axis) ** 2 for axis in "xyz"], axis=0)
    stated = table.numbers(name) if name else bloch
    return stated, bool(np.abs(stated - (1 + bloch) / 2).sum() < np.abs(stated - bloch).sum())


def _calibration_points(table: Table) -> np.ndarray:
    if not table.find("role"):
        return np.zeros(len(table), dtype=bool)
    marked = table.column("role").mapped(lambda cell: fold(cell).startswith("cal"))
    if marked.all():
        raise InputError(f"{table.source}: every row has the role of a calibration point")
    return marked

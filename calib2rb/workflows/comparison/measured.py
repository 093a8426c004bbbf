"""Reads one qubit group's F, u and H and the diagnoses of its circuits, and notes what is amiss."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calib2rb.analysis.diagnosis.diagnose import diagnose_group
from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.analysis.findings.advice import with_advice
from calib2rb.analysis.findings.wording import Commands
from calib2rb.analysis.gate_sets.recordings import datasets_of
from calib2rb.analysis.rb.methods import MOST_ELEMENTS
from calib2rb.core.data import Group
from calib2rb.core.result import METRICS
from calib2rb.models.prediction.elements import PAIR_PRECISION
from calib2rb.models.prediction.expected_fit import (
    TYPICAL_SEQUENCES,
    TYPICAL_SHOTS,
    Sampling,
    sampling_of,
)
from calib2rb.readers.sources import read_source
from calib2rb.readers.tables.groups import (
    SweptColumns,
    combined,
    find_conditions,
    label_codes,
    members_of,
)
from calib2rb.readers.tables.qubit_labels import split_qubits
from calib2rb.reports.analysis import Analysis
from calib2rb.runs.protocols.protocol import Protocol, SequenceProtocol, names_where, protocol_named
from calib2rb.runs.storage.batches import acquired
from calib2rb.runs.storage.datasets import datasets, recordings
from calib2rb.runs.storage.folder import Run
from calib2rb.workflows.analyze import Source, analysis_of, is_run
from device_models._io.cells import ColumnNames, given_names
from device_models._io.errors import InputError
from device_models._io.table import Table
from device_models.devices.device import Device, resolve_qubit

CORRELATIONS = ("corr_F_u", "corr_F_H", "corr_u_H")
MAX_ROWS = 1000
# H nearly follows from F and u, but their linearised uncertainties hold only to 0.2σ.
_LEAST_EIGENVALUE = 0.04
_NUMBERS = (*METRICS, *(f"{name}_err" for name in METRICS), *CORRELATIONS)
_EXPECTED = ("delay", *(name.lower() for name in _NUMBERS))
_SETTINGS = ("qubits", "qubit", "frame", "excited", "driven", "lengths", "sequences")


class Setting(NamedTuple):
    delay_ns: float
    frame: str
    excited: tuple[str, ...]
    sampling: Sampling


@dataclass(frozen=True)
class Sweep:
    qubits: Group
    settings: tuple[Setting, ...]  # how each row was measured
    values: np.ndarray  # (rows, 3); NaN where a quantity was not measured
    errs: np.ndarray
    whiteners: np.ndarray  # (rows, 3, 3); they make a row's residuals independent and of unit size
    notes: tuple[str, ...]

    @property
    def known(self) -> np.ndarray:
        return np.isfinite(self.values)

    def residuals(self, predicted: np.ndarray) -> np.ndarray:
        """One for each measured number. The sum of their squares is χ²."""
        differences = np.where(self.known, self.values - predicted, 0)
        return np.einsum("rij,rj->ri", self.whiteners, differences)[self.known]

    def table(self, **columns: np.ndarray) -> pd.DataFrame:
        """A line for each measured number, from arrays that have the shape of `values`."""
        labels = [(s.frame, s.excited, s.delay_ns, name) for s in self.settings for name in METRICS]
        table = pd.DataFrame(labels, columns=["frame", "excited", "delay_ns", "quantity"])
        table = table.assign(**{name: column.ravel() for name, column in columns.items()})
        return table[self.known.ravel()].reset_index(drop=True)


def diagnoses_of(
    run: Run, device: Device, group: Group, pulses: str
) -> tuple[list[GroupDiagnosis], list[str]]:
    """One for each frame, and their doubts; or none, and why the circuits cannot serve."""

    def unused(reason: str) -> tuple[list[GroupDiagnosis], list[str]]:
        return [], [f"Only F, u and H were compared, because {reason}."]

    if pulses != "square":
        return unused("the fit of the circuits has square pulses")
    so_far = acquired(run)
    played = [data for *_, data in datasets(so_far.plan, so_far.counts) if data.qubits == group]
    if any(data.lengths.sum() > MOST_ELEMENTS[data.dim] for data in played):
        return unused("the run is too large to fit its circuits here")
    frames = list(datasets_of(recordings(so_far.plan, so_far.counts, [group]), device))
    if any(data.only_z for data in frames):
        return unused("circuits that are measured in Z alone hide the sign and axis of a rotation")
    commands = Commands(str(run.path), run.device is not None)
    found = [with_advice(diagnose_group(d, commands), commands) for d in frames if not d.alongside]
    if not any(each.fitted for each in found):
        return unused("the fit of the circuits failed")
    doubts = [finding for each in found for finding in each.findings if finding.verdict != "good"]
    # A diagnosis suspects any detuning, also one that the device file expects.
    return found, [each.message for each in doubts if not each.code.startswith("suspected")]


def sweep_of(
    table: pd.DataFrame, device: Device, qubits: str | Sequence[str] | None, frame: str
) -> Sweep:
    """The usable rows of one group. `frame` serves the rows that state none."""
    if "delay_ns" not in table or not 0 < len(table) <= MAX_ROWS:
        raise InputError(f"the sweep needs a column delay_ns and from 1 to {MAX_ROWS:,} rows")
    group, every = _one_group(table.to_dict("records"), device, qubits)
    sound = [row for row in every if row.get("verdict") != "failed"]
    near = set(device.neighbours(group))
    rows = [row for row in sound if near.isdisjoint(_get(row, "driven", ()))]
    left_out = {
        "their fit failed": len(every) - len(sound),
        "the models have no driven neighbours": len(sound) - len(rows),
    }
    notes = [f"{n} of the rows were left out, because {why}." for why, n in left_out.items() if n]
    values, errs = _numbers(rows, ""), _numbers(rows, "_err")
    for row, column in np.argwhere(np.isfinite(values) & ~(errs > 0))[:1]:
        name, ns = METRICS[column], rows[row]["delay_ns"]
        raise InputError(f"{name} at the delay {ns} ns needs a positive uncertainty in {name}_err")
    values[np.isinf(errs) | np.isinf(values)] = np.nan
    if not np.isfinite(values).any():
        raise InputError(" ".join(["the sweep has no F, u or H that can be used.", *notes]))
    if len(group) == 2:
        errs = np.hypot(errs, PAIR_PRECISION * (1 - values))
        notes.append("The uncertainties include that of sampling the predictions for pairs.")
    if count := sum(row.get("verdict") == "doubtful" for row in rows):
        notes.append(f"{count} of the rows have a doubtful fit; their uncertainties may be off.")
    correlated = any(_get(row, name, None) is not None for row in rows for name in CORRELATIONS)
    if not correlated and np.isfinite(values).sum(axis=1).max() > 1:
        notes.append(
            "The uncertainties of F, u and H were taken as independent. From one fit they are not, "
            f"so a deviation can count twice; give {', '.join(CORRELATIONS)}."
        )
    settings = tuple(_setting(row, frame) for row in rows)
    whiteners = np.array(list(map(_whitener, rows, np.isfinite(values), errs)))
    return Sweep(group, settings, values, errs, whiteners, tuple(notes))


def _one_group(rows: list[dict], device: Device, qubits: Any) -> tuple[Group, list[dict]]:
    def resolved(names: Any) -> Group:
        if isinstance(names, str):
            names = [names] if names in device.qubits else split_qubits(names)
        return tuple(resolve_qubit(device, str(name)) for name in np.atleast_1d(names))

    only = tuple(device.qubits) if len(device.qubits) == 1 else ()
    wanted = resolved(qubits) if qubits else None
    groups = [resolved(_get(row, "qubits", wanted or only)) for row in rows]
    names = ", ".join("-".join(group) for group in list(dict.fromkeys(groups))[:8])
    if not all(groups):
        raise InputError("the sweep does not say which qubits it is about; give the option qubits")
    if wanted is None and len(set(groups)) > 1:
        raise InputError(f"the sweep holds {names}; choose one group with the option qubits")
    if wanted and wanted not in groups:
        raise InputError(f"the sweep has no rows of {'-'.join(wanted)}; it holds {names}")
    wanted = wanted or groups[0]
    return wanted, [row for row, group in zip(rows, groups, strict=True) if group == wanted]


def _get(row: dict, name: str, default: Any) -> Any:
    value: Any = row.get(name)
    empty = not np.size(value) if np.ndim(value) else pd.isna(value) or value == ""
    return default if empty else value


def _numbers(rows: list[dict], suffix: str) -> np.ndarray:
    try:
        found = [[float(_get(row, name + suffix, np.nan)) for name in METRICS] for row in rows]
    except (TypeError, ValueError) as error:
        raise InputError(f"F, u, H and their uncertainties must be numbers: {error}") from None
    return np.array(found).reshape(-1, len(METRICS))


def _setting(row: dict, frame: str) -> Setting:
    delay_ns, lengths = row["delay_ns"], tuple(_get(row, "lengths", ()))
    if not isinstance(delay_ns, int | float) or not 0 <= delay_ns < np.inf:
        raise InputError(f"delay_ns must be a number from 0 up, got {delay_ns!r}")
    excited = tuple(map(str, np.atleast_1d(_get(row, "excited", ()))))
    sequences, shots = _get(row, "sequences", TYPICAL_SEQUENCES), _get(row, "shots", TYPICAL_SHOTS)
    sampling = sampling_of(lengths if len(lengths) > 1 else None, sequences, shots)
    return Setting(float(delay_ns), _get(row, "frame", frame), excited, sampling)


def _whitener(row: dict, known: np.ndarray, errs: np.ndarray) -> np.ndarray:
    correlation = np.eye(3)
    correlation[np.tril_indices(3, -1)] = [_get(row, name, 0.0) for name in CORRELATIONS]
    block = np.ix_(known, known)
    variances, axes = np.linalg.eigh(correlation[block])
    if (variances < -_LEAST_EIGENVALUE).any():
        raise InputError(f"the correlations at the delay {row['delay_ns']} ns are impossible")
    whitener = np.zeros((3, 3))
    whitener[block] = axes / np.sqrt(variances.clip(_LEAST_EIGENVALUE)) @ axes.T / errs[known]
    return whitener


def read_sweep(
    source: Source, names: ColumnNames | None
) -> tuple[pd.DataFrame, Run | None, tuple[str, ...]]:
    """The estimates, the run if they come from one, and remarks on the data."""
    if isinstance(source, pd.DataFrame) and "delay_ns" in source and len(source) and not names:
        _refuse_mixed(read_source(source, _EXPECTED, None))
        return source, None, ()  # as it is, since it may also say how each row was measured
    if not (isinstance(source, Analysis) or is_run(source)):
        return _of_table(source, names), None, ()
    analysis = analysis_of(source)
    if not _is_comparable(protocol_named(analysis.protocol)):
        others = f"{names_where(_is_comparable)}, not {analysis.protocol}"
        raise InputError(f"{analysis.source}: models are compared on {others}")
    if analysis.run is None:
        return analysis.table, None, analysis.remarks
    columns = ("excited", "driven", "sequences", "shots")
    of_points = {name: [getattr(row.point, name) for row in analysis.rows] for name in columns}
    return analysis.table.assign(**of_points), analysis.run, analysis.remarks


def _is_comparable(protocol: Protocol) -> bool:
    return isinstance(protocol, SequenceProtocol) and protocol.comparable


def _refuse_mixed(table: Table) -> None:
    """One device cannot explain the sweeps of two days or two chips."""
    settings = [label_codes(table, name, optional=True) for name in filter(table.has, _SETTINGS)]
    delays = label_codes(table, "delay", optional=True)
    blocks = combined(np.zeros(len(table)), *settings)
    points = combined(blocks, delays)
    if points.max() + 1 == len(table):
        return
    sweep = SweptColumns(delays, blocks, {*_EXPECTED, *_SETTINGS, "verdict"}, np.arange(len(table)))
    for name in find_conditions(table, sweep, []).names[:1]:
        raise InputError(
            f"{table.source}: the column {table.column(name).heading!r} tells repeated delays "
            f"apart; keep the rows of one of its values, or fit them all with --column {name}="
        )


def _of_table(source: Source, names: ColumnNames | None) -> pd.DataFrame:
    given_names(names, [*_EXPECTED, *_SETTINGS, "verdict", "simulated"])
    table = read_source(source, _EXPECTED, names)
    columns = {"delay_ns": table.times_ns("delay")}
    _refuse_mixed(table)
    for name in filter(table.has, _NUMBERS):
        columns[name] = values = table.numbers(name, optional=True)
        if name.endswith("_err"):
            table.require(~(values <= 0), f"{name} must be positive".format)
    for name in filter(table.find, ("frame", "verdict")):
        columns[name] = np.char.lower(table.text(name).astype(str))
    frame = pd.DataFrame(columns)
    if table.find("qubits", "qubit"):
        numbers, members = members_of(table)
        frame["qubits"] = [members[number].names for number in numbers]
    if table.find("lengths"):
        words = [cell.split() for cell in table.text("lengths")]
        whole = np.array([all(word.isdecimal() for word in cell) for cell in words])
        table.require(whole, lambda _: "lengths must be whole numbers with spaces between them")
        frame["lengths"] = [tuple(map(int, cell)) for cell in words]
    if table.find("simulated"):
        frame["simulated"] = [cell.lower() in ("true", "1") for cell in table.text("simulated")]
    return frame

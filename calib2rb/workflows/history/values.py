"""The estimates of runs, tables and diagnoses, and the values of device files, as tidy lines."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from calib2rb.core.data import Group
from calib2rb.reports.analysis import Analysis
from calib2rb.reports.diagnosis import Diagnosis
from calib2rb.runs.protocols.protocol import protocol_named
from calib2rb.runs.storage.batches import time_record
from calib2rb.workflows.analyze import analysis_of, is_run
from calib2rb.workflows.diagnose import diagnose
from device_models._io.units import parsed_time
from device_models.devices.device import FIELDS, Device
from device_models.devices.load import calibrations, is_device_file

Line = dict[str, Any]
FROM_FILE = "device file"  # an origin; the others are a protocol and "diagnosis"
_BLANK = {"case": "", "gate": "", "delay_ns": np.nan, "verdict": "good", "simulated": False}
_READOUT = "readout_error"
# Durations are left out, since readers assume them where a file has none.
_LISTED = {f.reported or f.name: f for f in FIELDS.values() if f.kind != "duration"}
DEFAULTS = {quantity: field.default for quantity, field in _LISTED.items()}
# These scatter in proportion to their size, and files hold 0 for one that was not measured.
LOGARITHMIC = {_READOUT, *(n for n, f in _LISTED.items() if f.kind in ("lifetime", "infidelity"))}


def is_device(source: object) -> bool:
    if isinstance(source, str | Path):
        return is_device_file(Path(source))
    return isinstance(source, Device)


def device_values(device: Device) -> dict[tuple[Group, str], float]:
    """By qubits and quantity, as results name it. The readout error is the mean of its two."""
    found: dict[tuple[Group, str], float] = {
        ((name,), _READOUT): sum(qubit.readout_error) / 2 for name, qubit in device.qubits.items()
    }
    pairs = (tuple(sorted(c.qubits, key=lambda name: (len(name), name))) for c in device.couplings)
    for group in (*((name,) for name in device.qubits), *pairs):
        for quantity, field in _LISTED.items():
            if field.qubit_count == len(group) and (x := device.value(field, group)) is not None:
                found[group, quantity] = x / field.per_reported
    return {key: x for key, x in found.items() if 0 < x < np.inf or key[1] not in LOGARITHMIC}


def compared_quantities(analysis: Analysis) -> list[str]:
    known = {name for row in analysis.rows for name in row.result.estimates}
    if any(row.estimate("detuning_khz") for row in analysis.rows):
        known.discard("frequency_khz")  # it moves with the detuning that was set on purpose
    return [name for name in protocol_named(analysis.protocol).headline if name in known]


def lines_of(source: Any, diagnosed: bool, **of_table: Any) -> list[Line]:
    """A line for each value. Its `time` is None where the source does not state one."""
    of_run = bool(source.run) if isinstance(source, Analysis) else is_run(source)
    if is_device(source):
        lines = _of_device(source)
    elif isinstance(source, Diagnosis) or (diagnosed and of_run):
        lines = _of_diagnosis(diagnose(source))
    else:
        lines = _of_analysis(analysis_of(source, **of_table))
    return [_BLANK | line for line in lines]


def _of_device(source: Device | str | Path) -> Iterator[Line]:
    found = [(None, source)] if isinstance(source, Device) else calibrations(Path(source))
    for time, device in found:
        about = {"time": time, "time_is": "stated", "origin": FROM_FILE, "err": np.nan}
        for (qubits, quantity), value in device_values(device).items():
            yield about | {"qubits": qubits, "quantity": quantity, "value": value}


def _of_analysis(analysis: Analysis) -> Iterator[Line]:
    quantities, of_run = compared_quantities(analysis), time_record(analysis.run)
    for row in analysis.rows:
        record = of_run if analysis.run else {"time": row.labels.get("time"), "time_is": "stated"}
        # A table's dates tell its cases apart, but they all belong to one series.
        parts = [p for p in row.case.split(", ") if not parsed_time(p.partition("=")[2])]
        about = _dated(record) | {"origin": analysis.protocol, "simulated": analysis.simulated}
        about |= {"qubits": row.qubits, "case": ", ".join(parts), "gate": row.gate}
        about["delay_ns"] = np.nan if row.delay_ns is None else row.delay_ns
        for name in quantities:
            if found := row.estimate(name):
                verdict = row.result_of(name).verdict
                yield about | vars(found) | {"quantity": name, "verdict": verdict}


def _of_diagnosis(diagnosis: Diagnosis) -> Iterator[Line]:
    about = _dated(time_record(diagnosis.run))
    about |= {"origin": "diagnosis", "simulated": diagnosis.simulated}
    for group in diagnosis.groups:
        for key, found in group.estimates.items():
            # A qubit is measured anew in each of its pairs, and in each frame.
            parts = [f"fit of {'-'.join(group.qubits)}"] * (key.qubits != group.qubits)
            case = ", ".join(parts + [f"{group.frame} frame"] * (group.frame != "dressed"))
            if found:
                yield about | key._asdict() | vars(found) | {"case": case, "verdict": group.verdict}


def _dated(record: Line) -> Line:
    return {"time": parsed_time(record["time"] or ""), "time_is": record["time_is"]}

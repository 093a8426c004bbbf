"""Any source as lines of one tidy table, each with its time."""

import os
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from calib2rb.core.result import Estimate
from calib2rb.runs.storage.batches import time_record
from calib2rb.workflows.analysis import Analysis
from calib2rb.workflows.analyze import analysis_of, is_run
from calib2rb.workflows.diagnose import diagnose
from calib2rb.workflows.diagnosis import Diagnosis
from calib2rb.workflows.updating.device_values import device_values, is_device
from calib2rb.workflows.updating.diff import compared_quantities
from device_models._io.dates import parsed_time, time_in_name
from device_models._io.errors import InputError
from device_models._io.sheets import is_path
from device_models.devices.dated import calibrations
from device_models.devices.device import Device

Line = dict[str, Any]
DEVICE_FILE = "device file"
_BLANK = {"case": "", "gate": "", "delay_ns": np.nan, "verdict": "good", "simulated": False}


def source_name(source: Any, number: int) -> str:
    if isinstance(source, Analysis | Diagnosis):
        return source.source
    return os.fspath(source) if is_path(source) else f"source {number}"


def lines_of(
    source: Any, name: str, given: datetime | None, *, diagnosed: bool, **of_table: Any
) -> list[Line]:
    """The time is the one `given`, or else the source's own, or else a date in its name."""
    if is_device(source):
        lines = list(_of_device(source))
    elif isinstance(source, Diagnosis) or (diagnosed and _is_of_run(source)):
        lines = list(_of_diagnosis(diagnose(source)))
    else:
        lines = list(_of_analysis(analysis_of(source, **of_table)))
    if given and len({line["time"] for line in lines}) > 1:
        raise InputError(f"{name}: holds several times of its own, so it cannot be given one")
    for line in lines:
        if given:
            line |= {"time": given, "time_is": "given"}
        elif line["time"] is None:
            line |= {"time": _time_in(name), "time_is": "named"}
    return [_BLANK | line | {"source": name} for line in lines]


def _is_of_run(source: Any) -> bool:
    return bool(source.run) if isinstance(source, Analysis) else is_run(source)


def _time_in(name: str) -> datetime:
    if found := time_in_name(Path(name).name):
        return found
    raise InputError(
        f"{name}: does not say when it was measured. Give it a column `date` in ISO 8601, a date "
        f"in its name, or a time as in --time {name}=2026-03-01T14:05"
    )


def _of_device(source: Device | str | Path) -> Iterator[Line]:
    found = [(None, source)] if isinstance(source, Device) else calibrations(Path(source))
    for time, device in found:
        about = {"time": time, "time_is": "stated", "origin": DEVICE_FILE, "err": np.nan}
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
                yield about | _measured(name, found) | {"verdict": row.result_of(name).verdict}


def _of_diagnosis(diagnosis: Diagnosis) -> Iterator[Line]:
    record = time_record(diagnosis.run)
    for group in diagnosis.groups:
        about = _dated(record) | {"origin": "diagnosis", "simulated": diagnosis.simulated}
        about["verdict"] = group.verdict
        for (quantity, qubits), found in group.estimates.items():
            # A qubit is measured anew in each of its pairs, and in each frame.
            parts = [f"fit of {'-'.join(group.qubits)}"] * (qubits != group.qubits)
            case = ", ".join(parts + [f"{group.frame} frame"] * (group.frame != "dressed"))
            if found:
                yield about | {"qubits": qubits, "case": case} | _measured(quantity, found)


def _dated(record: Line) -> Line:
    return {"time": parsed_time(record["time"] or ""), "time_is": record["time_is"]}


def _measured(quantity: str, found: Estimate) -> Line:
    return {"quantity": quantity} | vars(found)

"""A measured sweep from a run folder or from a plain table."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from calib2rb.protocols.protocol import Protocol, SequenceProtocol
from calib2rb.protocols.registry import names_where, protocol_named
from calib2rb.storage.folder import open_run
from calib2rb.studies.comparison.sweep import CORRELATIONS, METRICS
from calib2rb.tables.groups import qubit_groups
from calib2rb.workflow.analyze import analyze
from device_models._io.errors import InputError
from device_models._io.table import read_table
from device_models.devices.device import Device

_NUMBERS = (*METRICS, *(f"{name}_err" for name in METRICS), *CORRELATIONS)


def read_sweep(path: str | os.PathLike) -> tuple[pd.DataFrame, Device | None, tuple[str, ...]]:
    """The estimates, the device that a run was planned with, and remarks on the data."""
    return _of_run(Path(path)) if Path(path).is_dir() else (_of_table(Path(path)), None, ())


def _of_run(path: Path) -> tuple[pd.DataFrame, Device | None, tuple[str, ...]]:
    run = open_run(path)
    if not _is_comparable(protocol := protocol_named(run.experiment.protocol)):
        others = names_where(_is_comparable)
        raise InputError(f"{path}: models are compared on {others}, not {protocol.name}")
    analysis = analyze(run)
    by_label = {(p.case, p.delay_ns, group): p for p in run.plan.points for group in p.groups}
    labels = analysis.table[["case", "delay_ns", "qubits"]].itertuples(index=False, name=None)
    points = [by_label[label] for label in labels]
    columns = ("excited", "driven", "sequences", "shots")
    table = analysis.table.assign(**{c: [getattr(point, c) for point in points] for c in columns})
    return table, run.device, analysis.remarks


def _is_comparable(protocol: Protocol) -> bool:
    return isinstance(protocol, SequenceProtocol) and protocol.comparable


def _of_table(path: Path) -> pd.DataFrame:
    table = read_table(path, expected=["delay", *(name.lower() for name in _NUMBERS)])
    columns = {"delay_ns": table.times_ns("delay")}
    for name in filter(table.has, _NUMBERS):
        columns[name] = values = table.numbers(name, optional=True)
        if name.endswith("_err"):
            table.require(~(values <= 0), f"{name} must be positive".format)
    for name in filter(table.find, ("frame", "verdict")):
        columns[name] = np.char.lower(table.text(name).astype(str))
    frame = pd.DataFrame(columns)
    if table.find("qubits", "qubit"):
        members, names = qubit_groups(table)
        frame["qubits"] = [names[member] for member in members]
    if table.find("lengths"):
        words = [cell.split() for cell in table.text("lengths")]
        whole = np.array([all(word.isdecimal() for word in cell) for cell in words])
        table.require(whole, lambda _: "lengths must be whole numbers with spaces between them")
        frame["lengths"] = [tuple(map(int, cell)) for cell in words]
    if table.find("simulated"):
        frame["simulated"] = [cell.lower() in ("true", "1") for cell in table.text("simulated")]
    return frame

"""A measured sweep from a run folder or from a plain table."""

import numpy as np
import pandas as pd

from calib2rb.protocols.protocol import Protocol, SequenceProtocol
from calib2rb.protocols.registry import names_where, protocol_named
from calib2rb.studies.comparison.sweep import CORRELATIONS, METRICS
from calib2rb.tables.groups import qubit_groups
from calib2rb.workflow.analysis import Analysis
from calib2rb.workflow.analyze import Source, analysis_of, is_run
from device_models._io.errors import InputError
from device_models._io.table import read_table
from device_models.devices.device import Device

_NUMBERS = (*METRICS, *(f"{name}_err" for name in METRICS), *CORRELATIONS)


def read_sweep(source: Source) -> tuple[pd.DataFrame, Device | None, tuple[str, ...]]:
    """The estimates, the device that a run was planned with, and remarks on the data."""
    if isinstance(source, pd.DataFrame):
        return source, None, ()
    if not (isinstance(source, Analysis) or is_run(source)):
        return _of_table(source), None, ()
    analysis = analysis_of(source)
    if not _is_comparable(protocol_named(analysis.protocol)):
        others = names_where(_is_comparable)
        raise InputError(
            f"{analysis.source}: models are compared on {others}, not {analysis.protocol}"
        )
    if analysis.run is None:
        return analysis.table, None, analysis.remarks
    columns = ("excited", "driven", "sequences", "shots")
    of_points = {name: [getattr(row.point, name) for row in analysis.rows] for name in columns}
    return analysis.table.assign(**of_points), analysis.run.device, analysis.remarks


def _is_comparable(protocol: Protocol) -> bool:
    return isinstance(protocol, SequenceProtocol) and protocol.comparable


def _of_table(path: Source) -> pd.DataFrame:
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

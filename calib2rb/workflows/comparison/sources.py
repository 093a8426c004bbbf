"""A measured sweep from a run folder or from a plain table."""

import numpy as np
import pandas as pd

from calib2rb.core.result import METRICS
from calib2rb.readers.tables.cases import SweptColumns, find_conditions
from calib2rb.readers.tables.codes import combined, label_codes
from calib2rb.readers.tables.qubits import members_of
from calib2rb.readers.tables.sources import read_source
from calib2rb.runs.protocols.protocol import Protocol, SequenceProtocol
from calib2rb.runs.protocols.registry import names_where, protocol_named
from calib2rb.runs.storage.folder import Run
from calib2rb.workflows.analysis import Analysis
from calib2rb.workflows.analyze import Source, analysis_of, is_run
from calib2rb.workflows.comparison.sweep import CORRELATIONS
from device_models._io.errors import InputError
from device_models._io.renaming import ColumnNames, given_names
from device_models._io.table import Table

_NUMBERS = (*METRICS, *(f"{name}_err" for name in METRICS), *CORRELATIONS)
_EXPECTED = ("delay", *(name.lower() for name in _NUMBERS))
_SETTINGS = ("qubits", "qubit", "frame", "excited", "driven", "lengths", "sequences")


def read_sweep(
    source: Source, names: ColumnNames | None = None
) -> tuple[pd.DataFrame, Run | None, tuple[str, ...]]:
    """The estimates, the run if they come from one, and remarks on the data."""
    if isinstance(source, pd.DataFrame) and "delay_ns" in source and len(source) and not names:
        _refuse_mixed(read_source(source, _EXPECTED, None))
        return source, None, ()  # as it is, since it may also say how each row was measured
    if not (isinstance(source, Analysis) or is_run(source)):
        return _of_table(source, names), None, ()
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

"""The next command to type after an analysis."""

import os
import shlex
from collections.abc import Sequence
from pathlib import Path

from calib2rb.core.data import Group
from calib2rb.reports.analysis import Analysis
from calib2rb.runs.protocols.protocol import SequenceProtocol, protocol_named
from calib2rb.runs.protocols.rows import Row
from calib2rb.runs.storage.formats import DEVICE_FILE
from device_models._io.text import is_path

RUN_AGAIN = "calib2rb run EXPERIMENT.toml --out NEW_RUN"


def next_step(analysis: Analysis, rows: Sequence[Row] | None = None) -> str:
    """A sentence that ends in a command, for some of the rows. The user fills in capitals."""
    rows, protocol, run = rows or analysis.rows, protocol_named(analysis.protocol), analysis.run
    is_stored = analysis.source and Path(analysis.source).exists()
    source = shlex.quote(analysis.source) if is_stored else "TABLE"
    usable = [row for row in rows if row.zz or protocol.readings]
    if not usable and isinstance(protocol, SequenceProtocol):
        return diagnosing(analysis)
    names = protocol.headline if protocol.readings or not usable else ("zz_khz",)
    if not any(r.estimate(n) and r.result_of(n).verdict == "good" for r in rows for n in names):
        return "Mend what the warnings name" + (f", and measure again: {RUN_AGAIN}" if run else ".")
    compared = [each.agrees for each in analysis.expectations if each.row in rows]
    if not usable or (compared and all(compared)):
        return f"To see later whether this has changed: calib2rb diff {source} NEW_RUN"
    if analysis.pooled:
        return "A device file takes each qubit's own values; for those, analyse without --pool."
    if rivals := rival_cases(analysis):
        return f"This cannot go into a device file, since {rivals}"
    device = shlex.quote(str(run.path / DEVICE_FILE)) if run and run.device else "DEVICE.toml"
    options = "" if run else f" --protocol {protocol.name}"
    for name, heading in analysis.columns.items():
        options += f" --column {shlex.quote(f'{name}={heading}')}"
    if not all(row.qubits for row in rows):
        options += " --qubits NAME" + ",NAME" * (protocol.group_sizes == (2,))
    command = f"calib2rb update {device} {source}{options} --out updated.toml"
    return f"To write the good values to a device file: {command}"


def rival_cases(analysis: Analysis) -> str:
    """What to do where nothing says which day, chip or flux a device file is to describe."""
    cases: dict[Group, str] = {}
    for row in () if analysis.run else analysis.rows:
        if cases.setdefault(row.qubits, row.case) != row.case:
            return (
                f"one value is measured under {cases[row.qubits]} and under {row.case}; keep the "
                "rows of one, or name that column with --column qubits=HEADING if it tells the "
                "qubits, or with --column repeat=HEADING for the mean"
            )
    return ""


def diagnosing(source: object) -> str:
    """What to do about the infidelity that a run, a table or their analysis shows."""
    source = source.run if isinstance(source, Analysis) else source
    if not (is_path(source) and Path(source).is_dir()):
        return "Only a run's circuits can be diagnosed. To set one up: calib2rb init"
    folder = shlex.quote(os.fspath(source))
    return f"To find the causes of the infidelity: calib2rb diagnose {folder}"

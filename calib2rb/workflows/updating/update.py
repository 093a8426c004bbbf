"""From runs to an updated device file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from calib2rb.core.terminal import BRIEF_ROWS, note_lines, render
from calib2rb.core.text import with_error
from calib2rb.readers.file_kinds import kind_of
from calib2rb.readers.pygsti.gate_names import GateDefinitions
from calib2rb.runs.protocols.readings import Reading
from calib2rb.runs.storage.folder import open_run
from calib2rb.workflows.analysis import Analysis
from calib2rb.workflows.analyze import Source, analysis_of, is_run
from calib2rb.workflows.diagnose import can_diagnose, diagnose
from calib2rb.workflows.diagnosis import Diagnosis
from calib2rb.workflows.next_steps import rival_cases
from calib2rb.workflows.updating.applying import applied
from calib2rb.workflows.updating.readings import diagnosed_readings, is_no_news, readings
from device_models._io.errors import InputError, naming
from device_models._io.grouping import some_of
from device_models._io.renaming import ColumnNames
from device_models._io.sheets import is_path
from device_models._io.write import write_atomically
from device_models.devices.device import REPORTED, Device
from device_models.devices.load import load_device
from device_models.devices.names import resolve_qubit
from device_models.devices.toml import device_to_toml

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = (
    *("qubits", "quantity", "before", "after", "after_err"),
    *("verdict", "warnings", "codes", "source", "simulated"),
)
SIMULATED = " (updated from simulated data)"  # in the name, which reports and later files carry on


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Update:
    """The new device, a row for each value that was replaced, and what was left out and why."""

    device: Device
    changes: pd.DataFrame
    notes: tuple[str, ...]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw how far each value moved, in units of its uncertainty, on `ax` or a new figure."""
        from calib2rb.reports.figures import draw_changes  # imports Matplotlib

        changes = self.changes
        names = changes["quantity"] + " of " + changes["qubits"].map("-".join)
        moved = changes["after"] - changes["before"].astype(float)
        return draw_changes(ax, list(names), moved / changes["after_err"])

    def __repr__(self) -> str:
        return self.text(BRIEF_ROWS)

    def text(self, most_rows: int | None = None) -> str:
        """What the command prints."""
        if self.changes.empty:
            return "\n".join(["No value changes.", *note_lines(self.notes, most_rows)])
        shown = self.changes.drop(columns=["simulated", "after_err"]).assign(
            before=["–" if pd.isna(value) else f"{value:.10g}" for value in self.changes["before"]],
            after=list(map(with_error, self.changes["after"], self.changes["after_err"])),
        )
        remarks = ["Simulated data."] * bool(self.changes["simulated"].any())
        return "\n".join([*remarks, render(shown, most_rows), *note_lines(self.notes, most_rows)])


def update(
    device: Device | str | Path,
    *sources: Source,
    out: str | Path | None = None,
    protocol: str | None = None,
    columns: ColumnNames | None = None,
    qubits: str | Sequence[str] | None = None,
    gates: GateDefinitions | None = None,
    outcomes: Mapping[str, str] | None = None,
    dt: str | None = None,
    qiskit_order: bool = False,
    doubtful: bool = False,
) -> Update:
    """A device with the values that runs or tables of T1, Ramsey, echo, ZZ or crosstalk give.

    A run of random sequences, or a file of circuits with their counts, gives the corrections of its
    diagnosis. Such a file is taken to have been played with the settings of `device`. Its other
    values, such as T2, replace only those that the device lacks or that it shows to be wrong.

    Of two sources for one value the later wins, except that an echo's T2 beats Ramsey's and a
    signed ZZ beats a magnitude. Ramsey's detuning moves a qubit's `frequency`.

    Args:
        device: A device or its file, which is not changed.
        *sources: Runs, tables (files or DataFrames), files of circuits, or their analyses or
            diagnoses.
        out: A new TOML file to write. It must not exist.
        protocol: Of the sources that are tables.
        columns: Names a table's columns, as in {"delay_us": "x0"}; see `analyze`.
        qubits: Of the tables and circuits that name none.
        gates: Of pyGSTi's files; see `diagnose`.
        outcomes: Likewise.
        dt: Of OpenQASM's delays; see `diagnose`.
        qiskit_order: Of the outcomes in files of circuits; see `diagnose`.
        doubtful: Whether to use doubtful estimates too; their doubts then stand in the qubits'
            `assumptions`. Failed ones are never used.

    Returns:
        The new `device`, the table of `changes`, `notes` on what was left out, and `plot()`.
    """
    if out is not None and Path(out).suffix.lower() != ".toml":
        raise InputError(f"{out}: the new device file's name must end in .toml")
    if out is not None and os.path.lexists(out):
        raise InputError(f"{out}: exists, and is never overwritten; choose another name")
    device = device if isinstance(device, Device) else load_device(device)
    notes: list[str] = []
    kept: list[Reading] = []
    chosen: dict[tuple, tuple[Reading, str, Analysis | Diagnosis]] = {}
    options: dict[str, dict[str, Any]] = {
        "circuits": {"qubits": qubits, "dt": dt, "qiskit_order": qiskit_order},
        "pygsti": {"gates": gates, "outcomes": outcomes},
    }
    for number, source in enumerate(sources, 1):
        if isinstance(source, str | Path) and (own_options := options.get(kind_of(Path(source)))):
            analysis: Analysis | Diagnosis = diagnose(source, device=device, **own_options)
        else:
            analysis = _studied(source, protocol, columns)
        name = analysis.source if is_path(source) and analysis.source else f"source {number}"
        with naming(name):
            if isinstance(analysis, Diagnosis):
                own = list(diagnosed_readings(analysis))
                notes += [f"{g.name} in {name}: {g.headline}" for g in analysis.groups if not own]
            else:
                if rivals := rival_cases(analysis):
                    raise InputError(rivals)
                own = list(readings(analysis, device))
            found = [_placed(reading, device, qubits) for reading in own]
        if isinstance(analysis, Diagnosis):
            same = [each for each in found if is_no_news(each, device, len(analysis.groups))]
            found, kept = [each for each in found if each not in same], kept + same
        for reading in found:
            if cause := _objection(reading, doubtful):
                notes.append(f"{_about(reading, name)} was skipped: {cause}")
                continue
            key, entry = (frozenset(reading.qubits), reading.quantity), (reading, name, analysis)
            if rival := chosen.get(key):
                loser, entry = sorted((rival, entry), key=lambda each: not each[0].second_best)
                notes += [f"{_about(*loser[:2])} gave way to that of {entry[1]}"] * (
                    loser[0].value != entry[0].value  # a ZZ comes from both of its ends
                )
            chosen[key] = entry
    if kept:
        names = some_of(f"{each.quantity} of {'-'.join(each.qubits)}" for each in kept)
        notes.insert(0, f"the file's values stay where they agree with what was measured: {names}")
    elif not chosen:
        raise InputError(f"nothing to update{': ' if notes else ''}{'; '.join(notes[:3])}")
    rows = []
    for reading, name, analysis in chosen.values():
        played = analysis if isinstance(analysis, Diagnosis) else analysis.run
        planned = played.device if played else None
        device, row = applied(device, reading, planned, notes)
        rows.append(row | {"source": name, "simulated": analysis.simulated})
    changes = pd.DataFrame(rows, columns=_COLUMNS)
    if changes["simulated"].any() and not device.name.endswith(SIMULATED):
        device = replace(device, name=device.name + SIMULATED)
    result = Update(device=device, changes=changes, notes=tuple(notes))
    if out is not None:
        record = "".join(f"# {line}\n" for line in result.text().split("\n"))
        text = f"# Written by calib2rb update.\n{record}\n{device_to_toml(device)}"
        write_atomically(out, text.encode(errors="replace"), overwrite=False)
    return result


def _studied(
    source: Any, protocol: str | None, columns: ColumnNames | None
) -> Analysis | Diagnosis:
    """A run of random sequences is diagnosed, unless it is a crosstalk study."""
    run: Any = source.run if isinstance(source, Analysis | Diagnosis) else source
    if is_run(run) and can_diagnose(run := open_run(run)) and not run.experiment.crosstalk:
        return diagnose(source if isinstance(source, Analysis | Diagnosis) else run)
    if isinstance(source, Diagnosis) and run is None:
        if not any(group.estimates for group in source.groups):
            raise InputError(
                f"{source.source}: a data set gives no value of a device file, unless it is "
                "diagnosed with the option device"
            )
        return source
    return analysis_of(source, protocol, columns=columns)


def _placed(reading: Reading, device: Device, default: str | Sequence[str] | None) -> Reading:
    names = reading.qubits or (default.split(",") if isinstance(default, str) else default or ())
    found = tuple(dict.fromkeys(resolve_qubit(device, name.strip()) for name in names))
    field = REPORTED.get(reading.quantity)
    if len(found) != (wanted := field.qubit_count if field else 1):
        raise InputError(
            f"{reading.quantity} needs {wanted} qubit name(s), and has {len(found)}; "
            "give a column 'qubits', or the option qubits"
        )
    return replace(reading, qubits=found)


def _about(reading: Reading, source: str) -> str:
    return f"{reading.quantity} of {'-'.join(reading.qubits)} from {source}"


def _objection(reading: Reading, doubtful: bool) -> str:
    causes = [f.message for f in reading.findings if f.verdict == reading.verdict]
    cause = f" ({'; '.join(causes)})" if causes else ""
    if reading.unusable:
        return reading.unusable
    if reading.verdict == "failed":
        return f"it was not determined{cause}"
    if reading.verdict == "doubtful" and not doubtful:
        return f"it is doubtful{cause}, and the option doubtful is off"
    return ""

"""From runs to an updated device file."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from calib2rb.core.data import Group
from calib2rb.core.formatting import BRIEF_ROWS, note_lines, plus_minus, render
from calib2rb.core.result import Finding, doubt, worst
from calib2rb.readers.pygsti.circuits import GateDefinitions
from calib2rb.readers.sources import kind_of
from calib2rb.reports.analysis import Analysis
from calib2rb.reports.diagnosis import Diagnosis
from calib2rb.runs.protocols.rows import Reading
from calib2rb.runs.storage.folder import open_run
from calib2rb.workflows.analyze import Source, analysis_of, is_run
from calib2rb.workflows.diagnose import can_diagnose, diagnose
from calib2rb.workflows.updating.readings import (
    analysed_readings,
    diagnosed_readings,
    is_no_news,
    placed,
)
from device_models._io.cells import ColumnNames
from device_models._io.errors import InputError, naming, some_of
from device_models._io.text import is_path
from device_models._io.write import write_atomically
from device_models.devices.device import REPORTED, Device
from device_models.devices.load import load_device
from device_models.devices.toml import device_to_toml

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ["qubits", "quantity", "before", "after", "after_err", "verdict", "warnings", "codes"]
_SIMULATED = " (updated from simulated data)"  # in the name, which reports and later files carry on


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
            after=list(map(plus_minus, self.changes["after"], self.changes["after_err"])),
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
            studied: Analysis | Diagnosis = diagnose(source, device=device, **own_options)
        else:
            studied = _studied(source, protocol, columns)
        name = studied.source if is_path(source) and studied.source else f"source {number}"
        with naming(name):
            if isinstance(studied, Analysis):
                found = [placed(r, device, qubits) for r in analysed_readings(studied, device)]
            else:
                groups = studied.groups
                every = [placed(r, device, qubits) for g in groups for r in diagnosed_readings(g)]
                notes += [f"{g.name} in {name}: {g.headline}" for g in groups if not every]
                kept += [each for each in every if is_no_news(each, device, len(groups))]
                found = [each for each in every if not is_no_news(each, device, len(groups))]
        for reading in found:
            if cause := _objection(reading, doubtful):
                notes.append(f"{_about(reading)} from {name} was skipped: {cause}")
                continue
            key, entry = (frozenset(reading.qubits), reading.quantity), (reading, name, studied)
            if rival := chosen.get(key):
                loser, entry = sorted((rival, entry), key=lambda each: not each[0].second_best)
                if loser[0].value != entry[0].value:  # a ZZ comes from both of its ends
                    lost = f"{_about(loser[0])} from {loser[1]}"
                    notes.append(f"{lost} gave way to that of {entry[1]}")
            chosen[key] = entry
    if kept:
        names = some_of(map(_about, kept))
        notes.insert(0, f"the file's values stay where they agree with what was measured: {names}")
    elif not chosen:
        raise InputError(f"nothing to update{': ' if notes else ''}{'; '.join(notes[:3])}")
    rows = []
    for reading, name, studied in chosen.values():
        played = studied if isinstance(studied, Diagnosis) else studied.run
        device, row = _applied(device, reading, played.device if played else None, notes)
        rows.append((*row, name, studied.simulated))
    changes = pd.DataFrame(rows, columns=[*_COLUMNS, "source", "simulated"])
    device = marked_simulated(device) if changes["simulated"].any() else device
    result = Update(device=device, changes=changes, notes=tuple(notes))
    if out is not None:
        record = "".join(f"# {line}\n" for line in result.text().split("\n"))
        text = f"# Written by calib2rb update.\n{record}\n{device_to_toml(device)}"
        write_atomically(out, text.encode(errors="replace"), overwrite=False)
    return result


def marked_simulated(device: Device) -> Device:
    return replace(device, name=device.name.removesuffix(_SIMULATED) + _SIMULATED)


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


def _about(reading: Reading) -> str:
    return f"{reading.quantity} of {'-'.join(reading.qubits)}"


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


def _applied(
    device: Device, reading: Reading, played: Device | None, notes: list[str]
) -> tuple[Device, tuple]:
    """The device with one reading in it, and the row that says so."""
    qubits, quantity, value, err = reading.qubits, reading.quantity, reading.value, reading.err
    name, qubit, term = qubits[0], device.qubit(qubits[0]), REPORTED.get(quantity)
    # Knobs are set from where they stood in the run's own file, so a repeat changes nothing.
    then = played if played and set(qubits) <= set(played.qubits) else device
    if term and term.knob and reading.correction:
        knob, change = term.setting, term.per_reported * reading.correction.value
        value = round(term.knob.combined(then.value(knob, qubits) or 0.0, change), 7)
        quantity, before = knob.name, device.value(knob, qubits)
        err = term.per_reported * reading.correction.err
        device = device.with_value(knob, qubits, value).with_value(term, qubits, 0.0)
    oscillator_mhz = then.qubit(name).frequency_mhz or qubit.frequency_mhz
    if reading.quantity == "detuning_khz" and oscillator_mhz:
        quantity, before = "frequency_mhz", qubit.frequency_mhz
        value, err = round(oscillator_mhz + reading.value / 1e3, 7), reading.err / 1e3
        device = device.with_qubit(name, frequency_mhz=value, detuning_mhz=0.0)
        notes.append(f"set the oscillator of {name} to {value:.10g} MHz")
    elif reading.correction:
        notes.append(f"set {quantity} of {'-'.join(qubits)} to {value:g} on the controller")
    elif term:
        before = device.value(term, qubits)
        before = before and before / term.per_reported
        if quantity == "zz_khz":
            value = _signed_zz(reading, before or 0.0, notes)
        if quantity == "detuning_khz":
            notes.append(f"{name} has no frequency to move, so its detuning is only recorded")
        stored = min(max(value * term.per_reported, term.low), term.high)
        stored = float(f"{stored:.5g}") if term.kind == "lifetime" else round(stored, 7)
        device = device.with_value(term, qubits, stored)
    else:
        chances = dict(zip(("P(1|0)", "P(0|1)"), qubit.readout_error, strict=True))
        before, chances[quantity] = chances[quantity], round(value, 5)
        device = device.with_qubit(name, readout_error=tuple(chances.values()))
    verdict, findings = reading.verdict, reading.findings
    if not reading.signed and reading.limit is None:  # a sound magnitude is written with a sign
        others = (each for each in findings if each.code != "unknown_sign")
        findings = (doubt("unknown_sign", "its sign was not measured"), *others)
        verdict = worst(each.verdict for each in findings)
    messages, codes = tuple(f.message for f in findings), tuple(f.code for f in findings)
    row = qubits, quantity, before, value, err, verdict, messages, codes
    return _with_doubts(device, qubits, quantity, findings), row


def _with_doubts(device: Device, qubits: Group, quantity: str, found: Sequence[Finding]) -> Device:
    """They join the qubits' `assumptions`, in place of those about the value that is replaced."""
    for name in qubits:
        partner = "".join(f" with {other}" for other in qubits if other != name)
        about = f"{quantity}{partner} is doubtful"
        kept = [each for each in device.qubit(name).assumptions if not each.startswith(about)]
        new = [f"{about} ({f.code}): {f.message}" for f in found if f.verdict != "good"]
        device = device.with_qubit(name, assumptions=(*kept, *new))
    return device


def _signed_zz(reading: Reading, before_khz: float, notes: list[str]) -> float:
    pair = "-".join(reading.qubits)
    if reading.limit is not None:
        kept = abs(before_khz) <= reading.limit
        action = "the file's value stays" if kept else "it is set to 0"
        notes.append(f"ZZ of {pair} is only known to be below {reading.limit:.3g} kHz; {action}")
        return before_khz if kept else 0.0
    if reading.signed:
        return reading.value
    sign = "is kept from the file" if before_khz else "is taken as positive"
    notes.append(f"the sign of ZZ of {pair} was not measured, and {sign}")
    return math.copysign(reading.value, before_khz or 1)

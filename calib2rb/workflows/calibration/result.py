"""What a calibration returns."""

import json
import shlex
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from calib2rb.core.data import Group
from calib2rb.core.records import records
from calib2rb.core.result import (
    METRICS,
    VERDICTS,
    Estimate,
    Finding,
    Verdict,
    estimate_columns,
    worst,
)
from calib2rb.core.terminal import BRIEF_ROWS, printable, render
from calib2rb.core.text import with_error
from calib2rb.runs.protocols.registry import protocol_named
from calib2rb.runs.storage.devices import DEVICE_FILE
from calib2rb.runs.storage.folder import Run
from device_models._io.errors import InputError
from device_models._io.write import write_atomically
from device_models.devices.device import Device
from device_models.devices.toml import device_to_toml

_FEW = 6  # groups that are told of one by one
_MEANINGS = {
    "calibrated": "calibrated",
    "unchanged": "already calibrated",
    "advised": "to be corrected",
    "unsettled": "not settled",
    "restored": "restored to the first settings",
    "undetermined": "not determined",
}


@dataclass(frozen=True)
class GroupCalibration:
    """What became of one qubit or pair. `before` and `after` have F, u and H of the check."""

    qubits: Group
    status: str  # a key of `_MEANINGS`
    before: Mapping[str, Estimate | None]
    after: Mapping[str, Estimate | None]  # at the tuned settings, even if those were given up
    findings: tuple[Finding, ...]

    @property
    def verdict(self) -> Verdict:
        return worst(finding.verdict for finding in self.findings)

    @property
    def headline(self) -> str:
        line = f"{'-'.join(self.qubits)}: {_MEANINGS[self.status]} ({self.verdict})."
        before, after = self.before["F"], self.after["F"]
        if not (before and after) or self.status == "restored":
            return line
        first, last = (with_error(1 - each.value, each.err) for each in (before, after))
        return f"{line} 1 − F went from {first} to {last}."


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Calibration:
    """The outcome of `calibrate`.

    Attributes:
        groups: Each has `qubits`, `status`, `verdict`, `findings`, and F, u and H `before` and
            `after`. `calibration["Q1"]` and `calibration["Q1", "Q2"]` pick one.
        knobs: A row for each knob that is left turned or is advised: its total `change`, and its
            `effect` as a multiple of what was asked.
        rounds: For each round and knob, its `setting` and the correction that was still `needed`.
        device: With these corrections on top of its own, and with the `knob_effects`.
        runs: The rounds and the checks, in the order of play.
        shots: Of them all.
        machine_s: Their time on hardware, as planned.
        path: The folder.
        remarks: On the calibration as a whole.
        simulated: Whether a simulation gave the counts.
    """

    groups: tuple[GroupCalibration, ...]
    knobs: pd.DataFrame
    rounds: pd.DataFrame
    device: Device
    runs: tuple[Run, ...]
    shots: int
    machine_s: float
    path: Path
    remarks: tuple[str, ...]
    simulated: bool

    def __getitem__(self, qubits: str | Group) -> GroupCalibration:
        for group in self.groups:
            if group.qubits in (qubits, (qubits,)):
                return group
        raise InputError(f"{qubits!r} names none of the groups; see `groups`")

    __iter__ = None  # or Python would iterate by numbers

    @cached_property
    def table(self) -> pd.DataFrame:
        """A line for each group, with estimates such as F_before and F_after."""
        rows = []
        for group in self.groups:
            row: dict[str, Any] = {"qubits": group.qubits, "status": group.status}
            for name in METRICS:
                for side in ("before", "after"):
                    row |= estimate_columns(f"{name}_{side}", getattr(group, side)[name])
            row["verdict"], row["codes"] = group.verdict, tuple(f.code for f in group.findings)
            rows.append(row | {"warnings": tuple(f.message for f in group.findings)})
        return pd.DataFrame(rows)

    def records(self) -> list[dict[str, Any]]:
        """The groups as plain values.

        Returns:
            What `calib2rb calibrate --json` prints: the rows of `table`, each with its `knobs`.
        """
        knobs, whole = records(self.knobs), {"shots": self.shots, "simulated": self.simulated}
        return [
            row | {"knobs": [k for k in knobs if set(k["qubits"]) <= set(row["qubits"])]} | whole
            for row in records(self.table)
        ]

    @property
    def cost(self) -> str:
        rounds = sum(protocol_named(run.experiment.protocol).has_germs for run in self.runs)
        checked = " and a check" * (rounds < len(self.runs))
        return (
            f"{rounds} round{'s' * (rounds > 1)}{checked} took {self.shots:,} shots, about "
            f"{self.machine_s:,.{int(self.machine_s < 10)}f} s of a machine's time."
        )

    @property
    def summary(self) -> str:
        """How many groups ended in each way."""
        counts = Counter(_MEANINGS[group.status] for group in self.groups)
        return f"Of {len(self.groups)}: " + ", ".join(f"{n} {w}" for w, n in counts.items()) + "."

    def text(self, most_rows: int | None = BRIEF_ROWS) -> str:
        """What the command prints.

        Args:
            most_rows: Of the table of knobs.

        Returns:
            The outcome of each group, or of many only the doubtful ones, and the knobs.
        """
        many = len(self.groups) > _FEW
        told = [group for group in self._ranked if not many or group.verdict != "good"][:BRIEF_ROWS]
        lines = [*self.remarks, *[self.summary] * many]
        for group in told:
            lines += [group.headline, *(f"- {finding.message}" for finding in group.findings)]
        knobs = ["", render(self.knobs, most_rows), ""] * bool(len(self.knobs))
        return "\n".join([*map(printable, lines), *knobs, self.cost])

    def __repr__(self) -> str:
        return self.text()

    @property
    def _ranked(self) -> list[GroupCalibration]:
        return sorted(self.groups, key=lambda group: -VERDICTS.index(group.verdict))

    def save(self) -> None:
        """Write `device.toml`, `calibration.json` and `report.html` into the folder."""
        from calib2rb.reports.calibration import calibration_page  # imports Matplotlib

        page = calibration_page(
            [(group.headline, group.findings) for group in self._ranked],
            self.table,
            self.knobs,
            self.rounds,
            {shlex.quote(str(run.path)): run.plan.circuit_count for run in self.runs},
            remarks=self.remarks,
            summary=f"{self.summary} {self.cost}" if len(self.groups) > 1 else self.cost,
            simulated=self.simulated,
        )
        files = {
            DEVICE_FILE: f"# Written by calib2rb calibrate.\n{device_to_toml(self.device)}",
            "calibration.json": json.dumps(self.records(), indent=1, allow_nan=False),
            "report.html": page,
        }
        for name, text in files.items():
            write_atomically(self.path / name, text.encode(errors="replace"))

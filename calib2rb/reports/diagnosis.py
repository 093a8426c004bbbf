"""What a diagnosis returns, and its plain records."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from calib2rb.analysis.diagnosis.group import GroupDiagnosis, quantities
from calib2rb.core.formatting import printable
from calib2rb.core.progress import doing
from calib2rb.core.result import Estimate, Finding
from calib2rb.reports.diagnosis_text import diagnosis_table, group_lines
from calib2rb.reports.overview import Overview, is_whole_device
from calib2rb.runs.storage.batches import time_record
from calib2rb.runs.storage.folder import Run
from device_models._io.errors import InputError
from device_models.devices.device import Device

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BRIEF_GROUPS = 4  # that a notebook prints; the table holds them all


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Diagnosis:
    """What is wrong with each qubit group. It stands for its run wherever one is taken.

    Attributes:
        groups: Each has `estimates`, `causes`, `findings`, `corrections`, `budgets` and the
            `fitted` device. `diagnosis["Q1"]` and `diagnosis["Q1", "Q2"]` pick one.
        source: The path of the run or the data set.
        remarks: On the data as a whole: simulated or incomplete.
        run: None for a data set.
        simulated: Whether a simulation gave the counts.
        counts_id: A hash of the run's counts as they were diagnosed.
        device: The device that the circuits were taken to be played on, if one was given.
    """

    groups: tuple[GroupDiagnosis, ...]
    source: str = ""
    remarks: tuple[str, ...] = ()
    run: Run | None = None
    simulated: bool = False
    counts_id: str = ""
    device: Device | None = None

    def __getitem__(self, qubits: str | tuple[str, ...]) -> GroupDiagnosis:
        wanted = (qubits,) if isinstance(qubits, str) else qubits
        found = [group for group in self.groups if group.qubits == wanted]
        if len(found) != 1:
            names = ", ".join(group.name for group in self.groups[:8])
            raise InputError(f"{qubits!r} names {len(found)} of the groups ({names}); see `groups`")
        return found[0]

    __iter__ = None  # or Python would iterate by numbers

    @cached_property
    def table(self) -> pd.DataFrame:
        """A line for each group, with X, X_err, X_low and X_high for every estimate X."""
        return diagnosis_table(self.groups).assign(simulated=self.simulated)

    def records(self) -> list[dict[str, Any]]:
        """The groups as plain values.

        Returns:
            What `calib2rb diagnose --json` prints.
        """
        about = {"simulated": self.simulated} | time_record(self.run)
        return [record_of(group) | about for group in self.groups]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each cause's share of the infidelity.

        Args:
            ax: Matplotlib's axes to draw on. The default is those of a new figure.

        Returns:
            The axes.
        """
        from calib2rb.reports.figures import draw_budgets  # imports Matplotlib

        axes = draw_budgets(self.groups, ax)
        axes.set_title("Simulated data" * self.simulated, loc="right", fontsize=8)
        return axes

    @doing("Writing the report")
    def report(self, out: str | Path) -> Path:
        """Write the diagnosis as one offline HTML file.

        Args:
            out: The file.

        Returns:
            Its path.
        """
        from calib2rb.reports.device_page import device_page  # these import Matplotlib
        from calib2rb.reports.diagnosis_page import diagnosis_page
        from calib2rb.reports.page import write_page

        if self.run and is_whole_device(self.run):
            page = device_page(Overview(self.run, self.remarks, self.groups), self.simulated)
        else:
            page = diagnosis_page(self.groups, self.remarks, self.simulated)
        return write_page(out, page)

    def text(self, *, estimates: bool = True) -> str:
        """What the command prints.

        Args:
            estimates: Whether to list them, beside the findings.

        Returns:
            A paragraph for each group; of a run on many, only the outliers and the fixes.
        """
        if self.run and is_whole_device(self.run):
            return Overview(self.run, self.remarks, self.groups).text()
        paragraphs = [self.remarks, *(group_lines(g, estimates=estimates) for g in self.groups)]
        return "\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs if lines)

    def __fspath__(self) -> str:
        if self.run:
            return str(self.run.path)
        raise InputError(f"{self.source}: a run is needed here, not the diagnosis of a data set")

    def __repr__(self) -> str:
        ranked = sorted(self.groups, key=lambda group: group.urgency)
        shown = ranked[:BRIEF_GROUPS] if len(ranked) > BRIEF_GROUPS else self.groups
        more = [f"… and {len(ranked) - len(shown)} more groups"] * (len(shown) < len(ranked))
        return "\n".join([*map(printable, self.remarks), *map(repr, shown), *more])


def record_of(group: GroupDiagnosis) -> dict[str, Any]:
    """A pair's own qubits are in `members`."""
    members = [
        {"qubit": name} | _spread({key: group.estimate(key, name) for key in quantities(1)})
        for name in group.qubits
    ]
    rest = group.unexplained
    return {
        **_record(group, "qubits frame cases verdict warnings explained causes suspects"),
        **_spread({key: group.estimate(key) for key in quantities(1, 2)}),
        "members": members if len(members) == 2 else [],
        "neighbours": [
            _record(each, "qubit of", "zz_khz stray_drive") for each in group.neighbours
        ],
        "gates": {name: _spread(estimates) for name, estimates in group.gates.items()},
        "corrections": [
            _record(each, "cause qubits knob", "change drag removes gate_gain", "confirmed")
            for each in group.corrections
        ],
        "budgets": [
            _record(each, "delay_ns", "error coherence_limit", "after_corrections")
            | {"shares": _spread(each.shares)}
            for each in group.budgets
        ],
        "gate_errors": [
            _record(each, "gate qubits", "error", "after_corrections") for each in group.gate_errors
        ],
        "unexplained": rest and _record(rest, "looks_like", "share"),
        "wander": [
            _record(key, "quantity qubits") | {"spread": spread}
            for key, spread in group.wander.items()
        ],
        "findings": list(map(_finding, group.findings)),
        **group.details,
    }


def _record(item: object, labels: str, estimates: str = "", more: str = "") -> dict[str, Any]:
    """Some of an object's attributes by their names: plain ones, estimates, and more plain ones."""
    plain = {name: getattr(item, name) for name in labels.split()}
    record = {name: list(x) if isinstance(x, tuple) else x for name, x in plain.items()}
    record |= _spread({name: getattr(item, name) for name in estimates.split()})
    return record | {name: getattr(item, name) for name in more.split()}


def _finding(each: Finding) -> dict[str, Any]:
    remedy = each.remedy and {
        "arguments": list(each.remedy.arguments),
        "settings": dict(each.remedy.settings),
        "change": each.remedy.change,
    }
    return _record(each, "code verdict message") | {"remedy": remedy}


def _spread(estimates: Mapping[str, Estimate | None]) -> dict[str, Any]:
    """Each estimate X as X, X_err and X_ci95."""
    record: dict[str, Any] = {}
    for key, found in estimates.items():
        numbers = vars(found).values() if found else [math.nan] * 4
        value, err, *ends = (float(x) if math.isfinite(x) else None for x in numbers)
        record |= {key: value, f"{key}_err": err, f"{key}_ci95": ends if found else None}
    return record

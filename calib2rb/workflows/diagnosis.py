"""What the diagnosis of a run returns."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.core.progress import doing
from calib2rb.core.terminal import printable
from calib2rb.reports.diagnosis_records import diagnosis_table, record_of
from calib2rb.reports.diagnosis_text import group_lines
from calib2rb.reports.whole_run import (
    is_whole_device,
    overview_of,
    overview_text,
    whole_device_page,
)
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
        from calib2rb.reports.budgets import draw_budgets  # imports Matplotlib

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
        from calib2rb.reports.diagnosis import diagnosis_page  # imports Matplotlib
        from calib2rb.reports.page import write_page

        if self.run and is_whole_device(self.run):
            overview = overview_of(self.run, diagnosed=self.groups)
            page = whole_device_page(self.run, overview, self.remarks, simulated=self.simulated)
            return write_page(out, page)
        return write_page(out, diagnosis_page(self.groups, self.remarks, simulated=self.simulated))

    def text(self, *, estimates: bool = True) -> str:
        """What the command prints.

        Args:
            estimates: Whether to list them, beside the findings.

        Returns:
            A paragraph for each group; of a run on many, only the outliers and the fixes.
        """
        if self.run and is_whole_device(self.run):
            overview = overview_of(self.run, diagnosed=self.groups)
            return overview_text(self.run, overview, self.remarks)
        paragraphs = [self.remarks, *(group_lines(g, estimates=estimates) for g in self.groups)]
        return "\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs if lines)

    def __fspath__(self) -> str:
        if self.run is None:
            raise InputError(
                f"{self.source}: a run is needed here, not the diagnosis of a data set"
            )
        return str(self.run.path)

    def __repr__(self) -> str:
        ranked = sorted(self.groups, key=lambda group: group.urgency)
        shown = ranked[:BRIEF_GROUPS] if len(ranked) > BRIEF_GROUPS else self.groups
        more = [f"… and {len(ranked) - len(shown)} more groups"] * (len(shown) < len(ranked))
        return "\n".join([*map(printable, self.remarks), *map(repr, shown), *more])

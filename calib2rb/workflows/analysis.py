"""What the analysis of a run or a table returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from calib2rb.core.records import records
from calib2rb.core.terminal import BRIEF_ROWS, left_out, render, warning_lines
from calib2rb.runs.protocols.registry import protocol_named
from calib2rb.runs.protocols.rows import Expectation, Row, curves_of, table_of
from calib2rb.runs.storage.batches import Acquired, time_record
from calib2rb.runs.storage.folder import Run
from calib2rb.workflows.expectations import comparison_table, expectations_of
from device_models._io.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from calib2rb.workflows.diagnosis import Diagnosis

_LABELS = ("qubits", "case", "gate", "delay_ns", "verdict", "warnings")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Analysis:
    """Estimates for each qubit group and delay. It stands for its run wherever one is taken.

    Attributes:
        protocol: Its name.
        rows: Each has `qubits`, `case`, `delay_ns`, and a `Result` as `result`.
        source: The path of the run or the table.
        remarks: On the data as a whole: simulated, incomplete or pooled.
        run: None for a table.
        simulated: Whether a simulation gave the counts.
        pooled: Whether a table's qubit groups were fitted as one.
        columns: The names that were given to a table's columns.
        diagnosis: The run's `Diagnosis`, if `run` made one or the estimates needed it.
    """

    protocol: str
    rows: tuple[Row, ...]
    source: str = ""
    remarks: tuple[str, ...] = ()
    run: Run | None = None
    simulated: bool = False
    pooled: bool = False
    columns: Mapping[str, str] = field(default_factory=dict)
    diagnosis: "Diagnosis | None" = None

    @cached_property
    def table(self) -> pd.DataFrame:
        """A line for each row, with X, X_err, X_low and X_high for every estimate X."""
        table = table_of(self.rows)
        if self.run:
            lengths = [row.point.lengths if row.point else () for row in self.rows]
            return table.assign(lengths=lengths, simulated=self.simulated)
        return table.assign(pooled=True) if self.pooled else table

    @cached_property
    def curves(self) -> pd.DataFrame:
        """The points and fits behind the estimates. The column `row` is an index of `table`."""
        return curves_of(self.rows)

    @cached_property
    def expectations(self) -> tuple[Expectation, ...]:
        """What the run's model predicts: each has `row`, `quantity`, `predicted` and `sigma`."""
        return tuple(expectations_of(self.run.experiment, self.rows)) if self.run else ()

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """Each estimate beside the model's prediction; empty where there is no model."""
        return comparison_table(self.expectations, self.rows, simulated=self.simulated)

    @property
    def summary(self) -> pd.DataFrame:
        """The main columns of `table`."""
        stems = self.table.columns.str.replace(r"(_err|_low|_high)$", "", regex=True)
        shown = _LABELS + protocol_named(self.protocol).headline
        # A run knows its qubits, whereas a table's dimension was read from a label or assumed.
        return self.table.loc[:, stems.isin(shown if self.run else (*shown, "dim"))]

    def records(self) -> list[dict[str, Any]]:
        """The rows as plain values.

        Returns:
            What `calib2rb analyze --json` prints: the rows of `table`, each with the `time` of its
            acquisition in UTC, or None where a table states none.
        """
        found, of_run = records(self.table), time_record(self.run)
        stated = {"time_is": "stated"}
        return [record | (stated if record.get("time") else of_run) for record in found]

    def plot(self, ax: "Axes | None" = None, *, quantity: str | None = None) -> "Axes":
        """Draw a single row's points and fits, or else one quantity over all rows.

        Args:
            ax: Matplotlib's axes to draw on. The default is those of a new figure.
            quantity: Such as "H". The default is the protocol's main one.

        Returns:
            The axes.
        """
        from calib2rb.reports.figures import draw_estimates  # imports Matplotlib

        protocol = protocol_named(self.protocol)
        if quantity is None and len(self.rows) == 1:
            return protocol.plot(self.rows[0].result, ax)
        known = dict.fromkeys(name for row in self.rows for name in row.result.estimates)
        quantity = quantity or next(name for name in protocol.headline if name in known)
        if quantity not in known:
            raise InputError(f"quantity must be one of {', '.join(known)}, got {quantity!r}")
        return draw_estimates(self.rows, self.expectations, quantity, ax, simulated=self.simulated)

    def __fspath__(self) -> str:
        if self.run is None:
            raise InputError(f"{self.source}: a run is needed here, not the analysis of a table")
        return str(self.run.path)

    def __repr__(self) -> str:
        return "\n".join([*self.remarks, render(self.summary, BRIEF_ROWS)])

    def _repr_html_(self) -> str:
        from markupsafe import Markup

        from calib2rb.reports.page import html_table

        shown = self.summary.head(BRIEF_ROWS)
        notes = (*self.remarks, *warning_lines(shown), *left_out(self.summary, BRIEF_ROWS))
        return str(html_table(shown) + Markup().join(map(Markup("<p>{}</p>").format, notes)))


def held_diagnosis(source: Any, so_far: Acquired) -> "Diagnosis | None":
    """The diagnosis that `source` is or carries, unless the run has gained counts since."""
    held = source.diagnosis if isinstance(source, Analysis) else source
    return held if getattr(held, "counts_id", None) == so_far.counts_id else None

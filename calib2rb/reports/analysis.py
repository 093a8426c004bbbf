"""What the analysis of a run or a table returns, beside what the run's own model predicts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
from scipy.special import ndtri

from calib2rb.analysis.findings.results import METHOD
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.core.formatting import BRIEF_ROWS, left_out, render, warning_lines
from calib2rb.core.progress import counted
from calib2rb.core.records import records
from calib2rb.core.result import METRICS
from calib2rb.core.thresholds import MISFIT_P_VALUE
from calib2rb.models.prediction.elements import PAIR_PRECISION
from calib2rb.reports.diagnosis import Diagnosis
from calib2rb.runs.protocols.from_device import FROM_FILE, INJECTED, Predictions
from calib2rb.runs.protocols.protocol import protocol_named
from calib2rb.runs.protocols.rows import Expectation, Row, curves_of, table_of, value_and_error
from calib2rb.runs.storage.batches import time_record
from calib2rb.runs.storage.folder import Run
from device_models._io.errors import InputError, grouped_warnings, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    diagnosis: Diagnosis | None = None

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
    @grouped_warnings()
    def expectations(self) -> tuple[Expectation, ...]:
        """What the run's model predicts: each has `row`, `quantity`, `predicted` and `sigma`."""
        if not self.run:
            return ()
        rows = counted(self.rows, [1] * len(self.rows), "Predicting from the device file")
        found = [each for row in rows for each in _expectations(self.run.experiment, row)]
        limit_sigma = float(-ndtri(MISFIT_P_VALUE / 2 / max(len(found), 1)))
        return tuple(replace(each, limit_sigma=limit_sigma) for each in found)

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """Each estimate beside the model's prediction; empty where there is no model."""
        numbers = {row: number for number, row in enumerate(self.rows)}
        return pd.DataFrame(
            _compared(each) | {"simulated": self.simulated, "row": numbers[each.row]}
            for each in self.expectations
        )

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
        return draw_estimates(self.rows, self.expectations, quantity, ax, self.simulated)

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


def _compared(each: Expectation) -> dict[str, Any]:
    row, (value, err) = each.row, value_and_error(each.row.estimate(each.quantity))
    return {
        "qubits": row.qubits,
        "case": row.case,
        "delay_ns": row.delay_ns,
        "quantity": each.quantity,
        "measured": value,
        "measured_err": err,
        "predicted": each.predicted,
        "difference": value - each.predicted,
        **{key: getattr(each, key) for key in ("sigma", "agrees", "model", "predicted_idle")},
        "verdict": row.result_of(each.quantity).verdict,
    }


def _expectations(experiment: Experiment, row: Row) -> Iterator[Expectation]:
    """One for each estimate that the fullest model predicts."""
    if row.point is None:  # a result of several points together
        return
    injected, device = experiment.simulation.planted, experiment.device
    models: Predictions = {}
    if injected is not None:
        models = {INJECTED: {name: getattr(injected, name) for name in METRICS}}
    elif device:
        # The circuit fit gives the rates themselves. What the moments give depends on the lengths.
        exact = row.result.details.get("method") == METHOD
        point = replace(row.point, lengths=()) if exact else row.point
        predict = protocol_named(experiment.protocol).predict
        try:
            models = predict(experiment, device, point, row.qubits)
        except InputError as error:
            warn(f"no prediction: {error}")
            return
    model, predicted = next(iter(models.items()), ("", {}))
    for name in predicted:
        if name in row.result.estimates and name != "nonunital":
            yield Expectation(
                row=row,
                quantity=name,
                model=model,
                predicted=predicted[name],
                predicted_err=_sampling_err(row, name, model),
                predicted_idle=models.get("idle", {}).get(name, float("nan")),
            )
    if row.zz and device:
        couplings = [c for name in row.qubits if (c := device.coupling(name, *row.point.excited))]
        if len(couplings) == 1:
            zz_khz = 1e3 * couplings[0].zz_mhz
            yield Expectation(row=row, quantity="zz_khz", model=FROM_FILE, predicted=zz_khz)


def _sampling_err(row: Row, name: str, model: str) -> float:
    """A pair's gates are predicted from a sample of its elements."""
    if len(row.qubits) < 2 or not model.startswith("gates") or not (found := row.estimate(name)):
        return 0.0
    return PAIR_PRECISION[METRICS.index(name.removesuffix("_reference"))] * (1 - found.value)

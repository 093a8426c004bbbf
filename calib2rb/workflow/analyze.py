"""From a run folder or a table to estimates."""

from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from calib2rb.core.parallel import sweep
from calib2rb.core.records import records
from calib2rb.core.result import Result
from calib2rb.core.terminal import render, warning_lines
from calib2rb.protocols.estimate import estimate
from calib2rb.protocols.protocol import SequenceProtocol
from calib2rb.protocols.registry import protocol_named
from calib2rb.protocols.tables import guess_protocol, load_table
from calib2rb.sequences.points import Point
from calib2rb.storage.batches import acquired
from calib2rb.storage.datasets import datasets
from calib2rb.storage.folder import Run, open_run
from calib2rb.workflow.expectations import comparison_table
from calib2rb.workflow.result_tables import tables_of, with_zz, zz_table
from device_models._io.errors import InputError, naming

_LABELS = ("qubits", "case", "delay_ns", "verdict", "warnings")


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """Estimates for each qubit group and delay.

    `table` has a row for each, with X, X_err, X_low and X_high for every estimate X. `curves`
    holds the points and fits behind them; its column `row` is an index of `table`.
    """

    protocol: str
    table: pd.DataFrame
    curves: pd.DataFrame
    remarks: tuple[str, ...] = ()  # on the data as a whole: simulated, incomplete or pooled
    run: Run | None = None
    _points: tuple[Point, ...] = ()  # of each row
    _zz: pd.DataFrame = field(default_factory=pd.DataFrame)  # of a crosstalk study
    _file: str = ""  # of a table

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """Each estimate beside the model's prediction; empty where there is no model."""
        if self.run is None:
            return pd.DataFrame()
        return comparison_table(self.run.experiment, self._points, self.table)

    @property
    def summary(self) -> pd.DataFrame:
        """The main columns of `table`."""
        stems = self.table.columns.str.replace(r"(_err|_low|_high)$", "", regex=True)
        return self.table.loc[:, stems.isin(_LABELS + protocol_named(self.protocol).headline)]

    def records(self) -> list[dict[str, Any]]:
        """The rows of `table` as `calib2rb analyze --json` prints them."""
        return records(self.table)

    def __repr__(self) -> str:
        return "\n".join([*self.remarks, render(self.summary)])

    def _repr_html_(self) -> str:
        from markupsafe import Markup

        from calib2rb.reports.page import html_table

        notes = (Markup("<p>{}</p>").format(n) for n in (*self.remarks, *warning_lines(self.table)))
        return str(html_table(self.summary) + Markup().join(notes))


def analyze(
    source: str | Path | Run,
    *,
    protocol: str | None = None,
    pool: bool = False,
    asymptote: str | None = None,
    method: str | None = None,
    order: int | None = None,
    gates_per_clifford: float | None = None,
    reference: str | Path | None = None,
    executor: Executor | None = None,
) -> Analysis:
    """Analyse a run folder, complete or not, or a table of data taken with other software.

    Args:
        protocol: Of a table; by default told from its columns.
        pool: Fit a table's qubit groups as one.
        asymptote: "fixed" at 1/d or "free", for standard and interleaved RB.
        method: "paper" for the fits of Nakata et al.; "weighted" or "unweighted" for one decay.
        order: The t of a table of t-RB or interleaved RB.
        gates_per_clifford: Adds the error per native gate.
        reference: A second table: the reference of interleaved RB. For the paper's two-qubit
            method, the run of unitarity benchmarking.
    """
    options = {"asymptote": asymptote, "method": method, "gates_per_clifford": gates_per_clifford}
    if isinstance(source, Run) or Path(source).is_dir():
        run = open_run(source)
        planned = run.experiment.protocol
        if pool or order or protocol not in (None, planned):
            raise InputError(
                f"{run.path}: a run knows its protocol ({planned}), order and groups; "
                "protocol, order and pool are for tables"
            )
        return _analyze_run(run, options, reference, executor)
    protocol = protocol or guess_protocol(source)
    found = load_table(source, protocol=protocol, pool=pool, reference=reference)
    tasks = [(data, {"protocol": protocol, "order": order, **options}) for _, data in found]
    with naming(source):
        results = list(sweep(_estimate, tasks, executor))
    table, curves = tables_of([dict(labels) for labels, _ in found], results)
    if pool:
        table = table.assign(pooled=True)
    remarks = ("Pooled: the data of all the qubits listed was fitted as one.",) if pool else ()
    return Analysis(protocol, table, curves, remarks, _file=Path(source).name)


def _analyze_run(
    run: Run, options: dict[str, Any], reference: str | Path | None, executor: Executor | None
) -> Analysis:
    experiment, so_far = run.experiment, acquired(run)
    done = so_far.done
    if not done.any():
        raise InputError(f"{run.path}: the run has no counts yet; run it, or ingest some")
    options = options | {"protocol": experiment.protocol}
    protocol = protocol_named(experiment.protocol)
    if isinstance(protocol, SequenceProtocol) and "order" in protocol.options:
        options["order"] = experiment.order or protocol.order
    # In a crosstalk study the driven neighbours are only there to disturb the target.
    found = [d for d in datasets(run.plan, so_far.counts) if not (experiment.crosstalk and d[1])]
    labels = [
        {
            "qubits": point.groups[group],
            "case": point.case,
            "frame": point.frame,
            "delay_ns": point.delay_ns,
        }
        for point, group, _ in found
    ]
    extras = [_unitarity_of(reference, row) if reference else {} for row in labels]
    tasks = [(data, options | extra) for (*_, data), extra in zip(found, extras, strict=True)]
    table, curves = tables_of(labels, list(sweep(_estimate, tasks, executor)))
    points = tuple(point for point, *_ in found)
    table = table.assign(lengths=[point.lengths for point in points], simulated=so_far.simulated)
    zz = pd.DataFrame()
    if experiment.crosstalk and experiment.device:
        zz = zz_table(experiment.device, [(point, data) for point, _, data in found])
        table = with_zz(table, zz)
    remarks = []
    if so_far.simulated:
        remarks.append(f"Simulated data, from {', '.join(so_far.sources[:3])}.")
    if not done.all():
        remarks.append(f"Partial run: {done.sum():,} of {len(done):,} circuits have counts.")
    return Analysis(experiment.protocol, table, curves, tuple(remarks), run, points, zz)


def _unitarity_of(path: str | Path, labels: dict[str, Any]) -> dict[str, Any]:
    run = open_run(path)
    inverted = getattr(protocol_named(run.experiment.protocol), "inverted", True)
    wanted = False, labels["qubits"], labels["delay_ns"]
    for point, group, data in datasets(run.plan, acquired(run).counts):
        if (inverted, point.groups[group], point.delay_ns) == wanted:
            return {"unitarity": data}
    raise InputError(f"{path}: holds no unitarity benchmarking of the same qubits and delay")


def _estimate(task: tuple[Any, dict[str, Any]]) -> Result:
    return estimate(task[0], **task[1])

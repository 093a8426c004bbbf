"""From a run folder or a table to estimates."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from calib2rb.analysis.findings.results import METHOD, UNEXPLAINED, figures_result
from calib2rb.analysis.gate_sets.run_counts import PlayedCounts
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.points import Point
from calib2rb.core.data import Group
from calib2rb.core.parallel import sweep
from calib2rb.core.progress import counted, doing
from calib2rb.core.result import Result
from calib2rb.core.thresholds import strictness_among
from calib2rb.readers.sources import Source as TableSource
from calib2rb.readers.sources import open_table
from calib2rb.readers.tables.groups import Labels
from calib2rb.reports.amendments import NOT_CHECKED, amended
from calib2rb.reports.analysis import Analysis
from calib2rb.reports.crosstalk import Crosstalk, crosstalk_of
from calib2rb.runs.protocols.estimate import estimate, guess_protocol, load_table
from calib2rb.runs.protocols.protocol import SequenceProtocol, protocol_named
from calib2rb.runs.protocols.rows import Row
from calib2rb.runs.protocols.settings import skipped_notes
from calib2rb.runs.storage.batches import Acquired, acquired
from calib2rb.runs.storage.datasets import datasets
from calib2rb.runs.storage.diagnoses import ESTIMATES_FILE, diagnosis_key, kept
from calib2rb.runs.storage.folder import Run, RunSource, open_run
from calib2rb.workflows.diagnose import counts_of, diagnose, held_diagnosis
from device_models._io.cells import ColumnNames, checked_names
from device_models._io.errors import InputError, grouped_warnings, naming
from device_models._io.text import is_path

Source: TypeAlias = RunSource | TableSource
# Elements in all sequences of a pair. The diagnosis of more can take many minutes.
_CHECKED_UP_TO = 5_000


@grouped_warnings()
def analyze(
    source: Source,
    *,
    protocol: str | None = None,
    columns: ColumnNames | None = None,
    dim: int | None = None,
    pool: bool = False,
    asymptote: str | None = None,
    method: str | None = None,
    order: int | None = None,
    gates_per_clifford: float | None = None,
    reference: Source | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Analysis:
    """Analyse a run, complete or not, or a table of data taken with other software.

    Args:
        source: A run's folder, `Run`, `Analysis` or `Diagnosis`; or a table's file, DataFrame,
            xarray Dataset, or ExperimentData of qiskit-experiments.
        protocol: Of a table; by default told from its columns.
        columns: From our names to a table's headings, as in {"delay": "x0"}. A name may carry
            the unit, as in "delay_us". In place of a heading, a number counts the columns from 1,
            and None leaves out the column of that name.
        dim: Of a table of RB: 2 for a qubit, 4 for a pair. By default told from its labels.
        pool: Fit a table's qubit groups and cases as one.
        asymptote: "fixed" at 1/d or "free", for standard and interleaved RB.
        method: "circuits" fits a run's counts against its gates, and "moments" the means over
            sequences. The default is the first where it explains the counts. Of the moments,
            "paper" is the fit of Nakata et al., and "weighted" and "unweighted" fit one decay.
        order: The t of a table of t-RB or interleaved RB.
        gates_per_clifford: Adds the infidelity per native gate.
        reference: A second table: the reference of interleaved RB. For the paper's two-qubit
            method, the run of unitarity benchmarking.
        executor: Fits the rows in parallel; see `executor_for`.
        progress: Tell of long waits on standard error.

    Returns:
        The estimates with their verdicts. Poor data gives a poor verdict, not an exception.
        Where neighbours did not rest, their ZZ comes from the run's diagnosis, which is then made
        too and handed back as `diagnosis`.

    Example:
        >>> import numpy as np, pandas as pd
        >>> delay_us = np.linspace(0, 100, 41)
        >>> ones = np.random.default_rng(1).binomial(10_000, 0.05 + 0.9 * np.exp(-delay_us / 20))
        >>> table = pd.DataFrame({"delay_us": delay_us, "shots": 10_000, "ones": ones})
        >>> (row,) = analyze(table, protocol="t1").rows
        >>> round(row.result.estimates["T1_us"].value), row.result.verdict
        (20, 'good')
    """
    options = {"asymptote": asymptote, "method": method, "gates_per_clifford": gates_per_clifford}
    if is_run(source):
        run = open_run(source)
        planned = run.experiment.protocol
        if pool or order or columns or dim or protocol not in (None, planned):
            raise InputError(
                f"{run.path}: a run knows its protocol ({planned}), order and groups; "
                "protocol, order, pool, columns and dim are for tables"
            )
        with doing("Estimating", shown=progress):
            return _analyze_run(run, source, options | {"reference": reference}, executor)
    table = open_table(source, columns=columns, dim=dim)
    if reference is not None:
        reference = open_table(reference, columns=columns, dim=dim)
    protocol = protocol or guess_protocol(table)
    found = load_table(table, protocol=protocol, pool=pool, reference=reference)
    tasks = [(data, {"protocol": protocol, "order": order, **options}) for _, data in found]
    with naming(table.source):
        results = list(sweep(_estimate, tasks, executor))
    return Analysis(
        protocol=protocol,
        rows=tuple(_row_of_table(own, r) for (own, _), r in zip(found, results, strict=True)),
        source=table.source,
        remarks=("Pooled: the data of all the qubits listed was fitted as one.",) * pool,
        simulated=any(finding.code == "simulated" for finding in table.findings),
        pooled=pool,
        columns=checked_names(columns),
    )


def crosstalk(source: RunSource) -> Crosstalk:
    """The study of a run whose experiment has `crosstalk = true`.

    Args:
        source: The run's folder, `Run` or `Analysis`.

    Returns:
        The `finding` in words, the tables `changes` and `zz`, and `plot()`.
    """
    if not (run := open_run(source)).experiment.crosstalk:
        raise InputError(f"{run.path}: a crosstalk study needs a run with crosstalk = true")
    return crosstalk_of(analysis_of(source))


def _row_of_table(labels: Labels, result: Result) -> Row:
    findings = (*result.findings, *labels.get("findings", ()))
    shown = {key: value for key, value in labels.items() if key != "findings"}
    return Row(labels=shown, result=replace(result, findings=findings))


def is_run(source: object) -> bool:
    return is_path(source) and Path(source).is_dir()


def analysis_of(source: Source, protocol: str | None = None, **of_table: Any) -> Analysis:
    """An analysis as it is, or a new one. `protocol` and the other options are for a table."""
    if isinstance(source, Analysis):
        return source
    return analyze(source) if is_run(source) else analyze(source, protocol=protocol, **of_table)


def pilot_rows(path: str) -> tuple[Row, ...]:
    with naming("pilot"):
        return analyze(path).rows


def _analyze_run(run: Run, source: Source, options: dict, executor: Executor | None) -> Analysis:
    experiment, so_far = run.experiment, counts_of(run)
    protocol, diagnosis = protocol_named(experiment.protocol), held_diagnosis(source, so_far)
    remarks = [*so_far.remarks, *skipped_notes(experiment), *run.remarks]
    if protocol.has_germs:
        if key := next((key for key, value in options.items() if value), None):
            raise InputError(f"{key} does not apply to a tune-up, whose circuits are fitted as one")
        diagnosis = diagnosis or diagnose(run, executor=executor)
        groups, rows = diagnosis.groups, []
        key = f"{diagnosis_key(run, so_far, diagnosis.device)} {run.path}"  # remedies name it
        make = partial(sweep, figures_result, groups, executor)
        results = kept(run.path / ESTIMATES_FILE, key, Result, make)
        for own, result in zip(groups, results, strict=True):
            at = next(p for p in run.plan.points if own.qubits in p.groups and p.frame == own.frame)
            rows.append(_row(experiment, at, own.qubits, result))
    else:
        rows = _fitted_rows(run, so_far, options, executor)
        disturbed = experiment.crosstalk or any(_may_be_disturbed(experiment, r) for r in rows)
        # Free gates take a pair's leakage for decay, and only the physical model tells them apart.
        pairs = [row for row in rows if protocol.checks_leakage and len(row.qubits) == 2]
        unchecked = [row for row in pairs if row.result.details.get("method") == METHOD]
        elements = sum(_elements(row.point) for row in unchecked if row.point)
        affordable = diagnosis or elements <= _CHECKED_UP_TO * len({r.qubits for r in unchecked})
        if disturbed or (unchecked and affordable):
            diagnosis = diagnosis or diagnose(run, executor=executor)
            rows = [amended(row, diagnosis.groups, disturbed, experiment.crosstalk) for row in rows]
        elif unchecked:
            remarks.append(NOT_CHECKED)
        rows += protocol.overall(experiment, rows)
    return Analysis(
        protocol=protocol.name,
        rows=tuple(rows),
        source=str(run.path),
        remarks=tuple(remarks),
        run=run,
        simulated=so_far.simulated,
        diagnosis=diagnosis,
    )


def _fitted_rows(run: Run, so_far: Acquired, given: dict, executor: Executor | None) -> list[Row]:
    """The run keeps those of random sequences, unless an option changes them."""
    experiment, protocol = run.experiment, protocol_named(run.experiment.protocol)
    usual = isinstance(protocol, SequenceProtocol) and all(x is None for x in given.values())
    options = given | {"protocol": protocol.name}
    reference = options.pop("reference")
    if isinstance(protocol, SequenceProtocol) and "order" in protocol.options:
        options["order"] = experiment.order or protocol.order
    # In a crosstalk study the driven neighbours are only there to disturb the target.
    found = [d for d in datasets(so_far.plan, so_far.counts) if not (experiment.crosstalk and d[1])]
    places = [(point, point.groups[number]) for point, number, _ in found]
    groups = len({group for _, group in places})
    strictness = 1 + (strictness_among(groups) - 1) * len(found) / groups  # each row is tested
    tasks = (
        (_each_arm(data, strictness), options | _unitarity(reference, point, number))
        for point, number, data in found
    )
    work = [_elements(point) or 1 for point, _ in places]
    made = counted(sweep(_estimate, tasks, executor), work, "Estimating")
    key = diagnosis_key(run, so_far, run.device)
    results = kept(run.path / ESTIMATES_FILE, key, Result, lambda: made) if usual else made
    return [_row(experiment, *at, result) for at, result in zip(places, results, strict=True)]


def _elements(point: Point) -> int:
    return point.sequences * sum(point.lengths)


def _row(experiment: Experiment, point: Point, group: Group, result: Result) -> Row:
    labels = {"qubits": group, "case": point.case, "frame": point.frame}
    if gate := protocol_named(experiment.protocol).after_element(experiment, point)[1]:
        is_wait = gate.unitary is None
        labels["gate"] = f"a wait of {gate.name}" if is_wait else gate.name or "the matrix"
    return Row(labels=labels | {"delay_ns": point.delay_ns}, result=result, point=point)


def _each_arm(data: Any, strictness: float) -> Any:
    """Without the other groups' sequences, which every task would carry to its worker."""
    if isinstance(data, PlayedCounts):
        return replace(data.by_itself(), strictness=strictness)
    return tuple(_each_arm(arm, strictness) for arm in data) if isinstance(data, tuple) else data


def _may_be_disturbed(experiment: Experiment, row: Row) -> bool:
    if UNEXPLAINED not in row.result.codes or not row.point or len(row.point.groups) == 1:
        return False
    device = experiment.device
    return device is None or not set(device.neighbours(row.qubits)).isdisjoint(row.point.driven)


def _unitarity(reference: Source | None, point: Point, group: int) -> dict[str, Any]:
    """The option `unitarity`, from a run of sequences that have no inverse."""
    if reference is None:
        return {}
    run, wanted = open_run(reference), (point.groups[group], point.delay_ns)
    protocol, so_far = protocol_named(run.experiment.protocol), acquired(run)
    if isinstance(protocol, SequenceProtocol) and not protocol.inverted:
        for other, number, data in datasets(so_far.plan, so_far.counts):
            if (other.groups[number], other.delay_ns) == wanted:
                return {"unitarity": data}
    raise InputError(f"{run.path}: holds no unitarity benchmarking of the same qubits and delay")


def _estimate(task: tuple[Any, dict[str, Any]]) -> Result:
    return estimate(task[0], **task[1])

"""What the experiment's own model predicts, set beside what was measured."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd
from scipy.special import ndtri

from calib2rb.analysis.gate_sets.estimate import METHOD
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.core.progress import counted
from calib2rb.core.result import METRICS
from calib2rb.core.thresholds import MISFIT_P_VALUE
from calib2rb.models.prediction.elements import PAIR_PRECISION
from calib2rb.runs.protocols.predictions import FROM_FILE, PLANTED, Predictions
from calib2rb.runs.protocols.registry import protocol_named
from calib2rb.runs.protocols.rows import Expectation, Row, value_and_error
from device_models._io.errors import InputError, InputWarning
from device_models._io.grouping import grouped_warnings


@grouped_warnings()
def expectations_of(experiment: Experiment, rows: Sequence[Row]) -> list[Expectation]:
    """One for each estimate that the fullest model predicts."""
    each_row = counted(rows, [1] * len(rows), "Predicting from the device file")
    found = [each for row in each_row for each in _of_row(experiment, row)]
    limit_sigma = float(-ndtri(MISFIT_P_VALUE / 2 / max(len(found), 1)))
    return [replace(each, limit_sigma=limit_sigma) for each in found]


def comparison_table(
    expectations: Sequence[Expectation], rows: Sequence[Row], *, simulated: bool
) -> pd.DataFrame:
    numbers, lines = {row: number for number, row in enumerate(rows)}, []
    for each in expectations:
        row, (value, err) = each.row, value_and_error(each.row.estimate(each.quantity))
        lines.append(
            {
                "qubits": row.qubits,
                "case": row.case,
                "delay_ns": row.delay_ns,
                "quantity": each.quantity,
                "measured": value,
                "measured_err": err,
                "predicted": each.predicted,
                "difference": value - each.predicted,
                "sigma": each.sigma,
                "agrees": each.agrees,
                "model": each.model,
                "predicted_idle": each.predicted_idle,
                "verdict": row.result_of(each.quantity).verdict,
                "simulated": simulated,
                "row": numbers[row],
            }
        )
    return pd.DataFrame(lines)


def _of_row(experiment: Experiment, row: Row) -> Iterator[Expectation]:
    try:
        models = _predictions(experiment, row)
    except InputError as error:
        warnings.warn(f"no prediction: {error}", InputWarning, stacklevel=2)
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
    if row.zz and row.point and (device := experiment.device):
        couplings = [c for name in row.qubits if (c := device.coupling(name, *row.point.excited))]
        if len(couplings) == 1:
            zz_khz = 1e3 * couplings[0].zz_mhz
            yield Expectation(row=row, quantity="zz_khz", model=FROM_FILE, predicted=zz_khz)


def _predictions(experiment: Experiment, row: Row) -> Predictions:
    injected, device = experiment.simulation.planted, experiment.device
    if row.point is None:  # a result of several points together
        return {}
    if injected is not None:
        return {PLANTED: {name: getattr(injected, name) for name in METRICS}}
    predict = protocol_named(experiment.protocol).predict
    # The circuit fit gives the rates themselves. What the moments give depends on the lengths.
    exact = row.result.details.get("method") == METHOD
    point = replace(row.point, lengths=()) if exact else row.point
    return predict(experiment, device, point, row.qubits) if device else {}


def _sampling_err(row: Row, name: str, model: str) -> float:
    """A pair's gates are predicted from a sample of its elements."""
    if len(row.qubits) < 2 or not model.startswith("gates") or not (found := row.estimate(name)):
        return 0.0
    return PAIR_PRECISION[METRICS.index(name.removesuffix("_reference"))] * (1 - found.value)

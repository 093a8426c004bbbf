"""What the experiment's own model predicts, set beside what was measured."""

import warnings
from collections.abc import Iterator, Sequence

import pandas as pd

from calib2rb.protocols.predictions import Predictions
from calib2rb.protocols.registry import protocol_named
from calib2rb.protocols.rows import Expectation, Row, value_and_error
from calib2rb.sequences.experiment import Experiment
from device_models._io.errors import InputError, InputWarning

_METRICS = ("F", "u", "H")


def expectations_of(experiment: Experiment, rows: Sequence[Row]) -> Iterator[Expectation]:
    """One for each estimate that the fullest model predicts."""
    for row in rows:
        try:
            models = _predictions(experiment, row)
        except InputError as error:
            warnings.warn(f"no prediction: {error}", InputWarning, stacklevel=2)
            continue
        model, predicted = next(iter(models.items()), ("", {}))
        for name in predicted:
            if name in row.result.estimates and name != "nonunital":
                yield Expectation(
                    row=row,
                    quantity=name,
                    model=model,
                    predicted=predicted[name],
                    predicted_err=_sampling_error(row, name, model),
                    predicted_idle=models.get("idle", {}).get(name, float("nan")),
                )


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
                "model": each.model,
                "predicted_idle": each.predicted_idle,
                "verdict": row.result.verdict,
                "simulated": simulated,
                "row": numbers[row],
            }
        )
    return pd.DataFrame(lines)


def _predictions(experiment: Experiment, row: Row) -> Predictions:
    planted, device = experiment.simulation.planted, experiment.device
    if row.point is None:  # a result of several points together
        return {}
    if planted is not None:
        return {"planted channel": {name: getattr(planted, name) for name in _METRICS}}
    predict = protocol_named(experiment.protocol).predict
    return predict(experiment, device, row.point, row.qubits) if device else {}


def _sampling_error(row: Row, name: str, model: str) -> float:
    """A pair's gates are predicted from a sample of its elements."""
    if len(row.qubits) < 2 or not model.startswith("gates") or not (found := row.estimate(name)):
        return 0.0
    from calib2rb.prediction.elements import PAIR_PRECISION  # imports QuTiP

    return PAIR_PRECISION[_METRICS.index(name)] * (1 - found.value)

"""What the experiment's own model predicts, set beside what was measured."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from calib2rb.core.qubits import Group
from calib2rb.protocols.predictions import Predictions
from calib2rb.protocols.registry import protocol_named
from calib2rb.sequences.experiment import Experiment
from calib2rb.sequences.points import Point
from device_models._io.errors import InputError, InputWarning

_METRICS = ("F", "u", "H")


def comparison_table(
    experiment: Experiment, points: Sequence[Point], table: pd.DataFrame
) -> pd.DataFrame:
    """A row for each estimate that has a prediction. `row` is its index in `table`."""
    rows = []
    for index, (point, found) in enumerate(zip(points, table.to_dict("records"), strict=True)):
        try:
            models = predictions(experiment, point, found["qubits"])
        except InputError as error:
            warnings.warn(f"no prediction: {error}", InputWarning, stacklevel=2)
            continue
        model, predicted = next(iter(models.items()), ("", {}))
        rows += [
            {key: found[key] for key in ("qubits", "case", "delay_ns")}
            | {
                "quantity": name,
                "measured": found[name],
                "measured_err": found[f"{name}_err"],
                "predicted": predicted[name],
                "difference": found[name] - predicted[name],
                "sigma": (found[name] - predicted[name]) / _joint_error(found, name, model),
                "model": model,
                "predicted_idle": models.get("idle", {}).get(name, np.nan),
                "verdict": found["verdict"],
                "simulated": found["simulated"],
                "row": index,
            }
            for name in predicted
            if name in found and name != "nonunital"
        ]
    return pd.DataFrame(rows)


def _joint_error(found: dict, name: str, model: str) -> float:
    """The error of a difference. A pair's gates are predicted from a sample of its elements."""
    if len(found["qubits"]) < 2 or not model.startswith("gates"):
        return found[f"{name}_err"]
    from calib2rb.prediction.elements import PAIR_PRECISION  # imports QuTiP

    return np.hypot(found[f"{name}_err"], PAIR_PRECISION[_METRICS.index(name)] * (1 - found[name]))


def predictions(experiment: Experiment, point: Point, group: Group) -> Predictions:
    planted, device = experiment.simulation.planted, experiment.device
    if planted is not None:
        return {"planted channel": {name: getattr(planted, name) for name in _METRICS}}
    predict = protocol_named(experiment.protocol).predict
    return predict(experiment, device, point, group) if device else {}

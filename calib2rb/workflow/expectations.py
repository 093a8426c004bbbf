"""What the experiment's own model predicts, set beside what was measured."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from calib2rb.core.data import TRACE_PROTOCOLS
from calib2rb.reports.findings import NEIGHBOURS_IDLE
from calib2rb.sequences.experiment import Experiment, Group
from calib2rb.sequences.points import Point, after_each_element
from device_models._io.errors import InputError, InputWarning
from device_models.devices.device import Device

Values = dict[str, float]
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


def predictions(experiment: Experiment, point: Point, group: Group) -> dict[str, Values]:
    """Predicted values by the name of their model, the fullest model first."""
    planted, device = experiment.simulation.planted, experiment.device
    if planted is not None:
        return {"planted channel": {name: getattr(planted, name) for name in _METRICS}}
    if device is None:
        return {}
    if experiment.protocol in TRACE_PROTOCOLS:
        return {"device file": _calibrated(device, experiment.protocol, group)}
    delay_ns, gate = after_each_element(experiment, point)
    if gate is not None:
        is_delay = gate.unitary is None
        return {"idle": lindblad(device, point, group, "idle", gate.wait_ns)} if is_delay else {}
    gates, idle = (lindblad(device, point, group, model, delay_ns) for model in ("gates", "idle"))
    beside = set(device.neighbours(group)) & set(point.driven)
    return {NEIGHBOURS_IDLE if beside else "gates": gates, "idle": idle}


def lindblad(device: Device, point: Point, group: Group, model: str, delay_ns: float) -> Values:
    """F, u and H of a group whose neighbours idle. Driven neighbours are not in the model."""
    from calib2rb.prediction.predict import predict  # imports QuTiP

    size: dict = {"lengths": point.lengths, "sequences": point.sequences, "shots": point.shots}
    table = predict(
        device,
        group,
        delay_ns,
        frame=point.frame,
        model=model,
        neighbours="thermal",
        excited=point.excited,
        **(size if len(point.lengths) > 1 else {}),
    )
    return {name: float(table[name].iloc[0]) for name in (*_METRICS, "nonunital")}


def _calibrated(device: Device, protocol: str, group: Group) -> Values:
    if protocol == "zz":
        coupling = device.coupling(*group)
        return {"zz_khz": 1e3 * coupling.zz_mhz if coupling else 0.0}
    qubit = device.qubit(group[0])
    name, time_ns = ("T1_us", qubit.t1_ns) if protocol == "t1" else ("T2_us", qubit.t2_ns)
    return {} if time_ns is None else {name: time_ns / 1e3}

"""What protocols take from a device file: the values to expect, and the delays of a trace."""

from functools import partial

import numpy as np

from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.points import Point
from calib2rb.core.data import Group
from calib2rb.models.prediction.predict import predict
from calib2rb.models.prediction.spectators import with_driven_spectators
from device_models.devices.device import Device
from device_models.dynamics.rates import required

Values = dict[str, float]  # by the names of the estimates
Predictions = dict[str, Values]  # by the name of their model, the fullest model first
FROM_FILE = "device file"  # where a value is read off, with no model
INJECTED = "planted channel"
POINTS_PER_PERIOD = 8  # of a fringe
_FRINGE_STEPS, _FILLED_GAPS = 100, 32
_CLOCK_NS = 4  # control electronics round to about this, which would shift a fast fringe's phase


def model_name(model: str) -> str:
    names = {"gates": "device file's prediction", "idle": "prediction for the delay alone"}
    return names.get(model, model)


def predict_element(_: Experiment, device: Device, point: Point, group: Group) -> Predictions:
    figures = partial(element_figures, device, point, group, point.delay_ns or 0.0)
    return {model: figures(model) for model in ("gates", "idle")}


def element_figures(
    device: Device, point: Point, group: Group, delay_ns: float, model: str = "gates"
) -> Values:
    """F, u and H of a group beside its idle, excited and driven neighbours."""
    size: dict = {"lengths": point.lengths, "sequences": point.sequences, "shots": point.shots}
    size = size if len(point.lengths) > 1 else {}
    near = with_driven_spectators(device, group, point.driven, delay_ns, gates=model == "gates")
    excited = [name for name in point.excited if name in near.qubits]
    around: dict = {"frame": point.frame, "neighbours": "thermal", "excited": excited}
    table = predict(near, group, delay_ns, model=model, **around | size)
    return {name: float(table[name].iloc[0]) for name in ("F", "u", "H", "nonunital")}


def longest_ns(device: Device, point: Point, field: str) -> float:
    """The longest `t1_ns` or `t2_ns` among the qubits that are measured."""
    return max(required(device, name, field) for name in point.targets)


def decay_delays_ns(field: str, _: Experiment, device: Device, point: Point) -> tuple[float, ...]:
    """Even steps over four times the longest `t1_ns` or `t2_ns`."""
    step_ns = max(round(longest_ns(device, point, field) / 10), 1)
    return tuple(float(k * step_ns) for k in range(41))


def fringe_delays_ns(step_ns: float) -> tuple[float, ...]:
    """Even steps, with one more delay at an irregular place in each of the first gaps.

    The even ones give a spectrum, and the others tell a frequency from its aliases.
    """
    step = _CLOCK_NS * max(round(step_ns / _CLOCK_NS), 2)
    gaps = np.arange(_FILLED_GAPS)
    # Squares times the golden ratio spread evenly, and repeat at no frequency.
    places = gaps + 0.1 + 0.8 * ((gaps + 1) ** 2 * (1 + 5**0.5) / 2 % 1)
    between = _CLOCK_NS * np.rint(places * step / _CLOCK_NS)
    return tuple(np.union1d(step * np.arange(_FRINGE_STEPS + 1), between).tolist())


def advance_rad(detunings_mhz: np.ndarray, delay_ns: float) -> np.ndarray:
    """A qubit above its oscillator rotates by a negative angle, so this adds to its detuning."""
    return -2e-3 * np.pi * detunings_mhz * delay_ns


def time_in_file(device: Device, group: Group, field: str, name: str) -> Predictions:
    time_ns = getattr(device.qubit(group[0]), field)
    return {FROM_FILE: {} if time_ns is None else {name: time_ns / 1e3}}

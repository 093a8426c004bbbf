"""What the declarations of traces share: default delays, the set detuning, the file's T2."""

import numpy as np

from calib2rb.circuits.plans.points import Point
from calib2rb.core.data import Group
from calib2rb.runs.protocols.predictions import FROM_FILE, Predictions
from device_models.devices.device import Device
from device_models.dynamics.rates import required

POINTS_PER_PERIOD = 8  # of a fringe
_FRINGE_STEPS, _FILLED_GAPS = 100, 32
_CLOCK_NS = 4  # control electronics round to about this, which would shift a fast fringe's phase


def longest_ns(device: Device, point: Point, field: str) -> float:
    """The longest `t1_ns` or `t2_ns` among the qubits that are measured."""
    return max(required(device, name, field) for name in point.targets)


def even_delays_ns(count: int, step_ns: float) -> tuple[float, ...]:
    return tuple(float(k * max(round(step_ns), 1)) for k in range(count))


def fringe_delays_ns(step_ns: float) -> tuple[float, ...]:
    """Even steps, with one more delay at an irregular place in each of the first gaps.

    The even ones give a spectrum, and the others tell a frequency from its aliases.
    """
    step = _CLOCK_NS * max(round(step_ns / _CLOCK_NS), 2)
    gaps = np.arange(_FILLED_GAPS)
    # Squares times the golden ratio spread evenly, and repeat at no frequency.
    places = gaps + 0.1 + 0.8 * ((gaps + 1) ** 2 * (1 + 5**0.5) / 2 % 1)
    between = _CLOCK_NS * np.rint(places * step / _CLOCK_NS)
    return tuple(np.union1d(even_delays_ns(_FRINGE_STEPS + 1, step), between).tolist())


def default_detuning_mhz(delays_ns: tuple[float, ...]) -> float:
    if len(delays_ns) < 2:
        return 0.0
    return 1e3 / (POINTS_PER_PERIOD * float(np.median(np.diff(sorted(delays_ns)))))


def advance_rad(detunings_mhz: np.ndarray, delay_ns: float) -> np.ndarray:
    """A qubit above its oscillator rotates by a negative angle, so this adds to its detuning."""
    return -2e-3 * np.pi * detunings_mhz * delay_ns


def time_in_file(device: Device, group: Group, field: str, name: str) -> Predictions:
    time_ns = getattr(device.qubit(group[0]), field)
    return {FROM_FILE: {} if time_ns is None else {name: time_ns / 1e3}}

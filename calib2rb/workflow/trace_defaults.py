"""The delays and the detuning of a T1, Ramsey, echo or ZZ experiment that names none."""

from dataclasses import replace

import numpy as np

from calib2rb.sequences.experiment import Experiment
from calib2rb.sequences.points import Point
from device_models._io.errors import InputError
from device_models.devices.device import Device
from device_models.dynamics.rates import required

_POINTS_PER_PERIOD = 8
_FINE_STEPS, _FINER = 32, 8  # ZZ starts with finer steps, so that a large rate cannot alias


def sized_trace(experiment: Experiment, point: Point, shots: int) -> Point:
    delays_ns = point.trace_delays_ns or _delays_ns(experiment, point)
    detuning_mhz = experiment.detuning_mhz
    if detuning_mhz is None and experiment.protocol in ("ramsey", "zz") and len(delays_ns) > 1:
        detuning_mhz = 1e3 / (_POINTS_PER_PERIOD * float(np.median(np.diff(sorted(delays_ns)))))
    return replace(point, trace_delays_ns=delays_ns, detuning_mhz=detuning_mhz or 0.0, shots=shots)


def _delays_ns(experiment: Experiment, point: Point) -> tuple[float, ...]:
    if (device := experiment.device) is None:
        raise InputError("delays: give them, or a device to choose them from")
    field = "t1_ns" if experiment.protocol == "t1" else "t2_ns"
    decay_ns = max(required(device, group[0], field) for group in point.groups)
    if experiment.protocol in ("t1", "echo"):
        count, step_ns = 41, decay_ns / 10
    else:
        count, step_ns = 101, decay_ns / (100 if experiment.echo else 50)
        if shift_mhz := _largest_shift_mhz(device, point, experiment.protocol):
            step_ns = min(step_ns, 1e3 / (_POINTS_PER_PERIOD * shift_mhz))
    if experiment.protocol == "zz":
        fine_ns = max(round(step_ns / _FINER), 1)
        steps = [*range(_FINE_STEPS), *range(_FINE_STEPS, _FINER * count, _FINER)]
        return tuple(float(k * fine_ns) for k in steps)
    return tuple(float(k * max(round(step_ns), 1)) for k in range(count))


def _largest_shift_mhz(device: Device, point: Point, protocol: str) -> float:
    """How far the model moves a fringe, which the sampling must keep below its Nyquist limit."""
    shifted = protocol == "zz" or point.frame == "bare" or bool(point.excited)
    return max(
        abs(device.qubit(name).detuning_mhz)
        + shifted * sum(abs(c.zz_mhz) for c in device.couplings if name in c.qubits)
        for name, *_ in point.groups
    )

"""The models that are set against a sweep: a ladder, single suspects, and the user's own."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib2rb.prediction.metrics import group_metrics
from calib2rb.studies.comparison.parameters import Parameter
from calib2rb.studies.comparison.sweep import METRICS, Sweep
from device_models._io.errors import InputError
from device_models.devices.device import Device

RUNGS = ("decay", "with ZZ", "with pulses", "with thermal neighbours", "with pulse errors")
# F, u and H cannot tell these from a detuning or from decay, so they are fitted only on request.
_SEEN_IN_CIRCUITS = (
    "pulse_phase_rad",
    "leakage",
    "x90_error",
    "frequency_spread",
    "cz_z1_rad",
    "cz_z2_rad",
    "cz_phase_rad",
)
# A function of delay_ns and frame, alone or with the starting values of its further arguments.
UserModel = Callable[..., Any] | tuple[Callable[..., Any], Mapping[str, float]]


@dataclass(frozen=True, kw_only=True)
class Model:
    name: str
    kind: str  # ladder, suspect, chosen or user
    evaluate: Callable[[Sequence[float]], np.ndarray]  # F, u and H of every row
    parameters: tuple[Parameter, ...] = ()


def ladder(device: Device, sweep: Sweep, pulses: str) -> list[Model]:
    """Each rung adds one source of error, as the device file has it. The last has them all."""
    exact_pulses = _with(
        device,
        sweep,
        amplitude_error=0.0,
        drag=0.5,
        pulse_phase_rad=0.0,
        leakage=0.0,
        x90_error=0.0,
    )
    uncoupled = tuple(replace(coupling, zz_mhz=0.0) for coupling in device.couplings)
    still = replace(_with(exact_pulses, sweep, detuning_mhz=0.0), couplings=uncoupled)
    cold = {"neighbours": "frozen"}
    rungs = [
        (still, {"model": "idle", **cold}),
        (exact_pulses, {"model": "idle", **cold}),
        (exact_pulses, cold),
        (exact_pulses, {}),
        (device, {}),
    ]
    return [
        _device_model(name, "ladder", rung, sweep, (), pulses=pulses, **options)
        for name, (rung, options) in zip(RUNGS, rungs, strict=True)
    ]


def suspects(
    device: Device, sweep: Sweep, parameters: Mapping[str, Parameter], pulses: str
) -> Iterator[Model]:
    """The whole device model with one value set free, or with both lifetimes of a qubit."""
    for name, parameter in parameters.items():
        key = name.rpartition(".")[2]
        if key not in _SEEN_IN_CIRCUITS and (pulses == "drag" or key != "drag"):
            yield refitted(device, sweep, [parameter], pulses, kind="suspect")
    for name in sweep.qubits:
        lifetimes = [f"{name}.t1", f"{name}.t2"]
        if all(key in parameters for key in lifetimes):
            both = [parameters[key] for key in lifetimes]
            yield refitted(device, sweep, both, pulses, kind="suspect")


def refitted(
    device: Device, sweep: Sweep, parameters: Sequence[Parameter], pulses: str, *, kind: str
) -> Model:
    name = "fit " + ", ".join(parameter.name for parameter in parameters)
    return _device_model(name, kind, device, sweep, tuple(parameters), pulses=pulses)


def changed(device: Device, parameters: Sequence[Parameter], values: Sequence[float]) -> Device:
    for parameter, value in zip(parameters, values, strict=True):
        device = parameter.change(device, value)
    return device


def user_model(name: str, model: UserModel, sweep: Sweep) -> Model:
    function, starts = model if isinstance(model, tuple) else (model, {})
    if not callable(function):
        raise InputError(f"model {name!r} must be a function of delay_ns and frame")

    def evaluate(values: Sequence[float]) -> np.ndarray:
        arguments = dict(zip(starts, values, strict=True))
        found = (function(s.delay_ns, s.frame, **arguments) for s in sweep.settings)
        table = np.array([[_metric(answer, key) for key in METRICS] for answer in found], float)
        if not np.isfinite(table[sweep.known]).all():
            raise InputError(
                f"model {name!r} must return a Channel, or a mapping with finite F, u and H"
            )
        return table

    parameters = tuple(
        Parameter(name=key, nominal=float(start), scale=abs(start) / 4 or 0.01)
        for key, start in starts.items()
    )
    return Model(name=name, kind="user", evaluate=evaluate, parameters=parameters)


def _metric(answer: Any, key: str) -> float:
    return answer.get(key, np.nan) if isinstance(answer, Mapping) else getattr(answer, key, np.nan)


def _with(device: Device, sweep: Sweep, **changes: float) -> Device:
    for name in sweep.qubits:
        device = device.with_qubit(name, **changes)
    return device


def _device_model(
    name: str,
    kind: str,
    device: Device,
    sweep: Sweep,
    parameters: tuple[Parameter, ...],
    **options: Any,
) -> Model:
    alike = defaultdict(list)  # rows that share their solved gates
    for row, setting in enumerate(sweep.settings):
        alike[setting.frame, setting.excited].append(row)

    def evaluate(values: Sequence[float]) -> np.ndarray:
        current, table = changed(device, parameters, values), np.empty_like(sweep.values)
        for (frame, excited), rows in alike.items():
            found = group_metrics(
                current,
                sweep.qubits,
                [sweep.settings[row].delay_ns for row in rows],
                [sweep.settings[row].sampling for row in rows],
                frame=frame,
                excited=excited,
                **{"model": "gates", "neighbours": "thermal", **options},
            )
            table[rows] = [[metrics[key] for key in METRICS] for metrics in found]
        return table

    return Model(name=name, kind=kind, evaluate=evaluate, parameters=parameters)

"""The models that are set against a sweep: a ladder, single suspects, and the user's own."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from calib2rb.core.result import METRICS
from calib2rb.models.prediction.metrics import group_metrics
from calib2rb.workflows.comparison.circuits import CircuitEvidence
from calib2rb.workflows.comparison.parameters import Parameter
from calib2rb.workflows.comparison.sweep import Sweep
from device_models._io.errors import InputError
from device_models.devices.device import Device
from device_models.devices.terms import TERMS, X90

RUNGS = ("decay", "with ZZ", "with pulses", "with thermal neighbours", "with pulse errors")
Values = tuple[float, ...]  # of a model's parameters
# A function of delay_ns and frame, alone or with the starting values of its further arguments.
UserModel = Callable[..., Any] | tuple[Callable[..., Any], Mapping[str, float]]


@dataclass(frozen=True, kw_only=True)
class Model:
    name: str
    kind: str  # ladder, suspect, chosen or user
    evaluate: Callable[[Values], np.ndarray]  # F, u and H of every row
    residuals: Callable[[Values], np.ndarray]  # the sum of their squares is χ²
    parameters: tuple[Parameter, ...] = ()
    on_circuits: bool = False  # whether it is tested on a run's circuits, or on F, u and H
    refuted: bool = False  # by the counts, whatever its values


@dataclass(frozen=True)
class Bench:
    """A device file, and the data on which its variants are tested."""

    device: Device
    sweep: Sweep
    circuits: CircuitEvidence
    pulses: str

    def ladder(self) -> list[Model]:
        """Each rung adds one source of infidelity, as the device file has it. The last has all."""
        pulse_errors = (t for t in TERMS if t.gates == X90 and t.kind != "duration")
        exact = self._with(self.device, **{term.name: term.default for term in pulse_errors})
        uncoupled = tuple(replace(coupling, zz_mhz=0.0) for coupling in exact.couplings)
        still = replace(self._with(exact, detuning_mhz=0.0), couplings=uncoupled)
        cold = {"neighbours": "frozen"}
        tables = [
            self._predicted(still, model="idle", **cold),
            self._predicted(exact, model="idle", **cold),
            self._predicted(exact, **cold),
            self._predicted(exact),
            self._predicted(self.device),
        ]
        of_whole = self.refitted([], kind="ladder")

        def rung(name: str, table: np.ndarray) -> Model:
            residuals = self.sweep.residuals(table)
            if of_whole.on_circuits:  # a simpler rung also pays for what it leaves out of F, u, H
                gap = np.linalg.norm(residuals - self.sweep.residuals(tables[-1]))
                own = of_whole.residuals(())
                residuals = np.append(np.hypot(own[0], gap), own[1:])
            return replace(
                of_whole, name=name, evaluate=lambda _: table, residuals=lambda _: residuals
            )

        return list(map(rung, RUNGS, tables))

    def refitted(self, parameters: Sequence[Parameter], *, kind: str) -> Model:
        """The whole device model with some values set free."""
        names = [parameter.name for parameter in parameters]
        on_circuits = bool(self.circuits.fits) and self.circuits.measured.issuperset(names)
        misfit = self.circuits.misfit(self.device, names)

        @cache
        def evaluate(values: Values) -> np.ndarray:
            return self._predicted(changed(self.device, parameters, values))

        def residuals(values: Values) -> np.ndarray:
            if on_circuits:
                return misfit(changed(self.device, parameters, values))
            return self.sweep.residuals(evaluate(values))

        return Model(
            name="fit " + ", ".join(names),
            kind=kind,
            evaluate=evaluate,
            residuals=residuals,
            parameters=tuple(parameters),
            on_circuits=on_circuits,
            refuted=on_circuits and not self.circuits.explained,
        )

    def _with(self, device: Device, **changes: float | None) -> Device:
        for name in self.sweep.qubits:
            device = device.with_qubit(name, **changes)
        return device

    def _predicted(self, device: Device, **options: Any) -> np.ndarray:
        sweep, alike = self.sweep, defaultdict(list)  # rows that share their solved gates
        for row, setting in enumerate(sweep.settings):
            alike[setting.frame, setting.excited].append(row)
        table = np.empty_like(sweep.values)
        for (frame, excited), rows in alike.items():
            found = group_metrics(
                device,
                sweep.qubits,
                [sweep.settings[row].delay_ns for row in rows],
                [sweep.settings[row].sampling for row in rows],
                frame=frame,
                excited=excited,
                **{"model": "gates", "neighbours": "thermal", "pulses": self.pulses, **options},
            )
            table[rows] = [[metrics[key] for key in METRICS] for metrics in found]
        return table


def changed(device: Device, parameters: Sequence[Parameter], values: Sequence[float]) -> Device:
    for parameter, value in zip(parameters, values, strict=True):
        if parameter.term:
            device = device.with_value(parameter.term, parameter.qubits, value)
    return device


def user_model(name: str, model: UserModel, sweep: Sweep) -> Model:
    function, starts = model if isinstance(model, tuple) else (model, {})
    if not callable(function):
        raise InputError(f"model {name!r} must be a function of delay_ns and frame")

    @cache
    def evaluate(values: Values) -> np.ndarray:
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
    return Model(
        name=name,
        kind="user",
        evaluate=evaluate,
        residuals=lambda values: sweep.residuals(evaluate(values)),
        parameters=parameters,
    )


def _metric(answer: Any, key: str) -> float:
    return answer.get(key, np.nan) if isinstance(answer, Mapping) else getattr(answer, key, np.nan)

"""The models that are set against a sweep: a ladder, the device's suspects, and the user's own.

On a run, the physical model is fitted to the circuits once, with everything free. About that
maximum the likelihood is a parabola, so the χ² of any device follows from how far its values lie
from the fitted ones.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from calib2rb.analysis.diagnosis.group import FittedDevice, GroupDiagnosis
from calib2rb.analysis.gate_sets.physical_parameters import DEPHASING, RELAXATION, point_of
from calib2rb.circuits.compiler import element_ns
from calib2rb.core.data import Group
from calib2rb.core.progress import counted
from calib2rb.core.result import METRICS
from calib2rb.models.prediction.predict import group_metrics
from calib2rb.workflows.comparison.fitting import AS_GOOD, ModelFit, Parameter, Values
from calib2rb.workflows.comparison.measured import Sweep
from device_models._io.errors import InputError, did_you_mean
from device_models.devices.device import ERRORS, Device, half_zz_mhz
from device_models.devices.fields import ErrorTerm
from device_models.devices.terms import TERMS, X90
from device_models.dynamics.gates import coherence_limit
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ

RUNGS = ("decay", "with ZZ", "with pulses", "with thermal neighbours", "with pulse errors")
# A function of delay_ns and frame, alone or with the starting values of its further arguments.
UserModel = Callable[..., Any] | tuple[Callable[..., Any], Mapping[str, float]]
# The 1σ by which a lifetime that is not fitted may be off. They wander by 15% between calibrations,
# and that must neither be named as a cause nor hide one.
_WANDER = 0.05
_THERMAL = ERRORS["thermal_population"]


class DeviceModels:
    """A device file's variants, tested on a sweep or on the diagnoses of its circuits."""

    def __init__(
        self, device: Device, sweep: Sweep, diagnosed: Sequence[GroupDiagnosis], pulses: str
    ) -> None:
        self.device, self.sweep, self.pulses = device, sweep, pulses
        self.fits = [group.fitted for group in diagnosed if group.fitted]  # one for each frame
        self.explained = all(group.explained for group in diagnosed if group.fitted)
        self.measured: set[str] = set()  # the names, such as Q1.t2, of the values that they have
        for fit in self.fits:
            for entry in (fit.unknowns.entries[k] for k in _tested(fit)):
                self.measured |= {_name(entry.term, entry.qubits[::way]) for way in (1, -1)}
            if (data := fit.unknowns.data).frame == "bare":  # where each ZZ is part of the detuning
                self.measured |= {_name(ERRORS["zz_mhz"], c.qubits) for c in data.nominal.couplings}

    def ladder(self) -> list[ModelFit]:
        """Each rung adds one source of infidelity, as the device file has it. The last has all."""
        sound = {t.name: t.default for t in TERMS if t.gates == X90 and t.kind != "duration"}
        exact = still = self.device
        for name in self.sweep.qubits:
            exact = exact.with_qubit(name, **sound)
            still = still.with_qubit(name, **sound, detuning_mhz=0.0)
        still = replace(still, couplings=tuple(replace(c, zz_mhz=0.0) for c in still.couplings))
        simpler = [
            self._predicted(still, "idle", "frozen"),
            self._predicted(exact, "idle", "frozen"),
            self._predicted(exact, "gates", "frozen"),
            self._predicted(exact),
        ]
        whole = self.fitted([], "ladder")

        def rung(name: str, table: np.ndarray) -> ModelFit:
            residuals = self.sweep.residuals(table)
            if self.fits:  # a simpler rung also pays for what it leaves out of F, u and H
                gap = np.linalg.norm(residuals - self.sweep.residuals(whole.predicted))
                own = whole.residuals(())
                residuals = np.append(np.hypot(own[0], gap), own[1:])
            return replace(whole, name=name, predict=lambda _: table, residuals=lambda _: residuals)

        return list(map(rung, RUNGS, [*simpler, whole.predicted]))

    def fitted(self, parameters: Sequence[Parameter], kind: str) -> ModelFit:
        """The whole device model with some values set free."""
        names = [parameter.name for parameter in parameters]
        on_circuits = bool(self.fits) and self.measured.issuperset(names)
        misfits = [_misfit(fit, self.device, names) for fit in self.fits]

        @cache
        def predict(values: Values) -> np.ndarray:
            return self._predicted(changed(self.device, parameters, values))

        def residuals(values: Values) -> np.ndarray:
            if not on_circuits:
                return self.sweep.residuals(predict(values))
            device = changed(self.device, parameters, values)
            return np.concatenate([misfit(device) for misfit in misfits])

        return ModelFit(
            name="fit " + ", ".join(names),
            kind=kind,
            predict=predict,
            residuals=residuals,
            parameters=tuple(parameters),
            on_circuits=on_circuits,
            refuted=on_circuits and not self.explained,
        )

    def is_suspect(self, parameter: Parameter) -> bool:
        """Circuits that the physical model explains leave no room for a term that it lacks."""
        term = parameter.term
        assert term
        if self.fits:
            return parameter.name in self.measured or (term is _THERMAL and not self.explained)
        # F, u and H do not follow a spread as a prediction has it, and cannot tell the rotations
        # of a two-qubit gate from a detuning.
        if term.key == "frequency_spread" or (term.qubit_count == 2 and term.gates and term.signed):
            return False
        return self.pulses == "drag" or term.key != "drag"

    def search(self, suspects: Sequence[Parameter], price: float) -> Iterator[ModelFit]:
        """Each suspect alone, each qubit's two lifetimes, and on circuits the best sets of them."""

        @cache
        def fitted(names: frozenset[str]) -> ModelFit:
            freed = [parameter for parameter in suspects if parameter.name in names]
            if len(freed) > 1 and self.fits:  # the one that explains most comes first
                freed.sort(key=lambda parameter: fitted(frozenset([parameter.name])).chi2)
            return self.fitted(freed, "suspect")

        def score(names: frozenset[str]) -> float:
            return fitted(names).score(price)

        every = [parameter.name for parameter in suspects]
        lifetimes = (frozenset([f"{name}.t1", f"{name}.t2"]) for name in self.sweep.qubits)
        sets = [frozenset([name]) for name in every] + [s for s in lifetimes if s.issubset(every)]
        yield from map(fitted, counted(sets, [1] * len(sets), "Fitting models"))

        # Add or drop one suspect at a time, for as long as that gains.
        steps = self.measured.intersection(every)
        seen, best = {frozenset([name]) for name in steps}, frozenset[str]()
        while seen and best != (best := min(sorted(seen, key=sorted), key=score)):
            seen |= {best ^ {name} for name in steps} - {frozenset()}
        for names in sorted(seen - set(sets), key=sorted):
            if score(names) < score(best) + AS_GOOD:
                yield fitted(names)

    def _predicted(
        self, device: Device, model: str = "gates", neighbours: str = "thermal"
    ) -> np.ndarray:
        sweep, alike = self.sweep, defaultdict(list)  # rows that share their solved gates
        for row, setting in enumerate(sweep.settings):
            alike[setting.frame, setting.excited].append(row)
        options: dict[str, Any] = {"model": model, "neighbours": neighbours, "pulses": self.pulses}
        table = np.empty_like(sweep.values)
        for (frame, excited), rows in alike.items():
            delays_ns = [sweep.settings[row].delay_ns for row in rows]
            samplings = [sweep.settings[row].sampling for row in rows]
            found = group_metrics(
                device, sweep.qubits, delays_ns, samplings, frame=frame, excited=excited, **options
            )
            table[rows] = [[metrics[key] for key in METRICS] for metrics in found]
        return table


def _tested(fit: FittedDevice) -> list[int]:
    """The places of its values that a device must match: not SPAM, nor neighbours' lifetimes."""
    return [
        k
        for k, each in enumerate(fit.unknowns.entries)
        if (each.term.cause or each.term.kind == "duration")
        and each.qubits[0] in fit.unknowns.data.qubits
    ]


def _misfit(
    fit: FittedDevice, nominal: Device, freed: Collection[str]
) -> Callable[[Device], np.ndarray]:
    """A device's independent residuals of unit size. `freed` has names such as Q1.t2."""
    parameters, stated = fit.unknowns, point_of(fit.unknowns, nominal)
    covariance = fit.covariance.copy()
    for name in parameters.data.qubits:
        rates = [parameters.index[quantity, (name,)] for quantity in (RELAXATION, DEPHASING)]
        # 1/T2 = 1/(2·T1) + 1/Tφ, and each lifetime wanders while the other stays.
        for key, weights, move in ("t1", (1, 0), (1, -0.5)), ("t2", (0.5, 1), (0, 1)):
            if f"{name}.{key}" not in freed:
                rate = np.fmax(weights @ stated[rates], weights @ fit.values[rates])
                covariance[np.ix_(rates, rates)] += np.outer(move, move) * (_WANDER * rate) ** 2
    tested = [k for k in _tested(fit) if np.isfinite(stated[k])]
    errs = np.sqrt(np.diag(covariance))[tested]
    variances, axes = np.linalg.eigh(covariance[np.ix_(tested, tested)] / np.outer(errs, errs))
    whitener = (axes / np.sqrt(variances.clip(min=1e-12))).T / errs
    return lambda device: whitener @ (fit.values - point_of(parameters, device))[tested]


def _name(term: ErrorTerm, qubits: Group) -> str:
    return f"{'-'.join(qubits)}.{term.key}"


def device_parameters(device: Device, sweep: Sweep) -> Iterator[Parameter]:
    """Everything that acts on the sweep's qubits, with the scale that it has in this sweep."""
    group, own = sweep.qubits, [t for t in TERMS if t.qubit_count == 1 and t is not _THERMAL]
    places: list[tuple[ErrorTerm, Group]] = [(term, (name,)) for name in group for term in own]
    for coupling in device.couplings:
        inside = [t for t in TERMS if t.qubit_count == 2 and t.belongs_to(coupling.gate)]
        terms = ([], [ERRORS["zz_mhz"]], inside)[len(set(coupling.qubits) & set(group))]
        places += [(term, coupling.qubits) for term in terms]
    places += [(_THERMAL, (q,)) for q in device.neighbours(group) if device.qubit(q).t1_ns]
    # A typical infidelity, and a frequency whose rotation would cause a part of it.
    infidelity = float(np.clip(np.median(np.abs(1 - sweep.values[sweep.known])) / 2, 1e-6, 0.05))
    longest_ns = element_ns(device, [group]) + max(each.delay_ns for each in sweep.settings)
    rotation_mhz = infidelity**0.5 / (RAD_PER_NS_PER_MHZ * max(longest_ns, 1.0))
    for term, qubits in places:
        nominal = device.value(term, qubits)
        if not term.scale or nominal is None or not math.isfinite(nominal):
            continue
        # A fit would stick beyond 1/Tφ = 0 or below a gate's coherence limit, where χ² is flat.
        scale, low, high = term.scale, term.low, term.high
        if term.kind == "lifetime":
            t1_ns = device.qubit(*qubits).t1_ns if term.key == "t2" else None
            low, high = nominal / 100, min(100 * nominal, 2 * (t1_ns or math.inf))
        elif term.kind == "infidelity":
            scale, low, high = infidelity / 10, coherence_limit(device, qubits), 0.875 * high
        elif term.kind == "angle":
            scale, low, high = infidelity**0.5, 0.9 * low, 0.9 * high
        else:
            scale = {"duration": 1 + nominal / 4, "frequency": rotation_mhz}.get(term.kind, scale)
        centres = {term.default or 0.0} if term.signed else set()
        if term.name == "detuning_mhz":
            bare_mhz = half_zz_mhz(device.couplings, qubits[0])
            centres = {0.0 if each.frame == "dressed" else bare_mhz for each in sweep.settings}
        name = _name(term, qubits)
        yield Parameter(name, nominal, scale, low, high, term, qubits, tuple(sorted(centres)))


def find_parameter(name: str, known: Mapping[str, Parameter]) -> Parameter:
    """By its full name, or by a key such as "detuning" where only one has it."""
    owner, _, key = name.rpartition(".")
    spellings = name, "-".join(owner.split("-")[::-1]) + f".{key}"
    matches = [full for full in known if full in spellings or full.endswith(f".{name}")]
    if len(matches) != 1:
        choices = ", ".join(matches or known)
        raise InputError(f"cannot fit {name!r}{did_you_mean(name, known)}; choose from {choices}")
    return known[matches[0]]


def changed(device: Device, parameters: Sequence[Parameter], values: Values) -> Device:
    for parameter, value in zip(parameters, values, strict=True):
        if parameter.term:
            device = device.with_value(parameter.term, parameter.qubits, value)
    return device


def user_model(name: str, model: UserModel, sweep: Sweep) -> ModelFit:
    function, starts = model if isinstance(model, tuple) else (model, {})
    if not callable(function):
        raise InputError(f"model {name!r} must be a function of delay_ns and frame")
    if name in RUNGS:
        raise InputError(f"the model name {name!r} is taken by the ladder")

    @cache
    def predict(values: Values) -> np.ndarray:
        arguments = dict(zip(starts, values, strict=True))
        found = (function(s.delay_ns, s.frame, **arguments) for s in sweep.settings)
        table = np.array([[_metric(answer, key) for key in METRICS] for answer in found], float)
        if not np.isfinite(table[sweep.known]).all():
            raise InputError(
                f"model {name!r} must return a Channel, or a mapping with finite F, u and H"
            )
        return table

    return ModelFit(
        name=name,
        kind="user",
        predict=predict,
        residuals=lambda values: sweep.residuals(predict(values)),
        parameters=tuple(Parameter(key, float(x), abs(x) / 4 or 0.01) for key, x in starts.items()),
    )


def _metric(answer: Any, key: str) -> float:
    return answer.get(key, np.nan) if isinstance(answer, Mapping) else getattr(answer, key, np.nan)

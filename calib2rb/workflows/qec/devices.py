"""One device from a diagnosis and its file, and the qubits and pairs that stand for a code's."""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from calib2rb.analysis.diagnosis.group import GroupDiagnosis, Key
from calib2rb.analysis.gate_sets.physical_parameters import USUAL_NS
from calib2rb.core.data import Group
from calib2rb.runs.storage.folder import RunSource
from calib2rb.workflows.diagnose import diagnose
from device_models._io.errors import InputError
from device_models.devices.device import (
    COUPLING_FIELDS,
    FIELDS,
    Coupling,
    Device,
    Qubit,
    half_zz_mhz,
)
from device_models.devices.load import load_device
from device_models.devices.terms import PAIR_GATES, TERMS, X90
from device_models.dynamics.gates import coherence_limit

Source = RunSource | Device
ORIGINS = MEASURED, FILE, GIVEN, ASSUMED = "measured", "device file", "given", "assumed"
# What can be given, and what is assumed if nothing gives it. A gate's infidelity of 0 leaves it
# with that of T1 and T2 alone. The durations are usual for transmons.
ASSUMPTIONS: dict[str, float | None] = {
    **dict.fromkeys(("t1_ns", "t2_ns")),
    **USUAL_NS,
    **dict.fromkeys(("x90_error", "cz_error", "readout_error", "thermal_population"), 0.0),
    "readout_ns": 1000.0,
    "reset_ns": 0.0,
}
# The rotations that any qubit or gate may have. A code's qubits are taken to have no ZZ.
_ROTATIONS = [
    term.name
    for term in TERMS
    if term.vanishes and term.kind != "chance" and term.name != "zz_mhz"
    if term.gates in ((), X90, PAIR_GATES) and not term.on_demand
]
_BROKEN = 0.75  # the infidelity of a two-qubit gate that leaves nothing


class DiagnosedDevice:
    """A device `file`, and the fitted `groups` of a diagnosis that replace parts of it."""

    def __init__(self, source: Source, executor: Executor | None = None) -> None:
        """A path is a device file if it is a file, and otherwise a run."""
        if isinstance(source, str | Path) and not Path(source).is_dir():
            source = load_device(source)
        self.diagnosed: Sequence[GroupDiagnosis] = ()
        self.groups: list[GroupDiagnosis] = []  # of two fits of one qubit, the later counts
        self.remarks: tuple[str, ...] = ()
        if isinstance(source, Device):
            self.file, self.qubits = source, tuple(source.qubits)
            return
        found = diagnose(source, executor=executor)
        self.diagnosed, self.remarks = found.groups, found.remarks
        self.groups = [each for each in found.groups if each.fitted and each.verdict != "failed"]
        self.groups.sort(key=lambda group: (group.frame == "dressed", -len(group.qubits)))
        if not self.groups:
            problem = "the diagnosis has fitted no qubit's physical noise"
            raise InputError(f"{found.source}: {problem}; see calib2rb diagnose")
        file = (found.run and found.run.device) or Device(qubits={}, name=found.source)
        unlisted = {name: Qubit() for group in found.groups for name in group.qubits}
        self.file = replace(file, qubits={**unlisted, **file.qubits})
        self.qubits = tuple(dict.fromkeys(name for group in self.groups for name in group.qubits))

    def device(self, rng: np.random.Generator | None = None) -> Device:
        """To be played in the dressed frame. With `rng`, its values are drawn from the fits."""
        device = self.file
        for group in self.groups:
            for field, qubits, value in self.measured(group, rng):
                change = device.with_qubit if len(qubits) == 1 else device.with_coupling
                device = change(*qubits, **{field: value})
            for name in group.qubits:
                if group.estimate("T1_us", name) and not group.estimate("T2_us", name):
                    t2_ns = t2_at_new_t1(device.qubit(name).t1_ns, self.file.qubit(name))
                    device = device.with_qubit(name, t2_ns=t2_ns)
        return device

    def corrected(self) -> Device | None:
        """With the confirmed corrections made perfectly; None if there are none."""
        keys = [c.measured for group in self.groups for c in group.corrections if c.confirmed]
        device = self.device()
        for key in keys:
            device = device.with_value(key.term, key.qubits, 0.0)
        return device if keys else None

    def measured(
        self, group: GroupDiagnosis, rng: np.random.Generator | None = None
    ) -> Iterator[tuple[str, Group, object]]:
        """The fields that a group's fit determines, each with its qubits and its value."""
        assert group.fitted
        fitted = group.fitted.samples(1, rng)[0] if rng else group.fitted.device
        for qubits in dict.fromkeys([*((name,) for name in group.qubits), group.qubits]):
            for field in FIELDS.values():
                if group.estimates.get(Key(field.reported, qubits)):
                    value = fitted.value(field, qubits) or 0.0
                    if field.name == "detuning_mhz" and group.frame == "bare":
                        value -= half_zz_mhz(fitted.couplings, qubits[0])
                    yield field.name, qubits, value
            # The counts fix a gate's infidelity even where they cannot tell its sources apart.
            gate = "x90" if len(qubits) == 1 else "cz"
            infidelity = fitted.value(FIELDS[f"{gate}_error"], qubits)
            yield f"{gate}_error", qubits, infidelity or coherence_limit(fitted, qubits)
            yield f"{gate}_ns", qubits, fitted.value(FIELDS[f"{gate}_ns"], qubits)
        for name in group.qubits:
            yield "readout_error", (name,), _misread(fitted.qubit(name), self.file.qubit(name))


def t2_at_new_t1(t1_ns: float | None, stated: Qubit) -> float | None:
    """A new T1 changes T2 too, so it is the file's pure dephasing that is kept."""
    if not (t1_ns and stated.t1_ns and stated.t2_ns):
        return stated.t2_ns
    return 1 / (0.5 / t1_ns + max(1 / stated.t2_ns - 0.5 / stated.t1_ns, 0))


def _misread(fitted: Qubit, stated: Qubit) -> tuple[float, float]:
    """The counts give only the contrast that preparation and readout lose together.

    So readout gets all that the file's thermal population leaves.
    """
    up, down = fitted.readout_error
    prepared = (1 - 2 * fitted.thermal_population) / max(1 - 2 * stated.thermal_population, 1e-9)
    more = (1 - up - down) * (1 - prepared) / 2
    return min(max(up + more, 0.0), 1.0), min(max(down + more, 0.0), 1.0)


class Sample:
    """Each operation of the code has the mean noise of these `qubits`, or of these `pairs`.

    The pairs are those among the qubits, or else those that have one of them. Where there is none,
    each qubit is paired with a twin.
    """

    def __init__(
        self, source: DiagnosedDevice, qubits: Sequence[str] | None, given: Mapping[str, float]
    ) -> None:
        check_given(given)
        self.source, self.given, device = source, given, source.device()
        self.values: dict[str, Any] = {**ASSUMPTIONS, **given}
        self.wait_ns = self.values["readout_ns"] + self.values["reset_ns"]  # of a data qubit

        def usable(name: str) -> bool:
            return all(f in given or getattr(device.qubit(name), f) for f in ("t1_ns", "t2_ns"))

        chosen = [qubits] if isinstance(qubits, str) else [*dict.fromkeys(qubits or source.qubits)]
        self.qubits = tuple(filter(usable, chosen))
        if not self.qubits:
            raise InputError(
                f"{device.name}: neither the data nor a device file gives T1 and T2 of "
                f"{', '.join(chosen[:8])}; give them with --t1 and --t2"
            )
        couplings = [c for c in device.couplings if all(map(usable, c.qubits))]
        near = [c for c in couplings if set(c.qubits) <= set(self.qubits)]
        near = near or [c for c in couplings if set(c.qubits) & set(self.qubits)]
        near = [c for c in near if c.cz_ns is not None] or near
        broken = [c.qubits for c in near if given.get("cz_error", c.cz_error) >= _BROKEN]
        self.pairs = [c.qubits for c in near if c.qubits not in broken]
        self.twins = [] if self.pairs else [(name, f"twin of {name}") for name in self.qubits]
        self.left_out = [q for q in chosen if q not in self.qubits] + list(map("-".join, broken))

    def filled(self, device: Device) -> Device:
        """Its part of a device, with what is given or assumed, and without ZZ."""
        qubits = {}
        for name in dict.fromkeys([*self.qubits, *(q for pair in self.pairs for q in pair)]):
            qubit = self._filled(device.qubit(name))
            if "readout_error" in self.given:
                qubit = replace(qubit, readout_error=(qubit.readout_error,) * 2)
            qubits[name] = replace(qubit, assumptions=())
        qubits |= {twin: qubits[name] for name, twin in self.twins}
        couplings = (device.coupling(*p) or Coupling(qubits=p) for p in self.pairs + self.twins)
        plain = (replace(self._filled(c), zz_mhz=0.0, gate="cz", control=None) for c in couplings)
        return Device(qubits=qubits, couplings=tuple(plain), name=device.name)

    def origins(self) -> dict[str, list[str]]:
        """For each origin, the values that it gives for at least one qubit or pair."""
        file, fits = self.source.file, map(self.source.measured, self.source.groups)
        measured = {(field, frozenset(qubits)) for fit in fits for field, qubits, _ in fit}
        fitted = {qubits for _, qubits in measured}  # a rotation that they leave open is assumed

        def origins_of(name: str) -> Iterator[str]:
            if name in self.given or name in ("readout_ns", "reset_ns"):
                yield GIVEN if name in self.given else ASSUMED
                return
            groups = self.pairs if name in COUPLING_FIELDS else [(q,) for q in self.qubits]
            if not groups and name in ASSUMPTIONS:
                yield ASSUMED
            for group in groups:
                # Without a device file the fit only guesses the durations.
                if (name, frozenset(group)) in measured and name not in USUAL_NS:
                    yield MEASURED
                elif _is_stated(file, name, group):
                    yield FILE
                elif name in ASSUMPTIONS or frozenset(group) in fitted:
                    yield ASSUMED

        found = {name: set(origins_of(name)) for name in (*ASSUMPTIONS, *_ROTATIONS)}
        names = {origin: [name for name in found if origin in found[name]] for origin in ORIGINS}
        return {origin: own for origin, own in names.items() if own}

    def _filled(self, holder: Any) -> Any:
        own = [name for name in ASSUMPTIONS if hasattr(holder, name)]
        open_ = [name for name in own if name in self.given or getattr(holder, name) is None]
        return replace(holder, **{name: self.values[name] for name in open_})


def _is_stated(file: Device, name: str, group: Group) -> bool:
    """A file cannot tell a value of zero from one that it leaves out."""
    if name == "readout_error":
        return any(file.qubit(*group).readout_error)
    return file.value(FIELDS[name], group) not in (None, FIELDS[name].default)


def check_given(given: Mapping[str, float]) -> None:
    for name, value in given.items():
        if name not in ASSUMPTIONS:
            raise InputError(f"{name!r} cannot be given; choose from {', '.join(ASSUMPTIONS)}")
        highest = _BROKEN if name == "cz_error" else 0.5
        if name in ("t1_ns", "t2_ns"):
            valid, rule = value > 0, "positive"
        elif name.endswith("_ns"):
            valid, rule = 0 <= value < math.inf, "finite and not negative"
        else:
            valid, rule = 0 <= value < highest, f"at least 0 and below {highest}"
        if not valid:
            raise InputError(f"{name} must be {rule}, got {value}")

"""One device from a diagnosis: what the fit measured, and the run's device file for the rest."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from calib2rb.analysis.diagnosis.causes import FREQUENCY_NOISE, LEAKAGE, Key
from calib2rb.analysis.diagnosis.group import FittedDevice, GroupDiagnosis
from calib2rb.core.data import Group
from calib2rb.core.result import Finding, doubt
from calib2rb.runs.storage.folder import RunSource
from calib2rb.workflows.diagnose import diagnose
from calib2rb.workflows.diagnosis import Diagnosis
from device_models._io.errors import InputError
from device_models._io.grouping import some_of
from device_models.devices.device import FIELDS, REPORTED, Device, Qubit, half_zz_mhz
from device_models.devices.load import load_device
from device_models.dynamics.gates import coherence_limit

if TYPE_CHECKING:
    from concurrent.futures import Executor

Source = RunSource | Device
Place = tuple[str, frozenset[str]]  # a field of a qubit or of a pair
_BEYOND_CHANNELS = {
    LEAKAGE: ("leakage", "is left out"),
    FREQUENCY_NOISE: ("frequency_spread_mhz", "is drawn anew for each gate or wait, not each shot"),
}


@dataclass(frozen=True, kw_only=True)
class DiagnosedDevice:
    """A device file, and the groups of a diagnosis that take the place of parts of it."""

    file: Device
    diagnosis: Diagnosis | None = None

    @property
    def groups(self) -> list[GroupDiagnosis]:
        """Those with a fit. Of two fits of one qubit, the later counts."""
        found = self.diagnosis.groups if self.diagnosis else ()
        fitted = [group for group in found if group.fitted and group.verdict != "failed"]
        return sorted(fitted, key=lambda group: (group.frame == "dressed", -len(group.qubits)))

    @property
    def qubits(self) -> Group:
        names = (name for group in self.groups for name in group.qubits)
        return tuple(dict.fromkeys(names if self.diagnosis else self.file.qubits))

    def device(self, pick: Callable[[FittedDevice], Device] = lambda fit: fit.device) -> Device:
        """To be played in the dressed frame. `pick` may draw from each fit."""
        device = self.file
        for group in self.groups:
            assert group.fitted
            fitted = pick(group.fitted)
            for field, qubits, value in _measured(group, fitted, self.file):
                change = device.with_qubit if len(qubits) == 1 else device.with_coupling
                device = change(*qubits, **{field: value})
            for name in group.qubits:
                if group.estimate("T1_us", name) and not group.estimate("T2_us", name):
                    t2_ns = t2_beside(device.qubit(name).t1_ns, self.file.qubit(name))
                    device = device.with_qubit(name, t2_ns=t2_ns)
        return device

    def measured(self) -> set[Place]:
        """Durations are never among them: without a device file the fit only guesses them."""
        return {
            (field, frozenset(qubits))
            for group in self.groups
            for field, qubits, _ in _measured(group, group.fitted.device, self.file)  # type: ignore[union-attr]
            if field not in ("x90_ns", "cz_ns")
        }

    def corrected(self, device: Device) -> Device | None:
        """With the confirmed corrections made perfectly; None if there are none."""
        keys = [c.measured for group in self.groups for c in group.corrections if c.confirmed]
        for quantity, qubits in keys:
            device = device.with_value(REPORTED[quantity], qubits, 0.0)
        return device if keys else None

    def doubts(self, qubits: Group) -> Iterator[Finding]:
        """About these qubits: fits that are not good, and noise that a channel cannot hold."""
        every = self.diagnosis.groups if self.diagnosis else ()
        own = [group for group in every if set(group.qubits) & set(qubits)]
        if poor := [group.name for group in own if group.verdict != "good" or group.suspects]:
            problem = f"The diagnosis of {some_qubits(poor)} is not settled; see calib2rb diagnose."
            yield doubt("poor_fit", problem)
        fitted = {name for group in self.groups for name in group.qubits}
        for cause, (field, effect) in _BEYOND_CHANNELS.items():
            names = [group.name for group in own if cause in group.causes]
            names += [q for q in qubits if q not in fitted and getattr(self.file.qubit(q), field)]
            if names:
                words = cause.replace("_", " ")
                yield doubt(cause, f"The {words} of {some_qubits(names)} {effect}.")


def machine_of(source: Source, executor: "Executor | None" = None) -> DiagnosedDevice:
    """A path is a device file if it is a file, and otherwise a run."""
    if isinstance(source, Device):
        return DiagnosedDevice(file=source)
    if isinstance(source, str | Path) and not Path(source).is_dir():
        return DiagnosedDevice(file=load_device(source))
    diagnosis = diagnose(source, executor=executor)
    file = (diagnosis.run and diagnosis.run.device) or Device(qubits={}, name=diagnosis.source)
    unlisted = {name: Qubit() for group in diagnosis.groups for name in group.qubits}
    machine = DiagnosedDevice(
        file=replace(file, qubits={**unlisted, **file.qubits}), diagnosis=diagnosis
    )
    if not machine.groups:
        raise InputError(
            f"{diagnosis.source}: the diagnosis has fitted no qubit's physical noise; "
            "see calib2rb diagnose"
        )
    return machine


def some_qubits(names: Sequence[str]) -> str:
    return some_of(names, most=6)


def _measured(
    group: GroupDiagnosis, fitted: Device, file: Device
) -> Iterator[tuple[str, Group, object]]:
    """The fields that a fit determines, each with its qubits and its value."""
    for qubits in dict.fromkeys([*((name,) for name in group.qubits), group.qubits]):
        for field in (each for each in FIELDS.values() if each.qubit_count == len(qubits)):
            if group.estimates.get(Key(field.reported, qubits)):
                value = fitted.value(field, qubits) or 0.0
                if field.name == "detuning_mhz" and group.frame == "bare":
                    value -= half_zz_mhz(fitted.couplings, qubits[0])
                yield field.name, qubits, value
        # The counts fix a gate's infidelity even where they cannot split it into T1, T2 and more.
        gate = "x90" if len(qubits) == 1 else "cz"
        error = fitted.value(FIELDS[f"{gate}_error"], qubits) or coherence_limit(fitted, qubits)
        yield f"{gate}_error", qubits, error
        yield f"{gate}_ns", qubits, fitted.value(FIELDS[f"{gate}_ns"], qubits)
        if len(qubits) == 1:
            yield "readout_error", qubits, _misread(fitted.qubit(*qubits), file.qubit(*qubits))


def t2_beside(t1_ns: float | None, stated: Qubit) -> float | None:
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

"""A run's circuits as the evidence for or against a device.

The physical model is fitted to them once, with everything free. About that maximum the likelihood
is a parabola, so the χ² of any device follows from how far its values lie from the fitted ones.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib2rb.analysis.diagnosis.diagnose import diagnose_group
from calib2rb.analysis.diagnosis.group import FittedDevice
from calib2rb.analysis.findings.advice import with_advice
from calib2rb.analysis.findings.wording import Commands
from calib2rb.analysis.gate_sets.physical_parameters import (
    DEPHASING,
    RELAXATION,
    PhysicalParameters,
)
from calib2rb.analysis.gate_sets.physical_point import point_of
from calib2rb.analysis.gate_sets.recordings import datasets_of
from calib2rb.analysis.rb.methods import MOST_ELEMENTS
from calib2rb.core.data import Group
from calib2rb.runs.storage.batches import acquired
from calib2rb.runs.storage.datasets import datasets, recordings
from calib2rb.runs.storage.folder import Run
from device_models.devices.device import Device

# The 1σ by which a lifetime that is not fitted may be off. They wander by 15% between calibrations,
# and that must neither be named as a cause nor hide one.
LIFETIME_WANDER = 0.05


@dataclass(frozen=True, kw_only=True)
class CircuitEvidence:
    fits: tuple[FittedDevice, ...] = ()  # one for each frame; none if the circuits cannot serve
    explained: bool = False  # whether the physical model accounts for the counts at all
    notes: tuple[str, ...] = ()

    @cached_property
    def measured(self) -> set[str]:
        """The names, such as Q1.t2, of the values of a device that the fits have."""
        found = set()
        for unknowns in (fit.unknowns for fit in self.fits):
            for each in (unknowns.entries[k] for k in _tested(unknowns)):
                found |= {f"{'-'.join(each.qubits[::way])}.{each.term.key}" for way in (1, -1)}
            if unknowns.data.frame == "bare":  # where each ZZ is part of the detuning
                found |= {f"{'-'.join(c.qubits)}.zz" for c in unknowns.data.nominal.couplings}
        return found

    def misfit(self, nominal: Device, fitted: Collection[str]) -> Callable[[Device], np.ndarray]:
        """A device's independent residuals of unit size. `fitted` has names such as Q1.t2."""
        parts = [_misfit(fit, nominal, fitted) for fit in self.fits]
        return lambda device: np.concatenate([part(device) for part in parts])


def circuits_of(run: Run | None, device: Device, group: Group, pulses: str) -> CircuitEvidence:
    if run is None:
        return CircuitEvidence()
    if pulses != "square":
        return _unused("the fit of the circuits has square pulses")
    so_far = acquired(run)
    played = [data for *_, data in datasets(so_far.plan, so_far.counts) if data.qubits == group]
    if any(data.lengths.sum() > MOST_ELEMENTS[data.dim] for data in played):
        return _unused("the run is too large to fit its circuits here")
    frames = list(datasets_of(recordings(so_far.plan, so_far.counts, [group]), device))
    if any(data.only_z for data in frames):
        return _unused("circuits that are measured in Z alone hide the sign and axis of a rotation")
    commands = Commands(str(run.path), run.device is not None)
    found = [
        with_advice(diagnose_group(data, commands), commands)
        for data in frames
        if not data.alongside
    ]
    if not (fits := tuple(each.fitted for each in found if each.fitted)):
        return _unused("the fit of the circuits failed")
    return CircuitEvidence(
        fits=fits,
        explained=all(each.explained for each in found if each.fitted),
        notes=tuple(
            doubt.message
            for each in found
            for doubt in each.findings
            # A diagnosis suspects any detuning, also one that the device file expects.
            if doubt.verdict != "good" and not doubt.code.startswith("suspected")
        ),
    )


def _unused(reason: str) -> CircuitEvidence:
    return CircuitEvidence(notes=(f"Only F, u and H were compared, because {reason}.",))


def _tested(unknowns: PhysicalParameters) -> list[int]:
    """Preparation, readout and the lifetimes of neighbours stay free."""
    return [
        k
        for k, each in enumerate(unknowns.entries)
        if (each.term.cause or each.term.kind == "duration")
        and each.qubits[0] in unknowns.data.qubits
    ]


def _misfit(
    fit: FittedDevice, nominal: Device, fitted: Collection[str]
) -> Callable[[Device], np.ndarray]:
    unknowns, stated = fit.unknowns, point_of(fit.unknowns, nominal)
    tested = [k for k in _tested(unknowns) if np.isfinite(stated[k])]
    covariance = fit.covariance.copy()
    for name in unknowns.data.qubits:
        rates = [unknowns.index[quantity, (name,)] for quantity in (RELAXATION, DEPHASING)]
        # 1/T2 = 1/(2·T1) + 1/Tφ, and each lifetime wanders while the other stays.
        for key, weights, move in ("t1", (1, 0), (1, -0.5)), ("t2", (0.5, 1), (0, 1)):
            if f"{name}.{key}" not in fitted:
                rate = np.fmax(weights @ stated[rates], weights @ fit.values[rates])
                covariance[np.ix_(rates, rates)] += np.outer(move, move) * (
                    (LIFETIME_WANDER * rate) ** 2
                )
    whitener = _whitener(covariance, tested)
    return lambda device: whitener @ (fit.values - point_of(unknowns, device))[tested]


def _whitener(covariance: np.ndarray, kept: Sequence[int]) -> np.ndarray:
    errs = np.sqrt(np.diag(covariance))[kept]
    correlation = covariance[np.ix_(kept, kept)] / np.outer(errs, errs)
    variances, axes = np.linalg.eigh(correlation)
    return (axes / np.sqrt(variances.clip(min=1e-12))).T / errs

"""What the physical model's fit shows: estimates, causes, corrections and budgets."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from calib2rb.core.thresholds import DRIFT_P_VALUE, NO_SIGNAL
from calib2rb.diagnosis.budget import Ledger
from calib2rb.diagnosis.causes import FREQUENCY_NOISE
from calib2rb.diagnosis.corrections import correction_of
from calib2rb.diagnosis.doubts import doubts_of, vague_spreads
from calib2rb.diagnosis.estimates import key_of, reported, stale_lifetimes
from calib2rb.diagnosis.evidence import evidence_of
from calib2rb.diagnosis.group import FittedDevice, GroupDiagnosis
from calib2rb.diagnosis.neighbours import neighbour_findings, neighbours_of
from calib2rb.diagnosis.scrutiny import Scrutiny, Tested
from calib2rb.gatesets.physical_fit import PhysicalFit
from calib2rb.gatesets.physical_parameters import VARIANCE

_LEAST_CONTRAST = 0.05  # between the readouts of |0⟩ and |1⟩
_WIDEST_ERROR = 0.05  # of 1 − F, whose 95% interval then spans much of all that it can be


def has_signal(found: PhysicalFit) -> bool:
    readable = np.abs(found.contrasts).min() >= _LEAST_CONTRAST
    return bool(readable and found.fit.dof and found.fit.signal() >= NO_SIGNAL)


def physical_findings(found: PhysicalFit, tested: Tested) -> GroupDiagnosis | None:
    """None if it shows nothing. The ZZ of any qubit outside the group goes to `neighbours`."""
    unknowns, (_, fit, scrutiny, commands) = found.unknowns, tested
    data = unknowns.data
    # Where another maximum is about as high, the truth may lie there.
    evidence = evidence_of(
        unknowns, replace(fit, blind=np.column_stack([fit.blind, *found.rivals]))
    )
    estimates, ledger = reported(unknowns, evidence), Ledger(unknowns, evidence, fit.covariance)

    def causes_of(numbers: Iterable[int]) -> list[str]:
        return [unknowns.listed[k].term.cause for k in numbers]

    shown = sorted(evidence.shown, key=lambda k: -ledger.alone(k))
    vague = vague_spreads(unknowns, evidence)
    confirmed = [k for k in shown if k not in vague and _is_confirmed(found, scrutiny, k)]
    # An error that moved during the run has no one correction.
    steady = [k for k in shown if k in confirmed or scrutiny.drift_p_values[k] >= DRIFT_P_VALUE]
    keys = {k: key_of(unknowns, k) for k in steady}
    knobs = [k for k, key in keys.items() if key.term.knob and estimates[key]]
    budgets = ledger.budgets(knobs)
    if budgets[0].error.err > _WIDEST_ERROR and data.random:  # others may show just one error
        return None
    corrections = tuple(
        correction_of(keys[k], estimates, removes, data.nominal, confirmed=k in confirmed)
        for k, removes in zip(knobs, ledger.removed(knobs), strict=True)
    )

    stale = {key: key.term.cause for key in stale_lifetimes(unknowns, evidence)}
    knobless = {keys[k]: causes_of([k])[0] for k in confirmed if k not in knobs}
    causes = causes_of(confirmed) + [FREQUENCY_NOISE] * scrutiny.jitter
    suspects = causes_of(
        [
            *steady,
            *evidence.unsigned,
            *evidence.confounded,
            *found.ambiguous,
            *(k for two in evidence.tied for k in two),
        ]
    )
    (causes if scrutiny.explained else suspects).extend(stale.values())
    group = GroupDiagnosis(
        qubits=data.qubits,
        estimates=estimates,
        causes=tuple(dict.fromkeys(causes)),
        suspects=tuple(cause for cause in dict.fromkeys(suspects) if cause not in causes),
        corrections=corrections,
        knobless=knobless | stale if scrutiny.explained else knobless,
        budgets=budgets,
        neighbours=neighbours_of(found, estimates),
        fitted=FittedDevice(unknowns=unknowns, values=fit.point, covariance=evidence.covariance),
    )
    return group.with_findings(
        *doubts_of(found, evidence, estimates, commands),
        *neighbour_findings(group, data, commands),
    )


def _is_confirmed(found: PhysicalFit, scrutiny: Scrutiny, k: int) -> bool:
    """Of an unknown that differs from zero."""
    quantity, data = found.unknowns.listed[k].quantity, found.unknowns.data
    if quantity == "leakage":  # no turn, however it wanders, shifts the mean of the preparations
        return scrutiny.explained or not (scrutiny.drifted or data.only_z)
    if data.alongside and quantity in ("detuning_mhz", "pulse_phase_rad", VARIANCE):
        return False
    return scrutiny.explained and not (found.alias_mhz or data.too_strong)

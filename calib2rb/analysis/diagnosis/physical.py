"""What the physical model's fit shows: estimates, causes, corrections and budgets."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from calib2rb.analysis.diagnosis.budget import Ledger
from calib2rb.analysis.diagnosis.causes import FREQUENCY_NOISE, Key
from calib2rb.analysis.diagnosis.corrections import correction_of
from calib2rb.analysis.diagnosis.estimates import key_of, reported, stale_lifetimes
from calib2rb.analysis.diagnosis.goodness_of_fit import ModelTests, Tested
from calib2rb.analysis.diagnosis.group import FittedDevice, GroupDiagnosis
from calib2rb.analysis.diagnosis.neighbours import neighbours_of
from calib2rb.analysis.diagnosis.residuals import unexplained
from calib2rb.analysis.diagnosis.robustness import systematic_shifts, with_misfit_allowed
from calib2rb.analysis.diagnosis.significance import significance_of
from calib2rb.analysis.findings.doubts import doubts_of, neighbour_findings, vague_spreads
from calib2rb.analysis.gate_sets.physical_fit import PhysicalFit
from calib2rb.analysis.gate_sets.physical_parameters import VARIANCE
from calib2rb.core.thresholds import NO_SIGNAL, SIGNIFICANT_SIGMAS

_LEAST_CONTRAST = 0.05  # between the readouts of |0⟩ and |1⟩
_WIDEST_ERROR = 0.05  # of 1 − F, whose 95% interval then spans much of all that it can be


def has_signal(found: PhysicalFit) -> bool:
    readable = np.abs(found.contrasts).min() >= _LEAST_CONTRAST
    return bool(readable and found.fit.dof and found.fit.signal() >= NO_SIGNAL)


def physical_findings(found: PhysicalFit, tested: Tested) -> GroupDiagnosis | None:
    """None if it shows nothing. The ZZ of any qubit outside the group goes to `neighbours`."""
    unknowns, (_, fit, tests, commands) = found.unknowns, tested
    data = unknowns.data
    robust, wander = with_misfit_allowed(found, tested)
    shifts = systematic_shifts(found, tested)
    rivals = np.reshape(found.rivals, (-1, len(fit.point))).T  # the truth may lie at one of them
    doubted = replace(
        robust, axes=np.hstack([robust.axes, shifts]), blind=np.hstack([fit.blind, rivals])
    )
    systematic = np.sum(np.hstack([shifts, rivals]) ** 2, axis=1)
    evidence = significance_of(unknowns, doubted, tests.strictness, systematic)
    estimates, ledger = reported(unknowns, evidence), Ledger(unknowns, evidence, fit.covariance)
    estimates |= {Key(*place): limit for place, limit in found.limits.items()}

    def causes_of(numbers: Iterable[int]) -> list[str]:
        return [unknowns.entries[k].term.cause for k in numbers]

    wander, drifted = _wandered(found, tests, wander, ledger.rotation_costs)
    # What shows only until the misfit is allowed for is suspected, unless it wandered about zero.
    likely = set(evidence.shown)
    if not tests.explained:
        likely |= set(significance_of(unknowns, fit, tests.strictness).shown) - set(drifted)
    shown = sorted(likely, key=lambda k: (-ledger.alone(k), k))
    held = set(evidence.shown) - set(vague_spreads(unknowns, evidence))
    confirmed = [k for k in shown if k in held and _is_confirmed(found, tests, k)]
    keys = {k: key_of(unknowns, k) for k in shown}
    knobs = [k for k, key in keys.items() if key.term.knob and estimates[key]]
    made = ledger.harmless(*([k for k in knobs if (k in confirmed) == x] for x in (True, False)))
    confirmed = [k for k in confirmed if k in made or k not in knobs]
    budgets = ledger.budgets(knobs)
    if budgets[0].error.err > _WIDEST_ERROR and data.random:  # others may show just one error
        return None
    corrections = tuple(
        correction_of(
            keys[k], estimates, ledger.removed(k, knobs), data.nominal, confirmed=k in confirmed
        )
        for k in knobs
    )
    rest = unexplained(found, tests, ledger.rotation_costs)

    lifetimes = stale_lifetimes(unknowns, evidence, tests.strictness)
    stale = {key: key.term.cause for key in lifetimes}
    knobless = {keys[k]: causes_of([k])[0] for k in confirmed if k not in knobs}
    causes = causes_of(confirmed) + [FREQUENCY_NOISE] * bool(
        rest and rest.looks_like == FREQUENCY_NOISE
    )
    suspects = causes_of(
        [
            *shown,
            *evidence.unsigned,
            *evidence.confounded,
            *found.ambiguous,
            *(k for two in evidence.tied for k in two),
        ]
    )
    (causes if tests.explained else suspects).extend(stale.values())
    group = GroupDiagnosis(
        qubits=data.qubits,
        estimates=estimates,
        causes=tuple(dict.fromkeys(causes)),
        suspects=tuple(cause for cause in dict.fromkeys(suspects) if cause not in causes),
        corrections=corrections,
        knobless=knobless | stale if tests.explained else knobless,
        budgets=budgets,
        gate_errors=ledger.gate_errors(made),
        unexplained=rest,
        wander={
            key: float(wander[k] / key.term.per_reported)
            for k in drifted
            if estimates[key := key_of(unknowns, k)]
        },
        neighbours=neighbours_of(found, estimates),
        fitted=FittedDevice(unknowns=unknowns, values=fit.point, covariance=evidence.covariance),
    )
    return group.with_findings(
        *doubts_of(found, evidence, estimates, commands),
        *neighbour_findings(group, data, commands),
    )


def _wandered(
    found: PhysicalFit, tests: ModelTests, in_time: np.ndarray, costs: Mapping[int, float]
) -> tuple[np.ndarray, list[int]]:
    """How far each value moved, and the rotations for which that is clear and matters most."""
    chances = tests.drift_p_values  # values that are tied to a drifting one seem to move too
    sizes = in_time * (tests.drifted & (chances <= chances.min() ** (2 / 3)))
    if (wander := found.wander) and wander.gain > SIGNIFICANT_SIGMAS**2:
        sizes = wander.sizes  # which tells best which of several tied values it was
    lost = {k: cost * sizes[k] ** 2 for k, cost in costs.items()}
    return sizes, [k for k in lost if lost[k] > max(lost.values()) / 4]


def _is_confirmed(found: PhysicalFit, tests: ModelTests, k: int) -> bool:
    """Of an unknown that differs from zero, with the misfit allowed for."""
    quantity, data = found.unknowns.entries[k].quantity, found.unknowns.data
    # No rotation, however it wanders, shifts the mean of the preparations.
    if quantity == "leakage":
        return tests.explained or not (tests.drifted or data.only_z)
    if data.alongside and quantity in ("detuning_mhz", "pulse_phase_rad", VARIANCE):
        return False
    # Noise cannot be negative, so almost any misfit passes for some. A rotation is judged alone.
    resonant = quantity == "cz_leakage" and found.unknowns.resonant
    judged = tests.explained or k in found.unknowns.signed or bool(resonant)
    return judged and not (found.alias_mhz or data.too_strong)

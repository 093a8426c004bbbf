"""F, u and H of one group at one delay, from the general model of its gates."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from calib2rb.analysis.gate_sets.fit import GateModel, fit_gates
from calib2rb.analysis.gate_sets.general import WIDTH, general_model, off_saddle
from calib2rb.analysis.gate_sets.metrics import Figures, fitted_figures
from calib2rb.analysis.gate_sets.run_counts import PlayedCounts
from calib2rb.circuits.compilation.native_gates import NATIVE_GATES
from calib2rb.circuits.programs import Step
from calib2rb.core.data import Group
from calib2rb.core.result import Finding, Result, Verdict, doubt, failure
from calib2rb.core.thresholds import CLEAR_ROTATION_SIGMAS, MISFIT_P_VALUE, NO_SIGNAL, WEAK_SIGNAL
from calib2rb.models.simulator.tape import Tape, tape_of
from calib2rb.stats.checks import check_drift, check_precision, check_range, check_sign
from device_models.channels.unitaries import exchanged

METHOD = "circuits"
UNEXPLAINED, ON_SADDLE = "unexplained", "on_saddle"


def estimate_circuits(data: PlayedCounts, loss: float = 0.0, *, only_f: bool = False) -> Result:
    """All that a gate set gives; a protocol keeps those estimates that it is designed for.

    `loss` is a rough 1 − √u, or 1 − f, which sets the scale of a pair's priors.
    `only_f` says that the protocol keeps F alone, which for one qubit is sound on the saddle too.
    """
    loss = min(max(loss, 1 / data.lengths.max()), WIDTH)
    model, tape, reference = gates_of(data, loss)
    centres = model.parameters.centres
    displaced = off_saddle(model)
    # Rotations and Pauli noise, a sixth of a pair's parameters, find the right maximum by
    # themselves.
    leading = model.parameters.widths >= loss
    fit = fit_gates(model, tape, data.as_played, [displaced], leading)
    if not fit.explained and len(data.bases) == 1:  # it may have left the saddle on the wrong side
        mirrored = fit_gates(model, tape, data.as_played, [-displaced], leading)
        fit = min(fit, mirrored, key=lambda each: each.deviance)
    drift = None if data.order is None else fit.drift_p_values(data.order).min() * len(centres)
    explained = fit.p_value is None or fit.p_value * data.strictness >= MISFIT_P_VALUE
    findings = [] if explained else [misfit_finding(fit.details, "doubtful")]
    findings += check_drift(None if drift is None else drift * data.strictness)
    signal = fit.signal(beyond_shortest=True)  # one length cannot tell a decay from readout
    if not fit.explained:
        fit = fit.with_errors_from_scatter()

    [ideal] = model.gate_sets(centres)
    figures = fitted_figures(fit, lambda point: model.gate_sets(point)[0], ideal, reference)
    findings += _check_figures(figures, signal, data.dim)
    findings += [] if only_f and data.dim == 2 else _check_saddle(figures, data)
    return Result(
        estimates=figures.estimates,
        findings=tuple(findings),
        details={"method": METHOD, **fit.details},
        covariance=figures.covariance,
    )


def gates_of(data: PlayedCounts, loss: float) -> tuple[GateModel, Tape, Tape]:
    """The general model, the sequences, and the elements over which figures are averaged."""
    whole = tape_of([*data.programs(), data.reference()], data.qubits)
    model = general_model(
        [ideal_unitary(step, data.qubits) for step in whole.steps],
        # Rotations add up as a random walk, so a signal outlasts m elements if each is below 1/√m.
        early=float(data.lengths.max()) ** -0.5,
        local=[data.dim > 2 and step.kind == "x90" for step in whole.steps],
        incoherent=loss,
    )
    return model, whole[:-1], whole[-1:]


def misfit_finding(details: Mapping, verdict: Verdict) -> Finding:
    """For a fit with these `chi2` and `dof`."""
    problem = f"χ² = {details['chi2']:.0f} for {details['dof']} degrees of freedom"
    return Finding(
        UNEXPLAINED,
        verdict,
        f"No steady set of gates explains the counts ({problem}), so the uncertainties come "
        "from the scatter between sequences. Slow noise can pass for a coherent error in H. The "
        "run's diagnosis looks for it, and for leakage.",
    )


def _check_figures(figures: Figures, signal: float, dim: int) -> list[Finding]:
    fidelity = figures.estimates["F"]
    if signal < NO_SIGNAL or abs(figures.visibility) < 0.05 or check_precision("F", fidelity):
        problem = "The counts hardly depend on the circuits, so they do not determine the gates."
        return [failure("no_signal", f"{problem} Use shorter lengths, and check the readout.")]
    found = [*check_sign(figures.visibility), *check_range("F", fidelity, 1 / (dim + 1), 1)]
    if signal < WEAK_SIGNAL:
        problem = "Little signal is left beyond the shortest length, so uncertainties are rough."
        found.append(doubt("weak_signal", f"{problem} Use shorter lengths, or more shots."))
    return found


def _check_saddle(figures: Figures, data: PlayedCounts) -> list[Finding]:
    """Near the saddle the fit takes shot noise for rotations, which its uncertainties leave out."""
    h = figures.estimates["H_unital"]
    if len(data.bases) > 1 or (data.dim == 2 and 1 - h.value > CLEAR_ROTATION_SIGMAS * h.err):
        return []
    problem = "Circuits that are measured in Z alone cannot place small coherent errors"
    return [doubt(ON_SADDLE, f"{problem}, so their fit is biased. Run 2rb in all its bases.")]


def ideal_unitary(step: Step, qubits: Group) -> np.ndarray:
    """What a step of a group's own programs should do."""
    if step.kind == "wait":
        return np.eye(2 ** len(qubits))
    unitary = reduce(np.kron, [NATIVE_GATES[step.kind].unitary] * len(step.targets))
    return exchanged(unitary) if step.targets[0][1:] == qubits[:1] else unitary

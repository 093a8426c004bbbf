"""F, u and H from a fit of the circuits, as a `Result` with its findings."""

from collections.abc import Mapping

from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.analysis.gate_sets.figures import OF_A_DEVICE, Figures, device_figures, fitted_figures
from calib2rb.analysis.gate_sets.general import WIDTH, fit_general
from calib2rb.analysis.gate_sets.run_counts import PlayedCounts, gates_of
from calib2rb.analysis.rb.checks import check_drift, check_precision, check_range, check_sign
from calib2rb.core.result import Estimate, Finding, Result, Verdict, doubt, failure
from calib2rb.core.thresholds import CLEAR_ROTATION_SIGMAS, MISFIT_P_VALUE, NO_SIGNAL, WEAK_SIGNAL
from calib2rb.stats.intervals import one_minus

METHOD = "circuits"
UNEXPLAINED, ON_SADDLE = "unexplained", "on_saddle"


def estimate_circuits(data: PlayedCounts, loss: float = 0.0, *, only_f: bool = False) -> Result:
    """All that a gate set gives; a protocol keeps those estimates that it is designed for.

    `loss` is a rough 1 − √u, or 1 − f, which sets the scale of a pair's priors.
    `only_f` says that the protocol keeps F alone, which for one qubit is sound on the saddle too.
    """
    loss = min(max(loss, 1 / data.lengths.max()), WIDTH)
    model, tape, reference = gates_of(data, loss)
    # Rotations and Pauli noise, a sixth of a pair's parameters, find the right maximum alone.
    fit, centres = fit_general(model, tape, data.as_played, loss), model.parameters.centres
    if not fit.explained and len(data.bases) == 1:  # it may have left the saddle on the wrong side
        mirrored = fit_general(model, tape, data.as_played, loss, side=-1)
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
    # Near the saddle the fit takes shot noise for rotations, which its uncertainties leave out.
    h = figures.estimates["H_unital"]
    sound = data.dim == 2 and (only_f or 1 - h.value > CLEAR_ROTATION_SIGMAS * h.err)
    if len(data.bases) == 1 and not sound:
        problem = "Circuits that are measured in Z alone cannot place small coherent errors"
        remedy = "Run 2rb in all its bases."
        findings.append(doubt(ON_SADDLE, f"{problem}, so their fit is biased. {remedy}"))
    return Result(
        estimates=figures.estimates,
        findings=tuple(findings),
        details={"method": METHOD, **fit.details},
        covariance=figures.covariance,
    )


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


def figures_result(group: GroupDiagnosis) -> Result:
    """Those of the fitted device without a delay, with the doubts of the diagnosis."""
    estimates: dict[str, Estimate | None] = dict.fromkeys(OF_A_DEVICE)
    if fitted := group.fitted:
        estimates |= device_figures(fitted.unknowns, fitted.values, fitted.covariance)
        estimates["F"] = one_minus(group.budgets[0].error)
    doubts = tuple(finding for finding in group.findings if finding.verdict != "good")
    return Result(estimates=estimates, findings=doubts, details={"method": METHOD, **group.details})

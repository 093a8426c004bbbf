"""Fitting each sweep of a trace, past the points at its ends that do not belong to it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calib2rb.analysis.traces.correlated_noise import with_wander
from calib2rb.analysis.traces.fit import TraceFit, chance_of_gain, refit_amplitudes
from calib2rb.analysis.traces.points import measured_points, split, subset
from calib2rb.core.data import Trace
from calib2rb.core.result import Finding, doubt, remark
from calib2rb.core.thresholds import FEWEST_AVERAGES, MISFIT_P_VALUE

_SPARE_DELAYS = 2  # beyond the parameters, to tell the noise
_OUTLIER_JUMP = 0.3  # of the curve's swing; a calibration point jumps by a half or all of it
_OUTLIER_P_VALUE = 1e-5  # stricter than elsewhere, because points are dropped
# Calibration points come as one, two or more for each of two or three states.
_SINGLE_OUTLIERS, _REPEATED_OUTLIERS, _LEADING_OUTLIERS = (2, 3), (4, 6, 8), (1, 2)


def fit_sweeps(
    trace: Trace,
    settings: tuple[str, ...],
    fit_sweep: Callable[[Trace], TraceFit],
    n_parameters: int,
    findings: list[Finding],
    stands_alone: Callable[[TraceFit], bool] = lambda _: True,
) -> list[TraceFit]:
    """A fit for each repeat and each value of the fields in `settings`, if it shows a signal.

    Repeats are fitted apart, because qubits drift, unless they are too noisy to stand alone.
    """
    points = measured_points(trace)
    if trace.calibration is not None and np.any(trace.calibration):
        findings.append(
            remark(
                "calibration_points",
                f"{np.count_nonzero(trace.calibration)} calibration points were left out",
            )
        )
    needed = n_parameters + _SPARE_DELAYS

    def fitted(sweep: Trace, findings: list[Finding]) -> TraceFit | None:
        if min(len(np.unique(way.delays_ns)) for way in split(sweep, "flipped")) < needed:
            findings.append(
                doubt("few_points", f"a sweep has fewer than the {needed} delays that a fit needs")
            )
            return None
        fit = _without_outlying_ends(fit_sweep(sweep), fit_sweep, findings)
        if not _shows_signal(fit):
            findings.append(
                doubt(
                    "no_signal",
                    "a sweep shows no change with delay above its noise; take more shots, "
                    "check the pulses and the readout, or choose other delays",
                )
            )
            return None
        return fit

    fits: list[TraceFit | None] = []
    for condition in split(points, *settings):
        repeats, of_repeats = split(condition, "repeat"), list[Finding]()
        apart = [fitted(repeat, of_repeats) for repeat in repeats]
        if len(repeats) == 1 or all(fit and stands_alone(fit) for fit in apart):
            findings.extend(of_repeats)
            fits += apart
        else:
            findings.append(
                remark(
                    "pooled_repeats",
                    "the repeats cannot all be fitted alone, and were fitted as one",
                )
            )
            fits.append(fitted(replace(condition, repeat=None), findings))
    found = [fit for fit in fits if fit]
    if found and not found[0].noise_is_known and sum(f.dof for f in found) < FEWEST_AVERAGES:
        problem = "too few points for their scatter to give reliable uncertainties"
        findings.append(doubt("few_points", f"{problem}; add delays, or give the shots"))
    return with_wander(found)


def _shows_signal(fit: TraceFit) -> bool:
    flat = refit_amplitudes(fit, lambda _, t: np.ones((len(t), 1)))
    flat_chi2, extra = flat.chi2, len(fit.parameters) + len(fit.amplitudes) - len(flat.amplitudes)
    if fit.noise_is_known and flat_chi2 - fit.chi2 > 50 * fit.noise_scale**2:
        return True  # the F test below would not make use of knowing the noise
    # A search over frequencies has about one chance per point to find a fringe in noise.
    trials = len(fit.weights) if len(fit.parameters) > 1 else 1
    return (
        flat_chi2 > 1e-12
        and chance_of_gain(flat_chi2, extra, fit.chi2, fit.dof) * trials < MISFIT_P_VALUE
    )


def _without_outlying_ends(
    fit: TraceFit, fit_sweep: Callable[[Trace], TraceFit], findings: list[Finding]
) -> TraceFit:
    copies = int(np.count_nonzero(fit.points.delays_ns == fit.points.delays_ns[0]))
    backwards = np.arange(len(fit.weights))[::-1]
    # The first of two equal points may lie near the curve by chance, so equal ones go in pairs.
    repeated = (
        abs(fit.points.signal[-1] - fit.points.signal[-1 - copies]) < _OUTLIER_JUMP * fit.swing
    )
    whole, left_out = fit, 0
    for count in _REPEATED_OUTLIERS if repeated else _SINGLE_OUTLIERS + _REPEATED_OUTLIERS:
        if better := _if_outliers(whole, backwards, count * copies, fit_sweep):
            misses = (whole.points.signal - better.at(whole.points))[backwards]
            more = misses[left_out * copies : count * copies]
            if not left_out or np.abs(more).max() > _OUTLIER_JUMP * better.swing:
                fit, left_out = better, count
    if left_out:
        problem = f"the last {left_out} points jump off the curve like calibration points"
        remedy = "remove them, or mark them with 'cal' in a column 'role'"
        findings.append(doubt("unmarked_calibration", f"{problem}, and were left out; {remedy}"))
    for count in _LEADING_OUTLIERS:
        if better := _if_outliers(fit, np.arange(len(fit.weights)), count * copies, fit_sweep):
            which = "point" if count == 1 else f"{count} points"
            problem = f"the fit leaves out the first {which}, far off the curve"
            cause = "pulses may overlap or be skipped at the shortest delays"
            findings.append(doubt("stray_first_points", f"{problem}; {cause}"))
            return better
    return fit


def _if_outliers(
    fit: TraceFit, inwards: np.ndarray, count: int, fit_sweep: Callable[[Trace], TraceFit]
) -> TraceFit | None:
    """The fit without the `count` outermost points, if they jump away from it.

    A wrong model also misses the ends, but gradually, and as badly as it misses the rest.
    """
    rest = np.sort(inwards[count:])
    if len(np.unique(fit.points.delays_ns[rest])) < max(12, 2 * count):
        return None
    typical = 1.5 * np.median(np.abs(np.diff(fit.residuals))) / np.sqrt(2)
    outer = inwards[: count + 1]
    # A refit is costly, and needless unless some of a jump is left in the residuals.
    least = np.maximum(2 * typical, _OUTLIER_JUMP / 6 * fit.swing * fit.weights[outer])
    if (np.abs(fit.residuals[outer]) < least).all():
        return None
    inner = fit_sweep(subset(fit.points, rest))
    misses = (fit.points.signal - inner.at(fit.points))[inwards]
    jumps = np.abs(np.diff(misses))
    if jumps[:count].max() < max(_OUTLIER_JUMP * inner.swing, 1.5 * jumps[count:].max()):
        return None
    inner_chi2 = np.sum((misses * fit.weights[inwards])[count:] ** 2)
    return (
        inner if chance_of_gain(fit.chi2, count, inner_chi2, inner.dof) < _OUTLIER_P_VALUE else None
    )

"""Fitting each sweep of a trace, past the points at its ends that do not belong to it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calib2rb.core.data import Trace
from calib2rb.core.result import Finding
from calib2rb.protocols.traces.fit import Fit, chance_of_gain, refit_amplitudes
from calib2rb.protocols.traces.points import measured_points, split, subset

_SPARE_DELAYS = 2  # beyond the parameters, to tell the noise
_STRAY_JUMP = 0.3  # of the curve's swing
_CALIBRATION_POINTS = (4, 6, 8)  # two or more for each of two or three states


def fit_sweeps(
    trace: Trace,
    fit_sweep: Callable[[Trace], Fit],
    stands_alone: Callable[[Fit], bool],
    n_parameters: int,
    findings: list[Finding],
) -> list[Fit]:
    """A fit for each set detuning, spectator state and repeat that shows a signal.

    Repeats are fitted apart, because qubits drift, unless they are too noisy to stand alone.
    """
    points = measured_points(trace)
    if trace.calibration is not None and np.any(trace.calibration):
        findings.append(
            Finding(
                "calibration_points",
                "good",
                f"{np.count_nonzero(trace.calibration)} calibration points were left out",
            )
        )
    needed = n_parameters + _SPARE_DELAYS

    def fitted(sweep: Trace, findings: list[Finding]) -> Fit | None:
        if min(len(np.unique(way.delays_ns)) for way in split(sweep, "flipped")) < needed:
            findings.append(
                Finding(
                    "few_points",
                    "doubtful",
                    f"a sweep has fewer than the {needed} delays that a fit needs",
                )
            )
            return None
        fit = _without_stray_ends(fit_sweep(sweep), fit_sweep, findings)
        if not _shows_signal(fit):
            findings.append(
                Finding(
                    "no_signal",
                    "doubtful",
                    "a sweep shows no change with delay above its noise; take more shots, "
                    "check the pulses and the readout, or choose other delays",
                )
            )
            return None
        return fit

    fits: list[Fit | None] = []
    for condition in split(points, "detuning_khz", "spectator"):
        repeats, of_repeats = split(condition, "repeat"), list[Finding]()
        apart = [fitted(repeat, of_repeats) for repeat in repeats]
        if len(repeats) == 1 or all(fit and stands_alone(fit) for fit in apart):
            findings.extend(of_repeats)
            fits += apart
        else:
            findings.append(
                Finding(
                    "pooled_repeats",
                    "good",
                    "the repeats cannot all be fitted alone, and were fitted as one",
                )
            )
            fits.append(fitted(replace(condition, repeat=None), findings))
    return [fit for fit in fits if fit]


def _shows_signal(fit: Fit) -> bool:
    flat = refit_amplitudes(fit, lambda _, t: np.ones((len(t), 1)))
    flat_chi2, extra = flat.chi2, len(fit.parameters) + len(fit.amplitudes) - len(flat.amplitudes)
    if fit.noise_is_known and flat_chi2 - fit.chi2 > 50 * fit.noise_scale**2:
        return True  # the F test below would not make use of knowing the noise
    # A search over frequencies has about one chance per point to find a fringe in noise.
    trials = len(fit.weights) if len(fit.parameters) > 1 else 1
    return flat_chi2 > 1e-12 and chance_of_gain(flat_chi2, extra, fit.chi2, fit.dof) * trials < 1e-3


def _without_stray_ends(
    fit: Fit, fit_sweep: Callable[[Trace], Fit], findings: list[Finding]
) -> Fit:
    copies = int(np.count_nonzero(fit.points.delays_ns == fit.points.delays_ns[0]))
    backwards = np.arange(len(fit.weights))[::-1]
    for count in _CALIBRATION_POINTS:
        if better := _if_strays(fit, backwards, count * copies, fit_sweep):
            findings.append(
                Finding(
                    "unmarked_calibration",
                    "doubtful",
                    f"the last {count} points jump off the curve like calibration points, and were "
                    "left out; remove them, or mark them with 'cal' in a column 'role'",
                )
            )
            fit = better
            break
    if better := _if_strays(fit, np.arange(len(fit.weights)), copies, fit_sweep):
        findings.append(
            Finding(
                "stray_first_point",
                "doubtful",
                "the first point lies far off the curve and was left out; "
                "pulses may overlap or be skipped at the shortest delay",
            )
        )
        fit = better
    return fit


def _if_strays(
    fit: Fit, inwards: np.ndarray, count: int, fit_sweep: Callable[[Trace], Fit]
) -> Fit | None:
    """The fit without the `count` outermost points, if they jump away from it.

    A wrong model also misses the ends, but gradually, and as badly as it misses the rest.
    """
    rest = np.sort(inwards[count:])
    if len(np.unique(fit.points.delays_ns[rest])) < max(12, 2 * count):
        return None
    typical = 1.5 * np.median(np.abs(np.diff(fit.residuals))) / np.sqrt(2)
    if np.abs(fit.residuals[inwards[: count + 1]]).max() < 2 * typical:
        return None
    inner = fit_sweep(subset(fit.points, rest))
    misses = (fit.points.signal - inner.at(fit.points))[inwards]
    jumps = np.abs(np.diff(misses))
    if jumps[:count].max() < max(_STRAY_JUMP * inner.swing, 1.5 * jumps[count:].max()):
        return None
    inner_chi2 = np.sum((misses * fit.weights[inwards])[count:] ** 2)
    return inner if chance_of_gain(fit.chi2, count, inner_chi2, inner.dof) < 1e-5 else None

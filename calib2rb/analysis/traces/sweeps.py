"""A trace split into sweeps of the delay, each fitted without the end points that do not belong."""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from calib2rb.analysis.traces.correlated_noise import with_wander
from calib2rb.analysis.traces.findings import say
from calib2rb.analysis.traces.fit import TraceFit, p_of_gain, refit_amplitudes
from calib2rb.core.data import Trace, real_signal
from calib2rb.core.result import Finding
from calib2rb.core.thresholds import FEWEST_AVERAGES, MISFIT_P_VALUE
from calib2rb.stats.significance import f_test
from device_models._io.errors import InputError

FitSweep = Callable[[Trace], TraceFit]

# Two beyond the parameters, to tell the noise.
DELAYS_FOR_DECAY, DELAYS_FOR_FRINGE = 5, 7
_OUTLIER_JUMP = 0.3  # of the curve's swing; a calibration point jumps by a half or all of it
_OUTLIER_P_VALUE = 1e-5  # stricter than elsewhere, because points are dropped
# Calibration points come as one, two or more for each of two or three states.
_SINGLE_OUTLIERS, _REPEATED_OUTLIERS = (2, 3), (4, 6, 8)
# For each protocol, the fields whose values are fitted apart.
_SETTINGS = {
    "t1": (),
    "echo": ("detuning_khz", "flipped"),
    "ramsey": ("detuning_khz", "flipped"),
    "zz": ("detuning_khz", "spectator", "flipped"),
}


def fit_sweeps(
    trace: Trace,
    protocol: str,
    fit_sweep: FitSweep,
    needed: int,
    stands_alone: Callable[[TraceFit], bool] = lambda _: True,
) -> tuple[list[TraceFit], list[Finding]]:
    """A fit for each setting and repeat that has the `needed` delays and shows a signal.

    Repeats are fitted apart, because qubits drift, unless they are too noisy to stand alone.
    """
    points, findings = _measured_points(trace), []
    for field, column in {"detuning_khz": "detuning", "spectator": "spectator_state"}.items():
        if field not in _SETTINGS[protocol] and len(split(points, field)) > 1:
            raise InputError(
                f"the column {column} has several values, which the protocol {protocol} cannot "
                "tell apart; analyse the rows of each value alone, or choose another protocol"
            )
    if trace.calibration is not None and (count := np.count_nonzero(trace.calibration)):
        findings.append(say("good", "calibration_points", count=count))

    def fitted(sweep: Trace) -> tuple[TraceFit | None, list[Finding]]:
        if min(len(np.unique(way.delays_ns)) for way in split(sweep, "flipped")) < needed:
            return None, [say("doubtful", "few_points", needed=needed)]
        fit, notes = _without_outlying_ends(fit_sweep(sweep), fit_sweep)
        return (
            (fit, notes) if _shows_signal(fit) else (None, [*notes, say("doubtful", "no_signal")])
        )

    fits = []
    for setting in split(points, *_SETTINGS[protocol]):
        repeats = [fitted(repeat) for repeat in split(setting, "repeat")]
        if len(repeats) > 1 and not all(fit and stands_alone(fit) for fit, _ in repeats):
            findings.append(say("good", "pooled_repeats"))
            repeats = [fitted(replace(setting, repeat=None))]
        fits += [fit for fit, _ in repeats if fit]
        findings += [note for _, notes in repeats for note in notes]
    if fits and not fits[0].noise_is_known and sum(fit.dof for fit in fits) < FEWEST_AVERAGES:
        findings.append(say("doubtful", "few_points/scatter"))
    return with_wander(fits), findings


def subset(trace: Trace, which: np.ndarray | slice) -> Trace:
    return Trace(**{name: values[which] for name, values in _columns(trace).items()})


def split(trace: Trace, *names: str) -> list[Trace]:
    """One trace for each combination of values in the named fields, where they are given."""
    keys = [key for name in names if (key := getattr(trace, name)) is not None]
    if not keys or not len(trace.signal):
        return [trace]
    order = np.lexsort(keys[::-1])
    changes = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    return [subset(trace, part) for part in np.split(order, np.flatnonzero(changes) + 1)]


def _columns(trace: Trace) -> dict[str, np.ndarray]:
    values = {field.name: getattr(trace, field.name) for field in fields(trace)}
    return {name: np.asarray(value) for name, value in values.items() if value is not None}


def _measured_points(trace: Trace) -> Trace:
    """The checked trace in order of delay, without calibration points and points not yet run."""
    columns = _columns(trace)
    for name, values in columns.items():
        if values.ndim != 1 or values.shape != columns["delays_ns"].shape:
            raise InputError(f"trace: {name} has the shape {values.shape}, not one entry per delay")
    keep = np.ones(len(trace.delays_ns), dtype=bool)
    if "calibration" in columns:
        keep &= ~columns["calibration"].astype(bool)
    if "shots" in columns:
        keep &= columns["shots"] > 0
    points = subset(trace, keep)
    for name in ("delays_ns", "signal", "errors", "detuning_khz"):
        if name in columns and not np.isfinite(getattr(points, name)).all():
            raise InputError(f"trace: {name} holds a value that is not finite")
    if points.spectator is not None and not np.isin(points.spectator, (0, 1)).all():
        raise InputError("trace: spectator holds a value other than 0 and 1")
    if not keep.any():
        return points
    points = replace(points, signal=real_signal(points.signal))
    return subset(points, np.argsort(points.delays_ns, kind="stable"))


def _shows_signal(fit: TraceFit) -> bool:
    flat = refit_amplitudes(replace(fit, parameters=np.zeros(0)), lambda _, t: np.ones((len(t), 1)))
    if fit.noise_is_known and flat.chi2 - fit.chi2 > 50 * fit.noise_scale**2:
        return True  # the F test below would not make use of knowing the noise
    # A search over frequencies has about one chance per point to find a fringe in noise.
    trials = len(fit.weights) if fit.tones else 1
    return flat.chi2 > 1e-12 and p_of_gain(flat, fit) * trials < MISFIT_P_VALUE


def _without_outlying_ends(whole: TraceFit, fit_sweep: FitSweep) -> tuple[TraceFit, list[Finding]]:
    delays, signal = whole.points.delays_ns, whole.points.signal
    copies, backwards = int(np.count_nonzero(delays == delays[0])), np.arange(len(delays))[::-1]
    # The first of two equal points may lie near the curve by chance, so equal ones go in pairs.
    repeated = abs(signal[-1] - signal[-1 - copies]) < _OUTLIER_JUMP * whole.swing
    fit, left_out = whole, 0
    for count in _REPEATED_OUTLIERS if repeated else _SINGLE_OUTLIERS + _REPEATED_OUTLIERS:
        if better := _if_outliers(whole, backwards, count * copies, fit_sweep):
            more = (signal - better.at(whole.points))[backwards[left_out * copies : count * copies]]
            if not left_out or np.abs(more).max() > _OUTLIER_JUMP * better.swing:
                fit, left_out = better, count
    findings = [say("doubtful", "unmarked_calibration", count=left_out)] if left_out else []
    for count, key in (1, "stray_first_points/one"), (2, "stray_first_points"):
        if better := _if_outliers(fit, np.arange(len(fit.weights)), count * copies, fit_sweep):
            return better, [*findings, say("doubtful", key, count=count)]
    return fit, findings


def _if_outliers(
    fit: TraceFit, inwards: np.ndarray, count: int, fit_sweep: FitSweep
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
    return inner if f_test(fit.chi2, count, inner_chi2, inner.dof) < _OUTLIER_P_VALUE else None

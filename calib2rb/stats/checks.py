"""Checks that every RB protocol shares, and the verdict that follows from them.

Each check returns a list of findings, empty if all is well. The thresholds are set so that all
checks together trouble a few per cent of clean runs.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri, stdtr

from calib2rb.core.result import Estimate, Finding, Result, doubt, failure, remark
from calib2rb.core.thresholds import (
    DRIFT_P_VALUE,
    FEWEST_SEQUENCES,
    LEAST_SIGNAL_LEFT,
    MOST_SIGNAL_LEFT,
    SIGNIFICANT_SIGMAS,
    WIDEST_INTERVAL,
)
from calib2rb.stats.curves import curve_table
from calib2rb.stats.decay_fit import DecayFit
from calib2rb.stats.nested_sequences import sum_by_chain
from calib2rb.stats.samples import Samples

DRIFT_MODES = 3  # slow cosines in time: a trend, a bend and a swing


def conclude(
    estimates: Mapping[str, Estimate | None],
    findings: Iterable[Finding],
    *,
    fit: DecayFit | None = None,
    details: Mapping[str, float | int | str | None] | None = None,
    covariance: np.ndarray | None = None,
    curves: pd.DataFrame | None = None,
) -> Result:
    """A result. The fit supplies its goodness and its curves."""
    if curves is None and fit is not None:
        curves = curve_table(
            fit.samples, lambda lengths: fit.model(fit.params, lengths), fit.mean_errors
        )
    return Result(
        estimates=dict(estimates),
        findings=tuple(findings),
        details={**(fit.details if fit else {}), **(details or {})},
        covariance=covariance,
        **({} if curves is None else {"curves": curves}),
    )


def check_signal(samples: Samples, curve: int = 0, *, asymptote: float = 0.0) -> list[Finding]:
    """Whether a curve can give a rate at all. Needs no fit, so call it first."""
    measured = samples.sizes[:, curve] > 0
    if measured.sum() < 2:
        problem = f"A decay needs two lengths or more, and the data has {measured.sum()}."
        return [failure("few_lengths", f"{problem} Measure about ten, spaced geometrically.")]
    sigmas = _sigmas_from_zero(samples, curve, asymptote)
    # Weak points count together, so try the shortest one, the shortest two, and so on.
    pooled = [np.cumsum(z) / np.sqrt(np.arange(1, len(z) + 1)) for z in (sigmas, sigmas[1:])]
    first, second = samples.distinct_lengths[measured][:2]
    # One point and a zero still bound the rate closely, if they are neighbours.
    gone_at_once = second - first > 1 and np.abs(pooled[1]).max() < 2
    if np.abs(pooled[0]).max() < SIGNIFICANT_SIGMAS or gone_at_once:
        return [
            failure(
                "no_signal",
                "The lengths are too long: the signal has fully decayed by the second shortest, "
                "or there never was one. Use shorter lengths, and check the readout.",
            )
        ]
    return []


def _sigmas_from_zero(samples: Samples, curve: int, asymptote: float) -> np.ndarray:
    sizes = samples.sizes[:, curve]
    heights = samples.means[sizes > 0, curve] - asymptote
    errors, sizes = samples.errors[sizes > 0, curve], sizes[sizes > 0]
    # A few sequences say little of their own scatter; steps between neighbours bound it.
    values = samples.values[np.argsort(samples.lengths, kind="stable"), curve]
    steps = np.diff(values[np.isfinite(values)])
    scatter = max(np.sqrt(np.mean(steps**2) / 2), samples.resolution)
    own = np.sign(heights) * -ndtri(stdtr(sizes - 1, -np.abs(heights / errors)))
    return np.clip(np.where(sizes >= 5, own, heights * np.sqrt(sizes) / scatter), -30, 30)


def check_sign(amplitude: float) -> list[Finding]:
    if amplitude >= 0:
        return []
    return [
        doubt(
            "swapped_labels",
            "The signal lies below its asymptote, as if the labels of the outcomes or of the "
            "preparations were swapped. The rates do not depend on that, but check the labels.",
        )
    ]


def check_lengths(samples: Samples, rate: float) -> list[Finding]:
    """Whether the lengths span the decay of `rate`, the one that the fidelity comes from."""
    lengths = samples.distinct_lengths[samples.sizes.any(axis=1)]
    left = min(abs(rate), 1.0) ** lengths
    if left[-1] > MOST_SIGNAL_LEFT:
        wanted = f"about {2 / (1 - abs(rate)):.0f}" if left[-1] < 0.999 else "many times that"
        problem = f"{left[-1]:.0%} of the signal is left at length {lengths[-1]}"
        return [doubt("short_lengths", f"The lengths are too short: {problem}. Go up to {wanted}.")]
    if len(lengths) < 3:
        problem = "Two lengths cannot show whether the decay is exponential."
        return [doubt("few_lengths", f"{problem} Measure about ten, spaced geometrically.")]
    if left[1] < LEAST_SIGNAL_LEFT:
        problem = f"only {left[1]:.0%} of the signal is left at length {lengths[1]}"
        remedy = "Add shorter ones" if lengths[1] > 2 else "Shorten the delay, or mend the gates"
        return [doubt("long_lengths", f"The lengths are too long: {problem}. {remedy}.")]
    return []


def check_sequences(samples: Samples) -> list[Finding]:
    sizes = samples.sizes.max(axis=1)
    typical = np.median(sizes[sizes > 0])
    nested = samples.nesting > SIGNIFICANT_SIGMAS
    # More lengths make up for few sequences only if they are not the same sequences again. It
    # takes three of a length to tell, unless the means of a single curve can.
    afresh = not nested and (samples.chains is None or typical >= 3 or len(samples.names) == 1)
    if typical >= FEWEST_SEQUENCES or (afresh and sizes.sum() >= 10 * FEWEST_SEQUENCES):
        message = (
            "The sequences of all lengths stray together, as prefixes of the same long ones do, "
            "and the uncertainties allow for that. Drawing each length afresh makes them smaller."
        )
        return [remark("nested_sequences", message)] if nested else []
    problem = f"Too few sequences ({typical:.0f} per length) for the error bars to be reliable."
    return [doubt("few_sequences", f"{problem} Use 30 or more, if need be with fewer shots.")]


def check_shape(fit: DecayFit) -> list[Finding]:
    if fit.explained:
        return []
    return [
        doubt(
            "not_exponential",
            f"The decay is not exponential (χ² = {fit.chi2:.0f} for {fit.dof} degrees of freedom), "
            "so the uncertainties were widened. Look for leakage, or for noise that outlasts a "
            "sequence, such as a wandering frequency or an excited neighbour.",
        )
    ]


def check_range(
    name: str, estimate: Estimate | None, low: float = -np.inf, high: float = np.inf
) -> list[Finding]:
    """Whether an estimate lies significantly outside what a channel can have."""
    if estimate is None:
        return []
    sigmas = max(low - estimate.value, estimate.value - high) / estimate.err
    if sigmas < SIGNIFICANT_SIGMAS:
        return []
    return [
        doubt(
            "unphysical",
            f"No channel could give these rates: {name} = {estimate.value:.6g} is {sigmas:.1f}σ "
            "outside its physical range. Check the labels of lengths and bases, that all circuits "
            "of a sequence share its gates, and that the noise is steady.",
        )
    ]


def check_precision(name: str, estimate: Estimate | None) -> list[Finding]:
    """Whether an interval is narrow enough to say something, and for linear propagation."""
    if estimate is None or estimate.high - estimate.low <= WIDEST_INTERVAL:
        return []
    return [
        doubt(
            "imprecise",
            f"The data barely determines {name}: its interval runs from {estimate.low:.2f} to "
            f"{estimate.high:.2f}. Add sequences at the shortest lengths, or reduce the error "
            "per element.",
        )
    ]


def slow_waves(order: np.ndarray) -> np.ndarray:
    """The slowest cosines over a run, at each sequence's place in time: (sequences, waves)."""
    moments, ranks = np.unique(order, return_inverse=True)
    modes = np.arange(1, min(DRIFT_MODES, len(moments) - 1) + 1)
    return np.cos(np.pi * np.outer((ranks + 0.5) / len(moments), modes))


def drift_p_value(fit: DecayFit) -> float | None:
    """Tests whether the sequences pull any parameter one way early and another way late."""
    samples = fit.samples
    if samples.order is None or np.ptp(samples.order) == 0:
        return None
    waves = slow_waves(samples.order)
    # A free asymptote can trade against the rate, and drown a change of it in noise.
    pulls = fit.own_pulls if "floor" in fit.params else fit.influence
    # Only differences within a length count, or a misfit would pass for drift.
    sizes = np.bincount(samples.length_index)[:, None]
    waves, pulls = (
        array - (samples.sum_by_length(array) / sizes)[samples.length_index]
        for array in (waves, pulls)
    )
    terms = pulls.T[:, :, None] * waves  # (parameters, sequences, modes)
    if (chains := samples.nested_chains) is not None:  # a chain that strays is no drift
        terms = sum_by_chain(chains, terms.swapaxes(0, 1)).swapaxes(0, 1)
    totals = terms.sum(axis=1)
    chi2 = np.einsum("pa,pab,pb->p", totals, np.linalg.pinv(terms.mT @ terms), totals)
    return float(min(len(chi2) * chdtrc(waves.shape[1], max(chi2.max(), 0)), 1))


def check_drift(p_value: float | None) -> list[Finding]:
    if p_value is None or p_value >= DRIFT_P_VALUE:
        return []
    return [
        doubt(
            "drift",
            f"The device drifted during the run (p = {p_value:.1g}), so the estimates are averages "
            "over it. Recalibrate, or split the experiment into shorter runs.",
        )
    ]


def check_fit(fit: DecayFit, rate: float) -> list[Finding]:
    """The checks that suit every fit: lengths, sequences, shape and drift."""
    return [
        *check_lengths(fit.samples, rate),
        *check_sequences(fit.samples),
        *check_shape(fit),
        *check_drift(drift_p_value(fit)),
    ]

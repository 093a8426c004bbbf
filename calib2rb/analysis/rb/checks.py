"""Checks that every RB protocol shares. Each returns a list of findings, empty if all is well."""

import numpy as np
from scipy.special import ndtri, stdtr

from calib2rb.analysis.rb.findings import say
from calib2rb.core.result import Estimate, Finding
from calib2rb.core.thresholds import (
    DRIFT_P_VALUE,
    FEWEST_SEQUENCES,
    LEAST_SIGNAL_LEFT,
    MOST_SIGNAL_LEFT,
    SIGNIFICANT_SIGMAS,
    WIDEST_INTERVAL,
)
from calib2rb.stats.decay_fit import DecayFit
from calib2rb.stats.samples import Samples


def check_signal(samples: Samples, curve: int = 0, *, asymptote: float = 0.0) -> list[Finding]:
    """Whether a curve can give a rate at all. Needs no fit, so call it first."""
    measured = samples.sizes[:, curve] > 0
    lengths, sizes = samples.distinct_lengths[measured], samples.sizes[measured, curve]
    if len(lengths) < 2:
        return [say("failed", "few_lengths", count=len(lengths))]
    heights = samples.means[measured, curve] - asymptote
    t = heights / samples.uncertainties[measured, curve]
    own = np.sign(t) * -ndtri(stdtr(sizes - 1, -np.abs(t)))
    # A few sequences say little of their own scatter; steps between neighbours bound it.
    values = samples.values[np.argsort(samples.lengths, kind="stable"), curve]
    steps = np.diff(values[np.isfinite(values)])
    scatter = max(np.sqrt(np.mean(steps**2) / 2), samples.resolution)
    sigmas = np.clip(np.where(sizes >= 5, own, heights * np.sqrt(sizes) / scatter), -30, 30)
    # Weak points count together, so try the shortest one, the shortest two, and so on.
    from_first, from_second = (
        np.abs(np.cumsum(z) / np.sqrt(np.arange(1, len(z) + 1))).max() for z in (sigmas, sigmas[1:])
    )
    # One point and a zero still bound the rate closely, if they are neighbours.
    gone_at_once = lengths[1] - lengths[0] > 1 and from_second < 2
    return [say("failed", "no_signal")] if from_first < SIGNIFICANT_SIGMAS or gone_at_once else []


def check_fit(fit: DecayFit, rate: float) -> list[Finding]:
    """The checks that suit every fit: lengths, sequences, shape and drift."""
    findings = check_lengths(fit.samples, rate) + check_sequences(fit.samples) + check_shape(fit)
    # A free asymptote can trade against the rate, and drown a change of it in noise.
    return findings + check_drift(fit.drift_p_value(others_held="floor" in fit.names))


def check_lengths(samples: Samples, rate: float) -> list[Finding]:
    """Whether the lengths span the decay of `rate`, the one that the fidelity comes from."""
    lengths = samples.distinct_lengths[samples.sizes.any(axis=1)]
    left = min(abs(rate), 1.0) ** lengths
    if left[-1] >= 0.999:
        return [say("doubtful", "short_lengths/far", left=left[-1], length=lengths[-1])]
    if left[-1] > MOST_SIGNAL_LEFT:
        wanted = 2 / (1 - abs(rate))
        return [say("doubtful", "short_lengths", left=left[-1], length=lengths[-1], wanted=wanted)]
    if len(lengths) < 3:
        return [say("doubtful", "few_lengths/two")]
    if left[1] < LEAST_SIGNAL_LEFT:
        key = "long_lengths" if lengths[1] > 2 else "long_lengths/already"
        return [say("doubtful", key, left=left[1], length=lengths[1])]
    return []


def check_sequences(samples: Samples) -> list[Finding]:
    sizes = samples.sizes.max(axis=1)
    typical, nested = np.median(sizes[sizes > 0]), samples.nesting > SIGNIFICANT_SIGMAS
    # More lengths make up for few sequences only if they are not the same sequences again. It
    # takes three of a length to tell, unless the means of a single curve can.
    afresh = not nested and (samples.chains is None or typical >= 3 or len(samples.names) == 1)
    if typical >= FEWEST_SEQUENCES or (afresh and sizes.sum() >= 10 * FEWEST_SEQUENCES):
        return [say("good", "nested_sequences")] if nested else []
    return [say("doubtful", "few_sequences", count=typical)]


def check_shape(fit: DecayFit) -> list[Finding]:
    return [] if fit.explained else [say("doubtful", "not_exponential", chi2=fit.chi2, dof=fit.dof)]


def check_drift(p_value: float | None) -> list[Finding]:
    steady = p_value is None or p_value >= DRIFT_P_VALUE
    return [] if steady else [say("doubtful", "drift", p_value=p_value)]


def check_sign(amplitude: float) -> list[Finding]:
    return [] if amplitude >= 0 else [say("doubtful", "swapped_labels")]


def check_range(
    name: str, found: Estimate | None, low: float = -np.inf, high: float = np.inf
) -> list[Finding]:
    """Whether an estimate lies significantly outside what a channel can have."""
    sigmas = max(low - found.value, found.value - high) / found.err if found else 0
    if found is None or sigmas < SIGNIFICANT_SIGMAS:
        return []
    return [say("doubtful", "unphysical", name=name, value=found.value, sigmas=sigmas)]


def check_precision(name: str, found: Estimate | None) -> list[Finding]:
    """Whether an interval is narrow enough to say something, and for linear propagation."""
    if found is None or found.high - found.low <= WIDEST_INTERVAL:
        return []
    return [say("doubtful", "imprecise", name=name, low=found.low, high=found.high)]

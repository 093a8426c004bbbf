"""The dimension d, held against the level 1/d to which survival decays.

It decides F: one decay means an infidelity 1.5 times as large on a pair as on one qubit.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from calib2rb.analysis.rb.findings import CALLED, WHY_UNSURE, say
from calib2rb.core.data import AveragedDecay, Decay, SequenceCounts
from calib2rb.core.result import Finding, Result

Interval = tuple[float, float]

# Readout moves each qubit's 1/2 by half the difference of its two errors, and 20% is a lot.
LARGEST_SHIFT = 0.1
# A signal that starts this near 1, or 0, is taken for a probability of survival, or of error.
NEAR_CERTAIN = 0.3
# On a curve that falls by less, chance bends put a free asymptote just below its last point.
SMALLEST_FALL = 0.15


def check_asymptote(result: Result, data: Decay) -> list[Finding]:
    """Whether readout errors can explain the level that a survival decays to."""
    level, dim, other = _level(result, data), data.dim, 4 if data.dim == 2 else 2
    if not level or _suits(level, dim) or np.ptp(result.curves["mean"].dropna()) < SMALLEST_FALL:
        return []
    values = {"low": level[0], "high": level[1], "dim": dim, "expected": 1 / dim, "other": other}
    if _suits(level, other):
        return [say("doubtful", "implausible_asymptote/dimension", called=CALLED[other], **values)]
    any_scale = isinstance(data, AveragedDecay)
    return [] if any_scale else [say("doubtful", "implausible_asymptote", **values)]


def settle_dimension(
    arms: Sequence[Decay], free_fit: Callable[[Decay], Result] | None
) -> tuple[list[Decay], list[Finding]]:
    """The data in the dimension that its asymptote shows, where no label was sure of it.

    `free_fit` fits a survival with a free asymptote. It is None for a purity, which shows none.
    """
    first = max(arms, key=lambda arm: arm.dim_is != "known")
    if first.dim_is == "known":
        return list(arms), []
    dim, other, why = first.dim, 4 if first.dim == 2 else 2, WHY_UNSURE[first.dim_is]
    level = _level(free_fit(first), first) if free_fit else None
    if level and _suits(level, other) and not _suits(level, dim):
        values = {"level": 1 / other, "called": CALLED[other], "other": other}
        finding = say("doubtful", "assumed_dimension/changed", why=why, dim=dim, **values)
        return [_in_dimension(arm, other) for arm in arms], [finding]
    confirmed = level and _suits(level, dim) and not level[0] <= 1 / other <= level[1]
    return list(arms), [] if confirmed else [say("doubtful", "assumed_dimension", why=why, dim=dim)]


def fitted_asymptote(result: Result) -> Interval | None:
    """Its 95% interval."""
    low, high = (result.details.get(f"asymptote_fitted_{end}") for end in ("low", "high"))
    return (low, high) if isinstance(low, float) and isinstance(high, float) else None


def _level(result: Result, data: Decay) -> Interval | None:
    """That of the survival, if the signal is a probability of survival or of error."""
    if (level := fitted_asymptote(result)) is None or isinstance(data, SequenceCounts):
        return level
    if not 0 <= data.signal.min() <= data.signal.max() <= 1:
        return None
    start, end = (data.signal[data.lengths == at(data.lengths)].mean() for at in (np.min, np.max))
    if start > max(end, 1 - NEAR_CERTAIN):
        return level
    # Voltages are small numbers too, but hardly change.
    is_error = start < NEAR_CERTAIN and end - start > LARGEST_SHIFT
    return (1 - level[1], 1 - level[0]) if is_error else None


def _suits(level: Interval, dim: int) -> bool:
    low, high = ((0.5 + shift) ** math.log2(dim) for shift in (-LARGEST_SHIFT, LARGEST_SHIFT))
    return level[0] <= high and level[1] >= low


def _in_dimension(data: Decay, dim: int) -> Decay:
    if isinstance(data, AveragedDecay):
        return replace(data, dim=dim)
    counts = np.zeros((*data.counts.shape[:-1], dim), dtype=data.counts.dtype)
    counts[..., 0], counts[..., 1] = data.counts[..., 0], data.counts[..., 1:].sum(axis=-1)
    return replace(data, counts=counts, bases=("Z" * (dim.bit_length() - 1),))

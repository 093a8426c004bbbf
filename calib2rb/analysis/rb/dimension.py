"""The dimension d, held against the level 1/d to which survival decays.

It decides F: one decay means an error 1.5 times as large on a pair as on one qubit.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from calib2rb.core.data import AveragedDecay, Decay, SequenceCounts
from calib2rb.core.result import Finding, Result, doubt

Interval = tuple[float, float]

# Readout moves each qubit's 1/2 by half the difference of its two errors, and 20% is a lot.
LARGEST_SHIFT = 0.1
# A signal that starts this near 1, or 0, is taken for a probability of survival, or of error.
NEAR_CERTAIN = 0.3
# On a curve that falls by less, chance bends put a free asymptote just below its last point.
SMALLEST_FALL = 0.15
_CALLED = {2: "one qubit", 4: "a pair"}


def check_asymptote(result: Result, data: Decay) -> list[Finding]:
    """Whether readout errors can explain the level that a survival decays to."""
    level, other = _level(result, data), _other(data.dim)
    if level is None or _is_plausible(level, data.dim):
        return []
    if np.ptp(result.curves["mean"].dropna()) < SMALLEST_FALL:
        return []
    if _is_plausible(level, other):
        cause = f"That suits {_CALLED[other]}; if so, say --dim {other}."
    elif isinstance(data, SequenceCounts):
        cause = "Drift, leakage or a poor readout would do this, and bias F."
    else:
        return []  # an averaged signal may have any scale
    message = (
        f"The survival levels off between {level[0]:.2f} and {level[1]:.2f}, where the dimension "
        f"{data.dim} leads to {1 / data.dim:.3g}. {cause}"
    )
    return [doubt("implausible_asymptote", message)]


def settle_dimension(
    arms: Sequence[Decay], free_fit: Callable[[Decay], Result] | None
) -> tuple[list[Decay], list[Finding]]:
    """The data in the dimension that its asymptote shows, where no label was sure of it.

    `free_fit` fits a survival with a free asymptote. It is None for a purity, which shows none.
    """
    first = max(arms, key=lambda arm: arm.dim_is != "known")
    if first.dim_is == "known":
        return list(arms), []
    dim, other = first.dim, _other(first.dim)
    cause = "The table names no qubits" if first.dim_is == "assumed" else "The label is ambiguous"
    level = _level(free_fit(first), first) if free_fit else None
    if level and _is_plausible(level, other) and not _is_plausible(level, dim):
        message = (
            f"{cause}, and the survival levels off near {1 / other:g}, so it was read as "
            f"{_CALLED[other]}. Confirm that with --dim {other}, or else say --dim {dim}."
        )
        return [_in_dimension(arm, other) for arm in arms], [doubt("assumed_dimension", message)]
    if level and _is_plausible(level, dim) and not level[0] <= 1 / other <= level[1]:
        return list(arms), []
    message = (
        f"{cause}, and the data cannot confirm the dimension {dim} that was assumed. Say --dim 2 "
        "for one qubit, or --dim 4 for a pair."
    )
    return list(arms), [doubt("assumed_dimension", message)]


def _other(dim: int) -> int:
    return 4 if dim == 2 else 2


def _is_plausible(level: Interval, dim: int) -> bool:
    low, high = ((0.5 + shift) ** math.log2(dim) for shift in (-LARGEST_SHIFT, LARGEST_SHIFT))
    return level[0] <= high and level[1] >= low


def _sense(data: Decay) -> int:
    """1 for a probability of survival, −1 for one of error, and 0 for any other signal."""
    if isinstance(data, SequenceCounts):
        return 1
    if not len(data.signal) or not 0 <= data.signal.min() <= data.signal.max() <= 1:
        return 0
    start, end = (data.signal[data.lengths == at(data.lengths)].mean() for at in (np.min, np.max))
    if start > max(end, 1 - NEAR_CERTAIN):
        return 1
    # Voltages are small numbers too, but hardly change.
    return -1 if start < NEAR_CERTAIN and end - start > LARGEST_SHIFT else 0


def _level(result: Result, data: Decay) -> Interval | None:
    """The 95% interval of the survival's asymptote."""
    low, high = (result.details.get(f"asymptote_fitted_{end}") for end in ("low", "high"))
    if not (isinstance(low, float) and isinstance(high, float) and _sense(data)):
        return None
    return (low, high) if _sense(data) > 0 else (1 - high, 1 - low)


def _in_dimension(data: Decay, dim: int) -> Decay:
    if isinstance(data, AveragedDecay):
        return replace(data, dim=dim)
    counts = np.zeros((*data.counts.shape[:-1], dim), dtype=data.counts.dtype)
    counts[..., 0], counts[..., 1] = data.counts[..., 0], data.counts[..., 1:].sum(axis=-1)
    return replace(data, counts=counts, bases=("Z" * (dim.bit_length() - 1),))

"""Per-sequence statistics: how they come from counts, and the form in which fits take them.

Sequences are nested if those of all lengths are prefixes of a few long ones, here called chains.
A chain that has strayed from the mean by one length stays off it at the next, so the lengths are
correlated, and only the chains are independent.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calib2rb.core.data import SequenceCounts

# Uncertainties by chain hold for independent sequences too, only less tightly, so a hint is enough.
NESTING_HINT_SIGMAS = 1.3


def shot_average(counts: np.ndarray, observable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of an observable over each circuit's shots, and the variance of that mean.

    `counts` has outcomes on its last axis, and `observable` one value per outcome. Both results
    are unbiased, so (Σ c·mean)² − Σ c²·variance is a square without shot-noise bias. The mean is
    NaN where a circuit has no shots, and the variance where it has fewer than two.
    """
    shots = counts.sum(axis=-1).astype(float)
    shots[shots == 0] = np.nan
    mean = counts @ observable / shots
    scatter = np.maximum(counts @ observable**2 / shots - mean**2, 0)
    return mean, scatter / np.where(shots > 1, shots - 1, np.nan)


def mean_of_known(values: np.ndarray) -> np.ndarray:
    """The mean over the last axis without its NaNs, and NaN where nothing else is there."""
    known = np.isfinite(values).sum(axis=-1)
    return np.nansum(values, axis=-1) / np.where(known > 0, known, np.nan)


def chains_of(data: SequenceCounts, keep: np.ndarray | slice = slice(None)) -> np.ndarray | None:
    """The chain that each of the rows `keep` lies on, should the sequences be nested."""
    if data.independent:
        return None
    labels = np.arange(len(data.lengths)) if data.sequence is None else data.sequence
    if len(np.unique(labels)) == len(labels):  # a running number
        labels = pd.Series(labels).groupby(data.lengths).rank().to_numpy()
    return labels[keep]


def sum_by(labels: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Sums an array whose first axis is the sequences over those of each label, in rising order."""
    order = np.argsort(labels, kind="stable")
    starts = np.searchsorted(labels[order], np.unique(labels))
    return np.add.reduceat(array[order].astype(float), starts, axis=0)


@dataclass(frozen=True, kw_only=True)
class Samples:
    """Statistics of random sequences. The mean of each column against length is a curve."""

    lengths: np.ndarray  # (sequences,) integers
    values: np.ndarray  # (sequences, curves); NaN where a sequence lacks the circuits
    names: tuple[str, ...]  # of the curves
    resolution: float  # about what one shot changes in a statistic; keeps uncertainties above zero
    order: np.ndarray | None = None  # (sequences,) grows with the time of acquisition
    # (sequences, kinds, curves): what one odd shot of each kind changes, where it moves several
    # curves together. Without it, a shot moves one curve by `resolution`.
    shot_steps: np.ndarray | None = None
    chains: np.ndarray | None = None  # (sequences,) see `chains_of`; None if surely independent

    @cached_property
    def known(self) -> np.ndarray:
        return np.isfinite(self.values)

    @cached_property
    def distinct_lengths(self) -> np.ndarray:
        return np.unique(self.lengths).astype(np.int64)

    @cached_property
    def length_index(self) -> np.ndarray:
        """Each sequence's place in `distinct_lengths`."""
        return np.searchsorted(self.distinct_lengths, self.lengths)

    @cached_property
    def sizes(self) -> np.ndarray:
        """How many sequences each point rests on, of shape (lengths, curves)."""
        return self.sum_by_length(self.known)

    @cached_property
    def means(self) -> np.ndarray:
        """Plain means, of shape (lengths, curves); NaN where there is no sequence."""
        totals = self.sum_by_length(np.where(self.known, self.values, 0))
        return totals / np.where(self.sizes > 0, self.sizes, np.nan)

    @cached_property
    def uncertainties(self) -> np.ndarray:
        """Of `means`; NaN where there are fewer than two sequences."""
        sizes = np.where(self.sizes > 1, self.sizes, np.nan)
        variance = self.sum_by_length(self.residuals(self.means) ** 2) / (sizes - 1) / sizes
        return np.maximum(np.sqrt(variance), self.resolution / sizes)

    @cached_property
    def nesting(self) -> float:
        """How clearly, in σ, a chain's shorter rows foretell its longer ones on any curve."""
        if self.chains is None or not len(self.lengths):
            return 0.0
        order = np.argsort(self.lengths, kind="stable")
        scatter = (self.uncertainties * np.sqrt(self.sizes))[self.length_index]
        deviations = np.nan_to_num(self.residuals(self.means) / scatter)[order]
        # Under coherent noise the scatter grows as the length, which is therefore the weight.
        weight = (self.lengths[order, None] + 1.0) ** 2
        terms = np.hstack([deviations * weight, weight**2 * (deviations != 0)])
        shorter = pd.DataFrame(terms).groupby(self.chains[order]).cumsum().to_numpy() - terms
        total, norm = np.hsplit(shorter, 2)
        products = deviations * total / np.sqrt(np.maximum(norm, 1))
        # The deviations of a length sum to zero, which leaves one chain fewer that is free.
        count = len(np.unique(self.chains))
        variance = np.sum(products**2, axis=0) * count / max(count - 1, 1)
        return float(np.max(products.sum(axis=0) / np.sqrt(variance + 1e-300)))

    @property
    def nested_chains(self) -> np.ndarray | None:
        """The chains, if uncertainties must go by them."""
        return self.chains if self.nesting > NESTING_HINT_SIGMAS else None

    def residuals(self, means: np.ndarray) -> np.ndarray:
        """Each sequence's statistics less the `means` of its length, and 0 for what it lacks."""
        return np.where(self.known, self.values - means[self.length_index], 0)

    def sum_by_length(self, array: np.ndarray) -> np.ndarray:
        return sum_by(self.length_index, array)


def kept_samples(
    data: SequenceCounts, keep: np.ndarray, curves: Mapping[str, np.ndarray], one_shot: np.ndarray
) -> Samples:
    """Statistics of the rows `keep`, which one shot changes by the mean of `one_shot`."""
    return Samples(
        lengths=data.lengths[keep],
        values=np.column_stack(list(curves.values())),
        names=tuple(curves),
        resolution=float(one_shot.mean()) if keep.any() else 1.0,
        order=None if data.order is None else data.order[keep],
        chains=chains_of(data, keep),
    )

"""Per-sequence statistics: how they come from counts, and the form in which fits take them.

Fits that have no exact model of their variance get a rough one here.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib2rb.stats.nested_sequences import nesting_sigmas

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
    def errors(self) -> np.ndarray:
        """Standard errors of `means`; NaN where there are fewer than two sequences."""
        sizes = np.where(self.sizes > 1, self.sizes, np.nan)
        variance = self.sum_by_length(self.residuals(self.means) ** 2) / (sizes - 1) / sizes
        return np.maximum(np.sqrt(variance), self.resolution / sizes)

    @cached_property
    def nesting(self) -> float:
        """The evidence, in σ, that the sequences of one chain are correlated."""
        if self.chains is None or not len(self.lengths):
            return 0.0
        scatter = (self.errors * np.sqrt(self.sizes))[self.length_index]
        deviations = np.nan_to_num(self.residuals(self.means) / scatter)
        return nesting_sigmas(self.lengths, self.chains, deviations)

    @property
    def nested_chains(self) -> np.ndarray | None:
        """The chains, if errors must go by them."""
        return self.chains if self.nesting > NESTING_HINT_SIGMAS else None

    def residuals(self, means: np.ndarray) -> np.ndarray:
        """Each sequence's statistics less the `means` of its length, and 0 for what it lacks."""
        return np.where(self.known, self.values - means[self.length_index], 0)

    def sum_by_length(self, array: np.ndarray) -> np.ndarray:
        """Sums an array whose first axis is the sequences over those of each length."""
        by_length = np.argsort(self.length_index, kind="stable")
        starts = np.searchsorted(self.lengths[by_length], self.distinct_lengths)
        return np.add.reduceat(array[by_length].astype(float), starts, axis=0)

    def subset(self, keep: np.ndarray) -> "Samples":
        """The sequences that a boolean mask selects."""
        return Samples(
            lengths=self.lengths[keep],
            values=self.values[keep],
            names=self.names,
            resolution=self.resolution,
            order=None if self.order is None else self.order[keep],
            shot_steps=None if self.shot_steps is None else self.shot_steps[keep],
            chains=None if self.chains is None else self.chains[keep],
        )


def rough_covariance(samples: Samples, shot_variance: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Shot noise, plus the multiple of `shape` that best explains the rest of the scatter.

    Both arrays are (sequences, curves). All lengths share the multiple, so a sequence has next
    to no say in its own weight. The result is diagonal, as `fit_decays` takes it.
    """
    sizes = samples.sizes[samples.length_index]
    usable = samples.known & (sizes > 1)
    squares = (samples.values - samples.means[samples.length_index]) ** 2
    excess = np.where(usable, squares * sizes / np.maximum(sizes - 1, 1) - shot_variance, 0)
    variance = np.ones_like(shot_variance)
    for _ in range(3):
        gains = usable * shape / variance**2
        multiple = (gains * excess).sum(axis=0) / ((gains * shape).sum(axis=0) + 1e-300)
        variance = shot_variance + np.maximum(multiple, 0) * shape
    return variance[:, :, None] * np.eye(len(samples.names))

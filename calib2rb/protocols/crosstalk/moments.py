"""The two curves that show ZZ, the signal fᵐ and its square uᵐ, with their weights."""

from dataclasses import dataclass

import numpy as np

from calib2rb.core.data import SequenceCounts
from calib2rb.moments.bloch_walk import walk_samples
from calib2rb.moments.pair_statistics import counts_by_basis, pair_statistics

FEWEST_SEQUENCES = 8


@dataclass(frozen=True, kw_only=True)
class Moments:
    lengths: np.ndarray
    means: np.ndarray  # (lengths, 2)
    whiten: np.ndarray  # (lengths, 2, 2): takes the errors of the means to unit variance
    sequences: int  # at the length that has fewest


def moments_of(data: SequenceCounts) -> Moments | None:
    """None unless three lengths have enough sequences that were measured in all bases."""
    values = _statistics(data)
    known = np.isfinite(values).all(axis=1)
    lengths, sizes = np.unique(data.lengths[known], return_counts=True)
    lengths, sizes = lengths[sizes >= FEWEST_SEQUENCES], sizes[sizes >= FEWEST_SEQUENCES]
    if len(lengths) < 3:
        return None
    one_shot = 1 / data.counts.sum(axis=-1).max()
    means, whiten = [], []
    for length, size in zip(lengths, sizes, strict=True):
        own = values[known & (data.lengths == length)]
        deviations = own - own.mean(axis=0)
        # The inverse of a sample's covariance is too large, and weights from it add scatter.
        covariance = deviations.T @ deviations / (size - 5) + one_shot**2 / size * np.eye(2)
        root = np.linalg.inv(np.linalg.cholesky(covariance))
        # In skewed data such weights also favour the means that fell on the short side.
        skew = np.sum((deviations @ root.T) ** 2, axis=1) @ deviations / size
        means.append(own.mean(axis=0) + skew / size)
        whiten.append(np.sqrt(size) * root)
    return Moments(
        lengths=lengths.astype(np.int64),
        means=np.array(means),
        whiten=np.array(whiten),
        sequences=int(sizes.min()),
    )


def _statistics(data: SequenceCounts) -> np.ndarray:
    if data.dim == 4:
        return pair_statistics(counts_by_basis(data))[:, :2]
    signal, along, across = walk_samples(data).values.T[:3]
    return np.column_stack([signal, along + across])

"""A rough variance of each sequence's statistics, for fits that have no exact model of it."""

import numpy as np

from calib2rb.fitting.samples import Samples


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

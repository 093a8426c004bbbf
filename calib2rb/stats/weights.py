"""Weights for statistics that are correlated and skewed.

The sample covariance of a length is a bad weight for that length: with skewed statistics a low
mean comes with a low variance, and the fit leans towards it. Here no sequence has a say in its
own weight, so the fit's estimating equations have mean zero whatever the distribution.
"""

import numpy as np

from calib2rb.stats.samples import Samples

# Sequences that shorter lengths, and longer ones, lend to a length. A variance from 100 is good
# to 14%, which as a weight costs only 2% in the variance of the fit.
BORROWED_PER_SIDE = 50
MODEL_WORTH = 3  # sequences that the model covariance counts for: enough to keep weights finite


def sequence_weights(
    samples: Samples, residuals: np.ndarray, model_covariance: np.ndarray | None
) -> np.ndarray:
    """An inverse covariance per sequence, with zero rows and columns for what it lacks.

    The model covariance supplies what changes quickly with length or shots. The other sequences
    of the same and of nearby lengths correct it, so it need only be roughly right.
    """
    identity = np.eye(len(samples.names))
    both_known = samples.known[:, :, None] & samples.known[:, None, :]
    if model_covariance is None:
        model_covariance = identity * samples.resolution**2 / MODEL_WORTH
    whiten = np.linalg.inv(np.linalg.cholesky(np.where(both_known, model_covariance, identity)))
    whitened = np.einsum("sab,sb->sa", whiten, residuals)
    correction = np.where(both_known, _covariance_of_others(samples, whitened), identity)
    return both_known * (whiten.mT @ np.linalg.inv(correction) @ whiten)


def _covariance_of_others(samples: Samples, residuals: np.ndarray) -> np.ndarray:
    index, curves = samples.length_index, len(samples.names)
    # Scatter about a length's own mean is blind to misfit; a lone sequence has only the fit.
    sizes = samples.sizes[index]
    means = samples.sum_by_length(residuals)[index] / np.maximum(sizes, 1)
    centred = (residuals - means) * np.sqrt(sizes / np.maximum(sizes - 1, 1))
    deviations = samples.known * np.where(sizes > 1, centred, residuals)
    own = deviations[:, :, None] * deviations[:, None, :]

    kernel = smoothing_kernel(samples.sizes.max(axis=1))
    scatter = np.tensordot(kernel, samples.sum_by_length(own), axes=1)[index] - own
    count = (kernel @ samples.sizes)[index] - samples.known + MODEL_WORTH
    covariance = (scatter + MODEL_WORTH * np.eye(curves)) / np.sqrt(
        count[:, :, None] * count[:, None, :]
    )
    # Correlations taken from a handful of sequences are mostly noise.
    doubt = np.clip((curves / count.max(axis=1)) ** 2, 1e-9, 1)[:, None, None]
    return covariance * (1 - doubt + doubt * np.eye(curves))


def smoothing_kernel(sizes: np.ndarray) -> np.ndarray:
    """[a, b]: what a sequence of the b-th length counts for at the a-th length."""
    # Line the sequences up by length. Their say falls exponentially with the number between them,
    # and the last factor averages that over the sequences of the b-th length.
    ends = np.cumsum(sizes) / BORROWED_PER_SIDE
    shares = np.maximum(sizes, 1) / BORROWED_PER_SIDE
    gap = (ends - shares)[None, :] - ends[:, None]
    kernel = np.exp(-np.maximum(np.maximum(gap, gap.T), 0)) * -np.expm1(-shares) / shares
    np.fill_diagonal(kernel, 1)
    return kernel


def equal_weights(samples: Samples, residuals: np.ndarray) -> np.ndarray:
    """For plain least squares on one curve's means, as most labs' software does it."""
    shares = 1 / samples.sizes[samples.length_index]
    variance = np.sum((shares * residuals) ** 2) / len(samples.sizes)
    return shares[:, :, None] / max(variance, (samples.resolution * shares.min()) ** 2)


def rough_covariance(samples: Samples, shot_variance: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """A diagonal model covariance: shot noise, plus the multiple of `shape` that fits the rest.

    Both arrays are (sequences, curves). All lengths share the multiple, so a sequence has next
    to no say in its own weight.
    """
    sizes = samples.sizes[samples.length_index]
    squares = samples.residuals(samples.means) ** 2
    excess = squares * sizes / np.maximum(sizes - 1, 1) - shot_variance
    variance = np.ones_like(shot_variance)
    for _ in range(3):
        gains = (samples.known & (sizes > 1)) * shape / variance**2
        multiple = (gains * excess).sum(axis=0) / ((gains * shape).sum(axis=0) + 1e-300)
        variance = shot_variance + np.maximum(multiple, 0) * shape
    return variance[:, :, None] * np.eye(len(samples.names))

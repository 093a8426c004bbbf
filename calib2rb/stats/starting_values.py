"""Starting values that do not depend on a lucky guess."""

import numpy as np

LARGEST_AMPLITUDE = 3.0  # relative to the largest point; stops a spike from fitting one point


def scan_decay(
    lengths: np.ndarray, means: np.ndarray, *, lowest_rate: float = 0.0
) -> tuple[float, float]:
    """The (amplitude, rate) of the best `amplitude * rate**length` on a grid of rates.

    NaN means are skipped. Where the lengths cannot tell the sign of the rate, it is positive.
    """
    known = np.isfinite(means)
    lengths, means = lengths[known], means[known]
    if not means.any():
        return 0.0, 0.5
    rates = np.concatenate([[1.0], 1 - np.geomspace(1e-3 / max(lengths.max(), 1), 0.98, 400)])
    rates = np.concatenate([rates, -rates[-rates >= lowest_rate]])
    shapes = rates[:, None] ** lengths
    limit = max(1.0, LARGEST_AMPLITUDE * np.abs(means).max())
    amplitudes = np.clip(shapes @ means / ((shapes**2).sum(axis=1) + 1e-300), -limit, limit)
    misfit = ((amplitudes[:, None] * shapes - means) ** 2).sum(axis=1)
    best = np.argmax(misfit <= misfit.min() * (1 + 1e-9))
    return float(amplitudes[best]), float(rates[best])

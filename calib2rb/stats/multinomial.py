"""How far counts lie from probabilities. Outcomes are on the last axis of both.

A fitted probability can stray to 0 or below, where the multinomial's variance vanishes. Below one
shot's worth the variance is therefore held constant. The fit stays unbiased, since its equations
Σ (count − shots·p)·∂p / variance = 0 have the mean 0 whatever the variance is taken to be.
"""

import numpy as np

# Of a probability. With very few shots, a floor of one shot's worth would flatten all weights.
HIGHEST_FLOOR = 0.01


def variance(counts: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Per shot, with outcomes taken as independent, which their fixed sum makes equivalent."""
    return np.maximum(probabilities, _floor(counts))


def deviance(counts: np.ndarray, probabilities: np.ndarray) -> float:
    """Twice the log-likelihood by which the probabilities fall short of the observed shares."""
    shots, floor = counts.sum(axis=-1, keepdims=True), _floor(counts)
    shares = counts / np.where(shots > 0, shots, 1)

    def log_likelihood(p: np.ndarray) -> np.ndarray:
        above, below = np.maximum(p, floor), np.minimum(p, floor)
        parabola = ((shares - floor) ** 2 - (shares - below) ** 2) / (2 * floor)
        return shares * np.log(above) - above + parabola

    total = 2 * np.sum(shots * (log_likelihood(shares) - log_likelihood(probabilities)))
    return float(total) if np.isfinite(total) else np.inf


def pearson(counts: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Each circuit's χ², and its mean and variance by chance, along a new first axis."""
    shots, floored = counts.sum(axis=-1), variance(counts, probabilities)
    played, shots = shots > 0, np.where(shots > 0, shots, 1)
    chi2 = np.sum((counts - shots[..., None] * probabilities) ** 2 / floored, axis=-1) / shots
    p, outcomes = probabilities.clip(0, 1), counts.shape[-1]
    mean = np.sum(p * (1 - p) / floored, axis=-1)
    # Haldane's term: rare outcomes make χ² scatter more than its degrees of freedom say.
    rare = (np.sum(p / floored**2, axis=-1) - outcomes**2 - 2 * outcomes + 2) / shots
    return played * np.array([chi2, mean, np.maximum(2 * mean + rare, mean / 2)])


def _floor(counts: np.ndarray) -> np.ndarray:
    return 1 / np.maximum(counts.sum(axis=-1, keepdims=True), 1 / HIGHEST_FLOOR)

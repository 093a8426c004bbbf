"""From the parameters of a likelihood fit to any smooth function of them.

A function such as 1 − H is the square of a fitted vector. Noise then adds its variance to the
value, and near zero the value scatters like a χ² and not like a normal variable. Both follow from
the function's curvature, which is probed here along with its slope.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from calib2rb.core.result import Z95, Estimate

# Directions to probe. Up to so many parameters, slopes and biases are exact. Beyond that they are
# sampled, which leaves each σ uncertain by 1/√(2·PROBES), or 9%.
PROBES = 64
_BLIND_STEP = 1e-4  # of a prior width, which is far too long a step to be linear


@dataclass(frozen=True, eq=False)
class Propagated:
    """Some functions of a fit's parameters; each array has an entry for each function."""

    values: np.ndarray
    covariance: np.ndarray  # to first order
    bias: np.ndarray  # the mean of the second-order term
    curved_variance: np.ndarray  # and its variance

    def linear(self, k: int) -> Estimate:
        """For a function that the data measures directly, such as a decay rate."""
        return Estimate.symmetric(self.values[k], np.sqrt(self.covariance[k, k]))

    def square(self, k: int) -> Estimate:
        """For a sum of squares. The value is unbiased, and so may be a little below zero."""
        raw, bias, floor = self.values[k], self.bias[k], self.curved_variance[k]
        if not (raw > 0 and bias > 0 and floor > 0):
            return Estimate.symmetric(raw - bias, np.sqrt(self.covariance[k, k] + floor))
        # With a vector of squared length t, the variance is t·gain + floor.
        gain = self.covariance[k, k] / raw

        def spread(truth: float) -> float:
            return max(truth, 0) * gain + floor

        def sigmas(truth: float) -> float:
            """How far the value lies above what this truth would typically give."""
            return _noncentral_sigmas(raw - min(truth, 0), max(truth, 0), bias, spread(truth))

        reach = 10 * (np.sqrt(spread(raw)) + gain) + bias
        low, high = (
            brentq(lambda t, z=z: sigmas(t) - z, raw - reach, raw + reach, xtol=1e-6 * reach)
            for z in (Z95, -Z95)
        )
        return Estimate(float(raw - bias), float(np.sqrt(spread(raw - bias))), low, high)


def propagated(
    function: Callable[[np.ndarray], np.ndarray],
    point: np.ndarray,
    axes: np.ndarray,
    blind: np.ndarray,
    exact: bool = False,
) -> Propagated:
    """Probes a function at 1σ on both sides of the best point.

    Args:
        axes: Independent directions of the parameters as columns, each 1σ long.
        blind: Those that the data does not measure. A function that the gauge cannot change does
            not feel them; any other gets their prior's variance.
        exact: Whether to probe every direction, however many there are.
    """
    values, count = function(point), axes.shape[1]

    def probed(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        up, down = (np.array([function(point + way * s) for s in steps]) for way in (1, -1))
        return (up - down) / 2, (up + down) / 2 - values

    odd, even = probed(_unit_vectors(count, max(count, PROBES) if exact else PROBES) @ axes.T)
    covariance = count * odd.T @ odd / len(odd)
    if unseen := blind.shape[1]:
        steps = _unit_vectors(unseen, unseen if exact else min(unseen, PROBES // 4)) @ blind.T
        slopes = probed(_BLIND_STEP * steps)[0] / _BLIND_STEP
        covariance += unseen * slopes.T @ slopes / len(slopes)
    # The second-order term is zᵀAz for normal z: its mean is tr A, and its variance 2·tr A². On
    # the unit sphere in k dimensions its mean square is (2·tr A² + (tr A)²)/(k·(k + 2)).
    bias = count * even.mean(axis=0)
    curved_variance = count * (count + 2) * np.mean(even**2, axis=0) - bias**2
    return Propagated(values, covariance, bias, curved_variance)


def _unit_vectors(dimension: int, count: int) -> np.ndarray:
    """About `count` rows, in whole orthonormal bases if there is room. Always the same ones."""
    rng, size = np.random.default_rng(0), min(dimension, count)
    bases = [np.linalg.qr(rng.normal(size=(dimension, size)))[0].T for _ in range(count // size)]
    return np.concatenate(bases)


def _noncentral_sigmas(value: float, truth: float, bias: float, variance: float) -> float:
    """The normal deviate of a value under the noncentral χ² of mean truth + bias (Sankaran)."""
    scale = variance / (4 * truth + 2 * bias)
    k, shift = bias / scale, truth / scale
    power = 1 - 2 / 3 * (k + shift) * (k + 3 * shift) / (k + 2 * shift) ** 2
    p, m = (k + 2 * shift) / (k + shift) ** 2, (power - 1) * (1 - 3 * power)
    p = min(p, 1.0)  # a sum of squares has one degree of freedom at least
    mean = 1 + power * p * (power - 1 - (2 - power) * m * p / 2)
    return ((value / (truth + bias)) ** power - mean) / (power * np.sqrt(2 * p) * (1 + m * p / 2))

"""Uncertainties of one decay whose sequences may be nested, judged from its means alone.

This serves averaged signals, and rows that do not say which chain they lie on. The further
elements of a chain shrink its deviation by the rate, so the variance V(m) between sequences gives
the covariance rateⁿ⁻ᵐ·V(m) of the lengths m < n. Such means wander smoothly about the curve. The
fit follows them, and their residuals look small. Each possible V, nested or not, is weighed by the
likelihood of the residuals (REML), and the interval is that of the mixture.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, softmax

from calib2rb.core.result import Z95
from calib2rb.stats.decay_fit import DecayFit

SIZES = np.geomspace(0.1, 1e4, 16)  # of an unknown V, in units of the variance from shots
MOST_POINTS = 200  # more are averaged in runs, which keeps all that is smooth
FEWEST_SPARE = 3  # points beyond the parameters; fewer say nothing of a correlation
# The chance of nesting before the residuals are seen: of lone means, and of rows that show none.
NESTED_IF_AVERAGED, NESTED_IF_UNSEEN = 0.35, 0.1
LEAST_WIDENING = 1.3  # less comes from that chance alone, and not from the residuals


def smooth_widening(fit: DecayFit, err: float, variances: np.ndarray | None) -> float:
    """The factor by which possible nesting widens `err`, the uncertainty of the parameter "rate".

    `variances` are those of each length's mean, from shots and from V, of shape (2, lengths). None
    says that they are unknown.
    """
    points = _Points(fit.linearised())
    spare = points.contrasts.shape[1]
    if spare < FEWEST_SPARE or not (0 < fit.params["rate"] < 1 and points.misfit.any()):
        return 1.0
    if variances is None:
        prior, white = NESTED_IF_AVERAGED, points.runs @ points.runs.T
        spreads = [points.runs @ shape for shape in _variance_shapes(fit)]
        sizes = SIZES
    else:
        prior, white = NESTED_IF_UNSEEN, points.runs * variances[0] @ points.runs.T
        spreads, sizes = [points.runs @ variances[1]], np.ones(1)

    def weigh(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each of `sizes`, the log likelihood and the variance of the rate."""
        strengths, squares = points.modes(white, covariance)
        expected = 1 + sizes[:, None] * strengths
        chi2 = np.sum(squares / expected, axis=1)
        scale = chi2 / spare if variances is None else np.ones(1)
        cost = chi2 / scale + spare * np.log(scale) + np.log(expected).sum(axis=1)
        gains = points.gains
        return -cost / 2, scale * (gains @ white @ gains + sizes * (gains @ covariance @ gains))

    apart = np.ravel([weigh(points.runs @ points.runs.T * spread)[0] for spread in spreads])
    nested, errors = np.concatenate([weigh(points.nested(spread)) for spread in spreads], axis=1)
    chances = softmax(np.concatenate([apart + np.log(1 - prior), nested + np.log(prior)]))
    factors = np.concatenate([np.ones(len(apart)), np.sqrt(errors / err**2).clip(min=1)])
    reach = brentq(lambda x: chances @ ndtr(x / factors) - 0.975, 1, 2 * factors.max())
    return reach / Z95 if reach > LEAST_WIDENING * Z95 else 1.0


def _variance_shapes(fit: DecayFit) -> list[np.ndarray]:
    """V against length: under a weak rotation, under a pure one, and under damping."""
    left = fit.params["rate"] ** fit.samples.distinct_lengths
    shapes = [(left * np.log(left + 1e-300)) ** 2, (1 - left) ** 2 * (1 + 2 * left), 1 - left**2]
    return [shape / (shape.max() + 1e-300) for shape in shapes]


@dataclass(frozen=True)
class _Points:
    """The means of a fit, at most MOST_POINTS of them."""

    fit: DecayFit

    @cached_property
    def runs(self) -> np.ndarray:
        """Averages the lengths into points; of shape (points, lengths)."""
        count = len(self.fit.samples.distinct_lengths)
        points = min(count, MOST_POINTS)
        members = np.arange(count) * points // count == np.arange(points)[:, None]
        return members / members.sum(axis=1, keepdims=True)

    @cached_property
    def gains(self) -> np.ndarray:
        return (self.runs > 0) @ self.fit.gains("rate")[:, 0]

    @cached_property
    def contrasts(self) -> np.ndarray:
        """The combinations of points that no change of the parameters can absorb."""
        slopes = self.runs @ self.fit.mean_slopes[:, 0]
        return np.linalg.svd(slopes)[0][:, slopes.shape[1] :]

    @cached_property
    def misfit(self) -> np.ndarray:
        samples = self.fit.samples
        residuals = samples.means - self.fit.model(self.fit.params, samples.distinct_lengths)
        return self.runs @ residuals[:, 0] @ self.contrasts

    def nested(self, spread: np.ndarray) -> np.ndarray:
        """The points' covariance if they are nested, and `spread` is V."""
        lengths, index = self.runs @ self.fit.samples.distinct_lengths, np.arange(len(spread))
        memory = self.fit.params["rate"] ** np.abs(lengths[:, None] - lengths)
        # V cannot fall faster than the deviations shrink.
        spread = (np.tril(memory**2) * spread).max(axis=1)
        return memory * spread[np.minimum.outer(index, index)]

    def modes(self, white: np.ndarray, added: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The added variances and the squared misfits, in a basis in which `white` is 1."""
        whiten = np.linalg.inv(np.linalg.cholesky(self.contrasts.T @ white @ self.contrasts))
        rows = whiten @ self.contrasts.T
        strengths, modes = np.linalg.eigh(rows @ added @ rows.T)
        return strengths.clip(min=0), (whiten @ self.misfit @ modes) ** 2

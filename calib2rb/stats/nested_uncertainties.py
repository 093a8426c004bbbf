"""Uncertainties of one decay whose sequences may be nested, judged from its means alone.

This serves averaged signals, and rows that do not say which chain they lie on. The further
elements of a chain shrink its deviation by the rate, so the variance V(m) between sequences gives
the covariance rateⁿ⁻ᵐ·V(m) of the lengths m < n. Such means wander smoothly about the curve. The
fit follows them, and their residuals look small. Each possible V, nested or not, is weighed by the
likelihood of the residuals (REML), and the interval is that of the mixture.
"""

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

    `variances`, if known, are those of each length's mean from shots and from V: (2, lengths).
    """
    samples, lengths, rate = fit.samples, fit.samples.distinct_lengths, fit.params["rate"]
    index = np.arange(min(len(lengths), MOST_POINTS))
    members = np.arange(len(lengths)) * len(index) // len(lengths) == index[:, None]
    runs = members / members.sum(axis=1, keepdims=True)  # averages the lengths into points
    gains = members @ samples.sum_by_length(fit.linearised.gains[:, 0, fit.names.index("rate")])
    # The combinations of points that no change of the parameters can absorb.
    contrasts = np.linalg.svd(runs @ fit.mean_slopes[:, 0])[0][:, len(fit.point) :]
    misfit = runs @ (samples.means - fit.model(fit.params, lengths))[:, 0] @ contrasts
    if len(misfit) < FEWEST_SPARE or not (0 < rate < 1 and misfit.any()):
        return 1.0
    if variances is None:
        prior, white, sizes = NESTED_IF_AVERAGED, runs @ runs.T, SIZES
        left = rate**lengths
        # V against length: under a weak rotation, under a pure one, and under damping.
        shapes = (left * np.log(left + 1e-300)) ** 2, (1 - left) ** 2 * (1 + 2 * left), 1 - left**2
        spreads = [runs @ (shape / (shape.max() + 1e-300)) for shape in shapes]
    else:
        prior, white, sizes = NESTED_IF_UNSEEN, runs * variances[0] @ runs.T, np.ones(1)
        spreads = [runs @ variances[1]]
    whiten = np.linalg.inv(np.linalg.cholesky(contrasts.T @ white @ contrasts))
    rows, memory = whiten @ contrasts.T, rate ** np.abs((runs @ lengths)[:, None] - runs @ lengths)

    def weigh(added: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each of `sizes` of a covariance, the log likelihood and the rate's variance."""
        strengths, modes = np.linalg.eigh(rows @ added @ rows.T)
        expected = 1 + sizes[:, None] * strengths.clip(min=0)
        chi2 = np.sum((whiten @ misfit @ modes) ** 2 / expected, axis=1)
        scale = chi2 / len(misfit) if variances is None else np.ones(1)
        cost = chi2 / scale + len(misfit) * np.log(scale) + np.log(expected).sum(axis=1)
        return -cost / 2, scale * (gains @ white @ gains + sizes * (gains @ added @ gains))

    def if_nested(spread: np.ndarray) -> np.ndarray:
        spread = (np.tril(memory**2) * spread).max(axis=1)  # V falls no faster than deviations do
        return memory * spread[np.minimum.outer(index, index)]

    apart = np.ravel([weigh(runs @ runs.T * spread)[0] for spread in spreads])
    nested, of_rate = np.concatenate([weigh(if_nested(spread)) for spread in spreads], axis=1)
    chances = softmax(np.concatenate([apart + np.log(1 - prior), nested + np.log(prior)]))
    factors = np.concatenate([np.ones(len(apart)), np.sqrt(of_rate / err**2).clip(min=1)])
    reach = brentq(lambda x: chances @ ndtr(x / factors) - 0.975, 1, 2 * factors.max())
    return reach / Z95 if reach > LEAST_WIDENING * Z95 else 1.0

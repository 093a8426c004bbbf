"""A maximum of the likelihood: its uncertainties, and whether the model explains the counts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import chdtrc

from calib2rb.core.thresholds import FEWEST_DEGREES_OF_FREEDOM
from calib2rb.stats import multinomial
from calib2rb.stats.fit import MOST_LEVERAGE, Fit, Goodness
from calib2rb.stats.likelihood import Likelihood, Slope, Whitened, maximise
from calib2rb.stats.significance import slow_waves

_NEGLIGIBLE = 1e-4  # a share of the variance along a direction


@dataclass(frozen=True, kw_only=True, eq=False)
class LikelihoodFit(Fit):
    """The parameters' covariance has two parts: the counts' noise, and what they leave open."""

    likelihood: Likelihood
    point: np.ndarray
    slope: Slope  # of the sequences that were played
    axes: np.ndarray  # (parameters, k): independent directions of the noise, each 1σ long
    blind: np.ndarray  # likewise for the prior's part: the gauge, and all else that is unmeasured
    fitted: float  # the degrees of freedom that the fit takes from χ²
    misfits: np.ndarray  # (3, sequences played): Pearson's χ², and its mean and variance by chance
    deviance: float
    from_scatter: bool = False  # whether the uncertainties allow for more than shot noise
    weighted: "LikelihoodFit | None" = None  # of the counts as their scatter weights them

    @property
    def names(self) -> tuple[str, ...]:
        return self.likelihood.parameters.names

    @property
    def covariance(self) -> np.ndarray:
        """With the prior's variance along the blind directions."""
        return self.axes @ self.axes.T + self.blind @ self.blind.T

    @cached_property
    def goodness(self) -> Goodness:
        chi2, mean, variance = self.misfits.sum(axis=1).tolist()
        # Certain outcomes add nothing to χ² by chance, and yet they test the model.
        circuits = np.count_nonzero(self.likelihood.counts.sum(axis=-1))
        least = int(circuits > self.fitted + FEWEST_DEGREES_OF_FREEDOM)
        return Goodness(chi2, max(round(mean - self.fitted), least), variance / (2 * mean or 1))

    @cached_property
    def whitened(self) -> Whitened:
        """At the best point, for the sequences that were played."""
        chunks = self.likelihood.whitened(self.point, self.likelihood.played)
        return Whitened(*map(np.concatenate, zip(*chunks, strict=True)))

    def signal(self, *, beyond_shortest: bool = False) -> float:
        """How far the model beats one in which all circuits read as the longest do on average.

        It is the fall in deviance for each fitted parameter, of which noise alone gives 1 or 2.
        """
        likelihood, rows = self.likelihood, self.likelihood.played
        lengths = likelihood.lengths[rows]
        longest = likelihood.counts[rows[lengths == lengths.max()]]
        level = longest.reshape(-1, longest.shape[-1]).sum(axis=0) / longest.sum()
        if beyond_shortest and np.ptp(lengths):
            rows = rows[lengths > lengths.min()]
        counts = likelihood.counts[rows]
        misfit = multinomial.deviance(counts, likelihood.probabilities(self.point, rows))
        return (multinomial.deviance(counts, level) - misfit) / max(self.fitted, 1)

    def drift_p_values(self, order: np.ndarray) -> np.ndarray:
        """For each parameter, the chance that early and late sequences pull it so far apart.

        `order` grows with the time at which each sequence was played.
        """
        scores, _, information = self.slope
        waves = slow_waves(order[self.likelihood.played])
        if not waves.shape[1]:
            return np.ones(len(self.point))
        means = information.T @ waves / (information.sum(axis=0)[:, None] + 1e-300)
        centred = waves - means[:, None]  # (parameters, sequences, waves)
        totals = np.einsum("sp,psw->pw", scores, centred)
        # Noise that is quick but not in the model makes the scores scatter more, and is no drift.
        spread = np.maximum(information, scores**2) if not self.explained else information
        covariance = centred.mT * spread.T[:, None] @ centred
        chi2 = np.einsum("pa,pab,pb->p", totals, np.linalg.pinv(covariance), totals)
        return chdtrc(waves.shape[1], chi2.clip(min=0))

    @cached_property
    def _octaves(self) -> np.ndarray:
        lengths = self.likelihood.lengths[self.likelihood.played]
        return np.unique(np.log2(lengths).astype(int), return_inverse=True)[1]

    @property
    def gain_of_scatter(self) -> float:
        """In deviance, if each octave of lengths may scatter more than its shots allow."""
        chi2, by_chance = (np.bincount(self._octaves, part) for part in self.misfits[:2])
        excess = np.maximum(chi2 / np.maximum(by_chance, 1), 1)
        return float(by_chance @ (excess - 1 - np.log(excess)))

    def weighted_by_scatter(self, tolerance: float = 0.003) -> "LikelihoodFit":
        """The fit in which each octave of lengths has only as many shots as its scatter says."""
        likelihood, rows, octave = self.likelihood, self.likelihood.played, self._octaves
        chi2, by_chance = (np.bincount(octave, part) for part in self.misfits[:2])
        fitted = min(self.fitted / by_chance.sum(), MOST_LEVERAGE)
        excess = np.ones(len(likelihood.counts))
        excess[rows] = np.maximum(chi2 / np.maximum(by_chance, 1) / (1 - fitted), 1)[octave]
        thinned = replace(likelihood, counts=(likelihood.counts.T / excess).T)
        return likelihood_fit(thinned, self.point, tolerance)

    def with_errors_from_scatter(self) -> Self:
        """The fit for counts that scatter more than their shots allow.

        Along each direction the uncertainty is the larger of what the weights by scatter imply and
        what the sequences' pulls show.
        """
        fit = self.weighted_by_scatter()
        scores, _, information = fit.slope
        # The fit follows each sequence by its share of the information, which hides as much.
        leverage = np.mean(information / (information.sum(axis=0) + 1e-300), axis=1)
        pulls = scores @ fit.axes / (1 - leverage.clip(max=MOST_LEVERAGE))[:, None]
        variances, directions = np.linalg.eigh(pulls.T @ pulls)
        axes = fit.axes @ directions * np.sqrt(np.maximum(variances, 1))
        return replace(
            self, point=fit.point, axes=axes, blind=fit.blind, from_scatter=True, weighted=fit
        )


def likelihood_fit(
    likelihood: Likelihood, start: np.ndarray, tolerance: float = 0.003
) -> LikelihoodFit:
    """The maximum that lies nearest to `start`, from all sequences, to `tolerance` in deviance."""
    rows, widths = likelihood.played, likelihood.parameters.widths
    # With many parameters, the same distance of each from its best value adds up to more.
    point, slope = maximise(likelihood, start, rows, tolerance * max(len(start) / 10, 1))
    strengths, directions = np.linalg.eigh(slope.information * np.outer(widths, widths))
    # Along each direction the data has `strengths` times the prior's information, and decides
    # this share of the value.
    strengths = strengths.clip(min=0)
    share, directions = (
        strengths / (1 + strengths),
        widths[:, None] * directions / np.sqrt(1 + strengths),
    )
    counts, probabilities = likelihood.counts[rows], likelihood.probabilities(point, rows)
    return LikelihoodFit(
        likelihood=likelihood,
        point=point,
        slope=slope,
        axes=(directions * np.sqrt(share))[:, share > _NEGLIGIBLE],
        blind=(directions * np.sqrt(1 - share))[:, 1 - share > _NEGLIGIBLE],
        fitted=float(np.sum(share * (2 - share))),
        misfits=multinomial.pearson(counts, probabilities).reshape(3, len(rows), -1).sum(axis=-1),
        deviance=multinomial.deviance(counts, probabilities),
    )

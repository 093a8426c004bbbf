"""A finished fit of decays to the statistics of sequences.

The curvature of the sum of squares at its minimum tells what the data leaves open.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib2rb.core.result import Z95, Estimate
from calib2rb.stats.fit import MOST_LEVERAGE, Fit, Goodness, Quantity
from calib2rb.stats.intervals import profile_ends, reach_of_interval
from calib2rb.stats.least_squares import Params, Problem

# With the Jacobian's columns scaled to length 1, finite differences are good to about 1e-8. A
# singular value must stand well above that to be real.
WEAKEST_SEEN = 1e-6
MOST_UNSEEN_SHARE = 1e-4  # of a gradient; rounding in the singular vectors gives less


@dataclass(frozen=True)
class Curvature:
    """JᵀJ for a Jacobian J of residuals with unit variance, which need not have full rank."""

    scales: np.ndarray  # the length of each column of J
    root: np.ndarray  # R, with a row for each direction that is seen, and RᵀR = (JᵀJ)⁺
    unseen: np.ndarray  # a row for each other direction, in the scaled parameters

    @classmethod
    def of(cls, jacobian: np.ndarray, held: np.ndarray) -> "Curvature":
        """Parameters that the mask `held` marks count as known."""
        jacobian, size = jacobian * ~held, len(held)
        norms = np.linalg.norm(jacobian, axis=0)
        scales = np.where(norms > 1e-12, norms, 1)
        # Rows of zeros give every direction a singular value, even with too few residuals.
        padded = np.concatenate([jacobian / scales, np.zeros((size, size))])
        _, strengths, directions = np.linalg.svd(padded, full_matrices=False)
        seen = strengths > WEAKEST_SEEN
        root = directions[seen] / strengths[seen, None] / scales
        return cls(scales, root, directions[~seen] * ~held)

    @property
    def inverse(self) -> np.ndarray:
        """The parameters' covariance, if the weights were right."""
        return self.root.T @ self.root

    def leverages(self, rows: np.ndarray) -> np.ndarray:
        """For rows of J, how many parameters' worth each one decides: from 0 to 1."""
        return np.sum((rows @ self.root.T) ** 2, axis=1)

    def determines(self, gradient: np.ndarray) -> bool:
        """Whether a quantity with this gradient stays the same along every unseen direction."""
        scaled = gradient / self.scales
        return not np.linalg.norm(self.unseen @ scaled) > MOST_UNSEEN_SHARE * np.linalg.norm(scaled)


NUDGE = 1 / 3  # see `nudged`
# In χ², the weights count for this many sequences beside a length's own scatter. The scatter of
# fewer would now and then be small by chance, and pass for a misfit.
WEIGHTS_WORTH = 10
UNSEEN_SHOTS = 1.5  # data without any spread still allows three odd shots, at 95%


class DecayFit(Fit):
    """Uncertainties come from the scatter of the sequences (a sandwich), not from the weights.

    Sequence s has the residuals r, the weights W and the slopes J of its means, and A is the sum
    of JᵀWJ over sequences and brackets. To first order the sequence moves the parameters by its
    influence A⁻¹JᵀWr, and their covariance is the sum of the influences' outer products. A
    profiled parameter is held in all this, and adds what changes along its own interval.
    """

    def __init__(
        self, problem: Problem, point: np.ndarray, profile: str | None, scatter_grows: bool = False
    ) -> None:
        self.samples, self.model = problem.samples, problem.model
        self._problem, self._point = problem, point
        self._profile, self._scatter_grows = profile, scatter_grows
        jacobian = problem.jacobian(point)
        self._curvature = Curvature.of(jacobian, held=np.array(problem.names) == profile)
        self._bracket_rows = jacobian[len(jacobian) - len(problem.brackets) :]

    @property
    def names(self) -> tuple[str, ...]:
        return self._problem.names

    @property
    def point(self) -> np.ndarray:
        return self._point

    @cached_property
    def covariance(self) -> np.ndarray:
        return self.covariance_of(self.names)

    @cached_property
    def influence(self) -> np.ndarray:
        """What each sequence adds to each parameter, of shape (sequences, parameters)."""
        # The fit follows each sequence a little, which makes its residual too small (HC2).
        leverage = np.einsum("sap,sap->s", self._gains, self._slopes).clip(0, MOST_LEVERAGE)
        influence = np.einsum("sap,sa->sp", self._gains, self._residuals)
        return influence / np.sqrt(1 - leverage)[:, None]

    def estimate(self, quantity: Quantity) -> Estimate | None:
        value, gradient = self.value(quantity, self._point), self.gradient(quantity)
        spare = self.samples.known.sum() - self._fitted
        if spare < 0.5 or not self._curvature.determines(gradient):
            return None
        variance = self._linear_covariance(gradient[None])[0, 0]
        dof = min(spare, self.samples.known.any(axis=1).sum() - 1)
        below, above = reach_of_interval(self.influence @ gradient, variance + 1e-300, dof)
        shifts = self._profile_shifts([quantity])[:, 0]
        err = np.sqrt(variance + np.max(shifts**2) / Z95**2)
        if not (np.isfinite(value) and 0 < err < np.inf):
            return None
        # An end that stopped at a bound has used up none of the other parameters' freedom.
        low = np.where(self._stopped, shifts - below, -np.hypot(shifts.clip(max=0), below)).min()
        high = np.where(self._stopped, shifts + above, np.hypot(shifts.clip(min=0), above)).max()
        return Estimate(value, float(err), value + float(low), value + float(high))

    def covariance_of(self, quantities: Sequence[Quantity]) -> np.ndarray:
        """The covariance of quantities that `estimate` has found to be determined."""
        shifts = self._profile_shifts(quantities) / Z95
        along = np.abs(shifts).max(axis=0) * np.sign(shifts[-1] - shifts[0])
        gradients = np.array([self.gradient(quantity) for quantity in quantities])
        return self._linear_covariance(gradients) + np.outer(along, along)

    def without_bracket(self, name: str) -> Estimate | None:
        """What the data alone says of a bracketed parameter, to test the bracket."""
        brackets = self._problem.brackets
        (low, high), index = brackets[name], list(brackets).index(name)
        share = self._curvature.leverages(self._bracket_rows)[index]
        if not 0 < share < 1 - 1e-9 or self.estimate(name) is None:
            return None
        pull = self._problem.residuals(self._point)[index - len(brackets)]
        # Leaving out an observation of leverage h moves the fit by h/(1 − h) of its residual.
        odds, width = share / (1 - share), high - low
        return Estimate.symmetric(self.params[name] + width * pull * odds, width * np.sqrt(odds))

    def nudged(self, name: str, low: float, high: float) -> Params:
        """The parameters, moved along their correlations so that one comes nearer to its range.

        Where the truth is on the boundary, clipping would bias the result by 0.4σ. A third of the
        way costs 0.13σ and gives half the gain. An excess beyond 2σ is not chance, and is left.
        """
        index = self._problem.names.index(name)
        column, value = self._curvature.inverse[index], self.params[name]
        if not column[index] > 0:
            return self.params
        chance = 2 * np.sqrt(column[index])
        move = NUDGE * np.clip(np.clip(value, low, high) - value, -chance, chance)
        return self._problem.params(self._point + move * column / column[index])

    def shrunk(self) -> Params:
        """The parameters, with the profiled one drawn to its lower bound if that fits as well.

        Where the curves feel only its square, half of all noise would pass for a clear value. It
        keeps the share of Z95² by which the sum of squares rises at the bound.
        """
        if not self._stopped[0]:
            return self.params
        lower, best = self._path[:2]
        at_bound, least = map(self._problem.squares, (lower, best))
        start = lower + np.clip((at_bound - least) / Z95**2, 0, 1) * (best - lower)
        return self._problem.params(self._problem.solve(start, hold=self._profile)[0])

    @cached_property
    def goodness(self) -> Goodness:
        """A score test: each length's summed scores Wr against their own scatter.

        If it rejects the model, all uncertainties are widened by √(χ²/dof).
        """
        samples, weights = self.samples, self._problem.weights
        scores = self._scores
        sizes = samples.sizes.max(axis=1)[:, None, None]
        scatter = sizes * samples.sum_by_length(scores[:, :, None] * scores[:, None, :])
        scatter += WEIGHTS_WORTH * samples.sum_by_length(weights)
        scatter /= sizes + WEIGHTS_WORTH
        scatter += (samples.sizes == 0)[:, None] * np.eye(len(samples.names))
        totals = samples.sum_by_length(scores)[..., None]
        chi2 = float(np.sum(totals * np.linalg.solve(scatter, totals)))
        return Goodness(chi2, max(round(np.count_nonzero(samples.sizes) - self._fitted), 0))

    def linearised(self) -> "DecayFit":
        """The same fit, with no parameter profiled."""
        return DecayFit(self._problem, self._point, None)

    def pulls(self, quantity: Quantity) -> np.ndarray:
        """What each sequence adds to a quantity."""
        return self.influence @ self.gradient(quantity)

    @property
    def own_pulls(self) -> np.ndarray:
        """How each sequence pulls each parameter while the others are held, up to a factor."""
        return np.einsum("sa,sap->sp", self._scores, self._slopes)

    def gains(self, quantity: Quantity) -> np.ndarray:
        """How far each mean moves a quantity, of shape (lengths, curves)."""
        return self.samples.sum_by_length(self._gains @ self.gradient(quantity))

    @property
    def mean_errors(self) -> np.ndarray:
        """Of the measured means. A few sequences often agree by chance, so their scatter counts
        as no less than the weights expect."""
        samples = self.samples
        lacking = np.eye(len(samples.names)) * ~samples.known[:, None]
        variances = np.linalg.inv(self._problem.weights + lacking).diagonal(axis1=1, axis2=2)
        expected = np.sqrt(samples.sum_by_length(variances * samples.known))
        few = (samples.sizes < 3 * WEIGHTS_WORTH) / np.maximum(samples.sizes, 1)
        return np.fmax(samples.errors, expected * few)

    @property
    def mean_slopes(self) -> np.ndarray:
        """Of the fitted means, of shape (lengths, curves, parameters)."""
        return self._problem.slopes(self._problem.means, self._point)

    @property
    def _steps(self) -> np.ndarray:
        return np.full(len(self._point), self._problem.step)

    def _linear_covariance(self, gradients: np.ndarray) -> np.ndarray:
        # A bracket weighs as if its σ were its width, and enters the uncertainties with half of
        # that.
        of_brackets = self._bracket_rows @ self._curvature.inverse / 2
        shifts = np.concatenate([self.influence, of_brackets]) @ gradients.T
        covariance = shifts.T @ shifts
        # No variance falls below that of the odd shots that might not have shown.
        steps, gains = self.samples.shot_steps, self._gains @ gradients.T
        moves = self.samples.resolution * gains if steps is None else steps @ gains
        floor = (UNSEEN_SHOTS * np.abs(moves).max(axis=(0, 1))) ** 2
        covariance += np.diag(np.maximum(floor - covariance.diagonal(), 0))
        return covariance * (1 if self.explained else self.excess)

    def _profile_shifts(self, quantities: Sequence[Quantity]) -> np.ndarray:
        """How the quantities move from the best point to the lower end, itself, the upper end."""
        values = np.array([[self.value(q, point) for q in quantities] for point in self._path])
        return values - values[1]

    @cached_property
    def _residuals(self) -> np.ndarray:
        """r, of shape (sequences, curves)."""
        return self.samples.residuals(self._problem.means(self._point))

    @cached_property
    def _scores(self) -> np.ndarray:
        return np.einsum("sab,sb->sa", self._problem.weights, self._residuals)

    @cached_property
    def _slopes(self) -> np.ndarray:
        """J, of shape (sequences, curves, parameters)."""
        return self.mean_slopes[self.samples.length_index]

    @cached_property
    def _gains(self) -> np.ndarray:
        """WJA⁻¹: how far each statistic of each sequence moves each parameter."""
        return self._problem.weights @ self._slopes @ self._curvature.inverse

    @cached_property
    def _fitted(self) -> float:
        """How many parameters the data decides, as against the brackets."""
        of_brackets = self._curvature.leverages(self._bracket_rows).sum()
        return len(self._curvature.root) - of_brackets + (self._profile is not None)

    @cached_property
    def _path(self) -> list[np.ndarray]:
        if self._profile is None:
            return [self._point] * 3
        lower, upper = profile_ends(self._problem, self._point, self._profile, self._scatter_grows)
        return [lower, self._point, upper]

    @cached_property
    def _stopped(self) -> np.ndarray:
        """Which points of `_path` lie on a bound."""
        if self._profile is None:
            return np.zeros(3, dtype=bool)
        along = np.array(self._path)[:, self._problem.names.index(self._profile)]
        return np.isin(along, self._problem.bounds[self._profile])

"""A finished fit: estimates of any function of its parameters, and how well it fits."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from calib2rb.core.result import Z95, Estimate
from calib2rb.core.thresholds import MISFIT_P_VALUE
from calib2rb.fitting.intervals import profile_ends, reach_of_interval
from calib2rb.fitting.problem import Params, Problem

Quantity = str | Callable[[Params], float]  # a parameter's name, or a function of them all
NUDGE = 1 / 3
WEIGHTS_WORTH = 10  # sequences that the weights count for in the scatter of a length
UNSEEN_SHOTS = 1.5  # data without any spread still allows three odd shots, at 95%


class DecayFit:
    """Errors come from the scatter of the sequences (a sandwich), not from trust in the weights."""

    def __init__(
        self, problem: Problem, point: np.ndarray, profile: str | None, scatter_grows: bool = False
    ) -> None:
        self.samples = samples = problem.samples
        self.model = problem.model
        self.params = problem.params(point)
        self._problem, self._point, self._profile = problem, point, profile
        self._scatter_grows = scatter_grows

        jacobian = problem.jacobian(point) * [name != profile for name in problem.names]
        norms = np.linalg.norm(jacobian, axis=0)
        self._scales = np.where(norms > 1e-12, norms, 1)
        padded = np.concatenate([jacobian / self._scales, np.zeros((len(point), len(point)))])
        _, strengths, directions = np.linalg.svd(padded, full_matrices=False)
        seen = strengths > 1e-6
        self._blind = directions[~seen] * [name != profile for name in problem.names]
        root = directions[seen] / strengths[seen, None] / self._scales
        self._inverse = root.T @ root
        pulls = jacobian[len(jacobian) - len(problem.brackets) :]
        self._bracket_shifts = pulls @ self._inverse / 2
        self._bracket_shares = np.sum((pulls @ root.T) ** 2, axis=1)
        self._fitted = seen.sum() - self._bracket_shares.sum() + (profile is not None)

        slopes = problem.slopes(problem.means, point)[samples.length_index]
        means = problem.means(point)[samples.length_index]
        self._residuals = np.where(samples.known, samples.values - means, 0)
        self._gains = problem.weights @ slopes @ self._inverse  # (sequences, curves, parameters)
        # The fit follows each sequence a little, which makes its residual too small.
        leverage = np.clip(np.einsum("sap,sap->s", self._gains, slopes), 0, 0.9)
        self.influence = np.einsum("sap,sa->sp", self._gains, self._residuals)
        self.influence /= np.sqrt(1 - leverage)[:, None]

    def estimate(self, quantity: Quantity) -> Estimate | None:
        """The quantity with its error and interval, or None if the data does not determine it."""
        value, gradient = self._evaluate(quantity, self._point), self._gradient(quantity)
        scaled = gradient / self._scales
        spare = self.samples.known.sum() - self._fitted
        if spare < 0.5 or np.linalg.norm(self._blind @ scaled) > 1e-4 * np.linalg.norm(scaled):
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

    def covariance(self, quantities: Sequence[Quantity]) -> np.ndarray:
        """The covariance of quantities that `estimate` has found to be determined."""
        shifts = self._profile_shifts(quantities) / Z95
        along = np.abs(shifts).max(axis=0) * np.sign(shifts[-1] - shifts[0])
        gradients = np.array([self._gradient(quantity) for quantity in quantities])
        return self._linear_covariance(gradients) + np.outer(along, along)

    def without_bracket(self, name: str) -> Estimate | None:
        """What the data alone says of a bracketed parameter, to test the bracket."""
        brackets = self._problem.brackets
        (low, high), index = brackets[name], list(brackets).index(name)
        share = self._bracket_shares[index]
        if not 0 < share < 1 - 1e-9 or self.estimate(name) is None:
            return None
        pull = self._problem.residuals(self._point)[index - len(brackets)]
        odds, width = share / (1 - share), high - low
        return Estimate.symmetric(self.params[name] + width * pull * odds, width * np.sqrt(odds))

    def nudged(self, name: str, low: float, high: float) -> Params:
        """The parameters, moved along their correlations so that one comes nearer to its range.

        Where the truth is on the boundary, clipping would bias the result by 0.4σ. A third of the
        way costs 0.13σ and gives half the gain. An excess beyond 2σ is not chance, and is left.
        """
        index = self._problem.names.index(name)
        column, value = self._inverse[index], self.params[name]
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
        at_bound, least = (np.sum(self._problem.residuals(point) ** 2) for point in (lower, best))
        start = lower + np.clip((at_bound - least) / Z95**2, 0, 1) * (best - lower)
        return self._problem.params(self._problem.solve(start, hold=self._profile)[0])

    @cached_property
    def chi2(self) -> float:
        """Each length's misfit against its own scatter, which the weights steady."""
        samples, weights = self.samples, self._problem.weights
        scores = np.einsum("sab,sb->sa", weights, self._residuals)
        sizes = samples.sizes.max(axis=1)[:, None, None]
        scatter = sizes * samples.sum_by_length(scores[:, :, None] * scores[:, None, :])
        scatter += WEIGHTS_WORTH * samples.sum_by_length(weights)
        scatter /= sizes + WEIGHTS_WORTH
        scatter += (samples.sizes == 0)[:, None] * np.eye(len(samples.names))
        totals = samples.sum_by_length(scores)[..., None]
        return float(np.sum(totals * np.linalg.solve(scatter, totals)))

    @property
    def dof(self) -> int:
        return max(round(np.count_nonzero(self.samples.sizes) - self._fitted), 0)

    @property
    def p_value(self) -> float | None:
        return float(chdtrc(self.dof, self.chi2)) if self.dof else None

    @property
    def misfits(self) -> bool:
        """Whether the model is rejected. If so, all errors are widened by √(χ²/dof)."""
        return self.p_value is not None and self.p_value < MISFIT_P_VALUE

    def _evaluate(self, quantity: Quantity, point: np.ndarray) -> float:
        params = self._problem.params(point)
        return float(params[quantity] if isinstance(quantity, str) else quantity(params))

    def _gradient(self, quantity: Quantity) -> np.ndarray:
        return self._problem.slopes(lambda point: self._evaluate(quantity, point), self._point)

    def _linear_covariance(self, gradients: np.ndarray) -> np.ndarray:
        shifts = np.concatenate([self.influence, self._bracket_shifts]) @ gradients.T
        covariance = shifts.T @ shifts
        steps, gains = self.samples.shot_steps, self._gains @ gradients.T
        moves = self.samples.resolution * gains if steps is None else steps @ gains
        one_shot = np.abs(moves).max(axis=(0, 1))
        covariance += np.diag(np.maximum((UNSEEN_SHOTS * one_shot) ** 2 - covariance.diagonal(), 0))
        return covariance * (self.chi2 / self.dof if self.misfits else 1)

    def _profile_shifts(self, quantities: Sequence[Quantity]) -> np.ndarray:
        """How the quantities move from the best point to the lower end, itself, the upper end."""
        values = np.array([[self._evaluate(q, point) for q in quantities] for point in self._path])
        return values - values[1]

    @cached_property
    def _path(self) -> list[np.ndarray]:
        if self._profile is None:
            return [self._point] * 3
        lower, upper = profile_ends(self._problem, self._point, self._profile, self._scatter_grows)
        return [lower, self._point, upper]

    @cached_property
    def _stopped(self) -> np.ndarray:
        if self._profile is None:
            return np.zeros(3, dtype=bool)
        along = np.array(self._path)[:, self._problem.names.index(self._profile)]
        return np.isin(along, self._problem.bounds[self._profile])

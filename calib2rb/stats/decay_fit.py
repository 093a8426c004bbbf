"""The joint fit of any set of curves to per-sequence statistics, and its uncertainties."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, stdtrit

from calib2rb.core.result import Z95, Estimate
from calib2rb.stats.fit import MOST_LEVERAGE, Fit, Goodness, Quantity
from calib2rb.stats.intervals import widened
from calib2rb.stats.least_squares import Model, Params, Problem, Ranges
from calib2rb.stats.samples import Samples, sum_by
from calib2rb.stats.significance import slow_waves
from calib2rb.stats.weights import equal_weights, sequence_weights

# With the Jacobian's columns scaled to length 1, finite differences are good to about 1e-8. A
# singular value must stand well above that to be real.
WEAKEST_SEEN = 1e-6
MOST_UNSEEN_SHARE = 1e-4  # of a gradient; rounding in the singular vectors gives less
# In χ², the weights count for this many sequences beside a length's own scatter. The scatter of
# fewer would now and then be small by chance, and pass for a misfit.
WEIGHTS_WORTH = 10
UNSEEN_SHOTS = 1.5  # data without any spread still allows three odd shots, at 95%


class DecayFit(Fit):
    """Uncertainties come from the scatter of the sequences (a sandwich), not from the weights.

    Sequence s has the residuals r, the weights W and the slopes J of its means, and A is the sum
    of JᵀWJ over sequences and brackets. To first order the sequence moves the parameters by its
    influence A⁻¹JᵀWr, and their covariance is the sum of the influences' outer products. A
    profiled parameter is held in all this, and adds what changes along its own interval. The
    influences on each of the `chains` are summed before they are squared.
    """

    names: tuple[str, ...]
    point: np.ndarray

    def __init__(
        self,
        problem: Problem,
        point: np.ndarray,
        profile: str | None = None,
        scatter_grows: bool = False,
        chains: np.ndarray | None = None,
    ) -> None:
        self.samples, self.model, self.names = problem.samples, problem.model, problem.names
        self._problem, self.point = problem, point
        self._profile, self._scatter_grows, self._chains = profile, scatter_grows, chains

        free, jacobian = np.array(self.names) != profile, problem.jacobian(point)
        norms = np.linalg.norm(jacobian * free, axis=0)
        self._scales = np.where(norms > 1e-12, norms, 1)
        # Rows of zeros give every direction a singular value, even with too few residuals.
        padded = np.concatenate([jacobian * free / self._scales, np.zeros((len(free), len(free)))])
        _, strengths, directions = np.linalg.svd(padded, full_matrices=False)
        seen = strengths > WEAKEST_SEEN
        root = directions[seen] / strengths[seen, None] / self._scales
        self._inverse = root.T @ root  # A⁻¹, along the directions that the data sees
        self._unseen = directions[~seen] * free  # the others, in the scaled parameters
        self._bracket_rows = jacobian[len(jacobian) - len(problem.brackets) :]
        # How many parameters' worth each bracket decides, and how many the data does.
        self._bracket_shares = np.sum((self._bracket_rows @ root.T) ** 2, axis=1)
        self._fitted = len(root) - self._bracket_shares.sum() + (profile is not None)

        self.mean_slopes = problem.slopes(problem.means, point)  # (lengths, curves, parameters)
        slopes = self.mean_slopes[self.samples.length_index]
        residuals = self.samples.residuals(problem.means(point))
        self._scores = np.einsum("sab,sb->sa", problem.weights, residuals)
        # How far each statistic of each sequence moves each parameter.
        self.gains = problem.weights @ slopes @ self._inverse
        # The fit follows each sequence a little, which makes its residual too small (HC2).
        leverage = np.einsum("sap,sap->s", self.gains, slopes).clip(0, MOST_LEVERAGE)[:, None]
        self.influence = np.einsum("sap,sa->sp", self.gains, residuals) / np.sqrt(1 - leverage)

    @cached_property
    def linearised(self) -> "DecayFit":
        """The same fit, with no parameter profiled and the sequences taken for independent."""
        return DecayFit(self._problem, self.point)

    @property
    def covariance(self) -> np.ndarray:
        return self.covariance_of(self.names)

    def estimate(self, quantity: Quantity) -> Estimate | None:
        value, gradient = self.value(quantity, self.point), self.gradient(quantity)
        spare, scaled = self.samples.known.sum() - self._fitted, gradient / self._scales
        unseen = np.linalg.norm(self._unseen @ scaled) > MOST_UNSEEN_SHARE * np.linalg.norm(scaled)
        if spare < 0.5 or unseen:
            return None
        variance = self._linear_covariance(gradient[None])[0, 0]
        dof = min(spare, self.samples.known.any(axis=1).sum() - 1)
        below, above = _reaches(self.influence @ gradient, variance + 1e-300, dof)
        shifts, stopped = self._profile_shifts([quantity])[:, 0], self._path[1]
        err = np.sqrt(variance + np.max(shifts**2) / Z95**2)
        if not (np.isfinite(value) and 0 < err < np.inf):
            return None
        # An end that stopped at a bound has used up none of the other parameters' freedom.
        low = np.where(stopped, shifts - below, -np.hypot(shifts.clip(max=0), below)).min()
        high = np.where(stopped, shifts + above, np.hypot(shifts.clip(min=0), above)).max()
        found = Estimate(value, float(err), value + float(low), value + float(high))
        return widened(found, self._nesting_factors(quantity))

    def covariance_of(self, quantities: Sequence[Quantity]) -> np.ndarray:
        """The covariance of quantities that `estimate` has found to be determined."""
        shifts = self._profile_shifts(quantities) / Z95
        along = np.abs(shifts).max(axis=0) * np.sign(shifts[-1] - shifts[0])
        linear = self._linear_covariance(np.array([self.gradient(q) for q in quantities]))
        factors = [self._nesting_factors(quantity)[0] for quantity in quantities]
        return (linear + np.outer(along, along)) * np.outer(factors, factors)

    def without_bracket(self, name: str) -> Estimate | None:
        """What the data alone says of a bracketed parameter, to test the bracket."""
        brackets = self._problem.brackets
        (low, high), index = brackets[name], list(brackets).index(name)
        share = self._bracket_shares[index]
        if not 0 < share < 1 - 1e-9 or self.estimate(name) is None:
            return None
        pull = self._problem.residuals(self.point)[index - len(brackets)]
        # Leaving out an observation of leverage h moves the fit by h/(1 − h) of its residual.
        odds, width = share / (1 - share), high - low
        found = Estimate.symmetric(self.params[name] + width * pull * odds, width * np.sqrt(odds))
        return widened(found, self._nesting_factors(name))

    def nudged_to_zero(self, name: str) -> Params:
        """The parameters, moved along their correlations so that a negative one comes nearer to 0.

        Where the truth is 0, clipping would bias the result by 0.4σ. A third of the way costs
        0.13σ and gives half the gain. An excess beyond 2σ is not chance, and is left.
        """
        index = self.names.index(name)
        column = self._inverse[index]
        if not column[index] > 0:
            return self.params
        move = np.clip(-self.point[index], 0, 2 * np.sqrt(column[index])) / 3
        return self._problem.params(self.point + move * column / column[index])

    def shrunk(self) -> Params:
        """The parameters, with the profiled one drawn to its lower bound if that fits as well.

        Where the curves feel only its square, half of all noise would pass for a clear value. It
        keeps the share of Z95² by which the sum of squares rises at the bound.
        """
        (lower, best, _), stopped = self._path
        if not stopped[0]:
            return self.params
        rise = self._problem.squares(lower) - self._problem.squares(best)
        start = lower + np.clip(rise / Z95**2, 0, 1) * (best - lower)
        return self._problem.params(self._problem.solve(start, hold=self._profile)[0])

    @cached_property
    def goodness(self) -> Goodness:
        """A score test: each length's summed scores Wr against their own scatter.

        If it rejects the model, all uncertainties are widened by √(χ²/dof).
        """
        samples, scores = self.samples, self._scores
        sizes = samples.sizes.max(axis=1)[:, None, None]
        scatter = sizes * samples.sum_by_length(scores[:, :, None] * scores[:, None, :])
        scatter += WEIGHTS_WORTH * samples.sum_by_length(self._problem.weights)
        scatter /= sizes + WEIGHTS_WORTH
        scatter += (samples.sizes == 0)[:, None] * np.eye(len(samples.names))
        totals = samples.sum_by_length(scores)[..., None]
        chi2 = float(np.sum(totals * np.linalg.solve(scatter, totals)))
        return Goodness(chi2, max(round(np.count_nonzero(samples.sizes) - self._fitted), 0))

    def drift_p_value(self, *, others_held: bool) -> float | None:
        """Tests whether the sequences pull any parameter one way early and another way late."""
        samples, index = self.samples, self.samples.length_index
        if samples.order is None or np.ptp(samples.order) == 0:
            return None
        own_pulls = np.einsum("sa,sap->sp", self._scores, self.mean_slopes[index])
        # Only differences within a length count, or a misfit would pass for drift.
        waves, pulls = (
            array - (samples.sum_by_length(array) / np.bincount(index)[:, None])[index]
            for array in (slow_waves(samples.order), own_pulls if others_held else self.influence)
        )
        terms = pulls[:, :, None] * waves[:, None]  # (sequences, parameters, waves)
        if self._chains is not None:  # a chain that strays is no drift
            terms = sum_by(self._chains, terms)
        totals, covariance = terms.sum(axis=0), np.einsum("spa,spb->pab", terms, terms)
        chi2 = np.einsum("pa,pab,pb->p", totals, np.linalg.pinv(covariance), totals)
        return float(min(len(chi2) * chdtrc(waves.shape[1], max(chi2.max(), 0)), 1))

    @property
    def mean_uncertainties(self) -> np.ndarray:
        """A few sequences often agree by chance, so their scatter counts as no less than the
        weights expect."""
        samples = self.samples
        lacking = np.eye(len(samples.names)) * ~samples.known[:, None]
        variances = np.linalg.inv(self._problem.weights + lacking).diagonal(axis1=1, axis2=2)
        expected = np.sqrt(samples.sum_by_length(variances * samples.known))
        few = (samples.sizes < 3 * WEIGHTS_WORTH) / np.maximum(samples.sizes, 1)
        return np.fmax(samples.uncertainties, expected * few)

    @property
    def _steps(self) -> np.ndarray:
        return np.full(len(self.point), self._problem.step)

    def _linear_covariance(self, gradients: np.ndarray) -> np.ndarray:
        # A bracket weighs as if its σ were its width, and enters the uncertainties with half that.
        of_brackets = self._bracket_rows @ self._inverse / 2
        shifts = np.concatenate([self.influence, of_brackets]) @ gradients.T
        covariance = shifts.T @ shifts
        # No variance falls below that of the odd shots that might not have shown.
        steps, gains = self.samples.shot_steps, self.gains @ gradients.T
        moves = self.samples.resolution * gains if steps is None else steps @ gains
        floor = (UNSEEN_SHOTS * np.abs(moves).max(axis=(0, 1))) ** 2
        covariance += np.diag(np.maximum(floor - covariance.diagonal(), 0))
        return covariance * (1 if self.explained else self.excess)

    def _nesting_factors(self, quantity: Quantity) -> np.ndarray:
        """By which the chains widen the uncertainty and the two reaches, to first order."""
        if self._chains is None or (apart := self.linearised.estimate(quantity)) is None:
            return np.ones(3)
        pulls = self.linearised.influence @ self.gradient(quantity)
        totals = sum_by(self._chains, pulls)
        dof = max(len(totals) - 1, 1)
        totals *= np.sqrt(len(totals) / dof)
        variance = apart.err**2 + max(totals @ totals - pulls @ pulls, 0)
        # Few chains know their own scatter poorly, and 4σ would not be rare without this factor.
        err = np.sqrt(variance) * stdtrit(dof, 0.975) / Z95
        before = apart.err, apart.value - apart.low, apart.high - apart.value
        return np.divide([err, *_reaches(totals, variance, dof)], before)

    def _profile_shifts(self, quantities: Sequence[Quantity]) -> np.ndarray:
        """How the quantities move from the best point to each point of `_path`."""
        values = np.array([[self.value(q, point) for q in quantities] for point in self._path[0]])
        return values - values[1]

    @cached_property
    def _path(self) -> tuple[np.ndarray, np.ndarray]:
        """The profile's lower end, best point and upper end, and which of them lie on a bound."""
        name, best = self._profile, self.point
        if name is None:
            return np.array([best] * 3), np.zeros(3, dtype=bool)
        index, bounds = self.names.index(name), self._problem.bounds[name]
        lower, upper = (self._problem.profile_end(best, name, limit) for limit in bounds)
        # The weights are those of the best point, and overrate data where scatter would be larger.
        down, up = best[index] - lower[index], upper[index] - best[index]
        if self._scatter_grows and 0 < up < down < bounds[1] - best[index]:
            upper = best + (upper - best) * down / up
        path = np.array([lower, best, upper])
        return path, np.isin(path[:, index], bounds)


def _reaches(influence: np.ndarray, variance: float, dof: float) -> tuple[float, float]:
    """How far the 95% interval reaches below and above, for few, skewed or heavy-tailed sequences.

    `influence` is what each sequence adds to the estimate. Its fourth moment says how well the
    variance is known (Satterthwaite), and its third gives the Cornish-Fisher shift of a
    studentised mean.
    """
    shares = influence / np.sqrt(variance)
    unsteadiness = np.sum(shares**4) - np.sum(shares**2) ** 2 / len(shares)
    width = stdtrit(max(min(dof, 2 / max(unsteadiness, 1e-9)), 1), 0.975)
    # The expansion is of first order in the skew, and not to be trusted beyond half a σ.
    shift = np.clip(np.sum(shares**3) * (2 * Z95**2 + 1) / 6, -0.5, 0.5)
    return (width - shift) * np.sqrt(variance), (width + shift) * np.sqrt(variance)


def fit_decays(
    samples: Samples,
    model: Model,
    start: Params,
    *,
    weighted: bool = True,
    covariance: Callable[[Params], np.ndarray] | None = None,
    bounds: Ranges | None = None,
    brackets: Callable[[Params], Ranges] | None = None,
    profile: str | None = None,
    scatter_grows: bool = False,
) -> DecayFit:
    """Fits all curves at once, with their correlations, by reweighted least squares.

    Args:
        start: Names the parameters and gives their first values (see `scan_decay`).
        weighted: If not, the means of all lengths count alike.
        covariance: A rough, positive definite model of each sequence's covariance, of shape
            (sequences, curves, curves). It adds precision where curves are strongly correlated
            or shots are unequal. The uncertainties do not rely on it.
        bounds: Hard limits. They bias an estimate whose truth lies on them, so they are for
            keeping a fit finite or identifiable, not for keeping it physical.
        brackets: Ranges in which parameters are expected. A bracket decides what the data leaves
            open, and yields where the data disagrees. Its half width enters the uncertainties.
        profile: A parameter on which the curves depend too nonlinearly for a symmetric interval.
            Intervals then follow the sum of squares along it. It needs finite bounds.
        scatter_grows: With the profiled parameter, whose interval then reaches as far up as down.
    """
    params, point = dict(start), np.array(list(start.values()), dtype=float)
    for _ in range(3 if weighted else 2):  # the weights need to be good, not converged
        residuals = samples.residuals(model(params, samples.distinct_lengths))
        if weighted:
            weights = sequence_weights(samples, residuals, covariance and covariance(params))
        else:
            weights = equal_weights(samples, residuals)
        problem = Problem(
            samples=samples,
            model=model,
            names=tuple(params),
            weights=weights,
            bounds=bounds or {},
            brackets=brackets(params) if brackets else {},
            bracket_rule=(brackets, point) if brackets else None,
        )
        point, _ = problem.solve(problem.off_bounds(point, profile) if profile else point)
        params = problem.params(point)
    return DecayFit(problem, point, profile, scatter_grows, samples.nested_chains)

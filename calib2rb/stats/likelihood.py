"""The maximum of the likelihood of counts, by Fisher scoring.

Least squares would need the Jacobian of every circuit at once. Scoring needs only its sums, so
memory does not grow with the run. Likelihoods that share their parameters can be joined into one.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from calib2rb.stats import multinomial

STAGE_GROWTH = 3  # errors that are known at one length stay small at three times that length
STAGE_NUMBERS = 600  # measured probabilities per length, which suffice for all but the last stage
STAGE_SHOTS = 1000  # per circuit; more would overrule the prior that holds the early stages
MOST_STEPS = 30
# Steps that gain less than so many tolerances are crawling along a direction that the counts feel
# only at second order, which moves no estimate.
_CRAWL = 5
_CHUNK_SLOPES = 2**22  # derivatives held at once


@dataclass(frozen=True, kw_only=True, eq=False)
class Parameters:
    """What is fitted. A width is a weak prior about the centre, and the unit of the steps."""

    names: tuple[str, ...]
    centres: np.ndarray
    widths: np.ndarray
    lows: np.ndarray | float = -np.inf
    highs: np.ndarray | float = np.inf


class Slope(NamedTuple):
    """The log-likelihood about a point."""

    scores: np.ndarray  # (sequences, parameters): each sequence's share of the gradient
    information: np.ndarray  # (parameters, parameters), Fisher's
    own_information: np.ndarray  # (sequences, parameters): each one's share of its diagonal


class Whitened(NamedTuple):
    """A model's misfit and slopes in units of the noise. Each is shaped like the counts."""

    residuals: np.ndarray
    slopes: np.ndarray  # with one more axis, for the parameters
    weights: np.ndarray  # from a probability to those units
    probabilities: np.ndarray


@dataclass(frozen=True, kw_only=True, eq=False)
class Likelihood:
    """Counts, and a model of them. Both functions take a point and the numbers of sequences."""

    counts: np.ndarray  # (sequences, …, outcomes)
    lengths: np.ndarray  # (sequences,)
    parameters: Parameters
    probabilities: Callable[[np.ndarray, np.ndarray], np.ndarray]
    # For a point, a function of sequences that gives the probabilities and their derivatives.
    derivatives: Callable[[np.ndarray], Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]]
    _last: dict[bytes, Whitened] = field(default_factory=dict, init=False, repr=False)

    @property
    def played(self) -> np.ndarray:
        """The numbers of the sequences that have counts."""
        return np.flatnonzero(self.counts.reshape(len(self.counts), -1).any(axis=1))

    def cost(self, point: np.ndarray, rows: np.ndarray) -> float:
        """The deviance, and the prior's share."""
        pulls = (point - self.parameters.centres) / self.parameters.widths
        with np.errstate(over="ignore", invalid="ignore"):  # a trial step may blow a circuit up
            misfit = multinomial.deviance(self.counts[rows], self.probabilities(point, rows))
        return misfit + float(pulls @ pulls)

    def whitened(self, point: np.ndarray, rows: np.ndarray) -> Iterator[Whitened]:
        """Some sequences at a time. The last are kept, since the tests of a fit ask for them."""
        at_point, numbers = None, len(rows) * self.counts[0].size * len(point)
        for chunk in np.array_split(rows, 1 + numbers // _CHUNK_SLOPES):
            if (key := point.tobytes() + chunk.tobytes()) not in self._last:
                self._last.clear()
                at_point = at_point or self.derivatives(point)
                counts, (p, slopes) = self.counts[chunk], at_point(chunk)
                shots = counts.sum(axis=-1, keepdims=True)
                weights = np.sqrt(shots / multinomial.variance(counts, p))
                residuals = weights * (counts / np.where(shots > 0, shots, 1) - p)
                self._last[key] = Whitened(residuals, weights[..., None] * slopes, weights, p)
            yield self._last[key]

    def slope(self, point: np.ndarray, rows: np.ndarray) -> Slope:
        size = len(point)
        scores, own, information = [], [], np.zeros((size, size))
        for residuals, slopes, *_ in self.whitened(point, rows):
            flat = slopes.reshape(len(slopes), -1, size)
            scores.append((residuals.reshape(len(flat), 1, -1) @ flat)[:, 0])
            own.append(np.einsum("sck,sck->sk", flat, flat))
            information += flat.reshape(-1, size).T @ flat.reshape(-1, size)
        return Slope(np.concatenate(scores), information, np.concatenate(own))

    def with_widths(self, widths: np.ndarray) -> Self:
        return replace(self, parameters=replace(self.parameters, widths=widths))


def maximise(
    likelihood: Likelihood, start: np.ndarray, rows: np.ndarray, tolerance: float = 0.003
) -> tuple[np.ndarray, Slope]:
    """The nearest maximum, to within `tolerance` in deviance, and the slope there."""
    parameters = likelihood.parameters
    point = np.clip(start, parameters.lows, parameters.highs)
    cost, slope, damping = likelihood.cost(point, rows), likelihood.slope(point, rows), 0.0
    for _ in range(MOST_STEPS):
        step_for, gain = _scoring_step(parameters, point, slope)
        if gain < tolerance:
            break
        # Levenberg's damping, which shortens the step most where the data says least.
        for trial_damping in damping / 10 + np.append(0, np.geomspace(1, 1e14, 15)):
            trial = np.clip(point + step_for(trial_damping), parameters.lows, parameters.highs)
            if (trial_cost := likelihood.cost(trial, rows)) < cost:
                break
        else:
            break
        stalled = cost - trial_cost < _CRAWL * tolerance
        point, cost, damping = trial, trial_cost, trial_damping
        slope = likelihood.slope(point, rows)
        if stalled:
            break
    return point, slope


def maximise_in_stages(
    likelihood: Likelihood, starts: Sequence[np.ndarray], early_widths: np.ndarray
) -> np.ndarray:
    """A point near the highest maximum.

    Long circuits have many maxima, and short ones a single broad one. So longer sequences join in
    stages, under a prior of `early_widths` that holds what the short ones leave open. Each stage
    begins at the best of `starts` and the stage before.
    """
    shots = likelihood.counts.sum(axis=-1, keepdims=True)

    def thinned(most_shots: float) -> Likelihood:
        return replace(likelihood, counts=likelihood.counts / np.maximum(shots / most_shots, 1))

    held, found = thinned(STAGE_SHOTS).with_widths(early_widths), list(starts)
    tolerance = max(len(early_widths) / 40, 1)  # a sixth of σ in each parameter
    for rows in stages(likelihood):
        start = min(found, key=lambda point: held.cost(point, rows))
        found = [*starts, point := maximise(held, start, rows, tolerance)[0]]
    # The other shots join in stages too, since many make the valleys too narrow to follow.
    most_shots = STAGE_SHOTS
    while (most_shots := 10 * most_shots) < shots.max():
        point = maximise(thinned(most_shots), point, rows, tolerance)[0]
    return point


def stages(likelihood: Likelihood, growth: float = STAGE_GROWTH) -> Iterator[np.ndarray]:
    """Sequences up to ever greater lengths."""
    played = likelihood.played
    rows = played[np.argsort(likelihood.lengths[played], kind="stable")]
    lengths = likelihood.lengths[rows]
    rank = np.arange(len(rows)) - np.searchsorted(lengths, lengths)  # among those of its length
    keep = rank * likelihood.counts[0].size < STAGE_NUMBERS
    rows, lengths, longest = rows[keep], lengths[keep], 1
    while longest < lengths[-1]:
        allowed = lengths <= max(growth * longest, lengths[lengths > longest][0])
        longest = lengths[allowed][-1]
        yield rows[allowed]
    if lengths[-1] <= 1:
        yield rows


def _scoring_step(
    parameters: Parameters, point: np.ndarray, slope: Slope
) -> tuple[Callable[[float], np.ndarray], float]:
    """The step for any damping, and the fall in deviance that the undamped one promises."""
    widths = parameters.widths
    gradient = widths * slope.scores.sum(axis=0) - (point - parameters.centres) / widths
    gaps = np.where(gradient < 0, point - parameters.lows, parameters.highs - point)
    pressed = gaps <= 1e-14 * widths  # a step that ends on a bound may miss it by a rounding
    free = np.flatnonzero(~pressed)
    information = (slope.information * np.outer(widths, widths))[np.ix_(free, free)]
    strengths, axes = np.linalg.eigh(information)
    strengths, along = strengths.clip(min=0) + 1, gradient[free] @ axes
    room = [((bound - point) / widths)[free] for bound in (parameters.lows, parameters.highs)]

    def step_for(damping: float) -> np.ndarray:
        own, stopped = axes @ (along / (strengths + damping)), np.zeros(len(free), dtype=bool)
        # A parameter that meets its bound stops there, and those tied to it make up for that.
        while (beyond := ~stopped & ((own < room[0]) | (own > room[1]))).any():
            first = np.argmin(np.where(beyond, np.clip(own, *room) / (own + 1e-300), np.inf))
            own[first], stopped[first] = np.clip(own, *room)[first], True
            rest = information[np.ix_(~stopped, ~stopped)] + (1 + damping) * np.eye(sum(~stopped))
            pull = gradient[free] - information[:, stopped] @ own[stopped]
            own[~stopped] = np.linalg.solve(rest, pull[~stopped])
        step = np.zeros(len(point))
        step[free] = own
        return widths * step

    return step_for, float(along @ (along / strengths))


def joined(parts: Sequence[Likelihood]) -> Likelihood:
    """The parts' sequences in turn. Those with fewer circuits are filled up with unplayed ones."""
    if len(parts) == 1:
        return parts[0]
    starts = np.cumsum([0, *(len(part.counts) for part in parts)])
    circuits = [math.prod(part.counts.shape[1:-1]) for part in parts]
    shape = max(circuits), parts[0].counts.shape[-1]

    def split(rows: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        for k in range(len(parts)):
            if len(places := np.flatnonzero((starts[k] <= rows) & (rows < starts[k + 1]))):
                yield k, places

    def filled(rows: np.ndarray, of_part: Callable[[int, np.ndarray], np.ndarray]) -> np.ndarray:
        out = np.zeros((len(rows), *shape))
        for k, places in split(rows):
            own = of_part(k, rows[places] - starts[k])
            out[places, : circuits[k]] = own.reshape(len(places), circuits[k], -1)
        return out

    def derivatives_at(point: np.ndarray) -> Callable:
        at_point = [part.derivatives(point) for part in parts]

        def of_sequences(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            slopes = np.zeros((len(rows), *shape, len(point)))
            probabilities = np.zeros(slopes.shape[:-1])
            for k, places in split(rows):
                own, own_slopes = at_point[k](rows[places] - starts[k])
                size = len(places), circuits[k], shape[1]
                probabilities[places, : circuits[k]] = own.reshape(size)
                slopes[places, : circuits[k]] = own_slopes.reshape(*size, -1)
            return probabilities, slopes

        return of_sequences

    return Likelihood(
        counts=filled(np.arange(starts[-1]), lambda k, rows: parts[k].counts[rows]),
        lengths=np.concatenate([part.lengths for part in parts]),
        parameters=parts[0].parameters,
        probabilities=lambda point, rows: filled(
            rows, lambda k, own: parts[k].probabilities(point, own)
        ),
        derivatives=derivatives_at,
    )

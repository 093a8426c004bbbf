"""What the knobs of one qubit or coupling really do, and how far to turn them next.

All is in units of the range that a tune-up captures. Turning the knobs by Δ lowers the corrections
that are still needed by `effects @ Δ`, and on an ideal machine `effects` is the identity.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

# The chances that a knob acts as expected, in reverse, or by any other factor.
_UNKNOWN, _VIRTUAL, _REMEMBERED = (0.65, 0.15, 0.2), (0.9, 0.09, 0.01), (0.98, 0.01, 0.01)
_CLOSE, _ANY = 0.05, 2.5  # the widths of those factors; `_ANY` reaches 2π
# The chance that a real knob also moves one given other miscalibration, and the size of that.
_SIDE_CHANCE, _SIDE = 0.1, 1.0
_RARE = 0.02  # as a share of that chance: for a virtual Z, or for a knob that was studied before
_BENT = 0.03  # of a change: how far the response may depart from a straight line
_UNTRIED = 0.8  # an uncertainty of its effect that only a knob which was never studied has
_DEAD = 0.1  # a knob with less effect would have to be turned beyond all reason
# A step may leave the machine this many ranges off at worst, and move a knob as many, or else
# `_GROWTH` times as far as it has been moved before.
REACH, _GROWTH, _WORST_SIGMAS = 1.5, 3.0, 2.5


@dataclass(frozen=True)
class Effects:
    """`values[i, j]` is how much of knob i a unit of knob j acts as."""

    values: np.ndarray  # under the likeliest account of each row
    errs: np.ndarray  # under the same; 0 where that account has no such effect
    covariances: np.ndarray  # of each row about `values`, over all accounts
    virtual: np.ndarray  # which knobs are virtual Z gates

    @property
    def doubts(self) -> np.ndarray:
        """The uncertainty of each value over all accounts."""
        return np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2))

    @property
    def dead(self) -> np.ndarray:
        return np.diag(np.abs(self.values) + 2 * self.doubts) < _DEAD

    def turn_for(self, wanted: np.ndarray, now: np.ndarray) -> np.ndarray:
        """The step that makes some corrections, and takes any dead knob back to where it began."""
        live, own = ~self.dead, np.diag(self.values)
        step = np.where(live, 0, -now)
        matrix = self.values + np.diag(np.copysign(np.maximum(_DEAD - np.abs(own), 0), own))
        aim = wanted - self.values @ step
        step[live] = np.linalg.lstsq(matrix[np.ix_(live, live)], aim[live])[0]
        return np.where(np.abs(step) < 1e-9, 0, step)

    def worst(self, needs: np.ndarray, step: np.ndarray) -> np.ndarray:
        """How large each needed correction may be after a step."""
        spreads = np.sqrt(np.maximum(step @ self.covariances @ step, 0))
        return np.abs(needs - self.values @ step) + _WORST_SIGMAS * spreads


def learned(
    settings: np.ndarray,
    needs: np.ndarray,
    errs: np.ndarray,
    remembered: np.ndarray,
    virtual: np.ndarray,
) -> Effects:
    """From the corrections that were needed in each round (NaN if unknown), at its settings.

    One step turns several knobs, and so cannot say which moved what. Each row therefore weighs a
    few sparse accounts by their evidence. `remembered` is NaN in the columns of unstudied knobs.
    """
    studied = ~np.isnan(np.diag(remembered))
    expected = np.where(np.isnan(remembered), np.eye(len(studied)), remembered)
    rows = []
    for i, centre in enumerate(expected):
        seen = ~np.isnan(needs[:, i])
        at, need, err = settings[seen], needs[seen, i], errs[seen, i]
        moves, falls = at[:-1] - at[-1:], need[-1:] - need[:-1]
        bend = _BENT * np.abs(falls)
        noise = np.diag(err[:-1] ** 2 + bend**2) + err[-1:] ** 2
        logs, means, covariances = [], [], []
        for chance, mean, widths in _accounts(i, centre, studied, virtual):
            prior = np.diag(widths**2)
            total, miss = moves @ prior @ moves.T + noise, falls - moves @ mean
            gain = np.linalg.solve(total, moves @ prior).T
            misfit = miss @ np.linalg.solve(total, miss) + np.linalg.slogdet(total)[1]
            logs.append(np.log(chance) - misfit / 2)
            means.append(mean + gain @ miss)
            covariances.append(prior - gain @ moves @ prior)
        weights, best = softmax(logs), int(np.argmax(logs))
        apart = np.array(means) - means[best]
        overall = np.tensordot(weights, covariances, 1) + apart.T * weights @ apart
        rows.append((means[best], np.sqrt(np.abs(np.diag(covariances[best]))), overall))
    values, widths, overall = map(np.array, zip(*rows, strict=True))
    return Effects(values, widths, overall, virtual)


def _accounts(
    i: int, centre: np.ndarray, studied: np.ndarray, virtual: np.ndarray
) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """The prior chance, the mean and the widths of each way in which row i may come about."""
    chances = _REMEMBERED if studied[i] else _VIRTUAL if virtual[i] else _UNKNOWN
    close = _CLOSE * abs(centre[i])
    own = zip(chances, (centre[i], -centre[i], 1.0), (close, close, _ANY), strict=True)
    odds = _SIDE_CHANCE * np.where(virtual | studied, _RARE, 1)
    others = [j for j in range(len(centre)) if j != i]
    sides = [list(some) for size in range(3) for some in itertools.combinations(others, size)]
    for (chance, factor, width), side in itertools.product(own, sides):
        mean, widths = centre.copy(), _CLOSE * np.abs(centre)
        mean[i], widths[i], widths[side] = factor, width, _SIDE
        yield chance * odds[side].prod(), mean, widths


def knob_step(
    effects: Effects, settings: np.ndarray, needs: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """The turn that makes the `wanted` corrections, or as much of it as is safe."""
    step = effects.turn_for(wanted, settings[-1])
    untried = ~effects.virtual & (np.diag(effects.doubts) > _UNTRIED)
    if len(settings) == 1 and step[untried].any():  # alone, it shows which phases it moves
        step[effects.virtual] = 0
    needs = np.nan_to_num(needs)
    farthest = np.maximum(REACH, _GROWTH * np.ptp(settings, axis=0))
    for share in 0.9 ** np.arange(40):
        safe = effects.worst(needs, share * step) <= REACH * np.maximum(1, np.abs(needs))
        if safe.all() and (np.abs(share * step) <= farthest).all():
            break
    return share * step

"""The maxima of the likelihood of circuits that amplify, which has one for every fringe.

Along a line of the miscalibrations, each circuit's final state rotates at a steady rate. Its rate
and its circle follow from three nearby points, and then give the likelihood along the whole line
at hardly any cost. That is only a guide: each maximum that it suggests is sought in the model.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from calib2rb.analysis.gate_sets.physical import likelihood_of_parts, physical_model, with_memory_of
from calib2rb.analysis.gate_sets.physical_parameters import PhysicalParameters
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.models.simulator.propagate import played, powers_of
from calib2rb.stats import multinomial
from calib2rb.stats.likelihood import Likelihood, maximise, stages

_RIVAL_DEVIANCE = 20.0  # a maximum that is worse by less than this may be the true one
_WORTH_MAXIMISING = 60.0  # in deviance along a line, which the other parameters may yet lower
REACH = 3.0  # of a line to either side, in widths of the prior
_NUDGE_RAD = 0.01  # in the circuit that amplifies most
_STEP_RAD, _MOST_STEPS = 0.5, 2000  # of a scan, in that circuit
_MOST_HOPS = 6
_GROWTH = 2  # of the depth from stage to stage, so that a rung never joins before the one below it
_LOST_SIGMAS = 3.0  # of a stage's deviance above its number of circuits
_MISSED = 0.15  # χ² per shot: a phase that is off by half a radian


class Landscape:
    """A likelihood without a spread of frequencies, and with rough slopes."""

    def __init__(self, parameters: PhysicalParameters) -> None:
        self.parameters, self.data = parameters, parameters.data
        self.models = [physical_model(parameters, part, rough=True) for part in self.data.parts]
        self.likelihood = likelihood_of_parts(parameters, self.models)
        self.powers = [powers_of(part.tape) for part in self.data.parts]

    def maximised_in_stages(self, point: np.ndarray) -> np.ndarray:
        """From a point up the ladder. A stage that fits badly looks for a better branch."""
        held = self.likelihood.with_widths(self.parameters.early_widths)
        cost, count = 0.0, 0
        for rows in stages(held, _GROWTH):
            point, slope = maximise(held, point, rows, tolerance=1.0)
            # Only what the stage adds counts, or one misfit would have every later stage search.
            before, cost = cost, held.cost(point, rows)
            if self._is_lost(cost - before, len(rows) - count) and self._misses(point, rows):
                point = self.highest(held, point, slope.information, rows)[0]
                cost = held.cost(point, rows)
            count = len(rows)
        return point

    def easily_maximised(self) -> np.ndarray | None:
        """The same from the centres in longer strides, or None once a stage fits badly."""
        held = self.likelihood.with_widths(self.parameters.early_widths)
        point = held.parameters.centres
        for rows in stages(held, _GROWTH**2):
            point = maximise(held, point, rows, tolerance=1.0)[0]
            if self._is_lost(held.cost(point, rows), len(rows)):
                return None
        return point

    def highest(
        self, likelihood: Likelihood, point: np.ndarray, information: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The highest maximum that hops from this one reach, and those that are nearly as high."""
        for _ in range(_MOST_HOPS):
            cost, rivals = likelihood.cost(point, rows), []
            for start in self._suggested(likelihood, point, information, rows):
                other, slope = maximise(likelihood, start, rows, tolerance=0.5)
                gain = cost - likelihood.cost(other, rows)
                if gain > 1:
                    point, information = other, slope.information
                    break
                if gain > -_RIVAL_DEVIANCE:
                    rivals.append(other)
            else:
                break
        return point, rivals

    def _suggested(
        self, likelihood: Likelihood, point: np.ndarray, information: np.ndarray, rows: np.ndarray
    ) -> list[np.ndarray]:
        """Points whose cost seems little above this one's, with the best first."""
        signed, most = self.parameters.signed, _WORTH_MAXIMISING
        widths, here = likelihood.parameters.widths, likelihood.probabilities(point, rows)
        known = (information * np.outer(widths, widths))[np.ix_(signed, signed)]
        # Each rotation moves in turn, and the others follow so as to change the counts least. At a
        # false maximum that says little, so there each also moves alone.
        moves = np.linalg.inv(known + np.eye(len(signed)))
        cost = likelihood.cost(point, rows)
        moves = np.vstack([moves, np.eye(len(signed))]) if self._is_lost(cost, len(rows)) else moves
        lines = np.zeros((len(moves), len(point)))
        lines[:, signed] = moves * widths[signed] / np.abs(moves).max(axis=1, keepdims=True)
        found = []
        for line, motion in zip(lines, self._motions(point, lines, rows), strict=True):
            steps, costs = _scanned(likelihood, point, line, rows, (here, *motion))
            if len(dips := _other_dips(costs)):  # the best, and the farthest rival
                close = dips[costs[dips] < max(costs[dips].min(), most / 4) + 1e-9]
                chosen = {dips[costs[dips].argmin()], close[np.abs(steps[close]).argmax()]}
                found += [(costs[k], point + steps[k] * line) for k in sorted(chosen)]
        # Circuits that lack a quadrature cannot tell a machine from its complex conjugate.
        for flipped in signed, np.setdiff1d(signed, self.parameters.of("amplitude_error")):
            mirrored = np.where(np.isin(np.arange(len(point)), flipped), -point, point)
            found.append((likelihood.cost(mirrored, rows) - cost, mirrored))
        return [start for rise, start in sorted(found, key=lambda each: each[0]) if rise < most]

    def _is_lost(self, cost: float, circuits: int) -> bool:
        by_chance = (self.data.dim - 1) * circuits
        return cost > by_chance + _LOST_SIGMAS * (2 * by_chance) ** 0.5

    def _misses(self, point: np.ndarray, rows: np.ndarray) -> bool:
        """A wrong branch gets some circuit quite wrong, whereas noise gets many a little wrong."""
        counts = self.likelihood.counts[rows]
        chi2 = multinomial.pearson(counts, self.likelihood.probabilities(point, rows))[0]
        return bool(np.any(chi2.ravel() > _MISSED * counts.sum(axis=-1).ravel()))

    def _motions(
        self, point: np.ndarray, lines: np.ndarray, rows: np.ndarray
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """For each line, every circuit's rate and the first two derivatives of its outcomes."""
        nudge = _NUDGE_RAD / max(part.depths.max() for part in self.data.parts)
        each = []
        for k, (part, start) in enumerate(zip(self.data.parts, self.data.starts, strict=True)):
            if len(places := np.flatnonzero(self.data.part_numbers[rows] == k)):
                [gates] = self.models[k].gate_sets(point)
                nearby = self._nearby(k, point, nudge * lines)
                whole = (replace(g, readout=np.eye(len(g.start))) for g in nearby)
                play = partial(played, part.tape, self.powers[k], rows=rows[places] - start)
                states = (own[:, 0, 0] for own in map(play, whole))
                each.append((places, gates.readout, next(states), states))
        for _ in lines:
            rates = np.zeros(len(rows))
            slopes, bends = np.zeros((2, len(rows), self.data.dim))
            for places, readout, centre, states in each:
                ahead, behind = next(states), next(states)
                slope, bend = (ahead - behind) / 2 / nudge, (ahead + behind - 2 * centre) / nudge**2
                speed = np.linalg.norm(slope, axis=1)
                # A state that hardly moves has only rounding for its bend.
                rates[places] = np.linalg.norm(bend, axis=1) * speed / (speed**2 + 1e-4)
                slopes[places], bends[places] = slope @ readout.T, bend @ readout.T
            yield rates.clip(min=1e-3), slopes, bends

    def _nearby(self, number: int, point: np.ndarray, steps: np.ndarray) -> Iterator[GateSet]:
        """A part's gates at a point, and then ahead and behind by each step, to second order."""
        model, part = self.models[number], self.data.parts[number]
        [centre], [directions] = model.gate_sets(point), model.directions_at(point)
        yield centre
        inverse = np.linalg.pinv(centre.gates)
        for step in steps:
            change = (directions[: centre.gates.size] @ step).reshape(centre.gates.shape)
            bend = change @ inverse @ change / 2
            for way in 1, -1:
                gates = replace(centre, gates=centre.gates + way * change + bend)
                if self.parameters.tails:
                    gates = with_memory_of(self.parameters, part, gates, point + way * step)
                yield gates


def _scanned(
    likelihood: Likelihood, point: np.ndarray, line: np.ndarray, rows: np.ndarray, circles: tuple
) -> tuple[np.ndarray, np.ndarray]:
    """Steps along a line, and about how much each raises the cost.

    `circles` are the circuits' probabilities, rates, and two derivatives along the line.
    """
    here, rates, slopes, bends = circles
    prior, counts = likelihood.parameters, likelihood.counts[rows].reshape(slopes.shape)
    count = int(np.clip(REACH * rates.max() / _STEP_RAD, 20, _MOST_STEPS))
    steps = np.linspace(-REACH, REACH, 2 * count + 1)
    # A step may miss the bottom of a narrow dip, so no circuit counts as sharper.
    shots = np.minimum(counts.sum(axis=1), 16 / (rates * (steps[1] - steps[0])) ** 2)
    shares, here = counts / counts.sum(axis=1, keepdims=True), here.reshape(counts.shape)
    weights = shots[:, None] / multinomial.variance(counts, (shares + here) / 2)
    # A circuit's residuals are these three vectors, times 1, the sine and 1 − the cosine.
    terms = np.array([here - shares, slopes / rates[:, None], bends / rates[:, None] ** 2])
    sums = np.einsum("aco,bco,co->abc", terms, terms, weights).astype("f4")
    angles = np.multiply.outer(steps, rates / 2).astype("f4")
    half = np.sin(angles)
    sine, rise = 2 * half * np.cos(angles), 2 * half**2
    costs = 2 * sine @ sums[0, 1] + 2 * rise @ sums[0, 2] + sine**2 @ sums[1, 1]
    costs = costs + 2 * (sine * rise) @ sums[1, 2] + rise**2 @ sums[2, 2]
    pulls = (point + steps[:, None] * line - prior.centres) / prior.widths
    costs = costs + np.sum(pulls**2, axis=1)
    return steps, costs - costs[count]


def _other_dips(costs: np.ndarray) -> np.ndarray:
    """The minima of a scan that are worth a fit, but for that of the basin about its middle."""
    dips = 1 + np.flatnonzero((costs[1:-1] < costs[:-2]) & (costs[1:-1] <= costs[2:]))
    middle = len(costs) // 2
    left, right = (np.maximum.accumulate(own) for own in (costs[middle:0:-1], costs[middle:]))
    barriers = np.concatenate([[np.inf], left[::-1], right[1:]])
    apart = (barriers[dips] > np.maximum(costs[dips], 0) + 1) | (costs[dips] < -_RIVAL_DEVIANCE / 2)
    return dips[apart & (costs[dips] < _WORTH_MAXIMISING)]

"""The maxima of the likelihood of circuits that amplify, which has one for every fringe.

Along a line of the coherent errors, each circuit's final state rotates at a steady rate. Its rate
and its circle follow from three nearby points, and then give the likelihood along the whole line
at hardly any cost. That is only a guide: each maximum that it suggests is sought in the model.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain

import numpy as np

from calib2rb.analysis.gate_sets.fit import GateModel
from calib2rb.analysis.gate_sets.physical import with_memory_of
from calib2rb.analysis.gate_sets.physical_parameters import PhysicalParameters
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.models.simulator.powers import Powers, played, powers_of
from calib2rb.stats import multinomial
from calib2rb.stats.likelihood import Likelihood, maximise, stages

RIVAL_DEVIANCE = 20.0  # a maximum that is worse by less than this may be the true one
_WORTH_MAXIMISING = 60.0  # in deviance along a line, which the other parameters may yet lower
REACH = 3.0  # of a line to either side, in widths of the prior
_NUDGE_RAD = 0.01  # in the circuit that amplifies most
_STEP_RAD, _MOST_STEPS = 0.5, 2000  # of a scan, in that circuit
_MOST_HOPS = 6
_GROWTH = 2  # of the depth from stage to stage, so that a rung never joins before the one below it
_LOST_SIGMAS = 3.0  # of a stage's deviance above its number of circuits
_MISSED = 0.15  # χ² per shot: a phase that is off by half a radian


@dataclass(frozen=True, eq=False)
class Landscape:
    """A likelihood without a spread of frequencies, and the model of each part of its data."""

    unknowns: PhysicalParameters
    likelihood: Likelihood
    models: list[GateModel]

    def maximised_in_stages(self, point: np.ndarray) -> np.ndarray:
        """From a point up the ladder. A stage that fits badly looks for a better branch."""
        held = replace(self, likelihood=self.likelihood.with_widths(self.unknowns.early_widths))
        cost, count = 0.0, 0
        for rows in stages(held.likelihood, _GROWTH):
            point, slope = maximise(held.likelihood, point, rows, tolerance=1.0)
            # Only what the stage adds counts, or one misfit would have every later stage search.
            before, cost = cost, held.likelihood.cost(point, rows)
            if self._is_lost(cost - before, len(rows) - count) and self._misses(point, rows):
                point = held.highest(point, slope.information, rows)[0]
                cost = held.likelihood.cost(point, rows)
            count = len(rows)
        return point

    def easily_maximised(self) -> np.ndarray | None:
        """The same from the centres in longer strides, or None once a stage fits badly."""
        held = self.likelihood.with_widths(self.unknowns.early_widths)
        point = held.parameters.centres
        for rows in stages(held, _GROWTH**2):
            point = maximise(held, point, rows, tolerance=1.0)[0]
            if self._is_lost(held.cost(point, rows), len(rows)):
                return None
        return point

    def highest(
        self, point: np.ndarray, information: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The highest maximum that hops from this one reach, and those that are nearly as high."""
        likelihood = self.likelihood
        for _ in range(_MOST_HOPS):
            cost, rivals = likelihood.cost(point, rows), []
            for start in self._suggested(point, information, rows, _WORTH_MAXIMISING):
                other, slope = maximise(likelihood, start, rows, tolerance=0.5)
                gain = cost - likelihood.cost(other, rows)
                if gain > 1:
                    point, information = other, slope.information
                    break
                if gain > -RIVAL_DEVIANCE:
                    rivals.append(other)
            else:
                break
        return point, rivals

    def _suggested(
        self, point: np.ndarray, information: np.ndarray, rows: np.ndarray, most: float
    ) -> list[np.ndarray]:
        """Points whose cost seems less than `most` above this one's, with the best first."""
        likelihood, signed = self.likelihood, self.unknowns.signed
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
            steps, costs = self._scanned(point, line, rows, here, *motion)
            if len(dips := _other_dips(costs, most)):  # the best, and the farthest rival
                close = dips[costs[dips] < max(costs[dips].min(), most / 4) + 1e-9]
                chosen = {dips[costs[dips].argmin()], close[np.abs(steps[close]).argmax()]}
                found += [(costs[k], point + steps[k] * line) for k in sorted(chosen)]
        for mirrored in self._mirror_images(point):
            found.append((likelihood.cost(mirrored, rows) - cost, mirrored))
        return [start for rise, start in sorted(found, key=lambda each: each[0]) if rise < most]

    def _is_lost(self, cost: float, circuits: int) -> bool:
        by_chance = (self.unknowns.data.dim - 1) * circuits
        return cost > by_chance + _LOST_SIGMAS * (2 * by_chance) ** 0.5

    def _misses(self, point: np.ndarray, rows: np.ndarray) -> bool:
        """A wrong branch gets some circuit quite wrong, whereas noise gets many a little wrong."""
        counts = self.likelihood.counts[rows]
        chi2 = multinomial.pearson(counts, self.likelihood.probabilities(point, rows))[0]
        return bool(np.any(chi2.ravel() > _MISSED * counts.sum(axis=-1).ravel()))

    @cached_property
    def _powers(self) -> list[Powers | None]:
        return [powers_of(part.tape) for part in self.unknowns.data.parts]

    def _mirror_images(self, point: np.ndarray) -> Iterator[np.ndarray]:
        """Circuits that lack a quadrature cannot tell a machine from its complex conjugate."""
        signed, amplitudes = self.unknowns.signed, self.unknowns.of("amplitude_error")
        for flipped in signed, [k for k in signed if k not in amplitudes]:
            yield np.where(np.isin(np.arange(len(point)), flipped), -point, point)

    def _motions(
        self, point: np.ndarray, lines: np.ndarray, rows: np.ndarray
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """For each line, every circuit's rate and the first two derivatives of its outcomes."""
        parts = self.unknowns.data.parts
        nudge = _NUDGE_RAD / max(part.depths.max() for part in parts)
        starts = np.cumsum([0, *(len(part.counts) for part in parts)])
        each = []
        for k, start in enumerate(starts[:-1]):
            if len(places := np.flatnonzero((start <= rows) & (rows < starts[k + 1]))):
                gate_sets = self._nearby(k, point, nudge * lines)
                gates = next(gate_sets)
                whole = (
                    replace(g, readout=np.eye(len(g.start))) for g in chain([gates], gate_sets)
                )
                play = partial(played, parts[k].tape, self._powers[k], rows=rows[places] - start)
                states = (own[:, 0, 0] for own in map(play, whole))
                each.append((places, gates, next(states), states))
        for _ in lines:
            rates = np.zeros(len(rows))
            slopes, bends = np.zeros((2, len(rows), self.unknowns.data.dim))
            for places, gates, centre, states in each:
                ahead, behind = next(states), next(states)
                slope, bend = (ahead - behind) / 2 / nudge, (ahead + behind - 2 * centre) / nudge**2
                speed = np.linalg.norm(slope, axis=1)
                # A state that hardly moves has only rounding for its bend.
                rates[places] = np.linalg.norm(bend, axis=1) * speed / (speed**2 + 1e-4)
                slopes[places], bends[places] = slope @ gates.readout.T, bend @ gates.readout.T
            yield rates.clip(min=1e-3), slopes, bends

    def _nearby(self, number: int, point: np.ndarray, steps: np.ndarray) -> Iterator[GateSet]:
        """A part's gates at a point, and then ahead and behind by each step, to second order."""
        model, unknowns = self.models[number], self.unknowns
        [centre], [directions] = model.gate_sets(point), model.directions(point)  # type: ignore[misc]
        yield centre
        inverse = np.linalg.pinv(centre.gates)
        for step in steps:
            change = (directions[: centre.gates.size] @ step).reshape(centre.gates.shape)
            bend = change @ inverse @ change / 2
            for way in 1, -1:
                gates = replace(centre, gates=centre.gates + way * change + bend)
                if unknowns.tails:
                    part = unknowns.data.parts[number]
                    gates = with_memory_of(unknowns, part, gates, point + way * step)
                yield gates

    def _scanned(
        self,
        point: np.ndarray,
        line: np.ndarray,
        rows: np.ndarray,
        here: np.ndarray,
        *motion: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Steps along a line, and about how much each raises the cost."""
        rates, slopes, bends = motion
        parameters, counts = (
            self.likelihood.parameters,
            self.likelihood.counts[rows].reshape(slopes.shape),
        )
        count = int(np.clip(REACH * rates.max() / _STEP_RAD, 20, _MOST_STEPS))
        steps = np.linspace(-REACH, REACH, 2 * count + 1)
        # A step may miss the bottom of a narrow dip, so no circuit counts as sharper.
        shots, here = counts.sum(axis=1), here.reshape(counts.shape)
        shots = np.minimum(shots, 16 / (rates * (steps[1] - steps[0])) ** 2)
        shares = counts / counts.sum(axis=1, keepdims=True)
        weights = shots[:, None] / multinomial.variance(counts, (shares + here) / 2)
        # A circuit's residuals are these three vectors, times 1, the sine and 1 − the cosine.
        terms = np.array([here - shares, slopes / rates[:, None], bends / rates[:, None] ** 2])
        sums = np.einsum("aco,bco,co->abc", terms, terms, weights)
        angles = np.multiply.outer(steps, rates / 2).astype("f4")
        half = np.sin(angles)
        sine, rise = 2 * half * np.cos(angles), 2 * half**2
        products = {
            (0, 1): sine,
            (0, 2): rise,
            (1, 1): sine**2,
            (1, 2): sine * rise,
            (2, 2): rise**2,
        }
        costs = sum(
            (1 + (a != b)) * own @ sums[a, b].astype("f4") for (a, b), own in products.items()
        )
        pulls = (point + steps[:, None] * line - parameters.centres) / parameters.widths
        costs = costs + np.sum(pulls**2, axis=1)
        return steps, costs - costs[count]


def _other_dips(costs: np.ndarray, most: float) -> np.ndarray:
    """The minima of a scan below `most`, but for that of the basin about its middle."""
    dips = 1 + np.flatnonzero((costs[1:-1] < costs[:-2]) & (costs[1:-1] <= costs[2:]))
    middle = len(costs) // 2
    left, right = (np.maximum.accumulate(own) for own in (costs[middle:0:-1], costs[middle:]))
    barriers = np.concatenate([[np.inf], left[::-1], right[1:]])
    apart = (barriers[dips] > np.maximum(costs[dips], 0) + 1) | (costs[dips] < -RIVAL_DEVIANCE / 2)
    return dips[apart & (costs[dips] < most)]

"""The χ² of |ZZ|, from the decays of a target alone and beside one neighbour in |1⟩.

All else that could pass for ZZ is fitted along with it. Above all that is the target's own
detuning, which ZZ adds to or cancels, and which alone cannot be told from other coherent errors.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, least_squares

from calib2rb.fitting.start import scan_decay
from calib2rb.protocols.crosstalk.decays import Response
from calib2rb.protocols.crosstalk.moments import Moments

# How far the device file is trusted, as 1σ.
T1_SPREAD = 0.25  # of the logarithm of the neighbour's T1
POPULATION_SPREAD = 0.03  # of its thermal population, which stands in for a poor flip too
VISIBILITY_SPREAD = 0.05  # between the two cases, as readout crosstalk gives
_SCAN_POINTS = 48
_SIGN_MATTERS = 0.02  # of the reach; below it the sign moves |ZZ| by under 1%


class Solution(NamedTuple):
    chi2: float
    zz_mhz: float
    rest: np.ndarray  # own detuning, incoherent loss, other coherent error, T1, population
    sign: int  # of ZZ and the detuning together; pulses feel it faintly, at third order


class Landscape:
    """Frequencies are counted in `unit_mhz`, and losses per element in 1/(a typical length)."""

    def __init__(
        self, alone: Moments, excited: Moments, response: Response, t1_ns: float, population: float
    ) -> None:
        self.alone, self.response, self.t1_ns, self.population = alone, response, t1_ns, population
        self.lengths = np.concatenate([alone.lengths, excited.lengths])
        self.flipped = np.arange(len(self.lengths)) >= len(alone.lengths)
        self.whiten = np.concatenate([alone.whiten, excited.whiten])
        means = np.concatenate([alone.means, excited.means])
        self.target = np.append(self.whiten @ means[..., None], [0, 0])
        self.dof = means.size - 6
        self.loss_unit = 1 / np.median(alone.lengths.clip(min=1))
        self.unit_mhz = response.reach_mhz * math.sqrt(self.loss_unit) / 10
        reach = response.reach_mhz / self.unit_mhz
        growth = 20 / self.loss_unit / self.lengths.max()  # keeps a trial from overflowing
        self.low = np.array([-reach, -growth, 0, -12, -population / POPULATION_SPREAD])
        self.high = np.array([reach, np.inf, np.inf, 12, (0.6 - population) / POPULATION_SPREAD])

    def residuals(self, zz_mhz: float, rest: np.ndarray, sign: int) -> np.ndarray:
        detuning, loss, turn, t1, population = rest
        t1_ns = self.t1_ns * math.exp(T1_SPREAD * t1)
        own_mhz = sign * detuning * self.unit_mhz
        signal, square = self.response.decays(own_mhz, sign * zz_mhz, t1_ns, self.lengths)
        hot = self.population + POPULATION_SPREAD * population
        up = np.where(self.flipped, 1 - hot, hot)
        start = np.array([1 - up, up])
        curves = np.array(
            [(start * signal).sum(0), ((start[:, None] * start).reshape(4, -1) * square).sum(0)]
        )
        curves *= np.exp(-self.loss_unit * np.outer([loss + turn, 2 * loss], self.lengths))
        # Each curve has an amplitude, and a change of it beside the excited neighbour.
        columns = self.whiten * curves.T[:, None]
        columns = np.concatenate([columns, columns * self.flipped[:, None, None]], axis=2)
        design = np.vstack([columns.reshape(-1, 4), np.eye(4)[2:] / VISIBILITY_SPREAD])
        misses = self.target - design @ np.linalg.lstsq(design, self.target)[0]
        return np.append(misses, [t1, population])

    def minima(self) -> list[Solution]:
        """The best fits with the own detuning along ZZ, absent, and against it."""
        grid = np.geomspace(self.unit_mhz / 30, self.response.reach_mhz, _SCAN_POINTS)
        found = []
        for rest in self._starts():
            room = 1 - rest[0] * self.unit_mhz / self.response.reach_mhz
            zz_mhz = min(room * grid, key=lambda zz: np.sum(self.residuals(zz, rest, 1) ** 2))
            found.append(self._refined(Solution(math.inf, zz_mhz, rest, 1)))
        distinct = {round(each.zz_mhz / self.unit_mhz, 1): each for each in found}.values()
        large = [each for each in distinct if each.zz_mhz > _SIGN_MATTERS * self.response.reach_mhz]
        return found + [self._refined(each._replace(sign=-1)) for each in large]

    def at(self, zz_mhz: float, start: Solution) -> Solution:
        """The best fit with this ZZ."""
        fit = least_squares(
            lambda x: self.residuals(zz_mhz, x, start.sign),
            start.rest,
            bounds=(self.low, self.high),
            x_scale="jac",
            ftol=3e-4,
            max_nfev=25,
        )
        return Solution(2 * fit.cost, zz_mhz, fit.x, start.sign)

    def edge(self, inside: Solution, direction: int, level: float) -> float:
        """The ZZ at which χ² first rises to `level`, on the way up or down from a solution."""
        largest, floor = 2 * self.response.reach_mhz, inside.chi2
        step = direction * max(inside.zz_mhz, self.unit_mhz) / 12
        while True:
            outside = self.at(np.clip(inside.zz_mhz + step, 0, largest), inside)
            if outside.chi2 > level:
                break
            if outside.zz_mhz in (0, largest):
                return outside.zz_mhz
            inside, step = outside, 2 * step
        known = {inside.zz_mhz: inside, outside.zz_mhz: outside}

        def excess(zz_mhz: float) -> float:
            """Nearly linear in ZZ, so that the search needs few fits."""
            chi2 = (known.get(zz_mhz) or self.at(zz_mhz, inside)).chi2
            return math.sqrt(max(chi2 - floor, 0)) - math.sqrt(level - floor)

        return brentq(excess, inside.zz_mhz, outside.zz_mhz, xtol=abs(step) / 40)

    def _refined(self, start: Solution) -> Solution:
        fit = least_squares(
            lambda x: self.residuals(x[0] * self.unit_mhz, x[1:], start.sign),
            np.append(start.zz_mhz / self.unit_mhz, start.rest),
            bounds=(np.append(0, self.low), np.append(2.001 * self.high[0], self.high)),
            x_scale="jac",
            ftol=2e-4,
            max_nfev=40,
        )
        return Solution(2 * fit.cost, fit.x[0] * self.unit_mhz, fit.x[1:], start.sign)

    def _starts(self) -> list[np.ndarray]:
        f, u = (scan_decay(self.alone.lengths, curve)[1] for curve in self.alone.means.T)
        detunings = np.append(0, np.geomspace(1e-4, 1, 200)) * self.response.reach_mhz
        (fs, _), (us, _) = self.response.rates(detunings)
        loss = -math.log(max(u, 1e-3) / us[0, 0]) / 2
        turn = max(-math.log(max(f, 1e-3) / fs[0]) - loss, 1e-3 * self.loss_unit)
        own = detunings[np.abs(fs / fs[0] - math.exp(-turn)).argmin()] / self.unit_mhz
        shares = (1, 0), (0, 1), (-1, 0)
        loss, turn = loss / self.loss_unit, turn / self.loss_unit
        starts = [(sign * own, loss, rest * turn + 1e-4, 0, 0.05) for sign, rest in shares]
        return list(np.clip(starts, self.low, self.high))

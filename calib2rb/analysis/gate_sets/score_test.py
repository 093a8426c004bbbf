"""The score test of a term that the physical fit leaves out.

The term is played once on top of the fitted device. What it changes in the probabilities is
regressed against the fit's residuals, allowing for all that the fitted unknowns can mimic.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from calib2rb.analysis.gate_sets.anchored import gate_sets_of, played
from calib2rb.analysis.gate_sets.physical_parameters import PhysicalParameters
from calib2rb.core.data import Group
from calib2rb.core.result import Estimate
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.stats.likelihood_fit import LikelihoodFit
from device_models.devices.device import Coupling, Device

LEAST_GAIN = SIGNIFICANT_SIGMAS**2  # in χ², for one number
PRICE = 3.0  # in χ², of each further number that is fitted or scanned
SMALL = 1e-5  # a probe whose effect is linear
SUSPECTS = 10  # the fewest circuits that a test rests on; a scan takes those that fit worst

Place = tuple[str, Group]


class Lead(NamedTuple):
    """Some terms that the residuals ask for."""

    gain: float  # in χ², less the price of all numbers but one
    values: dict[Place, float]  # to start a fit from
    held: Mapping[str, Any] = {}  # as in `PhysicalParameters`
    columns: np.ndarray | None = None  # what they explain
    sizes: np.ndarray | None = None  # of each column, where the effect is linear
    estimate: Estimate | None = None  # of the first


@dataclass(frozen=True, eq=False)
class Residuals:
    """In units of the noise, for each sequence, with the slopes of what may yet explain them."""

    values: np.ndarray  # (sequences, numbers)
    slopes: np.ndarray  # (sequences, numbers, unknowns), in units of the priors' widths

    def allowing_for(self, columns: np.ndarray | None) -> "Residuals":
        assert columns is not None
        unbound = 1e3 * columns / np.linalg.norm(columns, axis=(0, 1))
        return replace(self, slopes=np.dstack([self.slopes, unbound]))

    def regressed(self, columns: np.ndarray, rows: np.ndarray) -> tuple[float, Any, np.ndarray]:
        """The gain in χ², and the columns' coefficients and their covariance.

        Both allow for what is left: by its χ², and by how the sequences' pulls scatter.
        """
        count, table = columns.shape[-1], np.dstack([columns[rows], self.values[rows]])
        slopes = self.slopes[rows].reshape(-1, self.slopes.shape[-1])
        known = slopes.T @ slopes + np.eye(slopes.shape[1])
        mimicked = np.linalg.solve(known, slopes.T @ table.reshape(-1, count + 1))
        table = table - (slopes @ mimicked).reshape(table.shape)
        own, values = table[..., :count], table[..., count]
        information = np.einsum("snk,snl->kl", own, own) + (mimicked.T @ mimicked)[:count, :count]
        information += 1e-9 * np.eye(count) * (1 + information.trace())
        covariance = np.linalg.inv(information)
        sizes = covariance @ np.einsum("snk,sn->k", own, values)
        left = values - own @ sizes
        pulls = np.einsum("snk,sn->sk", own, left) @ sizes
        gain = float(sizes @ information @ sizes)
        by_chance = max(np.count_nonzero(self.values[rows]) * 3 / 4 - len(known), len(rows) / 4)
        excess = max(np.sum(left**2) / by_chance, pulls @ pulls / (gain + 1e-300), 1.0)
        return gain / excess, sizes, covariance * excess


class ScoreTest:
    """A fit's residuals, and what a variant of the fitted device changes in them."""

    def __init__(self, unknowns: PhysicalParameters, fit: LikelihoodFit) -> None:
        self.unknowns, self.data, self.fit = unknowns, unknowns.data, fit
        self.device, self.rows = unknowns.device(fit.point), fit.likelihood.played
        shape = len(fit.likelihood.counts), fit.likelihood.counts[0].size
        values, self.weights = np.zeros((2, *shape))
        slopes, found = np.zeros((*shape, len(fit.point))), fit.whitened
        for whole, own in zip((values, slopes, self.weights), found, strict=False):
            whole[self.rows] = own.reshape(-1, *whole.shape[1:])
        self.left = Residuals(values, slopes * unknowns.parameters.widths)
        self.plain = self.played(self.gates(self.device), self.rows)

    def made_room(self, leads: list[Lead]) -> np.ndarray:
        """The fitted point, less what it had taken up of some new terms."""
        parameters, count = self.unknowns.parameters, len(self.fit.point)
        linear = [each.columns @ each.sizes for each in leads if each.sizes is not None]
        if not linear:
            return self.fit.point
        moving = self.unknowns.signed
        slopes = self.left.slopes[..., moving].reshape(-1, len(moving))
        known, step = slopes.T @ slopes + np.eye(len(moving)), np.zeros(count)
        step[moving] = np.linalg.solve(known, slopes.T @ np.sum(linear, axis=0).ravel())
        return np.clip(self.fit.point - step * parameters.widths, parameters.lows, parameters.highs)

    def linear(self, probes: Any, places: list[Place], details: dict, held: Any = None) -> Any:
        """Of a size, or of a size and a phase from their two Cartesian components."""
        columns = np.dstack([self.change(probe, self.rows) for probe in probes]) / SMALL
        depths = self.fit.likelihood.lengths[self.rows]
        # An error that the deepest circuits amplify to a radian is linear only in the others.
        tops = [depths.max()] if self.data.random else depths.max() / 4 ** np.arange(3)
        sets = [rows for top in tops if len(rows := self.rows[depths <= top]) > SUSPECTS]

        def test(left: Residuals) -> Lead:
            trials = (left.regressed(columns, rows) for rows in sets or [self.rows])
            gain, sizes, _ = max(trials, key=lambda trial: trial[0])
            polar = [math.hypot(*sizes), math.atan2(*sizes[::-1])] if len(sizes) > 1 else sizes
            values = dict(zip(places, map(float, polar), strict=True)) | details
            return Lead(gain - PRICE * (len(sizes) - 1), values, held or {}, columns, sizes)

        return test

    @cached_property
    def stated(self) -> Any:
        first, second = self.data.qubits
        return self.data.nominal.coupling(first, second) or Coupling(qubits=(first, second))

    def gates(self, device: Device) -> list[GateSet]:
        return gate_sets_of(self.unknowns, device, coherent=True)

    def played(self, gates: list[GateSet], rows: np.ndarray) -> np.ndarray:
        return played(self.unknowns, gates, rows) * self.weights

    def change(self, device: Device, rows: np.ndarray) -> np.ndarray:
        change = np.zeros(self.plain.shape)
        change[rows] = (self.played(self.gates(device), rows) - self.plain)[rows]
        return change

"""Ladders of depths for each germ, what they tell of each miscalibration, and which to play."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from calib2rb.circuits.pulses import Pulses
from calib2rb.core.data import Group
from calib2rb.runs.planning.germs import QUADRATURES, ROLES, Germ, Probe
from device_models.devices.device import FIELDS, Device
from device_models.devices.fields import ErrorTerm
from device_models.dynamics.system import build_system

# The Fisher information does not see a wrong branch, so the ladder has a rule of its own. The first
# rung gathers at most a quarter turn from the whole range. Each further one is at most `_RATIO`
# times as deep, and the shots of the one below predict its phase to a quarter turn at 3.6σ.
_REACH_RAD, _RATIO, _SIGMAS = math.pi / 2, 4, 3.6
_FEWEST_PHASES = 3  # of a top rung
_SAMPLES = 6  # of the range, over which variances are averaged
_NUDGE = 1e-6  # of the range
_SURE_CONTRAST = 0.6  # a probe that falls below it somewhere on its ladder is trusted less
_POWER = 4  # of the variances in their mean, so that the worst counts most


@dataclass(frozen=True)
class Goal:
    """One miscalibration to be measured, in its term's unit."""

    term: ErrorTerm
    qubits: Group
    reach: float  # to either side of zero
    precision: float


@dataclass(frozen=True, eq=False)
class Ladder:
    germ: Germ
    probe: Probe
    depths: tuple[int, ...]
    # In one shot of the top rung, with each goal's precision as its unit: (samples, goals, goals).
    information: np.ndarray


def rung_shots(contrast: float) -> int:
    """Of each quadrature of a lower rung, whose phase they then know to 1/(contrast·√shots)."""
    return math.ceil((_RATIO * _SIGMAS / _REACH_RAD / contrast) ** 2)


class LadderModel:
    """A group's gates at samples of the range, each also with every goal nudged.

    Arrays begin with the axes (samples, 1 + goals).
    """

    def __init__(self, device: Device, goals: Sequence[Goal]) -> None:
        self.goals, self.roles = goals, ROLES[: len(device.qubits)]
        self.reaches = np.array([goal.reach for goal in goals])
        # A Latin hypercube. It is part of the method, so the experiment's seed does not move it.
        strata = np.tile(np.linspace(-1, 1, 2 * _SAMPLES + 1)[1::2], (len(goals), 1))
        samples = np.random.default_rng(0).permuted(strata, axis=1).T
        samples += np.random.default_rng(1).uniform(-1, 1, samples.shape) / _SAMPLES
        # Large miscalibrations tilt the germs, which then show some that small ones would hide.
        samples = np.vstack([samples, samples[0] / 20])
        points = (samples[:, None] + _NUDGE * np.eye(len(goals) + 1)[:, 1:]) * self.reaches
        systems = []
        for point in points.reshape(-1, len(goals)).tolist():
            moved = device
            for goal, value in zip(goals, point, strict=True):
                moved = moved.with_value(goal.term, goal.qubits, value)
            systems.append(build_system(moved, self.roles))
        self.system, shape = systems[0], (*points.shape[:2], *[systems[0].size] * 2)
        self._layer = cache(lambda **keys: np.reshape([s.layer(**keys) for s in systems], shape))
        self._ends = cache(self._ends_of)
        spread = FIELDS["frequency_spread_mhz"]
        detunings = [goal.qubits if goal.term.name == "detuning_mhz" else () for goal in goals]
        self.spreads = np.array([device.value(spread, on) if on else 0 for on in detunings])

    def ladders(self, germ: Germ, longest: int) -> Iterator[Ladder]:
        """One for each probe and each depth of the top rung."""
        depths = [2**k for k in range(longest.bit_length())]
        depths = sorted({*depths, longest // 8 * 8} - {0})  # germs have periods up to 8
        starts, reads = map(np.stack, zip(*map(self._ends, germ.probes), strict=True))
        matrix = self._played(germ.pulses, np.eye(self.system.size))
        odds = np.array(  # (depths, probes, samples, 1 + goals, quadratures, outcomes)
            [(reads @ (np.linalg.matrix_power(matrix, m) @ starts)).real for m in depths]
        ).reshape(len(depths), *starts.shape[:3], 2, -1)
        centres = odds[:, :, :, :1]
        slopes = (odds[:, :, :, 1:] - centres) / (_NUDGE * self.reaches[:, None, None])

        # The phase that each repeat gathers from each goal, before any of it has decayed.
        early = min(4, len(depths) - 1)
        rates = np.sqrt(2 * np.sum(slopes[early] ** 2, axis=(-2, -1))).max(axis=1) / depths[early]
        dephasing = np.outer(np.square(depths), np.sum((rates * self.spreads) ** 2, axis=1))

        precisions = np.array([goal.precision for goal in self.goals])[:, None, None]
        # A model that is nearly right cannot gain from an outcome that is nearly certain.
        scores = (slopes * precisions / np.sqrt(centres + 0.01)).reshape(*slopes.shape[:4], -1)
        information = scores @ scores.mT / 2 * np.exp(-dephasing)[..., None, None, None]
        contrasts = np.linalg.norm(np.diff(centres), axis=-2)[..., 0, 0]
        # Against the best sample at the same depth, so that decay does not count twice.
        evenness = contrasts.min(axis=2) / contrasts.max(axis=2).clip(min=0.5)
        for k, probe in enumerate(germ.probes):
            for top, depth in enumerate(depths):
                worst = evenness[min(3, top) : top + 1, k].min()
                trust = np.clip(worst / _SURE_CONTRAST, 0.1, 1) ** 4
                rungs = _rungs(depth, rates[k] @ self.reaches)
                yield Ladder(germ, probe, rungs, trust * information[top, k])

    def _ends_of(self, probe: Probe) -> tuple[np.ndarray, np.ndarray]:
        """The state that it prepares, and the rows that read its two quadratures.

        The other qubit's outcome is left out: it has one quadrature, which would hide a sign.
        """
        start = self._played(probe.preparation(), self.system.initial[:, None])
        endings = map(probe.ending, QUADRATURES)
        outcomes = self.system.readout.reshape(*[2] * len(self.roles), -1)
        readout = np.moveaxis(outcomes, probe.site, 0).reshape(2, -1, self.system.size).sum(axis=1)
        each = [readout @ self._played(e, np.eye(self.system.size)) for e in endings]
        return start, np.concatenate(each, axis=2)

    def _played(self, pulses: Pulses, states: np.ndarray) -> np.ndarray:
        for pulse in pulses:
            if pulse.kind == "z":
                charges = sum(self.system.charges[ROLES.index(role)] for role in pulse.qubits)
                states = np.exp(-1j * np.multiply(pulse.angles_rad, charges))[:, None] * states
            elif pulse.kind in ("x90", "wait"):
                states = self._layer(x90=pulse.qubits, wait_ns=pulse.wait_ns) @ states
            else:
                states = self._layer(cz=(pulse.qubits,), gate=pulse.kind) @ states
        return states


def _rungs(top: int, range_rad: float) -> tuple[int, ...]:
    """`range_rad` is per repeat. A second rung shows a value beyond even a narrow range."""
    depths = [top]
    while depths[0] > 1 and (depths[0] * range_rad > _REACH_RAD or len(depths) < 2):
        depths.insert(0, 2 ** max(math.ceil(math.log2(depths[0] / _RATIO)), 0))
    return tuple(depths)


class ChosenLadders:
    """Some ladders, and how well shots on their top rungs measure the goals."""

    def __init__(self, ladders: Sequence[Ladder], goals: Sequence[Goal]) -> None:
        self.ladders, self.goals = ladders, goals
        self.information = np.array([each.information for each in ladders])
        self.prior = np.diag([(goal.precision / goal.reach) ** 2 for goal in goals])
        self.lower_circuits = sum(2 * (len(each.depths) - 1) for each in ladders)

    def variances(self, shots: np.ndarray) -> np.ndarray:
        """Of each goal in units of its precision, averaged over the range."""
        return np.einsum("sjj->j", self._covariances(shots)) / len(self.information[0])

    def loss(self, shots: np.ndarray) -> float:
        return float(np.mean(self.variances(shots) ** _POWER) ** (1 / _POWER))

    def best_shares(self, total: float, shares: np.ndarray, steps: int) -> np.ndarray:
        """Titterington's multiplicative steps: each share grows as its shots lower the loss."""
        flat = self.information.reshape(len(shares), -1)
        for _ in range(steps):
            covariances = self._covariances(total * shares)
            variances = np.einsum("sjj->j", covariances)
            pulls = covariances * (variances / variances.max()) ** (_POWER - 1) @ covariances
            shares = shares * (flat @ pulls.ravel()).clip(min=1e-300) ** 0.25
            shares /= shares.sum()
        return shares

    def _covariances(self, shots: np.ndarray) -> np.ndarray:
        return np.linalg.inv(self.prior + np.tensordot(shots, self.information, 1))

    def thinned(self, shots: float, circuits: int, low_shots: int) -> "ChosenLadders | None":
        """The few ladders that repay their lower rungs; None if too few fit for all the goals."""
        shares = self.best_shares(shots, np.full(len(self.ladders), 1 / len(self.ladders)), 100)
        best: dict[tuple[Germ, Probe], int] = {}  # a germ is climbed once with each probe
        for k in np.argsort(-shares, kind="stable").tolist():
            best.setdefault((self.ladders[k].germ, self.ladders[k].probe), k)

        def rated(own: list[Ladder], shares: np.ndarray) -> tuple[float, ChosenLadders, np.ndarray]:
            choice = ChosenLadders(own, self.goals)
            spare = max(shots - low_shots * choice.lower_circuits, shots / 4)
            shares = choice.best_shares(spare, shares / shares.sum(), 8)
            return choice.loss(spare * shares), choice, shares

        distinct = self._distinct(list(best.values()))
        loss, choice, shares = rated(distinct, np.ones(len(distinct)))
        while True:
            own, lower = choice.ladders, choice.lower_circuits
            fits = lower + _FEWEST_PHASES * len(own) <= min(circuits, shots / low_shots)
            spares = range(len(own)) if len(own) > 1 else ()
            fewer = (rated([*own[:k], *own[k + 1 :]], np.delete(shares, k)) for k in spares)
            least = min(fewer, key=lambda each: each[0], default=(math.inf, choice, shares))
            if least[0] > loss * (1.05 if fits else 30):
                return choice if fits else None
            loss, choice, shares = least

    def _distinct(self, ranked: list[int]) -> list[Ladder]:
        """The first few that differ in what they measure, since many probes are equivalent."""
        means = self.information[ranked].mean(axis=1).reshape(len(ranked), -1)
        means /= np.linalg.norm(means, axis=1, keepdims=True).clip(min=1e-300)
        kept: list[int] = []
        for k in range(len(ranked)):
            if len(kept) < 2 * len(self.prior) + 2 and not (means[kept] @ means[k] > 0.95).any():
                kept.append(k)
        return [self.ladders[ranked[k]] for k in kept]

    def phases(self, count: int, shots: float) -> np.ndarray:
        """At how many phases to read each top rung, if `count` circuits share the shots evenly."""
        phases = np.full(len(self.ladders), _FEWEST_PHASES)
        more = np.eye(len(phases), dtype=int)
        while phases.sum() < count:
            phases += more[np.argmin([self.loss((phases + one) * shots / count) for one in more])]
        return phases

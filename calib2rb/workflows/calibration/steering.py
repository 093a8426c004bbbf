"""What the knobs of one qubit or coupling really do, and how far to turn them after each round.

All is in units of the range that a tune-up captures. Turning the knobs by Δ lowers the corrections
that are still needed by `effects @ Δ`, and on an ideal machine `effects` is the identity.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, compress, product
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from calib2rb.analysis.diagnosis.group import Correction, GroupDiagnosis, Key
from calib2rb.core.data import Group
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.workflows.calibration.knobs import as_stored, effects_of, keys_of, knob_of
from device_models.devices.device import ERRORS, Device
from device_models.devices.fields import ErrorTerm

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
# Knobs are worth turning if they surely add this share to their gate's infidelity. Once they are
# being turned, the first few rounds aim lower, so that the next calibration finds nothing to do.
_WORTH, _AIM, _AIMING_ROUNDS = 0.01, 0.0025, 4
_ALSO_IN_WAITS = 4  # the weight of a miscalibration that acts between the gates as well
_VAGUE = 0.1  # of its range: an uncertainty that could hide more than is worth turning
_RETREAT, _WIDER = 0.25, 3.0  # of a step after which nothing could be read, and of the range


class Effects:
    """How much of knob i a unit of knob j acts as: `values[i, j]`.

    It is learned from the corrections that were needed in each round (NaN if unknown), at its
    settings. One step turns several knobs, and so cannot say which moved what. Each row therefore
    weighs a few sparse hypotheses by their evidence. `remembered` is NaN for unstudied knobs.
    """

    def __init__(
        self,
        settings: np.ndarray,
        needs: np.ndarray,
        errs: np.ndarray,
        remembered: np.ndarray,
        virtual: np.ndarray,
    ) -> None:
        self._settings, self._remembered, self._virtual = settings, remembered, virtual
        rows = [self._row(i, needs[:, i], errs[:, i]) for i in range(len(virtual))]
        # Values and uncertainties are those of each row's likeliest hypothesis. Each row's
        # covariance about these values is that over all hypotheses.
        self.values, self.errs, self._covariances = map(np.array, zip(*rows, strict=True))
        self._total_errs = np.sqrt(np.diagonal(self._covariances, axis1=1, axis2=2))
        self.dead = np.diag(np.abs(self.values) + 2 * self._total_errs) < _DEAD
        self.significant = np.abs(self.values) > SIGNIFICANT_SIGMAS * self._total_errs
        # The knobs whose effect these rounds have shown.
        self.studied = settings.any(axis=0) & (np.diag(self.significant) | self.dead)

    def whole_step(self, wanted: np.ndarray) -> np.ndarray:
        """The step that makes some corrections, and takes any dead knob back to where it began."""
        live, own = ~self.dead, np.diag(self.values)
        step = np.where(live, 0, -self._settings[-1])
        matrix = self.values + np.diag(np.copysign(np.maximum(_DEAD - np.abs(own), 0), own))
        aim = wanted - self.values @ step
        step[live] = np.linalg.lstsq(matrix[np.ix_(live, live)], aim[live])[0]
        return np.where(np.abs(step) < 1e-9, 0, step)

    def safe_step(self, needs: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As much of the whole step as is safe, and how large each correction may then be."""
        whole, needs = self.whole_step(wanted), np.nan_to_num(needs)
        untried = ~self._virtual & (np.diag(self._total_errs) > _UNTRIED)
        if len(self._settings) == 1 and whole[untried].any():  # alone, it shows the phases it moves
            whole[self._virtual] = 0
        farthest = np.maximum(REACH, _GROWTH * np.ptp(self._settings, axis=0))
        for step in np.outer(0.9 ** np.arange(40), whole):
            spreads = np.sqrt(np.maximum(step @ self._covariances @ step, 0))
            worst = np.abs(needs - self.values @ step) + _WORST_SIGMAS * spreads
            if np.all((worst <= REACH * np.maximum(1, np.abs(needs))) & (np.abs(step) <= farthest)):
                break
        return step, worst

    def _row(self, i: int, needs: np.ndarray, errs: np.ndarray) -> tuple[np.ndarray, ...]:
        at, needs, errs = (each[~np.isnan(needs)] for each in (self._settings, needs, errs))
        moves, falls = at[:-1] - at[-1:], needs[-1:] - needs[:-1]
        noise = np.diag(errs[:-1] ** 2 + (_BENT * falls) ** 2) + errs[-1:] ** 2
        logs, means, covariances = [], [], []
        for chance, mean, widths in self._hypotheses(i):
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
        return means[best], np.sqrt(np.abs(np.diag(covariances[best]))), overall

    def _hypotheses(self, i: int) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        """The prior chance, the mean and the widths of each way in which row i may come about."""
        row, studied = self._remembered[i], ~np.isnan(np.diag(self._remembered))
        centre = np.where(np.isnan(row), np.eye(len(row))[i], row)
        chances = _REMEMBERED if studied[i] else _VIRTUAL if self._virtual[i] else _UNKNOWN
        close = _CLOSE * abs(centre[i])
        own = zip(chances, (centre[i], -centre[i], 1.0), (close, close, _ANY), strict=True)
        odds = _SIDE_CHANCE * np.where(self._virtual | studied, _RARE, 1)
        others = [j for j in range(len(centre)) if j != i]
        sides = [list(some) for size in range(3) for some in combinations(others, size)]
        for (chance, factor, width), side in product(own, sides):
            mean, widths = centre.copy(), _CLOSE * np.abs(centre)
            mean[i], widths[i], widths[side] = factor, width, _SIDE
            yield chance * odds[side].prod(), mean, widths


class Round(NamedTuple):
    """The arrays have a number for each knob."""

    settings: np.ndarray
    needs: np.ndarray  # the best estimate of the correction; NaN if there is none
    errs: np.ndarray
    wanted: np.ndarray  # the corrections that the diagnosis advises
    costs: np.ndarray  # what each surely adds to the gate's infidelity, as a share
    gains: np.ndarray  # the share that correcting each is expected to remove
    number: int


class Steering:
    """One qubit's or coupling's knobs through the rounds."""

    def __init__(self, device: Device, holder: Group, ranges: Mapping[ErrorTerm, float]) -> None:
        self.device, self.holder, self.keys = device, holder, keys_of(device, holder)
        self.names = [knob_of(key).name for key in self.keys]
        # Of two mirrored terms a fit may have only one, which depends on the order of the pair.
        twins = [(key.term, ERRORS[key.term.mirror or key.term.name]) for key in self.keys]
        self._terms = [own if own in ranges else mirror for own, mirror in twins]
        self._optional = [own not in ranges or mirror not in ranges for own, mirror in twins]
        self.units = np.array([ranges[term] for term in self._terms])
        self.rounds: list[Round] = []  # that could be read
        self._misses = 0  # rounds in a row that could not
        self._at, self._reach = np.zeros(len(self.keys)), np.ones(len(self.keys))
        self.effects = self._learned()

    @property
    def settings(self) -> dict[Key, float]:
        """Of the knobs that are turned."""
        return {key: total for key, total in self.totals(self._at).items() if total}

    def totals(self, at: np.ndarray) -> dict[Key, float]:
        """In the units of results, and rounded so that a resumed loop plans the very same runs."""
        return {
            key: float(f"{np.expm1(x) if knob_of(key).relative else x:.6g}")
            for key, x in zip(self.keys, at * self.units, strict=True)
        }

    @property
    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """The effects and their uncertainties, from one knob's unit to the other's."""
        scale = np.outer(self.units, 1 / self.units)
        return self.effects.values * scale, self.effects.errs * scale

    @property
    def here(self) -> Round | None:
        """The last round at the present settings."""
        return next((r for r in reversed(self.rounds) if (r.settings == self._at).all()), None)

    @property
    def settled(self) -> bool:
        return bool(self.here) and not self.worth_turning

    @property
    def worth_turning(self) -> list[Key]:
        if not self.here or self._cost(self.here) < _WORTH:
            return []
        costly = self.here.costs >= _WORTH / len(self.keys)
        return list(compress(self.keys, costly & ~self.effects.dead))

    @property
    def setting_errs(self) -> np.ndarray:
        """How far the best settings may be from the present ones."""
        errs = np.hypot(self.here.errs, self.here.needs) if self.here else self.rounds[-1].errs
        return errs * self.units / np.maximum(np.abs(np.diag(self.effects.values)), _DEAD)

    @property
    def wider(self) -> list[tuple[ErrorTerm, float]]:
        """The ranges that the next round needs beyond the usual, in the units of results."""
        ranges = zip(self._terms, self._reach * self.units, strict=True)
        return list(compress(ranges, self._reach > 1))

    def vague_in(self, seen: Round) -> list[Key]:
        """Those that could be well off without this round showing it."""
        unfitted = np.isnan(seen.errs) & self._optional
        return list(compress(self.keys, ~(seen.errs < _VAGUE) & ~unfitted))

    def observe(self, number: int, groups: Sequence[GroupDiagnosis]) -> None:
        """Learn from the diagnoses of the groups that it is part of, if any can be read."""
        readable = [group for group in groups if group.verdict != "failed"]
        columns = np.transpose([self._read(j, readable) for j in range(len(self.keys))])
        seen = Round._make([self._at, *columns, number])
        # An uncertainty reaches to any rival maximum, so one that lies close does no harm.
        ambiguous = any("ambiguous" in group.codes for group in readable)
        if not readable or (ambiguous and self.vague_in(seen)):
            self._misses += 1
        else:
            self.rounds.append(seen)
            self._misses, self.effects = 0, self._learned()

    def step(self) -> bool:
        """Go to the settings of another round, and say whether that is worth playing."""
        if self._misses:  # look wider, from nearer the last round that could be read
            known = self.rounds[-1].settings if self.rounds else self._at
            self._at = known + _RETREAT * (self._at - known)
            self._reach = np.full_like(self._at, _WIDER)
            return self._misses <= 1 + bool(self.rounds)
        last, dead = self.rounds[-1], self.effects.dead
        aiming = self._at.any() and len(self.rounds) <= _AIMING_ROUNDS
        promising = aiming and last.gains[~dead].sum() >= _AIM
        if not (promising or self._cost(last) >= _WORTH or self._at[dead].any()):
            return False
        step, self._reach = self.effects.safe_step(last.needs, last.wanted)
        self._at = self._at + step
        return bool(step.any())

    def stop(self) -> None:
        """Stay at the last measured settings if they are settled, and else go to the best."""
        if self.rounds:
            last, best = self.rounds[-1], min(self.rounds, key=self._cost)
            self._at = (last if self._cost(last) < _WORTH else best).settings

    def advise(self, groups: Sequence[GroupDiagnosis]) -> None:
        """Without a second round to catch a mistake, only confirmed corrections count."""
        confirmed = (c for group in groups for c in group.corrections if c.confirmed)
        keys = {as_stored(self.device, correction.measured) for correction in confirmed}
        if self.worth_turning:
            wanted = self.rounds[-1].wanted * [key in keys for key in self.keys]
            self._at = self.effects.whole_step(wanted)

    def remembered(self) -> dict[tuple[str, str], float]:
        """The device's effects for the next calibration, with those that were studied anew."""
        studied, factors = set(compress(self.names, self.effects.studied)), self.factors[0]
        old = effects_of(self.device, self.holder)
        found = {pair: factor for pair, factor in old.items() if pair[0] not in studied}
        # A knob that did nothing gets another chance, since its `apply` may have been mended.
        kept = self.effects.significant & self.effects.studied & ~self.effects.dead
        for j, i in np.argwhere(kept.T):
            found[self.names[j], self.names[i]] = float(f"{factors[i, j]:.4g}")
        return found

    def _cost(self, seen: Round) -> float:
        """Of what a working knob can remove."""
        return float(seen.costs[~self.effects.dead].sum())

    def _learned(self) -> Effects:
        known = effects_of(self.device, self.holder)
        factors = np.array([[known.get((j, i), np.nan) for j in self.names] for i in self.names])
        rounds = np.reshape([each[:3] for each in self.rounds], (-1, 3, len(self.keys)))
        settings, needs, errs = rounds.swapaxes(0, 1)
        virtual = np.array([knob_of(key).virtual for key in self.keys])
        return Effects(settings, needs, errs, factors * self.units / self.units[:, None], virtual)

    def _read(self, j: int, groups: Sequence[GroupDiagnosis]) -> tuple[float, ...]:
        """One knob's numbers in a `Round`. A qubit in several pairs gets their weighted mean."""
        key, unit, knob, rows = self.keys[j], self.units[j], knob_of(self.keys[j]), []

        def scaled(change: float) -> float:
            return float(np.log1p(change) if knob.relative else change) / unit

        for group in groups:
            own = next((k for k in group.estimates if as_stored(self.device, k) == key), None)
            if own and (found := group.estimates[own]):
                advice = next((c for c in group.corrections if c.measured == own), None)
                err = np.hypot(found.err, group.wander.get(own, 0.0)) / unit
                rest = (scaled(advice.change.value), *_costs(advice, group)) if advice else (0,) * 3
                rows.append((scaled(knob.change_for(found.value)), err, *rest))
        if not rows:
            return np.nan, np.nan, 0.0, 0.0, 0.0
        weights = np.array(rows)[:, 1] ** -2
        need, _, *advised = np.average(rows, axis=0, weights=weights)
        return need, weights.sum() ** -0.5, *advised


def _costs(advice: Correction, group: GroupDiagnosis) -> tuple[float, float]:
    """At the end of its interval that is nearer to zero, and as expected of its correction."""
    change, term = advice.change, advice.measured.term
    sure = max(change.low, -change.high, 0) / abs(change.value)
    gate = next((g for g in group.gate_errors if set(g.qubits) == set(advice.qubits)), None)
    if not (gate and advice.gate_gain):
        return float(advice.confirmed), float(advice.confirmed)
    weight = 1 if term.gates else _ALSO_IN_WAITS
    share = weight * max(advice.gate_gain.value, 0) / max(gate.after_corrections, 1e-12)
    # A correction leaves its own uncertainty behind.
    return share * sure**2, share * max(1 - (change.err / change.value) ** 2, 0)

"""One qubit's or coupling's knobs through the rounds: what was measured, and what to do next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np

from calib2rb.analysis.diagnosis.causes import Key
from calib2rb.analysis.diagnosis.group import Correction, GroupDiagnosis
from calib2rb.core.data import Group
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.workflows.calibration.effects import Effects, knob_step, learned
from calib2rb.workflows.calibration.knobs import as_stored, effects_of, keys_of, knob_of
from device_models.devices.device import ERRORS, Device
from device_models.devices.fields import ErrorTerm

# Knobs are worth turning if they surely add this share to their gate's infidelity. Once they are
# being turned, the first few rounds aim lower, so that the next calibration finds nothing to do.
_WORTH, _AIM, _AIMING_ROUNDS = 0.01, 0.0025, 4
_ALSO_IN_WAITS = 4  # the weight of a miscalibration that acts between the gates as well
_VAGUE = 0.1  # of its range: an uncertainty that could hide more than is worth turning
_RETREAT, _WIDER = 0.25, 3.0  # of a step after which nothing could be read, and of the range


class Seen(NamedTuple):
    """One round, with a number for each knob, in units of its range."""

    settings: np.ndarray
    needs: np.ndarray  # the best estimate of the correction; NaN if there is none
    errs: np.ndarray
    wanted: np.ndarray  # the corrections that the diagnosis advises
    costs: np.ndarray  # what each surely adds to the gate's infidelity, as a share
    gains: np.ndarray  # the share that correcting each is expected to remove


@dataclass(eq=False)
class Steering:
    device: Device
    holder: Group
    ranges: Mapping[ErrorTerm, float]
    seen: list[Seen] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)  # of those rounds
    misses: int = 0  # rounds in a row that could not be read

    def __post_init__(self) -> None:
        self.keys = keys_of(self.device, self.holder)
        self.names = [knob_of(key).name for key in self.keys]
        # Of two mirrored terms a fit may have only one, which depends on the order of the pair.
        terms = [k.term if k.term in self.ranges else ERRORS[k.term.mirror] for k in self.keys]
        self.units = np.array([self.ranges[term] for term in terms])
        self._terms = terms
        self._relative = np.array([knob_of(key).relative for key in self.keys])
        self.at, self.reach = np.zeros(len(self.keys)), np.ones(len(self.keys))
        self.effects = self._learned()

    @property
    def settings(self) -> dict[Key, float]:
        return self.settings_at(self.at)

    def settings_at(self, at: np.ndarray) -> dict[Key, float]:
        """Rounded, so that a resumed loop plans the very same runs."""
        totals = np.where(
            self._relative, np.expm1(at * self.units * self._relative), at * self.units
        )
        return {key: float(f"{total:.6g}") for key, total in zip(self.keys, totals, strict=True)}

    @property
    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """The effects and their uncertainties, from one knob's unit to the other's."""
        scale = np.outer(self.units, 1 / self.units)
        return self.effects.values * scale, self.effects.errs * scale

    @property
    def cost(self) -> float:
        """Of what the last round found, and a working knob can remove."""
        return float(self.seen[-1].costs[~self.effects.dead].sum()) if self.seen else np.inf

    @property
    def settled(self) -> bool:
        return bool(self.here) and not self.worth_turning

    @property
    def worth_turning(self) -> list[Key]:
        """At the present settings."""
        costs = self.here.costs * ~self.effects.dead if self.here else np.zeros(len(self.keys))
        chosen = (costs >= _WORTH / len(costs)) & (costs.sum() >= _WORTH)
        return list(compress(self.keys, chosen))

    @property
    def vague(self) -> list[Key]:
        """Those that could be well off without the round at the present settings showing it."""
        return self._vague_in(self.here) if self.here else []

    @property
    def studied(self) -> np.ndarray:
        """The knobs whose effect these rounds have shown."""
        moved = np.any([each.settings for each in self.seen] or [0 * self.at], axis=0)
        return moved & (np.diag(self.sure) | self.effects.dead)

    @property
    def sure(self) -> np.ndarray:
        """The effects that differ from zero beyond doubt."""
        return np.abs(self.effects.values) > SIGNIFICANT_SIGMAS * self.effects.doubts

    @property
    def setting_errs(self) -> np.ndarray:
        """How far the best settings may be from the present ones."""
        last, slopes = self.here or self.seen[-1], np.abs(np.diag(self.effects.values))
        return (
            np.hypot(last.errs, last.needs * bool(self.here)) * self.units / np.maximum(slopes, 0.1)
        )

    @property
    def wider(self) -> dict[ErrorTerm, float]:
        """The ranges that the next round needs beyond the usual, in the units of results."""
        each = zip(self._terms, self.reach, self.units, strict=True)
        return {term: reach * unit for term, reach, unit in each if reach > 1}

    def observe(self, number: int, groups: Sequence[GroupDiagnosis]) -> bool:
        """Learn from the diagnoses of the groups that it is part of, if any can be read."""
        readable = [group for group in groups if group.verdict != "failed"]
        columns = np.array([self._read(j, readable) for j in range(len(self.keys))]).T
        seen = Seen(self.at, *columns)
        # An uncertainty reaches to any rival maximum, so one that lies close does no harm.
        ambiguous = any("ambiguous" in group.codes for group in readable)
        if not readable or (ambiguous and self._vague_in(seen)):
            self.misses += 1
            return False
        self.seen.append(seen)
        self.misses = 0
        self.numbers.append(number)
        self.effects = self._learned()
        return True

    def turn(self) -> bool:
        """Take the next step, and say whether there was one to take."""
        last, aiming = self.seen[-1], self.at.any() and len(self.seen) <= _AIMING_ROUNDS
        self.reach = np.ones(len(self.keys))
        promising = aiming and last.gains[~self.effects.dead].sum() >= _AIM
        if not (promising or self.cost >= _WORTH) and not self.at[self.effects.dead].any():
            return False
        history = np.array([each.settings for each in self.seen])
        step = knob_step(self.effects, history, last.needs, last.wanted)
        self.at = self.at + step
        self.reach = np.maximum(self.effects.worst(np.nan_to_num(last.needs), step), 1)
        return bool(step.any())

    def retreat(self) -> bool:
        """After a round that could not be read: look wider, from nearer the last one that could."""
        known = self.seen[-1].settings if self.seen else self.at
        self.at, self.reach = known + _RETREAT * (self.at - known), np.full_like(self.at, _WIDER)
        return self.misses <= 1 + bool(self.seen)

    def stop(self) -> None:
        """Stay at the last measured settings if they are settled, and else go to the best."""
        if not self.seen:
            return
        live = ~self.effects.dead
        best = min(self.seen, key=lambda each: each.costs[live].sum())
        self.at = (self.seen[-1] if self.cost < _WORTH else best).settings

    def advise(self, groups: Sequence[GroupDiagnosis]) -> None:
        """Without a second round to catch a mistake, only confirmed corrections count."""
        sure = {
            as_stored(self.device, c.measured) for g in groups for c in g.corrections if c.confirmed
        }
        if self.seen and not self.settled:
            wanted = self.seen[-1].wanted * [key in sure for key in self.keys]
            self.at = self.effects.turn_for(wanted, self.at)

    @property
    def here(self) -> Seen | None:
        """The last round at the present settings."""
        return next((s for s in reversed(self.seen) if (s.settings == self.at).all()), None)

    def _vague_in(self, seen: Seen) -> list[Key]:
        """Of two mirrored terms one may not be fitted at all."""
        unfitted = np.isnan(seen.errs) & [
            any(ERRORS[name] not in self.ranges for name in (k.term.name, k.term.mirror) if name)
            for k in self.keys
        ]
        return list(compress(self.keys, ~(seen.errs < _VAGUE) & ~unfitted))

    def _learned(self) -> Effects:
        remembered = np.full((len(self.keys),) * 2, np.nan)
        for (turned, acts_as), factor in effects_of(self.device, self.holder).items():
            if {turned, acts_as} <= set(self.names):
                i, j = self.names.index(acts_as), self.names.index(turned)
                remembered[i, j] = factor * self.units[j] / self.units[i]
        rounds = np.reshape([each[:3] for each in self.seen], (-1, 3, len(self.keys)))
        virtual = np.array([knob_of(key).virtual for key in self.keys])
        settings, needs, errs = rounds.swapaxes(0, 1)
        return learned(settings, needs, errs, remembered, virtual)

    def _read(self, j: int, groups: Sequence[GroupDiagnosis]) -> tuple[float, ...]:
        """A qubit in several pairs gets their weighted mean."""
        key, unit, rows = self.keys[j], self.units[j], []
        knob = knob_of(key)

        def scaled(change: float) -> float:
            return float(np.log1p(change) if knob.relative else change) / unit

        for group in groups:
            own = next((k for k in group.estimates if as_stored(self.device, k) == key), None)
            if own and (found := group.estimates[own]):
                advice = next((c for c in group.corrections if c.measured == own), None)
                err = np.hypot(found.err, group.wander.get(own, 0.0)) / unit
                wanted = (scaled(advice.change.value), *_costs(advice, group)) if advice else ()
                rows.append((scaled(knob.change_for(found.value)), err, *(wanted or (0, 0, 0))))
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

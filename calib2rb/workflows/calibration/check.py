"""The last settings against the first, on the same random circuits."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib2rb.core.data import Group
from calib2rb.core.result import METRICS, Estimate, Result
from calib2rb.workflows.analyze import analyze
from calib2rb.workflows.calibration import sizes
from calib2rb.workflows.calibration.knobs import Settings, holders_of
from calib2rb.workflows.calibration.machine import Machine
from calib2rb.workflows.calibration.sizes import LOOKS

# The tune-up has already found the last settings better, so they lose only beyond chance. A first
# look that shows them better by as much needs no second.
_DECISIVE_SIGMAS = 2.0


@dataclass(frozen=True)
class Check:
    """One group's results at the first and at the last settings, one for each look."""

    before: tuple[Result, ...] = ()
    after: tuple[Result, ...] = ()

    def estimates(self, side: str) -> dict[str, Estimate | None]:
        return {name: _mean(getattr(self, side), name) for name in METRICS}

    @property
    def gain(self) -> Estimate | None:
        """The rise of F."""
        before, after = _mean(self.before, "F"), _mean(self.after, "F")
        if not (before and after):
            return None
        return Estimate.symmetric(after.value - before.value, np.hypot(before.err, after.err))

    @property
    def shows_a_decay(self) -> bool:
        """At the first settings. Circuits that are too short give an F that could as well be 1."""
        before = _mean(self.before, "F")
        return bool(before and 1 - before.value > _DECISIVE_SIGMAS * before.err)

    @property
    def won(self) -> bool:
        return bool(self.gain and self.gain.value > _DECISIVE_SIGMAS * self.gain.err)

    @property
    def restored(self) -> bool:
        return len(self.after) == LOOKS and self.lost

    @property
    def lost(self) -> bool:
        """They also lose if the circuits show a fidelity only at the first settings."""
        worse = self.gain and self.gain.value < -_DECISIVE_SIGMAS * self.gain.err
        return bool(worse or (self.shows_a_decay and not _mean(self.after, "F")))


def _mean(results: Sequence[Result], name: str) -> Estimate | None:
    found = [e for r in results if r.verdict != "failed" and (e := r.estimates.get(name))]
    if len(found) < 2:
        return found[0] if found else None
    # Unweighted, since an uncertainty grows with its value, and the order is to cancel.
    err = np.linalg.norm([each.err for each in found]) / len(found)
    return Estimate.symmetric(sum(each.value for each in found) / len(found), float(err))


def checked(machine: Machine, settings: Settings) -> tuple[Settings, dict[Group, Check]]:
    """The settings that may stay, and the check of each group that was changed."""
    holders = {group: set(holders_of(machine.device, group)) for group in machine.experiment.groups}

    def changed() -> set[Group]:
        return {key.qubits for key, total in settings.items() if total}

    checks = {group: Check() for group, own in holders.items() if own & changed()}
    waiting, look = list(checks), 0
    while waiting:
        look += 1
        machine.say(f"Check {look}: random circuits at the first and at the last settings")
        found: dict[Group, dict[str, tuple[Result, ...]]] = defaultdict(dict)
        experiment = sizes.check(machine.experiment, waiting, look)
        for side in ("before", "after")[:: 1 if look % 2 else -1]:
            at = settings if side == "after" else {}
            run = machine.played(f"check-{look}-{side}", experiment, at)
            for row in analyze(run, executor=machine.executor, progress=machine.progress).rows:
                found[row.qubits][side] = *getattr(checks[row.qubits], side), row.result
        checks |= {group: replace(checks[group], **sides) for group, sides in found.items()}
        losers = [g for g in waiting if checks[g].restored]
        restored = changed().intersection(holder for g in losers for holder in holders[g])
        settings = {key: total for key, total in settings.items() if key.qubits not in restored}
        # A pair that shares a qubit with a loser now has settings that were never checked.
        for group, check in list(checks.items()):
            if holders[group] & restored and not check.restored:
                checks[group] = Check()
                if not holders[group] & changed():
                    del checks[group]
        waiting = [g for g, check in checks.items() if len(check.after) < LOOKS and not check.won]
    return settings, checks

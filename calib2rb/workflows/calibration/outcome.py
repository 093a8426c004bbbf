"""What a calibration returns: what became of each group, in words and tables, and a new device."""

import json
import shlex
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.analysis.findings.wording import amount, key_text
from calib2rb.core.data import Group
from calib2rb.core.formatting import BRIEF_ROWS, plus_minus, printable, render
from calib2rb.core.records import records
from calib2rb.core.result import (
    METRICS,
    VERDICTS,
    Estimate,
    Finding,
    Verdict,
    doubt,
    estimate_columns,
    failure,
    remark,
    worst,
)
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.runs.planning.forecast import costs
from calib2rb.runs.protocols.protocol import protocol_named
from calib2rb.runs.protocols.settings import skipped_notes
from calib2rb.runs.storage.batches import acquired
from calib2rb.runs.storage.folder import Run
from calib2rb.runs.storage.formats import DEVICE_FILE
from calib2rb.workflows.calibration.knobs import knob_of, turned, with_effects, with_sense
from calib2rb.workflows.calibration.loop import Check, Loop, mean_of
from calib2rb.workflows.calibration.steering import Steering
from calib2rb.workflows.updating.update import marked_simulated
from device_models._io.errors import InputError
from device_models._io.write import write_atomically
from device_models.devices.device import Device
from device_models.devices.toml import device_to_toml

RESTORED = "The machine is back at its first settings. The same command resumes the calibration."
NOT_RESTORED = (
    "The first settings could NOT be restored, so the knobs may still be turned: set every "
    "correction of this calibration back to zero, or resume it with the same command."
)
_UNCHECKED = (
    "Random circuits gave no fidelity to compare, so only the tune-ups vouch for the settings. "
    "The machine's limits may keep them too short."
)
_FEW = 6  # groups that are told of one by one
_NOTABLE = 0.2  # by which a knob's effect must differ from 1 to be worth a sentence
_ANOTHER_MACHINE = 2.5  # a ratio of infidelities that wandering lifetimes do not reach
_MEANINGS = {
    "calibrated": "calibrated",
    "unchanged": "already calibrated",
    "advised": "to be corrected",
    "unsettled": "not settled",
    "restored": "restored to the first settings",
    "undetermined": "not determined",
}


@dataclass(frozen=True)
class GroupCalibration:
    """What became of one qubit or pair. `before` and `after` have F, u and H of the check."""

    qubits: Group
    status: str  # a key of `_MEANINGS`
    before: Mapping[str, Estimate | None]
    after: Mapping[str, Estimate | None]  # at the tuned settings, even if those were given up
    findings: tuple[Finding, ...]

    @property
    def verdict(self) -> Verdict:
        return worst(finding.verdict for finding in self.findings)

    @property
    def headline(self) -> str:
        line = f"{'-'.join(self.qubits)}: {_MEANINGS[self.status]} ({self.verdict})."
        before, after = self.before["F"], self.after["F"]
        if not (before and after) or self.status == "restored":
            return line
        first, last = (plus_minus(1 - each.value, each.err) for each in (before, after))
        return f"{line} 1 − F went from {first} to {last}."


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Calibration:
    """The outcome of `calibrate`.

    Attributes:
        groups: Each has `qubits`, `status`, `verdict`, `findings`, and F, u and H `before` and
            `after`. `calibration["Q1"]` and `calibration["Q1", "Q2"]` pick one.
        knobs: A row for each knob that is left turned or is advised: its total `change`, and its
            `effect` as a multiple of what was asked.
        rounds: For each round and knob, its `setting` and the correction that was still `needed`.
        device: With these corrections on top of its own, and with the `knob_effects`.
        runs: The rounds and the checks, in the order of play.
        shots: Of them all.
        machine_s: Their time on hardware, as planned.
        path: The folder.
        remarks: On the calibration as a whole.
        simulated: Whether a simulation gave the counts.
    """

    groups: tuple[GroupCalibration, ...]
    knobs: pd.DataFrame
    rounds: pd.DataFrame
    device: Device
    runs: tuple[Run, ...]
    shots: int
    machine_s: float
    path: Path
    remarks: tuple[str, ...]
    simulated: bool

    def __getitem__(self, qubits: str | Group) -> GroupCalibration:
        for group in self.groups:
            if group.qubits in (qubits, (qubits,)):
                return group
        raise InputError(f"{qubits!r} names none of the groups; see `groups`")

    __iter__ = None  # or Python would iterate by numbers

    @cached_property
    def table(self) -> pd.DataFrame:
        """A line for each group, with estimates such as F_before and F_after."""
        rows = []
        for group in self.groups:
            row: dict[str, Any] = {"qubits": group.qubits, "status": group.status}
            for name in METRICS:
                for side in ("before", "after"):
                    row |= estimate_columns(f"{name}_{side}", getattr(group, side)[name])
            row["verdict"], row["codes"] = group.verdict, tuple(f.code for f in group.findings)
            rows.append(row | {"warnings": tuple(f.message for f in group.findings)})
        return pd.DataFrame(rows)

    def records(self) -> list[dict[str, Any]]:
        """What `calib2rb calibrate --json` prints: the rows of `table`, each with its `knobs`."""
        knobs, whole = records(self.knobs), {"shots": self.shots, "simulated": self.simulated}
        return [
            row | {"knobs": [k for k in knobs if set(k["qubits"]) <= set(row["qubits"])]} | whole
            for row in records(self.table)
        ]

    @property
    def cost(self) -> str:
        rounds = sum(protocol_named(run.experiment.protocol).has_germs for run in self.runs)
        checked = " and a check" * (rounds < len(self.runs))
        return (
            f"{rounds} round{'s' * (rounds > 1)}{checked} took {self.shots:,} shots, about "
            f"{self.machine_s:,.{int(self.machine_s < 10)}f} s of a machine's time."
        )

    @property
    def summary(self) -> str:
        """How many groups ended in each way."""
        counts = Counter(_MEANINGS[group.status] for group in self.groups)
        return f"Of {len(self.groups)}: " + ", ".join(f"{n} {w}" for w, n in counts.items()) + "."

    def text(self, most_rows: int | None = BRIEF_ROWS) -> str:
        """What the command prints: each group (of many, the doubtful), and `most_rows` knobs."""
        many = len(self.groups) > _FEW
        told = [group for group in self._ranked if not many or group.verdict != "good"][:BRIEF_ROWS]
        lines = [*self.remarks, *[self.summary] * many]
        for group in told:
            lines += [group.headline, *(f"- {finding.message}" for finding in group.findings)]
        knobs = ["", render(self.knobs, most_rows), ""] * bool(len(self.knobs))
        return "\n".join([*map(printable, lines), *knobs, self.cost])

    def __repr__(self) -> str:
        return self.text()

    @property
    def _ranked(self) -> list[GroupCalibration]:
        return sorted(self.groups, key=lambda group: -VERDICTS.index(group.verdict))

    def save(self) -> None:
        """Write `device.toml`, `calibration.json` and `report.html` into the folder."""
        from calib2rb.reports.calibration import calibration_page  # imports Matplotlib

        page = calibration_page(self, self._ranked)
        files = {
            DEVICE_FILE: f"# Written by calib2rb calibrate.\n{device_to_toml(self.device)}",
            "calibration.json": json.dumps(self.records(), indent=1, allow_nan=False),
            "report.html": page,
        }
        for name, text in files.items():
            write_atomically(self.path / name, text.encode(errors="replace"))


def calibration_of(loop: Loop, unused: Sequence[str]) -> Calibration:
    """`unused` has the keys of the experiment that had no bearing."""
    device = turned(loop.device, loop.settings)
    for key in loop.settings:
        device = device.with_value(key.term, key.qubits, 0.0)
    for holder, steering in loop.steerings.items():
        device = with_effects(device, holder, steering.remembered())
    device, counts = with_sense(device), [acquired(run) for run in loop.runs]
    simulated, change = counts[0].simulated, estimate_columns("change", None)
    knobs = [row for steering in loop.steerings.values() for row in _knob_rows(steering, loop)]
    return Calibration(
        groups=tuple(_group_of(loop, group) for group in loop.first.groups),
        knobs=pd.DataFrame(knobs, columns=["qubits", "knob", *change, "effect", "effect_err"]),
        rounds=pd.DataFrame(row for each in loop.steerings.values() for row in _round_rows(each)),
        device=marked_simulated(device) if simulated else device,
        runs=tuple(loop.runs),
        shots=sum(int(each.shots.sum()) for each in counts),
        machine_s=sum(c.hardware_s for run in loop.runs for c in costs(run.plan).values()),
        path=loop.folder,
        remarks=(*counts[0].remarks[:simulated], *_remarks(loop, unused, device.virtual_z)),
        simulated=simulated,
    )


def _knob_rows(steering: Steering, loop: Loop) -> Iterator[tuple]:
    factors, errs = steering.factors
    for j, key in enumerate(steering.keys):
        if key in loop.settings:
            change = Estimate.symmetric(loop.settings[key], steering.setting_errs[j])
            effect = (factors[j, j], errs[j, j]) if steering.effects.studied[j] else (np.nan,) * 2
            yield key.qubits, steering.names[j], *vars(change).values(), *effect


def _round_rows(steering: Steering) -> Iterator[dict[str, Any]]:
    for seen in steering.rounds:
        at, needed = steering.totals(seen.settings), steering.totals(seen.needs)
        for key, err in zip(steering.keys, seen.errs * steering.units, strict=True):
            if np.isfinite(err):
                about = {"round": seen.number, "qubits": key.qubits, "knob": knob_of(key).name}
                yield about | {"setting": at[key], "needed": needed[key], "needed_err": err}


def _remarks(loop: Loop, unused: Sequence[str], sense: str | None) -> Iterator[str]:
    if unused:
        yield f'Not used: {", ".join(unused)}. With protocol = "tuneup" a file sizes each round.'
    if sense not in (None, loop.device.virtual_z or "standard"):
        taken = f'The virtual Z is taken to be "{sense}", as the new device file says.'
        yield f"The oscillators act in reverse. {taken}"
    yield from skipped_notes(loop.first)
    if loop.finished:
        yield (
            f"{loop.folder} already held this calibration, so nothing was measured and no knob "
            "was turned. To calibrate again, name a new folder."
        )
    elif not loop.closed:
        yield (
            "Without `apply` no knob was turned, and no sign was checked. The advice is also in "
            f"{shlex.quote(str(loop.folder / DEVICE_FILE))}."
        )
    elif loop.apply and not loop.backend:
        yield "There was no sampler, so `apply` was given the corrections of the simulated device."


def _group_of(loop: Loop, group: Group) -> GroupCalibration:
    own = [loop.steerings[holder] for holder in loop.holders[group]]
    check, changed = loop.checks.get(group, Check()), loop.changed(group)
    first, last = loop.diagnosed[group][0], loop.diagnosed[group][-1]
    # A neighbouring pair that was restored takes the qubit that they share back with it.
    as_tuned = all(each.settings.items() <= loop.settings.items() for each in own)
    why = next((f" {each.statement}" for each in last.findings if each.verdict != "good"), "")
    status, findings = "calibrated" if changed else "unchanged", []
    if check.lost:
        status, how = "restored", "showed no fidelity"
        if gain := check.gain:
            how = f"lost {plus_minus(abs(gain.value), gain.err)} of F"
        words = (
            f"At the tuned settings random circuits {how}, so the first settings are back. A knob "
            "does harm that the tune-up does not see, or the machine changed meanwhile."
        )
        findings.append(doubt(status, words))
    elif not all(each.rounds for each in own):
        status = "undetermined"
        findings.append(failure(status, f"No tune-up could be read.{why}"))
    elif changed and not loop.closed:
        status = "advised"
    elif not (as_tuned and all(each.settled for each in own)):
        status = "unsettled"
        left = [key_text(key) for each in own for key in each.worth_turning] or ["miscalibration"]
        findings.append(doubt(status, f"Some {' and '.join(left)} is left.{why}"))
    if check.after and not (check.lost or check.shows_a_decay):
        findings.append(doubt("unchecked", _UNCHECKED))
    vague = [key_text(key) for each in own if each.here for key in each.vague_in(each.here)]
    if vague and status != "undetermined":
        words = f"The tune-up says little about the {', '.join(vague)}.{why}"
        findings.append(doubt("imprecise", words))
    before = {name: mean_of(check.before, name) for name in METRICS}
    after = {name: mean_of(check.after, name) for name in METRICS}
    findings += _irreproducible(first, before["F"])
    findings += [finding for each in own for finding in _lessons(each)]
    knobless = [(key, last.estimates.get(key)) for key in last.knobless if key.term.vanishes]
    if sizes := [
        f"the {key_text(key)} is {amount(key, found)}" for key, found in knobless if found
    ]:
        findings.append(remark("no_knob", f"No knob removes this: {'; '.join(sizes)}."))
    return GroupCalibration(group, status, before, after, tuple(findings))


def _irreproducible(first: GroupDiagnosis, fidelity: Estimate | None) -> Iterator[Finding]:
    """The check is fair, and a restoring real, only if zeros bring the first machine back."""
    if not (fidelity and first.budgets and first.budgets[0].delay_ns == 0):
        return
    then, now = first.budgets[0].error, Estimate.symmetric(1 - fidelity.value, fidelity.err)
    if then.low > _ANOTHER_MACHINE * now.high or now.low > _ANOTHER_MACHINE * then.high:
        yield doubt(
            "irreproducible",
            f"At the first settings 1 − F was {then!r} in round 1, and {now!r} in the check. "
            "Either the machine changed, or `apply` does not count from where the knobs first "
            "stood, and then cannot restore them.",
        )


def _lessons(steering: Steering) -> Iterator[Finding]:
    """Where the knobs do not do what their names say."""
    (factors, errs), keys = steering.factors, steering.keys
    for j in np.flatnonzero(steering.effects.studied):
        knob = f"The {knob_of(keys[j]).words} of {'-'.join(steering.holder)}"
        own, size = factors[j, j], plus_minus(factors[j, j], errs[j, j])
        if steering.effects.dead[j]:
            yield doubt(
                "dead_knob",
                f"{knob} has no effect ({size} of what was asked), so the {key_text(keys[j])} "
                "stays. Check that `apply` sets it, and in which unit.",
            )
        elif abs(own + 1) < _NOTABLE:
            yield remark("reversed_knob", f"{knob} acts in reverse, by a factor of {size}.")
        elif abs(own - 1) > max(_NOTABLE, SIGNIFICANT_SIGMAS * errs[j, j]):
            yield remark("scaled_knob", f"{knob} acts {size} times as much as asked.")
        for i in np.flatnonzero(steering.effects.significant[:, j]):
            if i != j:
                side = f"{plus_minus(factors[i, j], errs[i, j])} of {steering.names[i]}"
                yield remark("side_effect", f"{knob} also acts as {side} per unit.")

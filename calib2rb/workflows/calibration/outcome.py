"""What became of each group, in words and tables, and the device to start from next time."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calib2rb.analysis.diagnosis.causes import Key
from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.analysis.findings.wording import amount, named
from calib2rb.core.data import Group
from calib2rb.core.result import Estimate, Finding, doubt, estimate_columns, failure, remark
from calib2rb.core.text import with_error
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.runs.planning.cost import costs
from calib2rb.runs.protocols.settings import skipped_notes
from calib2rb.runs.storage.batches import acquired
from calib2rb.workflows.calibration.check import Check
from calib2rb.workflows.calibration.knobs import (
    Settings,
    effects_of,
    holders_of,
    knob_of,
    turned,
    with_effects,
    with_sense,
)
from calib2rb.workflows.calibration.machine import Machine
from calib2rb.workflows.calibration.result import DEVICE_FILE, Calibration, GroupCalibration
from calib2rb.workflows.calibration.steering import Steering
from calib2rb.workflows.updating.update import SIMULATED
from device_models.devices.device import Device

_NOTABLE = 0.2  # by which a knob's effect must differ from 1 to be worth a sentence
_ANOTHER_MACHINE = 2.5  # a ratio of infidelities that wandering lifetimes do not reach
_KNOB_COLUMNS = ["qubits", "knob", "change", "change_err", "change_low", "change_high"]


def calibration_of(
    machine: Machine,
    steerings: Mapping[Group, Steering],
    diagnosed: Mapping[Group, Sequence[GroupDiagnosis]],
    settings: Settings,
    checks: Mapping[Group, Check],
    remarks: Sequence[str],
) -> Calibration:
    counts = [acquired(run) for run in machine.runs]
    simulated, groups = counts[0].simulated, []
    for group in machine.experiment.groups:
        own = [steerings[holder] for holder in holders_of(machine.device, group)]
        check = checks.get(group, Check())
        status = _status(own, settings, check, closed=machine.closed)
        first, last = diagnosed[group][0], diagnosed[group][-1]
        findings = [*_doubts(status, own, check, last), *_irreproducible(first, check)]
        findings += [finding for each in own for finding in _lessons(each)]
        findings += _beyond_knobs(last)
        before, after = check.estimates("before"), check.estimates("after")
        groups.append(GroupCalibration(group, status, before, after, tuple(findings)))
    device = _next_device(machine.device, steerings, settings)
    if device.virtual_z not in (None, machine.device.virtual_z or "standard"):
        sense = f'The virtual Z is taken to be "{device.virtual_z}", as the new device file says.'
        remarks = [*remarks, f"The oscillators act in reverse. {sense}"]
    if simulated and not device.name.endswith(SIMULATED):
        device = replace(device, name=device.name + SIMULATED)
    return Calibration(
        groups=tuple(groups),
        knobs=pd.DataFrame(
            [row for each in steerings.values() for row in _knobs(each, settings)],
            columns=[*_KNOB_COLUMNS, "effect", "effect_err"],
        ),
        rounds=pd.DataFrame([row for each in steerings.values() for row in _rounds(each)]),
        device=device,
        runs=tuple(machine.runs),
        shots=sum(int(each.shots.sum()) for each in counts),
        machine_s=sum(c.hardware_s for run in machine.runs for c in costs(run.plan).values()),
        path=machine.folder,
        remarks=(*counts[0].remarks[:simulated], *remarks, *_remarks(machine)),
        simulated=simulated,
    )


def _remarks(machine: Machine) -> Iterator[str]:
    yield from skipped_notes(machine.experiment)
    if machine.finished:
        yield (
            f"{machine.folder} already held this calibration, so nothing was measured and no knob "
            "was turned. To calibrate again, name a new folder."
        )
    elif not machine.closed:
        yield (
            "Without `apply` no knob was turned, and no sign was checked. The advice is also in "
            f"{shlex.quote(str(machine.folder / DEVICE_FILE))}."
        )
    elif machine.apply and not machine.backend:
        yield "There was no sampler, so `apply` was given the corrections of the simulated device."


def _status(own: Sequence[Steering], settings: Settings, check: Check, *, closed: bool) -> str:
    changed = any(settings.get(key) for each in own for key in each.keys)
    if check.restored:
        return "restored"
    if not all(each.seen for each in own):
        return "undetermined"
    if changed and not closed:
        return "advised"
    # A neighbouring pair that was restored takes the qubit that they share back with it.
    as_tuned = all(settings.get(k, 0) == x for each in own for k, x in each.settings.items())
    if not (as_tuned and all(each.settled for each in own)):
        return "unsettled"
    return "calibrated" if changed else "unchanged"


def _doubts(
    status: str, own: Sequence[Steering], check: Check, last: GroupDiagnosis
) -> Iterator[Finding]:
    why = next((f" {each.statement}" for each in last.findings if each.verdict != "good"), "")
    if status == "restored":
        how = "showed no fidelity" if not check.gain else f"lost {_size(check.gain)} of F"
        yield doubt(
            "restored",
            f"At the tuned settings random circuits {how}, so the first settings are back. A knob "
            "does harm that the tune-up does not see, or the machine changed meanwhile.",
        )
    elif status == "undetermined":
        yield failure("undetermined", f"No tune-up could be read.{why}")
    elif status == "unsettled":
        left = [named(key) for each in own for key in each.worth_turning] or ["miscalibration"]
        yield doubt("unsettled", f"Some {' and '.join(left)} is left.{why}")
    if check.after and not (check.restored or check.shows_a_decay):
        yield doubt(
            "unchecked",
            "Random circuits gave no fidelity to compare, so only the tune-ups vouch for the "
            "settings. The machine's limits may keep them too short.",
        )
    if status != "undetermined" and (vague := [named(k) for each in own for k in each.vague]):
        yield doubt("imprecise", f"The tune-up says little about the {', '.join(vague)}.{why}")


def _irreproducible(first: GroupDiagnosis, check: Check) -> Iterator[Finding]:
    """The check is fair, and a restoring real, only if zeros bring the first machine back."""
    fidelity = check.estimates("before")["F"]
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


def _size(found: Estimate) -> str:
    return with_error(abs(found.value), found.err)


def _lessons(steering: Steering) -> Iterator[Finding]:
    """Where the knobs do not do what their names say."""
    (factors, errs), keys = steering.factors, steering.keys
    for j in np.flatnonzero(steering.studied):
        knob = f"The {knob_of(keys[j]).words} of {'-'.join(steering.holder)}"
        own, size = factors[j, j], with_error(factors[j, j], errs[j, j])
        if steering.effects.dead[j]:
            yield doubt(
                "dead_knob",
                f"{knob} has no effect ({size} of what was asked), so the {named(keys[j])} stays. "
                "Check that `apply` sets it, and in which unit.",
            )
        elif abs(own + 1) < _NOTABLE:
            yield remark("reversed_knob", f"{knob} acts in reverse, by a factor of {size}.")
        elif abs(own - 1) > max(_NOTABLE, SIGNIFICANT_SIGMAS * errs[j, j]):
            yield remark("scaled_knob", f"{knob} acts {size} times as much as asked.")
        for i in np.flatnonzero(steering.sure[:, j]):
            if i != j:
                side = f"{with_error(factors[i, j], errs[i, j])} of {steering.names[i]}"
                yield remark("side_effect", f"{knob} also acts as {side} per unit.")


def _beyond_knobs(last: GroupDiagnosis) -> Iterator[Finding]:
    left = [
        f"the {named(key)} is {amount(key, found)}"
        for key in last.knobless
        if (found := last.estimates.get(key)) and key.term.vanishes
    ]
    if left:
        yield remark("no_knob", f"No knob removes this: {'; '.join(left)}.")


def _knobs(steering: Steering, settings: Settings) -> Iterator[dict[str, Any]]:
    factors, errs = steering.factors
    for j, key in enumerate(steering.keys):
        if total := settings.get(key):
            change = Estimate.symmetric(total, steering.setting_errs[j])
            effect = (factors[j, j], errs[j, j]) if steering.studied[j] else (np.nan, np.nan)
            yield (
                _about(key)
                | estimate_columns("change", change)
                | dict(zip(("effect", "effect_err"), effect, strict=True))
            )


def _rounds(steering: Steering) -> Iterator[dict[str, Any]]:
    for number, seen in zip(steering.numbers, steering.seen, strict=True):
        at, needed = steering.settings_at(seen.settings), steering.settings_at(seen.needs)
        for key, err in zip(steering.keys, seen.errs * steering.units, strict=True):
            if np.isfinite(err):
                found = {"setting": at[key], "needed": needed[key], "needed_err": err}
                yield {"round": number} | _about(key) | found


def _about(key: Key) -> dict[str, Any]:
    return {"qubits": key.qubits, "knob": knob_of(key).name}


def _next_device(start: Device, steerings: Mapping[Group, Steering], settings: Settings) -> Device:
    """With the corrections on top of the file's own, and with what was learned of the knobs."""
    device = turned(start, settings)
    for holder, each in steerings.items():
        effects, (factors, _), names = effects_of(start, holder), each.factors, each.names
        for j in np.flatnonzero(each.studied):
            effects = {pair: factor for pair, factor in effects.items() if pair[0] != names[j]}
            # A knob that did nothing gets another chance, since its `apply` may have been mended.
            for i in np.flatnonzero(each.sure[:, j]) if not each.effects.dead[j] else ():
                effects[names[j], names[i]] = float(f"{factors[i, j]:.4g}")
        device = with_effects(device, holder, effects)
        for key in filter(settings.get, each.keys):
            device = device.with_value(key.term, holder, 0.0)
    return with_sense(device)

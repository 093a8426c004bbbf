"""A finding for each cause: its size, its share of the infidelity, and what to do about it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from calib2rb.analysis.diagnosis.group import (
    Budget,
    Correction,
    GroupDiagnosis,
    Key,
    rotation_causes,
)
from calib2rb.analysis.findings.wording import (
    GATE_NAMES,
    Commands,
    amount,
    key_text,
    percent,
    scientific,
    spread,
)
from calib2rb.core.formatting import plus_minus
from calib2rb.core.result import Finding, Remedy, doubt, remark
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.stats.intervals import scaled
from device_models._io.units import format_time
from device_models.devices.device import Device, half_zz_mhz, holder_of
from device_models.devices.terms import GATE_NOISE

_NOTABLE_SHARE = 0.1  # of the infidelity, for noise that has no cause to its name
_OVERFULL = 1.02  # of the infidelity; the second order gives less
# Per element: an infidelity that does not show, and is surely below this, needs no cure.
_PERFECT = 1e-4
_UNSEEN_SHARE = 0.25  # if so much of the infidelity could hide, finding nothing says little
_DOUBLED_WITHIN = 0.25  # of twice the setting; the first run had its uncertainty too


def with_advice(group: GroupDiagnosis, commands: Commands) -> GroupDiagnosis:
    """The last step of a diagnosis, once each ZZ is known from both ends of its coupling."""
    if not group.fitted:
        return group
    nominal = group.fitted.unknowns.data.nominal
    if nominal.virtual_z == "mirrored":
        group = _with_true_signs(group)
    doubled = [each.measured for each in group.corrections if _is_doubled(each, nominal)]
    if doubled:
        group = _with_wrong_way(group, doubled, nominal, commands)
    group = group.with_findings(*_of_causes(group, nominal, commands))
    if group.explained:
        group = group.with_findings(*_of_the_rest(group, commands))
    if nominal.virtual_z or doubled:
        return group
    return group.with_findings(*_assumed_sense(group, nominal, commands))


def _of_causes(group: GroupDiagnosis, nominal: Device, commands: Commands) -> Iterator[Finding]:
    for each in group.corrections:
        name = each.qubits[0]
        coupled = [c for c in nominal.couplings if name in c.qubits and c.zz_mhz]
        if each.knob == "oscillator_khz" and group.frame == "bare" and coupled:  # off on purpose
            others = ", ".join(other for c in coupled for other in c.qubits if other != name)
            finding, lead = (remark, "") if each.confirmed else (doubt, "Not confirmed: ")
            yield finding(
                "bare_frame",
                f"{lead}{_with_effect(group, each)} The oscillator is at the bare frequency, where "
                f"by the device file ZZ with {others} gives a detuning of "
                f"{-1e3 * half_zz_mhz(coupled, name):.4g} kHz.",
                commands.again(frame="dressed"),
            )
        elif each.confirmed:
            yield remark(each.cause, _with_effect(group, each), commands.update())
        else:
            guess = f"Not confirmed, but the best fit says: {instruction(each)}."
            yield doubt(f"suspected_{each.cause}", guess, commands.update(doubtful=True))
    for key, cause in group.knobless.items():
        yield remark(cause, *_without_knob(group, key, nominal, commands))
    if (total := max(map(_claimed, group.budgets))) > _OVERFULL:
        yield remark(
            "shares_overlap",
            f"The causes and the coherence limit add up to {total:.0%} of the infidelity. Each "
            "share is what its cause would cost alone, and together the rotations partly cancel.",
            commands.update() if group.corrections else commands.analyze(),
        )


def _of_the_rest(group: GroupDiagnosis, commands: Commands) -> Iterator[Finding]:
    """Noise in the gates, and what may hide where no cause shows."""
    budgets, signed = group.budgets, rotation_causes()
    if any(b.shares[GATE_NOISE].low > _NOTABLE_SHARE for b in budgets if GATE_NOISE in b.shares):
        share = _share_text(GATE_NOISE, budgets)
        message = f"Incoherent noise in the gates, beyond T1 and T2, is {share}."
        yield remark(GATE_NOISE, message, commands.analyze())
    if group.causes or group.suspects:
        return
    bound = max(each.error.high for each in budgets)
    most = max(sum(s.high for cause, s in b.shares.items() if cause in signed) for b in budgets)
    if bound < _PERFECT and not any(each.error.low > 0 for each in budgets):
        message = f"No infidelity shows at all: it is below {scientific(bound)} per element."
        yield remark("calibrated", message, commands.again("longer sequences"))
    elif most > _UNSEEN_SHARE:
        problem = f"could be as much as {percent(min(most, 1))} of the infidelity and not show"
        more = commands.again("more sequences or shots", protocol="2rb", bases="XYZ")
        yield doubt("insensitive", f"A miscalibration {problem}.", more)
    else:
        limit = f"; those measured are at most {percent(most + 5e-4)} of the infidelity"
        message = f"No miscalibration shows{limit if most > 0 else ''}."
        yield remark("calibrated", message, commands.analyze())


def _claimed(budget: Budget) -> float:
    """The share of the infidelity that the coherence limit and the clear causes add up to."""
    if budget.error.low <= 0:
        return 0.0
    limit = budget.coherence_limit.value / budget.error.value if budget.coherence_limit else 0.0
    return limit + sum(share.value for share in budget.shares.values() if share.low > 0)


def instruction(each: Correction) -> str:
    """Which knob to turn, which way and how far."""
    value, err, knob = each.change.value, each.change.err, each.measured.term.knob
    assert knob
    return knob.advice.format(
        way="Raise" if value > 0 else "Lower",
        size=plus_minus(abs(value), err),
        percent=plus_minus(100 * abs(value), 100 * err),
        change=plus_minus(value, err),
        qubits="-".join(each.qubits),
        first=each.qubits[0],
        second=each.qubits[-1],
        drag=f"add {each.drag!r} to its DRAG coefficient" if each.drag else "retune its DRAG",
    )


def gate_gain(group: GroupDiagnosis, each: Correction) -> str:
    gate = next(gate.gate for gate in group.gate_errors if gate.qubits == each.qubits)
    gain = each.gate_gain.value if each.gate_gain else 0
    return f"{scientific(max(gain, 0))} per {GATE_NAMES[gate]}"


def _with_effect(group: GroupDiagnosis, each: Correction) -> str:
    """Per gate first, and then what a delay adds."""
    at, gain = f"per element at {format_time(group.budgets[-1].delay_ns)}", each.removes.value
    subject = "With the rest corrected, that" if len(group.corrections) > 1 else "That"
    effect = f"{subject} removes {gate_gain(group, each)}"
    if gain < 0:
        effect += f", but adds to the infidelity {at}, where it offsets a knobless rotation"
    else:
        effect += f", and {scientific(gain)} {at}"
    if wander := group.wander.get(each.measured):
        effect += f". It is the mean of a value that wandered by {spread(each.measured, wander)}"
    return f"{instruction(each)}. {effect}."


def _without_knob(
    group: GroupDiagnosis, key: Key, nominal: Device, commands: Commands
) -> tuple[str, Remedy]:
    term, found = key.term, group.estimates[key]
    otherwise = "too long to show" if term.kind == "lifetime" else "not zero"
    size = f"The {key_text(key)} is {amount(key, found) if found else otherwise}"
    if term.kind == "lifetime":
        stated_us = (nominal.value(term, key.qubits) or 0) / 1e3
        return f"{size}, where the device file has {stated_us:.4g} µs.", commands.update()
    if key.qubits[-1] not in group.qubits:
        shift = f"{key.qubits[0]} is shifted by that while {key.qubits[1]} is in |1⟩"
        return f"{size}: {shift}, so no one oscillator suits it.", commands.update()
    size = f"{size}, which is {_share_text(term.cause, group.budgets)}."
    if term.knob:  # its size is not known in the knob's unit
        return size, commands.again("a delay, or a device file that has the gates' durations")
    remedy = commands.again(**term.check) if term.check else commands.update()
    return f"{size} {term.remedy}".rstrip(), remedy


def _share_text(cause: str, budgets: Sequence[Budget]) -> str:
    """As in "12% of the infidelity at 0 ns and 2% at 400 ns"."""
    known = (each for each in budgets if cause in each.shares)
    parts = (f"{percent(b.shares[cause].value)} at {format_time(b.delay_ns)}" for b in known)
    text = " and ".join(parts).replace("%", "% of the infidelity", 1)
    return text or "an unknown share of the infidelity"


def _with_true_signs(group: GroupDiagnosis) -> GroupDiagnosis:
    """Of a machine whose virtual Z is mirrored, which no circuit shows."""

    def flipped(found: Any, reverses: bool = True) -> Any:
        return scaled(found, -1) if found and reverses else found

    corrections = tuple(
        replace(c, change=flipped(c.change, c.measured.term.reverses), drag=flipped(c.drag))
        for c in group.corrections
    )
    estimates = {key: flipped(x, key.term.reverses) for key, x in group.estimates.items()}
    neighbours = tuple(replace(each, zz_khz=flipped(each.zz_khz)) for each in group.neighbours)
    return replace(group, estimates=estimates, corrections=corrections, neighbours=neighbours)


def _with_wrong_way(
    group: GroupDiagnosis, doubled: list[Key], nominal: Device, commands: Commands
) -> GroupDiagnosis:
    """No correction is then confirmed whose sign rests on the sense of the virtual Z."""
    other = "standard" if nominal.virtual_z == "mirrored" else "mirrored"
    finding = doubt(
        "mirrored",
        f"The {' and the '.join(map(key_text, doubled))} came back doubled after its correction. "
        "The controller's virtual Z most likely has the other sense, so that the correction went "
        "the wrong way. Undo it.",
        commands.again(f'virtual_z = "{other}" in the device file'),
    )
    own = group.corrections
    own = tuple(replace(c, confirmed=False) if c.measured.term.reverses else c for c in own)
    return replace(group, corrections=own).with_findings(finding)


def _assumed_sense(group: GroupDiagnosis, nominal: Device, commands: Commands) -> Iterator[Finding]:
    """One remark for all the advice that rests on it."""
    reframed = "oscillator_khz" * ("bare_frame" in group.codes)  # that advice needs no sign
    open_ = [c for c in group.corrections if c.knob != reframed and not _is_studied(c, nominal)]
    knobs = [c.measured.term.knob for c in open_ if c.measured.term.reverses]
    if words := [knob.words for knob in knobs if knob] + ["DRAG"] * any(c.drag for c in open_):
        yield remark(
            "assumed_sense",
            f"The sign for the {' and the '.join(dict.fromkeys(words))} assumes the standard sense "
            "of the virtual Z, which no circuit shows. If the correction doubles the fault, state "
            'virtual_z = "mirrored" in the device file, and otherwise "standard".',
            commands.update(doubtful=not any(each.confirmed for each in open_)),
        )


def _is_doubled(each: Correction, nominal: Device) -> bool:
    """Whether it asks for twice what the device file says was set already."""
    term = each.measured.term
    twice = 2 * (nominal.value(term.setting, each.qubits) or 0.0) / term.per_reported
    clear = term.reverses and abs(twice) > SIGNIFICANT_SIGMAS * each.change.err
    near = abs(each.change.value - twice) < _DOUBLED_WITHIN * abs(twice) + 2 * each.change.err
    return clear and near and not _is_studied(each, nominal)


def _is_studied(each: Correction, nominal: Device) -> bool:
    """Whether a calibration has measured what its knob does."""
    holder = holder_of(nominal, each.qubits)
    return bool(holder and any(turned == each.knob for turned, *_ in holder.knob_effects))

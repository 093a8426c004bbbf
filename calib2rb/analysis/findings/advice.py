"""A finding for each cause: its size, its share of the infidelity, and what to do about it."""

from collections.abc import Iterator

from calib2rb.analysis.diagnosis.causes import Key, rotation_causes
from calib2rb.analysis.diagnosis.group import Budget, Correction, GroupDiagnosis
from calib2rb.analysis.findings.sense import assumed_sense, with_sense
from calib2rb.analysis.findings.wording import (
    GATE_NAMES,
    Commands,
    amount,
    named,
    percent,
    scientific,
    share_text,
    spread,
)
from calib2rb.core.result import Finding, Remedy, doubt, remark
from calib2rb.core.text import with_error
from device_models._io.units import format_time
from device_models.devices.device import Device, half_zz_mhz
from device_models.devices.terms import GATE_NOISE

_NOTABLE_SHARE = 0.1  # of the infidelity, for noise that has no cause to its name
_OVERFULL = 1.02  # of the infidelity; the second order gives less
# Per element: an infidelity that does not show, and is surely below this, needs no cure.
_PERFECT = 1e-4
_UNSEEN_SHARE = 0.25  # if so much of the infidelity could hide, finding nothing says little


def with_advice(group: GroupDiagnosis, commands: Commands) -> GroupDiagnosis:
    """The last step of a diagnosis, once each ZZ is known from both ends of its coupling."""
    if not group.fitted:
        return group
    nominal = group.fitted.unknowns.data.nominal
    group = with_sense(group, nominal, commands)
    group = group.with_findings(*_findings(group, nominal, commands))
    return group.with_findings(*assumed_sense(group, nominal, commands))


def _findings(group: GroupDiagnosis, nominal: Device, commands: Commands) -> Iterator[Finding]:
    """`nominal` is what the run's device file says."""
    for each in group.corrections:
        bare = each.knob == "oscillator_khz" and group.frame == "bare"
        finding = _bare_frame(group, each, nominal, commands) if bare else None
        yield finding or _corrected(group, each, commands)
    for key, cause in group.knobless.items():
        yield remark(cause, *_without_knob(group, key, cause, nominal, commands))
    if (total := max(map(_claimed, group.budgets))) > _OVERFULL:
        yield remark(
            "shares_overlap",
            f"The causes and the coherence limit add up to {total:.0%} of the infidelity. Each "
            "share is what its cause would cost alone, and together the rotations partly cancel.",
            commands.update() if group.corrections else commands.analyze(),
        )
    if not group.explained:
        return
    noises = [each.shares[GATE_NOISE].low for each in group.budgets if GATE_NOISE in each.shares]
    if max(noises, default=0) > _NOTABLE_SHARE:
        yield remark(
            GATE_NOISE,
            f"Incoherent noise in the gates, beyond T1 and T2, is "
            f"{share_text(GATE_NOISE, group.budgets)}.",
            commands.analyze(),
        )
    if not group.causes and not group.suspects:
        if (bound := max(each.error.high for each in group.budgets)) < _PERFECT and not any(
            each.error.low > 0 for each in group.budgets
        ):
            message = f"No infidelity shows at all: it is below {scientific(bound)} per element."
            yield remark("calibrated", message, commands.again("longer sequences"))
            return
        signed = rotation_causes()
        most = max(sum(s.high for c, s in b.shares.items() if c in signed) for b in group.budgets)
        if most > _UNSEEN_SHARE:
            problem = f"could be as much as {percent(min(most, 1))} of the infidelity and not show"
            more = commands.again("more sequences or shots", protocol="2rb", bases="XYZ")
            yield doubt("insensitive", f"A miscalibration {problem}.", more)
            return
        limit = f"; those measured are at most {percent(most + 5e-4)} of the infidelity"
        message = f"No miscalibration shows{limit * (most > 0)}."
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
        size=with_error(abs(value), err),
        percent=with_error(100 * abs(value), 100 * err),
        change=with_error(value, err),
        qubits="-".join(each.qubits),
        first=each.qubits[0],
        second=each.qubits[-1],
        drag=f"add {each.drag!r} to its DRAG coefficient" if each.drag else "retune its DRAG",
    )


def gate_gain(group: GroupDiagnosis, each: Correction) -> str:
    gate = next(gate.gate for gate in group.gate_errors if gate.qubits == each.qubits)
    gain = each.gate_gain.value if each.gate_gain else 0
    return f"{scientific(max(gain, 0))} per {GATE_NAMES[gate]}"


def _corrected(group: GroupDiagnosis, each: Correction, commands: Commands) -> Finding:
    if each.confirmed:
        return remark(each.cause, _with_effect(group, each), commands.update())
    guess = f"Not confirmed, but the best fit says: {instruction(each)}."
    return doubt(f"suspected_{each.cause}", guess, commands.update(doubtful=True))


def _with_effect(group: GroupDiagnosis, each: Correction) -> str:
    """Per gate first, and then what a delay adds."""
    at, gain = f"per element at {format_time(group.budgets[-1].delay_ns)}", each.removes.value
    effect = f"That removes {gate_gain(group, each)}"
    if gain < 0:
        effect += f", but adds to the error {at}, where it offsets a knobless rotation"
    else:
        effect += f", and {scientific(gain)} {at}"
    if len(group.corrections) > 1:
        effect = effect.replace("That", "With the rest corrected, that")
    if wander := group.wander.get(each.measured):
        effect += f". It is the mean of a value that wandered by {spread(each.measured, wander)}"
    return f"{instruction(each)}. {effect}."


def _bare_frame(
    group: GroupDiagnosis, each: Correction, nominal: Device, commands: Commands
) -> Finding | None:
    """There the oscillator is off on purpose, by half of each ZZ."""
    [name] = each.qubits
    if not (coupled := [c for c in nominal.couplings if name in c.qubits and c.zz_mhz]):
        return None
    others = ", ".join(other for c in coupled for other in c.qubits if other != name)
    expected_khz = -1e3 * half_zz_mhz(coupled, name)
    return (remark if each.confirmed else doubt)(
        "bare_frame",
        "Not confirmed: "
        * (not each.confirmed)
        + f"{_with_effect(group, each)} The oscillator is at the bare frequency, where by the "
        f"device file ZZ with {others} gives a detuning of {expected_khz:.4g} kHz.",
        commands.again(frame="dressed"),
    )


def _without_knob(
    group: GroupDiagnosis, key: Key, cause: str, nominal: Device, commands: Commands
) -> tuple[str, Remedy]:
    term = key.term
    if term.kind == "lifetime":
        stated_us = (nominal.value(term, key.qubits) or 0) / 1e3
        size = _statement(group, key, "too long to show")
        return f"{size}, where the device file has {stated_us:.4g} µs.", commands.update()
    size = _statement(group, key, "not zero")
    if key.qubits[-1] not in group.qubits:
        shift = f"{key.qubits[0]} is shifted by that while {key.qubits[1]} is in |1⟩"
        return f"{size}: {shift}, so no one oscillator suits it.", commands.update()
    size = f"{size}, which is {share_text(cause, group.budgets)}."
    if term.knob:  # its size is not known in the knob's unit
        return size, commands.again("a delay, or a device file that has the gates' durations")
    remedy = commands.again(**term.check) if term.check else commands.update()
    return f"{size} {term.remedy}".rstrip(), remedy


def _statement(group: GroupDiagnosis, key: Key, otherwise: str) -> str:
    found = group.estimates[key]
    return f"The {named(key)} is {amount(key, found) if found else otherwise}"

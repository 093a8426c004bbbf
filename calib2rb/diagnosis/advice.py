"""A finding for each cause: its size, its share of the error, and what to do about it."""

from collections.abc import Iterator

from calib2rb.core.result import Finding, Remedy, doubt, remark
from calib2rb.core.text import with_error
from calib2rb.diagnosis.budget import GATE_NOISE
from calib2rb.diagnosis.causes import CAUSE_OF, FREQUENCY_NOISE, LEAKAGE, Key
from calib2rb.diagnosis.estimates import LIFETIMES
from calib2rb.diagnosis.group import Correction, GroupDiagnosis
from calib2rb.diagnosis.wording import Commands, amount, named, percent, scientific, share_text
from calib2rb.gatesets.physical_fit import SIGNED
from device_models._io.units import format_time
from device_models.devices.device import REPORTED, Device, half_zz_mhz

_NOTABLE_SHARE = 0.1  # of the error, for noise that has no cause to its name
_UNSEEN_SHARE = 0.25  # if so much of the error could hide, finding nothing says little


def with_advice(group: GroupDiagnosis, commands: Commands) -> GroupDiagnosis:
    """The last step of a diagnosis, once each ZZ is known from both ends of its coupling."""
    if not group.fitted:
        return group
    return group.with_findings(*_findings(group, group.fitted.unknowns.data.nominal, commands))


def _findings(group: GroupDiagnosis, nominal: Device, commands: Commands) -> Iterator[Finding]:
    """`nominal` is what the run's device file says."""
    for each in group.corrections:
        bare = each.knob == "oscillator_khz" and group.frame == "bare"
        finding = _bare_frame(group, each, nominal, commands) if bare else None
        yield finding or _corrected(group, each, commands)
    for key, cause in group.knobless.items():
        yield remark(cause, *_without_knob(group, key, cause, nominal, commands))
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
        signed = {CAUSE_OF[quantity] for quantity in SIGNED}
        most = max(sum(s.high for c, s in b.shares.items() if c in signed) for b in group.budgets)
        if most > _UNSEEN_SHARE:
            problem = f"could be as much as {percent(min(most, 1))} of the error and not show"
            more = commands.again("more sequences or shots", protocol="2rb", bases="XYZ")
            yield doubt("insensitive", f"An error of calibration {problem}.", more)
            return
        bound = f"; those measured are at most {percent(most + 5e-4)} of the error"
        message = f"No error of calibration shows{bound * (most > 0)}."
        yield remark("calibrated", message, commands.analyze())


def instruction(each: Correction) -> str:
    """Which knob to turn, which way and how far."""
    value, err, first, pair = each.change.value, each.change.err, each.qubits[0], each.qubits
    way, size = "Raise" if value > 0 else "Lower", with_error(abs(value), err)
    turn = f"Rz({with_error(value, err)})"
    match each.knob:
        case "oscillator_khz":
            return f"{way} the oscillator of {first} by {size} kHz"
        case "amplitude":
            size = with_error(100 * abs(value), 100 * err)
            return f"{way} the X90 amplitude of {first} by ({size})%"
        case "pulse_z_rad":
            drag = f"add {each.drag!r} to its DRAG coefficient" if each.drag else "retune its DRAG"
            return f"Put {turn} before and after each X90 of {first}, or {drag}"
        case "cz_phase_rad":
            return f"{way} the conditional phase of the gate on {'-'.join(pair)} by {size} rad"
    return f"Put {turn} on {pair[each.knob == 'cz_z2_rad']} after each gate on {'-'.join(pair)}"


def _corrected(group: GroupDiagnosis, each: Correction, commands: Commands) -> Finding:
    if each.confirmed:
        return remark(each.cause, _with_effect(group, each), commands.update())
    guess = f"Not confirmed, but the best fit says: {instruction(each)}."
    return doubt(f"suspected_{each.cause}", guess, commands.update(doubtful=True))


def _with_effect(group: GroupDiagnosis, each: Correction) -> str:
    budget, gain = group.budgets[-1], each.removes.value
    at, share = f"at a delay of {format_time(budget.delay_ns)}", gain / budget.error.value
    effect = f"That removes {scientific(gain)} per element, {percent(share)} of the error {at}"
    if gain < 0:
        effect = f"That adds to the error {at}, where it offsets a turn that has no knob"
    elif len(group.corrections) > 1:
        effect = effect.replace("That", "With the rest corrected, that")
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
    if key.quantity in LIFETIMES:
        stated_us = (nominal.value(REPORTED[key.quantity], key.qubits) or 0) / 1e3
        size = _statement(group, key, "too long to show")
        return f"{size}, where the device file has {stated_us:.4g} µs.", commands.update()
    size = _statement(group, key, "not zero")
    if key.qubits[-1] not in group.qubits:
        shift = f"{key.qubits[0]} is shifted by that while {key.qubits[1]} is in |1⟩"
        return f"{size}: {shift}, so no one oscillator suits it.", commands.update()
    advice = {
        LEAKAGE: (" Lengthen or reshape the pulse.", commands.again("the new pulse")),
        FREQUENCY_NOISE: (
            " The frequency changes from shot to shot, which an echo can undo and "
            "calibration cannot.",
            commands.again(protocol="echo"),
        ),
        "zz": (
            " No calibration of a gate removes it; a coupler or an echo can.",
            commands.update(),
        ),
    }
    timed = commands.again("a delay, or a device file that has the gates' durations")
    words, remedy = advice.get(cause, ("", timed))
    return f"{size}, which is {share_text(cause, group.budgets)}.{words}", remedy


def _statement(group: GroupDiagnosis, key: Key, otherwise: str) -> str:
    found = group.estimates[key]
    return f"The {named(key)} is {amount(key, found) if found else otherwise}"

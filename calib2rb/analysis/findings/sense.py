"""The sense of the virtual Z, which no circuit shows and on which some signs depend."""

from collections.abc import Iterator
from dataclasses import replace

from calib2rb.analysis.diagnosis.group import Correction, GroupDiagnosis
from calib2rb.analysis.findings.wording import Commands, named
from calib2rb.core.result import Estimate, Finding, doubt, remark
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.stats.intervals import scaled
from device_models.devices.device import Device, holder_of

MIRRORED = "mirrored"
_DOUBLED_WITHIN = 0.25  # of twice the setting; the first run had its uncertainty too


def with_sense(group: GroupDiagnosis, nominal: Device, commands: Commands) -> GroupDiagnosis:
    """With true signs. A correction that seems to have gone the wrong way is not confirmed."""
    if nominal.virtual_z == MIRRORED:
        group = _reversed(group)
    if not (doubled := [each for each in group.corrections if _is_doubled(each, nominal)]):
        return group
    other = "standard" if nominal.virtual_z == MIRRORED else MIRRORED
    finding = doubt(
        MIRRORED,
        f"The {' and the '.join(named(each.measured) for each in doubled)} came back doubled after "
        "its correction. The controller's virtual Z most likely has the other sense, so that the "
        "correction went the wrong way. Undo it.",
        commands.again(f'virtual_z = "{other}" in the device file'),
    )
    corrections = (
        replace(each, confirmed=each.confirmed and not each.measured.term.reverses)
        for each in group.corrections
    )
    return replace(group, corrections=tuple(corrections)).with_findings(finding)


def assumed_sense(group: GroupDiagnosis, nominal: Device, commands: Commands) -> Iterator[Finding]:
    """One remark for all the advice that rests on it."""
    reframed = "oscillator_khz" * ("bare_frame" in group.codes)  # that advice needs no sign
    open_ = [c for c in group.corrections if c.knob != reframed and not _is_studied(c, nominal)]
    knobs = [c.measured.term.knob for c in open_ if c.measured.term.reverses]
    words = [knob.words for knob in knobs if knob] + ["DRAG"] * any(each.drag for each in open_)
    if words and nominal.virtual_z is None and MIRRORED not in group.codes:
        yield remark(
            "assumed_sense",
            f"The sign for the {' and the '.join(dict.fromkeys(words))} assumes the standard sense "
            "of the virtual Z, which no circuit shows. If the correction doubles the fault, state "
            'virtual_z = "mirrored" in the device file, and otherwise "standard".',
            commands.update(doubtful=not any(each.confirmed for each in open_)),
        )


def _reversed(group: GroupDiagnosis) -> GroupDiagnosis:
    def flipped(found: Estimate | None, reverses: bool = True) -> Estimate | None:
        return scaled(found, -1) if found and reverses else found

    corrections = (
        replace(
            c, change=scaled(c.change, -1 if c.measured.term.reverses else 1), drag=flipped(c.drag)
        )
        for c in group.corrections
    )
    return replace(
        group,
        estimates={key: flipped(x, key.term.reverses) for key, x in group.estimates.items()},
        corrections=tuple(corrections),
        neighbours=tuple(replace(each, zz_khz=flipped(each.zz_khz)) for each in group.neighbours),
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

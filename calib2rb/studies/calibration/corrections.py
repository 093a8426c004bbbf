"""What a diagnosis says about the values of a device file."""

from collections.abc import Iterator

from calib2rb.core.result import Estimate, Finding, worst
from calib2rb.diagnosis.causes import Key
from calib2rb.diagnosis.group import GroupDiagnosis
from calib2rb.protocols.readings import Reading
from calib2rb.workflow.diagnosis import Diagnosis

_PRECISE = 0.1  # a lifetime that is known to this share is worth more than a file's older one


def diagnosed_readings(diagnosis: Diagnosis) -> Iterator[Reading]:
    """The corrections, the causes that have no knob, and lifetimes that were measured well."""
    for group in diagnosis.groups:
        for each in group.corrections:
            found = group.estimates[each.measured]
            assert found  # a correction is made from it
            bare = each.knob == "oscillator_khz" and "bare_frame" in group.codes
            yield _reading(
                each.measured,
                found,
                () if each.confirmed else _doubts(group),
                correction=each.change,
                unusable="the bare frame adds ZZ to it" * bare,
            )
        for key, found in group.estimates.items():
            lifetime = key.term.kind == "lifetime"
            if found and (
                key in group.knobless or (lifetime and found.err < _PRECISE * found.value)
            ):
                doubts = () if group.explained else _doubts(group)
                yield _reading(key, found, doubts, second_best=lifetime)


def _doubts(group: GroupDiagnosis) -> tuple[Finding, ...]:
    """The worst one, which is reason enough."""
    return group.findings[:1]


def _reading(key: Key, found: Estimate, doubts: tuple[Finding, ...], **more: object) -> Reading:
    return Reading(
        qubits=key.qubits,
        quantity=key.quantity,
        value=found.value,
        err=found.err,
        verdict=worst(each.verdict for each in doubts),
        findings=doubts,
        **more,  # type: ignore[arg-type]
    )

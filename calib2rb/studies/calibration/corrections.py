"""What a diagnosis says about the values of a device file."""

from collections.abc import Iterator

from calib2rb.core.result import Estimate, Finding, worst
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS, stricter, strictness_among
from calib2rb.diagnosis.causes import Key
from calib2rb.diagnosis.group import GroupDiagnosis
from calib2rb.protocols.readings import Reading
from calib2rb.workflow.diagnosis import Diagnosis
from device_models.devices.device import REPORTED, Device

_PRECISE = 0.1  # a lifetime that is known to this share is worth writing where a file has none
_SHARP = 0.01  # a value that is known to this share is as good as any file's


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
                doubts = () if group.explained or key.term.signed else _doubts(group)
                yield _reading(key, found, doubts, second_best=lifetime)


def is_no_news(reading: Reading, device: Device, groups: int) -> bool:
    """Whether a file's value is as good as one that a diagnosis of so many groups found.

    A diagnosis has such values on the side, and a file most often from a run made for them.
    """
    term = REPORTED.get(reading.quantity)
    stated = term and not reading.correction and device.value(term, reading.qubits)
    if not (term and stated) or reading.err < _SHARP * abs(reading.value):
        return False
    gap = reading.value - stated / term.per_reported
    if term.kind == "lifetime":  # it is the rate that scatters normally
        gap *= reading.value * term.per_reported / stated
    return abs(gap) < stricter(SIGNIFICANT_SIGMAS, strictness_among(groups)) * reading.err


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

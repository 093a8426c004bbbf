"""What an analysis or a diagnosis says about the values of a device file."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calib2rb.analysis.diagnosis.causes import Key
from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.core.result import Estimate, Finding, worst
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS, stricter, strictness_among
from calib2rb.reports.crosstalk import best_zz_rows
from calib2rb.runs.protocols.readings import Reading, reading_of
from calib2rb.runs.protocols.registry import names_where, protocol_named
from calib2rb.runs.protocols.rows import Row
from calib2rb.workflows.analysis import Analysis
from calib2rb.workflows.diagnosis import Diagnosis
from device_models._io.errors import InputError
from device_models.devices.device import REPORTED, Device


def readings(analysis: Analysis, device: Device) -> Iterator[Reading]:
    """`device` is the one to be updated, and stands in for that of a run that had none."""
    played = (analysis.run and analysis.run.device) or device
    if best := best_zz_rows(analysis.rows):
        found = [_zz_of_crosstalk(row, played) for row in best]
        # A coupling between two targets was measured from both ends, and the better one counts.
        found.sort(key=lambda each: (each.verdict == "good", -np.nan_to_num(each.err, nan=np.inf)))
        yield from {frozenset(each.qubits): _in_true_sense(each, played) for each in found}.values()
    elif of_row := protocol_named(analysis.protocol).readings:
        for row in analysis.rows:
            yield from (_in_true_sense(each, played) for each in of_row(row, device, played))
    else:
        raise InputError(
            f"a table of {analysis.protocol} gives no value of a device file; a run of it does, "
            f"and so do {names_where(lambda protocol: protocol.readings)}"
        )


def _in_true_sense(reading: Reading, device: Device) -> Reading:
    """Fringes that a mirrored virtual Z has advanced give frequencies the other sign."""
    term = REPORTED.get(reading.quantity)
    mirrored = device.virtual_z == "mirrored" and term and term.reverses and reading.signed
    return replace(reading, value=-reading.value) if mirrored else reading


def _zz_of_crosstalk(row: Row, device: Device) -> Reading:
    neighbour, zz = row.labels["neighbour"], row.estimate("zz_khz")
    touched = [name for name in row.qubits if device.coupling(name, neighbour)]
    return replace(
        reading_of(row, "zz_khz", second_best=True),
        qubits=(touched[0], neighbour),
        unusable=f"{neighbour} is next to both qubits of the target" * (len(touched) > 1),
        limit=max(-zz.low, zz.high) if zz and abs(zz.value) < SIGNIFICANT_SIGMAS * zz.err else None,
    )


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

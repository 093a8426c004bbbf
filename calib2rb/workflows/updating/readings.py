"""What an analysis or a diagnosis says about the values of a device file."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calib2rb.analysis.diagnosis.group import GroupDiagnosis, Key
from calib2rb.core.result import worst
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS, stricter, strictness_among
from calib2rb.reports.analysis import Analysis
from calib2rb.reports.crosstalk import best_zz_rows
from calib2rb.reports.next_steps import rival_cases
from calib2rb.runs.protocols.protocol import names_where, protocol_named
from calib2rb.runs.protocols.rows import Reading, Row, reading_of
from device_models._io.errors import InputError
from device_models.devices.device import REPORTED, Device, resolve_qubit

_PRECISE = 0.1  # a lifetime that is known to this share is worth writing where a file has none
_SHARP = 0.01  # a value that is known to this share is as good as any file's


def analysed_readings(analysis: Analysis, device: Device) -> list[Reading]:
    """`device` is the one to be updated, and stands in for that of a run that had none."""
    if rivals := rival_cases(analysis):
        raise InputError(rivals)
    played = (analysis.run and analysis.run.device) or device
    if best := best_zz_rows(analysis.rows):
        found = [_zz_of_crosstalk(row, played) for row in best]
        # A coupling between two targets was measured from both ends, and the better one counts.
        found.sort(key=lambda each: (each.verdict == "good", -np.nan_to_num(each.err, nan=np.inf)))
        found = list({frozenset(each.qubits): each for each in found}.values())
    elif of_row := protocol_named(analysis.protocol).readings:
        found = [each for row in analysis.rows for each in of_row(row, device, played)]
    else:
        raise InputError(
            f"a table of {analysis.protocol} gives no value of a device file; a run of it does, "
            f"and so do {names_where(lambda protocol: protocol.readings)}"
        )
    return [_in_true_sense(each, played) for each in found]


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


def diagnosed_readings(group: GroupDiagnosis) -> Iterator[Reading]:
    """The corrections, the causes that have no knob, and lifetimes that were measured well."""

    def reading(key: Key, is_sure: bool, **more: Any) -> Reading:
        found = group.estimates[key]
        assert found
        doubts = () if is_sure else group.findings[:1]  # the worst one is reason enough
        more |= {"verdict": worst(each.verdict for each in doubts), "findings": doubts}
        return Reading(**key._asdict(), value=found.value, err=found.err, **more)

    for each in group.corrections:
        bare = each.knob == "oscillator_khz" and "bare_frame" in group.codes
        unusable = "the bare frame adds ZZ to it" * bare
        yield reading(each.measured, each.confirmed, correction=each.change, unusable=unusable)
    for key, found in group.estimates.items():
        lifetime = key.term.kind == "lifetime"
        if found and (key in group.knobless or (lifetime and found.err < _PRECISE * found.value)):
            yield reading(key, group.explained or key.term.signed, second_best=lifetime)


def placed(reading: Reading, device: Device, default: str | Sequence[str] | None) -> Reading:
    """With the device's names for its qubits, or for the `default` ones if it names none."""
    names = reading.qubits or (default.split(",") if isinstance(default, str) else default or ())
    found = tuple(dict.fromkeys(resolve_qubit(device, name.strip()) for name in names))
    field = REPORTED.get(reading.quantity)
    if len(found) != (wanted := field.qubit_count if field else 1):
        raise InputError(
            f"{reading.quantity} needs {wanted} qubit name(s), and has {len(found)}; "
            "give a column 'qubits', or the option qubits"
        )
    return replace(reading, qubits=found)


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

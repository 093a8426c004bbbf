"""What an analysis says about the values of a device file."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.protocols.readings import Reading, reading_of
from calib2rb.protocols.registry import names_where, protocol_named
from calib2rb.protocols.rows import Row
from calib2rb.reports.crosstalk import best_zz_rows
from calib2rb.workflow.analysis import Analysis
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

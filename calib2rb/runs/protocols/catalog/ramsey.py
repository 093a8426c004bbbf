"""Ramsey: T2* and the detuning, whose sign comes from two opposite set detunings."""

import numpy as np

from calib2rb.analysis.traces.coherence import estimate_ramsey
from calib2rb.circuits.explicit import ExplicitCircuits, wait, x90, z
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.points import Point
from calib2rb.core.data import Group
from calib2rb.runs.protocols.from_device import (
    FROM_FILE,
    Predictions,
    advance_rad,
    fringe_delays_ns,
    longest_ns,
    time_in_file,
)
from calib2rb.runs.protocols.protocol import TraceProtocol
from calib2rb.runs.protocols.rows import Reading, Row, disturbed, reading_of
from device_models.devices.device import Device


def _script(_: Experiment, point: Point, delay_ns: float) -> ExplicitCircuits:
    qubits, set_mhz = point.targets, point.detuning_mhz * np.array([1, -1])
    pulses = x90(qubits) + wait(delay_ns) + z(qubits, advance_rad(set_mhz, delay_ns)) + x90(qubits)
    return ExplicitCircuits(pulses, preparations=2, columns={"detuning_khz": 1e3 * set_mhz})


def _predict(_: Experiment, device: Device, point: Point, group: Group) -> Predictions:
    """In the bare frame a qubit stands still with each neighbour halfway to |1⟩."""
    at_rest, detuning_mhz = 0.5 * (point.frame == "bare"), device.qubit(group[0]).detuning_mhz
    for other in device.neighbours(group):
        if coupling := device.coupling(group[0], other):
            detuning_mhz += coupling.zz_mhz * ((other in point.excited) - at_rest)
    fringe_mhz = abs(abs(point.detuning_mhz) + detuning_mhz)  # at the higher set detuning
    values = {"frequency_khz": 1e3 * fringe_mhz, "detuning_khz": 1e3 * detuning_mhz}
    return {FROM_FILE: time_in_file(device, group, "t2_ns", "T2_us")[FROM_FILE] | values}


def _readings(row: Row, _: Device, played: Device) -> list[Reading]:
    moved = disturbed(row, played)
    bare = "the bare frame adds ZZ to it" * bool(row.point and row.point.frame == "bare")
    slow = "a Gaussian T2* is slow noise, and not the file's T2" * ("gaussian" in row.result.codes)
    return [
        reading_of(row, "T2_us", unusable=moved or slow, second_best=True),  # to an echo's
        reading_of(row, "detuning_khz", unusable=moved or bare),
    ]


PROTOCOL = TraceProtocol(
    name="ramsey",
    title="Ramsey",
    keys=("detuning_mhz",),
    script=_script,
    delays_ns=lambda _, device, point: fringe_delays_ns(longest_ns(device, point, "t2_ns") / 50),
    estimator=estimate_ramsey,
    headline=("T2_us", "frequency_khz", "detuning_khz"),
    predict=_predict,
    readings=_readings,
)

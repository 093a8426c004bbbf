"""The ZZ rate of a pair: from the first qubit's fringe in each state of the second, or by echo."""

from functools import partial

import numpy as np

from calib2rb.analysis.traces.zz import estimate_zz
from calib2rb.circuits.explicit import ExplicitCircuits, flip, wait, x90, z
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.points import Point
from calib2rb.core.data import Group
from calib2rb.readers.tables.names import SPECTATOR_NAMES
from calib2rb.readers.tables.signals import ONE_ARM, traces
from calib2rb.runs.protocols.from_device import (
    FROM_FILE,
    POINTS_PER_PERIOD,
    Predictions,
    advance_rad,
    fringe_delays_ns,
    longest_ns,
)
from calib2rb.runs.protocols.protocol import TraceProtocol
from calib2rb.runs.protocols.rows import Reading, Row, reading_of
from device_models.devices.device import Device

_SIGNS, _SPECTATOR = np.array([1, -1, 1, -1]), np.array([0, 0, 1, 1])  # of the four variants


def _script(experiment: Experiment, point: Point, delay_ns: float) -> ExplicitCircuits:
    targets, set_mhz = point.targets, point.detuning_mhz * _SIGNS
    advance, columns = advance_rad(set_mhz, delay_ns), {"detuning_khz": 1e3 * set_mhz}
    start = x90(targets) + wait(delay_ns)
    if experiment.echo:  # the delay is each arm, so that the fringe runs at ZZ
        refocused = start + flip(point.driven) + wait(delay_ns)
        pulses = refocused + z(targets, np.pi + advance) + x90(targets)
        return ExplicitCircuits(pulses, preparations=4, columns=columns)
    spectators = tuple(group[1] for group in point.groups)
    pulses = flip(spectators, _SPECTATOR) + start + z(targets, advance) + x90(targets)
    columns["spectator"], expected = _SPECTATOR, _SPECTATOR[:, None] == np.arange(4) % 2
    return ExplicitCircuits(pulses, preparations=4, columns=columns, expected=expected)


def _delays_ns(experiment: Experiment, device: Device, point: Point) -> tuple[float, ...]:
    step_ns = longest_ns(device, point, "t2_ns") / (100 if experiment.echo else 50)
    # The set detuning follows from the step, and should exceed what the model adds to it.
    shift_mhz = max(
        abs(device.qubit(name).detuning_mhz)
        + sum(abs(c.zz_mhz) for c in device.couplings if name in c.qubits)
        for name in point.targets
    )
    return fringe_delays_ns(1 / max(1 / step_ns, POINTS_PER_PERIOD * shift_mhz / 1e3))


def _predict(_: Experiment, device: Device, __: Point, pair: Group) -> Predictions:
    coupling = device.coupling(*pair)
    return {FROM_FILE: {"zz_khz": 1e3 * coupling.zz_mhz if coupling else 0.0}}


def _readings(row: Row, *_: Device) -> list[Reading]:
    signed = "unknown_sign" not in row.result.codes
    return [reading_of(row, "zz_khz", signed=signed, second_best=not signed)]


PROTOCOL = TraceProtocol(
    name="zz",
    title="ZZ rate",
    keys=("detuning_mhz", "echo"),
    group_sizes=(2,),
    script=_script,
    delays_ns=_delays_ns,
    read=partial(traces, echo=ONE_ARM, settings=("detuning", "spectator")),
    recognise=lambda names: 2 * bool(names & {*SPECTATOR_NAMES, "spectator_p1"}),
    estimator=estimate_zz,
    headline=("zz_khz",),
    predict=_predict,
    readings=_readings,
)

"""Hahn echo: T2 without the dephasing that is slow. The delay covers both arms."""

from functools import partial

import numpy as np

from calib2rb.analysis.traces.coherence import estimate_echo
from calib2rb.circuits.explicit import ExplicitCircuits, flip, wait, x90, z
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.points import Point
from calib2rb.readers.tables.signals import BOTH_ARMS, traces
from calib2rb.runs.protocols.from_device import decay_delays_ns, time_in_file
from calib2rb.runs.protocols.protocol import TraceProtocol
from calib2rb.runs.protocols.rows import disturbed, reading_of


def _script(_: Experiment, point: Point, delay_ns: float) -> ExplicitCircuits:
    qubits, arm = point.targets, wait(delay_ns / 2)
    return ExplicitCircuits(x90(qubits) + arm + flip(qubits) + arm + z(qubits, np.pi) + x90(qubits))


PROTOCOL = TraceProtocol(
    name="echo",
    title="Echo",
    script=_script,
    delays_ns=partial(decay_delays_ns, "t2_ns"),
    read=partial(traces, echo=BOTH_ARMS),
    estimator=estimate_echo,
    headline=("T2_us",),
    predict=lambda _, device, __, group: time_in_file(device, group, "t2_ns", "T2_us"),
    readings=lambda row, _, played: [reading_of(row, "T2_us", unusable=disturbed(row, played))],
)

"""T1: the decay from |1⟩, read with and without a final flip."""

import numpy as np

from calib2rb.protocols.protocol import TraceProtocol
from calib2rb.protocols.traces.decays import estimate_t1
from calib2rb.protocols.traces.setup import even_delays_ns, longest_ns, time_in_file
from calib2rb.sequences.experiment import Experiment
from calib2rb.sequences.points import Point
from calib2rb.sequences.scripts import Script, flip, wait

_FLIPPED = np.array([False, True])


def _script(_: Experiment, point: Point, delay_ns: float) -> Script:
    pulses = flip(point.targets) + wait(delay_ns) + flip(point.targets, _FLIPPED)
    return Script(pulses, 2, {"flipped": _FLIPPED})


PROTOCOL = TraceProtocol(
    name="t1",
    title="T1",
    split=lambda _, point: [point],  # a neighbour does not disturb a population
    script=_script,
    delays_ns=lambda _, device, point: even_delays_ns(41, longest_ns(device, point, "t1_ns") / 10),
    recognise=lambda names: "flipped" in names,
    estimator=estimate_t1,
    headline=("T1_us",),
    predict=lambda _, device, __, group: time_in_file(device, group, "t1_ns", "T1_us"),
)

"""T1: the decay from |1⟩, read with and without a final flip."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from calib2rb.analysis.traces.coherence import estimate_t1
from calib2rb.circuits.explicit import ExplicitCircuits, flip, wait
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.points import Point
from calib2rb.readers.tables.signals import traces
from calib2rb.runs.protocols.from_device import decay_delays_ns, time_in_file
from calib2rb.runs.protocols.protocol import TraceProtocol
from calib2rb.runs.protocols.rows import Reading, Row, reading_of
from device_models.devices.device import Device

_FLIPPED = np.array([False, True])


def _script(_: Experiment, point: Point, delay_ns: float) -> ExplicitCircuits:
    pulses = flip(point.targets) + wait(delay_ns) + flip(point.targets, _FLIPPED)
    return ExplicitCircuits(pulses, preparations=2, columns={"flipped": _FLIPPED})


def _readings(row: Row, device: Device, _: Device) -> Iterator[Reading]:
    """T1, and the readout from the curves at no delay: in |1⟩, or in |0⟩ after the final flip.

    The infidelity of the pulses counts as readout error, and so does a thermal population that the
    device file does not know of.
    """
    yield (t1 := reading_of(row, "T1_us"))
    if not row.point or t1.verdict == "failed" or row.qubits[0] not in device.qubits:
        return
    hot = device.qubit(row.qubits[0]).thermal_population
    points = row.result.curves.dropna(subset="mean")
    flipped = (points["curve"] == "flipped").to_numpy()
    if flipped.all() or not flipped.any() or hot >= 0.5:
        return
    time = points["x"].to_numpy() / (1e3 * t1.value)
    decay = np.exp(-time)
    # Each curve's first and last level, and a common change of T1, whose uncertainty counts too.
    columns = [side * part for part in (decay, 1 - decay) for side in (flipped, ~flipped)]
    columns.append(np.where(flipped, 1, -1) * time * decay)
    weights = 1 / points["err"].to_numpy()
    solve = np.linalg.pinv(np.transpose(columns) * weights[:, None])[:2]
    solve = np.linalg.solve([[1 - hot, hot], [hot, 1 - hot]], solve)
    from_zero, from_one = solve @ (points["mean"].to_numpy() * weights)
    errs = np.linalg.norm(solve, axis=1)
    for name, value, err in zip(("P(1|0)", "P(0|1)"), (from_zero, 1 - from_one), errs, strict=True):
        yield replace(t1, quantity=name, value=float(np.clip(value, 0, 1)), err=float(err))


PROTOCOL = TraceProtocol(
    name="t1",
    title="T1",
    split=lambda _, point: [point],  # a neighbour does not disturb a population
    script=_script,
    delays_ns=partial(decay_delays_ns, "t1_ns"),
    read=partial(traces, settings=()),
    recognise=lambda names: "flipped" in names,
    estimator=estimate_t1,
    headline=("T1_us",),
    predict=lambda _, device, __, group: time_in_file(device, group, "t1_ns", "T1_us"),
    readings=_readings,
)

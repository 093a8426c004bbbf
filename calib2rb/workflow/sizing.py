"""Filling in what an experiment leaves open: lengths, sequences, shots, and a trace's delays."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from calib2rb.backends.limits import fitted_delays, longest_length, points_on_clock
from calib2rb.circuits.compiler import element_ns
from calib2rb.core.qubits import Group
from calib2rb.planning.planner import DEFAULT_SEQUENCES, DEFAULT_SHOTS, Proposal, propose
from calib2rb.prediction.stand_in import channel_like
from calib2rb.protocols.plans import conditions, refuse_oversize
from calib2rb.protocols.predictions import lindblad
from calib2rb.protocols.protocol import TraceProtocol
from calib2rb.protocols.registry import protocol_named, sequence_protocol
from calib2rb.protocols.rows import Row
from calib2rb.protocols.traces.setup import default_detuning_mhz
from calib2rb.sequences.experiment import Experiment
from calib2rb.sequences.points import Point
from calib2rb.storage.folder import RunSource, open_run
from calib2rb.workflow.analyze import analyze
from calib2rb.workflow.rehearsal import rehearse
from device_models._io.errors import InputError, InputWarning, naming
from device_models._io.grouping import grouped_warnings
from device_models.channels.channel import Channel
from device_models.devices.device import Qubit

_SAMPLE = 32  # points that show a long sweep's size, in well under a second
_NOT_FOR_TRACES = (
    *("lengths", "sequences", "design", "pilot"),
    *("target_h_error", "budget_shots", "budget_ns"),
)


def sized_points(experiment: Experiment) -> list[Point]:
    """The experiment's points, complete. A budget is shared equally among them."""
    protocol = protocol_named(experiment.protocol)
    points = points_on_clock(experiment, conditions(experiment))
    if isinstance(protocol, TraceProtocol):
        for key in _NOT_FOR_TRACES:
            if getattr(experiment, key) is not None:
                name = Experiment.model_fields[key].alias or key
                message = f"{name}: does not apply to {experiment.protocol}, and is ignored"
                warnings.warn(message, InputWarning, stacklevel=3)
        return [_sized_trace(experiment, protocol, point) for point in points]
    sized = cache(_sizer(experiment, len(points)))
    if len(points) > _SAMPLE:  # sizing them all takes long, only to be refused
        sample = [sized(points[k * len(points) // _SAMPLE]) for k in range(_SAMPLE)]
        refuse_oversize(experiment, sample, times=len(points) / _SAMPLE)
    return [sized(point) for point in points]


def _sizer(experiment: Experiment, count: int) -> Callable[[Point], Point]:
    """Completes one of `count` points of random sequences."""
    goals = {
        "target_h_err": experiment.target_h_error,
        "budget_shots": experiment.budget_shots and experiment.budget_shots // count,
        "budget_s": experiment.budget_ns and experiment.budget_ns / 1e9 / count,
    }
    given: dict[str, Any] = {
        "lengths": experiment.lengths,
        "sequences": experiment.sequences,
        "shots": experiment.shots,
    }
    if all(goal is None for goal in goals.values()):
        given["sequences"] = experiment.sequences or DEFAULT_SEQUENCES
        given["shots"] = experiment.shots or DEFAULT_SHOTS
        if experiment.lengths:
            return partial(replace, **given)
    pilot = _pilot(experiment)

    def sized(point: Point) -> Point:
        # One set of lengths must serve all groups, so it is made for the median one.
        channels = {
            group: _expected(experiment, point, group, pilot)
            for group in _targets(experiment, point)
        }
        group = sorted(channels, key=lambda group: channels[group].F)[len(channels) // 2]
        longest = longest_length(experiment, point)
        found = _propose(
            experiment, point, group, channels[group], **given, **goals, max_length=longest
        )
        lengths = tuple(map(int, found.lengths))
        return replace(point, lengths=lengths, sequences=found.sequences, shots=found.shots)

    return sized


def _sized_trace(experiment: Experiment, protocol: TraceProtocol, point: Point) -> Point:
    delays_ns, detuning_mhz = point.trace_delays_ns, experiment.detuning_mhz
    if not delays_ns:
        if experiment.device is None:
            raise InputError("delays: give them, or a device to choose them from")
        ideal_ns = protocol.delays_ns(experiment, experiment.device, point)
        delays_ns = fitted_delays(experiment, point, ideal_ns)
    if detuning_mhz is None:
        detuning_mhz = default_detuning_mhz(delays_ns) if "detuning_mhz" in protocol.keys else 0.0
    shots = experiment.shots or DEFAULT_SHOTS
    return replace(point, trace_delays_ns=delays_ns, detuning_mhz=detuning_mhz, shots=shots)


@grouped_warnings()
def forecast(run: RunSource) -> pd.DataFrame:
    """What a plan will cost and give.

    Args:
        run: Its folder, `Run` or `Analysis`.

    Returns:
        For each qubit group and delay: its size, its time on hardware, and the errors to expect.
    """
    plan = open_run(run).plan
    experiment, rows = plan.experiment, []
    pilot = cache(lambda: _pilot(experiment))
    for point in plan.points:
        size: dict[str, Any] = {
            "lengths": point.lengths,
            "sequences": point.sequences,
            "shots": point.shots,
        }
        blocks = [block for block in plan.blocks if block.point == point]
        shot_ns = [
            (block.length + 1) * _element_ns(experiment, point) + block.trace_delay_ns
            for block in blocks
        ]
        circuits = np.array([np.prod(block.shape) for block in blocks])
        seconds = point.shots * circuits @ np.add(shot_ns, experiment.shot_overhead_ns) / 1e9
        for group in _targets(experiment, point):
            row = {"qubits": group, "case": point.case, "delay_ns": point.delay_ns, **size}
            row |= {"circuits": circuits.sum(), "hardware_s": seconds}
            if point.lengths and _has_model(experiment):
                try:
                    channel = _expected(experiment, point, group, pilot())
                    errors = _propose(experiment, point, group, channel, **size).expected_errors
                    row |= {f"{name}_error": errors[name] for name in "FuH" if name in errors}
                except InputError as error:  # hardware can run a plan that the model cannot
                    warnings.warn(f"no forecast of the errors: {error}", InputWarning, stacklevel=2)
            rows.append(row)
    return pd.DataFrame(rows)


def _targets(experiment: Experiment, point: Point) -> Sequence[Group]:
    return point.groups[:1] if experiment.crosstalk else point.groups


def _has_model(experiment: Experiment) -> bool:
    return bool(experiment.pilot or experiment.device or experiment.simulation.planted)


def _pilot(experiment: Experiment) -> Sequence[Row] | None:
    with naming("pilot"):
        return analyze(experiment.pilot).rows if experiment.pilot else None


def _expected(
    experiment: Experiment, point: Point, group: Group, pilot: Sequence[Row] | None
) -> Channel:
    """A channel that stands in for the noise of one element."""
    if pilot is not None:
        values = _nearest(pilot, point, group)
    elif experiment.simulation.planted is not None:
        experiment.simulation.check_planted_fits(group)
        return experiment.simulation.planted
    elif experiment.device is not None:
        delay_ns = _idle_ns(experiment, point)
        values = lindblad(experiment.device, replace(point, lengths=()), group, "gates", delay_ns)
    else:
        raise InputError("lengths: give them, or a device or a pilot run to choose them from")
    return channel_like(values["F"], values["u"], values["nonunital"], 2 ** len(group))


def _nearest(pilot: Sequence[Row], point: Point, group: Group) -> dict[str, float]:
    """The pilot's figures for the group at the nearest delay. Without u, noise is stochastic."""
    rows = [row for row in pilot if row.qubits in (group, ()) and row.estimate("F")]
    if not rows:
        raise InputError(f"pilot: it has no estimate of F for {'-'.join(group)}")
    delay_ns = point.delay_ns or 0
    row = min(rows, key=lambda row: (row.case != point.case, abs((row.delay_ns or 0) - delay_ns)))
    values = {name: found.value for name, found in row.result.estimates.items() if found}
    return {"u": values["decay"] ** 2, "nonunital": 0.0} | values


def _propose(
    experiment: Experiment, point: Point, group: Group, channel: Channel, **size: Any
) -> Proposal:
    qubit = experiment.device.qubit(group[0]) if experiment.device else Qubit()
    readout, thermal = experiment.simulation.readout_error, experiment.simulation.thermal_population
    from_device = not (experiment.pilot or experiment.simulation.planted)
    arms = sequence_protocol(experiment.protocol).arm  # a rehearsal plays one point, not two
    rehearsal = partial(rehearse, experiment, replace(point, groups=(group,)))
    return propose(
        channel,
        protocol=experiment.protocol,
        order=experiment.order,
        readout_error=qubit.readout_error if readout is None else readout,
        thermal_population=qubit.thermal_population if thermal is None else thermal,
        element_ns=_element_ns(experiment, point),
        shot_overhead_ns=experiment.shot_overhead_ns,
        seed=experiment.seed,
        simulate=rehearsal if from_device and not arms else None,
        **size,
    )


def _idle_ns(experiment: Experiment, point: Point) -> float:
    """The wait after each element, with a delay that is interleaved."""
    wait_ns, gate = protocol_named(experiment.protocol).after_element(experiment, point)
    return wait_ns + (gate.wait_ns if gate else 0)


def _element_ns(experiment: Experiment, point: Point) -> float:
    """Gates whose duration is not known count as instant."""
    gates_ns = element_ns(experiment.device, point.groups) if experiment.device else 0.0
    return gates_ns + _idle_ns(experiment, point)

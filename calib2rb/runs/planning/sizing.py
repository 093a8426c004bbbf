"""Filling in what an experiment leaves open: delays, lengths, sequences and shots.

Every run is sized through `plan_of`. The uncertainties come from the forecast of the method that
will analyse it, circuits or moments, and `allocation` turns them into sequences and shots.
"""

import math
import warnings
from dataclasses import replace
from functools import cache, partial

import numpy as np

from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.plan import Plan
from calib2rb.circuits.plans.points import Point
from calib2rb.core.data import Group
from calib2rb.models.prediction.lengths import LONGEST
from calib2rb.runs.backends.limits import fitted_delays, longest_length, points_on_clock
from calib2rb.runs.planning.allocation import (
    AMPLE_SEQUENCES,
    DEFAULT_SEQUENCES,
    DEFAULT_SHOTS,
    FEWEST_SEQUENCES,
    SHOT_CHOICES,
    check_aims_at_h,
    product_for,
    product_in,
    split_product,
)
from calib2rb.runs.planning.circuit_forecast import sampled
from calib2rb.runs.planning.cost import Cost, costs, warn_if_long, whole_element_ns
from calib2rb.runs.planning.expected import Expected, RowsOf, fits_circuits, targets
from calib2rb.runs.planning.tuneup import tuneup_plan
from calib2rb.runs.protocols.catalog.tuneup import TuneupSettings
from calib2rb.runs.protocols.plans import (
    conditions,
    draw_plan,
    refuse_oversize,
    settings_per_sequence,
)
from calib2rb.runs.protocols.protocol import TraceProtocol
from calib2rb.runs.protocols.registry import protocol_named, sequence_protocol
from calib2rb.runs.protocols.trace_defaults import default_detuning_mhz
from device_models._io.errors import InputError, InputWarning
from device_models.channels.channel import Channel

_SAMPLE = 32  # points that show a long sweep's size, in well under a second
_NOT_FOR_TRACES = (
    *("lengths", "sequences", "design", "pilot"),
    *("target_h_error", "budget_circuits", "budget_shots", "budget_ns"),
)
_FEWEST_SHOTS = 2  # a square needs two
_ALL_SETTINGS = {"bases": "XYZ", "preparations": "all"}  # which `propose` counts
_FEWEST_LENGTHS, _USUAL_LENGTHS = 3, 8  # two fix a decay, and a third tests it
_SPAN = 150  # from the second length to the last, so that a far worse qubit still has signal
# A long wait shows a detuning apart from the pulses' phase. It also hastens the decay, and a
# frequency of one turn per wait is not seen, so it is kept to a few times an element's gates.
_WAIT_PER_GATES, _WAITS_PER_T2, _USUAL_WAIT_NS = 7, 100, 400.0


def plan_of(experiment: Experiment, rows_of: RowsOf | None = None) -> Plan:
    """Every circuit of an experiment. One that names a pilot needs `rows_of` to analyse it."""
    if isinstance(experiment, TuneupSettings):
        return tuneup_plan(experiment)
    plan = draw_plan(experiment, sized_points(experiment, rows_of))
    warn_if_long(plan)
    return plan


def sized_points(experiment: Experiment, rows_of: RowsOf | None = None) -> list[Point]:
    """The experiment's points, complete. A budget is shared equally among them."""
    protocol = protocol_named(experiment.protocol)
    if isinstance(protocol, TraceProtocol):
        for key in _NOT_FOR_TRACES:
            if getattr(experiment, key) is not None:
                name = Experiment.model_fields[key].alias or key
                message = f"{name}: does not apply to {experiment.protocol}, and is ignored"
                warnings.warn(message, InputWarning, stacklevel=3)
        points = points_on_clock(experiment, conditions(experiment))
        return [_sized_trace(experiment, protocol, point) for point in points]
    points = points_on_clock(experiment, conditions(_with_delays(experiment)))
    expected = Expected(experiment, rows_of and cache(rows_of))
    complete = cache(partial(_sized, expected, len(points)))
    if len(points) > _SAMPLE:  # sizing them all takes long, only to be refused
        sample = [complete(points[k * len(points) // _SAMPLE]) for k in range(_SAMPLE)]
        refuse_oversize(experiment, sample, times=len(points) / _SAMPLE)
    found, share = list(map(complete, points)), 1.0
    # A point is spread over as many rounds as the largest has, and may then need more jobs.
    while experiment.budget_ns and experiment.limits.job_overhead_ns:
        spent_s = sum(cost.hardware_s for cost in costs(draw_plan(experiment, found)).values())
        if (excess := 1e9 * spent_s / experiment.budget_ns) <= 1:
            break
        share /= 1.01 * excess
        less = experiment.model_copy(update={"budget_ns": share * experiment.budget_ns})
        found = [_sized(replace(expected, experiment=less), len(points), point) for point in points]
    return found


def _with_delays(experiment: Experiment) -> Experiment:
    """A budget without delays is spent on a diagnosis, which needs two, if it can pay for them."""
    given = experiment.delays_ns or experiment.crosstalk or experiment.simulation.planted
    protocol = sequence_protocol(experiment.protocol)
    shows_signs = protocol.order > 1 and experiment.bases != "Z"
    if given or not experiment.has_budget or protocol.arm or not shows_signs:
        return experiment
    delays_ns = 0.0, _diagnostic_delay_ns(experiment, conditions(experiment)[0])
    wider = experiment.model_copy(update={"delays_ns": delays_ns})
    points, lengths = conditions(wider), len(experiment.lengths or range(_FEWEST_LENGTHS))
    least = lengths * len(points) * max(settings_per_sequence(wider, point) for point in points)
    if least <= (experiment.budget_circuits or least):
        return wider
    warnings.warn(
        "budget_circuits: there is no second delay, without which a diagnosis cannot tell a "
        f"detuning from a pulse phase; that takes {least:,} circuits",
        InputWarning,
        stacklevel=4,
    )
    return experiment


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


def _sized(expected: Expected, count: int, point: Point) -> Point:
    """Completes one of `count` points, which share the budgets equally."""
    experiment = expected.experiment
    settings = settings_per_sequence(experiment, point)
    afforded = experiment.budget_circuits and _sequences_afforded(experiment, count * settings)
    lengths = experiment.lengths or _lengths(expected, point, afforded)
    # From here on, 0 marks what is still to be chosen.
    sequences = afforded // len(lengths) if afforded else experiment.sequences or 0
    point = replace(point, lengths=lengths, sequences=sequences, shots=experiment.shots or 0)
    if experiment.target_h_error:
        return _for_target(expected, point, experiment.target_h_error)
    if experiment.budget_shots:
        return _within(expected, point, experiment.budget_shots // count // settings / len(lengths))
    if experiment.budget_ns is not None:
        return _for_time(expected, point, experiment.budget_ns / 1e9 / count)
    return replace(
        point, sequences=sequences or DEFAULT_SEQUENCES, shots=point.shots or DEFAULT_SHOTS
    )


def _lengths(expected: Expected, point: Point, afforded: int | None) -> tuple[int, ...]:
    experiment, (group, channel) = expected.experiment, _typical(expected, point)
    limit = longest_length(experiment, point)
    if afforded or (experiment.has_budget and fits_circuits(experiment, point, group)):
        return _budget_lengths(channel, afforded, limit)
    return expected.by_moments(point, group, channel, max_length=limit).lengths


def _sequences_afforded(experiment: Experiment, circuits_each: int) -> int:
    """Over all the lengths of a point."""
    budget = experiment.budget_circuits or 0
    lengths = len(experiment.lengths or range(_FEWEST_LENGTHS))
    if budget < (least := lengths * circuits_each):
        raise InputError(
            f"budget_circuits: {budget:,} is too few; one sequence at each of {lengths} lengths, "
            f"in every setting, delay and case, takes {least:,}"
        )
    return budget // circuits_each


def _typical(expected: Expected, point: Point) -> tuple[Group, Channel]:
    """One size must serve all groups, so it is made for the median of the largest."""
    groups = targets(expected.experiment, point)
    groups = [group for group in groups if len(group) == max(map(len, groups))]
    if expected.experiment.has_budget or expected.experiment.chosen_by:  # too many to predict
        groups = [sorted(groups, key=lambda g: expected.roughness(point, g))[len(groups) // 2]]
    channels = {group: expected.channel(point, group) for group in groups}
    return sorted(channels.items(), key=lambda each: each[1].F)[len(channels) // 2]


def _for_target(expected: Expected, point: Point, target: float) -> Point:
    experiment, (group, channel) = expected.experiment, _typical(expected, point)
    check_aims_at_h(experiment.protocol, experiment.order)
    if fits_circuits(experiment, point, group):
        trial = replace(point, groups=(group,), interleaved=False, sequences=AMPLE_SEQUENCES)
        [(_, data)] = sampled(draw_plan(experiment, [trial]))
        product = product_for(target, expected.by_circuits(data, channel))
        sequences, shots = split_product(
            product, point.sequences, point.shots, _loading(experiment, point)
        )
        found = replace(
            point,
            sequences=point.sequences or max(math.ceil(sequences), FEWEST_SEQUENCES),
            shots=point.shots or max(math.ceil(shots), int(SHOT_CHOICES[0])),
        )
        if fits_circuits(experiment, found, group):
            if (lack := product / (found.sequences * found.shots)) > 1.001:
                message = f"an uncertainty of {target:.2g} on H needs {lack:.3g} times the shots"
                warnings.warn(message, InputWarning, stacklevel=2)
            return found
    return _by_moments(expected, point, target_h_err=target)


def _for_time(expected: Expected, point: Point, time_s: float) -> Point:
    """The jobs depend on the size, so it shrinks until they fit too."""
    experiment = expected.experiment
    unit_s = _cost(experiment, replace(point, sequences=1, shots=1)).shots_s
    product = product_in(time_s, unit_s)
    while (
        cost := _cost(experiment, found := _within(expected, point, product))
    ).hardware_s > time_s:
        product = min(cost.shots_s * time_s / cost.hardware_s / unit_s, 0.98 * product)
    return found


def _within(expected: Expected, point: Point, product: float) -> Point:
    """With sequences × shots at most `product`."""
    experiment = expected.experiment
    sequences, shots = map(
        int, split_product(product, point.sequences, point.shots, _loading(experiment, point))
    )
    if not sequences or shots < (point.shots or _FEWEST_SHOTS) or sequences * shots > product:
        raise InputError(
            "the budget is too small for the shots, circuits and jobs of the smallest experiment "
            "with these settings"
        )
    found = replace(point, sequences=sequences, shots=shots)
    if point.sequences or point.shots or fits_circuits(experiment, found, point.groups[0]):
        return found
    # The moments also scatter from sequence to sequence, and may need many more of them.
    settings = settings_per_sequence(experiment.model_copy(update=_ALL_SETTINGS), point)
    best = _by_moments(expected, point, budget_shots=int(product * len(point.lengths) * settings))
    shots = min(max(best.shots, int(10 * _loading(experiment, point))), shots)
    return replace(point, sequences=int(product // shots), shots=shots)


def _by_moments(expected: Expected, point: Point, **goal: float) -> Point:
    given = {key: getattr(point, key) or None for key in ("lengths", "sequences", "shots")}
    group, channel = _typical(expected, point)
    found = expected.by_moments(point, group, channel, **given, **goal)
    return replace(point, sequences=found.sequences, shots=found.shots)


def _loading(experiment: Experiment, point: Point) -> float:
    """How many of its own shots it takes to load a circuit."""
    if not (overhead_ns := experiment.limits.circuit_overhead_ns):
        return 0.0
    cost = _cost(experiment, replace(point, sequences=1, shots=1))
    return cost.circuits * overhead_ns / 1e9 / cost.shots_s if cost.shots_s else 0.0


def _cost(experiment: Experiment, point: Point) -> Cost:
    """Of a point that shares no job, which is the most that it can be."""
    return costs(draw_plan(experiment, [point]))[point]


def _diagnostic_delay_ns(experiment: Experiment, point: Point) -> float:
    """The delay that a diagnosis needs beside 0 ns, to two digits and on the clock."""
    device, gates_ns = experiment.device, whole_element_ns(experiment, replace(point, delay_ns=0.0))
    t2s_ns = [t2_ns for name in point.driven if device and (t2_ns := device.qubit(name).t2_ns)]
    bounds = _WAIT_PER_GATES * gates_ns, np.median(t2s_ns or 0) / _WAITS_PER_T2
    wait_ns = float(f"{min((b for b in bounds if 0 < b < math.inf), default=_USUAL_WAIT_NS):.2g}")
    clock_ns = experiment.limits.clock_ns or 1.0
    return round(max(round(wait_ns / clock_ns), 1) * clock_ns, 9)


def _budget_lengths(channel: Channel, sequences: int | None, limit: int | None) -> tuple[int, ...]:
    """1, and a geometric series up to one decay length, near which a circuit says most.

    If only so many `sequences` can be had in all, the number of lengths wastes the fewest.
    """
    count = _USUAL_LENGTHS
    if sequences:
        choices = [min(count + more, sequences) for more in (0, -1, 1, -2)]
        count = min(choices, key=lambda each: sequences % each)
    loss = max((1 - channel.u) / 2, (1 - abs(channel.f)) / 4, 1 / LONGEST[channel.dim])
    longest, lengths = min(max(1 / loss, count), limit or math.inf), [1]
    second = max(longest ** (1 / (count - 1)), longest / _SPAN)
    for length in np.geomspace(second, longest, count - 1):
        lengths.append(max(round(length), lengths[-1] + 1))
    return tuple(length for length in lengths if length <= (limit or math.inf))

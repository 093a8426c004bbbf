"""The lengths, sequences and shots of one point of a run."""

import math
import warnings
from dataclasses import replace

from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.points import Point
from calib2rb.core.data import Group
from calib2rb.runs.backends.limits import longest_length
from calib2rb.runs.planning.allocation import SHOT_CHOICES
from calib2rb.runs.planning.budget import (
    AMPLE_SEQUENCES,
    FEWEST_LENGTHS,
    FEWEST_SEQUENCES,
    budget_lengths,
    product_for,
    split,
)
from calib2rb.runs.planning.cost import Cost, costs
from calib2rb.runs.planning.expected import Expected, fits_circuits, targets
from calib2rb.runs.planning.information import sampled
from calib2rb.runs.planning.planner import DEFAULT_SEQUENCES, DEFAULT_SHOTS
from calib2rb.runs.protocols.plans import draw_plan, settings_per_sequence
from calib2rb.runs.protocols.registry import sequence_protocol
from device_models._io.errors import InputError, InputWarning
from device_models.channels.channel import Channel

_FEWEST_SHOTS = 2  # a square needs two
_ALL_SETTINGS = {"bases": "XYZ", "preparations": "all"}  # which `propose` counts


def sized(expected: Expected, count: int, point: Point) -> Point:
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
        return budget_lengths(channel, afforded, limit)
    return expected.by_moments(point, group, channel, max_length=limit).lengths


def _sequences_afforded(experiment: Experiment, circuits_each: int) -> int:
    """Over all the lengths of a point."""
    budget = experiment.budget_circuits or 0
    lengths = len(experiment.lengths or range(FEWEST_LENGTHS))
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
    protocol = sequence_protocol(experiment.protocol)
    if (protocol.arm(experiment.order or 2) if protocol.arm else protocol).aim != "H_unital":
        raise InputError(
            f"a target error on H needs the protocol 2rb; give {experiment.protocol} a budget"
        )
    if fits_circuits(experiment, point, group):
        trial = replace(point, groups=(group,), interleaved=False, sequences=AMPLE_SEQUENCES)
        [(_, data)] = sampled(draw_plan(experiment, [trial]))
        product = product_for(target, expected.by_circuits(data, channel))
        sequences, shots = split(product, point.sequences, point.shots, _loading(experiment, point))
        found = replace(
            point,
            sequences=point.sequences or max(math.ceil(sequences), FEWEST_SEQUENCES),
            shots=point.shots or max(math.ceil(shots), int(SHOT_CHOICES[0])),
        )
        if fits_circuits(experiment, found, group):
            if (lack := product / (found.sequences * found.shots)) > 1.001:
                message = f"an error of {target:.2g} on H needs {lack:.3g} times the shots"
                warnings.warn(message, InputWarning, stacklevel=2)
            return found
    return _by_moments(expected, point, target_h_err=target)


def _for_time(expected: Expected, point: Point, time_s: float) -> Point:
    """The jobs depend on the size, so it shrinks until they fit too."""
    experiment = expected.experiment
    unit_s = _cost(experiment, replace(point, sequences=1, shots=1)).shots_s
    if not unit_s > 0:
        raise InputError("a budget in time needs the duration of an element or of a shot")
    product = time_s / unit_s
    while (
        cost := _cost(experiment, found := _within(expected, point, product))
    ).hardware_s > time_s:
        product = min(cost.shots_s * time_s / cost.hardware_s / unit_s, 0.98 * product)
    return found


def _within(expected: Expected, point: Point, product: float) -> Point:
    """With sequences × shots at most `product`."""
    experiment = expected.experiment
    sequences, shots = map(
        int, split(product, point.sequences, point.shots, _loading(experiment, point))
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

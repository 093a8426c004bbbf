"""From an experiment to its plan, as its protocol declares."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from calib2rb.circuits.gates import natives_of
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.plan import Block, Plan, counts_shape, stream
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.sequences import Draws, RandomSequences, Recipe, draw
from calib2rb.runs.protocols.protocol import TraceProtocol, protocol_named, sequence_protocol
from calib2rb.runs.protocols.settings import checked_protocol
from device_models._io.errors import InputError

MAX_CIRCUITS = 20_000_000
MAX_BYTES = 2_000_000_000  # of the stored indices, and of the counts
MAX_CONDITIONS = 1_000_000  # cases times delays; merely listing more takes many seconds
_SAMPLE_SLACK = 1.25  # a sample misjudges the size by less, so a plan that fits is not refused


def conditions(experiment: Experiment) -> list[Point]:
    """An experiment's points, before their lengths, sequences and shots are chosen."""
    protocol, points = checked_protocol(experiment), []
    cases = protocol.cases(experiment)
    if (count := sum(len(delays_ns) for _, delays_ns in cases)) > MAX_CONDITIONS:
        raise InputError(f"the cases have {count:,} delays in all; the limit is {MAX_CONDITIONS:,}")
    for point, delays_ns in cases:
        if isinstance(protocol, TraceProtocol):
            singles = tuple((name,) for name in point.driven)
            groups = point.groups if protocol.group_sizes else singles
            points.append(replace(point, groups=groups, trace_delays_ns=delays_ns))
        else:
            points += [replace(point, delay_ns=delay_ns) for delay_ns in delays_ns or [0.0]]
    return [part for point in points for part in protocol.split(experiment, point)]


def draw_plan(
    experiment: Experiment,
    points: Sequence[Point],
    germs: Mapping[Point, list[Block]] | None = None,
) -> Plan:
    """Draw every sequence. Each point, length and group has a random stream of its own."""
    refuse_oversize(experiment, points)
    blocks = []
    for number, point in enumerate(points):
        blocks += germs[point] if germs else explicit_blocks(experiment, point)
        for length in point.lengths:
            draws, shared = [], len(point.groups) > 1
            for group, recipe in enumerate(recipes_of(experiment, point)):
                rng = stream(experiment.seed, "sequences", number, length, group)
                draws.append(draw(recipe, length, point.sequences, rng, shared=shared))
            blocks.append(sequence_block(experiment, point, draws))
    order = stream(experiment.seed, "order").permutation(sum(block.shape[0] for block in blocks))
    return Plan(experiment, tuple(points), tuple(blocks), order)


def sequence_block(experiment: Experiment, point: Point, draws: Sequence[Draws]) -> Block:
    preparations = max(group.recipe.preparations for group in draws)
    bases = max(len(group.recipe.bases) for group in draws)
    wait_ns, gate = protocol_named(experiment.protocol).after_element(experiment, point)
    chosen, portable = experiment.two_qubit_gate, experiment.compilation > 1
    natives = natives_of(experiment.device, point.groups, chosen, portable)
    source = RandomSequences(tuple(draws), (preparations, bases), wait_ns, gate, natives)
    return Block(point, source, point.shots)


def explicit_blocks(experiment: Experiment, point: Point) -> list[Block]:
    return protocol_named(experiment.protocol).explicit_blocks(experiment, point)


def trace_block(experiment: Experiment, point: Point, delay_ns: float) -> Block:
    (block,) = explicit_blocks(experiment, replace(point, trace_delays_ns=(delay_ns,)))
    return block


def settings_count(experiment: Experiment, point: Point) -> int:
    """The circuits of one sequence: its preparations times its bases."""
    recipes = recipes_of(experiment, point)
    return max(each.preparations for each in recipes) * max(len(each.bases) for each in recipes)


def recipes_of(experiment: Experiment, point: Point) -> list[Recipe]:
    return [
        sequence_protocol(experiment.protocol).recipe(
            len(group),
            order=experiment.order,
            kind=experiment.design,
            bases=("Z",) if experiment.bases == "Z" else None,
            only_from_zero=experiment.preparations == "zero",
        )
        for group in point.groups
    ]


def refuse_oversize(experiment: Experiment, points: Sequence[Point], times: float = 1) -> None:
    """`points` may be a sample of a plan that has `times` as many."""
    circuits = index_bytes = 0
    for point in points:
        if delays_ns := point.trace_delays_ns:
            circuits += math.prod(trace_block(experiment, point, 0.0).shape) * len(delays_ns)
        if point.lengths:
            rng = np.random.default_rng(0)
            one = [draw(recipe, 1, 1, rng) for recipe in recipes_of(experiment, point)]
            sequences = point.sequences * len(point.lengths)
            circuits += sequences * settings_count(experiment, point)
            index_bytes += sum(d.rows.nbytes for d in one) * point.sequences * sum(point.lengths)
    size = max(index_bytes, 8 * circuits * math.prod(counts_shape(points)))
    circuits, size = round(circuits * times), round(size * times)
    slack, about = (1, "") if times == 1 else (_SAMPLE_SLACK, "about ")
    if circuits > slack * MAX_CIRCUITS or size > slack * MAX_BYTES:
        raise InputError(
            f"the plan would have {about}{circuits:,} circuits and take {size // 10**6:,} MB; "
            f"the limits are {MAX_CIRCUITS:,} and {MAX_BYTES // 10**6:,} MB. Ask for fewer "
            "sequences, lengths or delays"
        )

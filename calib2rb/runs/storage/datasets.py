"""A run's counts, regrouped into what analysis reads."""

from collections.abc import Container, Iterator
from functools import partial
from itertools import groupby, pairwise
from typing import Any, cast

import numpy as np

from calib2rb.analysis.gate_sets.recordings import Recording
from calib2rb.analysis.gate_sets.run_counts import PlayedCounts
from calib2rb.circuits.explicit import ExplicitCircuits
from calib2rb.circuits.gates import natives_of
from calib2rb.circuits.plans.plan import Plan, programs_of
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.sequences import RandomSequences, without_frames
from calib2rb.core.data import Group, Trace


def datasets(plan: Plan, counts: np.ndarray) -> Iterator[tuple[Point, int, Any]]:
    """Each point and group index with its data; for interleaving, the data of both arms."""
    position = np.argsort(plan.order)
    numbers = groupby(range(len(plan.blocks)), lambda number: plan.blocks[number].point)
    references = {point for point, following in pairwise(plan.points) if following.interleaved}
    reference: list[Any] = []
    for point, own in numbers:
        blocks = list(own)
        read = partial(_sequences, position) if point.lengths else _trace
        found: list[Any] = [read(plan, counts, blocks, group) for group in range(len(point.groups))]
        if point in references:
            reference = found
            continue
        if point.interleaved:
            found = list(zip(reference, found, strict=True))
        yield from ((point, group, data) for group, data in enumerate(found))


def _block_counts(plan: Plan, counts: np.ndarray, block: int, group: int) -> np.ndarray:
    dim = 2 ** len(plan.blocks[block].point.groups[group])
    start, stop = plan.circuit_starts[block : block + 2]
    return counts[start:stop, group, :dim].reshape(*plan.blocks[block].shape, dim)


def recordings(
    plan: Plan, counts: np.ndarray, groups: Container[Group] | None = None
) -> Iterator[Recording]:
    """Each block's programs, with the counts of some groups or of all."""
    position = np.argsort(plan.order)
    natives = natives_of(plan.experiment.device, plan.experiment.groups)
    for block in plan.blocks:
        natives |= block.source.natives
    for number, block in enumerate(plan.blocks):
        own = {
            group: _block_counts(plan, counts, number, place)
            for place, group in enumerate(block.point.groups)
            if groups is None or group in groups
        }
        if own:
            order = position[slice(*plan.sequence_starts[number : number + 2])]
            yield Recording(
                point=block.point,
                programs=programs_of(block),
                counts=own,
                order=order,
                natives=natives,
            )


def _sequences(
    position: np.ndarray, plan: Plan, counts: np.ndarray, blocks: list[int], group: int
) -> PlayedCounts:
    draws = [cast(RandomSequences, plan.blocks[block].source).draws[group] for block in blocks]
    point, recipe = plan.blocks[blocks[0]].point, draws[0].recipe
    played, parts = [_block_counts(plan, counts, block, group) for block in blocks], []
    for own, part in zip(draws, played, strict=True):
        for axis, size in ((1, recipe.preparations), (2, len(recipe.bases))):
            if part.shape[axis] > size:  # this group repeated its settings beside a larger one
                same = np.arange(part.shape[axis]) % size
                sums = [part.compress(same == k, axis).sum(axis) for k in range(size)]
                part = np.stack(sums, axis)
        parts.append(without_frames(part, own))
    return PlayedCounts(
        lengths=np.repeat(point.lengths, point.sequences),
        counts=np.concatenate(parts),
        bases=recipe.bases,
        blocks=tuple(plan.blocks[block] for block in blocks),
        independent=True,
        group=group,
        as_played=np.concatenate(played),
        order=position[plan.sequence_starts[blocks[0]] : plan.sequence_starts[blocks[-1] + 1]],
    )


def _trace(plan: Plan, counts: np.ndarray, blocks: list[int], group: int) -> Trace:
    first = plan.blocks[blocks[0]]
    table = np.array([_block_counts(plan, counts, block, group)[0, :, 0] for block in blocks])
    shots, ones = table.sum(axis=-1), table[..., table.shape[-1] // 2 :].sum(axis=-1)
    delay, variant = np.nonzero(shots)
    columns = cast(ExplicitCircuits, first.source).columns
    return Trace(
        delays_ns=np.array(first.point.trace_delays_ns)[delay],
        signal=ones[delay, variant] / shots[delay, variant],
        shots=shots[delay, variant],
        **{name: values[variant] for name, values in columns.items()},
    )

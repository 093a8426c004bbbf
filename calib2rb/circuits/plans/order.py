"""From a plan's blocks to native programs."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from calib2rb.circuits.plans.plan import Block, Plan
from calib2rb.circuits.programs import Programs

Rendered = TypeVar("Rendered")
_CHUNK_ELEMENTS = 2**16


def programs_of(block: Block) -> Programs:
    return block.source.programs(block.point)


def in_planned_order(
    plan: Plan,
    render: Callable[[Programs], Iterator[Rendered]],
    done: np.ndarray | None = None,
) -> Iterator[tuple[int, Rendered]]:
    """Each circuit that is not `done`, with its number; a sequence's circuits stay together.

    `render` gives the circuits of some programs in the order of their numbers.
    """
    lengths = np.repeat([b.length + 4 for b in plan.blocks], np.diff(plan.sequence_starts))
    order = plan.order
    if done is not None:
        order = order[~np.logical_and.reduceat(done, plan.first_circuits)[order]]
    # Sequences are compiled a chunk at a time, which is far faster than one by one.
    chunk_of = np.cumsum(lengths[order]) * plan.counts_shape[0] // _CHUNK_ELEMENTS
    for chunk in np.split(order, np.flatnonzero(np.diff(chunk_of)) + 1):
        pending: list = [None] * len(chunk)
        for block, places in plan.blocks_of_sequences(chunk):
            sequences = chunk[places] - plan.sequence_starts[block]
            rendered = render(programs_of(plan.blocks[block][sequences]))
            numbers = plan.circuits_of(block, sequences).tolist()
            for place, row in zip(places.tolist(), numbers, strict=True):
                pending[place] = row, rendered
        for row, rendered in pending:
            for number, circuit in zip(row, rendered, strict=False):
                if done is None or not done[number]:
                    yield number, circuit

"""A plan's blocks as records and arrays, so that opening a run plans nothing again."""

from collections.abc import Sequence

import numpy as np

from calib2rb.circuits.plans.plan import Arrays, Block, Plan, Record
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.sources import SOURCES


def stored_blocks(plan: Plan) -> tuple[list[Record], dict[str, np.ndarray]]:
    place = {point: number for number, point in enumerate(plan.points)}
    arrays: dict[str, np.ndarray] = {}
    records, point, number_of_point = [], None, 0
    for number, block in enumerate(plan.blocks):
        if block.point is not point:  # hashing a point takes as long as it has delays
            point, number_of_point = block.point, place[block.point]
        source, own = block.source.stored(str(number))
        records.append({"point": number_of_point, "shots": block.shots, block.source.kind: source})
        arrays.update(own)
    return records, arrays


def restored_blocks(
    records: Sequence[Record], points: Sequence[Point], arrays: Arrays
) -> tuple[Block, ...]:
    blocks = []
    for number, record in enumerate(records):
        (kind,) = record.keys() & SOURCES.keys()
        source = SOURCES[kind].restored(record[kind], arrays, str(number))
        blocks.append(Block(points[record["point"]], source, record["shots"]))
    return tuple(blocks)

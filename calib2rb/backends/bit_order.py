"""Noticing counts whose bits are in the opposite order."""

import numpy as np

from calib2rb.sequences.plan import Plan
from calib2rb.storage.batches import Batch, batch_of

_SIGMAS = 4


def looks_reversed(plan: Plan, batch: Batch) -> bool:
    """Whether circuits give their ideal outcome clearly more often once the bits are reversed."""
    if batch.outcomes is None or len(plan.register) == 1:
        return False
    mirrored = batch.outcomes._replace(bits=batch.outcomes.bits[:, ::-1])
    change = batch_of(plan, mirrored, source="", simulated=False).counts - batch.counts
    change = change / batch.counts[:, :1].sum(axis=-1, keepdims=True)
    gains = np.zeros(len(batch.circuits))
    for number, rows in plan.blocks_of(batch.circuits):
        block, within = plan.blocks[number], batch.circuits[rows] - plan.circuit_starts[number]
        for group, ideal in enumerate(block.source.ideal_outcomes(block.point)):
            ideal = ideal.reshape(-1, ideal.shape[-1])[within]
            gains[rows] += (change[rows, group, : ideal.shape[-1]] * ideal).sum(axis=-1)
    return bool(gains.sum() > _SIGMAS * np.linalg.norm(gains))

"""Noticing counts whose bits are in the opposite order."""

import numpy as np

from calib2rb.sequences.draws import frame_images
from calib2rb.sequences.plan import Block, Plan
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
        for group, ideal in enumerate(_ideal_outcomes(block)):
            ideal = ideal.reshape(-1, ideal.shape[-1])[within]
            gains[rows] += (change[rows, group, : ideal.shape[-1]] * ideal).sum(axis=-1)
    return bool(gains.sum() > _SIGMAS * np.linalg.norm(gains))


def _ideal_outcomes(block: Block) -> list[np.ndarray]:
    """For each group, True at (sequence, preparation, basis, outcome) where that is expected."""
    if block.script and block.script.expected is not None:
        return [block.script.expected] * len(block.point.groups)
    found = []
    for draws in block.draws:
        recipe, (start, end) = draws.recipe, frame_images(draws)
        prepared = start[:, np.arange(block.shape[1]) % recipe.preparations]
        returns = [recipe.inverted and set(basis) == {"Z"} for basis in recipe.bases]
        outcome = np.take_along_axis(end, prepared, axis=1)[:, :, None, None]
        found.append(
            np.resize(returns, block.shape[2])[:, None] & (outcome == np.arange(recipe.dim))
        )
    return found

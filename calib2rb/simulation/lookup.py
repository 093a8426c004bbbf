"""Sequences of propagators that are looked up in a table."""

import numpy as np


def through_table(states: np.ndarray, table: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """Multiply each sequence's states (n, k, size) by `table[pick]` for its picks (n, steps)."""
    count, size = table.shape[:2]
    steps = picks.shape[1]
    if 4 * count**2 < picks.size and steps > 1:
        # A table of all products of two halves the steps, and takes one multiplication to make.
        pairs = np.tensordot(table, table, (2, 1)).swapaxes(1, 2).reshape(-1, size, size)
        both = picks[:, : steps - 1 : 2].astype(np.intp) * count + picks[:, 1::2]
        states, picks = through_table(states, pairs, both), picks[:, steps - steps % 2 :]
    for column in picks.T:
        states = states @ table.take(column, axis=0)
    return states

"""Nested sequences: those of all lengths are prefixes of a few long ones, here called chains.

A chain that has strayed from the mean by one length stays off it at the next, so the lengths are
correlated, and only the chains are independent.
"""

import numpy as np
import pandas as pd

from calib2rb.core.data import SequenceCounts


def chains_of(data: SequenceCounts, keep: np.ndarray | slice = slice(None)) -> np.ndarray | None:
    """The chain that each of the rows `keep` lies on, should the sequences be nested."""
    if data.independent:
        return None
    labels = np.arange(len(data.lengths)) if data.sequence is None else data.sequence
    if len(np.unique(labels)) == len(labels):  # a running number
        labels = pd.Series(labels).groupby(data.lengths).rank().to_numpy()
    return labels[keep]


def nesting_sigmas(lengths: np.ndarray, chains: np.ndarray, deviations: np.ndarray) -> float:
    """How clearly the shorter rows of a chain foretell its longer ones, on the clearest curve.

    `deviations` (sequences, curves) are from the mean of each length, in units of its scatter.
    Under coherent noise that scatter grows as the length, which is therefore the weight.
    """
    by_length = np.argsort(lengths, kind="stable")
    deviations, weight = deviations[by_length], (lengths[by_length, None] + 1.0) ** 2
    terms = np.stack([deviations * weight, weight**2 * (deviations != 0)], axis=1)
    totals = pd.DataFrame(terms.reshape(len(terms), -1)).groupby(chains[by_length]).cumsum()
    total, norm = (totals.to_numpy().reshape(terms.shape) - terms).swapaxes(0, 1)
    products = deviations * total / np.sqrt(np.maximum(norm, 1))
    # The deviations of a length sum to zero, which leaves one chain fewer that is free.
    count = len(np.unique(chains))
    variance = np.sum(products**2, axis=0) * count / max(count - 1, 1)
    return float(np.max(products.sum(axis=0) / np.sqrt(variance + 1e-300)))


def sum_by_chain(chains: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Sums an array whose first axis is the sequences over those of each chain."""
    distinct, index = np.unique(chains, return_inverse=True)
    totals = np.zeros((len(distinct), *array.shape[1:]))
    np.add.at(totals, index, array)
    return totals

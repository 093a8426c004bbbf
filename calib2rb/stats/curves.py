"""The points and the fitted lines that reports draw."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from calib2rb.core.result import CURVE_COLUMNS
from calib2rb.stats.samples import Samples

TRACE_POINTS = 80


def curve_table(
    samples: Samples,
    fitted: Callable[[np.ndarray], np.ndarray] | None = None,
    mean_errors: np.ndarray | None = None,
) -> pd.DataFrame:
    """The table for `Result.curves`. `fitted` maps lengths to means of shape (lengths, curves)."""
    measured = lengths = samples.distinct_lengths
    if fitted is not None:
        # Whole lengths only, because a rate may be negative.
        first, last = measured[0], measured[-1]
        even = np.linspace(first, last, TRACE_POINTS)
        geometric = np.geomspace(first + 1, last + 1, TRACE_POINTS) - 1
        lengths = np.unique(np.rint(np.concatenate([measured, even, geometric])).astype(np.int64))
    means, errors, fit = np.full((3, len(lengths), len(samples.names)), np.nan)
    rows = np.searchsorted(lengths, measured)
    means[rows], errors[rows] = (
        samples.means,
        samples.errors if mean_errors is None else mean_errors,
    )
    if fitted is not None:
        fit = fitted(lengths)
    shown = np.flatnonzero(samples.known.any(axis=0))
    columns = [
        np.repeat(np.array(samples.names)[shown], len(lengths)),
        np.tile(lengths, len(shown)),
        *(array[:, shown].T.ravel() for array in (means, errors, fit)),
    ]
    return pd.DataFrame(dict(zip(CURVE_COLUMNS, columns, strict=True)))

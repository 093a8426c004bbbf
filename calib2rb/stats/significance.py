"""Parts of tests of significance: for drift, for a richer model, and for many tests together."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

DRIFT_MODES = 3  # slow cosines in time: a trend, a bend and a swing


def slow_waves(order: np.ndarray) -> np.ndarray:
    """The slowest cosines over a run, at each sequence's place in time: (sequences, waves)."""
    moments, ranks = np.unique(order, return_inverse=True)
    modes = np.arange(1, min(DRIFT_MODES, len(moments) - 1) + 1)
    return np.cos(np.pi * np.outer((ranks + 0.5) / len(moments), modes))


def f_test(chi2_before: float, extra: int, chi2_after: float, dof_after: int) -> float:
    """How often `extra` needless parameters would lower χ² this much."""
    if dof_after < 1:
        return 1.0
    ratio = max(chi2_before - chi2_after, 0) / extra / (max(chi2_after, 1e-18) / dof_after)
    return float(fdtrc(extra, dof_after, ratio))


def joint_p_value(p_values: Sequence[float]) -> float:
    """Fisher's way of joining independent tests."""
    return float(chdtrc(2 * len(p_values), -2 * np.log(np.clip(p_values, 1e-300, 1)).sum()))


def holm(p_values: pd.Series) -> pd.Series:
    """Each p-value as the chance of any false alarm among them all."""
    ordered = p_values.sort_values()
    return (ordered * np.arange(len(ordered), 0, -1)).cummax().clip(upper=1)

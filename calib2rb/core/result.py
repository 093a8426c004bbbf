"""What analysis returns for one qubit group under one condition."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

Verdict = Literal["good", "doubtful", "failed"]
Z95 = 1.959964  # the half-width of a 95% interval, in σ
CURVE_COLUMNS = ["curve", "x", "mean", "err", "fit"]


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error and its 95% interval, which need not be symmetric."""

    value: float
    err: float
    low: float
    high: float

    @classmethod
    def symmetric(cls, value: float, err: float, width: float = Z95) -> "Estimate":
        return cls(float(value), float(err), float(value - width * err), float(value + width * err))


@dataclass(frozen=True, kw_only=True)
class Result:
    """Estimates by their public names (`F`, `u`, `H`, `T1_us`, …); None is "not determined"."""

    estimates: Mapping[str, Estimate | None]
    verdict: Verdict
    warnings: tuple[str, ...] = ()  # each gives a cause and what to do about it
    # Goodness of fit (`chi2`, `dof`, `p_value`), `method`, and other plain values for the record.
    details: Mapping[str, float | int | str | None] = field(default_factory=dict)
    covariance: np.ndarray | None = None  # of F, u and H, where all three were determined
    # Points to plot: `x` is a length or a delay in ns. Rows whose `mean` is NaN only trace the fit.
    curves: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=CURVE_COLUMNS))

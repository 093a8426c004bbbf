"""What analysis returns for one qubit group under one condition."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

Verdict = Literal["good", "doubtful", "failed"]
VERDICTS: tuple[Verdict, ...] = ("good", "doubtful", "failed")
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


@dataclass(frozen=True)
class Finding:
    """Something that a check found. One whose verdict is "good" is only a remark."""

    code: str  # a short snake_case word, for programs
    verdict: Verdict
    message: str  # a cause and what to do about it, for people

    def about(self, subject: str) -> "Finding":
        """The same finding, with the name of the part that it concerns before its message."""
        return replace(self, message=f"{subject}: {self.message}") if subject else self


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, key=VERDICTS.index, default="good")


@dataclass(frozen=True, kw_only=True)
class Result:
    """Estimates by their public names (`F`, `u`, `H`, `T1_us`, …); None is "not determined"."""

    estimates: Mapping[str, Estimate | None]
    findings: tuple[Finding, ...] = ()  # kept with the worst first, and each only once
    # Goodness of fit (`chi2`, `dof`, `p_value`), `method`, and other plain values for the record.
    details: Mapping[str, float | int | str | None] = field(default_factory=dict)
    covariance: np.ndarray | None = None  # of F, u and H, where all three were determined
    # Points to plot: `x` is a length or a delay in ns. Rows whose `mean` is NaN only trace the fit.
    curves: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=CURVE_COLUMNS))

    def __post_init__(self) -> None:
        ranked = sorted(dict.fromkeys(self.findings), key=lambda f: -VERDICTS.index(f.verdict))
        object.__setattr__(self, "findings", tuple(ranked))

    @property
    def verdict(self) -> Verdict:
        """That of the worst finding."""
        return worst(finding.verdict for finding in self.findings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The findings' messages."""
        return tuple(finding.message for finding in self.findings)

    @property
    def codes(self) -> tuple[str, ...]:
        """The findings' codes, in the order of `warnings`."""
        return tuple(finding.code for finding in self.findings)

"""What analysis returns for one qubit group under one condition."""

import json
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from calib2rb.core.formatting import plus_minus, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Verdict = Literal["good", "doubtful", "failed"]
VERDICTS: tuple[Verdict, ...] = ("good", "doubtful", "failed")
Z95 = 1.959964  # the half-width of a 95% interval, in σ
METRICS = ("F", "u", "H")
CURVE_COLUMNS = ["curve", "x", "mean", "err", "fit"]
THE_RUN = "<run folder>"  # in a remedy that is stored in a run, whose folder may be moved


@dataclass(frozen=True)
class Estimate:
    """A measured value and its uncertainty.

    Args:
        value: The best estimate.
        err: Its standard error.
        low: The lower end of its 95% interval, which need not be symmetric.
        high: The upper end.

    >>> Estimate(value=0.99512, err=0.00011, low=0.99488, high=0.99532)
    0.99512 ± 0.00011
    """

    value: float
    err: float
    low: float
    high: float

    @classmethod
    def symmetric(cls, value: float, err: float, width: float = Z95) -> "Estimate":
        """An estimate with a symmetric interval.

        Args:
            value: Its centre.
            err: The standard error.
            width: How many standard errors the interval reaches to either side.

        Returns:
            The estimate.
        """
        return cls(float(value), float(err), float(value - width * err), float(value + width * err))

    def __repr__(self) -> str:
        return plus_minus(self.value, self.err)


@dataclass(frozen=True)
class Remedy:
    """What to do about a finding.

    Args:
        arguments: Of the `calib2rb` command to type.
        settings: Keys and values to put in the experiment file first.
        change: What else to change first, in words.
        purpose: What the command gives, where that is not plain.
    """

    arguments: tuple[str, ...]
    settings: tuple[tuple[str, Any], ...] = ()
    change: str = ""
    purpose: str = ""

    @property
    def command(self) -> str:
        """As a shell takes it."""
        return shlex.join(["calib2rb", *self.arguments])

    @property
    def lead(self) -> str:
        """The words before the command."""
        keys = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in self.settings]
        clauses = {"with": " and ".join(filter(None, [*keys, self.change])), "for": self.purpose}
        return "Next" + "".join(f", {word} {text}" for word, text in clauses.items() if text) + ":"

    def __str__(self) -> str:
        return f"{self.lead} {self.command}"


@dataclass(frozen=True)
class Finding:
    """Something that a check found.

    Args:
        code: A short snake_case word, for programs.
        verdict: "doubtful" or "failed", or "good" for a mere remark.
        message: A cause and what to do about it, for people.
        remedy: The command with which the message ends, if any, for programs.
    """

    code: str
    verdict: Verdict
    message: str
    remedy: Remedy | None = None

    @property
    def statement(self) -> str:
        """The message without its remedy."""
        return self.message.removesuffix(f" {self.remedy}") if self.remedy else self.message

    def about(self, subject: str) -> "Finding":
        """Say which part of the data a finding concerns.

        Args:
            subject: That part's name.

        Returns:
            The same finding, with the name before its message.
        """
        return replace(self, message=f"{subject}: {self.message}") if subject else self


def estimate_columns(name: str, found: Estimate | None) -> dict[str, float]:
    """X, X_err, X_low and X_high for a table, where NaN is "not determined"."""
    numbers = (found.value, found.err, found.low, found.high) if found else (np.nan,) * 4
    return dict(zip((name, f"{name}_err", f"{name}_low", f"{name}_high"), numbers, strict=True))


def _finding(verdict: Verdict, code: str, statement: str, remedy: Remedy | None = None) -> Finding:
    return Finding(code, verdict, f"{statement} {remedy}" if remedy else statement, remedy)


remark = partial(_finding, "good")
doubt = partial(_finding, "doubtful")
failure = partial(_finding, "failed")


def with_remedy(finding: Finding, remedy: Remedy | None) -> Finding:
    return _finding(finding.verdict, finding.code, finding.statement, remedy)


def in_run(finding: Finding, path: str) -> Finding:
    """With a run's present path in place of `THE_RUN`."""
    if not finding.remedy:
        return finding
    arguments = tuple(each.replace(THE_RUN, path) for each in finding.remedy.arguments)
    return with_remedy(finding, replace(finding.remedy, arguments=arguments))


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, key=VERDICTS.index, default="good")


@dataclass(frozen=True, kw_only=True)
class Result:
    """What one analysis of one qubit group found.

    Args:
        estimates: By their names (`F`, `u`, `H`, `T1_us`, …). None is "not determined".
        findings: They are kept with the worst first, and each only once.
        details: The goodness of fit (`chi2`, `dof`, `p_value`), `method` and other plain values.
        covariance: Of F, u and H, where all three were determined.
        curves: The points to plot. Rows whose `mean` is NaN only trace the fit.
        against_delay: Whether the curves' `x` is a delay in ns, and not a sequence's length.
    """

    estimates: Mapping[str, Estimate | None]
    findings: tuple[Finding, ...] = ()
    details: Mapping[str, float | int | str | None] = field(default_factory=dict)
    covariance: np.ndarray | None = None
    curves: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=CURVE_COLUMNS))
    against_delay: bool = False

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

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the measured points and the fitted curves.

        Args:
            ax: Matplotlib's axes to draw on. The default is those of a new figure.

        Returns:
            The axes.
        """
        from calib2rb.core.plots import draw_curves  # imports Matplotlib

        return draw_curves(self.curves, ax, against_delay=self.against_delay)

    def __repr__(self) -> str:
        width = max(map(len, self.estimates), default=0)
        lines = [f"{name:{width}}  {e or 'not determined'}" for name, e in self.estimates.items()]
        notes = [printable(f"- {warning}") for warning in self.warnings]
        return "\n".join([*lines, f"verdict: {self.verdict}", *notes])

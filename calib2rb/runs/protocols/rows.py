"""A result with what it is about, what was expected of it, and what it says of the device."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calib2rb.circuits.plans.points import Point
from calib2rb.core.data import Group
from calib2rb.core.formatting import label
from calib2rb.core.result import Estimate, Finding, Result, Verdict, estimate_columns
from device_models._io.units import format_time
from device_models.devices.device import Device

# The codes of findings that do not concern a quantity: a fringe needs periods, not a whole decay.
_SPARED = dict.fromkeys(("frequency_khz", "detuning_khz"), ("short_window",))


@dataclass(frozen=True, kw_only=True, eq=False)
class Row:
    """The result of one qubit group under one condition."""

    labels: Mapping[str, Any]  # the first columns of a table: qubits, case, delay_ns and others
    result: Result
    point: Point | None = None  # how a run measured it
    zz: Result | None = None  # of a crosstalk case: its ZZ alone, with a verdict of its own

    @property
    def qubits(self) -> Group:
        return self.labels.get("qubits") or ()

    @property
    def case(self) -> str:
        return self.labels.get("case") or ""

    @property
    def delay_ns(self) -> float | None:
        return self.labels.get("delay_ns")

    @property
    def gate(self) -> str:
        """The interleaved one, where it is known."""
        return self.labels.get("gate") or ""

    @property
    def name(self) -> str:
        return label(self.labels)

    def estimate(self, quantity: str) -> Estimate | None:
        return self.result.estimates.get(quantity)

    def result_of(self, quantity: str) -> Result:
        """The result whose verdict and findings hold for one quantity."""
        if self.zz and quantity in self.zz.estimates:
            return self.zz
        if spared := _SPARED.get(quantity):
            findings = tuple(each for each in self.result.findings if each.code not in spared)
            return replace(self.result, findings=findings)
        return self.result


@dataclass(frozen=True, kw_only=True, eq=False)
class Expectation:
    """What the experiment's own model says of one estimate of a row."""

    row: Row
    quantity: str
    model: str
    predicted: float
    predicted_err: float = 0.0
    predicted_idle: float = np.nan  # by the delay alone
    limit_sigma: float = np.inf  # that chance stays within, over all of a run's expectations

    @property
    def sigma(self) -> float:
        """By how many standard errors the estimate exceeds it; NaN if there is no estimate."""
        if (found := self.row.estimate(self.quantity)) is None:
            return np.nan
        return float((found.value - self.predicted) / np.hypot(found.err, self.predicted_err))

    @property
    def agrees(self) -> bool | None:
        """None where the estimate cannot tell."""
        if np.isnan(self.sigma) or self.row.result_of(self.quantity).verdict == "failed":
            return None
        return abs(self.sigma) < self.limit_sigma


def series_of(rows: Sequence[Row]) -> list[tuple[str, list[Row]]]:
    """The rows of each qubit group and case, in order of delay, with a name for them."""
    series: dict[tuple[Group, str], list[Row]] = {}
    for row in rows:
        series.setdefault((row.qubits, row.case), []).append(row)
    return [
        (label({"qubits": qubits, "case": case}), sorted(own, key=lambda row: row.delay_ns or 0))
        for (qubits, case), own in series.items()
    ]


def at_delay(row: Row, rows: Sequence[Row]) -> str:
    """Such as " at 60 ns", where the rows have several delays."""
    several = len({other.delay_ns for other in rows}) > 1
    return f" at {format_time(row.delay_ns or 0)}" if several else ""


def table_of(rows: Sequence[Row]) -> pd.DataFrame:
    return pd.DataFrame([{**row.labels, **_columns(row.result)} for row in rows])


def curves_of(rows: Sequence[Row]) -> pd.DataFrame:
    curves = [row.result.curves.assign(row=number) for number, row in enumerate(rows)]
    return pd.concat([each for each in curves if len(each)] or curves, ignore_index=True)


def value_and_error(found: Estimate | None) -> tuple[float, float]:
    """For a table, where NaN is "not determined"."""
    return (found.value, found.err) if found else (np.nan, np.nan)


def _columns(result: Result) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, found in result.estimates.items():
        row |= estimate_columns(name, found)
    if result.covariance is not None:
        errs = np.sqrt(np.diag(result.covariance))
        correlation = result.covariance / np.outer(errs, errs)
        names = "corr_F_u", "corr_F_H", "corr_u_H"
        row |= dict(zip(names, correlation[np.triu_indices(3, 1)], strict=True))
    checks = {"verdict": result.verdict, "warnings": result.warnings, "codes": result.codes}
    return row | checks | dict(result.details)


@dataclass(frozen=True)
class Reading:
    """One measured value, in the unit that its quantity names."""

    qubits: Group
    quantity: str
    value: float
    err: float
    verdict: Verdict
    findings: tuple[Finding, ...] = ()
    unusable: str = ""  # why it does not belong in a device file, whatever its verdict
    second_best: bool = False  # yields to another way of measuring the same
    signed: bool = True
    limit: float | None = None  # in place of a value that was not resolved
    correction: Estimate | None = None  # the change of the knob that brings the value to zero


def reading_of(row: Row, quantity: str, **more: Any) -> Reading:
    result, found = row.result_of(quantity), row.estimate(quantity)
    (value, err), verdict = value_and_error(found), result.verdict if found else "failed"
    return Reading(row.qubits, quantity, value, err, verdict, result.findings, **more)


def disturbed(row: Row, device: Device) -> str:
    """Why the row does not show a qubit whose neighbours rest in |0⟩, as a device file does."""
    for other in (*row.point.excited, *row.point.driven) if row.point else ():
        if (coupling := device.coupling(row.qubits[0], other)) and coupling.zz_mhz:
            return f"its neighbour {other} was not left in |0⟩"
    return ""

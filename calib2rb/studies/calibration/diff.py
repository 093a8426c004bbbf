"""What changed between two runs, beyond their errors."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from calib2rb.core.result import Z95
from calib2rb.core.terminal import printable, render
from calib2rb.core.text import label
from calib2rb.reports.findings import FALSE_ALARMS
from calib2rb.storage.folder import Run
from calib2rb.workflow.analyze import Analysis, analyze
from device_models._io.errors import InputError

Row = dict[Any, Any]
_VERDICTS = ("good", "doubtful", "failed")
_LISTED = 6


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Diff:
    """`table` has a row for each estimate that both sides have, with the verdict `changed`."""

    finding: str
    table: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        marks = self.table["changed"].map({True: "yes", False: "no"})
        shown = self.table.drop(columns=["p_adjusted", "simulated"]).assign(changed=marks)
        notes = (printable(f"! {note}") for note in self.notes)
        return "\n".join([printable(self.finding), "", render(shown), *notes])


def diff(
    before: Analysis | Run | str | Path,
    after: Analysis | Run | str | Path,
    *,
    protocol: str | None = None,
) -> Diff:
    """Compare two runs, or two tables of the given protocol, estimate by estimate.

    Rows are matched by qubits, case and delay. Holm's method holds the chance of any false
    change at 1%, however many estimates there are.
    """
    sides = {"before": before, "after": after}
    first, second = (
        side if isinstance(side, Analysis) else analyze(side, protocol=protocol)
        for side in sides.values()
    )
    names = [key if isinstance(side, Analysis) else os.fspath(side) for key, side in sides.items()]
    if first.protocol != second.protocol:
        raise InputError(
            f"{names[0]} is {first.protocol} and {names[1]} is {second.protocol}; "
            "only runs of one protocol can be compared"
        )
    old, new = _by_condition(first), _by_condition(second)
    quantities = [n for n in first.summary if f"{n}_err" in first.summary and n in second.summary]
    if any(name == "detuning_khz" and first.table[name].notna().any() for name in quantities):
        quantities.remove("frequency_khz")  # it moves with the detuning that was set on purpose
    rows = [row for key in old if key in new for row in _rows(old[key], new[key], quantities)]
    if not rows:
        raise InputError(
            f"{names[0]} and {names[1]} have no estimate for the same qubits, case and delay"
        )
    table = pd.DataFrame(rows)
    adjusted = holm(2 * ndtr(-table["sigma"].abs().dropna()))
    table = table.assign(p_adjusted=adjusted, changed=(adjusted < FALSE_ALARMS).astype(object))
    notes = [
        f"{n}: {r}" for n, side in zip(names, (first, second), strict=True) for r in side.remarks
    ]
    for name, own, other in (names[0], old, new), (names[1], new, old):
        if lone := [label(row) for key, row in own.items() if key not in other]:
            notes.append(f"only {name} has {_listed(lone)}")
    return Diff(finding=_finding(table), table=table, notes=tuple(notes))


def holm(p_values: pd.Series) -> pd.Series:
    """Each p-value as the chance of any false alarm among them all."""
    ordered = p_values.sort_values()
    return (ordered * np.arange(len(ordered), 0, -1)).cummax().clip(upper=1)


def _by_condition(analysis: Analysis) -> dict[tuple, Row]:
    found = {}
    for row in analysis.table.to_dict("records"):
        qubits, delay_ns = row.get("qubits") or (), row.get("delay_ns")
        delay_ns = 0.0 if pd.isna(delay_ns) else round(delay_ns, 6)
        found[tuple(sorted(qubits)), row.get("case", ""), delay_ns] = row
    return found


def _rows(old: Row, new: Row, quantities: list[str]) -> Iterator[Row]:
    for name in quantities:
        if np.isnan(old[name]) and np.isnan(new[name]):
            continue
        key = "zz_verdict" if name == "zz_khz" and "zz_verdict" in old else "verdict"
        verdict = max(old[key], new.get(key, new["verdict"]), key=_VERDICTS.index)
        change = np.nan if verdict == "failed" else new[name] - old[name]
        err = np.hypot(_err_towards(old, name, change > 0), _err_towards(new, name, change < 0))
        yield {label: old.get(label) for label in ("qubits", "case", "delay_ns")} | {
            "quantity": name,
            "before": old[name],
            "before_err": old[f"{name}_err"],
            "after": new[name],
            "after_err": new[f"{name}_err"],
            "change": change,
            "change_err": np.nan if np.isnan(change) else err,
            "sigma": change / err,
            "verdict": verdict,
            "simulated": bool(old.get("simulated") or new.get("simulated")),
        }


def _err_towards(row: Row, name: str, upwards: bool) -> float:
    """The 1σ error, or more where the interval reaches further on that side."""
    reach = row[f"{name}_high"] - row[name] if upwards else row[name] - row[f"{name}_low"]
    return float(np.fmax(row[f"{name}_err"], reach / Z95))


def _finding(table: pd.DataFrame) -> str:
    tested = table.dropna(subset="sigma")
    changed = tested[tested["changed"].astype(bool)].sort_values("p_adjusted")
    rest = f" {n} could not be compared." if (n := len(table) - len(tested)) else ""
    if tested.empty:
        return "No estimate was determined on both sides, so nothing can be said."
    if changed.empty:
        return f"None of {len(tested)} estimates changed beyond the errors.{rest}"
    words = [
        f"{row['quantity']} {'rose' if row['sigma'] > 0 else 'fell'} by {abs(row['sigma']):.1f}σ"
        + (f" ({label(row)})" if label(row) else "")
        for row in changed.to_dict("records")
    ]
    return f"{len(changed)} of {len(tested)} estimates changed: {_listed(words)}.{rest}"


def _listed(items: list[str]) -> str:
    more = f"; and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return "; ".join(items[:_LISTED]) + more

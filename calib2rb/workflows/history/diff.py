"""What changed between two runs or two device files, beyond their uncertainties."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from calib2rb.core.formatting import BRIEF_ROWS, label, note_lines, printable, render
from calib2rb.core.result import worst
from calib2rb.core.thresholds import CHANGE_P_VALUE
from calib2rb.reports.analysis import Analysis
from calib2rb.reports.next_steps import next_step
from calib2rb.runs.protocols.rows import Row, value_and_error
from calib2rb.stats.significance import holm
from calib2rb.workflows.analyze import Source, analysis_of
from calib2rb.workflows.history.changes import FEWEST_PEERS, against_peers, err_towards
from calib2rb.workflows.history.values import (
    DEFAULTS,
    compared_quantities,
    device_values,
    is_device,
)
from device_models._io.cells import ColumnNames
from device_models._io.errors import InputError, some_of
from device_models._io.text import is_path
from device_models.devices.device import Device
from device_models.devices.load import load_device

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LISTED = 6


@dataclass(frozen=True, eq=False, repr=False)
class Diff:
    """`table` has a row for each estimate that both sides have, with the verdict `changed`."""

    finding: str
    table: pd.DataFrame
    notes: tuple[str, ...]
    next_step: str

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each change in units of its uncertainty, on `ax` or on a new figure."""
        from calib2rb.reports.figures import draw_changes  # imports Matplotlib

        names = [f"{row['quantity']} {label(row)}" for _, row in self.table.iterrows()]
        return draw_changes(ax, names, self.table["sigma"])

    def __repr__(self) -> str:
        return self.text(BRIEF_ROWS)

    def text(self, most_rows: int | None = None) -> str:
        """What the command prints."""
        marks = self.table["changed"].map({True: "yes", False: "no"})
        shown = self.table.drop(columns=["p_adjusted", "simulated"]).assign(changed=marks)
        notes = note_lines(self.notes, most_rows)
        if "verdict" not in shown:  # of device files, in which hundreds of values may differ
            most_rows = most_rows or max(BRIEF_ROWS, int(self.table["changed"].sum()))
        table = render(shown, most_rows)
        return "\n".join([printable(self.finding), "", table, *notes, printable(self.next_step)])


def diff(
    before: Source,
    after: Source,
    *,
    protocol: str | None = None,
    columns: ColumnNames | None = None,
    dim: int | None = None,
) -> Diff:
    """Compare two runs, two tables of the given protocol, or two device files, value by value.

    Rows are matched by qubits, case and delay. Holm's method holds the chance of any false
    change at 1%, however many estimates there are. Device files give no uncertainties, so there a
    change is held against the scatter of that quantity's changes over the whole device.

    Args:
        before: A run, a table (a file or a DataFrame), the analysis of either, or a device.
        after: Another of the same protocol, or another device.
        protocol: Of tables; by default told from their columns.
        columns: Names a table's columns, as in {"delay_us": "x0"}; see `analyze`.
        dim: Of tables of RB: 2 for a qubit, 4 for a pair.

    Returns:
        The `finding` in words, a `table` of the changes, `notes`, and `plot()`.
    """
    names = [
        os.fspath(side) if is_path(side) and not isinstance(side, Analysis) else key
        for key, side in (("before", before), ("after", after))
    ]
    if is_device(before) or is_device(after):
        return _of_devices(before, after, names)
    first, second = (analysis_of(s, protocol, columns=columns, dim=dim) for s in (before, after))
    if first.protocol != second.protocol:
        raise InputError(
            f"{names[0]} is {first.protocol} and {names[1]} is {second.protocol}; "
            "only runs of one protocol can be compared"
        )
    old, new = _by_condition(first), _by_condition(second)
    quantities = compared_quantities(first)
    table = pd.DataFrame(
        _change(old[key], new[key], name) | {"simulated": first.simulated or second.simulated}
        for key in old
        for name in quantities
        if key in new and name in new[key].result.estimates
        if old[key].estimate(name) or new[key].estimate(name)
    )
    if table.empty:
        raise InputError(
            f"{names[0]} and {names[1]} have no estimate for the same qubits, case, gate and delay"
        )
    adjusted = holm(2 * ndtr(-table["sigma"].abs().dropna()))
    table = table.assign(p_adjusted=adjusted, changed=(adjusted < CHANGE_P_VALUE).astype(object))
    notes = [f"{names[0]}: {each}" for each in first.remarks]
    notes += [f"{names[1]}: {each}" for each in second.remarks]
    for name, own, other in (names[0], old, new), (names[1], new, old):
        if lone := [row.name for key, row in own.items() if key not in other]:
            notes.append(f"only {name} has {_listed(lone)}")
    return Diff(_finding(table), table, tuple(notes), next_step(second))


def _of_devices(before: Any, after: Any, names: list[str]) -> Diff:
    """Its table has only the values that differ."""
    both = " and ".join(names)
    if not (is_device(before) and is_device(after)):
        advice = "to follow both kinds through time, use calib2rb history"
        raise InputError(f"only one of {both} is a device file; {advice}")
    devices = (side if isinstance(side, Device) else load_device(side) for side in (before, after))
    old, new = map(device_values, devices)
    shared = [key for key in old if key in new and not old[key] == new[key] == DEFAULTS.get(key[1])]
    if not shared:
        raise InputError(f"{both} have no value for the same qubits")
    rows = [(*k, old[k], new[k]) for k in shared if not np.isclose(old[k], new[k], 1e-12, 0)]
    table = against_peers(pd.DataFrame(rows, columns=["qubits", "quantity", "before", "after"]))
    changed = table[table["changed"].astype(bool)].to_dict("records")
    finding = f"{len(table)} of {len(shared)} values differ"
    if len(changed) < len(table):
        finding += f", {len(changed) or 'none'} of them by more than the others scatter"
    if changed:
        finding += ": " + some_of(f"{row['quantity']} of {label(row)}" for row in changed)
    notes = [
        f"only {name} has {some_of(lone)}"
        for name, own, other in ((names[0], old, new), (names[1], new, old))
        if (lone := [f"{key[1]} of {'-'.join(key[0])}" for key in own if key not in other])
    ]
    notes.append(
        "device files give no uncertainties, so σ is the scatter of a quantity's changes over the "
        f"device; where fewer than {FEWEST_PEERS} of its values differ, each counts as changed"
    )
    advice = "To tell a step from scatter, give more files: calib2rb history FILE..."
    return Diff(f"{finding}.", table.assign(simulated=False), tuple(notes), advice)


def _by_condition(analysis: Analysis) -> dict[tuple, Row]:
    return {
        (tuple(sorted(row.qubits)), row.case, row.gate, round(row.delay_ns or 0.0, 6)): row
        for row in analysis.rows
    }


def _change(old: Row, new: Row, name: str) -> dict[str, Any]:
    before, after = old.estimate(name), new.estimate(name)
    verdict = worst(row.result_of(name).verdict for row in (old, new))
    doubts = [
        finding.about(side)
        for side, row in (("before", old), ("after", new))
        for finding in row.result_of(name).findings
        if finding.verdict != "good"
    ]
    change = err = np.nan
    if before and after and verdict != "failed":
        change = after.value - before.value
        err = np.hypot(err_towards(before, change > 0), err_towards(after, change < 0))
    return {
        **{key: old.labels.get(key) for key in ("qubits", "case", "delay_ns")},
        "quantity": name,
        **dict(zip(("before", "before_err"), value_and_error(before), strict=True)),
        **dict(zip(("after", "after_err"), value_and_error(after), strict=True)),
        "change": change,
        "change_err": err,
        "sigma": change / err,
        "verdict": verdict,
        "warnings": tuple(finding.message for finding in doubts),
        "codes": tuple(dict.fromkeys(finding.code for finding in doubts)),
    }


def _finding(table: pd.DataFrame) -> str:
    tested = table.dropna(subset="sigma")
    changed = tested[tested["changed"].astype(bool)].sort_values("p_adjusted")
    rest = f" {n} could not be compared." if (n := len(table) - len(tested)) else ""
    if n := (tested["verdict"] != "good").sum():
        rest = f" {n} of the {len(tested)} rest on a doubtful fit.{rest}"
    if tested.empty:
        return "No estimate was determined on both sides, so nothing can be said."
    if changed.empty:
        return f"None of {len(tested)} estimates changed beyond the uncertainties.{rest}"
    words = [
        f"{row['quantity']} {'rose' if row['sigma'] > 0 else 'fell'} by {abs(row['sigma']):.1f}σ"
        + (f" ({label(row)})" if label(row) else "")
        for row in changed.to_dict("records")
    ]
    return f"{len(changed)} of {len(tested)} estimates changed: {_listed(words)}.{rest}"


def _listed(items: list[str]) -> str:
    more = f"; and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return "; ".join(items[:_LISTED]) + more

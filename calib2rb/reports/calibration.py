"""The page of a calibration: its outcome, the knobs, F, u and H, and the rounds."""

import shlex
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
from markupsafe import Markup

from calib2rb.core.result import METRICS
from calib2rb.reports.chart import Axis, Series, chart
from calib2rb.reports.page import COLOURS, render_page
from device_models.devices.device import KNOBS

_FEW = 6  # groups that lead the page even if all is well, and lines that a legend names


def calibration_page(done: Any, ranked: Sequence[Any]) -> str:
    """Of a `Calibration`, and its groups with the worst first."""
    return render_page(
        "calibration.html",
        title="Calibration" + " (simulated data)" * done.simulated,
        remarks=done.remarks,
        groups=[group for group in ranked if len(ranked) <= _FEW or group.findings],
        summary=f"{done.summary} {done.cost}" if len(ranked) > 1 else done.cost,
        knobs=_in_words(done.knobs),
        checked=_before_and_after(done.table),
        charts=list(_charts(done.rounds)) if len(done.rounds) else [],
        rounds=_in_words(done.rounds),
        runs={shlex.quote(str(run.path)): run.plan.circuit_count for run in done.runs},
    )


def _words(name: str) -> str:
    term = KNOBS[name]
    assert term.knob
    return f"{term.knob.words} ({term.unit_words.strip() or 'relative'})"


def _in_words(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(knob=frame["knob"].map(_words)) if len(frame) else frame


def _before_and_after(table: pd.DataFrame) -> pd.DataFrame:
    """As distances from 1, where the digits that matter come first."""
    checked = table.dropna(how="all", subset=["F_before", "F_after"])
    columns = {"qubits": checked["qubits"], "status": checked["status"]}
    for name in METRICS:
        for side in ("before", "after"):
            columns[f"1 − {name} {side}"] = 1 - checked[f"{name}_{side}"]
            columns[f"1 − {name} {side}_err"] = checked[f"{name}_{side}_err"]
    return pd.DataFrame(columns)


def _charts(rounds: pd.DataFrame) -> Iterator[Markup]:
    across = Axis("Round", ticks=[(k, str(k)) for k in sorted(set(rounds["round"]))])
    for name, own in rounds.groupby("knob", sort=False):
        lines, series = own.groupby("qubits", sort=False), []
        for place, (qubits, line) in enumerate(lines):
            x, y, err = line[["round", "needed", "needed_err"]].to_numpy(float).T
            few = len(lines) <= _FEW
            words, colour = "-".join(qubits) * few, COLOURS[place * few]
            series.append(Series(x=x, y=y, err=err, line=y, name=words, colour=colour))
        yield chart(series, across, Axis("Still needed", includes=(0,)), title=_words(str(name)))

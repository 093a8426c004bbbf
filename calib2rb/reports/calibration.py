"""The page of a calibration: its outcome, the knobs, F, u and H, and the rounds."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd
from markupsafe import Markup

from calib2rb.core.result import METRICS, Finding
from calib2rb.reports.chart import Axis, Series, chart
from calib2rb.reports.page import COLOURS, render_page
from device_models.devices.device import KNOBS

_FEW = 6  # groups that lead the page even if all is well, and lines that a legend names


def calibration_page(
    outcomes: Sequence[tuple[str, Sequence[Finding]]],
    table: pd.DataFrame,
    knobs: pd.DataFrame,
    rounds: pd.DataFrame,
    runs: Mapping[str, int],
    **about: object,
) -> str:
    """`outcomes` has each group's headline and findings, and `runs` each folder's circuits."""
    few = len(outcomes) <= _FEW
    return render_page(
        "calibration.html",
        title="Calibration" + " (simulated data)" * bool(about["simulated"]),
        outcomes=[each for each in outcomes if few or each[1]],
        knobs=_in_words(knobs),
        checked=_before_and_after(table),
        charts=list(_charts(rounds)) if len(rounds) else [],
        rounds=_in_words(rounds),
        runs=runs,
        **about,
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

"""The page of a calibration: its outcome, the knobs, F, u and H, and the rounds."""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.figure import Figure

from calib2rb.core.result import METRICS, Finding
from calib2rb.reports.page import house_style, render_page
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
    with house_style():
        return render_page(
            "calibration.html",
            title="Calibration" + " (simulated data)" * bool(about["simulated"]),
            outcomes=[each for each in outcomes if few or each[1]],
            knobs=_in_words(knobs),
            checked=_before_and_after(table),
            figure=_figure(rounds) if len(rounds) else None,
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


def _figure(rounds: pd.DataFrame) -> Figure:
    knobs = dict(list(rounds.groupby("knob", sort=False)))
    rows = -(-len(knobs) // 3)
    figure = Figure(figsize=(9.5, 2.4 * rows), layout="constrained")
    for place, (name, own) in enumerate(knobs.items(), 1):
        axes, lines = figure.add_subplot(rows, 3, place), own.groupby("qubits", sort=False)
        few = len(lines) <= _FEW
        axes.axhline(0, c="0.7", lw=0.8)
        for qubits, line in lines:
            style = {"label": " " + "-".join(qubits)} if few else {"c": "C0", "alpha": 0.3}
            axes.errorbar(
                line["round"], line["needed"], line["needed_err"], fmt="o-", ms=3, **style
            )
        axes.set(xlabel="Round", xticks=sorted(set(rounds["round"])))
        axes.set_title(_words(name), fontsize=8, wrap=True)
        if few and len(lines) > 1:
            axes.legend()
    figure.supylabel("Correction still needed", fontsize=9)
    return figure

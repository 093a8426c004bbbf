"""The HTML report of an analysis: the finding, the estimates, then the decays behind them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.analysis.gate_sets.estimate import METHOD
from calib2rb.core.result import Result
from calib2rb.reports.agreement import shown_comparison
from calib2rb.reports.crosstalk import Crosstalk
from calib2rb.reports.crosstalk_map import map_figure
from calib2rb.reports.diagnosis import diagnosis_section
from calib2rb.reports.figures import delay_charts, listed_figure
from calib2rb.reports.findings import findings
from calib2rb.reports.goodness_of_fit import decay_charts
from calib2rb.reports.page import house_style, render_page
from calib2rb.runs.protocols.protocol import Protocol
from calib2rb.runs.protocols.rows import Expectation, Row, series_of, table_of
from device_models.devices.device import Device

Item = TypeVar("Item")
MAX_SERIES = 12
MAX_DECAYS = 24


def results_page(
    protocol: Protocol,
    rows: Sequence[Row],
    expectations: Sequence[Expectation],
    comparison: pd.DataFrame,
    *,
    simulated: bool,
    remarks: Sequence[str],
    about: Mapping[str, str],
    notes: str,
    next_step: Callable[[Sequence[Row]], str],
    diagnosed: Sequence[GroupDiagnosis] = (),
    crosstalk: Crosstalk | None = None,
    device: Device | None = None,
) -> str:
    """On a large device the words and figures go to the worst rows; the tables hold them all."""
    # A crosstalk study's own section has ZZ, and tells a rate from an upper limit.
    hidden = "^(corr_|zz_|neighbour$)" if crosstalk else "^corr_"
    table, series = table_of(rows), series_of(rows)
    table = table.drop(columns=list(table.filter(regex=hidden)))
    shown = _worst(series, MAX_SERIES, lambda each: min(map(_rank, each[1])))
    fitted = _worst([row for row in rows if len(row.result.curves)], MAX_DECAYS, _rank)
    gates = {row.gate for row in rows}
    title = protocol.title + (f" of {gates.pop()}" if len(gates) == 1 and any(gates) else "")
    with house_style():
        swept = len(series) < len(rows)
        charts = [
            (name, list(delay_charts(own, expectations, simulated=simulated)))
            for name, own in shown * swept
        ]
        listed = not swept and len(rows) > 1  # one value needs no figure
        return render_page(
            "results.html",
            title=title + " (simulated data)" * simulated,
            remarks=remarks,
            notes=notes,
            diagnosis=diagnosis_section(diagnosed) if diagnosed else None,
            crosstalk=crosstalk,
            device_map=crosstalk and device and map_figure(crosstalk, device),
            findings=[
                (
                    name,
                    [
                        *findings(protocol, own, expectations, diagnosed),
                        *[("What next?", next_step(own))] * (not diagnosed),
                    ],
                )
                for name, own in shown
            ],
            series=len(series),
            against_delay=[(name, own) for name, own in charts if own],
            listed=listed and listed_figure(rows, expectations, simulated=simulated),
            comparison=shown_comparison(comparison) if len(comparison) else None,
            estimates=table,
            warnings=[(row.name, finding) for row in rows for finding in row.result.findings],
            decays=[(row, *_decay(protocol, row)) for row in fitted],
            by_circuits=any(row.result.details.get("method") == METHOD for row in fitted),
            about=about,
            has_h="H" in table,
        )


def _decay(protocol: Protocol, row: Row) -> tuple[list[Markup], Figure | None]:
    """Charts, or the figure of a protocol that draws its own."""
    if protocol.plot is Result.plot:
        return list(
            decay_charts(row.result, f"{row.name or 'All data'}: {row.result.verdict}")
        ), None
    figure = Figure(figsize=(7, 2.7), layout="constrained")
    protocol.plot(row.result, figure.subplots()).set_title(row.name)
    return [], figure


def _rank(row: Row) -> tuple[bool, float]:
    """Poor verdicts come first, and then low fidelities."""
    fidelity = row.estimate("F")
    return row.result.verdict == "good", fidelity.value if fidelity else math.inf


def _worst(items: Sequence[Item], most: int, rank: Callable[[Item], tuple]) -> list[Item]:
    """In their own order."""
    chosen = sorted(range(len(items)), key=lambda index: rank(items[index]))[:most]
    return [items[index] for index in sorted(chosen)]

"""The HTML report of an analysis: the finding, the estimates, then the decays behind them."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from markupsafe import Markup
from matplotlib.figure import Figure

from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.analysis.findings.results import METHOD
from calib2rb.core.result import METRICS, Result
from calib2rb.reports.analysis import Analysis
from calib2rb.reports.chart import Axis, Series, chart
from calib2rb.reports.crosstalk import Crosstalk
from calib2rb.reports.crosstalk_map import crosstalk_map
from calib2rb.reports.device_page import about_run, device_page
from calib2rb.reports.diagnosis_page import diagnosis_section
from calib2rb.reports.figures import DATA_NAMES, draw_estimates, model_lines, points_of, shown_as
from calib2rb.reports.findings import findings, shown_comparison
from calib2rb.reports.goodness_of_fit import decay_charts
from calib2rb.reports.overview import Overview, is_whole_device
from calib2rb.reports.page import COLOURS, house_style, render_page
from calib2rb.runs.protocols.from_device import model_name
from calib2rb.runs.protocols.protocol import Protocol, protocol_named
from calib2rb.runs.protocols.rows import Row, series_of, table_of

MAX_SERIES, MAX_DECAYS = 12, 24


def analysis_page(
    analysis: Analysis, diagnosed: Sequence[GroupDiagnosis], crosstalk: Crosstalk | None
) -> str:
    """Of many rows, the words and figures go to the worst; the tables hold them all."""
    run, rows, protocol = analysis.run, analysis.rows, protocol_named(analysis.protocol)
    if run and is_whole_device(run):
        overview = Overview(run, analysis.remarks, diagnosed, rows, analysis.expectations)
        return device_page(overview, analysis.simulated)
    # A crosstalk study's own section has ZZ, and tells a rate from an upper limit.
    hidden = "^(corr_|zz_|neighbour$)" if crosstalk else "^corr_"
    table, series, comparison = table_of(rows), series_of(rows), analysis.comparison
    shown = _worst(series, MAX_SERIES, lambda each: min(map(_rank, each[1])))
    fitted = _worst([row for row in rows if len(row.result.curves)], MAX_DECAYS, _rank)
    gates, swept = {row.gate for row in rows}, len(series) < len(rows)
    title = protocol.title + (f" of {gates.pop()}" if len(gates) == 1 and any(gates) else "")
    charts = [(name, list(_delay_charts(analysis, own))) for name, own in shown if swept]
    with house_style():
        return render_page(
            "results.html",
            title=title + " (simulated data)" * analysis.simulated,
            remarks=analysis.remarks,
            notes=run and run.experiment.notes,
            diagnosis=diagnosed and diagnosis_section(diagnosed),
            crosstalk=crosstalk,
            device_map=crosstalk and run and run.device and crosstalk_map(crosstalk, run.device),
            findings=[(name, list(findings(analysis, own, diagnosed))) for name, own in shown],
            series=len(series),
            against_delay=[(name, own) for name, own in charts if own],
            listed=not swept and len(rows) > 1 and _listed_figure(analysis),
            comparison=shown_comparison(comparison) if len(comparison) else None,
            estimates=table.drop(columns=list(table.filter(regex=hidden))),
            warnings=[(row.name, finding) for row in rows for finding in row.result.findings],
            decays=[(row, *_decay(protocol, row)) for row in fitted],
            by_circuits=any(row.result.details.get("method") == METHOD for row in fitted),
            about=about_run(run) if run else {"Table": Path(analysis.source).name},
        )


def _metrics(rows: Sequence[Row]) -> list[str]:
    return [name for name in METRICS if any(row.estimate(name) for row in rows)]


def _listed_figure(analysis: Analysis) -> Figure | None:
    """F, u and H side by side, with a line for each row."""
    if not (names := _metrics(rows := analysis.rows)):
        return None
    figure = Figure(figsize=(10, min(1.3 + 0.22 * len(rows), 40)), layout="constrained")
    panels = figure.subplots(1, len(names), squeeze=False, sharey=True)[0]
    for axes, name in zip(panels, names, strict=True):
        draw_estimates(rows, analysis.expectations, name, axes, analysis.simulated)
        axes.legend().remove()  # the panels share one
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _delay_charts(analysis: Analysis, rows: Sequence[Row]) -> Iterator[Markup]:
    """F, u and H of one series against its delays, with their predictions."""
    for name in _metrics(rows):
        (x, values, errs), (title, shown) = points_of(rows, name), shown_as(rows, name)
        series = [Series(x=x, y=shown(values), err=errs, name=DATA_NAMES[analysis.simulated])]
        x, lines = model_lines(rows, analysis.expectations, name)
        for model, colour in zip(lines, (COLOURS[1], COLOURS[6]), strict=False):
            line, words = shown(lines[model]), model_name(model)
            series.append(Series(x=x, line=line, name=words, colour=colour, dashed=model == "idle"))
        yield chart(series, Axis("Delay (ns)"), Axis(""), title=title)


def _decay(protocol: Protocol, row: Row) -> tuple[list[Markup], Figure | None]:
    """Charts, or the figure of a protocol that draws its own."""
    if protocol.plot is Result.plot:
        title = f"{row.name or 'All data'}: {row.result.verdict}"
        return list(decay_charts(row.result, title)), None
    figure = Figure(figsize=(7, 2.7), layout="constrained")
    protocol.plot(row.result, figure.subplots()).set_title(row.name)
    return [], figure


def _rank(row: Row) -> tuple[bool, float]:
    """Poor verdicts come first, and then low fidelities."""
    fidelity = row.estimate("F")
    return row.result.verdict == "good", fidelity.value if fidelity else math.inf


def _worst(items: list, most: int, rank: Callable) -> list:
    """In their own order."""
    return sorted(sorted(items, key=rank)[:most], key=items.index)

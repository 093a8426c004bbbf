"""An analysis and a plan's forecast, for the terminal."""

from collections.abc import Iterator, Sequence

import pandas as pd

from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.core.formatting import BRIEF_ROWS, aligned, printable, readable, render, spelled
from calib2rb.reports.analysis import Analysis
from calib2rb.reports.crosstalk import crosstalk_of
from calib2rb.reports.diagnosis_text import group_lines
from calib2rb.reports.findings import agreement, not_compared, reference_of, shown_comparison
from calib2rb.reports.overview import Overview, is_whole_device
from calib2rb.runs.protocols.from_device import model_name
from calib2rb.runs.protocols.protocol import protocol_named
from calib2rb.runs.protocols.rows import Row, series_of
from device_models.devices.device import ESTIMATED

_MOST_SERIES = 12  # that get a sentence


def analysis_text(analysis: Analysis, diagnosed: Sequence[GroupDiagnosis]) -> str:
    """A diagnosis comes first, since it says what to do next, and the table is then brief."""
    run, rows, expectations = analysis.run, analysis.rows, analysis.expectations
    if run and is_whole_device(run):
        return Overview(run, analysis.remarks, diagnosed, rows, expectations).text()
    summary, lines = analysis.summary, [*map(printable, analysis.remarks)]
    if run and run.experiment.crosstalk:
        summary = summary.drop(columns=list(summary.filter(like="zz_khz")))
        lines = [crosstalk_of(analysis).text(), ""]
    for group in sorted(diagnosed, key=lambda group: group.urgency):
        lines += [*map(printable, group_lines(group, estimates=False)), ""]
    if diagnosed:
        marks = [_in_brief(analysis, row) for row in rows]
        summary = summary.assign(**{f"against the {reference_of(analysis)}": marks})
    if diagnosed or not expectations:
        return "\n".join([*lines, *aligned(readable(summary))])
    return "\n".join([*lines, *_side_by_side(analysis, summary)])


def _in_brief(analysis: Analysis, row: Row) -> str:
    own = [each for each in analysis.expectations if each.row is row and each.agrees is not None]
    most = max((abs(each.sigma) for each in own), default=0)
    if differing := [spelled(each.quantity)[0] for each in own if not each.agrees]:
        return f"{', '.join(differing)} off by up to {most:.0f}σ"
    return f"within {most:.1f}σ" * bool(own)


def _side_by_side(analysis: Analysis, summary: pd.DataFrame) -> Iterator[str]:
    """Each estimate beside its prediction, after the summary where that says more."""
    rows, expectations, comparison = analysis.rows, analysis.expectations, analysis.comparison
    headline = protocol_named(analysis.protocol).headline
    measured = {(row, name) for row in rows for name in headline if row.estimate(name)}
    if measured - {(each.row, each.quantity) for each in expectations}:
        yield from [*aligned(readable(summary)), ""]
    text = readable(shown_comparison(comparison))
    labels = text.columns.intersection(["qubits", "case", "delay", "fit"])
    text.loc[comparison.duplicated(["row", "verdict"]).to_numpy(), labels] = ""
    yield from aligned(text)
    yield f"Compared with the {', '.join(map(model_name, comparison['model'].unique()))}."
    if rest := not_compared(analysis, rows, expectations):
        yield f"Nothing is predicted for {rest}."
    differing = {each.row for each in expectations if each.agrees is False}
    series = [(name, own) for name, own in series_of(rows) if differing.intersection(own)]
    for name, own in series[:_MOST_SERIES]:
        question = f"Is {name} as the {reference_of(analysis)} predicts?"
        yield printable(f"{question} {agreement(analysis, own)}")
    if len(series) > _MOST_SERIES:
        yield f"{len(series) - _MOST_SERIES} more differ from it."


def forecast_text(table: pd.DataFrame) -> str:
    """Its size and uncertainties as a table, then what a diagnosis will resolve."""
    resolved = [name for name in table if str(name).endswith("_err")]
    shown = table.drop(columns=[*resolved, "jobs"])
    if "lengths" in shown:
        shown["lengths"] = [f"{len(own)} up to {max(own)}" if own else "" for own in shown.lengths]
    lines = [render(shown, 2 * BRIEF_ROWS)]
    if resolved:
        lines += ["", "If the device is as its file says, a diagnosis will resolve (1σ):"]
    for column in resolved:  # of several groups, the range from the best to the worst
        term, errs = ESTIMATED[column.removesuffix("_err")], table[column].dropna()
        ends = dict.fromkeys(f"{float(f'{end:.2g}'):g}" for end in (errs.min(), errs.max()))
        size = f"± {' to '.join(ends)}{term.unit_words}" if len(errs) else "not resolved"
        lines.append(printable(f"  {term.words}: {size}"))
    return "\n".join(lines)

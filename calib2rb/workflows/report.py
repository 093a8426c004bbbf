"""Saving an analysis: the HTML report, and the tables as CSV."""

from functools import partial
from pathlib import Path

from calib2rb.core.progress import doing
from calib2rb.core.records import to_csv
from calib2rb.reports.crosstalk import crosstalk_of
from calib2rb.reports.page import refuse_other_than_html, write_page
from calib2rb.reports.results import results_page
from calib2rb.reports.whole_run import about_run, is_whole_device, overview_of, whole_device_page
from calib2rb.runs.protocols.registry import protocol_named
from calib2rb.runs.storage.folder import open_run
from calib2rb.workflows.analysis import Analysis
from calib2rb.workflows.analyze import Source, analysis_of
from calib2rb.workflows.diagnose import diagnose, is_diagnosed_unasked
from calib2rb.workflows.next_steps import beside_analysis, next_step
from device_models._io.errors import InputError


@doing("Writing the report")
def report(source: Source, out: str | Path | None = None) -> Path:
    """Write one offline HTML file. That of many qubits or pairs opens with a map.

    Args:
        source: A run, a table whose columns tell its protocol, or the analysis of either.
        out: The file. The default is `report.html` in the run folder, beside `results.csv`,
            `comparison.csv` and, for a crosstalk study, `crosstalk.csv`; all are made anew.

    Returns:
        The path of the HTML file.
    """
    if out is None and not isinstance(source, Analysis):
        source = open_run(source)
    analysis = analysis_of(source)
    run, study = analysis.run, None
    if run and run.experiment.crosstalk:
        study = crosstalk_of(analysis.rows, analysis.remarks, simulated=analysis.simulated)
    if out is None:
        if run is None:
            raise InputError("the report of a table needs a file to go to; give `out`")
        out = run.path / "report.html"
        to_csv(analysis.table, run.path / "results.csv")
        if len(analysis.comparison):
            to_csv(analysis.comparison.drop(columns="row"), run.path / "comparison.csv")
        if study:
            keys = ["qubits", "neighbour", "delay_ns"]
            zz = study.zz.drop(columns=["warnings", "codes"]).rename(
                columns={"verdict": "zz_verdict"}
            )
            to_csv(study.changes.merge(zz, "left", on=keys), run.path / "crosstalk.csv")
    refuse_other_than_html(out)
    unasked = run and is_diagnosed_unasked(run)
    groups = (analysis.diagnosis or diagnose(analysis)).groups if unasked else ()
    diagnosed = list(map(beside_analysis, groups))
    if run and is_whole_device(run):
        overview = overview_of(run, analysis.rows, analysis.expectations, diagnosed)
        page = whole_device_page(run, overview, analysis.remarks, simulated=analysis.simulated)
        return write_page(out, page)
    page = results_page(
        protocol_named(analysis.protocol),
        analysis.rows,
        analysis.expectations,
        analysis.comparison,
        simulated=analysis.simulated,
        remarks=analysis.remarks,
        about=about_run(run) if run else {"Table": Path(analysis.source).name},
        notes=run.experiment.notes if run else "",
        next_step=partial(next_step, analysis),
        diagnosed=diagnosed,
        crosstalk=study,
        device=run.device if run else None,
    )
    return write_page(out, page)

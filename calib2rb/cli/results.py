"""`calib2rb analyze` and `calib2rb report`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from calib2rb.cli import options

if TYPE_CHECKING:
    from calib2rb.analysis.diagnosis.group import GroupDiagnosis
    from calib2rb.workflows.analysis import Analysis


@click.command()
@click.argument("source", metavar="RUN|TABLE", type=click.Path(path_type=Path))
@click.option("--protocol", metavar="NAME", help="Of a table.  [default: told from its columns]")
@options.columns
@options.dim
@click.option("--pool", is_flag=True, help="Fit all of a table's qubits and cases as one.")
@click.option("--asymptote", type=click.Choice(["fixed", "free"]), help="Of standard RB.")
@click.option(
    "--method",
    type=click.Choice(["circuits", "moments", "joint", "paper", "weighted", "unweighted"]),
    help="joint and paper are fits of 2-RB's moments, and the last two of a single decay.  "
    "[default: circuits where they explain a run, else moments]",
)
@click.option("--order", type=int, help="The t of a table of t-RB or interleaved RB.")
@click.option("--gates-per-clifford", type=float, help="Also give the infidelity per native gate.")
@click.option(
    "--reference",
    type=click.Path(path_type=Path),
    help="The reference table of interleaved RB, or the unitarity run of the paper's pair method.",
)
@click.option("--report", "html", metavar="FILE.html", help="Also write an HTML report.")
@options.parallel
@options.as_json
def analyze(
    source: Path, html: str | None, jobs: int, scheduler: str | None, as_json: bool, **settings: Any
) -> None:
    """Estimate from a RUN folder, complete or not, or from a TABLE of other software's data."""
    from calib2rb.core.parallel import executor_for
    from calib2rb.workflows.analyze import analyze

    with executor_for(jobs, scheduler) as executor:
        analysis = analyze(source, executor=executor, **settings)
    if html:
        from calib2rb.workflows.report import report

        report(analysis, html)
    show(analysis, as_json=as_json)


@click.command()
@click.argument("run", type=click.Path(path_type=Path))
def report(run: Path) -> None:
    """Write RUN/report.html, and the tables as CSV beside it."""
    from calib2rb.workflows.report import report

    click.echo(report(run))


def show(
    analysis: "Analysis", *, as_json: bool, diagnosed: Sequence["GroupDiagnosis"] = ()
) -> None:
    """The results on standard output, and remarks and warnings on standard error."""
    from calib2rb.core.terminal import printable, warning_lines
    from calib2rb.reports.agreement import in_brief, side_by_side
    from calib2rb.reports.diagnosis_text import group_lines
    from calib2rb.reports.whole_run import is_whole_device, overview_of, overview_text
    from calib2rb.runs.protocols.registry import protocol_named
    from calib2rb.workflows.next_steps import beside_analysis, next_step

    if as_json:
        click.echo(json.dumps(analysis.records(), indent=1, allow_nan=False))
        for line in [*map(printable, analysis.remarks), *warning_lines(analysis.table)]:
            click.echo(line, err=True)
        return
    if (run := analysis.run) and is_whole_device(run):
        overview = overview_of(run, analysis.rows, analysis.expectations, diagnosed)
        click.echo(overview_text(run, overview, analysis.remarks))
        if not diagnosed:
            click.echo(printable(next_step(analysis)))
        return
    summary, opening = analysis.summary, [*map(printable, analysis.remarks)]
    if analysis.run and analysis.run.experiment.crosstalk:
        from calib2rb.workflows.crosstalk import crosstalk

        summary = summary.drop(columns=list(summary.filter(like="zz_khz")))
        opening = [crosstalk(analysis).text(), ""]
    protocol, rows = protocol_named(analysis.protocol), analysis.rows
    # The finding comes first, and it says what to do next.
    for group in sorted(map(beside_analysis, diagnosed), key=lambda group: group.urgency):
        opening += [*map(printable, group_lines(group, estimates=False)), ""]
    if diagnosed:
        tables = in_brief(rows, analysis.expectations, summary)
    else:
        tables = side_by_side(protocol, rows, analysis.expectations, summary, analysis.comparison)
    click.echo("\n".join([*opening, tables]))
    for line in warning_lines(analysis.table):
        click.echo(line, err=True)
    if not diagnosed:
        click.echo(printable(next_step(analysis)))

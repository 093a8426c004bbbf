"""`calib2rb diagnose`."""

import json
from pathlib import Path

import click

from calib2rb.cli import options


@click.command()
@click.argument("source", metavar="RUN", type=click.Path(path_type=Path))
@click.option("--report", "html", metavar="FILE.html", help="Also write an HTML report.")
@options.parallel
@options.as_json
def diagnose(
    source: Path, html: str | None, jobs: int, scheduler: str | None, as_json: bool
) -> None:
    """Say what is wrong with each qubit or pair of a RUN, and which knob to turn how far."""
    from calib2rb.core.parallel import executor_for
    from calib2rb.core.terminal import printable
    from calib2rb.workflow.diagnose import diagnose
    from calib2rb.workflow.diagnosis import refuse_other_than_html

    if html:
        refuse_other_than_html(html)
    with executor_for(jobs, scheduler) as executor:
        found = diagnose(source, executor=executor)
    click.echo(json.dumps(found.records(), indent=1, allow_nan=False) if as_json else found.text())
    warnings = [f"! {group.name}: {text}" for group in found.groups for text in group.warnings]
    for line in (*found.remarks, *warnings) if as_json else ():
        click.echo(printable(line), err=True)
    if html:
        click.echo(f"Report: {found.report(html)}", err=True)

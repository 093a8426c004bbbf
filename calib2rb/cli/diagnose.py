"""`calib2rb diagnose`."""

import json
import sys
from pathlib import Path

import click

from calib2rb.cli import options


def _definitions(_: click.Context, __: click.Parameter, items: tuple[str, ...]) -> dict[str, str]:
    found = {name.strip(): value.strip() for name, _, value in (i.partition("=") for i in items)}
    if len(found) < len(items) or not all(found.values()):
        raise click.BadParameter("write each name once, with = and its meaning after it")
    return found


@click.command()
@click.argument("source", metavar="RUN|DATASET", type=click.Path(path_type=Path))
@click.option("--report", "html", metavar="FILE.html", help="Also write an HTML report.")
@click.option(
    "--gate",
    "gates",
    multiple=True,
    metavar="NAME=TURN",
    callback=_definitions,
    help="What a gate of a DATASET should do: Gq=X:45deg, or Gq=Gcphase.",
)
@click.option(
    "--outcome",
    "outcomes",
    multiple=True,
    metavar="NAME=BITS",
    callback=_definitions,
    help="What an outcome of a DATASET stands for: plus=1.",
)
@options.parallel
@options.as_json
def diagnose(
    source: Path,
    html: str | None,
    gates: dict[str, str],
    outcomes: dict[str, str],
    jobs: int,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Say what is wrong with each qubit or pair of a RUN, and which knob to turn how far.

    A DATASET is a file of pyGSTi, or Quantinuum's memory RB. It gives each gate's errors.
    """
    from calib2rb.core.parallel import executor_for
    from calib2rb.core.terminal import printable
    from calib2rb.reports.page import refuse_other_than_html
    from calib2rb.workflow.diagnose import diagnose

    if html:
        refuse_other_than_html(html)
    with executor_for(jobs, scheduler) as executor:
        found = diagnose(
            source, gates=gates, outcomes=outcomes, executor=executor, progress=sys.stderr.isatty()
        )
    click.echo(json.dumps(found.records(), indent=1, allow_nan=False) if as_json else found.text())
    warnings = [f"! {group.name}: {text}" for group in found.groups for text in group.warnings]
    for line in (*found.remarks, *warnings) if as_json else ():
        click.echo(printable(line), err=True)
    if html:
        click.echo(f"Report: {found.report(html)}", err=True)

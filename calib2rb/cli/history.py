"""`calib2rb history`."""

import json
from pathlib import Path
from typing import Any

import click

from calib2rb.cli import options


@click.command()
@click.argument("sources", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--time", "times", multiple=True, metavar="SOURCE=TIME", help="Of a source that states none."
)
@click.option("--diagnose", is_flag=True, help="Follow what the diagnosis of each run finds.")
@click.option("--protocol", metavar="NAME", help="Of tables.  [default: told from their columns]")
@options.columns
@options.dim
@click.option("--out", metavar="FILE.csv", help="Also write the tidy table.")
@click.option("--report", "html", metavar="FILE.html", help="Also write the plots.")
@options.as_json
def history(
    sources: tuple[Path, ...],
    times: tuple[str, ...],
    out: str | None,
    html: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Follow runs, tables or device files through time, and flag steps and trends."""
    from calib2rb.core.records import to_csv
    from calib2rb.core.terminal import printable
    from calib2rb.reports.page import refuse_other_than_html
    from calib2rb.workflows.history.history import history

    if html:
        refuse_other_than_html(html)
    if out and any(Path(out).resolve() == source.resolve() for source in sources):
        raise click.BadParameter(f"{out!r} is one of the sources", param_hint="--out")
    if not all("=" in item for item in times):
        raise click.BadParameter("write it as in t1.csv=2026-03-01T14:05", param_hint="--time")
    found = history(*sources, times=dict(item.rsplit("=", 1) for item in times), **settings)
    click.echo(json.dumps(found.records(), indent=1, allow_nan=False) if as_json else found.text())
    for line in (found.finding, *found.notes) if as_json else ():
        click.echo(printable(line), err=True)
    if out:
        to_csv(found.table, Path(out))
    if html:
        click.echo(f"Report: {found.report(html)}", err=True)

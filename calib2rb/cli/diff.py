"""`calib2rb diff`."""

from pathlib import Path
from typing import Any

import click

from calib2rb.cli import options


@click.command()
@click.argument("before", type=click.Path(path_type=Path))
@click.argument("after", type=click.Path(path_type=Path))
@click.option("--protocol", metavar="NAME", help="Of tables.  [default: told from their columns]")
@options.columns
@options.dim
@options.as_json
def diff(before: Path, after: Path, as_json: bool, **of_tables: Any) -> None:
    """Show what changed beyond the uncertainties between two runs, tables or device files."""
    from calib2rb.core.records import to_json
    from calib2rb.core.terminal import printable
    from calib2rb.workflows.updating.diff import diff

    found = diff(before, after, **of_tables)
    click.echo(to_json(found.table) if as_json else found.text())
    for line in (found.finding, *found.notes) if as_json else ():
        click.echo(printable(line), err=True)

"""`calib2rb update`."""

from pathlib import Path
from typing import Any

import click

from calib2rb.cli import options


@click.command()
@click.argument("device", type=click.Path(path_type=Path))
@click.argument(
    "sources", metavar="RUN|TABLE|DATASET|CIRCUITS...", nargs=-1, required=True, type=click.Path()
)
@click.option("--out", type=click.Path(path_type=Path), required=True, help="A new TOML file.")
@click.option("--protocol", metavar="NAME", help="Of tables.")
@options.columns
@click.option("--qubits", metavar="Q1[,Q2]", help="Of tables and circuits that name none.")
@options.circuits
@click.option("--doubtful", is_flag=True, help="Use doubtful estimates too.")
@options.as_json
def update(device: Path, sources: tuple[str, ...], out: Path, as_json: bool, **rest: Any) -> None:
    """Write a copy of a DEVICE file with measured values, and the corrections of a diagnosis."""
    from calib2rb.core.records import to_json
    from calib2rb.core.terminal import printable
    from calib2rb.workflows.next_steps import RUN_AGAIN
    from calib2rb.workflows.updating.update import update

    updated = update(device, *sources, out=out, **rest)
    click.echo(to_json(updated.changes) if as_json else updated.text())
    advice = f"To check it, name it as an experiment's device, and: {RUN_AGAIN}"
    for line in [*(f"! {note}" for note in updated.notes if as_json), f"Wrote {out}.", advice]:
        click.echo(printable(line), err=True)

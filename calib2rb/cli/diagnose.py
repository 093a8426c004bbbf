"""`calib2rb diagnose`."""

import json
from pathlib import Path
from typing import Any

import click

from calib2rb.cli import options


@click.command()
@click.argument("source", metavar="RUN|DATASET|CIRCUITS.jsonl", type=click.Path(path_type=Path))
@click.option("--device", metavar="DEVICE", help="The device file of the qubits that were played.")
@click.option("--report", "html", metavar="FILE.html", help="Also write an HTML report.")
@click.option("--qubits", metavar="Q1[,Q2]", help="Of CIRCUITS that name none.")
@options.circuits
@options.parallel
@options.as_json
def diagnose(
    source: Path, html: str | None, jobs: int, scheduler: str | None, as_json: bool, **rest: Any
) -> None:
    """Say what is wrong with each qubit or pair, and which knob to turn how far.

    CIRCUITS.jsonl has a line for each circuit of OpenQASM 3 or Cirq, with its counts. A DATASET is
    a file of pyGSTi, or Quantinuum's memory RB; without --device it gives each gate's errors.
    """
    from calib2rb.core.parallel import executor_for
    from calib2rb.core.terminal import printable
    from calib2rb.reports.page import refuse_other_than_html
    from calib2rb.workflows.diagnose import diagnose

    if html:
        refuse_other_than_html(html)
    with executor_for(jobs, scheduler) as executor:
        found = diagnose(source, executor=executor, **rest)
    click.echo(json.dumps(found.records(), indent=1, allow_nan=False) if as_json else found.text())
    warnings = [f"! {group.name}: {text}" for group in found.groups for text in group.warnings]
    for line in (*found.remarks, *warnings) if as_json else ():
        click.echo(printable(line), err=True)
    if html:
        click.echo(f"Report: {found.report(html)}", err=True)

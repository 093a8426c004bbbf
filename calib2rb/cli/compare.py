"""`calib2rb compare`."""

import json
from pathlib import Path

import click

from calib2rb.cli import options
from device_models._io.errors import InputError


@click.command()
@click.argument("source", metavar="RUN|TABLE", type=click.Path(path_type=Path))
@click.option("--device", type=click.Path(), help="A device file.  [default: the run's]")
@click.option("--qubits", metavar="Q1[,Q2]", help="The group, if the data names none or several.")
@options.columns
@options.frame
@options.pulses
@click.option("--fit", multiple=True, metavar="Q1.t2,Q1-Q2.zz", help="Parameters to fit together.")
@click.option(
    "--suspects/--no-suspects",
    default=True,
    help="Try each parameter of the device as the one that is wrong.",
)
@click.option(
    "--report",
    type=click.Path(path_type=Path),
    help="The HTML file to write.  [default: RUN/comparison.html; none for a table]",
)
@click.option("--json", "as_json", is_flag=True, help="Print the finding and all tables as JSON.")
def compare(
    source: Path,
    device: str | None,
    qubits: str | None,
    columns: dict | None,
    frame: str,
    pulses: str,
    fit: tuple[str, ...],
    suspects: bool,
    report: Path | None,
    as_json: bool,
) -> None:
    """Find the model that explains a run's circuits, or a table of F, u and H against delay.

    --frame serves a table that has no such column.
    """
    from calib2rb.core.records import records
    from calib2rb.workflows.comparison.compare import compare

    if report and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{report}: --report must end in .html")
    names = [name.strip() for option in fit for name in option.split(",")]
    found = compare(
        source,
        device,
        qubits=qubits,
        frame=frame,
        pulses=pulses,
        fit=names,
        suspects=suspects,
        columns=columns,
    )
    if as_json:
        words = ("qubits", "finding", "explained", "cause", "rivals", "remarks", "notes")
        tables = ("ranking", "parameters", "residuals", "budget")
        document = {key: getattr(found, key) for key in words}
        click.echo(json.dumps(document | {k: records(getattr(found, k)) for k in tables}, indent=1))
    else:
        click.echo(found.text())
    if report := report or (source / "comparison.html" if source.is_dir() else None):
        click.echo(f"Report: {found.report(report)}", err=True)

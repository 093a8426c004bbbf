"""The commands that read results from data."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import calib2rb
from calib2rb.cli import options
from calib2rb.cli.options import PATH, echo_json, named, show, tell, together


def _meanings(items: tuple[str, ...]) -> dict[str, str]:
    found = {name.strip(): value.strip() for name, _, value in (i.partition("=") for i in items)}
    if len(found) < len(items) or not all(found.values()):
        raise click.BadParameter("write each name once, with = and its meaning after it")
    return found


_dim = click.option("--dim", type=int, help="Of a table of RB: 2 for a qubit, 4 for a pair.")
_of_tables = together(
    click.option(
        "--protocol", metavar="NAME", help="Of tables.  [default: told from their columns]"
    ),
    options.columns,
    _dim,
)
_of_circuits = together(
    named(
        "--gate",
        "NAME=ROTATION",
        _meanings,
        "What a gate of a DATASET should do: Gq=X:45deg, or Gq=Gcphase.",
    ),
    named("--outcome", "NAME=BITS", _meanings, "What an outcome of a DATASET stands for: plus=1."),
    click.option("--dt", metavar="TIME", help="The unit dt of delays in CIRCUITS: 4ns."),
    click.option(
        "--qiskit-order",
        is_flag=True,
        help="In CIRCUITS, an outcome's last bit is the first qubit's.",
    ),
)


@click.command()
@click.argument("source", metavar="RUN|TABLE", type=PATH)
@click.option("--protocol", metavar="NAME", help="Of a table.  [default: told from its columns]")
@options.columns
@_dim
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
    type=PATH,
    help="The reference table of interleaved RB, or the unitarity run of the paper's pair method.",
)
@options.report("Also write an HTML report.")
@options.parallel
@options.as_json
def analyze(html: str | None, as_json: bool, **settings: Any) -> None:
    """Estimate from a RUN folder, complete or not, or from a TABLE of other software's data."""
    analysis = calib2rb.analyze(**settings)
    if html:
        calib2rb.report(analysis, html)
    show_analysis(analysis, as_json=as_json)


def show_analysis(
    analysis: "calib2rb.Analysis", *, as_json: bool, diagnosed: Sequence = ()
) -> None:
    """The results on standard output, and remarks and warnings on standard error."""
    from calib2rb.core.formatting import printable, warning_lines
    from calib2rb.reports.next_steps import next_step
    from calib2rb.reports.overview import is_whole_device
    from calib2rb.reports.terminal import analysis_text

    if as_json:
        echo_json(analysis.records())
        tell(*analysis.remarks, *warning_lines(analysis.table))
        return
    click.echo(analysis_text(analysis, diagnosed))
    if not (analysis.run and is_whole_device(analysis.run)):
        tell(*warning_lines(analysis.table))
    if not diagnosed:
        click.echo(printable(next_step(analysis)))


@click.command()
@click.argument("run", type=PATH)
def report(run: Path) -> None:
    """Write RUN/report.html, and the tables as CSV beside it."""
    click.echo(calib2rb.report(run))


@click.command()
@click.argument("source", metavar="RUN|DATASET|CIRCUITS.jsonl", type=PATH)
@click.option("--device", metavar="DEVICE", help="The device file of the qubits that were played.")
@options.report("Also write an HTML report.")
@click.option("--qubits", metavar="Q1[,Q2]", help="Of CIRCUITS that name none.")
@_of_circuits
@options.parallel
@options.as_json
def diagnose(html: str | None, as_json: bool, **settings: Any) -> None:
    """Say what is wrong with each qubit or pair, and which knob to turn how far.

    CIRCUITS.jsonl has a line for each circuit of OpenQASM 3 or Cirq, with its counts. A DATASET is
    a file of pyGSTi, or Quantinuum's memory RB; without --device it gives each gate's errors.
    """
    found = calib2rb.diagnose(**settings)
    warnings = [f"! {group.name}: {text}" for group in found.groups for text in group.warnings]
    show(found, as_json, [*found.remarks, *warnings])
    if html:
        tell(f"Report: {found.report(html)}")


@click.command()
@click.argument("device", type=PATH)
@click.argument(
    "sources", metavar="RUN|TABLE|DATASET|CIRCUITS...", nargs=-1, required=True, type=click.Path()
)
@click.option("--out", type=PATH, required=True, help="A new TOML file.")
@click.option("--protocol", metavar="NAME", help="Of tables.")
@options.columns
@click.option("--qubits", metavar="Q1[,Q2]", help="Of tables and circuits that name none.")
@_of_circuits
@click.option("--doubtful", is_flag=True, help="Use doubtful estimates too.")
@options.as_json
def update(device: Path, sources: tuple[str, ...], out: Path, as_json: bool, **rest: Any) -> None:
    """Write a copy of a DEVICE file with measured values, and the corrections of a diagnosis."""
    from calib2rb.reports.next_steps import RUN_AGAIN

    found = calib2rb.update(device, *sources, out=out, **rest)
    show(found, as_json, [f"! {note}" for note in found.notes], found.changes)
    tell(f"Wrote {out}.", f"To check it, name it as an experiment's device, and: {RUN_AGAIN}")


@click.command()
@click.argument("before", type=PATH)
@click.argument("after", type=PATH)
@_of_tables
@options.as_json
def diff(as_json: bool, **settings: Any) -> None:
    """Show what changed beyond the uncertainties between two runs, tables or device files."""
    found = calib2rb.diff(**settings)
    show(found, as_json, [found.finding, *found.notes], found.table)


@click.command()
@click.argument("sources", nargs=-1, required=True, type=PATH)
@click.option(
    "--time", "times", multiple=True, metavar="SOURCE=TIME", help="Of a source that states none."
)
@click.option("--diagnose", is_flag=True, help="Follow what the diagnosis of each run finds.")
@_of_tables
@click.option("--out", metavar="FILE.csv", help="Also write the tidy table.")
@options.report("Also write the plots.")
@options.as_json
def history(
    sources: tuple, times: tuple, out: str | None, html: str | None, as_json: bool, **rest: Any
) -> None:
    """Follow runs, tables or device files through time, and flag steps and trends."""
    from calib2rb.core.records import to_csv

    if out and any(Path(out).resolve() == source.resolve() for source in sources):
        raise click.BadParameter(f"{out!r} is one of the sources", param_hint="--out")
    if not all("=" in item for item in times):
        raise click.BadParameter("write it as in t1.csv=2026-03-01T14:05", param_hint="--time")
    found = calib2rb.history(*sources, times=dict(item.rsplit("=", 1) for item in times), **rest)
    show(found, as_json, [found.finding, *found.notes])
    if out:
        to_csv(found.table, Path(out))
    if html:
        tell(f"Report: {found.report(html)}")

"""`calib2rb export` and `calib2rb ingest`."""

from typing import Any

import click

from calib2rb.cli.options import columns


@click.command()
@click.argument("run", type=click.Path())
@click.option(
    "--format", type=click.Choice(["qasm3", "cirq", "angles"]), default="qasm3", show_default=True
)
@click.option(
    "--form",
    type=click.Choice(["virtual-z", "phased-x", "ions"]),
    default="virtual-z",
    show_default=True,
    help="The last two fold Z into the pulses, for IQM, Braket and IonQ.",
)
@click.option("--out", type=click.Path(), required=True, metavar="FILE.jsonl")
@click.option("--map", "mapping", multiple=True, metavar="Q1=5", help="A name's physical qubit.")
@click.option("--missing-only", is_flag=True, help="Leave out circuits that have counts.")
@click.option("--top-up", is_flag=True, help="Ask for just the shots that circuits still lack.")
def export(run: str, out: str, mapping: tuple[str, ...], **options: Any) -> None:
    """Write a RUN's circuits for other control software, in the order to run them."""
    from calib2rb.cli.samplers import parsed_map, refuse_strangers
    from calib2rb.runs.backends.export import export
    from calib2rb.runs.storage.folder import open_run

    opened, qubit_map = open_run(run), parsed_map(mapping)
    refuse_strangers(qubit_map, opened.plan.register)
    count = export(opened, out, qubit_map=qubit_map, **options)
    click.echo(f"Wrote {count:,} circuits to {out}.")


@click.command()
@click.argument("run", type=click.Path())
@click.argument("counts", type=click.Path())
@columns
@click.option("--qiskit-order", is_flag=True, help="An outcome's last bit is the first qubit's.")
@click.option("--more-shots", is_flag=True, help="Add to circuits that already have counts.")
@click.option("--simulated", is_flag=True, help="Label the counts as simulated.")
@click.option("--time", metavar="2026-03-01T14:05Z", help="When they were taken.  [default: now]")
def ingest(run: str, counts: str, **options: Any) -> None:
    """Add COUNTS, a table of circuit, outcome and count, to a RUN."""
    from calib2rb.runs.backends.ingest import ingest

    delivery = ingest(run, counts, **options)
    click.echo(
        f"Added {delivery.new_shots:,} shots and skipped {delivery.repeated_shots:,} that the run "
        f"already held. {delivery.circuits_done:,} of {delivery.circuits_planned:,} circuits have "
        "counts."
    )

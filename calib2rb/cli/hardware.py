"""`calib2rb export` and `calib2rb ingest`."""

import click


@click.command()
@click.argument("run", type=click.Path())
@click.option("--format", type=click.Choice(["qasm3", "cirq"]), default="qasm3", show_default=True)
@click.option("--out", type=click.Path(), required=True, metavar="FILE.jsonl")
@click.option("--missing-only", is_flag=True, help="Leave out circuits that have counts.")
def export(run: str, out: str, format: str, missing_only: bool) -> None:
    """Write a RUN's circuits for other control software, in the order to run them."""
    from calib2rb.backends.export import export

    count = export(run, out, format=format, missing_only=missing_only)
    click.echo(f"Wrote {count:,} circuits to {out}.")


@click.command()
@click.argument("run", type=click.Path())
@click.argument("counts", type=click.Path())
@click.option("--qiskit-order", is_flag=True, help="An outcome's last bit is the first qubit's.")
@click.option("--more-shots", is_flag=True, help="Add to circuits that already have counts.")
@click.option("--simulated", is_flag=True, help="Label the counts as simulated.")
def ingest(run: str, counts: str, **options: bool) -> None:
    """Add COUNTS, a table of circuit, outcome and count, to a RUN."""
    from calib2rb.backends.ingest import ingest

    delivery = ingest(run, counts, **options)
    click.echo(
        f"Added {delivery.new_shots:,} shots and skipped {delivery.repeated_shots:,} that the run "
        f"already held. {delivery.circuits_done:,} of {delivery.circuits_planned:,} circuits have "
        "counts."
    )

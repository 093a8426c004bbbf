"""`calib2rb run` and `calib2rb plan`."""

from pathlib import Path
from typing import Any

import click

from calib2rb.cli import options
from calib2rb.core.progress import doing

sampler_option = click.option(
    "--sampler",
    metavar="SPEC",
    help="The machine: MODULE:NAME or FILE.py:NAME of a cirq.Sampler, a Qiskit BackendV2 or a "
    "Qibolab Platform, or qvm:PROCESSOR.  [default: simulate]",
)
map_option = click.option(
    "--map", "mapping", multiple=True, metavar="Q1=4_5", help="A qubit of the sampler."
)


@click.command()
@click.argument("experiment", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), help="The run folder.")
@sampler_option
@map_option
@click.option("--batch-size", type=click.IntRange(1), help="Circuits per call.  [default: 100]")
@click.option("--retries", type=click.IntRange(0), help="Of a failed call.  [default: 3]")
@options.parallel
@options.as_json
def run(
    experiment: Path,
    out: Path | None,
    sampler: str | None,
    jobs: int,
    scheduler: str | None,
    as_json: bool,
    **backend_options: Any,
) -> None:
    """Plan, acquire, analyse and report an EXPERIMENT file, or resume a run folder."""
    with doing("Loading libraries"):
        from calib2rb.cli.results import show
        from calib2rb.cli.samplers import backend_for
        from calib2rb.core.parallel import executor_for
        from calib2rb.workflows.diagnose import is_diagnosed_unasked
        from calib2rb.workflows.run import run

    backend = backend_for(sampler, experiment, **backend_options)
    folder = out or experiment
    resumed = any(folder.glob("counts/*.npz"))
    with executor_for(jobs, scheduler) as executor:
        analysis = run(experiment, out, sampler=backend, executor=executor)
    if resumed:
        click.echo(f"{folder} already held this run; its counts were kept.", err=True)
    shown = analysis.diagnosis if analysis.run and is_diagnosed_unasked(analysis.run) else None
    show(analysis, as_json=as_json, diagnosed=shown.groups if shown else ())
    click.echo(f"Report: {folder / 'report.html'}", err=True)


@click.command()
@click.argument("experiment", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), required=True, help="The run folder.")
@sampler_option
@map_option
@options.as_json
def plan(
    experiment: Path, out: Path, sampler: str | None, mapping: tuple[str, ...], as_json: bool
) -> None:
    """Draw the sequences of an EXPERIMENT file, and forecast its uncertainties and its time.

    With --sampler the plan keeps to that machine's limits and clock; nothing is played.
    """
    from calib2rb.cli.samplers import backend_for
    from calib2rb.core.records import to_json
    from calib2rb.reports.forecast import forecast_text
    from calib2rb.runs.planning.cost import costs
    from calib2rb.workflows.forecast import forecast
    from calib2rb.workflows.run import plan

    planned = plan(experiment, out, sampler=backend_for(sampler, experiment, mapping=mapping))
    table = forecast(planned)
    click.echo(to_json(table) if as_json else forecast_text(table))
    spent = costs(planned.plan).values()
    click.echo(
        f"Planned {planned.plan.circuit_count:,} circuits in {out}. On hardware they take "
        f"{sum(each.hardware_s for each in spent):,.0f} s, in "
        f"{sum(each.jobs for each in spent):,.0f} job(s).",
        err=True,
    )

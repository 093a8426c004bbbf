"""The commands that plan an experiment and gather its counts."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

import click

import calib2rb
from calib2rb.cli import options
from calib2rb.cli.options import PATH, choice, echo_json, show, tell
from calib2rb.cli.results import show_analysis
from calib2rb.core.progress import doing
from device_models._io.errors import InputError
from device_models._io.write import write_atomically

_sampler = click.option(
    "--sampler",
    metavar="SPEC",
    help="The machine: MODULE:NAME or FILE.py:NAME of a cirq.Sampler, a Qiskit BackendV2 or a "
    "Qibolab Platform, or qvm:PROCESSOR.  [default: simulate]",
)
_map = click.option(
    "--map", "mapping", multiple=True, metavar="Q1=4_5", help="A qubit of the sampler."
)


@click.command()
@click.argument("folder", type=PATH, default=".")
def init(folder: Path) -> None:
    """Write a starter experiment.toml and device.toml into FOLDER."""
    paths = [folder / name for name in ("experiment.toml", "device.toml")]
    starter = {path: (files("calib2rb") / "starter" / path.name).read_bytes() for path in paths}
    missing = [path for path in paths if not path.exists()]
    for path in paths:  # one file alone, and unchanged, is what a stopped `init` leaves
        if path not in missing and (not missing or path.read_bytes() != starter[path]):
            raise InputError(f"{path}: already exists and is never overwritten")
    folder.mkdir(parents=True, exist_ok=True)
    for path in missing:
        write_atomically(path, starter[path], overwrite=False)
    click.echo(f"Wrote {paths[0]} and {paths[1]}. Next: calib2rb run {paths[0]} --out first-run")


@click.command()
@click.argument("experiment", type=PATH)
@click.option("--out", type=PATH, help="The run folder.")
@_sampler
@_map
@click.option("--batch-size", type=click.IntRange(1), help="Circuits per call.  [default: 100]")
@click.option("--retries", type=click.IntRange(0), help="Of a failed call.  [default: 3]")
@options.parallel
@options.as_json
def run(experiment: Path, out: Path | None, executor: Any, as_json: bool, **machine: Any) -> None:
    """Plan, acquire, analyse and report an EXPERIMENT file, or resume a run folder."""
    with doing("Loading libraries"):
        from calib2rb.cli.samplers import backend_for
        from calib2rb.workflows.diagnose import unasked_diagnoses

    backend, folder = backend_for(experiment, **machine), out or experiment
    resumed = any(folder.glob("counts/*.npz"))
    analysis = calib2rb.run(experiment, out, sampler=backend, executor=executor)
    if resumed:
        tell(f"{folder} already held this run; its counts were kept.")
    show_analysis(analysis, as_json=as_json, diagnosed=unasked_diagnoses(analysis))
    tell(f"Report: {folder / 'report.html'}")


@click.command()
@click.argument("experiment", type=PATH)
@click.option("--out", type=PATH, required=True, help="The run folder.")
@_sampler
@_map
@options.as_json
def plan(experiment: Path, out: Path, as_json: bool, **machine: Any) -> None:
    """Draw the sequences of an EXPERIMENT file, and forecast its uncertainties and its time.

    With --sampler the plan keeps to that machine's limits and clock; nothing is played.
    """
    from calib2rb.cli.samplers import backend_for
    from calib2rb.reports.terminal import forecast_text
    from calib2rb.runs.planning.forecast import costs

    planned = calib2rb.plan(experiment, out, sampler=backend_for(experiment, **machine))
    table, spent = calib2rb.forecast(planned), costs(planned.plan).values()
    if as_json:
        echo_json(table)
    else:
        click.echo(forecast_text(table))
    tell(
        f"Planned {planned.plan.circuit_count:,} circuits in {out}. On hardware they take "
        f"{sum(each.hardware_s for each in spent):,.0f} s, in "
        f"{sum(each.jobs for each in spent):,.0f} job(s)."
    )


@click.command()
@click.argument("experiment", type=PATH)
@click.option("--out", type=PATH, required=True, help="A folder for it all.")
@_sampler
@click.option(
    "--apply",
    metavar="SPEC",
    help="MODULE:NAME or FILE.py:NAME of a function that sets the machine's knobs from a Device.  "
    "[default: only advise]",
)
@_map
@options.parallel
@options.as_json
def calibrate(
    experiment: Path, out: Path, apply: str | None, executor: Any, as_json: bool, **machine: Any
) -> None:
    """Tune up the qubits of an EXPERIMENT file, turn their knobs, and check the result.

    If anything goes wrong the first settings are restored, and the same command resumes.
    """
    from calib2rb.cli.samplers import backend_for, knob_setter

    backend, setter = backend_for(experiment, **machine), knob_setter(apply) if apply else None
    with _stopping_safely():
        done = calib2rb.calibrate(
            experiment, out, sampler=backend, apply=setter, executor=executor, progress=True
        )
    show(done, as_json, done.remarks)
    tell(f"Report: {out / 'report.html'}")


@contextmanager
def _stopping_safely() -> Iterator[None]:
    """A scheduler's SIGTERM or a lost terminal counts as Ctrl-C, and the knobs' state is told."""
    names = ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    fatal = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    except BaseException as error:
        for note in getattr(error, "__notes__", ()):
            click.echo(note, err=True)
        raise
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


@click.command()
@click.argument("run", type=click.Path())
@choice("--format", "qasm3", "cirq", "angles")
@choice(
    "--form",
    *("virtual-z", "phased-x", "ions"),
    help="The last two fold Z into the pulses, for IQM, Braket and IonQ.",
)
@click.option("--out", type=click.Path(), required=True, metavar="FILE.jsonl")
@click.option("--map", "mapping", multiple=True, metavar="Q1=5", help="A name's physical qubit.")
@click.option("--missing-only", is_flag=True, help="Leave out circuits that have counts.")
@click.option("--top-up", is_flag=True, help="Ask for just the shots that circuits still lack.")
def export(run: str, out: str, mapping: tuple[str, ...], **settings: Any) -> None:
    """Write a RUN's circuits for other control software, in the order to run them."""
    from calib2rb.cli.samplers import parsed_map, refuse_strangers

    opened, qubit_map = calib2rb.open_run(run), parsed_map(mapping)
    refuse_strangers(qubit_map, opened.plan.register)
    count = calib2rb.export(opened, out, qubit_map=qubit_map, **settings)
    click.echo(f"Wrote {count:,} circuits to {out}.")


@click.command()
@click.argument("run", type=click.Path())
@click.argument("counts", type=click.Path())
@options.columns
@click.option("--qiskit-order", is_flag=True, help="An outcome's last bit is the first qubit's.")
@click.option("--more-shots", is_flag=True, help="Add to circuits that already have counts.")
@click.option("--simulated", is_flag=True, help="Label the counts as simulated.")
@click.option("--time", metavar="2026-03-01T14:05Z", help="When they were taken.  [default: now]")
def ingest(run: str, counts: str, **settings: Any) -> None:
    """Add COUNTS, a table of circuit, outcome and count, to a RUN."""
    delivery = calib2rb.ingest(run, counts, **settings)
    click.echo(
        f"Added {delivery.new_shots:,} shots and skipped {delivery.repeated_shots:,} that the run "
        f"already held. {delivery.circuits_done:,} of {delivery.circuits_planned:,} circuits have "
        "counts."
    )

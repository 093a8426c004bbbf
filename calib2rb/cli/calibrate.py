"""`calib2rb calibrate`."""

import json
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from calib2rb.cli import options
from calib2rb.cli.runs import map_option, sampler_option
from device_models._io.errors import InputError, SamplerError, naming


@click.command()
@click.argument("experiment", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), required=True, help="A folder for it all.")
@sampler_option
@click.option(
    "--apply",
    metavar="SPEC",
    help="MODULE:NAME or FILE.py:NAME of a function that sets the machine's knobs from a Device.  "
    "[default: only advise]",
)
@map_option
@options.parallel
@options.as_json
def calibrate(
    experiment: Path,
    out: Path,
    sampler: str | None,
    apply: str | None,
    mapping: tuple[str, ...],
    jobs: int,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Tune up the qubits of an EXPERIMENT file, turn their knobs, and check the result.

    If anything goes wrong the first settings are restored, and the same command resumes.
    """
    from calib2rb.cli.samplers import backend_for
    from calib2rb.core.parallel import executor_for
    from calib2rb.core.terminal import printable
    from calib2rb.workflows.calibration.calibrate import calibrate

    backend = backend_for(sampler, experiment, mapping=mapping)
    setter = _setter(apply) if apply else None
    with executor_for(jobs, scheduler) as executor, _stopping_safely():
        done = calibrate(
            experiment, out, sampler=backend, apply=setter, executor=executor, progress=True
        )
    click.echo(json.dumps(done.records(), indent=1) if as_json else done.text())
    for line in [*done.remarks * as_json, f"Report: {out / 'report.html'}"]:
        click.echo(printable(line), err=True)


def _setter(spec: str) -> Callable[[Any], None]:
    from calib2rb.cli.samplers import imported

    with naming(f"--apply {spec}"):
        found = imported(spec)
        function = getattr(found, "apply", found)
        if not callable(function):
            raise InputError(f"must be a function of a Device, not a {type(function).__name__}")

    def apply(device: Any) -> None:
        try:
            function(device)
        except Exception as error:  # a lab's code may fail in any way at all
            raise SamplerError(f"--apply {spec} raised {error!r}") from error

    return apply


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

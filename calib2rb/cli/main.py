"""The entry point. Commands import what they need when they run, so that --help is quick."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence

import click

from calib2rb import __version__
from calib2rb.cli import (
    calibrate,
    compare,
    design,
    diagnose,
    diff,
    hardware,
    history,
    init,
    predict,
    qec,
    results,
    runs,
    update,
)
from calib2rb.core.progress import doing
from device_models._io.errors import InputError, SamplerError

BAD_INPUT, FAILURE, INTERRUPTED = 2, 1, 130


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
@click.pass_context
def calib2rb(context: click.Context) -> None:
    """Second-order randomized benchmarking: how large a qubit's infidelity is, and what kind."""
    context.with_resource(doing(f"Running calib2rb {context.invoked_subcommand}", shown=True))


for command in (
    *(init.init, calibrate.calibrate, runs.run, runs.plan, hardware.export, hardware.ingest),
    *(results.analyze, results.report, predict.predict, compare.compare, design.design),
    *(diagnose.diagnose, qec.qec, update.update, diff.diff, history.history),
):
    calib2rb.add_command(command)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    gc.set_threshold(100_000)  # or the collector keeps walking through the libraries' objects
    with warnings.catch_warnings():
        told: set[str] = set()

        def tell_once(message: Warning | str, *_: object, **__: object) -> None:
            if str(message) not in told:
                told.add(str(message))
                _say(f"warning: {message}")

        warnings.showwarning = tell_once
        warnings.simplefilter("always", UserWarning)
        return _status_of(arguments)


def _status_of(arguments: Sequence[str] | None) -> int:
    if hasattr(sys.stdout, "reconfigure"):  # ± and σ must not crash a terminal that lacks them
        sys.stdout.reconfigure(errors="replace")
    try:
        calib2rb.main(arguments, "calib2rb", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        return BAD_INPUT
    except InputError as error:
        return _say(f"error: {error}", BAD_INPUT)
    except SamplerError as error:
        return _say(f"error: {error}", FAILURE)
    except click.Abort:
        return _say(
            "Interrupted. A run keeps its counts; the same command resumes it.", INTERRUPTED
        )
    except OSError as error:
        place = f"{os.fsdecode(error.filename)}: " if error.filename else ""
        wrong_path = FileNotFoundError | FileExistsError | NotADirectoryError | IsADirectoryError
        if isinstance(error, wrong_path | PermissionError):
            return _say(f"error: {place}{error.strerror}", BAD_INPUT)
        advice = "What was stored is safe; mend this and run the same command again"
        return _say(f"error: {place}{error.strerror or error}. {advice}", FAILURE)
    return 0


def _say(message: str, status: int = 0) -> int:
    click.echo("".join(c if c.isprintable() else repr(c)[1:-1] for c in message), err=True)
    return status

"""The entry point. Commands import what they need when they run, so that --help is quick."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import click

from calib2rb import __version__
from calib2rb.cli.design import design
from calib2rb.cli.models import compare, predict, qec
from calib2rb.cli.results import analyze, diagnose, diff, history, report, update
from calib2rb.cli.runs import calibrate, export, ingest, init, plan, run
from calib2rb.core.progress import doing
from device_models._io.errors import InputError, SamplerError

BAD_INPUT, FAILURE, INTERRUPTED = 2, 1, 130
_COMMANDS = [
    *(init, calibrate, run, plan, export, ingest, analyze, report, predict, compare, design),
    *(diagnose, qec, update, diff, history),
]


@click.group(commands=_COMMANDS, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
@click.pass_context
def calib2rb(context: click.Context) -> None:
    """Second-order randomized benchmarking: how large a qubit's infidelity is, and what kind."""
    context.with_resource(doing(f"Running calib2rb {context.invoked_subcommand}", shown=True))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    gc.set_threshold(100_000)  # or the collector keeps walking through the libraries' objects
    if hasattr(sys.stdout, "reconfigure"):  # ± and σ must not crash a terminal that lacks them
        sys.stdout.reconfigure(errors="replace")
    say_once: Any = cache(_say)
    try:
        with warnings.catch_warnings(action="always", category=UserWarning):
            warnings.showwarning = lambda message, *_, **__: say_once(f"warning: {message}")
            calib2rb.main(arguments, "calib2rb", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        return BAD_INPUT
    except (InputError, SamplerError) as error:
        return _say(f"error: {error}", BAD_INPUT if isinstance(error, InputError) else FAILURE)
    except click.Abort:
        words = "Interrupted. A run keeps its counts; the same command resumes it."
        return _say(words, INTERRUPTED)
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

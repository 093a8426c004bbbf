"""What commands share: their options, and how they print."""

import json
from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import Any

import click

import calib2rb

PATH = click.Path(path_type=Path)


def together(*options: Callable) -> Callable:
    def decorate(command: Callable) -> Callable:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def choice(flag: str, *values: str, help: str | None = None) -> Callable:
    """An option whose first value is its default."""
    kind = click.Choice(values)
    return click.option(flag, type=kind, default=values[0], show_default=True, help=help)


def named(flag: str, metavar: str, parse: Callable[[tuple[str, ...]], Any], help: str) -> Callable:
    """A repeated option of NAME=VALUE, whose argument is the flag's plural."""
    return click.option(
        flag,
        f"{flag.lstrip('-')}s",
        multiple=True,
        metavar=metavar,
        callback=lambda _, __, items: parse(items),
        help=help,
    )


def report(help: str) -> Callable:
    """A name that will not do is refused before the work, and not after it."""

    def checked(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
        if name:
            from calib2rb.reports.page import refuse_other_than_html

            refuse_other_than_html(name)
        return name

    return click.option("--report", "html", metavar="FILE.html", callback=checked, help=help)


def parallel(command: Callable) -> Callable:
    """Two options that reach the command as its `executor`."""

    @click.option("--jobs", type=click.IntRange(1, 1024), default=1, help="Local worker processes.")
    @click.option("--scheduler", metavar="ADDRESS", help="Work on a Dask cluster.")
    @wraps(command)
    def with_executor(jobs: int, scheduler: str | None, **rest: Any) -> None:
        with calib2rb.executor_for(jobs, scheduler) as executor:
            command(executor=executor, **rest)

    return with_executor


def _column_names(items: tuple[str, ...]) -> dict | None:
    pairs = [tuple(part.strip() for part in item.split("=", 1)) for item in items]
    names = [pair[0] for pair in pairs]
    for item, pair in zip(items, pairs, strict=True):
        if len(pair) != 2 or names.count(pair[0]) > 1:
            raise click.BadParameter(f"{item!r}: write each name once, as in delay_us=x0")
    return {name: heading or None for name, heading in pairs} or None


as_json = click.option("--json", "as_json", is_flag=True, help="Print records as JSON.")
columns = named(
    "--column",
    "NAME=HEADING",
    _column_names,
    "Name a table's column, with a unit if it has none: delay_us=x0, or with a scale: "
    "delay_ns=4*x0. NAME= leaves one out.",
)


def show(found: Any, as_json: bool, notes: Iterable[str] = (), data: Any = None) -> None:
    """A result's text, which holds its notes; or its records or other `data`, with them aside."""
    if as_json:
        echo_json(found.records() if data is None else data)
        tell(*notes)
    else:
        click.echo(found.text())


def echo_json(data: Any) -> None:
    """A table becomes its records."""
    from calib2rb.core.records import records

    click.echo(json.dumps(data, indent=1, allow_nan=False, default=records))


def tell(*lines: str) -> None:
    """On standard error."""
    from calib2rb.core.formatting import printable

    for line in lines:
        click.echo(printable(line), err=True)

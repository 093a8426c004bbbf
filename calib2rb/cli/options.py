"""Options that several commands share."""

from collections.abc import Callable

import click

as_json = click.option("--json", "as_json", is_flag=True, help="Print records as JSON.")


def _column_names(_: click.Context, __: click.Parameter, items: tuple[str, ...]) -> dict | None:
    pairs = [tuple(part.strip() for part in item.split("=", 1)) for item in items]
    names = [pair[0] for pair in pairs]
    for item, pair in zip(items, pairs, strict=True):
        if len(pair) != 2 or names.count(pair[0]) > 1:
            raise click.BadParameter(f"{item!r}: write each name once, as in delay_us=x0")
    return {name: heading or None for name, heading in pairs} or None


columns = click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="NAME=HEADING",
    callback=_column_names,
    help="Name a table's column, with a unit if it has none: delay_us=x0. NAME= leaves one out.",
)
dim = click.option("--dim", type=int, help="Of a table of RB: 2 for a qubit, 4 for a pair.")


def parallel(command: Callable) -> Callable:
    jobs = click.option(
        "--jobs", type=click.IntRange(1, 1024), default=1, help="Local worker processes."
    )
    scheduler = click.option("--scheduler", metavar="ADDRESS", help="Work on a Dask cluster.")
    return jobs(scheduler(command))

"""Options that several commands share."""

from collections.abc import Callable

import click

as_json = click.option("--json", "as_json", is_flag=True, help="Print records as JSON.")


def parallel(command: Callable) -> Callable:
    jobs = click.option(
        "--jobs", type=click.IntRange(1, 1024), default=1, help="Local worker processes."
    )
    scheduler = click.option("--scheduler", metavar="ADDRESS", help="Work on a Dask cluster.")
    return jobs(scheduler(command))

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
    help="Name a table's column, with a unit if it has none: delay_us=x0, or with a scale: "
    "delay_ns=4*x0. NAME= leaves one out.",
)
dim = click.option("--dim", type=int, help="Of a table of RB: 2 for a qubit, 4 for a pair.")


def _definitions(_: click.Context, __: click.Parameter, items: tuple[str, ...]) -> dict[str, str]:
    found = {name.strip(): value.strip() for name, _, value in (i.partition("=") for i in items)}
    if len(found) < len(items) or not all(found.values()):
        raise click.BadParameter("write each name once, with = and its meaning after it")
    return found


def circuits(command: Callable) -> Callable:
    """How to read other software's circuits."""
    gates = click.option(
        "--gate",
        "gates",
        multiple=True,
        metavar="NAME=ROTATION",
        callback=_definitions,
        help="What a gate of a DATASET should do: Gq=X:45deg, or Gq=Gcphase.",
    )
    outcomes = click.option(
        "--outcome",
        "outcomes",
        multiple=True,
        metavar="NAME=BITS",
        callback=_definitions,
        help="What an outcome of a DATASET stands for: plus=1.",
    )
    dt = click.option("--dt", metavar="TIME", help="The unit dt of delays in CIRCUITS: 4ns.")
    order = click.option(
        "--qiskit-order",
        is_flag=True,
        help="In CIRCUITS, an outcome's last bit is the first qubit's.",
    )
    return gates(outcomes(dt(order(command))))


def parallel(command: Callable) -> Callable:
    jobs = click.option(
        "--jobs", type=click.IntRange(1, 1024), default=1, help="Local worker processes."
    )
    scheduler = click.option("--scheduler", metavar="ADDRESS", help="Work on a Dask cluster.")
    return jobs(scheduler(command))


def choice(flag: str, *values: str, help: str) -> Callable:
    """An option whose first value is its default."""
    return click.option(
        flag, type=click.Choice(values), default=values[0], show_default=True, help=help
    )


frame = choice("--frame", "dressed", "bare", help="In the bare frame, ZZ rotates an idle qubit.")
pulses = choice("--pulses", "square", "drag", "instant", help="DRAG is solved on three levels.")

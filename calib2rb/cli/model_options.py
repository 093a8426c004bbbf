"""Options of the commands that solve a device model."""

from collections.abc import Callable

import click


def choice(flag: str, *values: str, help: str) -> Callable:
    """An option whose first value is its default."""
    return click.option(
        flag, type=click.Choice(values), default=values[0], show_default=True, help=help
    )


frame = choice("--frame", "dressed", "bare", help="In the bare frame, ZZ turns an idle qubit.")
pulses = choice("--pulses", "square", "drag", "instant", help="DRAG is solved on three levels.")

"""`calib2rb predict`."""

from typing import Any

import click

from calib2rb.cli.options import as_json, choice, frame, parallel, pulses
from device_models._io.errors import InputError, naming


@click.command()
@click.argument("device", type=click.Path())
@click.option(
    "--qubits",
    "groups",
    multiple=True,
    metavar="Q1[,Q2]",
    help="One qubit or a pair; repeat for more groups.  [default: all qubits, worst first]",
)
@click.option("--delays", default="0ns", show_default=True, help="Such as 100ns,0.14us.")
@frame
@choice("--model", "gates", "idle", help="Pulses and delay, or the delay alone.")
@pulses
@click.option(
    "--neighbours",
    type=click.Choice(["frozen", "thermal"]),
    help="Cold and fixed, or thermal and relaxing.  [default: thermal if --lengths is given]",
)
@click.option("--excited", default="", metavar="Q2,…", help="Neighbours that start in |1⟩.")
@click.option("--lengths", metavar="1,2,4,…", help="The experiment's sequence lengths.")
@parallel
@as_json
def predict(
    device: str,
    groups: tuple[str, ...],
    delays: str,
    excited: str,
    lengths: str | None,
    jobs: int,
    scheduler: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Predict F, u and H from a DEVICE file."""
    from calib2rb.core.parallel import executor_for
    from calib2rb.core.records import to_json
    from calib2rb.core.terminal import render
    from calib2rb.models.prediction.predict import predict

    with executor_for(jobs, scheduler) as executor:
        table = predict(
            device,
            None if groups in ((), ("all",)) else [_items(group) for group in groups],
            _delays_ns(delays),
            excited=_items(excited),
            lengths=None if lengths is None else _lengths(lengths),
            executor=executor,
            **options,
        )
    click.echo(to_json(table) if as_json else render(table.drop(columns="nonexponential")))


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _delays_ns(text: str) -> list[float]:
    from device_models._io.units import parse_time_ns

    with naming("--delays"):
        return [parse_time_ns(item) for item in _items(text)]


def _lengths(text: str) -> list[int]:
    try:
        return [int(item) for item in _items(text)]
    except ValueError:
        raise InputError(f"--lengths: must be whole numbers such as 1,2,4, got {text!r}") from None

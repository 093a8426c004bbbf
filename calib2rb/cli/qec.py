"""`calib2rb qec`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from calib2rb.cli import options
from device_models._io.errors import naming

_GIVEN = {
    "--t1": ("t1_ns", "The lifetime of |1⟩."),
    "--t2": ("t2_ns", "That of a superposition."),
    "--x90-duration": ("x90_ns", "Of a pulse."),
    "--x90-error": ("x90_error", "Its average infidelity."),
    "--cz-duration": ("cz_ns", "Of a two-qubit gate."),
    "--cz-error": ("cz_error", "Its average infidelity."),
    "--readout-duration": ("readout_ns", "Of a measurement."),
    "--readout-error": ("readout_error", "The chance that it reads wrong."),
    "--reset-duration": ("reset_ns", "Of a reset."),
    "--reset-error": ("thermal_population", "The chance that it leaves |1⟩."),
}


def _time_ns(_: click.Context, option: click.Parameter, text: str | None) -> float | None:
    from device_models._io.units import parse_time_ns

    with naming(option.opts[0]):
        return None if text is None else parse_time_ns(text)


def _given(command: Callable) -> Callable:
    for flag, (name, words) in reversed(_GIVEN.items()):
        kind: dict[str, Any] = {"metavar": "TIME", "callback": _time_ns}
        if not name.endswith("_ns"):
            kind = {"metavar": "P", "type": float}
        command = click.option(flag, name, help=words, **kind)(command)
    return command


@click.command()
@click.argument("source", metavar="RUN|DEVICE", type=click.Path(exists=True, path_type=Path))
@click.option("--qubits", default="", metavar="Q1,Q2,…", help="Take the mean noise of only these.")
@_given
@click.option(
    "--distance", "distances", type=int, multiple=True, default=(3, 5), help="[default: 3 and 5]"
)
@click.option("--rounds", type=int, default=10, show_default=True, help="In each shot.")
@click.option("--shots", type=int, default=20_000, show_default=True, help="In each basis.")
@click.option("--seed", type=int, default=0, show_default=True)
@click.option(
    "--circuits",
    metavar="FOLDER",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write the noisy stim circuits there, as d3_x.stim and so on.",
)
@options.parallel
@options.as_json
def qec(
    source: Path,
    qubits: str,
    circuits: Path | None,
    jobs: int,
    scheduler: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Simulate a surface-code memory under the noise of a RUN or a DEVICE file.

    A flag that gives a duration or an error rate replaces the data's and the file's value.
    """
    from calib2rb.core.parallel import executor_for
    from calib2rb.core.terminal import printable
    from calib2rb.workflows.qec.study import qec
    from device_models._io.write import write_atomically

    given = {name: x for name, _ in _GIVEN.values() if (x := settings.pop(name)) is not None}
    names = [name.strip() for name in qubits.split(",") if name.strip()]
    with executor_for(jobs, scheduler) as executor:
        found = qec(source, qubits=names, given=given, executor=executor, **settings)
    click.echo(json.dumps(found.records(), indent=1, allow_nan=False) if as_json else found.text())
    warnings = (f"! {f.message}" for each in found.distances.values() for f in each.findings)
    for line in (*found.remarks, *dict.fromkeys(warnings)) if as_json else ():
        click.echo(printable(line), err=True)
    if circuits:
        circuits.mkdir(parents=True, exist_ok=True)
        for distance in found.distances:
            for basis in "xz":
                text = f"{found.circuit(distance, basis)}\n"
                write_atomically(circuits / f"d{distance}_{basis}.stim", text.encode())
        click.echo(printable(f"Circuits: {circuits}"), err=True)

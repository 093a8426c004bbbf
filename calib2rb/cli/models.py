"""The commands that work out what a model of the device gives."""

from pathlib import Path
from typing import Any

import click

import calib2rb
from calib2rb.cli import options
from calib2rb.cli.options import PATH, choice, echo_json, show, tell
from device_models._io.errors import InputError, naming
from device_models._io.write import write_atomically

_frame = choice("--frame", "dressed", "bare", help="In the bare frame, ZZ rotates an idle qubit.")
_pulses = choice("--pulses", "square", "drag", "instant", help="DRAG is solved on three levels.")
_COMPARISON = (
    *("qubits", "finding", "explained", "cause", "rivals", "remarks", "notes"),
    *("ranking", "parameters", "residuals", "budget"),
)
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


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _time_ns(_: click.Context, option: click.Parameter, text: str | None) -> float | None:
    from device_models._io.units import parse_time_ns

    with naming(option.opts[0]):
        return None if text is None else parse_time_ns(text)


def _times_ns(context: click.Context, option: click.Parameter, text: str) -> list:
    return [_time_ns(context, option, item) for item in _items(text)]


def _lengths(_: click.Context, __: click.Parameter, text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(item) for item in _items(text)]
    except ValueError:
        raise InputError(f"--lengths: must be whole numbers such as 1,2,4, got {text!r}") from None


def _given(flag: str, name: str, words: str) -> Any:
    if name.endswith("_ns"):
        return click.option(flag, name, metavar="TIME", callback=_time_ns, help=words)
    return click.option(flag, name, metavar="P", type=float, help=words)


@click.command()
@click.argument("device", type=click.Path())
@click.option(
    "--qubits",
    multiple=True,
    metavar="Q1[,Q2]",
    help="One qubit or a pair; repeat for more groups.  [default: all qubits, worst first]",
)
@click.option(
    "--delays", default="0ns", show_default=True, callback=_times_ns, help="Such as 100ns,0.14us."
)
@_frame
@choice("--model", "gates", "idle", help="Pulses and delay, or the delay alone.")
@_pulses
@click.option(
    "--neighbours",
    type=click.Choice(["frozen", "thermal"]),
    help="Cold and fixed, or thermal and relaxing.  [default: thermal if --lengths is given]",
)
@click.option("--excited", default="", metavar="Q2,…", help="Neighbours that start in |1⟩.")
@click.option(
    "--lengths", metavar="1,2,4,…", callback=_lengths, help="The experiment's sequence lengths."
)
@options.parallel
@options.as_json
def predict(
    device: str, qubits: tuple[str, ...], delays: list, excited: str, as_json: bool, **rest: Any
) -> None:
    """Predict F, u and H from a DEVICE file."""
    from calib2rb.core.formatting import render

    groups = None if qubits in ((), ("all",)) else [_items(group) for group in qubits]
    table = calib2rb.predict(device, groups, delays, excited=_items(excited), **rest)
    if as_json:
        echo_json(table)
    else:
        click.echo(render(table.drop(columns="nonexponential")))


@click.command()
@click.argument("source", metavar="RUN|TABLE", type=PATH)
@click.option("--device", type=click.Path(), help="A device file.  [default: the run's]")
@click.option("--qubits", metavar="Q1[,Q2]", help="The group, if the data names none or several.")
@options.columns
@_frame
@_pulses
@click.option("--fit", multiple=True, metavar="Q1.t2,Q1-Q2.zz", help="Parameters to fit together.")
@click.option(
    "--suspects/--no-suspects",
    default=True,
    help="Try each parameter of the device as the one that is wrong.",
)
@click.option(
    "--report",
    type=PATH,
    help="The HTML file to write.  [default: RUN/comparison.html; none for a table]",
)
@click.option("--json", "as_json", is_flag=True, help="Print the finding and all tables as JSON.")
def compare(source: Path, fit: tuple, report: Path | None, as_json: bool, **rest: Any) -> None:
    """Find the model that explains a run's circuits, or a table of F, u and H against delay.

    --frame serves a table that has no such column.
    """
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{report}: --report must end in .html")
    names = [name.strip() for option in fit for name in option.split(",")]
    found = calib2rb.compare(source, fit=names, **rest)
    show(found, as_json, data={key: getattr(found, key) for key in _COMPARISON})
    if report or source.is_dir():
        tell(f"Report: {found.report(report or source / 'comparison.html')}")


@click.command()
@click.argument("source", metavar="RUN|DEVICE", type=click.Path(exists=True, path_type=Path))
@click.option("--qubits", default="", metavar="Q1,Q2,…", help="Take the mean noise of only these.")
@options.together(*(_given(flag, *meaning) for flag, meaning in _GIVEN.items()))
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
def qec(source: Path, qubits: str, circuits: Path | None, as_json: bool, **settings: Any) -> None:
    """Simulate a surface-code memory under the noise of a RUN or a DEVICE file.

    A flag that gives a duration or an error rate replaces the data's and the file's value.
    """
    given = {name: x for name, _ in _GIVEN.values() if (x := settings.pop(name)) is not None}
    found = calib2rb.qec(source, qubits=_items(qubits), given=given, **settings)
    warnings = (f"! {f.message}" for each in found.distances.values() for f in each.findings)
    show(found, as_json, [*found.remarks, *dict.fromkeys(warnings)])
    if circuits:
        circuits.mkdir(parents=True, exist_ok=True)
        for distance in found.distances:
            for basis in "xz":
                text = f"{found.circuit(distance, basis)}\n"
                write_atomically(circuits / f"d{distance}_{basis}.stim", text.encode())
        tell(f"Circuits: {circuits}")

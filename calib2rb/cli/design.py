"""`calib2rb design`."""

import io
import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

import calib2rb
from calib2rb.cli.options import choice
from device_models._io.errors import InputError, naming, warn
from device_models._io.write import write_atomically

_COUNT = click.IntRange(min=1)
_FILE = click.Path(dir_okay=False, path_type=Path)
_MAX_PRINTED_GATES = 5000


@click.command()
@click.option("--qubits", type=_COUNT, metavar="N", help="The number of qubits.")
@click.option("--dim", type=click.IntRange(min=2), metavar="D", help="The dimension of a qudit.")
@click.option("--order", type=_COUNT, metavar="T", help="The order to build and to verify.")
@click.option(
    "--kind",
    type=click.Choice(["inductive", "icosahedral", "clifford", "clifford-uc", "haar"]),
    help="[default: inductive]",
)
@click.option("--unitaries", type=_FILE, help="Your own set: a .npy array of shape (K, d, d).")
@click.option("--verify", is_flag=True, help="Check that it is a design of the order asked.")
@click.option("--strong", is_flag=True, help="Check that it is a strong design.")
@click.option("--sample", type=_COUNT, metavar="K", help="Write K random matrices to --out.")
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="S", show_default=True)
@click.option("--out", type=_FILE, help="The .npy file for --sample.")
@click.option("--circuit", is_flag=True, help="Print the circuit of the seed's first matrix.")
@click.option("--export", type=_FILE, help="Write that circuit as .json (Cirq) or .qasm (3).")
@choice("--gates", "native", "two-qubit", "blocks", help="The gates to count, print and export.")
@click.option("--json", "as_json", is_flag=True, help="Print one record as JSON.")
def design(
    order: int | None,
    unitaries: Path | None,
    verify: bool,
    strong: bool,
    sample: int | None,
    seed: int,
    out: Path | None,
    circuit: bool,
    export: Path | None,
    gates: str,
    as_json: bool,
    **named: Any,
) -> None:
    """Build, verify and sample an exact unitary t-design."""
    import numpy as np

    from calib2rb.circuits.designs.inductive import has_circuits
    from calib2rb.reports.designs import design_summary, verification_lines

    if (sample is None) != (out is None):
        raise InputError("--sample and --out go together: --sample K --out FILE.npy")
    chosen = _chosen(unitaries, order, **named)
    if order is None and 0 < chosen.order < math.inf:
        order = int(chosen.order)

    record, lines = design_summary(chosen)
    record["order"] = order
    if has_circuits(chosen):
        record["gate_counts"] = counts = calib2rb.gate_counts(chosen, gates)
        lines["gates"] = ", ".join(f"{n:,} {gate}" for gate, n in counts.items() if n)
    if circuit or export:
        record["circuit"], program = _circuit_texts(chosen, gates, seed, circuit, export)
    if verify or strong:
        if order is None:
            raise InputError("--order is needed to verify this set")
        check = calib2rb.verify(chosen, order, strong=strong, seed=seed)
        record |= asdict(check) | {"exact": check.exact}
        lines |= verification_lines(check)
    elif order and 0 < chosen.order < order:
        warn(f"the {chosen.kind} design has order {chosen.order}, not the {order} asked for")
    if sample and out:
        np.save(buffer := io.BytesIO(), chosen.sample(sample, seed=seed))
        _write(out, buffer.getvalue())
        lines["sample"] = f"{sample:,} matrices in {out}"
    if export:
        _write(export, program.encode())
        lines["circuit"] = f"in {export}"

    text = "\n".join(f"{name:<17}{words}" for name, words in lines.items())
    text += f"\n\n{record['circuit']}" if circuit else ""
    click.echo(json.dumps(record, indent=2) if as_json else text)


def _chosen(path: Path | None, order: int | None, kind: str | None, **size: Any) -> Any:
    """The design that the options name, or the user's own set."""
    import numpy as np

    from calib2rb.circuits.designs.base import ListedDesign

    if path is None:
        if order is None and kind in (None, "inductive"):
            raise InputError("--order is needed to build an inductive design")
        return calib2rb.design(kind or "inductive", order=order, **size)
    if kind or any(size.values()):
        raise InputError("--unitaries is a set of its own: leave out --kind, --qubits and --dim")
    with naming(path):
        try:
            with path.open("rb") as file:
                matrices = np.lib.format.read_array(file)
        except OSError as error:
            raise InputError(error.strerror) from None
        except ValueError as error:
            raise InputError(f"not a numeric .npy array ({error})") from None
        return ListedDesign(matrices)


def _circuit_texts(
    chosen: "calib2rb.Design", gates: str, seed: int, draw: bool, export: Path | None
) -> tuple[str | None, str]:
    """The diagram, if one is to be drawn, and the program to export."""
    from calib2rb.circuits.designs.inductive import refuse_large_circuit

    suffix = export.suffix.lower() if export else None
    if suffix not in (None, ".json", ".qasm"):
        raise InputError(f"{export}: --export must end in .json (Cirq) or .qasm (OpenQASM 3)")
    if suffix == ".qasm" and gates == "blocks":
        raise InputError(f"{export}: OpenQASM needs --gates native or --gates two-qubit")
    refuse_large_circuit(chosen, gates)
    if draw and (total := sum(calib2rb.gate_counts(chosen, gates).values())) > _MAX_PRINTED_GATES:
        raise InputError(
            f"a circuit of {total:,} gates is too large to print: the limit is "
            f"{_MAX_PRINTED_GATES:,}; use --export"
        )

    import cirq

    phased = suffix != ".qasm"  # Cirq's OpenQASM has no global phase
    [built] = calib2rb.DesignCircuits(chosen, gates=gates, global_phase=phased).sample(1, seed=seed)
    diagram = built.to_text_diagram(transpose=True, include_tags=False) if draw else None
    if suffix == ".qasm":
        return diagram, built.to_qasm(precision=17, version="3.0")
    return diagram, cirq.to_json(built) if suffix else ""


def _write(path: Path, data: bytes) -> None:
    try:
        write_atomically(path, data)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None

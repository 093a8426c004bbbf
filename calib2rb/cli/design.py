"""`calib2rb design`."""

import io
import json
import math
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from device_models._io.errors import InputError, InputWarning
from device_models._io.write import write_atomically

if TYPE_CHECKING:
    from calib2rb.circuits.designs.base import Design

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
@click.option(
    "--gates",
    type=click.Choice(["native", "two-qubit", "blocks"]),
    default="native",
    show_default=True,
    help="The gates to count, print and export.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one record as JSON.")
def design(
    qubits: int | None,
    dim: int | None,
    order: int | None,
    kind: str | None,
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
) -> None:
    """Build, verify and sample an exact unitary t-design."""
    from calib2rb.circuits.designs import catalog, verification
    from calib2rb.circuits.designs.as_gates import gate_counts, has_circuits
    from calib2rb.reports import designs as summary

    if (sample is None) != (out is None):
        raise InputError("--sample and --out go together: --sample K --out FILE.npy")
    if unitaries and (kind or qubits or dim):
        raise InputError("--unitaries is a set of its own: leave out --kind, --qubits and --dim")
    if unitaries:
        chosen = _listed(unitaries)
    elif order is None and kind in (None, "inductive"):
        raise InputError("--order is needed to build an inductive design")
    else:
        chosen = catalog.design(kind or "inductive", qubits=qubits, dim=dim, order=order)
    if order is None and 0 < chosen.order < math.inf:
        order = int(chosen.order)

    record = {**summary.design_record(chosen), "order": order}
    lines = summary.design_lines(chosen)
    if has_circuits(chosen):
        record["gate_counts"] = counts = gate_counts(chosen, gates)
        lines["gates"] = ", ".join(f"{n:,} {gate}" for gate, n in counts.items() if n)
    if circuit or export:
        record["circuit"], program = _circuit_texts(chosen, gates, seed, circuit, export)
    if verify or strong:
        if order is None:
            raise InputError("--order is needed to verify this set")
        check = verification.verify(chosen, order, strong=strong, seed=seed)
        record |= summary.verification_record(check)
        lines |= summary.verification_lines(check)
    elif order and 0 < chosen.order < order:
        doubt = f"the {chosen.kind} design has order {chosen.order}, not the {order} asked for"
        warnings.warn(doubt, InputWarning, stacklevel=1)
    if sample and out:
        _write(out, _as_npy(chosen.sample(sample, seed=seed)))
        lines["sample"] = f"{sample:,} matrices in {out}"
    if export:
        _write(export, program.encode())
        lines["circuit"] = f"in {export}"

    if as_json:
        click.echo(json.dumps(record, indent=2))
        return
    click.echo("\n".join(f"{name:<17}{text}" for name, text in lines.items()))
    if circuit:
        click.echo(f"\n{record['circuit']}")


def _listed(path: Path) -> "Design":
    import numpy as np

    from calib2rb.circuits.designs.matrices import ListedDesign

    try:
        with path.open("rb") as file:
            matrices = np.lib.format.read_array(file)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path}: not a numeric .npy array ({error})") from None
    try:
        return ListedDesign(matrices)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _circuit_texts(
    chosen: "Design", gates: str, seed: int, draw: bool, export: Path | None
) -> tuple[str | None, str]:
    """The diagram, if one is to be drawn, and the program to export."""
    from calib2rb.circuits.designs.as_gates import gate_counts, refuse_large_circuit

    suffix = export.suffix.lower() if export else None
    if suffix not in (None, ".json", ".qasm"):
        raise InputError(f"{export}: --export must end in .json (Cirq) or .qasm (OpenQASM 3)")
    if suffix == ".qasm" and gates == "blocks":
        raise InputError(f"{export}: OpenQASM needs --gates native or --gates two-qubit")
    refuse_large_circuit(chosen, gates)
    if draw and (total := sum(gate_counts(chosen, gates).values())) > _MAX_PRINTED_GATES:
        raise InputError(
            f"a circuit of {total:,} gates is too large to print: the limit is "
            f"{_MAX_PRINTED_GATES:,}; use --export"
        )

    import cirq

    from calib2rb.circuits.designs.as_circuits import DesignCircuits

    phased = suffix != ".qasm"  # Cirq's OpenQASM has no global phase
    [built] = DesignCircuits(chosen, gates=gates, global_phase=phased).sample(1, seed=seed)
    diagram = built.to_text_diagram(transpose=True, include_tags=False) if draw else None
    if suffix == ".qasm":
        return diagram, built.to_qasm(precision=17, version="3.0")
    return diagram, cirq.to_json(built) if suffix else ""


def _as_npy(matrices: Any) -> bytes:
    import numpy as np

    buffer = io.BytesIO()
    np.save(buffer, matrices)
    return buffer.getvalue()


def _write(path: Path, data: bytes) -> None:
    try:
        write_atomically(path, data)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None

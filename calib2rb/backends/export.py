"""A run's circuits for other control software."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from calib2rb.circuits.native import Programs
from calib2rb.circuits.programs import in_planned_order
from calib2rb.circuits.to_qasm import qasm_renderer
from calib2rb.storage.batches import acquired
from calib2rb.storage.folder import Run, open_run
from device_models._io.errors import InputError
from device_models._io.write import replacing

if TYPE_CHECKING:
    import cirq

CIRCUIT_ID = re.compile(r"(p[0-9a-f]{10})-([0-9]{1,9})")


def cirq_circuits(
    run: str | Path | Run, *, qubit_map: "Mapping[str, cirq.Qid] | None" = None
) -> "Iterator[tuple[str, int, cirq.Circuit]]":
    """Each circuit's ID, its shots and the circuit, built on demand, in the order to run them."""
    from calib2rb.circuits.to_cirq import cirq_renderer

    run = open_run(run)
    return _labelled(run, cirq_renderer(run.plan.register, qubit_map), None)


def export(
    run: str | Path | Run, out: str | Path, *, format: str = "qasm3", missing_only: bool = False
) -> int:
    """Write a line of JSON for each circuit, in the order to run them, and return how many."""
    run, out = open_run(run), Path(out)
    if format not in ("qasm3", "cirq"):
        raise InputError(f"format must be qasm3 or cirq, not {format!r}")
    if out.exists() and not _is_export(out):
        raise InputError(f"{out}: already exists and is not an export; choose another name")
    render = qasm_renderer(run.plan.register) if format == "qasm3" else _cirq_json(run)
    lines = _labelled(run, render, acquired(run).done if missing_only else None)
    out.parent.mkdir(parents=True, exist_ok=True)
    count = 0
    with replacing(out) as file:
        for name, shots, program in lines:
            line = json.dumps({"circuit": name, "shots": shots, "program": program})
            file.write(f"{line}\n".encode())
            count += 1
    return count


def _labelled(
    run: Run, render: Callable[[Programs], Iterator], done: np.ndarray | None
) -> Iterator:
    shots = run.plan.shots_of(np.arange(run.plan.circuit_count))
    for number, program in in_planned_order(run.plan, render, done):
        yield f"{run.plan_id}-{number}", int(shots[number]), program


def _cirq_json(run: Run) -> Callable[[Programs], Iterator[str]]:
    import cirq

    from calib2rb.circuits.to_cirq import cirq_renderer

    render = cirq_renderer(run.plan.register)
    return lambda programs: (cirq.to_json(c, indent=None) for c in render(programs))


def _is_export(path: Path) -> bool:
    """An export can be made again from its run, so replacing one loses nothing."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(14) in (b'{"circuit": "p', b"")

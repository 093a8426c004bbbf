"""A run's circuits for other control software."""

import json
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from calib2rb.circuits.formats.phased import VIRTUAL_Z, braket_renderer, check_plan
from calib2rb.circuits.formats.qubit_maps import require_distinct, require_entries
from calib2rb.circuits.formats.to_qasm import qasm_renderer
from calib2rb.circuits.plans.order import in_planned_order
from calib2rb.circuits.programs import Programs
from calib2rb.runs.backends.angles import angle_lines
from calib2rb.runs.backends.vendors import physical_qubit
from calib2rb.runs.storage.batches import acquired
from calib2rb.runs.storage.folder import Run, RunSource, open_run
from device_models._io.errors import InputError, InputWarning
from device_models._io.write import replacing

if TYPE_CHECKING:
    import cirq

CIRCUIT_ID = re.compile(r"(p[0-9a-f]{10})-([0-9]{1,9})")
_STARTS = (b'{"circuit": "p', b'{"template": ')


def cirq_circuits(
    run: RunSource, *, qubit_map: "Mapping[str, cirq.Qid] | None" = None, form: str = VIRTUAL_Z
) -> "Iterator[tuple[str, int, cirq.Circuit]]":
    """A run's circuits in the order to run them, each built on demand.

    Args:
        run: A run folder.
        qubit_map: From the experiment's names to qubits; by default `cirq.NamedQubit(name)`.
        form: "virtual-z", or with Z folded into the pulses, "phased-x" (IQM) or "ions" (IonQ).

    Returns:
        Each circuit's ID, its shots and the circuit.
    """
    from calib2rb.circuits.formats.to_cirq import cirq_renderer

    run = open_run(run)
    check_plan(run.plan, form)
    shots = run.plan.shots_of(np.arange(run.plan.circuit_count))
    return _labelled(run, cirq_renderer(run.plan.register, qubit_map, form=form), shots)


def export(
    run: RunSource,
    out: str | Path,
    *,
    format: str = "qasm3",
    missing_only: bool = False,
    top_up: bool = False,
    qubit_map: Mapping[str, Any] | None = None,
    form: str = VIRTUAL_Z,
) -> int:
    """Write a run's circuits as lines of JSON, in the order to run them.

    Args:
        run: A run folder.
        out: The file to write. It may replace an earlier export, and nothing else.
        format: "qasm3" or "cirq" for a line per circuit; "angles" for templates and their tables.
        missing_only: Leave out the circuits that have counts.
        top_up: Ask for just the shots that each circuit still lacks.
        qubit_map: For every name of the experiment, its physical qubit: a number for "qasm3", a
            Cirq qubit or text such as "4_5" for "cirq", and any label for "angles".
        form: "virtual-z", or with Z folded into the pulses, "phased-x" or "ions". The OpenQASM of
            those two is Braket's.

    Returns:
        The number of circuits that were written.
    """
    run, out = open_run(run), Path(out)
    if format not in _WRITERS:
        raise InputError(f"format must be one of {', '.join(_WRITERS)}, not {format!r}")
    if format == "angles" and form != VIRTUAL_Z:
        raise InputError(f"tables of angles hold virtual Z, and have no form {form!r}")
    check_plan(run.plan, form, no_waits_in="Braket's reader of OpenQASM" * (format == "qasm3"))
    if out.exists() and not _is_export(out):
        raise InputError(f"{out}: already exists and is not an export; choose another name")
    if qubit_map:
        require_entries(run.plan.register, qubit_map)
    shots = run.plan.shots_of(np.arange(run.plan.circuit_count))
    if missing_only or top_up:
        so_far = acquired(run)
        shots = so_far.lacking if top_up else shots * ~so_far.done
    lines = _WRITERS[format](run, shots, qubit_map, form)
    out.parent.mkdir(parents=True, exist_ok=True)
    with replacing(out) as file:
        for line in lines:
            file.write(f"{json.dumps(line)}\n".encode())
    return int(np.count_nonzero(shots))


def _qasm(
    run: Run, shots: np.ndarray, qubit_map: Mapping[str, Any] | None, form: str
) -> Iterator[dict]:
    register = run.plan.register
    if form != VIRTUAL_Z:
        numbers = _distinct(run, lambda name: physical_qubit(name, qubit_map or {}))
        return _lines(run, braket_renderer(register, numbers, form), shots)
    if not qubit_map:
        warnings.warn(
            f"the circuits name no physical qubit, so a transpiler may move {register[0]} to "
            f"another one; fix its place with --map {register[0]}=NUMBER",
            InputWarning,
            stacklevel=3,
        )
    physical = _distinct(run, lambda q: physical_qubit(q, qubit_map)) if qubit_map else None
    render = qasm_renderer(register, physical, run.device, run.experiment.limits.clock_ns)
    return _lines(run, render, shots)


def _cirq(
    run: Run, shots: np.ndarray, qubit_map: Mapping[str, Any] | None, form: str
) -> Iterator[dict]:
    import cirq

    from calib2rb.circuits.formats.to_cirq import cirq_renderer
    from calib2rb.runs.backends.google import qubit_from_text

    qubits = {
        name: qubit if isinstance(qubit, cirq.Qid) else qubit_from_text(str(qubit))
        for name, qubit in (qubit_map or {}).items()
    }
    render = cirq_renderer(run.plan.register, qubits or None, form=form)
    return _lines(run, lambda some: (cirq.to_json(c, indent=None) for c in render(some)), shots)


def _angles(
    run: Run, shots: np.ndarray, qubit_map: Mapping[str, Any] | None, form: str
) -> Iterator[dict]:
    labels = _distinct(run, lambda name: str(qubit_map[name] if qubit_map else name))
    return angle_lines(run, shots, dict(zip(run.plan.register, labels, strict=True)))


_WRITERS = {"qasm3": _qasm, "cirq": _cirq, "angles": _angles}


def _distinct(run: Run, qubit_of: Callable[[str], Any]) -> list[Any]:
    qubits = [qubit_of(name) for name in run.plan.register]
    require_distinct(run.plan.register, qubits)
    return qubits


def _lines(run: Run, render: Callable[[Programs], Iterator], shots: np.ndarray) -> Iterator[dict]:
    for name, count, program in _labelled(run, render, shots):
        yield {"circuit": name, "shots": count, "program": program}


def _labelled(run: Run, render: Callable[[Programs], Iterator], shots: np.ndarray) -> Iterator:
    for number, program in in_planned_order(run.plan, render, shots == 0):
        yield f"{run.plan_id}-{number}", int(shots[number]), program


def _is_export(path: Path) -> bool:
    """An export can be made again from its run, so replacing one loses nothing."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(14)
    return not start or start.startswith(_STARTS)

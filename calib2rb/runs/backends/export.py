"""A run's circuits for other control software: one by one, or as templates and tables of angles."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from calib2rb.circuits.formats.checks import (
    VIRTUAL_Z,
    check_plan,
    require_distinct,
    require_entries,
)
from calib2rb.circuits.formats.to_qasm import braket_renderer, qasm_renderer
from calib2rb.circuits.gates import NATIVE_GATES
from calib2rb.circuits.plans.plan import Plan, in_planned_order, programs_of
from calib2rb.circuits.programs import Programs, Step, played_angles, rounded
from calib2rb.core.data import Record
from calib2rb.runs.backends.backend import physical_qubit
from calib2rb.runs.backends.rounds import TemplateSweep, sweeps
from calib2rb.runs.storage.batches import acquired
from calib2rb.runs.storage.folder import Run, RunSource, open_run
from device_models._io.errors import InputError, warn
from device_models._io.write import replacing

if TYPE_CHECKING:
    import cirq

Renderer = Callable[[Programs], Iterator]
_FORMATS = ("qasm3", "cirq", "angles")
_NAMES = {"z": "rz", "wait": "delay"} | {kind: gate.qasm for kind, gate in NATIVE_GATES.items()}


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
    run, out, qubit_map = open_run(run), Path(out), qubit_map or {}
    if format not in _FORMATS:
        raise InputError(f"format must be one of {', '.join(_FORMATS)}, not {format!r}")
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
    if format == "angles":
        labels = {name: str(qubit_map.get(name, name)) for name in run.plan.register}
        require_distinct(labels, labels.values())
        lines = _angle_lines(run, shots, labels)
    else:
        render = (_qasm_renderer if format == "qasm3" else _json_renderer)(run, qubit_map, form)
        circuits = _labelled(run, render, shots)
        lines = ({"circuit": name, "shots": n, "program": text} for name, n, text in circuits)
    out.parent.mkdir(parents=True, exist_ok=True)
    with replacing(out) as file:
        file.writelines(f"{json.dumps(line)}\n".encode() for line in lines)
    return int(np.count_nonzero(shots))


def _is_export(path: Path) -> bool:
    """An export can be made again from its run, so replacing one loses nothing."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(14)
    return not start or start.startswith((b'{"circuit": "p', b'{"template": '))


def _labelled(run: Run, render: Renderer, shots: np.ndarray) -> Iterator:
    for number, program in in_planned_order(run.plan, render, shots == 0):
        yield f"{run.plan_id}-{number}", int(shots[number]), program


def _qasm_renderer(run: Run, qubit_map: Mapping[str, Any], form: str) -> Renderer:
    register, clock_ns = run.plan.register, run.experiment.limits.clock_ns
    if form == VIRTUAL_Z and not qubit_map:
        warn(
            f"the circuits name no physical qubit, so a transpiler may move {register[0]} to "
            f"another one; fix its place with --map {register[0]}=NUMBER"
        )
        return qasm_renderer(register, None, run.device, clock_ns)
    numbers = [physical_qubit(name, qubit_map) for name in register]
    require_distinct(register, numbers)
    if form == VIRTUAL_Z:
        return qasm_renderer(register, numbers, run.device, clock_ns)
    return braket_renderer(register, numbers, form)


def _json_renderer(run: Run, qubit_map: Mapping[str, Any], form: str) -> Renderer:
    import cirq

    from calib2rb.circuits.formats.to_cirq import cirq_renderer
    from calib2rb.runs.backends.google import qubit_from_text

    qubits = {
        name: qubit if isinstance(qubit, cirq.Qid) else qubit_from_text(str(qubit))
        for name, qubit in qubit_map.items()
    }
    render = cirq_renderer(run.plan.register, qubits or None, form=form)
    return lambda programs: (cirq.to_json(circuit, indent=None) for circuit in render(programs))


def _angle_lines(run: Run, lacking: np.ndarray, labels: Mapping[str, str]) -> Iterator[Record]:
    """The templates, and then the tables in the order to play them."""

    def moments(steps: Sequence[Step]) -> list[Record]:
        return [
            {"gate": _NAMES[step.kind], "on": [[labels[q] for q in on] for on in step.targets]}
            | ({"ns": step.wait_ns} if step.wait_ns else {})
            for step in steps
            if not step.is_mark
        ]

    plan = run.plan
    for number, _ in plan.blocks_of(np.flatnonzero(lacking)):
        programs = programs_of(plan.blocks[number][:1])
        yield {
            "template": number,
            "length": plan.blocks[number].length,
            "first": moments(programs.prelude + programs.first.piece.steps),
            "element": moments(programs.body.piece.steps),
            "repeats": programs.body.picks.shape[1],
            "last": moments(programs.last.piece.steps),
            "measure": list(labels.values()),
        }
    for sweep in sweeps(plan, lacking, plan.experiment.limits):
        yield {
            "table": sweep.block,
            "round": sweep.round,
            "shots": sweep.shots,
            "circuits": [f"{run.plan_id}-{number}" for number in sweep.circuits.tolist()],
            "angles": {labels[name]: own for name, own in _angles(plan, sweep).items()},
        }


def _angles(plan: Plan, sweep: TemplateSweep) -> dict[str, Record]:
    """For each qubit: the angles at the ends, and the elements between as rows of a look-up."""
    programs, sequences, rows = sweep.programs(plan)
    block, driven, found = plan.blocks[sweep.block][sequences], programs.driven, {}
    sequence, start, end = np.unravel_index(rows, block.shape)
    numbered = block.source.numbered_elements()
    whole = numbered and programs_of(replace(block, source=numbered[0]))
    for place, name in enumerate(driven):
        first, body, last = (
            rounded(played_angles(stage.piece, driven, name))
            for stage in (programs.first, programs.body, programs.last)
        )
        if numbered and whole:
            lookup = rounded(played_angles(whole.body.piece, driven, name))[whole.body.picks[0]]
            elements = numbered[1][place]
        else:
            lookup, distinct = np.unique(body, axis=0, return_inverse=True)
            elements = distinct[programs.body.picks]
        found[name] = {
            "first_rad": first[programs.first.picks[sequence, start]].tolist(),
            "elements": elements[sequence].tolist(),
            "element_rad": lookup.tolist(),
            "last_rad": last[programs.last.picks[sequence, end]].tolist(),
        }
    return found

"""Templates and tables of angles as JSON, for controllers that build sequences themselves."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calib2rb.circuits.compilation.native_gates import NATIVE_GATES
from calib2rb.circuits.formats.templates import played_angles
from calib2rb.circuits.plans.order import programs_of
from calib2rb.circuits.programs import Step, rounded
from calib2rb.runs.backends.rounds import TemplateSweep, sweeps
from calib2rb.runs.storage.folder import Run

Line = dict[str, Any]
_NAMES = {"z": "rz", "wait": "delay"} | {kind: gate.qasm for kind, gate in NATIVE_GATES.items()}


def angle_lines(run: Run, lacking: np.ndarray, label: Mapping[str, Any]) -> Iterator[Line]:
    """The templates, and then the tables in the order to play them. `label` names the qubits."""
    plan = run.plan
    for number, _ in plan.blocks_of(np.flatnonzero(lacking)):
        block = plan.blocks[number]
        programs = programs_of(block[:1])
        yield {
            "template": number,
            "length": block.length,
            "first": _moments(programs.prelude + programs.first.piece.steps, label),
            "element": _moments(programs.body.piece.steps, label),
            "repeats": programs.body.picks.shape[1],
            "last": _moments(programs.last.piece.steps, label),
            "measure": [label[name] for name in plan.register],
        }
    for sweep in sweeps(plan, lacking, plan.experiment.limits):
        yield {
            "table": sweep.block,
            "round": sweep.round,
            "shots": sweep.shots,
            "circuits": [f"{run.plan_id}-{number}" for number in sweep.circuits.tolist()],
            "angles": {label[name]: own for name, own in _angles(run, sweep)},
        }


def _moments(steps: Sequence[Step], label: Mapping[str, Any]) -> list[Line]:
    return [
        {"gate": _NAMES[step.kind], "on": [[label[name] for name in on] for on in step.targets]}
        | ({"ns": step.wait_ns} if step.wait_ns else {})
        for step in steps
        if not step.is_mark
    ]


def _angles(run: Run, sweep: TemplateSweep) -> Iterator[tuple[str, Line]]:
    """For each qubit: the angles at the ends, and the elements between as rows of a look-up."""
    programs, sequences, rows = sweep.programs(run.plan)
    block, driven = run.plan.blocks[sweep.block][sequences], programs.driven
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
        yield (
            name,
            {
                "first_rad": first[programs.first.picks[sequence, start]].tolist(),
                "elements": elements[sequence].tolist(),
                "element_rad": lookup.tolist(),
                "last_rad": last[programs.last.picks[sequence, end]].tolist(),
            },
        )

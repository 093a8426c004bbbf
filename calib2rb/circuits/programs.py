"""From a plan's blocks to native programs."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from calib2rb.circuits.compiler import Compiler
from calib2rb.circuits.native import Piece, Programs, Stage, Step, fixed, singly
from calib2rb.circuits.traces import trace_programs
from calib2rb.designs.base import Design
from calib2rb.designs.groups import FiniteGroup
from calib2rb.designs.one_pulse import ONE_PULSE, one_pulse_design
from calib2rb.sequences.ends import first_gates, last_gates
from calib2rb.sequences.gates import Gate
from calib2rb.sequences.plan import Block, Plan
from calib2rb.sequences.points import Point

Rendered = TypeVar("Rendered")
_CHUNK_ELEMENTS = 2**16


def programs_of(block: Block) -> Programs:
    """Every element is followed by its wait, even one of no duration, which marks its end."""
    if block.script:
        return trace_programs(block.point, block.script)
    point, (sequences, preparations, bases) = block.point, block.shape
    compiler, delay_ns, gate = Compiler(block.natives), block.wait_ns, block.gate
    wait = fixed(point.driven, Step("wait", point.groups, delay_ns))
    after = wait if gate is None else wait + _interleaved(compiler, point, gate)
    designs = [draws.recipe.design for draws in block.draws]
    layered = designs[0].kind == ONE_PULSE

    def end(gates: list[np.ndarray], settings: int, then: Piece, layer: bool = False) -> Stage:
        repeated = [g[:, np.arange(settings) % g.shape[1]].reshape(-1, *g.shape[2:]) for g in gates]
        picks = np.arange(sequences * settings).reshape(sequences, settings)
        if layer:
            return Stage(compiler.layers(point.groups, list(map(_numbers, repeated))) + then, picks)
        return Stage(compiler.elements(point.groups, repeated, designs) + then, picks)

    unitaries = [
        compiler.layer_gate(group) if layered else compiler.unitary_of(gate, group)
        for group in point.groups
    ]
    body, picks = _body(compiler, block, designs)
    return Programs(
        driven=point.driven,
        excited=point.excited,
        first=end([first_gates(draws) for draws in block.draws], preparations, after, layered),
        body=Stage(body + after, picks),
        last=end(list(map(last_gates, block.draws, unitaries)), bases, wait),
    )


def in_planned_order(
    plan: Plan,
    render: Callable[[Programs], Iterator[Rendered]],
    done: np.ndarray | None = None,
) -> Iterator[tuple[int, Rendered]]:
    """Each circuit that is not `done`, with its number; a sequence's circuits stay together.

    `render` gives the circuits of some programs in the order of their numbers.
    """
    lengths = np.repeat([b.length + 4 for b in plan.blocks], np.diff(plan.sequence_starts))
    order = plan.order
    if done is not None:
        order = order[~np.logical_and.reduceat(done, plan.first_circuits)[order]]
    # Sequences are compiled a chunk at a time, which is far faster than one by one.
    chunk_of = np.cumsum(lengths[order]) * plan.counts_shape[0] // _CHUNK_ELEMENTS
    for chunk in np.split(order, np.flatnonzero(np.diff(chunk_of)) + 1):
        pending: list = [None] * len(chunk)
        for block, places in plan.blocks_of_sequences(chunk):
            sequences = chunk[places] - plan.sequence_starts[block]
            rendered = render(programs_of(plan.blocks[block][sequences]))
            numbers = plan.circuits_of(block, sequences).tolist()
            for place, row in zip(places.tolist(), numbers, strict=True):
                pending[place] = row, rendered
        for row, rendered in pending:
            for number, circuit in zip(row, rendered, strict=False):
                if done is None or not done[number]:
                    yield number, circuit


def _body(compiler: Compiler, block: Block, designs: list[Design]) -> tuple[Piece, np.ndarray]:
    """The elements between the end gates, and where each is played."""
    drawn = block.draws[0].rows[:, 1:]
    if len(designs) == 1 and isinstance(designs[0], FiniteGroup) and designs[0].size <= drawn.size:
        rows, picks = [np.arange(designs[0].size)[:, None]], drawn[..., 0].astype(np.int32)
    else:
        rows = [draws.rows[:, 1:].reshape(-1, draws.rows.shape[2]) for draws in block.draws]
        picks = np.arange(len(rows[0]), dtype=np.int32).reshape(len(drawn), drawn.shape[1])
    if designs[0].kind == ONE_PULSE:
        return compiler.layers(block.point.groups, [own[:, 0] for own in rows]), picks
    return compiler.drawn_elements(block.point.groups, designs, rows), picks


def _numbers(unitaries: np.ndarray) -> np.ndarray:
    """Which elements of `one_pulse_design` these are, up to phase."""
    elements = one_pulse_design(unitaries.shape[-1] // 2).elements
    return np.abs(np.tensordot(unitaries, elements.conj(), ((1, 2), (1, 2)))).argmax(axis=1)


def _interleaved(compiler: Compiler, point: Point, gate: Gate) -> Piece:
    wait = fixed(point.driven, Step("wait", point.groups, gate.wait_ns))
    if gate.unitary is None:
        return wait
    if gate.name == "x90":
        return fixed(point.driven, Step("x90", singly(point.driven))) + wait
    if all(len(g) == 2 and compiler.natives[g].gate == gate.name for g in point.groups):
        return fixed(point.driven, *compiler.entangling_steps(point.groups)) + wait
    return compiler.elements(point.groups, [gate.unitary[None]] * len(point.groups)) + wait

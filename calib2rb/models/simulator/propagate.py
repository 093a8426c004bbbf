"""Playing a tape through a gate set."""

from dataclasses import replace

import numpy as np

from calib2rb.models.simulator import loops, tangents
from calib2rb.models.simulator.batched import frequent_stretches, walk_batched
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.models.simulator.memory import written_out
from calib2rb.models.simulator.tape import Tape


def probabilities(tape: Tape, gate_set: GateSet) -> np.ndarray:
    """Of shape (sequences, preparations, bases, outcomes)."""
    if gate_set.memory:
        return probabilities(*_plain(tape, gate_set)).reshape(_shape(tape, gate_set))
    circuit, _, (gates, _, start, readout, planes) = _arguments(*_fused(tape, gate_set))
    sequences, preparations, bases, _ = _shape(tape, gate_set)

    def through(states: np.ndarray, picks: np.ndarray, spans: np.ndarray | None = None) -> None:
        spans = np.arange(picks.size)[:, None] + [0, 1] if spans is None else spans
        rows = states.reshape(-1, start.size)
        walk_batched(rows, np.ascontiguousarray(picks).ravel(), spans, circuit, gates, planes)

    states = np.tile(start, (sequences, 1, preparations, 1))
    through(states, tape.firsts)
    through(states, tape.picks, tape.spans)
    through(states := states.repeat(bases, axis=1), tape.lasts)
    found = (states.reshape(-1, start.size) @ readout.T).reshape(*states.shape[:3], -1)
    return found.swapaxes(1, 2)


def slopes_along(
    tape: Tape, gate_set: GateSet, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The probabilities, and their derivatives along directions (entries, k) of the gate set."""
    if gate_set.memory:
        found, slopes = slopes_along(*_plain(tape, gate_set), directions)
        return found.reshape(shape := _shape(tape, gate_set)), slopes.reshape(*shape, -1)
    narrow = max(gate_set.readout.shape) <= tangents.SIZE and len(tape) >= tangents.FEWEST_SEQUENCES
    if narrow and directions.shape[1] <= tangents.MOST_DIRECTIONS:
        return tangents.carried(tape, gate_set, directions)
    (sequences, preparations, bases, outcomes), size = _shape(tape, gate_set), len(gate_set.start)
    count, edges = directions.shape[1], np.cumsum([gate_set.gates.size, size])
    of_gates, of_start, of_readout = np.split(np.require(directions, float, ["C", "W"]), edges)
    slopes = np.zeros((sequences, preparations * bases * outcomes, count))
    openings = np.zeros((sequences, preparations, bases * outcomes, size))
    finals = np.zeros((sequences, bases, preparations, size))
    of_gates = of_gates.reshape(-1, size**2, count)
    loops.differentiate(*_arguments(tape, gate_set), of_gates, (slopes, openings, finals))
    slopes = (slopes + np.tensordot(openings, of_start, 1).reshape(slopes.shape)).reshape(
        *_shape(tape, gate_set), count
    )
    finals = finals.swapaxes(1, 2)
    slopes += np.tensordot(finals, of_readout.reshape(outcomes, size, count), (-1, 1))
    return finals @ gate_set.readout.T, slopes


def stretch_matrices(
    tape: Tape, gate_set: GateSet, stretches: np.ndarray, states: np.ndarray | None = None
) -> np.ndarray:
    """What each of some stretches does to a state: (stretches, n, n), or (…, k) for k `states`."""
    if gate_set.memory:  # each is the ending of an empty circuit
        empty = replace(tape, stretches=np.vstack([tape.stretches, [0, 0, 0, 0]]))
        firsts, spans = np.array([[len(tape.stretches)]]), np.zeros((1, 2), int)
        endings = replace(empty, spans=spans, firsts=firsts, lasts=stretches[None])
        tape, gate_set = _plain(endings, gate_set)
        stretches = tape.lasts[0]
    circuit, _, (gates, *_, planes) = _arguments(tape, gate_set)
    rows = np.eye(len(gate_set.start)) if states is None else np.require(states, float, ["C", "W"])
    picks = stretches.astype(np.int32)
    columns = loops.branches(rows, picks, loops.FORWARDS, circuit, gates, planes)
    return columns.reshape(-1, *rows.shape).mT


def _plain(tape: Tape, gate_set: GateSet) -> tuple[Tape, GateSet]:
    assert gate_set.memory
    return written_out(tape, gate_set.memory), replace(gate_set, memory=None)


def _fused(tape: Tape, gate_set: GateSet) -> tuple[Tape, GateSet]:
    """The same circuits, with one gate for each stretch that is played often enough to gain."""
    if not len(often := frequent_stretches(tape, len(gate_set.start))):
        return tape, gate_set
    gates = np.concatenate([gate_set.gates, stretch_matrices(tape, gate_set, often)])
    return tape.fused(often, len(gate_set.gates)), replace(gate_set, gates=gates)


def _arguments(tape: Tape, gate_set: GateSet) -> tuple[tuple, tuple, tuple]:
    """Always the same types and layouts, so that the loops are compiled once."""
    matrices = gate_set.gates.mT, gate_set.gates, gate_set.start[None], gate_set.readout
    return (
        (tape.ops, tape.turns, tape.stretches),
        (tape.picks, tape.spans, tape.firsts, tape.lasts),
        (
            *(np.array(m, float, order="C") for m in matrices),
            np.array(gate_set.planes, int, order="C"),
        ),
    )


def _shape(tape: Tape, gate_set: GateSet) -> tuple[int, ...]:
    return *tape.firsts.shape, tape.lasts.shape[1], len(gate_set.readout)

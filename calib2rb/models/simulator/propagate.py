"""Playing a tape through a gate set."""

import math
from dataclasses import replace

import numpy as np

from calib2rb.models.simulator import loops, tangents
from calib2rb.models.simulator.batched import count_uses, walk_batched
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.models.simulator.memory import written_out
from calib2rb.models.simulator.tape import Tape

_FEW_ENTRIES = 5000  # of all gates: those of eight on a pair
_MOST_SLOPES = 2**23  # held at once, by entries, which can far outnumber the directions
_TOGETHER = 24  # sequences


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


def derivatives(tape: Tape, gate_set: GateSet) -> tuple[np.ndarray, np.ndarray]:
    """The probabilities, and along one more axis their derivatives by `gate_set.vector`."""
    if gate_set.memory:
        found, slopes = derivatives(*_plain(tape, gate_set))
        return found.reshape(shape := _shape(tape, gate_set)), slopes.reshape(*shape, -1)
    slopes = np.zeros((*_shape(tape, gate_set), gate_set.vector.size))
    loops.differentiate(*_arguments(tape, gate_set), _by_preparation(slopes))
    start = slice(gate_set.gates.size, gate_set.gates.size + gate_set.start.size)
    return slopes[..., start] @ gate_set.start, slopes


def slopes_along(
    tape: Tape, gate_set: GateSet, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The probabilities, and their derivatives along directions (entries, k) of the gate set.

    Where the gates are many, neighbouring sequences play only a few, and the rest are left out.
    """
    if gate_set.memory:
        found, slopes = slopes_along(*_plain(tape, gate_set), directions)
        return found.reshape(shape := _shape(tape, gate_set)), slopes.reshape(*shape, -1)
    narrow = (
        len(gate_set.start) <= tangents.SIZE and directions.shape[1] <= tangents.MOST_DIRECTIONS
    )
    if narrow and len(tape) >= tangents.FEWEST_SEQUENCES:
        return tangents.carried(tape, gate_set, directions)
    count, size = len(gate_set.gates), len(gate_set.start) ** 2
    entries = math.prod(_shape(tape, gate_set)) * len(directions)
    if count * size < _FEW_ENTRIES and entries < _MOST_SLOPES:
        found, slopes = derivatives(tape, gate_set)
        return found, (slopes.reshape(found.size, -1) @ directions).reshape(*found.shape, -1)
    parts, by_gate = [], directions[: count * size].reshape(count, size, -1)
    for start in range(0, len(tape), _TOGETHER):
        own = tape[start : start + _TOGETHER]
        picks = [own.firsts.ravel(), own.lasts.ravel(), *(own.picks[a:b] for a, b in own.spans)]
        spans = own.stretches[np.unique(np.concatenate(picks)), :2]
        ops = np.concatenate([own.ops[a:b] for a, b in set(map(tuple, spans.tolist()))])
        used = np.unique(ops[ops >= 0])
        own = replace(
            own, ops=np.where(own.ops < 0, own.ops, used.searchsorted(own.ops)).astype("i4")
        )
        found, slopes = derivatives(own, replace(gate_set, gates=gate_set.gates[used]))
        kept = np.vstack([*by_gate[used], directions[count * size :]])
        parts.append((found, (slopes.reshape(found.size, -1) @ kept).reshape(*found.shape, -1)))
    found, slopes = map(np.concatenate, zip(*parts, strict=True))
    return found, slopes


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
    size, preparations = len(gate_set.start), tape.firsts.shape[1]
    long = tape.stretches[:, 1] - tape.stretches[:, 0] > 1
    uses = count_uses(tape.picks, tape.spans, len(tape.stretches))
    often = np.flatnonzero(long & (uses * preparations > 2 * size))
    if not len(often):
        return tape, gate_set
    numbers, stretches = np.arange(len(often), dtype=np.int32), tape.stretches.copy()
    stretches[often, :2] = len(tape.ops) + numbers[:, None] + [0, 1]
    ops = np.concatenate([tape.ops, len(gate_set.gates) + numbers])
    gates = np.concatenate([gate_set.gates, stretch_matrices(tape, gate_set, often)])
    return replace(tape, ops=ops, stretches=stretches), replace(gate_set, gates=gates)


def _arguments(tape: Tape, gate_set: GateSet) -> tuple[tuple, tuple, tuple]:
    """Always the same types and layouts, so that the loops are compiled once."""
    matrices = gate_set.gates.mT, gate_set.gates, gate_set.start[None], gate_set.readout
    return (
        (tape.ops, tape.turns, tape.stretches),
        (tape.picks, tape.spans, tape.firsts, tape.lasts),
        (
            *(np.require(m, float, ["C", "W"]) for m in matrices),
            np.require(gate_set.planes, int, ["C", "W"]),
        ),
    )


def _shape(tape: Tape, gate_set: GateSet) -> tuple[int, ...]:
    return *tape.firsts.shape, tape.lasts.shape[1], len(gate_set.readout)


def _by_preparation(array: np.ndarray) -> np.ndarray:
    """A view with bases and outcomes on one axis."""
    sequences, preparations, bases, outcomes, *rest = array.shape
    return array.reshape(sequences, preparations, bases * outcomes, *rest)

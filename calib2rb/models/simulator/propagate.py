"""Playing a tape through a gate set. A germ that is repeated often is played as a power."""

from dataclasses import dataclass, replace

import numpy as np

from calib2rb.circuits.programs import rounded
from calib2rb.models.simulator import loops, tangents
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.models.simulator.memory import written_out
from calib2rb.models.simulator.tape import Tape, spans_of

Sloped = tuple[np.ndarray, np.ndarray]  # probabilities, and their derivatives along a last axis
_POWER = 32  # a higher one takes more squarings than it saves on a few hundred repeats
_NUDGE = 1e-7  # the largest change of an entry, to see how a power follows it
_SMALL_STATE = 10


def probabilities(tape: Tape, gate_set: GateSet) -> np.ndarray:
    """Of shape (sequences, preparations, bases, outcomes)."""
    shape, (tape, gate_set) = _shape(tape, gate_set), _without_memory(tape, gate_set)
    gates, size = gate_set.gates, len(gate_set.start)
    if len(often := loops.frequent_stretches(tape, size)):  # each becomes one gate
        gates = np.concatenate([gates, stretch_matrices(tape, gate_set, often)])
        tape = tape.fused(often, len(gate_set.gates))
    circuit = _circuit(tape, gates.mT, gate_set)

    def through(states: np.ndarray, picks: np.ndarray, spans: np.ndarray | None = None) -> None:
        spans = np.arange(picks.size)[:, None] + [0, 1] if spans is None else spans
        loops.walk_batched(states.reshape(-1, size), picks.ravel(), spans, circuit)

    states = np.tile(_floats(gate_set.start), (len(tape), 1, tape.firsts.shape[1], 1))
    through(states, tape.firsts)
    through(states, tape.picks, tape.spans)
    through(states := states.repeat(shape[2], axis=1), tape.lasts)
    found = (states.reshape(-1, size) @ _floats(gate_set.readout).T).reshape(*states.shape[:3], -1)
    return found.swapaxes(1, 2).reshape(shape)


def slopes_along(tape: Tape, gate_set: GateSet, directions: np.ndarray) -> Sloped:
    """Along directions (entries, k) of the gate set."""
    shape, count = _shape(tape, gate_set), directions.shape[1]
    tape, gate_set = _without_memory(tape, gate_set)
    narrow = max(gate_set.readout.shape) <= tangents.SIZE and len(tape) >= tangents.FEWEST_SEQUENCES
    way = tangents.carried if narrow and count <= tangents.MOST_DIRECTIONS else _pulled_back
    found, slopes = way(tape, gate_set, directions)
    return found.reshape(shape), slopes.reshape(*shape, count)


def _pulled_back(tape: Tape, gate_set: GateSet, directions: np.ndarray) -> Sloped:
    sequences, preparations, bases, outcomes = shape = _shape(tape, gate_set)
    gates, size, count = gate_set.gates, len(gate_set.start), directions.shape[1]
    of_gates, of_start, of_readout = np.split(_floats(directions), [gates.size, gates.size + size])
    slopes = np.zeros((sequences, preparations * bases * outcomes, count))
    openings = np.zeros((sequences, preparations, bases * outcomes, size))
    finals = np.zeros((sequences, bases, preparations, size))
    both = _circuit(tape, gates.mT, gate_set), _circuit(tape, gates, gate_set)
    ends = _floats(gate_set.start[None]), _floats(gate_set.readout)
    of_gates = of_gates.reshape(-1, size**2, count)
    loops.differentiate(both, tape.sequences, ends, of_gates, (slopes, openings, finals))
    slopes, finals = slopes.reshape(*shape, count), finals.swapaxes(1, 2)
    slopes += np.tensordot(openings, of_start, 1).reshape(slopes.shape)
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
        tape = written_out(endings, gate_set.memory)
        stretches = tape.lasts[0]
    rows = np.eye(len(gate_set.start)) if states is None else _floats(states)
    circuit = _circuit(tape, gate_set.gates.mT, gate_set)
    columns = loops.branches(rows, stretches.astype(np.int32), loops.FORWARDS, circuit)
    return columns.reshape(-1, *rows.shape).mT


def _without_memory(tape: Tape, gate_set: GateSet) -> tuple[Tape, GateSet]:
    if gate_set.memory:
        return written_out(tape, gate_set.memory), replace(gate_set, memory=None)
    return tape, gate_set


def _circuit(tape: Tape, gates: np.ndarray, gate_set: GateSet) -> tuple[np.ndarray, ...]:
    return *tape.circuit, _floats(gates), np.array(gate_set.planes, int, order="C")


def _floats(array: np.ndarray) -> np.ndarray:
    """Always the same type and layout, so that the loops are compiled once."""
    return np.require(array, float, ["C", "W"])


def _shape(tape: Tape, gate_set: GateSet) -> tuple[int, ...]:
    return *tape.firsts.shape, tape.lasts.shape[1], len(gate_set.readout)


@dataclass(frozen=True, eq=False)
class Powers:
    """A tape with one more gate for each germ, which stands for many repeats of it."""

    tape: Tape
    germs: np.ndarray  # as stretches
    shortened: np.ndarray  # for each sequence

    def gates(self, gates: GateSet) -> GateSet:
        powers = np.linalg.matrix_power(stretch_matrices(self.tape, gates, self.germs), _POWER)
        return replace(gates, gates=np.concatenate([gates.gates, powers]))

    def directions(self, gates: GateSet, directions: np.ndarray) -> np.ndarray:
        """From the derivatives (entries, parameters) of a gate set, those with the powers."""
        size = gates.gates.size
        centre = self.gates(gates).gates.ravel()[size:]
        more = np.zeros((len(centre), directions.shape[1]))
        for into, own in zip(more.T, directions[:size].T, strict=True):
            if largest := np.abs(own).max():
                moved = gates.gates + own.reshape(gates.gates.shape) * (step := _NUDGE / largest)
                nudged = self.gates(replace(gates, gates=moved)).gates.ravel()[size:]
                into[:] = (nudged - centre) / step
        return np.vstack([directions[:size], more, directions[size:]])


def played(tape: Tape, powers: Powers | None, gates: GateSet, rows: np.ndarray) -> np.ndarray:
    """The probabilities of some sequences."""
    if powers and not gates.memory and powers.shortened[rows].any():
        return probabilities(powers.tape[rows], powers.gates(gates))
    return probabilities(tape[rows], gates)


def differentiated(
    tape: Tape, powers: Powers | None, gates: GateSet, directions: np.ndarray, rows: np.ndarray
) -> Sloped:
    """As `slopes_along`. A power has slopes of its own, which gain nothing on one qubit."""
    if not (powers and len(gates.start) > _SMALL_STATE and powers.shortened[rows].any()):
        return slopes_along(tape[rows], gates, directions)
    if not gates.memory:
        more = powers.directions(gates, directions)
        return slopes_along(powers.tape[rows], powers.gates(gates), more)
    shape, (plain, gates) = _shape(tape[rows], gates), _without_memory(tape[rows], gates)
    every = np.arange(len(plain))
    found, slopes = differentiated(plain, powers_of(plain), gates, directions, every)
    return found.reshape(shape), slopes.reshape(*shape, directions.shape[1])


def powers_of(tape: Tape) -> Powers | None:
    """None if no circuit repeats one stretch often enough to gain."""
    bodies = [tape.picks[start:stop] for start, stop in tape.spans.tolist()]
    germs: dict[tuple[bytes, bytes], tuple[int, int]] = {}  # by their gates and rotations
    for k, body in enumerate(bodies):
        if len(body) >= 2 * _POWER and (body == body[0]).all():
            first, stop, first_rotation, stop_rotation = tape.stretches[body[0]]
            turns = rounded(tape.turns[first_rotation:stop_rotation])
            key = tape.ops[first:stop].tobytes(), turns.tobytes()
            number, _ = germs.setdefault(key, (len(germs), body[0]))
            powers, rest = divmod(len(body), _POWER)
            bodies[k] = np.repeat([len(tape.stretches) + number, body[0]], [powers, rest])
    if not germs:
        return None
    stretches = np.array([stretch for _, stretch in germs.values()])
    shorter = replace(
        tape,
        stretches=np.vstack([tape.stretches, tape.stretches[stretches]]),
        picks=np.concatenate(bodies).astype(np.int32),
        spans=spans_of(list(map(len, bodies))),
    ).fused(len(tape.stretches) + np.arange(len(germs)), len(tape.steps))
    return Powers(shorter, stretches, shorter.lengths < tape.lengths)

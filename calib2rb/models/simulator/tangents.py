"""One qubit's derivatives, carried forwards beside its state.

Its state is so small that a few directions cost less than all the gates' entries. Each number is
held in `LANES` lanes: its value, and its derivatives along as many directions as then fit.
"""

import numpy as np

from calib2rb.models.simulator import jit
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.models.simulator.jit import LANES, Array, Arrays, index, load, plus_times, store
from calib2rb.models.simulator.loops import frequent_stretches
from calib2rb.models.simulator.tape import Tape

SIZE = 5  # of a state with leakage; a smaller one is filled up with zeros
# The way backwards is quicker for more directions, and as quick for a few long sequences.
MOST_DIRECTIONS, FEWEST_SEQUENCES = 56, 400


def carried(tape: Tape, gate_set: GateSet, directions: Array) -> tuple[Array, Array]:
    """As `slopes_along`, for at most `SIZE` numbers in a state and as many outcomes."""
    (outcomes, size), count = gate_set.readout.shape, directions.shape[1]
    directions = np.pad(directions, ((0, 0), (0, -count % (LANES - 1))))
    planes, often = np.require(gate_set.planes, int, ["C", "W"]), frequent_stretches(tape, SIZE)
    short, spare, none = tape.fused(often, len(gate_set.gates)), (0, SIZE - size), (0, 0)
    out = np.empty((*tape.firsts.shape, tape.lasts.shape[1], outcomes, 1 + directions.shape[1]))
    for first in reversed(range(0, count, LANES - 1)):  # so that only the first's values remain
        table = np.column_stack([gate_set.vector, directions[:, first : first + LANES - 1]])
        gates, start, readout = np.split(table, np.cumsum([gate_set.gates.size, size]))
        gates = np.pad(gates.reshape(-1, size, size, LANES), (none, spare, spare, none))
        readout = np.pad(readout.reshape(-1, size, LANES), ((0, SIZE - outcomes), spare, none))
        fused = _matrices(often.astype(np.int32), (*tape.circuit, planes), _apart(gates))
        gates, start = np.concatenate([gates, fused, readout[None]]), np.pad(start, (spare, none))
        _play((*short.circuit, planes), tape.sequences, start.copy(), _apart(gates), out, first)
    return out[..., 0], out[..., 1 : 1 + count]


def _apart(gates: Array) -> Arrays:
    """The values, and the derivatives with 0 in their place, for the product rule."""
    return gates[..., 0].flatten(), np.multiply(gates, np.arange(LANES) > 0, order="C")


@jit.inlined
def _multiply(state: Array, values: Array, slopes: Array, gate: int) -> None:
    own = state[0, 0], state[1, 0], state[2, 0], state[3, 0], state[4, 0]
    a, b, c = load(state, 0), load(state, LANES), load(state, 2 * LANES)
    old = a, b, c, load(state, 3 * LANES), load(state, 4 * LANES)
    for i in range(SIZE):
        by_gate = by_state = jit.zeros()
        for j in range(SIZE):
            entry = (gate * SIZE + i) * SIZE + j
            by_gate = plus_times(by_gate, own[j], load(slopes, entry * LANES))
            by_state = plus_times(by_state, values[index(entry)], old[j])
        store(state, i * LANES, plus_times(by_gate, 1.0, by_state))


@jit.compiled
def _carry(state: Array, picks: Array, circuit: Arrays, gates: Arrays) -> None:
    """In place, through some stretches."""
    (ops, turns, stretches, planes), (values, slopes) = circuit, gates
    for pick in picks:
        turn = np.int64(stretches[index(pick), 2])
        for place in range(stretches[index(pick), 0], stretches[index(pick), 1]):
            op = ops[index(place)]
            if op < 0:
                cosine, sine = turns[index(turn), 0], turns[index(turn), 1]
                turn += 1
                for plane in range(planes.shape[1]):
                    at_x, at_y = planes[0, plane, 0] * LANES, planes[0, plane, 1] * LANES
                    if at_x >= 0:
                        x, y, zero = load(state, at_x), load(state, at_y), jit.zeros()
                        store(state, at_x, plus_times(plus_times(zero, cosine, x), -sine, y))
                        store(state, at_y, plus_times(plus_times(zero, cosine, y), sine, x))
            else:
                _multiply(state, values, slopes, op)


@jit.compiled
def _matrices(picks: Array, circuit: Arrays, gates: Arrays) -> Array:
    columns = np.zeros((len(picks), SIZE, SIZE, LANES))
    for n in range(len(picks)):
        for j in range(SIZE):
            columns[n, j, j, 0] = 1
            _carry(columns[n, j], picks[n : n + 1], circuit, gates)
    return columns.transpose(0, 2, 1, 3)


@jit.compiled
def _play(
    circuit: Arrays, sequences: Arrays, start: Array, gates: Arrays, out: Array, place: int
) -> None:
    """The last gate is the readout. The lanes go to the last axis of `out`, from a place on."""
    (picks, spans, firsts, lasts), (values, slopes) = sequences, gates
    state, end = np.empty_like(start), np.empty_like(start)
    for s in range(len(spans)):
        for p in range(firsts.shape[1]):
            for at in range(0, SIZE * LANES, LANES):
                store(state, at, load(start, at))
            _carry(state, firsts[s, p : p + 1], circuit, gates)
            _carry(state, picks[spans[s, 0] : spans[s, 1]], circuit, gates)
            for b in range(lasts.shape[1]):
                for at in range(0, SIZE * LANES, LANES):
                    store(end, at, load(state, at))
                _carry(end, lasts[s, b : b + 1], circuit, gates)
                _multiply(end, values, slopes, len(slopes) - 1)
                for outcome in range(out.shape[3]):
                    store(out, place, load(end, outcome * LANES))
                    place += out.shape[4]

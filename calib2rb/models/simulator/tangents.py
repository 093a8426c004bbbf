"""One qubit's derivatives, carried forwards beside its state.

Its state is so small that a few directions cost less than all the gates' entries. Each number is
held in `LANES` lanes: its value, and its derivatives along as many directions as then fit.
"""

import numpy as np

from calib2rb.models.simulator.batched import frequent_stretches
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.models.simulator.jit import compiled
from calib2rb.models.simulator.lanes import LANES, load, plus_times, store, zeros
from calib2rb.models.simulator.loops import Arrays, index, inlined
from calib2rb.models.simulator.tape import Tape

SIZE = 5  # of a state with leakage; a smaller one is filled up with zeros
# The way backwards is quicker for more directions, and as quick for a few long sequences.
MOST_DIRECTIONS, FEWEST_SEQUENCES = 56, 400


def carried(tape: Tape, gate_set: GateSet, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `slopes_along`, for at most `SIZE` numbers in a state and as many outcomes."""
    (outcomes, size), count = gate_set.readout.shape, directions.shape[1]
    directions = np.pad(directions, ((0, 0), (0, -count % (LANES - 1))))
    planes, often = np.require(gate_set.planes, int, ["C", "W"]), frequent_stretches(tape, SIZE)
    short, spare, none = tape.fused(often, len(gate_set.gates)), (0, SIZE - size), (0, 0)
    circuit, short_circuit = ((each.ops, each.turns, each.stretches) for each in (tape, short))
    sequences = tape.picks, tape.spans, tape.firsts, tape.lasts
    out = np.empty((*tape.firsts.shape, tape.lasts.shape[1], outcomes, 1 + directions.shape[1]))
    for first in reversed(range(0, count, LANES - 1)):  # so that only the first's values remain
        table = np.column_stack([gate_set.vector, directions[:, first : first + LANES - 1]])
        gates, start, readout = np.split(table, np.cumsum([gate_set.gates.size, size]))
        gates = np.pad(gates.reshape(-1, size, size, LANES), (none, spare, spare, none))
        readout = np.pad(readout.reshape(-1, size, LANES), ((0, SIZE - outcomes), spare, none))
        fused = _matrices(often.astype(np.int32), circuit, _apart(gates), planes)
        gates, start = np.concatenate([gates, fused, readout[None]]), np.pad(start, (spare, none))
        _play(short_circuit, sequences, start.copy(), _apart(gates), planes, out, first)
    return out[..., 0], out[..., 1 : 1 + count]


def _apart(gates: np.ndarray) -> Arrays:
    """The values, and the derivatives with 0 in their place, for the product rule."""
    return gates[..., 0].flatten(), np.multiply(gates, np.arange(LANES) > 0, order="C")


@inlined
def _multiply(state: np.ndarray, values: np.ndarray, slopes: np.ndarray, gate: int) -> None:
    own = state[0, 0], state[1, 0], state[2, 0], state[3, 0], state[4, 0]
    a, b, c = load(state, 0), load(state, LANES), load(state, 2 * LANES)
    old = a, b, c, load(state, 3 * LANES), load(state, 4 * LANES)
    for i in range(SIZE):
        by_gate = by_state = zeros()
        for j in range(SIZE):
            entry = (gate * SIZE + i) * SIZE + j
            by_gate = plus_times(by_gate, own[j], load(slopes, entry * LANES))
            by_state = plus_times(by_state, values[index(entry)], old[j])
        store(state, i * LANES, plus_times(by_gate, 1.0, by_state))


@compiled
def _carry(
    state: np.ndarray, picks: np.ndarray, circuit: Arrays, gates: Arrays, planes: np.ndarray
) -> None:
    """In place, through some stretches."""
    (ops, turns, stretches), (values, slopes) = circuit, gates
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
                        x, y = load(state, at_x), load(state, at_y)
                        store(state, at_x, plus_times(plus_times(zeros(), cosine, x), -sine, y))
                        store(state, at_y, plus_times(plus_times(zeros(), cosine, y), sine, x))
            else:
                _multiply(state, values, slopes, op)


@compiled
def _matrices(picks: np.ndarray, circuit: Arrays, gates: Arrays, planes: np.ndarray) -> np.ndarray:
    columns = np.zeros((len(picks), SIZE, SIZE, LANES))
    for n in range(len(picks)):
        for j in range(SIZE):
            columns[n, j, j, 0] = 1
            _carry(columns[n, j], picks[n : n + 1], circuit, gates, planes)
    return columns.transpose(0, 2, 1, 3)


@compiled
def _play(circuit, sequences, start, gates, planes, out, column) -> None:  # type: ignore[no-untyped-def]
    """The last gate is the readout. The lanes go to the last axis of `out`, from a column on."""
    (picks, spans, firsts, lasts), (values, slopes) = sequences, gates
    state, end, place = np.empty_like(start), np.empty_like(start), column
    for s in range(len(spans)):
        for p in range(firsts.shape[1]):
            for at in range(0, SIZE * LANES, LANES):
                store(state, at, load(start, at))
            _carry(state, firsts[s, p : p + 1], circuit, gates, planes)
            _carry(state, picks[spans[s, 0] : spans[s, 1]], circuit, gates, planes)
            for b in range(lasts.shape[1]):
                for at in range(0, SIZE * LANES, LANES):
                    store(end, at, load(state, at))
                _carry(end, lasts[s, b : b + 1], circuit, gates, planes)
                _multiply(end, values, slopes, len(slopes) - 1)
                for outcome in range(out.shape[3]):
                    store(out, place, load(end, outcome * LANES))
                    place += out.shape[4]

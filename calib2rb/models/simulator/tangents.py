"""One qubit's derivatives, carried forwards beside its state.

Its state is so small that a few directions cost less than all the gates' entries. Each number is
held in `LANES` lanes: its value, and its derivatives along as many directions as then fit.
"""

import numpy as np

from calib2rb.models.simulator.batched import frequent_stretches
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.models.simulator.jit import compiled
from calib2rb.models.simulator.lanes import LANES, load, plus_times, store, zeros
from calib2rb.models.simulator.loops import Arrays, index
from calib2rb.models.simulator.tape import Tape

SIZE = 5  # of a state with leakage; a smaller one is filled up with zeros
# The way backwards is quicker for more directions, and as quick for a few long sequences.
MOST_DIRECTIONS, FEWEST_SEQUENCES = 31, 400


def carried(tape: Tape, gate_set: GateSet, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `slopes_along`, for a state of at most `SIZE` numbers."""
    size, count, spare = len(gate_set.start), directions.shape[1], SIZE - len(gate_set.start)
    planes = np.require(gate_set.planes, int, ["C", "W"])
    often = frequent_stretches(tape, SIZE)
    short = tape.fused(often, len(gate_set.gates))
    circuit, short_circuit = ((each.ops, each.turns, each.stretches) for each in (tape, short))
    sequences, slopes = (tape.picks, tape.spans, tape.firsts, tape.lasts), []
    for first in range(0, count, LANES - 1):
        table = np.column_stack([gate_set.vector, directions[:, first : first + LANES - 1]])
        table = np.pad(table, ((0, 0), (0, LANES - table.shape[1])))
        gates, start, readout = np.split(table, np.cumsum([gate_set.gates.size, size]))
        gates = np.pad(gates.reshape(-1, size, size, LANES), ((0, 0), *[(0, spare)] * 2, (0, 0)))
        fused = _matrices(often.astype(np.int32), circuit, _apart(gates), planes)
        ends = np.empty((*tape.firsts.shape, tape.lasts.shape[1], SIZE, LANES))
        ends[:, :, 0] = np.pad(start, ((0, spare), (0, 0)))
        _play(short_circuit, sequences, _apart(np.concatenate([gates, fused])), planes, ends)
        found = gate_set.readout @ ends[..., :size, :]
        by_readout = readout.reshape(-1, size, LANES)[..., 1:]
        slopes.append(found[..., 1:] + np.tensordot(ends[..., :size, 0], by_readout, (-1, 1)))
    return found[..., 0], np.concatenate(slopes, axis=-1)[..., :count]


def _apart(gates: np.ndarray) -> Arrays:
    """The values, and the derivatives with 0 in their place, for the product rule."""
    return gates[..., 0].flatten(), np.multiply(gates, np.arange(LANES) > 0, order="C")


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
                continue
            own = state[0, 0], state[1, 0], state[2, 0], state[3, 0], state[4, 0]
            a, b, c = load(state, 0), load(state, LANES), load(state, 2 * LANES)
            old = a, b, c, load(state, 3 * LANES), load(state, 4 * LANES)
            for i in range(SIZE):
                total = zeros()
                for j in range(SIZE):
                    entry = (op * SIZE + i) * SIZE + j
                    total = plus_times(total, own[j], load(slopes, entry * LANES))
                    total = plus_times(total, values[index(entry)], old[j])
                store(state, i * LANES, total)


@compiled
def _matrices(picks: np.ndarray, circuit: Arrays, gates: Arrays, planes: np.ndarray) -> np.ndarray:
    columns = np.zeros((len(picks), SIZE, SIZE, LANES))
    for n in range(len(picks)):
        for j in range(SIZE):
            columns[n, j, j, 0] = 1
            _carry(columns[n, j], picks[n : n + 1], circuit, gates, planes)
    return columns.transpose(0, 2, 1, 3)


@compiled
def _play(
    circuit: Arrays, sequences: Arrays, gates: Arrays, planes: np.ndarray, states: np.ndarray
) -> None:
    """In place, on (sequences, preparations, bases, …). The first basis holds the start."""
    picks, spans, firsts, lasts = sequences
    for s in range(len(spans)):
        for p in range(firsts.shape[1]):
            own = states[s, p]
            _carry(own[0], firsts[s, p : p + 1], circuit, gates, planes)
            _carry(own[0], picks[spans[s, 0] : spans[s, 1]], circuit, gates, planes)
            for b in range(len(own) - 1, -1, -1):
                for i in range(SIZE):
                    store(own, (b * SIZE + i) * LANES, load(own, i * LANES))
                _carry(own[b], lasts[s, b : b + 1], circuit, gates, planes)

"""One qubit's derivatives, carried forwards beside its state.

Its state is so small that a few directions cost less than all the gates' entries, and the loop
over them runs in vector registers. Along the last axis, place 0 holds the value itself.
"""

import numpy as np

from calib2rb.models.simulator.batched import count_uses
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.models.simulator.jit import compiled
from calib2rb.models.simulator.loops import Arrays, index
from calib2rb.models.simulator.tape import Tape

SIZE = 5  # of a state with leakage; a smaller one is filled up with zeros
# The way backwards is quicker for more directions, and as quick for a few long sequences.
MOST_DIRECTIONS, FEWEST_SEQUENCES = 31, 400
_LANES = 4


def carried(tape: Tape, gate_set: GateSet, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `slopes_along`, for a state of at most `SIZE` numbers."""
    size, count = len(gate_set.start), directions.shape[1]
    table = np.pad(np.column_stack([gate_set.vector, directions]), ((0, 0), (0, ~count % _LANES)))
    width, spare, none = table.shape[1], (0, SIZE - size), (0, 0)
    gates, start, readout = np.split(table, np.cumsum([gate_set.gates.size, size]))
    gates = np.pad(gates.reshape(-1, size, size, width), (none, spare, spare, none))
    start = np.pad(start, (spare, none))
    readout = np.pad(readout.reshape(-1, size, width), (none, spare, none))
    planes = np.require(gate_set.planes, int, ["C", "W"])

    # A stretch that is played often becomes one gate.
    ops, stretches = tape.ops, tape.stretches
    often = np.flatnonzero(count_uses(tape.picks, tape.spans, len(stretches)) > 2 * SIZE)
    if len(often):
        fused = _matrices(often.astype(np.int32), (ops, tape.turns, stretches), gates, planes)
        numbers, stretches = np.arange(len(often), dtype=np.int32), stretches.copy()
        stretches[often, :2] = len(ops) + numbers[:, None] + [0, 1]
        ops, gates = np.append(ops, len(gates) + numbers), np.concatenate([gates, fused])

    out = np.zeros((*tape.firsts.shape, tape.lasts.shape[1], len(readout), width))
    sequences = tape.picks, tape.spans, tape.firsts, tape.lasts
    _play((ops, tape.turns, stretches), sequences, (gates, start, readout, planes), out)
    return out[..., 0], out[..., 1 : 1 + count]


@compiled
def _carry(
    state: np.ndarray, picks: np.ndarray, circuit: Arrays, gates: np.ndarray, planes: np.ndarray
) -> None:
    """In place, through some stretches."""
    ops, turns, stretches = circuit
    width, new = index(state.shape[1]), np.empty_like(state)
    for pick in picks:
        turn = np.int64(stretches[index(pick), 2])
        for place in range(stretches[index(pick), 0], stretches[index(pick), 1]):
            op = ops[index(place)]
            if op < 0:
                cosine, sine = turns[index(turn), 0], turns[index(turn), 1]
                turn += 1
                for plane in range(planes.shape[1]):
                    first, second = planes[0, plane, 0], planes[0, plane, 1]
                    for k in range(width if first >= 0 else index(0)):
                        x, y = state[index(first), k], state[index(second), k]
                        state[index(first), k] = cosine * x - sine * y
                        state[index(second), k] = sine * x + cosine * y
                continue
            g = index(op)
            a, b, c, d, e = state[0, 0], state[1, 0], state[2, 0], state[3, 0], state[4, 0]
            for i in range(SIZE):
                p, q, r = gates[g, i, 0, 0], gates[g, i, 1, 0], gates[g, i, 2, 0]
                s, t = gates[g, i, 3, 0], gates[g, i, 4, 0]
                for k in range(width):
                    old = p * state[0, k] + q * state[1, k] + r * state[2, k] + s * state[3, k]
                    own = a * gates[g, i, 0, k] + b * gates[g, i, 1, k] + c * gates[g, i, 2, k]
                    rest = t * state[4, k] + d * gates[g, i, 3, k] + e * gates[g, i, 4, k]
                    new[i, k] = old + own + rest
                new[i, 0] /= 2  # the product rule has counted the value twice
            for i in range(SIZE):
                for k in range(width):
                    state[i, k] = new[i, k]


@compiled
def _matrices(
    picks: np.ndarray, circuit: Arrays, gates: np.ndarray, planes: np.ndarray
) -> np.ndarray:
    found = np.zeros((len(picks), *gates.shape[1:]))
    for n in range(len(picks)):
        for j in range(SIZE):
            state = np.zeros(gates.shape[2:])
            state[j, 0] = 1
            _carry(state, picks[n : n + 1], circuit, gates, planes)
            for i in range(SIZE):
                for k in range(gates.shape[3]):
                    found[n, i, j, k] = state[i, k]
    return found


@compiled
def _play(circuit: Arrays, sequences: Arrays, gate_set: Arrays, out: np.ndarray) -> None:
    picks, spans, firsts, lasts = sequences
    gates, start, readout, planes = gate_set
    for s in range(len(spans)):
        for p in range(firsts.shape[1]):
            state = start.copy()
            _carry(state, firsts[s, p : p + 1], circuit, gates, planes)
            _carry(state, picks[spans[s, 0] : spans[s, 1]], circuit, gates, planes)
            for b in range(lasts.shape[1]):
                end = state.copy()
                _carry(end, lasts[s, b : b + 1], circuit, gates, planes)
                for q in range(len(readout)):
                    for i in range(SIZE):
                        effect, value = readout[q, i, 0], end[i, 0]
                        for k in range(start.shape[1]):
                            out[s, p, b, q, k] += effect * end[i, k] + readout[q, i, k] * value
                    out[s, p, b, q, 0] /= 2

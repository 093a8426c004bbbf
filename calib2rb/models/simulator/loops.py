"""The compiled loops. States and effects are rows, so gates act from the right, which is also the
quickest way for BLAS. `circuit` is (ops, turns, stretches).

The derivative of a probability by a gate's entries is Σ effect ⊗ state over the places where that
gate is played, with the state walked forwards to each place and the effect backwards.
"""

import numba
import numpy as np

from calib2rb.models.simulator.jit import compiled
from calib2rb.models.simulator.lanes import LANES, load, plus_times, store, zeros

Arrays = tuple[np.ndarray, ...]
MOST_IN_LANES = 250  # numbers in all rows; beyond it a call of BLAS is quicker
# Numba would compile a function anew for each plain integer that it is called with.
FORWARDS, BACKWARDS, _FIRST = np.int64(1), np.int64(-1), np.int64(0)

inlined = numba.njit(inline="always")
index = np.uintp  # spares the compiled code its checks for an index that counts from the end


@inlined
def multiply_qubit(rows: np.ndarray, low: int, high: int, gates: np.ndarray, gate: int) -> None:
    """In place, on rows of one qubit: 4 numbers, or 5 with leakage, which fit in the registers."""
    g = index(gate)
    if rows.shape[1] == 4:
        for row in range(index(low), index(high)):
            a, b, c, d = rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3]
            for n in range(4):
                half = a * gates[g, 0, n] + b * gates[g, 1, n]
                rows[row, n] = half + c * gates[g, 2, n] + d * gates[g, 3, n]
    else:
        for row in range(index(low), index(high)):
            a, b, c, d, e = rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3], rows[row, 4]
            for n in range(5):
                half = a * gates[g, 0, n] + b * gates[g, 1, n] + c * gates[g, 2, n]
                rows[row, n] = half + d * gates[g, 3, n] + e * gates[g, 4, n]


@inlined
def multiply_in_lanes(
    rows: np.ndarray, low: int, high: int, gates: np.ndarray, gate: int, scratch: np.ndarray
) -> None:
    """In place, on rows of `LANES` numbers at least. Four sums at once keep the processor busy."""
    size = rows.shape[1]
    last = size - LANES  # so the last blocks of columns may overlap
    for row in range(low, high):
        for block in range(0, size, 4 * LANES):
            p, q = min(block, last), min(block + LANES, last)
            r, s = min(block + 2 * LANES, last), min(block + 3 * LANES, last)
            a = b = c = d = zeros()
            for j in range(size):
                x, at = rows[index(row), index(j)], (np.intp(gate) * size + j) * size
                a, b = plus_times(a, x, load(gates, at + p)), plus_times(b, x, load(gates, at + q))
                c, d = plus_times(c, x, load(gates, at + r)), plus_times(d, x, load(gates, at + s))
            store(scratch, p, a), store(scratch, q, b), store(scratch, r, c), store(scratch, s, d)
        for block in range(0, size, LANES):
            store(rows, row * size + min(block, last), load(scratch, min(block, last)))


@compiled
def multiply_by_blas(rows: np.ndarray, matrix: np.ndarray, scratch: np.ndarray) -> None:
    result, flat = np.dot(rows, matrix, scratch[: len(rows)]).ravel(), rows.ravel()
    for n in range(len(flat)):
        flat[n] = result[n]


@compiled
def _walk(
    rows: np.ndarray,
    picks: np.ndarray,
    way: np.int64,
    circuit: Arrays,
    gates: np.ndarray,
    planes: np.ndarray,
    trail: np.ndarray,
    slots: np.ndarray,
) -> np.ndarray:
    """The rows after some stretches. BACKWARDS needs the transposed gates.

    If `trail` has room, the rows that meet each gate g are noted there, from `slots[g]` on.
    """
    ops, turns, stretches = circuit
    count, size = rows.shape
    work, scratch, back = rows.copy(), np.empty_like(rows), int(way < 0)
    flat = work.ravel()
    for place in range(len(picks)):
        pick = index(picks[index(len(picks) - 1 - place if back else place)])
        first, turn = stretches[pick, index(back)] - back, stretches[pick, index(2 + back)] - back
        for step in range(stretches[pick, 1] - stretches[pick, 0]):
            op = ops[index(first + way * step)]
            if op < 0:
                cosine, sine = turns[index(turn), 0], way * turns[index(turn), 1]
                turn += way
                for plane in range(index(planes.shape[1])):
                    a, b = planes[index(-1 - op), plane, 0], planes[index(-1 - op), plane, 1]
                    for row in range(index(count if a >= 0 else 0)):
                        x, y = work[row, index(a)], work[row, index(b)]
                        work[row, index(a)] = cosine * x - sine * y
                        work[row, index(b)] = sine * x + cosine * y
                continue
            if len(trail):
                slot = index(slots[index(op)] - back)
                slots[index(op)] += way
                for n in range(len(flat)):
                    trail[slot, n] = flat[n]
            if size in (4, 5):
                multiply_qubit(work, 0, count, gates, op)
            elif size >= LANES and count * size <= MOST_IN_LANES:
                multiply_in_lanes(work, 0, count, gates, op, scratch)
            else:
                multiply_by_blas(work, gates[op], scratch)
    return work


@compiled
def walk(
    rows: np.ndarray,
    picks: np.ndarray,
    way: np.int64,
    circuit: Arrays,
    gates: np.ndarray,
    planes: np.ndarray,
) -> np.ndarray:
    return _walk(rows, picks, way, circuit, gates, planes, np.empty((0, 0)), np.empty(0, np.int64))


@compiled
def branches(
    rows: np.ndarray,
    picks: np.ndarray,
    way: np.int64,
    circuit: Arrays,
    gates: np.ndarray,
    planes: np.ndarray,
) -> np.ndarray:
    """The rows after each single stretch of `picks`, stacked."""
    count, size = rows.shape
    stacked = np.empty((len(picks) * count, size))
    for k in range(len(picks)):
        moved = walk(rows, picks[k : k + 1], way, circuit, gates, planes)
        for row in range(count):
            for i in range(size):
                stacked[k * count + row, i] = moved[row, i]
    return stacked


@compiled
def _pull(
    states: np.ndarray,
    effects: np.ndarray,
    picks: np.ndarray,
    circuit: Arrays,
    gate_set: Arrays,
    out: np.ndarray,
    used: np.ndarray,
    first_state: int | np.int64,
    first_effect: int | np.int64,
) -> tuple[np.ndarray, np.ndarray]:
    """Adds the derivatives by the gates of some stretches to `out` (gates, states, effects, …).

    Marks the gates that are `used`. Returns the states after them all, and the effects before.
    """
    ops, _, stretches = circuit
    gates, transposed, _, _, planes = gate_set
    size = states.shape[1]
    edges = np.zeros(len(gates) + 1, np.int64)
    for pick in picks:
        for place in range(stretches[pick, 0], stretches[pick, 1]):
            if ops[place] >= 0:
                edges[ops[place] + 1] += 1
    for gate in range(len(gates)):
        edges[gate + 1] += edges[gate]
    ahead, behind = np.empty((edges[-1], states.size)), np.empty((edges[-1], effects.size))
    slots = edges.copy()
    after = _walk(states, picks, FORWARDS, circuit, gates, planes, ahead, slots)
    before = _walk(effects, picks, BACKWARDS, circuit, transposed, planes, behind, slots)
    for gate in range(len(gates)):
        low, high = edges[gate], edges[gate + 1]
        if high > low:
            sums, used[gate] = np.dot(behind[low:high].T, ahead[low:high]), True
            for p in range(len(states)):
                for q in range(len(effects)):
                    into = out[gate, first_state + p, first_effect + q]
                    for i in range(size):
                        row, to, at = index(q * size + i), index(i * size), index(p * size)
                        for j in range(index(size)):
                            into[to + j] += sums[row, at + j]
    return after, before


@compiled
def differentiate(
    circuit: Arrays, sequences: Arrays, gate_set: Arrays, directions: np.ndarray, out: Arrays
) -> None:
    """Along the gates' `directions` (gates, entries, k), applied to one sequence at a time.

    `out` takes the slopes (sequences, circuits·outcomes, k), the effects that meet the start
    (sequences, preparations, bases·outcomes, n), and the states that meet the readout
    (sequences, bases, preparations, n).
    """
    picks, spans, firsts, lasts = sequences
    gates, transposed, start, readout, planes = gate_set
    slopes, openings, finals = out
    sums = np.zeros((len(gates), openings.shape[1], openings.shape[2], directions.shape[1]))
    for s in range(len(spans)):
        states = branches(start, firsts[s], FORWARDS, circuit, gates, planes)
        effects = branches(readout, lasts[s], BACKWARDS, circuit, transposed, planes)
        body, used = picks[spans[s, 0] : spans[s, 1]], np.zeros(len(gates), np.bool_)
        states, effects = _pull(
            states, effects, body, circuit, gate_set, sums, used, _FIRST, _FIRST
        )
        for p in range(firsts.shape[1]):
            first = firsts[s, p : p + 1]
            opening = _pull(start, effects, first, circuit, gate_set, sums, used, p, _FIRST)[1]
            _add(openings[s, p], opening)
        for b in range(lasts.shape[1]):
            last, offset = lasts[s, b : b + 1], b * len(readout)
            final = _pull(states, readout, last, circuit, gate_set, sums, used, _FIRST, offset)[0]
            _add(finals[s, b], final)
        for gate in range(len(gates)):
            if used[gate]:
                _add(slopes[s], np.dot(sums[gate].reshape(slopes.shape[1], -1), directions[gate]))
                sums[gate] = 0


@compiled
def _add(total: np.ndarray, part: np.ndarray) -> None:
    """Numba takes seconds to compile `+=` of arrays."""
    for i in range(len(total)):
        for j in range(total.shape[1]):
            total[i, j] += part[i, j]

"""The compiled loops. States and effects are rows, so gates act from the right, which is also the
quickest way for BLAS. `circuit` is a tape's (ops, turns, stretches), then the gates and the planes.

The derivative of a probability by a gate's entries is Σ effect ⊗ state over the places where that
gate is played, with the state walked forwards to each place and the effect backwards.
"""

import numpy as np

from calib2rb.models.simulator import jit
from calib2rb.models.simulator.jit import LANES, Array, Arrays, compiled, index, load, plus_times
from calib2rb.models.simulator.tape import Tape

_MOST_IN_LANES = 250  # numbers in all rows; beyond it a call of BLAS is quicker
_BATCH = 32  # sequences; enough to hide the cost of a call, and few enough to stay in the cache
# Numba would compile a function anew for each plain integer that it is called with.
FORWARDS, BACKWARDS, _FIRST = np.int64(1), np.int64(-1), np.int64(0)


@jit.inlined
def _multiply_qubit(rows: Array, low: int, high: int, gates: Array, gate: int) -> None:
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


@jit.inlined
def _multiply_in_lanes(
    rows: Array, low: int, high: int, gates: Array, gate: int, scratch: Array
) -> None:
    """In place, on rows of `LANES` numbers at least. Four sums at once keep the processor busy."""
    size = rows.shape[1]
    last = size - LANES  # so the last blocks of columns may overlap
    for row in range(low, high):
        for block in range(0, size, 4 * LANES):
            p, q = min(block, last), min(block + LANES, last)
            r, s = min(block + 2 * LANES, last), min(block + 3 * LANES, last)
            a = b = c = d = jit.zeros()
            for j in range(size):
                x, at = rows[index(row), index(j)], (np.intp(gate) * size + j) * size
                a, b = plus_times(a, x, load(gates, at + p)), plus_times(b, x, load(gates, at + q))
                c, d = plus_times(c, x, load(gates, at + r)), plus_times(d, x, load(gates, at + s))
            jit.store(scratch, p, a), jit.store(scratch, q, b)
            jit.store(scratch, r, c), jit.store(scratch, s, d)
        for block in range(0, size, LANES):
            jit.store(rows, row * size + min(block, last), load(scratch, min(block, last)))


@compiled
def _multiply_by_blas(rows: Array, matrix: Array, scratch: Array) -> None:
    result, flat = np.dot(rows, matrix, scratch[: len(rows)]).ravel(), rows.ravel()
    for n in range(len(flat)):
        flat[n] = result[n]


@compiled
def walk_batched(rows: Array, picks: Array, spans: Array, circuit: Arrays) -> None:
    """Takes each span's equal share of the rows through its picks, in place.

    Sequences of one plan mostly play the same gates between different Z rotations, so one call of
    BLAS serves many. Derivatives need each sequence's own trail, and so have another loop.
    """
    stretches, share = circuit[2], len(rows) // max(len(spans), 1)
    scratch, now = np.empty((_BATCH * share, rows.shape[1])), np.empty((_BATCH, 3), np.int64)
    used = (circuit[4][:, :, 0] >= 0).sum(axis=1)  # of each qubit's planes
    for base in range(0, len(spans), _BATCH):
        own = spans[base : base + _BATCH]
        own_rows, own_now = rows[base * share : (base + len(own)) * share], now[: len(own)]
        for place in range((own[:, 1] - own[:, 0]).max()):
            for k in range(len(own)):
                at = own[k, 0] + place
                for column in range(3):  # a sequence that has ended plays nothing
                    now[k, column] = stretches[index(picks[at]), column] if at < own[k, 1] else 0
            _advance(own_rows, own_now, circuit, used, scratch)


@compiled
def _advance(rows: Array, now: Array, circuit: Arrays, used: Array, scratch: Array) -> None:
    """One stretch of each sequence. `now` holds its start and stop in `ops`, and its first turn."""
    ops, turns, _, gates, planes = circuit
    share, size, high = len(rows) // len(now), rows.shape[1], 0
    while high < len(now):
        low, first, stop = high, now[index(high), 0], now[index(high), 1]
        while high < len(now) and now[index(high), 0] == first and now[index(high), 1] == stop:
            high += 1
        for step in range(index(first), index(stop)):
            gate, site = index(ops[step]), index(-1 - ops[step])
            if ops[step] < 0:
                for k in range(low, high):
                    cosine, sine = turns[index(now[k, 2]), 0], turns[index(now[k, 2]), 1]
                    now[k, 2] += 1
                    for row in range(index(k * share), index((k + 1) * share)):
                        for plane in range(used[site]):
                            i, j = index(planes[site, plane, 0]), index(planes[site, plane, 1])
                            x, y = rows[row, i], rows[row, j]
                            rows[row, i] = cosine * x - sine * y
                            rows[row, j] = sine * x + cosine * y
            elif size in (4, 5):
                _multiply_qubit(rows, low * share, high * share, gates, gate)
            elif size >= LANES and (high - low) * share * size <= _MOST_IN_LANES:
                _multiply_in_lanes(rows, low * share, high * share, gates, gate, scratch)
            else:
                _multiply_by_blas(rows[low * share : high * share], gates[gate], scratch)


def frequent_stretches(tape: Tape, size: int) -> Array:
    """Those that are played so often that it pays to work out their matrix of this size."""
    ends = np.append(tape.firsts, np.tile(tape.lasts, tape.firsts.shape[1]))
    uses = _uses(tape.picks, tape.spans, len(tape.stretches)) * tape.firsts.shape[1]
    uses += np.bincount(ends, minlength=len(uses))
    return np.flatnonzero((tape.stretches[:, 1] - tape.stretches[:, 0] > 1) & (uses > 2 * size))


@compiled
def _uses(picks: Array, spans: Array, stretches: int) -> Array:
    uses = np.zeros(stretches, np.int64)
    for span in range(len(spans)):
        for at in range(index(spans[span, 0]), index(spans[span, 1])):
            uses[index(picks[at])] += 1
    return uses


@compiled
def _walk(
    rows: Array, picks: Array, way: np.int64, circuit: Arrays, trail: Array, slots: Array
) -> Array:
    """The rows after some stretches. BACKWARDS needs the transposed gates.

    If `trail` has room, the rows that meet each gate g are noted there, from `slots[g]` on.
    """
    ops, turns, stretches, gates, planes = circuit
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
                _multiply_qubit(work, 0, count, gates, op)
            elif size >= LANES and count * size <= _MOST_IN_LANES:
                _multiply_in_lanes(work, 0, count, gates, op, scratch)
            else:
                _multiply_by_blas(work, gates[op], scratch)
    return work


@compiled
def branches(rows: Array, picks: Array, way: np.int64, circuit: Arrays) -> Array:
    """The rows after each single stretch of `picks`, stacked."""
    count, size = rows.shape
    stacked, no_trail = np.zeros((len(picks) * count, size)), np.empty((0, 0))
    for k in range(len(picks)):
        moved = _walk(rows, picks[k : k + 1], way, circuit, no_trail, np.empty(0, np.int64))
        _add(stacked[k * count : (k + 1) * count], moved)
    return stacked


@compiled
def _pull(
    states: Array, effects: Array, picks: Array, both: tuple, out: Arrays, corner: tuple
) -> Arrays:
    """The states after some stretches, and the effects before, by the circuit and its transpose.

    Adds the derivatives by their gates to the sums (gates, states, effects, entries) in `out`, from
    a first state and a first effect on, and marks the gates that are used.
    """
    (forwards, backwards), (total, used), size = both, out, states.shape[1]
    ops, _, stretches, gates, _ = forwards
    edges = np.zeros(len(gates) + 1, np.int64)
    for pick in picks:
        for place in range(stretches[pick, 0], stretches[pick, 1]):
            if ops[place] >= 0:
                edges[ops[place] + 1] += 1
    for gate in range(len(gates)):
        edges[gate + 1] += edges[gate]
    ahead, behind = np.empty((edges[-1], states.size)), np.empty((edges[-1], effects.size))
    slots = edges.copy()
    after = _walk(states, picks, FORWARDS, forwards, ahead, slots)
    before = _walk(effects, picks, BACKWARDS, backwards, behind, slots)
    for gate in range(len(gates)):
        low, high = edges[gate], edges[gate + 1]
        if high > low:
            sums, used[gate] = np.dot(behind[low:high].T, ahead[low:high]), True
            for p in range(len(states)):
                for q in range(len(effects)):
                    into = total[gate, corner[0] + p, corner[1] + q]
                    for i in range(size):
                        row, to, at = index(q * size + i), index(i * size), index(p * size)
                        for j in range(index(size)):
                            into[to + j] += sums[row, at + j]
    return after, before


@compiled
def differentiate(
    both: tuple, sequences: Arrays, ends: Arrays, directions: Array, out: Arrays
) -> None:
    """Along the gates' `directions` (gates, entries, k), applied to one sequence at a time.

    `out` takes the slopes (sequences, circuits·outcomes, k), the effects that meet the start
    (sequences, preparations, bases·outcomes, n), and the states that meet the readout
    (sequences, bases, preparations, n).
    """
    picks, spans, firsts, lasts = sequences
    (start, readout), (slopes, openings, finals) = ends, out
    sums = np.zeros((len(directions), openings.shape[1], openings.shape[2], directions.shape[1]))
    for s in range(len(spans)):
        states = branches(start, firsts[s], FORWARDS, both[0])
        effects = branches(readout, lasts[s], BACKWARDS, both[1])
        body, used = picks[spans[s, 0] : spans[s, 1]], np.zeros(len(sums), np.bool_)
        states, effects = _pull(states, effects, body, both, (sums, used), (_FIRST, _FIRST))
        for p in range(firsts.shape[1]):
            opening = _pull(start, effects, firsts[s, p : p + 1], both, (sums, used), (p, _FIRST))
            _add(openings[s, p], opening[1])
        for b in range(lasts.shape[1]):
            last, corner = lasts[s, b : b + 1], (_FIRST, b * len(readout))
            _add(finals[s, b], _pull(states, readout, last, both, (sums, used), corner)[0])
        for gate in range(len(sums)):
            if used[gate]:
                _add(slopes[s], np.dot(sums[gate].reshape(slopes.shape[1], -1), directions[gate]))
                sums[gate] = 0


@compiled
def _add(total: Array, part: Array) -> None:
    """Numba takes seconds to compile `+=` of arrays."""
    for i in range(len(total)):
        for j in range(total.shape[1]):
            total[i, j] += part[i, j]

"""The compiled loop for probabilities alone, which takes many sequences forwards together.

Sequences of one plan mostly play the same gates between different Z rotations, so one call of BLAS
serves them all. Derivatives need each sequence's own trail, and have their loop in `loops`.
"""

import numpy as np

from calib2rb.models.simulator.lanes import LANES
from calib2rb.models.simulator.loops import (
    MOST_IN_LANES,
    Arrays,
    compiled,
    index,
    multiply_by_blas,
    multiply_in_lanes,
    multiply_qubit,
)
from calib2rb.models.simulator.tape import Tape

_ABREAST = 32  # sequences; enough to hide the cost of a call, and few enough to stay in the cache


@compiled
def walk_batched(
    rows: np.ndarray,
    picks: np.ndarray,
    spans: np.ndarray,
    circuit: Arrays,
    gates: np.ndarray,
    planes: np.ndarray,
) -> None:
    """Takes each span's equal share of the rows through its picks, in place."""
    stretches, share = circuit[2], len(rows) // max(len(spans), 1)
    scratch, now = np.empty((_ABREAST * share, rows.shape[1])), np.empty((_ABREAST, 3), np.int64)
    used = (planes[:, :, 0] >= 0).sum(axis=1)
    for base in range(0, len(spans), _ABREAST):
        own = spans[base : base + _ABREAST]
        own_rows, own_now = rows[base * share : (base + len(own)) * share], now[: len(own)]
        for place in range((own[:, 1] - own[:, 0]).max()):
            for k in range(len(own)):
                at = own[k, 0] + place
                for column in range(3):  # a sequence that has ended plays nothing
                    now[k, column] = stretches[index(picks[at]), column] if at < own[k, 1] else 0
            _advance(own_rows, own_now, circuit, gates, planes, used, scratch)


@compiled
def _advance(
    rows: np.ndarray,
    now: np.ndarray,
    circuit: Arrays,
    gates: np.ndarray,
    planes: np.ndarray,
    used: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """One stretch of each sequence. `now` holds its start and stop in `ops`, and its first turn."""
    ops, turns, _ = circuit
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
                            rows[row, i], rows[row, j] = (
                                cosine * x - sine * y,
                                sine * x + cosine * y,
                            )
            elif size in (4, 5):
                multiply_qubit(rows, low * share, high * share, gates, gate)
            elif size >= LANES and (high - low) * share * size <= MOST_IN_LANES:
                multiply_in_lanes(rows, low * share, high * share, gates, gate, scratch)
            else:
                multiply_by_blas(rows[low * share : high * share], gates[gate], scratch)


def frequent_stretches(tape: Tape, size: int) -> np.ndarray:
    """Those that are played so often that it pays to work out their matrix of this size."""
    ends = np.append(tape.firsts, np.tile(tape.lasts, tape.firsts.shape[1]))
    uses = _uses(tape.picks, tape.spans, len(tape.stretches)) * tape.firsts.shape[1]
    uses += np.bincount(ends, minlength=len(uses))
    return np.flatnonzero((tape.stretches[:, 1] - tape.stretches[:, 0] > 1) & (uses > 2 * size))


@compiled
def _uses(picks: np.ndarray, spans: np.ndarray, stretches: int) -> np.ndarray:
    uses = np.zeros(stretches, np.int64)
    for span in range(len(spans)):
        for at in range(index(spans[span, 0]), index(spans[span, 1])):
            uses[index(picks[at])] += 1
    return uses

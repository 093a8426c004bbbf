"""The compiled loop for gates that depend on what was played before them."""

import cmath

import numpy as np

from calib2rb.player.gate_set import GateSet
from calib2rb.player.loops import Arrays, compiled, index
from calib2rb.player.tape import Tape
from device_models.devices.memory import PULSE


def final_states(tape: Tape, gate_set: GateSet, states: np.ndarray) -> np.ndarray:
    """Of shape (sequences, preparations, bases, states, n). Each circuit starts at rest."""
    assert gate_set.memory
    out = np.empty((*tape.firsts.shape, tape.lasts.shape[1], *states.shape))
    numbers = [np.require(a, np.int64, ["C", "W"]) for a in (tape.spans, tape.firsts, tape.lasts)]
    gates = np.require(gate_set.gates, float, ["C", "W"]), np.require(gate_set.planes, int, "C")
    circuit, sequences = (tape.ops, tape.turns, tape.stretches), (tape.picks, *numbers)
    _play(np.array(states, order="C"), circuit, sequences, gates, tuple(gate_set.memory), out)
    return out


@compiled
def _play(
    start: np.ndarray,
    circuit: Arrays,
    sequences: Arrays,
    gates: Arrays,
    memory: Arrays,
    out: np.ndarray,
) -> None:
    picks, spans, firsts, lasts = sequences
    for s in range(len(spans)):
        for p in range(firsts.shape[1]):
            # For each rotor its two tails, then its phase, then the rotation that is still due.
            rows, past = start.copy(), np.zeros((len(memory[0]), 4), np.complex128)
            for rotor in range(len(past)):
                past[rotor, 2], past[rotor, 3] = cmath.exp(1j * memory[0][rotor]), 1
            scratch = np.empty(rows.shape[1])
            _walk(rows, past, firsts[s, p], circuit, gates, memory, scratch)
            for place in range(spans[s, 0], spans[s, 1]):
                _walk(rows, past, np.int64(picks[place]), circuit, gates, memory, scratch)
            for b in range(lasts.shape[1]):
                final, own = rows.copy(), past.copy()
                _walk(final, own, lasts[s, b], circuit, gates, memory, scratch)
                for rotor in range(len(past)):
                    _rotate(final, gates[1], rotor, own[rotor, 3])
                for row in range(len(final)):
                    for i in range(final.shape[1]):
                        out[s, p, b, row, i] = final[row, i]


@compiled
def _walk(
    rows: np.ndarray,
    past: np.ndarray,
    pick: np.int64,
    circuit: Arrays,
    gates: Arrays,
    memory: Arrays,
    scratch: np.ndarray,
) -> None:
    """One stretch, in place."""
    (ops, turns, stretches), (matrices, planes) = circuit, gates
    _, counts_z, advance_rad, framed, weights, kept, added = memory
    turn = stretches[pick, 2]
    for place in range(stretches[pick, 0], stretches[pick, 1]):
        op = ops[place]
        if op < 0:
            rotor, factor = -1 - op, complex(turns[turn, 0], turns[turn, 1])
            turn += 1
            past[rotor, PULSE] *= factor
            past[rotor, 2] *= factor if counts_z[rotor] else 1
            past[rotor, 3] *= factor
            continue
        for rotor in range(len(past)):
            before_rad = after_rad = 0.0
            for tail in range(2):
                before_rad += weights[op, rotor, tail, 0] * past[rotor, tail].imag
                after_rad += weights[op, rotor, tail, 1] * past[rotor, tail].imag
                past[rotor, tail] = (
                    past[rotor, tail] * kept[op, rotor, tail] + added[op, rotor, tail]
                )
            frame = past[rotor, 2] if framed[op, rotor] else 1 + 0j
            _rotate(rows, planes, rotor, past[rotor, 3] * _phase(before_rad) * frame.conjugate())
            past[rotor, 3] = _phase(after_rad) * frame
            past[rotor, 2] *= _phase(advance_rad[op, rotor])
        gate, size = index(op), index(rows.shape[1])
        for row in range(index(len(rows))):
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += matrices[gate, i, j] * rows[row, j]
                scratch[i] = total
            for i in range(size):
                rows[row, i] = scratch[i]


@compiled
def _phase(angle_rad: float) -> complex:
    return complex(np.cos(angle_rad), np.sin(angle_rad)) if angle_rad else 1 + 0j


@compiled
def _rotate(rows: np.ndarray, planes: np.ndarray, rotor: int, factor: complex) -> None:
    for plane in range(planes.shape[1] if factor != 1 else 0):
        a, b = planes[rotor, plane, 0], planes[rotor, plane, 1]
        for row in range(len(rows) if a >= 0 else 0):
            x, y = rows[row, index(a)], rows[row, index(b)]
            rows[row, index(a)] = factor.real * x - factor.imag * y
            rows[row, index(b)] = factor.imag * x + factor.real * y

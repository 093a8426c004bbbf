"""Gates that depend on what was played before, written out as plain gates between Z rotations."""

from dataclasses import replace

import numpy as np

from calib2rb.models.simulator.jit import compiled
from calib2rb.models.simulator.loops import Arrays
from calib2rb.models.simulator.tape import Tape
from device_models.devices.memory import PULSE, Memory

_PHASE, _DUE = 2, 3  # what a rotor keeps after its two tails: its phase, and the rotation to come


def written_out(tape: Tape, memory: Memory) -> Tape:
    """The same circuits, with a sequence for each preparation. Each starts without a past."""
    gates_before = np.append(0, np.cumsum(tape.ops >= 0))
    gates = np.diff(gates_before[tape.stretches[:, :2]])[:, 0]
    bodies = np.diff(np.append(0, gates[tape.picks].cumsum())[tape.spans]).sum()
    preparations, bases, rotors = tape.firsts.shape[1], tape.lasts.shape[1], len(memory.start_rad)
    count = gates[tape.firsts].sum() + preparations * (bodies + gates[tape.lasts].sum())
    numbers = np.arange(tape.firsts.size * (1 + bases), dtype=np.int32).reshape(-1, 1 + bases)
    room = int(count) + numbers.size
    out = np.empty(room * (1 + rotors), np.int32), np.empty((room * rotors, 2))
    stretches = np.empty((numbers.size, 4), np.int64)
    sequences = (np.require(a, np.int64, ["C", "W"]) for a in (tape.spans, tape.firsts, tape.lasts))
    circuit = tape.ops, tape.turns, tape.stretches
    _write(circuit, (tape.picks, *sequences), tuple(memory), out, stretches)
    return replace(
        tape,
        ops=out[0][: stretches[-1, 1]],
        turns=out[1][: stretches[-1, 3]],
        stretches=stretches,
        picks=np.zeros(0, np.int32),
        spans=np.zeros((len(numbers), 2), np.int64),
        firsts=numbers[:, :1].copy(),
        lasts=numbers[:, 1:].copy(),
    )


@compiled
def _write(
    circuit: Arrays, sequences: Arrays, memory: Arrays, out: Arrays, stretches: np.ndarray
) -> None:
    picks, spans, firsts, lasts = sequences
    at, number = np.zeros(2, np.int64), 0  # in the operations and in the rotations
    for s in range(len(spans)):
        for first in firsts[s]:
            past = np.zeros((len(memory[0]), 4), np.complex128)
            for rotor in range(len(past)):
                past[rotor, _PHASE], past[rotor, _DUE] = _factor(memory[0][rotor]), 1
            for ending in range(-1, lasts.shape[1]):
                stretches[number, 0], stretches[number, 2] = at[0], at[1]
                if ending < 0:
                    _stretch(first, past, circuit, memory, out, at)
                    for place in range(spans[s, 0], spans[s, 1]):
                        _stretch(np.int64(picks[place]), past, circuit, memory, out, at)
                else:
                    own = past.copy()
                    _stretch(lasts[s, ending], own, circuit, memory, out, at)
                    for rotor in range(len(own)):
                        _rotation(rotor, own[rotor, _DUE], out, at)
                stretches[number, 1], stretches[number, 3] = at[0], at[1]
                number += 1


@compiled
def _stretch(
    pick: np.int64, past: np.ndarray, circuit: Arrays, memory: Arrays, out: Arrays, at: np.ndarray
) -> None:
    ops, turns, stretches = circuit
    _, counts_z, advance_rad, framed, weights, counted_rad, kept, added = memory
    turn = stretches[pick, 2]
    for place in range(stretches[pick, 0], stretches[pick, 1]):
        op = ops[place]
        if op < 0:
            rotor, factor = -1 - op, complex(turns[turn, 0], turns[turn, 1])
            past[rotor, PULSE] *= factor
            past[rotor, _PHASE] *= factor if counts_z[rotor] else 1
            past[rotor, _DUE] *= factor
            turn += 1
            continue
        for rotor in range(len(past)):
            before_rad, after_rad = 0.0, -counted_rad[op, rotor]
            for tail in range(2):
                before_rad += weights[op, rotor, tail, 0] * past[rotor, tail].imag
                after_rad += weights[op, rotor, tail, 1] * past[rotor, tail].imag
                past[rotor, tail] *= kept[op, rotor, tail]
                past[rotor, tail] += added[op, rotor, tail]
            frame = past[rotor, _PHASE] if framed[op, rotor] else 1 + 0j
            _rotation(rotor, past[rotor, _DUE] * _factor(before_rad) * frame.conjugate(), out, at)
            past[rotor, _DUE] = _factor(after_rad) * frame
            past[rotor, _PHASE] *= _factor(advance_rad[op, rotor])
        out[0][at[0]] = op
        at[0] += 1


@compiled
def _factor(angle_rad: float) -> complex:
    return complex(np.cos(angle_rad), np.sin(angle_rad)) if angle_rad else 1 + 0j


@compiled
def _rotation(rotor: int, factor: complex, out: Arrays, at: np.ndarray) -> None:
    if factor != 1:
        out[0][at[0]], out[1][at[1], 0], out[1][at[1], 1] = -1 - rotor, factor.real, factor.imag
        at[0] += 1
        at[1] += 1

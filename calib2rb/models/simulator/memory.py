"""Gates that depend on what was played before, written out as plain gates between Z rotations."""

from dataclasses import replace

import numpy as np

from calib2rb.models.simulator.jit import Array, Arrays, compiled
from calib2rb.models.simulator.tape import Tape, spans_of
from device_models.devices.memory import PULSE, Memory

_PHASE, _DUE = 2, 3  # what a rotor keeps after its two tails: its phase, and the rotation to come
_SETTLED = 1e-14  # the change in all that a rotor keeps, from one repeat of a germ to the next


def written_out(tape: Tape, memory: Memory) -> Tape:
    """The same circuits, with a sequence for each preparation. Each starts without a past.

    Once a repeated germ leaves the past as it finds it, its repeats are one stretch again.
    """
    gates_before = np.append(0, np.cumsum(tape.ops >= 0))
    gates = np.diff(gates_before[tape.stretches[:, :2]])[:, 0]
    bodies = np.diff(np.append(0, gates[tape.picks].cumsum())[tape.spans]).sum()
    preparations, bases, rotors = tape.firsts.shape[1], tape.lasts.shape[1], len(memory.start_rad)
    count = gates[tape.firsts].sum() + preparations * (bodies + gates[tape.lasts].sum())
    numbers = np.arange(tape.firsts.size * (2 + bases), dtype=np.int32).reshape(-1, 2 + bases)
    room = int(count) + numbers.size
    out = np.empty(room * (1 + rotors), np.int32), np.empty((room * rotors, 2))
    ends, repeats = np.zeros((numbers.size + 1, 2), np.int64), np.zeros(len(numbers), np.int64)
    sequences = (np.require(a, np.int64, ["C", "W"]) for a in (tape.spans, tape.firsts, tape.lasts))
    _write(tape.circuit, (tape.picks, *sequences), tuple(memory), out, ends, repeats)
    return replace(
        tape,
        ops=out[0][: ends[-1, 0]],
        turns=out[1][: ends[-1, 1]],
        stretches=np.stack([ends[:-1], ends[1:]], axis=-1).reshape(-1, 4),
        picks=numbers[:, 1].repeat(repeats),
        spans=spans_of(repeats),
        firsts=numbers[:, :1].copy(),
        lasts=numbers[:, 2:].copy(),
    )


@compiled
def _write(circuit, sequences, memory, out, ends, repeats) -> None:  # type: ignore[no-untyped-def]
    """Each circuit's opening, its settled germ if any, and its endings, with where each `ends`."""
    picks, spans, firsts, lasts = sequences
    at, number = np.zeros(2, np.int64), 1  # in the operations and in the rotations
    for s in range(len(spans)):
        alike = stop = spans[s, 1]
        while alike > spans[s, 0] and picks[alike - 1] == picks[stop - 1]:
            alike -= 1
        for p, first in enumerate(firsts[s]):
            past = np.zeros((len(memory[0]), 4), np.complex128)
            for rotor in range(len(past)):
                past[rotor, _PHASE], past[rotor, _DUE] = _factor(memory[0][rotor]), 1
            _stretch(first, past, circuit, memory, out, at)
            before = past.copy()
            for place in range(spans[s, 0], stop):
                ends[number, 0], ends[number, 1] = at[0], at[1]
                _stretch(np.int64(picks[place]), past, circuit, memory, out, at)
                if place >= alike - 1 and _settles(before, past) and place >= alike:
                    repeats[s * firsts.shape[1] + p] = stop - place
                    break
            else:
                ends[number, 0], ends[number, 1] = at[0], at[1]
            for ending in range(-1, lasts.shape[1]):
                if ending >= 0:
                    own = past.copy()
                    _stretch(lasts[s, ending], own, circuit, memory, out, at)
                    for rotor in range(len(own)):
                        _rotation(rotor, own[rotor, _DUE], out, at)
                number += 1
                ends[number, 0], ends[number, 1] = at[0], at[1]
            number += 1


@compiled
def _settles(before: Array, past: Array) -> bool:
    """Whether the two are the same. `before` then takes the past's values."""
    change = 0.0
    for rotor in range(len(past)):
        for k in range(past.shape[1]):
            step, before[rotor, k] = past[rotor, k] - before[rotor, k], past[rotor, k]
            change += abs(step.real) + abs(step.imag)
    return change < _SETTLED


@compiled
def _stretch(
    pick: int, past: Array, circuit: Arrays, memory: Arrays, out: Arrays, at: Array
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
    if abs(angle_rad) < 1e-4:  # exact to the last digit, and much quicker
        return complex(1 - angle_rad**2 / 2, angle_rad - angle_rad**3 / 6)
    return complex(np.cos(angle_rad), np.sin(angle_rad))


@compiled
def _rotation(rotor: int, factor: complex, out: Arrays, at: Array) -> None:
    if factor != 1:
        out[0][at[0]], out[1][at[1], 0], out[1][at[1], 1] = -1 - rotor, factor.real, factor.imag
        at[0] += 1
        at[1] += 1

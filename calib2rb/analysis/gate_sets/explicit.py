"""Circuits that are given gate by gate, with their counts, as recordings.

Those that are made of a run's random elements are recognised as such, so that a run which was
exported and read back is fitted as the run is.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from calib2rb.analysis.gate_sets.ideal import amplification
from calib2rb.analysis.gate_sets.recordings import Recording, with_layers
from calib2rb.circuits.compilation.compiler import Compiler
from calib2rb.circuits.gates import Native
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.programs import Piece, Programs, Stage, Step, fixed, singly
from calib2rb.circuits.pulses import Pulse, Pulses
from calib2rb.core.data import Group
from calib2rb.models.simulator.tape import tape_of
from device_models._io.errors import InputError

_WALK_REACH = 4  # a random walk of n steps all but never strays beyond this times √n
_LEAST_SHUFFLED = 0.3  # of the changes of length in a list, the share that must go either way


class CountedCircuit(NamedTuple):
    qubits: Group  # the register, all of which is measured
    pulses: Pulses
    counts: Mapping[str, float]  # by bits, of which the first is the first qubit's
    time_s: float | None = None


class _Shape(NamedTuple):
    """All of a circuit but its Z rotations."""

    point: Point
    steps: tuple[Step, ...]


def recordings_of(circuits: Sequence[CountedCircuit]) -> list[Recording]:
    """Qubits that a two-qubit gate joins in any circuit are a pair in all."""
    natives = _natives(circuits)
    alike: dict[_Shape, list[tuple[int, np.ndarray]]] = defaultdict(list)
    for number, circuit in enumerate(circuits):
        shape, angles_rad = _taken_apart(circuit, natives)
        alike[shape].append((number, angles_rad))
    order, found = _order(circuits), []
    for (point, steps), members in alike.items():
        numbers, angles_rad = [number for number, _ in members], np.array([a for _, a in members])
        own = [circuits[number] for number in numbers]
        programs = _as_elements(point, steps, angles_rad, natives)
        found.append(
            Recording(
                point=point,
                programs=programs or _as_written(point, steps, angles_rad),
                counts={group: _marginals(own, group) for group in point.groups},
                order=None if order is None else order[numbers],
                natives=natives,
            )
        )
    return _all_random_or_none(found)


def _natives(circuits: Sequence[CountedCircuit]) -> dict[Group, Native]:
    natives: dict[Group, Native] = {}
    for register in dict.fromkeys(circuit.qubits for circuit in circuits):
        gates = (p[:2] for c in circuits if c.qubits == register for p in c.pulses)
        for kind, qubits in dict.fromkeys(gates):
            for a, b in _pairs(qubits) if kind not in ("z", "x90", "wait") else ():
                known = (pair for pair in natives if {a, b} & set(pair))
                pair = next(known, tuple(sorted((a, b), key=register.index)))
                native = Native(kind, backwards=kind == "ecr" and a != pair[0])
                if set(pair) != {a, b}:
                    raise InputError(
                        f"gates join {a} and {b}, and also {pair[0]} and {pair[1]}; only single "
                        "qubits and separate pairs can be fitted, so diagnose each pair apart"
                    )
                if natives.setdefault(pair, native) != native:
                    raise InputError(
                        f"{a} and {b} play two kinds of two-qubit gate, or an ECR in both "
                        "directions; the model has one, so diagnose the circuits of each apart"
                    )
    return natives


def _pairs(qubits: Group) -> Iterator[tuple[str, str]]:
    return zip(qubits[::2], qubits[1::2], strict=True)


def _taken_apart(
    circuit: CountedCircuit, natives: Mapping[Group, Native]
) -> tuple[_Shape, np.ndarray]:
    """With the Z rotations (steps, driven qubits) before each step. Later ones are not seen."""
    played = [p for p in circuit.pulses if p.kind != "wait" or p.wait_ns]
    point = _point(circuit.qubits, played, natives)
    played = played[2 * bool(point.excited) :]
    column = {name: k for k, name in enumerate(point.driven)}

    @cache
    def step_of(kind: str, qubits: Group, wait_ns: float) -> Step:
        if kind == "wait":
            return Step(kind, point.groups, wait_ns)
        if kind == "x90":
            return Step(kind, singly([name for name in column if name in qubits]))
        own = [(pair, natives[pair]) for pair in point.groups if set(pair) <= set(qubits)]
        return Step(kind, tuple(pair[::-1] if native.backwards else pair for pair, native in own))

    steps, angles_rad, due = [], [], [0.0] * len(column)
    for kind, qubits, angle_rad, wait_ns in (pulse[:4] for pulse in played):
        if kind != "z":
            steps.append(step_of(kind, qubits, wait_ns))
            angles_rad.append(due)
            due = [0.0] * len(column)
        for name in filter(column.__contains__, qubits) if kind == "z" else ():
            due[column[name]] += float(angle_rad)  # type: ignore[arg-type]
    return _Shape(point, tuple(steps)), np.reshape(angles_rad, (len(steps), len(column)))


def _point(register: Group, played: Sequence[Pulse], natives: Mapping[Group, Native]) -> Point:
    """A qubit that is only flipped first, or left alone, is a spectator of those that play."""
    home = {name: pair for pair in natives for name in pair if set(pair) <= set(register)}
    opening = list(takewhile(lambda pulse: pulse.kind == "x90", played[:2]))
    flipped = opening[0].qubits if len(opening) == 2 and opening[0] == opening[1] else ()
    busy = {name for pulse in played[2 * bool(flipped) :] if pulse.kind != "z" for name in pulse[1]}
    if not busy or set(flipped) & (busy | home.keys()):
        busy, flipped = busy | set(flipped), ()
    groups = (home.get(name, (name,)) for name in register if name in busy or not busy)
    return Point(case="", frame="dressed", groups=tuple(dict.fromkeys(groups)), excited=flipped)


def _as_elements(
    point: Point, steps: tuple[Step, ...], angles_rad: np.ndarray, natives: Mapping[Group, Native]
) -> Programs | None:
    """The programs, if they are two or more elements that each end in the same wait."""
    element = tuple(step for step in Compiler(natives).steps(point.groups) if step.kind != "z")
    delay_ns = steps[-1].wait_ns if steps else 0.0
    wait = Step("wait", point.groups, delay_ns)
    element += (wait,) * bool(delay_ns)
    count = len(steps) // len(element)
    if count < 2 or steps != element * count:
        return None
    angles_rad = angles_rad.reshape(len(angles_rad), count, len(element), -1)

    def stage(own: np.ndarray) -> Stage:
        piece = _piece(point, element, own.reshape(-1, *own.shape[2:]))
        picks = np.arange(own.shape[0] * own.shape[1]).reshape(own.shape[:2])
        return Stage(piece if delay_ns else piece + fixed(point.driven, wait), picks)

    first, body, last = map(stage, np.split(angles_rad, [1, count - 1], axis=1))
    return Programs(point.driven, point.excited, first, body, last, random=True)


def _as_written(point: Point, steps: tuple[Step, ...], angles_rad: np.ndarray) -> Programs:
    nothing, count = fixed(point.driven), len(angles_rad)
    return Programs(
        driven=point.driven,
        excited=point.excited,
        first=Stage(_piece(point, steps, angles_rad), np.arange(count)[:, None]),
        body=Stage(nothing, np.zeros((count, 0), dtype=int)),
        last=Stage(nothing, np.zeros((count, 1), dtype=int)),
    )


def _piece(point: Point, steps: tuple[Step, ...], angles_rad: np.ndarray) -> Piece:
    rotated, z = np.asarray(angles_rad.any(axis=(0, 2))), Step("z", singly(point.driven))
    each = ((z, step) if own else (step,) for step, own in zip(steps, rotated, strict=True))
    return Piece(tuple(step for own in each for step in own), angles_rad[:, rotated])


def _all_random_or_none(found: list[Recording]) -> list[Recording]:
    """Two pulses that are repeated look like elements too, but amplify as no random walk does."""

    def amplifies(each: Recording, group: Group) -> bool:
        tape = with_layers(tape_of([each.programs], group), group, lambda step: 0.0)
        pulses = sum(step.kind not in ("z", "wait") for step in each.programs.first.piece.steps)
        reach = _WALK_REACH * np.sqrt(pulses * (tape.lengths + 1))
        return bool(np.any(amplification(tape, group).gains > reach))

    if all(e.programs.random and not any(amplifies(e, group) for group in e.counts) for e in found):
        return found
    return [replace(each, programs=replace(each.programs, random=False)) for each in found]


def _marginals(circuits: Sequence[CountedCircuit], group: Group) -> np.ndarray:
    counts = np.zeros((len(circuits), 1, 1, 2 ** len(group)))
    for into, circuit in zip(counts[:, 0, 0], circuits, strict=True):
        places = [circuit.qubits.index(name) for name in group]
        for bits, count in circuit.counts.items():
            into[int("".join(bits[k] for k in places), 2)] += count
    return counts


def _order(circuits: Sequence[CountedCircuit]) -> np.ndarray | None:
    """Without times, a shuffled list is taken to be as played. In a sorted one, whatever the
    model lacks would pass for drift."""
    times_s = [circuit.time_s for circuit in circuits]
    if None not in times_s:
        return np.array(times_s) if len(set(times_s)) > 1 else None
    changes = np.diff([sum(pulse.kind != "z" for pulse in c.pulses) for c in circuits])
    either_way = min(np.sum(changes > 0), np.sum(changes < 0))
    shuffled = either_way > max(_LEAST_SHUFFLED * np.count_nonzero(changes), 4)
    return np.arange(len(circuits)) if shuffled else None

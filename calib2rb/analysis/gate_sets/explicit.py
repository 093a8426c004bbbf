"""Circuits that are given gate by gate, with their counts, as recordings of native gates.

Those that are made of a run's random elements are recognised as such, so that a run which was
exported and read back is fitted as the run is.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain, zip_longest

import numpy as np

from calib2rb.analysis.gate_sets.named_gates import rotated_sites
from calib2rb.analysis.gate_sets.recordings import Recording, amplification, layered_tape
from calib2rb.circuits.compiler import Compiler
from calib2rb.circuits.explicit import Pulse, Pulses, wait, x90, z
from calib2rb.circuits.gates import NATIVE_GATES, Native
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.programs import Piece, Programs, Stage, Step, fixed, singly
from calib2rb.core.data import Group
from calib2rb.models.dataset import CountedCircuit, Dataset, NamedGate, Passes, unitary_of
from device_models._io.errors import InputError
from device_models.channels.unitaries import exchanged
from device_models.devices.device import Device

_WALK_REACH = 4  # a random walk of n steps all but never strays beyond this times √n
_LEAST_SHUFFLED = 0.3  # of the changes of length in a list, the share that must go either way
_TOLERANCE = 1e-6


def recordings_of(circuits: Sequence[CountedCircuit]) -> list[Recording]:
    """Qubits that a two-qubit gate joins in any circuit are a pair in all."""
    natives, order, found = _natives(circuits), _order(circuits), []
    alike: dict[tuple, dict[int, np.ndarray]] = defaultdict(dict)  # in all but their Z rotations
    for number, circuit in enumerate(circuits):
        point, steps, angles_rad = _taken_apart(circuit, natives)
        alike[point, steps][number] = angles_rad
    for (point, steps), members in alike.items():
        own, angles_rad = [circuits[number] for number in members], np.array([*members.values()])
        recording = Recording(
            point=point,
            programs=_programs(point, steps, angles_rad, natives),
            counts={group: _marginals(own, group) for group in point.groups},
            order=None if order is None else order[list(members)],
            natives=natives,
        )
        found.append(recording)
    if all(_is_random(each.programs, group) for each in found for group in each.counts):
        return found
    return [replace(each, programs=replace(each.programs, random=False)) for each in found]


def _natives(circuits: Sequence[CountedCircuit]) -> dict[Group, Native]:
    natives: dict[Group, Native] = {}
    for register in dict.fromkeys(circuit.qubits for circuit in circuits):
        gates = (p[:2] for c in circuits if c.qubits == register for p in c.pulses)
        for kind, qubits in dict.fromkeys(g for g in gates if g[0] not in ("z", "x90", "wait")):
            for a, b in zip(qubits[::2], qubits[1::2], strict=True):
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


def _taken_apart(circuit: CountedCircuit, natives: Mapping[Group, Native]) -> tuple:
    """Its point, its steps, and the Z rotations (steps, driven qubits) before each step."""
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
    return point, tuple(steps), np.reshape(angles_rad, (len(steps), len(column)))


def _point(register: Group, played: Sequence[Pulse], natives: Mapping[Group, Native]) -> Point:
    """A qubit that is only flipped first, or left alone, is a spectator of those that play."""
    home = {name: pair for pair in natives for name in pair if set(pair) <= set(register)}
    flips = len(played) > 1 and played[0].kind == "x90" and played[0] == played[1]
    flipped = played[0].qubits if flips else ()
    busy = {name for pulse in played[2 * bool(flipped) :] if pulse.kind != "z" for name in pulse[1]}
    if not busy or set(flipped) & (busy | home.keys()):
        busy, flipped = busy | set(flipped), ()
    groups = (home.get(name, (name,)) for name in register if name in busy or not busy)
    return Point(case="", frame="dressed", groups=tuple(dict.fromkeys(groups)), excited=flipped)


def _programs(
    point: Point, steps: tuple[Step, ...], angles_rad: np.ndarray, natives: Mapping[Group, Native]
) -> Programs:
    """They count as random if they are two or more elements that each end in the same wait."""
    element = tuple(step for step in Compiler(natives).steps(point.groups) if step.kind != "z")
    delay = Step("wait", point.groups, steps[-1].wait_ns if steps else 0.0)
    element += (delay,) * bool(delay.wait_ns)
    size, count = len(angles_rad), len(steps) // len(element)
    if count < 2 or steps != element * count:
        first = Stage(_piece(point, steps, angles_rad), np.arange(size)[:, None])
        body, last = (Stage(fixed(point.driven), np.zeros((size, k), dtype=int)) for k in (0, 1))
        return Programs(point.driven, point.excited, first, body, last)

    def stage(own: np.ndarray) -> Stage:
        piece = _piece(point, element, own.reshape(-1, *own.shape[2:]))
        picks = np.arange(size * own.shape[1]).reshape(own.shape[:2])
        return Stage(piece if delay.wait_ns else piece + fixed(point.driven, delay), picks)

    by_element = angles_rad.reshape(size, count, len(element), -1)
    first, body, last = map(stage, np.split(by_element, [1, count - 1], axis=1))
    return Programs(point.driven, point.excited, first, body, last, random=True)


def _piece(point: Point, steps: tuple[Step, ...], angles_rad: np.ndarray) -> Piece:
    rotated, z_step = np.asarray(angles_rad.any(axis=(0, 2))), Step("z", singly(point.driven))
    each = ((z_step, step) if own else (step,) for step, own in zip(steps, rotated, strict=True))
    return Piece(tuple(chain(*each)), angles_rad[:, rotated])


def _is_random(programs: Programs, group: Group) -> bool:
    """Two pulses that are repeated look like elements too, but amplify as no random walk does."""
    if not programs.random:
        return False
    tape = layered_tape([programs], group, lambda step: 0.0)
    pulses = sum(step.kind not in ("z", "wait") for step in programs.first.piece.steps)
    gains, _ = amplification(tape, group)
    return not np.any(gains > _WALK_REACH * np.sqrt(pulses * (tape.lengths + 1)))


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


def native_circuits(data: Dataset, device: Device) -> Iterator[CountedCircuit]:
    """Named gates in the native ones: a circuit for each pass, on the device's qubits.

    A rotation about Z is virtual, one about the equator is one X90 or two, and an idle gate lasts
    as long as an X90.
    """
    qubits, circuits = _on_device(data.qubits, device), data.circuits
    gates = [_pulses(gate, qubits, device) for gate in data.named_gates]
    rows = np.arange(len(circuits))
    passes = data.parts[0].passes or Passes(rows, 0 * rows, data.counts)
    bits = [format(k, f"0{len(qubits)}b") for k in range(data.dim)]
    for number, time, counts in zip(*passes, strict=True):
        pulses = tuple(chain.from_iterable(map(gates.__getitem__, circuits[number].tolist())))
        yield CountedCircuit(qubits, pulses, dict(zip(bits, counts, strict=True)), float(time))


def _on_device(labels: Group, device: Device) -> Group:
    """The device's qubits of the same names or numbers, or its only ones."""
    for names in labels, tuple(f"Q{label}" for label in labels):
        if set(names) <= device.qubits.keys():
            return names
    if len(device.qubits) == len(labels):
        return tuple(device.qubits)
    raise InputError(
        f"the circuits are on {', '.join(labels)}, which {device.name} does not have; give a "
        f"device file that names them, or that has only {len(labels)} qubit(s)"
    )


def _pulses(gate: NamedGate, qubits: Group, device: Device) -> Pulses:
    rotation_rad = gate.rotation_rad
    refusal = InputError(
        f"the physical model has no gate {gate.label[:40]}. It has idle gates, rotations about Z, "
        "rotations by 90° and 180° about the equator, CZ, ECR and √iSWAP; leave out the device to "
        "fit each gate as a free channel"
    )
    if rotated_sites(rotation_rad) is None:
        unitary = unitary_of(rotation_rad)
        for kind in "cz", "ecr", "sqrt_iswap":
            for own, pair in (unitary, qubits), (exchanged(unitary), qubits[::-1]):
                if abs(np.vdot(NATIVE_GATES[kind].unitary, own)) > 4 - _TOLERANCE:
                    return (Pulse(kind, pair),)
        raise refusal
    if not rotation_rad.any():
        return wait(max(device.qubit(name).x90_ns or 0.0 for name in qubits))
    each = [rotation_rad] if len(qubits) == 1 else [rotation_rad[3::4], rotation_rad[:3]]
    before: Pulses = ()
    after: Pulses = ()
    pulsed = []
    for name, (along_x, along_y, along_z) in zip(qubits, each, strict=True):
        quarters = math.hypot(along_x, along_y) / (math.pi / 2)
        count, axis_rad = round(quarters), math.atan2(along_y, along_x)
        if abs(quarters - count) > _TOLERANCE or count > 2 or (count and along_z):
            raise refusal
        before, after = before + z((name,), along_z - axis_rad), after + z((name,), axis_rad)
        pulsed.append([name] * count)
    steps = (x90(tuple(filter(None, names))) for names in zip_longest(*pulsed))
    return before + tuple(chain(*steps)) + after

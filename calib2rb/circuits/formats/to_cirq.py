"""A plan's circuits for Cirq: each from cached moments, or a template with a sweep of angles."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, reduce
from operator import iadd
from typing import Any

import cirq
import numpy as np
import sympy

from calib2rb.circuits.compilation.native_gates import NATIVE_GATES
from calib2rb.circuits.formats.phased import VIRTUAL_Z, z_folded
from calib2rb.circuits.formats.qubit_maps import require_distinct, require_entries
from calib2rb.circuits.formats.templates import steps_of
from calib2rb.circuits.plans.order import programs_of
from calib2rb.circuits.plans.plan import Plan
from calib2rb.circuits.programs import Piece, Programs, Step, rounded
from device_models._io.errors import InputError

MEASUREMENT_KEY = "m"
X90 = NATIVE_GATES["x90"].cirq(cirq)
_CACHED = 2**15
Moments = tuple[cirq.Moment, ...]


def cirq_renderer(
    register: Sequence[str],
    qubit_map: Mapping[str, cirq.Qid] | None = None,
    x90: cirq.Gate = X90,
    form: str = VIRTUAL_Z,
) -> Callable[[Programs], Iterator[cirq.Circuit]]:
    """A function from programs to their circuits, which end by measuring all the register."""
    qubits = tuple(zip(register, mapped_qubits(register, qubit_map), strict=True))
    measurement = cirq.Moment(cirq.measure(*(qubit for _, qubit in qubits), key=MEASUREMENT_KEY))
    if form != VIRTUAL_Z:
        return _phased_renderer(dict(qubits), measurement, form)

    def variants(piece: Piece, driven: tuple[str, ...]) -> list[Moments]:
        build = _piece_builder(piece.steps, driven, qubits, x90)
        return [build(row.tobytes()) for row in rounded(piece.angles_rad / np.pi)]  # a cache's key

    def render(programs: Programs) -> Iterator[cirq.Circuit]:
        prelude = _piece_builder(programs.prelude, (), qubits, x90)(b"")
        stages = programs.first, programs.body, programs.last
        first, body, last = (variants(stage.piece, programs.driven) for stage in stages)
        for starts, picks, ends in zip(*(stage.picks.tolist() for stage in stages), strict=True):
            middle: list[cirq.Moment] = reduce(iadd, map(body.__getitem__, picks), [])
            for start in starts:
                for end in ends:
                    yield circuit_of((*prelude, *first[start], *middle, *last[end], measurement))

    return render


def _phased_renderer(
    qubit: Mapping[str, cirq.Qid], measurement: cirq.Moment, form: str
) -> Callable[[Programs], Iterator[cirq.Circuit]]:
    """With `cirq.PhasedXPowGate` and CZ, or for ions with IonQ's GPI2 and ZZ."""
    ionq = _ionq() if form == "ions" else None

    def pulse(phase_rad: float) -> cirq.Gate:
        if ionq:
            return ionq.GPI2Gate(phi=phase_rad / (2 * np.pi))
        return cirq.PhasedXPowGate(phase_exponent=phase_rad / np.pi, exponent=0.5)

    def moment(step: Step, phases_rad: list[float]) -> cirq.Moment:
        if step.kind == "x90":
            pulses = zip(step.targets, phases_rad, strict=True)
            return cirq.Moment.from_ops(*(pulse(phase).on(qubit[q]) for (q,), phase in pulses))
        if step.kind == "cz" and ionq:
            return cirq.Moment(ionq.ZZGate(theta=0.25)(qubit[a], qubit[b]) for a, b in step.targets)
        return _fixed_moment(step, qubit, X90)

    return lambda programs: (
        circuit_of((*(moment(*each) for each in circuit), measurement))
        for circuit in z_folded(programs, form)
    )


def _ionq() -> Any:
    try:
        import cirq_ionq
    except ImportError:
        raise InputError(
            "Cirq circuits for ions need the extra: pip install 'calib2rb[ionq]'"
        ) from None
    return cirq_ionq


def circuit_of(moments: Moments) -> cirq.Circuit:
    """`from_moments` checks every moment, which triples the time, so try Cirq's private way."""
    try:
        return cirq.Circuit._from_moments(moments, tags=())
    except (AttributeError, TypeError):
        return cirq.Circuit(moments)


@lru_cache(maxsize=64)
def _piece_builder(
    steps: tuple[Step, ...],
    driven: tuple[str, ...],
    qubits: tuple[tuple[str, cirq.Qid], ...],
    x90: cirq.Gate,
) -> Callable[[bytes], Moments]:
    """Builds the steps' moments from the bytes of their Z angles in half turns."""
    qubit = dict(qubits)
    template = [_fixed_moment(step, qubit, x90) for step in steps]
    z_steps = [
        (place, _z_builder(tuple((qubit[q], driven.index(q)) for (q,) in step.targets)))
        for place, step in enumerate(steps)
        if step.kind == "z"
    ]
    size = 8 * len(driven)

    @lru_cache(maxsize=_CACHED // (len(driven) + 1))
    def build(angles: bytes) -> Moments:
        moments = template.copy()
        for k, (place, z_moment) in enumerate(z_steps):
            moments[place] = z_moment(angles[k * size : (k + 1) * size])
        return tuple(moments)

    return build


@lru_cache(maxsize=16)
def _z_builder(targets: tuple[tuple[cirq.Qid, int], ...]) -> Callable[[bytes], cirq.Moment]:
    """Untagged Z gates: Google plays them virtually anyway, and cannot serialise `VirtualTag`."""

    @lru_cache(maxsize=_CACHED // len(targets))
    def build(angles: bytes) -> cirq.Moment:
        half_turns = np.frombuffer(angles).tolist()
        gates = (cirq.GateOperation(_z_gate(half_turns[k]), (qubit,)) for qubit, k in targets)
        return cirq.Moment.from_ops(*gates)

    return build


@lru_cache(maxsize=_CACHED)
def _z_gate(half_turns: float) -> cirq.Gate:
    return cirq.ZPowGate(exponent=half_turns)


def _fixed_moment(step: Step, qubit: Mapping[str, cirq.Qid], x90: cirq.Gate) -> cirq.Moment:
    """A wait of no duration leaves an empty moment, which marks an element's end in no gate."""
    targets = [[qubit[name] for name in target] for target in step.targets]
    if step.kind == "z" or step.is_mark:
        return cirq.Moment()
    if step.kind == "wait":
        return cirq.Moment(cirq.wait(*target, nanos=step.wait_ns) for target in targets)
    gate = x90 if step.kind == "x90" else NATIVE_GATES[step.kind].cirq(cirq)
    return cirq.Moment(gate.on(*target) for target in targets)


def mapped_qubits(
    register: Sequence[str], qubit_map: Mapping[str, cirq.Qid] | None
) -> list[cirq.Qid]:
    if qubit_map is None:
        return [cirq.NamedQubit(name) for name in register]
    require_entries(register, qubit_map)
    qubits = [qubit_map[name] for name in register]
    require_distinct(register, qubits)
    return qubits


_OPENING = "start"
_TEMPLATES_KEPT = 32  # about two delays' lengths; a long template takes tens of MB


@dataclass(frozen=True, eq=False)
class CirqTemplate:
    circuit: cirq.Circuit
    symbols: list[str]  # for the columns of a table
    has_opening: bool

    def sweep(self, angles_rad: np.ndarray) -> cirq.Sweep:
        columns = rounded(angles_rad.T / np.pi).tolist()
        opening = [cirq.Points(_OPENING, [0.0] * len(angles_rad))] * self.has_opening
        return cirq.Zip(*opening, *map(cirq.Points, self.symbols, columns))


def cirq_templates(
    plan: Plan, qubit_map: Mapping[str, cirq.Qid] | None, x90: cirq.Gate
) -> Callable[[int], CirqTemplate]:
    """From the number of a block to its template."""
    return lru_cache(_TEMPLATES_KEPT)(
        lambda k: cirq_template(programs_of(plan.blocks[k][:1]), plan.register, qubit_map, x90)
    )


def cirq_template(
    programs: Programs,
    register: Sequence[str],
    qubit_map: Mapping[str, cirq.Qid] | None,
    x90: cirq.Gate,
) -> CirqTemplate:
    """Every Z has a symbol, even one that never changes, and every qubit begins with one.

    Cirq's `simulate` first plays whatever comes before a qubit's first symbol. That would pull
    moments apart, and so change the noise of a sampler that is built on it.
    """
    qubit = dict(zip(register, mapped_qubits(register, qubit_map), strict=True))
    steps, acting = steps_of(programs), programs.driven + programs.excited
    has_opening = steps[0].kind != "z" or len(steps[0].targets) < len(acting)
    opening = cirq.Moment(_z(_OPENING, qubit[name]) for name in acting)
    moments, fixed = [opening] * has_opening, cache(lambda step: _fixed_moment(step, qubit, x90))
    symbols: list[str] = []
    for step in steps:
        if step.kind != "z":
            moments.append(fixed(step))
            continue
        own = [f"a{len(symbols) + k}" for k in range(len(step.targets))]
        moments.append(cirq.Moment.from_ops(*map(_z, own, (qubit[q] for (q,) in step.targets))))
        symbols += own
    moments.append(cirq.Moment(cirq.measure(*qubit.values(), key=MEASUREMENT_KEY)))
    return CirqTemplate(circuit_of(tuple(moments)), symbols, has_opening)


def _z(symbol: str, qubit: cirq.Qid) -> cirq.Operation:
    return cirq.GateOperation(cirq.ZPowGate(exponent=sympy.Symbol(symbol)), (qubit,))

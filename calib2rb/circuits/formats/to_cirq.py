"""A plan's circuits for Cirq: each from cached moments, or a template with a sweep of angles."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, lru_cache, reduce
from operator import iadd
from typing import NamedTuple

import cirq
import numpy as np
import sympy

from calib2rb.circuits.formats.checks import VIRTUAL_Z, require_distinct, require_entries
from calib2rb.circuits.gates import NATIVE_GATES
from calib2rb.circuits.plans.plan import Plan, programs_of
from calib2rb.circuits.programs import Piece, Programs, Step, rounded, steps_of, z_folded
from calib2rb.core.data import Group
from device_models._io.errors import InputError

MEASUREMENT_KEY = "m"
X90 = NATIVE_GATES["x90"].cirq(cirq)
_CACHED = 2**15
_OPENING = "start"
_TEMPLATES_KEPT = 32  # about two delays' lengths; a long template takes tens of MB
Moments = Sequence[cirq.Moment]
QubitMap = Mapping[str, cirq.Qid]


def cirq_renderer(
    register: Sequence[str],
    qubit_map: QubitMap | None = None,
    x90: cirq.Gate = X90,
    form: str = VIRTUAL_Z,
) -> Callable[[Programs], Iterator[cirq.Circuit]]:
    """A function from programs to their circuits, which end by measuring all the register."""
    qubit, measurement = _qubits(register, qubit_map)
    if form != VIRTUAL_Z:
        return _phased_renderer(qubit, measurement, form)
    qubits = tuple(qubit.items())

    def variants(piece: Piece, driven: Group) -> list[Moments]:
        build = _piece_builder(piece.steps, driven, qubits, x90)
        return [build(row.tobytes()) for row in rounded(piece.angles_rad / np.pi)]  # a cache's key

    def render(programs: Programs) -> Iterator[cirq.Circuit]:
        prelude = _piece_builder(programs.prelude, (), qubits, x90)(b"")
        for first, middle, last in programs.assembled(variants, lambda m: reduce(iadd, m, [])):
            yield _circuit((*prelude, *first, *middle, *last, measurement))

    return render


def _phased_renderer(
    qubit: QubitMap, measurement: cirq.Moment, form: str
) -> Callable[[Programs], Iterator[cirq.Circuit]]:
    """With `cirq.PhasedXPowGate` and CZ, or for ions with IonQ's GPI2 and ZZ."""
    if ions := form == "ions":
        try:
            from cirq_ionq import GPI2Gate, ZZGate
        except ImportError:
            remedy = "pip install 'calib2rb[ionq]'"
            raise InputError(f"Cirq circuits for ions need the extra: {remedy}") from None

    def pulse(phase_rad: float) -> cirq.Gate:
        if ions:
            return GPI2Gate(phi=phase_rad / (2 * np.pi))
        return cirq.PhasedXPowGate(phase_exponent=phase_rad / np.pi, exponent=0.5)

    def moment(step: Step, phases_rad: list[float]) -> cirq.Moment:
        if step.kind == "x90":
            pulses = zip(step.targets, phases_rad, strict=True)
            return cirq.Moment.from_ops(*(pulse(phase).on(qubit[q]) for (q,), phase in pulses))
        if step.kind == "cz" and ions:
            return cirq.Moment(ZZGate(theta=0.25)(qubit[a], qubit[b]) for a, b in step.targets)
        return _fixed_moment(step, qubit, X90)

    return lambda programs: (
        _circuit((*(moment(*each) for each in circuit), measurement))
        for circuit in z_folded(programs, form)
    )


class CirqTemplate(NamedTuple):
    circuit: cirq.Circuit
    symbols: list[str]  # for the columns of a table
    has_opening: bool

    def sweep(self, angles_rad: np.ndarray) -> cirq.Sweep:
        columns = rounded(angles_rad.T / np.pi).tolist()
        opening = [cirq.Points(_OPENING, [0.0] * len(angles_rad))] * self.has_opening
        return cirq.Zip(*opening, *map(cirq.Points, self.symbols, columns))


def cirq_templates(
    plan: Plan, qubit_map: QubitMap | None, x90: cirq.Gate
) -> Callable[[int], CirqTemplate]:
    """From the number of a block to its template."""
    return lru_cache(_TEMPLATES_KEPT)(
        lambda k: cirq_template(programs_of(plan.blocks[k][:1]), plan.register, qubit_map, x90)
    )


def cirq_template(
    programs: Programs, register: Sequence[str], qubit_map: QubitMap | None, x90: cirq.Gate
) -> CirqTemplate:
    """Every Z has a symbol, even one that never changes, and every qubit begins with one.

    Cirq's `simulate` first plays whatever comes before a qubit's first symbol. That would pull
    moments apart, and so change the noise of a sampler that is built on it.
    """

    def z(symbol: str, name: str) -> cirq.Operation:
        return cirq.GateOperation(cirq.ZPowGate(exponent=sympy.Symbol(symbol)), (qubit[name],))

    qubit, measurement = _qubits(register, qubit_map)
    fixed = cache(lambda step: _fixed_moment(step, qubit, x90))
    steps, acting = steps_of(programs), programs.driven + programs.excited
    has_opening = steps[0].kind != "z" or len(steps[0].targets) < len(acting)
    moments = [cirq.Moment(z(_OPENING, name) for name in acting)] * has_opening
    symbols: list[str] = []
    for step in steps:
        if step.kind == "z":
            own = [f"a{len(symbols) + k}" for k in range(len(step.targets))]
            moments.append(cirq.Moment.from_ops(*map(z, own, (q for (q,) in step.targets))))
            symbols += own
        else:
            moments.append(fixed(step))
    return CirqTemplate(_circuit((*moments, measurement)), symbols, has_opening)


def _qubits(register: Sequence[str], qubit_map: QubitMap | None) -> tuple[QubitMap, cirq.Moment]:
    """Cirq's qubits by name, and the measurement of them all."""
    if qubit_map is None:
        qubit_map = {name: cirq.NamedQubit(name) for name in register}
    require_entries(register, qubit_map)
    qubit = {name: qubit_map[name] for name in register}
    require_distinct(register, qubit.values())
    return qubit, cirq.Moment(cirq.measure(*qubit.values(), key=MEASUREMENT_KEY))


def _circuit(moments: Moments) -> cirq.Circuit:
    """`from_moments` checks every moment, which triples the time, so try Cirq's private way."""
    try:
        return cirq.Circuit._from_moments(moments, tags=())
    except (AttributeError, TypeError):
        return cirq.Circuit(moments)


@lru_cache(maxsize=64)
def _piece_builder(
    steps: tuple[Step, ...], driven: Group, qubits: tuple[tuple[str, cirq.Qid], ...], x90: cirq.Gate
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


def _fixed_moment(step: Step, qubit: QubitMap, x90: cirq.Gate) -> cirq.Moment:
    """A wait of no duration leaves an empty moment, which marks an element's end in no gate."""
    targets = [[qubit[name] for name in target] for target in step.targets]
    if step.kind == "z" or step.is_mark:
        return cirq.Moment()
    if step.kind == "wait":
        return cirq.Moment(cirq.wait(*target, nanos=step.wait_ns) for target in targets)
    gate = x90 if step.kind == "x90" else NATIVE_GATES[step.kind].cirq(cirq)
    return cirq.Moment(gate.on(*target) for target in targets)

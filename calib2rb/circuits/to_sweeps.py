"""A template as a `cirq.Circuit` with symbols, and its table of angles as a sweep."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import cirq
import numpy as np
import sympy

from calib2rb.circuits.native import Programs, rounded
from calib2rb.circuits.programs import programs_of
from calib2rb.circuits.templates import steps_of
from calib2rb.circuits.to_cirq import MEASUREMENT_KEY, circuit_of, fixed_moment, mapped_qubits
from calib2rb.sequences.plan import Plan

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
    moments, fixed = [opening] * has_opening, cache(lambda step: fixed_moment(step, qubit, x90))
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

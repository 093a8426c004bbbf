"""A plan's circuits as OpenQASM 3. Cirq's own export would drop the waits and has no barriers."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from calib2rb.circuits.compilation.native_gates import NATIVE_GATES
from calib2rb.circuits.programs import Piece, Programs, Step, rounded
from device_models.devices.device import Device


def qasm_renderer(
    register: Sequence[str],
    physical: Sequence[int] | None = None,
    device: Device | None = None,
    clock_ns: float | None = None,
) -> Callable[[Programs], Iterator[str]]:
    """A function from programs to their texts. Qubits appear by index only, never by name."""
    wires = Wires(register, physical, device, clock_ns)

    def variants(piece: Piece, driven: tuple[str, ...]) -> list[str]:
        template = "".join(wires.statements(step) for step in piece.steps)
        z_steps = [step for step in piece.steps if step.kind == "z"]
        played = np.array([[(name,) in s.targets for name in driven] for s in z_steps], dtype=bool)
        angles = piece.angles_rad[:, played.reshape(len(z_steps), len(driven))]
        return [template.format(*row) for row in rounded(angles).tolist()]

    def render(programs: Programs) -> Iterator[str]:
        stages = programs.first, programs.body, programs.last
        kinds = {step.kind for stage in stages for step in stage.piece.steps}
        defined = "".join(g.qasm_definition for kind, g in NATIVE_GATES.items() if kind in kinds)
        prelude = f'OPENQASM 3.0;\ninclude "stdgates.inc";\n{defined}{wires.declarations}'
        prelude += "".join(map(wires.statements, programs.prelude))
        footer = wires.measurements
        first, body, last = (variants(stage.piece, programs.driven) for stage in stages)
        for starts, picks, ends in zip(*(stage.picks.tolist() for stage in stages), strict=True):
            middle = "".join(body[pick] for pick in picks)
            yield from (
                f"{prelude}{first[a]}{middle}{last[b]}{footer}" for a in starts for b in ends
            )

    return render


class Wires:
    """Statements on a register `q`, or on physical qubits such as $5."""

    def __init__(
        self,
        register: Sequence[str],
        physical: Sequence[int] | None,
        device: Device | None,
        clock_ns: float | None,
    ) -> None:
        self.device, self.tick_ns, size = device, clock_ns or 1e-6, len(register)
        wires = [f"${k}" for k in physical] if physical else [f"q[{k}]" for k in range(size)]
        self.wire = dict(zip(register, wires, strict=True))
        self.declarations = ("" if physical else f"qubit[{size}] q;\n") + f"bit[{size}] c;\n"
        self.measurements = "".join(f"c[{k}] = measure {wire};\n" for k, wire in enumerate(wires))
        # Without one after each pulse, a compiler would merge elements and cancel the identity's.
        self.barrier = f"barrier {', '.join(wires) if physical else 'q'};\n"

    def statements(self, step: Step) -> str:
        """With a field of `str.format` for each angle."""
        operands = [", ".join(self.wire[name] for name in target) for target in step.targets]
        if step.kind == "z":
            return "".join(f"rz({{!r}}) {operand};\n" for operand in operands)
        if step.is_mark:
            return self.barrier
        if step.kind == "wait":
            return f"{self.barrier}{_delay(step.wait_ns, ', '.join(operands))}{self.barrier}"
        gates = (f"{NATIVE_GATES[step.kind].qasm} {operand};\n" for operand in operands)
        return "".join((*gates, *self._padding(step), self.barrier))

    def _padding(self, step: Step) -> Iterator[str]:
        """Delays that fill a time step, or a scheduler may start its shorter gates late."""
        if self.device is None:
            return
        longest_ns = step.duration_ns(self.device)
        for target in step.targets:
            own_ns = NATIVE_GATES[step.kind].duration_ns(self.device, target)
            if own_ns and (ticks := int((longest_ns - own_ns) / self.tick_ns + 1e-3)):
                yield from (_delay(round(ticks * self.tick_ns, 9), self.wire[q]) for q in target)


def _delay(wait_ns: float, operands: str) -> str:
    return f"delay[{np.format_float_positional(wait_ns, trim='-')}ns] {operands};\n"

"""A plan's circuits as OpenQASM 3. Cirq's own export would drop the waits and has no barriers."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from calib2rb.circuits.gates import NATIVE_GATES
from calib2rb.circuits.programs import Piece, Programs, Step, played_angles, rounded, z_folded
from calib2rb.core.data import Group
from device_models.devices.device import Device

_BRAKET_GATES = {
    "phased-x": {"x90": f"prx({np.pi / 2}, {{!r}})", "cz": "cz"},
    "ions": {"x90": "gpi2({!r})", "cz": f"zz({np.pi / 2})"},
}


def qasm_renderer(
    register: Sequence[str],
    physical: Sequence[int] | None = None,
    device: Device | None = None,
    clock_ns: float | None = None,
) -> Callable[[Programs], Iterator[str]]:
    """A function from programs to their texts, on a register `q` or on physical qubits."""
    size, tick_ns = len(register), clock_ns or 1e-6
    wire, measurements = _wires(register, physical)
    declarations = ("" if physical else f"qubit[{size}] q;\n") + f"bit[{size}] c;\n"
    # Without one after each pulse, a compiler would merge elements and cancel the identity's.
    barrier = f"barrier {', '.join(wire.values()) if physical else 'q'};\n"

    def padding(step: Step, device: Device) -> Iterator[str]:
        """Delays that fill a time step, or a scheduler may start its shorter gates late."""
        longest_ns = step.duration_ns(device)
        for target in step.targets:
            own_ns = NATIVE_GATES[step.kind].duration_ns(device, target)
            if own_ns and (ticks := int((longest_ns - own_ns) / tick_ns + 1e-3)):
                yield from (_delay(round(ticks * tick_ns, 9), wire[name]) for name in target)

    def statements(step: Step) -> str:
        """With a field of `str.format` for each angle."""
        if step.kind == "z":
            return _on_each("rz({!r})", step, wire)
        if step.is_mark:
            return barrier
        if step.kind == "wait":
            operands = ", ".join(wire[name] for target in step.targets for name in target)
            return barrier + _delay(step.wait_ns, operands) + barrier
        delays = "".join(padding(step, device)) if device else ""
        return _on_each(NATIVE_GATES[step.kind].qasm, step, wire) + delays + barrier

    def variants(piece: Piece, driven: Group) -> list[str]:
        template = "".join(map(statements, piece.steps))
        return [template.format(*row) for row in rounded(played_angles(piece, driven)).tolist()]

    def render(programs: Programs) -> Iterator[str]:
        kinds = {step.kind for step in programs.distinct_steps}
        defined = "".join(g.qasm_definition for kind, g in NATIVE_GATES.items() if kind in kinds)
        header = f'OPENQASM 3.0;\ninclude "stdgates.inc";\n{defined}{declarations}'
        header += "".join(map(statements, programs.prelude))
        for first, middle, last in programs.assembled(variants, "".join):
            yield f"{header}{first}{middle}{last}{measurements}"

    return render


def braket_renderer(
    register: Sequence[str], physical: Sequence[int], form: str
) -> Callable[[Programs], Iterator[str]]:
    """Braket's dialect, in a verbatim box, without which its compiler would merge the pulses."""
    wire, measurements = _wires(register, physical)
    header = f"OPENQASM 3.0;\nbit[{len(wire)}] c;\n#pragma braket verbatim\nbox{{\n"
    # Ions play one gate at a time, and a lone qubit has none to keep in step with.
    barrier = f"barrier {', '.join(wire.values())};\n" * (form != "ions" and len(wire) > 1)

    def render(programs: Programs) -> Iterator[str]:
        for circuit in z_folded(programs, form):
            box = "".join(
                _on_each(_BRAKET_GATES[form][step.kind], step, wire).format(*phases_rad) + barrier
                for step, phases_rad in circuit
                if step.targets and not step.is_mark
            )
            yield f"{header}{box}}}\n{measurements}"

    return render


def _wires(register: Sequence[str], physical: Sequence[int] | None) -> tuple[dict[str, str], str]:
    """Each qubit's operand, which is an index and never its name, and the measurements of all."""
    wires = [f"${k}" for k in physical] if physical else [f"q[{k}]" for k in range(len(register))]
    measurements = "".join(f"c[{k}] = measure {wire};\n" for k, wire in enumerate(wires))
    return dict(zip(register, wires, strict=True)), measurements


def _on_each(gate: str, step: Step, wire: dict[str, str]) -> str:
    return "".join(f"{gate} {', '.join(wire[name] for name in on)};\n" for on in step.targets)


def _delay(wait_ns: float, operands: str) -> str:
    return f"delay[{np.format_float_positional(wait_ns, trim='-')}ns] {operands};\n"

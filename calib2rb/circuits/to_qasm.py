"""A plan's circuits as OpenQASM 3. Cirq's own export would drop the waits and has no barriers."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from calib2rb.circuits.native import Piece, Programs, Step

# Without a barrier after each pulse, a compiler would merge elements and cancel the identity's.
_BARRIER = "barrier q;\n"


def qasm_renderer(register: Sequence[str]) -> Callable[[Programs], Iterator[str]]:
    """A function from programs to their texts. Qubits appear by index only, never by name."""
    size = len(register)
    wire = {name: f"q[{index}]" for index, name in enumerate(register)}
    header = f'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[{size}] q;\nbit[{size}] c;\n'
    footer = "".join(f"c[{index}] = measure q[{index}];\n" for index in range(size))

    def variants(piece: Piece, driven: tuple[str, ...]) -> list[str]:
        template = "".join(_statements(step, wire) for step in piece.steps)
        z_steps = [step for step in piece.steps if step.kind == "z"]
        played = np.array([[(name,) in s.targets for name in driven] for s in z_steps], dtype=bool)
        angles = piece.angles_rad[:, played.reshape(len(z_steps), len(driven))]
        return [template.format(*row) for row in (np.round(angles, 13) + 0.0).tolist()]

    def render(programs: Programs) -> Iterator[str]:
        prelude = header + "".join(_statements(step, wire) for step in programs.prelude)
        stages = programs.first, programs.body, programs.last
        first, body, last = (variants(stage.piece, programs.driven) for stage in stages)
        for starts, picks, ends in zip(*(stage.picks.tolist() for stage in stages), strict=True):
            middle = "".join(body[pick] for pick in picks)
            yield from (
                f"{prelude}{first[a]}{middle}{last[b]}{footer}" for a in starts for b in ends
            )

    return render


def _statements(step: Step, wire: dict[str, str]) -> str:
    operands = [", ".join(wire[name] for name in target) for target in step.targets]
    if step.kind == "z":
        return "".join(f"rz({{!r}}) {operand};\n" for operand in operands)
    if step.kind == "wait":
        duration = np.format_float_positional(step.wait_ns, trim="-")
        delay = f"delay[{duration}ns] {', '.join(operands)};\n{_BARRIER}"
        return _BARRIER + (delay if step.wait_ns else "")
    name = {"x90": "sx", "cz": "cz"}[step.kind]
    return "".join(f"{name} {operand};\n" for operand in operands) + _BARRIER

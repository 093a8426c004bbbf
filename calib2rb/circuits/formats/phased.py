"""Circuits without Z gates, for machines that take each pulse with a phase of its own.

X90·Rz(θ) = Rz(θ)·(an X90 about the axis at −θ), and Z passes through CZ and waits. So every Z moves
to the end, where the measurement does not see it. The pulses are the same as with virtual Z.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from calib2rb.circuits.formats.templates import angle_table, steps_of
from calib2rb.circuits.plans.order import programs_of
from calib2rb.circuits.plans.plan import Plan
from calib2rb.circuits.programs import Programs, Step
from device_models._io.errors import InputError

VIRTUAL_Z = "virtual-z"
FORMS = (VIRTUAL_Z, "phased-x", "ions")
# Each form's pulse and two-qubit gate, as Braket writes them.
_BRAKET = {
    "phased-x": (f"prx({math.pi / 2}, {{!r}})", "cz"),
    "ions": ("gpi2({!r})", f"zz({math.pi / 2})"),
}


def check_form(form: str) -> None:
    if form not in FORMS:
        raise InputError(f"form must be one of {', '.join(FORMS)}, not {form!r}")


def check_plan(plan: Plan, form: str, *, no_waits_in: str = "") -> None:
    """Refuses, before anything is sent, what the form cannot hold or its reader would drop."""
    check_form(form)
    no_waits_in = no_waits_in or "IonQ's gate set" * (form == "ions")
    for block in plan.blocks if form != VIRTUAL_Z else ():
        programs = programs_of(block[:1])
        stages = programs.first, programs.body, programs.last
        for step in (step for stage in stages for step in stage.piece.steps):
            if step.kind not in ("z", "x90", "cz", "wait"):
                raise InputError(
                    f"Z cannot be folded through {step.kind}, so the form {form} needs a run "
                    'that was planned with two_qubit_gate = "cz"'
                )
            if step.wait_ns and no_waits_in:
                raise InputError(
                    f"the run waits for {step.wait_ns:g} ns, and {no_waits_in} has no wait. Plan "
                    "it without delays, a tune-up with no_waits = true under [limits], or play it "
                    "from `export --format angles`"
                )


def braket_renderer(
    register: Sequence[str], physical: Sequence[int], form: str
) -> Callable[[Programs], Iterator[str]]:
    """Braket's OpenQASM 3, in a verbatim box, without which its compiler would merge the pulses."""
    wire = {name: f"${number}" for name, number in zip(register, physical, strict=True)}
    header = f"OPENQASM 3.0;\nbit[{len(wire)}] c;\n#pragma braket verbatim\nbox{{\n"
    footer = "}\n" + "".join(f"c[{k}] = measure {each};\n" for k, each in enumerate(wire.values()))
    gates = dict(zip(("x90", "cz"), _BRAKET[form], strict=True))
    # Ions play one gate at a time, and a lone qubit has none to keep in step with.
    barrier = f"barrier {', '.join(wire.values())};\n" * (form != "ions" and len(wire) > 1)

    def statements(step: Step, phases_rad: list[float]) -> str:
        operands = (
            () if step.is_mark else (", ".join(map(wire.__getitem__, t)) for t in step.targets)
        )
        text = "".join(f"{gates[step.kind]} {each};\n" for each in operands).format(*phases_rad)
        return text and text + barrier

    return lambda programs: (
        header + "".join(statements(*each) for each in circuit) + footer
        for circuit in z_folded(programs, form)
    )


def z_folded(programs: Programs, form: str) -> Iterator[list[tuple[Step, list[float]]]]:
    """Each circuit's steps other than Z, with the phases of their pulses."""
    steps = steps_of(programs)
    for number in range(programs.first.picks.size * programs.last.picks.shape[1]):
        angles_rad = iter(angle_table(programs, np.array([number]))[0].tolist())
        phases_rad, circuit = dict.fromkeys(programs.driven + programs.excited, 0.0), []
        for step in steps:
            names = [name for target in step.targets for name in target]
            if step.kind == "z":
                for name in names:
                    phases_rad[name] = math.remainder(phases_rad[name] - next(angles_rad), math.tau)
                continue
            circuit.append((step, [round(phases_rad[q], 13) for q in names if step.kind == "x90"]))
            if step.kind == "cz" and form == "ions":  # a CZ is their gate and Rz(−π/2) on both
                phases_rad |= {name: phases_rad[name] + math.pi / 2 for name in names}
        yield circuit

"""What is refused before any circuit is written for a machine."""

from collections.abc import Collection, Hashable

from calib2rb.circuits.plans.plan import Plan, programs_of
from device_models._io.errors import InputError

VIRTUAL_Z = "virtual-z"
FORMS = (VIRTUAL_Z, "phased-x", "ions")  # for the last two, see `z_folded`


def require_entries(register: Collection[str], qubit_map: Collection[str]) -> None:
    if missing := [name for name in register if name not in qubit_map]:
        raise InputError(f"the qubit map has no entry for {', '.join(missing)}")


def require_distinct(register: Collection[str], qubits: Collection[Hashable]) -> None:
    if len(set(qubits)) < len(register):
        raise InputError(f"the qubit map sends two of {', '.join(register)} to the same qubit")


def check_form(form: str) -> None:
    if form not in FORMS:
        raise InputError(f"form must be one of {', '.join(FORMS)}, not {form!r}")


def check_plan(plan: Plan, form: str, *, no_waits_in: str = "") -> None:
    """Refuses what the form cannot hold, or its reader would drop."""
    check_form(form)
    no_waits_in = no_waits_in or "IonQ's gate set" * (form == "ions")
    for block in plan.blocks if form != VIRTUAL_Z else ():
        for step in programs_of(block[:1]).distinct_steps:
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

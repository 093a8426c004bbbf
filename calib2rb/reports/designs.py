"""What there is to say about a design and its verification, as a record and as text."""

import math
from typing import TYPE_CHECKING, Any

from calib2rb.circuits.designs.base import Design
from calib2rb.circuits.designs.inductive import Inductive, rotation_count

if TYPE_CHECKING:
    from calib2rb.circuits.designs.verification import Verification

_MAX_LOG10_IN_JSON = 300  # most readers of JSON turn every number into a double
_MAX_LOG10_IN_TEXT = 12


def design_summary(design: Design) -> tuple[dict[str, Any], dict[str, str]]:
    """Plain values for JSON, and lines by their names. `size` is None beyond 300 digits."""
    finite = math.isfinite(design.order)
    log10_size = design.width * math.log10(design.radix) if finite else math.inf
    record = {
        "kind": design.kind,
        "dim": design.dim,
        "design_order": design.order if finite and design.order else None,
        "size": design.size if log10_size <= _MAX_LOG10_IN_JSON else None,
        "log10_size": log10_size if finite else None,
    }
    size = f"{design.size:,}" if log10_size <= _MAX_LOG10_IN_TEXT else "continuous"
    if _MAX_LOG10_IN_TEXT < log10_size < math.inf:
        size = f"{design.radix}^{design.width}, about 10^{log10_size:.0f}"
    orders = {math.inf: "every order", 0: "no claimed order"}
    order = orders.get(design.order, f"order {design.order}")
    lines = {"design": f"{design.kind}, dimension {design.dim}, {order}", "size": size}
    if isinstance(design, Inductive):
        shared, unshared = rotation_count(design), rotation_count(design, share_zeros=False)
        record |= {"phases": design.width, "rotations": shared, "rotations_unshared": unshared}
        lines["element"] = (
            f"{design.width:,} phases and {shared:,} rotations "
            f"({unshared:,} rotations without shared zeros)"
        )
    return record, lines


def verification_lines(check: "Verification") -> dict[str, str]:
    name = f"{'strong ' if check.strong else ''}{check.order}-design"
    if check.exact:
        potential = f"{check.frame_potential:.12g}, exact"
        verdict = f"an exact {name}" if check.is_design else f"not a {name}"
        if check.samples_differ:
            verdict += ": its layers are one, but its samples differ from them"
    else:
        potential = (
            f"{check.frame_potential:.6g} ± {check.frame_potential_err:.2g}, "
            f"estimated from {check.samples:,} samples"
        )
        undecided = f"consistent with a {name}, which sampling cannot prove"
        verdict = undecided if check.is_design is None else f"not a {name}"
    lines = {"frame potential": f"{potential} (Haar: {check.haar_frame_potential:.12g})"}
    if check.moment_error is not None:
        lines["moment error"] = f"{check.moment_error:.1e}"
    return {**lines, "verdict": verdict}

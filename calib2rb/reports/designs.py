"""What there is to say about a design and its verification, as a record and as text."""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from calib2rb.circuits.designs.base import Design
from calib2rb.circuits.designs.inductive import Inductive, rotation_count

if TYPE_CHECKING:
    from calib2rb.circuits.designs.verification import Verification

_MAX_LOG10_IN_JSON = 300  # most readers of JSON turn every number into a double
_MAX_LOG10_IN_TEXT = 12


def design_record(design: Design) -> dict[str, Any]:
    """Plain values for JSON. `size` is None where it is infinite or has over 300 digits."""
    finite = math.isfinite(design.order)
    log10_size = design.width * math.log10(design.radix) if finite else None
    fits = log10_size is not None and log10_size <= _MAX_LOG10_IN_JSON
    record = {
        "kind": design.kind,
        "dim": design.dim,
        "design_order": design.order if finite and design.order else None,
        "size": design.size if fits else None,
        "log10_size": log10_size,
    }
    if isinstance(design, Inductive):
        record["phases"] = design.width
        record["rotations"] = rotation_count(design)
        record["rotations_unshared"] = rotation_count(design, share_zeros=False)
    return record


def verification_record(check: "Verification") -> dict[str, Any]:
    return {**asdict(check), "exact": check.exact}


def design_lines(design: Design) -> dict[str, str]:
    record = design_record(design)
    if record["log10_size"] is None:
        size = "continuous"
    elif record["log10_size"] <= _MAX_LOG10_IN_TEXT:
        size = f"{design.size:,}"
    else:
        size = f"{design.radix}^{design.width}, about 10^{record['log10_size']:.0f}"
    order = {math.inf: "every order", 0: "no claimed order"}.get(design.order)
    lines = {
        "design": f"{design.kind}, dimension {design.dim}, {order or f'order {design.order}'}",
        "size": size,
    }
    if isinstance(design, Inductive):
        lines["element"] = (
            f"{record['phases']:,} phases and {record['rotations']:,} rotations "
            f"({record['rotations_unshared']:,} rotations without shared zeros)"
        )
    return lines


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

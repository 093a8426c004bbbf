"""Designs by name."""

import warnings
from functools import cache

from calib2rb.designs.base import Design
from calib2rb.designs.clifford_uc import CliffordUc
from calib2rb.designs.groups import clifford_group, icosahedral_group
from calib2rb.designs.haar import Haar
from device_models.errors import InputError, InputWarning

KINDS = ("inductive", "icosahedral", "clifford", "clifford-uc", "haar")


@cache
def design(
    kind: str, *, qubits: int | None = None, dim: int | None = None, order: int | None = None
) -> Design:
    """The design of a kind."""
    dim = dim or (2**qubits if qubits else 4 if kind == "clifford-uc" else 2)
    if kind == "haar":
        return Haar(dim)
    if (kind, dim) == ("icosahedral", 2):
        return icosahedral_group()
    if kind == "clifford" and dim in (2, 4):
        return clifford_group(dim // 2)
    if (kind, dim) == ("clifford-uc", 4):
        return CliffordUc()
    raise InputError(f"there is no design {kind!r} in dimension {dim}")


def warn_if_too_low(design: Design, needed_order: int, protocol: str) -> None:
    """Warn when a protocol averages higher moments than its design reproduces."""
    if design.order < needed_order:
        warnings.warn(
            f"{protocol} needs a {needed_order}-design, but the {design.kind} design has order "
            f"{design.order}: the decays will not have the fitted form, and the results may be "
            "biased",
            InputWarning,
            stacklevel=2,
        )

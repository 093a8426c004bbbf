"""The one entry to every estimator."""

from typing import Any

from calib2rb.analysis.result import Result
from calib2rb.analysis.second_order import estimate_2rb
from device_models.errors import InputError


def estimate(
    data: Any,
    *,
    protocol: str,
    order: int | None = None,
    method: str | None = None,
    asymptote: str | None = None,
    gates_per_clifford: float | None = None,
    unitarity: Any = None,
) -> Result:
    """The result of one qubit group under one condition."""
    if protocol != "2rb":
        raise InputError(f"unknown protocol {protocol!r}")
    return estimate_2rb(data, method=method or "joint")

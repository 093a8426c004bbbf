"""The one entry to every estimator."""

import math
from numbers import Integral, Real
from typing import Any

from calib2rb.core.data import AveragedDecay, SequenceCounts, Trace
from calib2rb.core.result import Result
from calib2rb.protocols.rb.higher_order import estimate_trb
from calib2rb.protocols.rb.interleaved import estimate_gate
from calib2rb.protocols.rb.pairs import estimate_pair_2rb
from calib2rb.protocols.rb.second_order import estimate_2rb
from calib2rb.protocols.rb.standard import estimate_rb
from calib2rb.protocols.rb.unitarity import estimate_unitarity, with_unitarity
from calib2rb.protocols.traces.decays import estimate_echo, estimate_t1
from calib2rb.protocols.traces.ramsey import estimate_ramsey
from calib2rb.protocols.traces.zz import estimate_zz
from device_models._io.errors import InputError

_TRACES = {"t1": estimate_t1, "ramsey": estimate_ramsey, "echo": estimate_echo, "zz": estimate_zz}
_OPTIONS = {
    "2rb": ("method", "unitarity"),
    "rb": ("method", "asymptote", "gates_per_clifford", "unitarity"),
    "interleaved": ("order", "method", "asymptote", "unitarity"),
    "unitarity": ("method", "asymptote"),
    "trb": ("order",),
    **dict.fromkeys(_TRACES, ()),
}
_HIGHEST_ORDER = 4


def estimate(
    data: Any,
    *,
    protocol: str,
    order: int | None = None,
    method: str | None = None,
    asymptote: str | None = None,
    gates_per_clifford: float | None = None,
    unitarity: SequenceCounts | AveragedDecay | None = None,
) -> Result:
    """The result of one qubit group under one condition. Poor data gives a poor verdict.

    Args:
        data: Counts, an averaged decay or a trace; for "interleaved", (reference, interleaved).
        order: The t of "trb" (default 3) or of "interleaved" (2 if the data has several bases).
        method: "joint" or "paper" at order 2; "weighted" or "unweighted" for a single decay.
        asymptote: "fixed" or "free". By default it is fixed if all preparations were run, which
            makes it exact, or if the data cannot determine it.
        gates_per_clifford: Adds `error_per_gate` to standard RB.
        unitarity: Unitarity benchmarking of the same elements. It splits the error of "rb",
            narrows the bounds of "interleaved", and is needed by the paper's method on a pair.
    """
    _check_options(
        protocol,
        order=order,
        method=method,
        asymptote=asymptote,
        gates_per_clifford=gates_per_clifford,
        unitarity=unitarity,
    )
    _check_data(data, protocol)
    if protocol in _TRACES:
        return _TRACES[protocol](data)
    if protocol == "2rb":
        return _second_order(data, method, unitarity)
    if protocol == "trb":
        return estimate_trb(data, order=order or 3)
    if protocol == "unitarity":
        return estimate_unitarity(data, asymptote=asymptote, method=method)
    if protocol == "interleaved":
        return _interleaved(data, order, method, asymptote, unitarity)
    result = estimate_rb(
        data, asymptote=asymptote, method=method, gates_per_clifford=gates_per_clifford
    )
    return _split(result, unitarity, data.dim)


def _check_options(protocol: str, **options: Any) -> None:
    if protocol not in _OPTIONS:
        raise InputError(f"unknown protocol {protocol!r}; choose from {', '.join(_OPTIONS)}")
    for name, value in options.items():
        if value is not None and name not in _OPTIONS[protocol]:
            takers = ", ".join(other for other, names in _OPTIONS.items() if name in names)
            raise InputError(f"{name} does not apply to the protocol {protocol}, only to {takers}")
    order, gates = options["order"], options["gates_per_clifford"]
    if order is not None and not (
        isinstance(order, Integral) and 1 <= int(order) <= _HIGHEST_ORDER
    ):
        raise InputError(f"order must be a whole number from 1 to {_HIGHEST_ORDER}, got {order!r}")
    if gates is not None and not (isinstance(gates, Real) and 0 < float(gates) < math.inf):
        raise InputError(f"gates_per_clifford must be a positive number, got {gates!r}")
    if options["asymptote"] not in (None, "fixed", "free"):
        raise InputError(f"asymptote must be fixed or free, got {options['asymptote']!r}")


def _check_data(data: Any, protocol: str) -> None:
    parts = data if protocol == "interleaved" else (data,)
    if not isinstance(parts, tuple | list) or (protocol == "interleaved" and len(parts) != 2):
        raise InputError("interleaved RB takes a pair: (reference, interleaved)")
    kinds: tuple[type, ...] = (Trace,) if protocol in _TRACES else (SequenceCounts,)
    kinds += (AveragedDecay,) if "asymptote" in _OPTIONS[protocol] else ()
    for part in parts:
        if not isinstance(part, kinds):
            wanted = " or ".join(kind.__name__ for kind in kinds)
            raise InputError(f"the protocol {protocol} takes {wanted}, got {type(part).__name__}")


def _second_order(data: SequenceCounts, method: str | None, unitarity: Any) -> Result:
    if data.dim == 4:
        return estimate_pair_2rb(data, method=method or "joint", unitarity=unitarity)
    if unitarity is not None:
        raise InputError("2-RB on one qubit measures u itself, and takes no unitarity data")
    return estimate_2rb(data, method=method or "joint")


def _split(standard: Result, unitarity: SequenceCounts | AveragedDecay | None, dim: int) -> Result:
    if unitarity is None:
        return standard
    if unitarity.dim != dim:
        raise InputError(f"the unitarity data has dimension {unitarity.dim}, but the rest {dim}")
    return with_unitarity(standard, estimate_unitarity(unitarity), dim)


def _interleaved(
    arms: Any, order: int | None, method: str | None, asymptote: str | None, unitarity: Any
) -> Result:
    dim, other_dim = (arm.dim for arm in arms)
    if dim != other_dim:
        raise InputError(f"the reference arm has dimension {dim}, the interleaved {other_dim}")
    counted = all(isinstance(arm, SequenceCounts) for arm in arms)
    order = order or (2 if counted and all(len(arm.bases) > 1 for arm in arms) else 1)
    if order > 1 and not counted:
        raise InputError(f"interleaved RB of order {order} needs counts, not an averaged signal")
    if order > 1 and (asymptote or unitarity):
        raise InputError(f"asymptote and unitarity apply to interleaved RB of order 1, not {order}")

    options: dict[str, Any] = {"protocol": {1: "rb", 2: "2rb"}.get(order, "trb"), "method": method}
    options["order"] = order if order > 2 else None
    results = [estimate(arm, asymptote=asymptote, **options) for arm in arms]
    # A wrong asymptote biases both decays alike, and cancels in part only if both arms share it.
    if counted and {result.details.get("asymptote") for result in results} == {"fixed", "free"}:
        results = [estimate(arm, asymptote="fixed", **options) for arm in arms]
    return estimate_gate(_split(results[0], unitarity, dim), results[1], dim)

"""The data of any protocol: reading it from a table, and the one entry to every estimator."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any

from calib2rb.analysis.rb.dimension import settle_dimension
from calib2rb.analysis.rb.standard import estimate_rb
from calib2rb.core.data import AveragedDecay, SequenceCounts
from calib2rb.core.result import Result
from calib2rb.readers.sources import Source, open_table
from calib2rb.readers.tables.groups import Labels
from calib2rb.readers.tables.names import DELAY_NAMES, LabTable
from calib2rb.runs.protocols.protocol import (
    Protocol,
    SequenceProtocol,
    TraceProtocol,
    names_where,
    protocol_named,
    protocols,
)
from device_models._io.errors import InputError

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
        protocol: Its name, such as "2rb", "rb" or "t1".
        order: The t of "trb" (default 3) or of "interleaved" (2 if the data has several bases).
        method: "joint" or "paper" at order 2; "weighted" or "unweighted" for a single decay.
            That is unweighted by default if the lengths or sequences are too few to give weights.
        asymptote: "fixed" or "free". By default it is fixed if all preparations were run, which
            makes it exact, or if the data cannot determine it.
        gates_per_clifford: This g adds `error_per_gate`, (1 − decay^(1/g))·(d − 1)/d, to "rb".
        unitarity: Unitarity benchmarking of the same elements. It splits the infidelity of "rb",
            narrows the bounds of "interleaved", and is needed by the paper's method on a pair.

    Returns:
        The estimates with their intervals, and the findings that give the verdict.

    Example:
        >>> from calib2rb import simulate_counts
        >>> from device_models import depolarizing
        >>> size = {"lengths": [1, 2, 5, 10, 20, 50, 100], "sequences": 30, "shots": 1000}
        >>> counts = simulate_counts(depolarizing(0.01), seed=1, **size)
        >>> round(estimate(counts, protocol="2rb").estimates["F"].value, 3)
        0.99
    """
    declared = protocol_named(protocol)
    offered = {
        "order": order,
        "method": method,
        "asymptote": asymptote,
        "gates_per_clifford": gates_per_clifford,
        "unitarity": unitarity,
    }
    options = {name: value for name, value in offered.items() if value is not None}
    _check_options(declared, options)
    paired = isinstance(declared, SequenceProtocol) and declared.arm
    if paired and not (isinstance(data, tuple | list) and len(data) == 2):
        raise InputError(f"the protocol {protocol} takes a pair: (reference, interleaved)")
    arms = data if paired else [data]
    for arm in arms:
        if not isinstance(arm, declared.data):
            wanted = " or ".join(kind.__name__ for kind in declared.data)
            raise InputError(f"the protocol {protocol} takes {wanted}, got {type(arm).__name__}")
    if not isinstance(declared, SequenceProtocol):
        return declared.estimator(data, **options)
    free_fit = partial(estimate_rb, asymptote="free") if declared.inverted else None
    arms, findings = settle_dimension(arms, free_fit)
    result = declared.estimator(tuple(arms) if paired else arms[0], **options)
    details = {**result.details, "dim": arms[0].dim}
    return replace(result, findings=(*findings, *result.findings), details=details)


def _check_options(protocol: Protocol, options: dict[str, Any]) -> None:
    if name := next((name for name in options if name not in protocol.options), None):
        takers = names_where(lambda other: name in other.options)
        raise InputError(f"{name} does not apply to the protocol {protocol.name}, only to {takers}")
    order, gates = options.get("order", 1), options.get("gates_per_clifford", 1)
    if not (isinstance(order, Integral) and 1 <= int(order) <= _HIGHEST_ORDER):
        raise InputError(f"order must be a whole number from 1 to {_HIGHEST_ORDER}, got {order!r}")
    if not (isinstance(gates, Real) and 0 < float(gates) < math.inf):
        raise InputError(f"gates_per_clifford must be a positive number, got {gates!r}")
    if options.get("asymptote") not in (None, "fixed", "free"):
        raise InputError(f"asymptote must be fixed or free, got {options['asymptote']!r}")


def load_table(
    source: Source, *, protocol: str, pool: bool = False, reference: Source | None = None
) -> Sequence[tuple[Labels, Any]]:
    """The data of each qubit group, delay and case, or of all together if `pool` is set.

    A protocol with two arms gives (reference, interleaved) pairs. Its table has a column `arm`,
    or else `reference` is a second table with the reference sequences. Either table may be one
    that `open_table` gave.
    """
    declared, table = protocol_named(protocol), open_table(source)
    if protocol in (stated := _stated(table)) and len(stated) > 1:
        table = table.only(table.text("protocol") == protocol)
    if reference is None:
        return declared.read(table, pool=pool)
    reference = open_table(reference)
    if not (isinstance(declared, SequenceProtocol) and declared.arm):
        raise InputError(f"{reference.source}: only interleaved RB takes a reference table")
    return declared.read(table, pool=pool, reference=reference)


def guess_protocol(source: Source) -> str:
    """The protocol that a table states or its columns show, or an InputError if several fit."""
    table = open_table(source)
    first, *others = fitting_protocols(table)
    if others:
        fitting = f"{table.source}: the columns fit {', '.join([first, *others])}"
        raise InputError(f"{fitting}; name the protocol, as in --protocol {first}")
    return first


def fitting_protocols(table: LabTable) -> list[str]:
    """A title such as "Echo at 4.7 GHz" decides only what the columns leave open."""
    best = _stated(table) or _recognised(table)
    titled = [name for name in best if name in re.split(r"[\W_]+", table.title.lower())]
    return titled if len(titled) == 1 else best


def _recognised(table: LabTable) -> list[str]:
    names = set(table.columns)
    if not names & {"length", *DELAY_NAMES}:
        raise InputError(
            f"{table.source}: there is no column 'length' (for RB) or 'delay' (for a trace), only "
            f"{table.headings()}; name one as in --column delay_us=HEADING"
        )
    family = SequenceProtocol if "length" in names else TraceProtocol
    rates = {p.name: p.recognise(names) for p in protocols().values() if isinstance(p, family)}
    return [name for name, rate in rates.items() if rate == max(rates.values())]


def _stated(table: LabTable) -> list[str]:
    """The protocols in a column of that name, if it holds nothing else."""
    cells = table.column("protocol").distinct if table.has("protocol") else []
    return cells if set(cells) <= protocols().keys() else []

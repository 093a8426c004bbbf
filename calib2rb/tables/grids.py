"""From named arrays to a table with a row for each point of their grid."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from calib2rb.core.result import Finding, remark
from calib2rb.tables.axes import Meaning, folded, with_named_axes
from calib2rb.tables.names import DELAY_NAMES, EXPECTED, MEASURED_NAMES, meaning
from calib2rb.tables.variables import Variable
from device_models._io.cells import name_and_unit
from device_models._io.columns import MAX_CELLS, MAX_ROWS
from device_models._io.errors import InputError
from device_models._io.renaming import without_scale
from device_models._io.units import time_power

# Files keep their instruments' settings as single values, under names like length and amplitude.
_CONSTANTS = ("qubits", "qubit", "pair", "shots", "detuning", "spectator_state", "dim", "unit")


def frame_of(
    variables: list[Variable], columns: dict[str, str], source: str
) -> tuple[pd.DataFrame, list[Finding]]:
    """The table, and what was taken for granted. `columns` are the names that the user gave."""
    columns = {name: without_scale(heading)[0] for name, heading in columns.items()}
    given = {name_and_unit(h)[0]: name_and_unit(name)[0] for name, h in columns.items() if h}
    variables = [_called(v, given) for v in variables if v.values.size and not _is_opaque(v)]
    if not variables:
        raise InputError(f"{source}: holds no array of numbers")

    def meant(heading: str) -> str:
        return given.get(name_and_unit(heading)[0]) or meaning(heading)

    def rank(v: Variable) -> tuple[bool, ...]:
        """How surely a variable is what was measured."""
        is_measured = meant(v.key) in MEASURED_NAMES and v.values.size > 1 and not v.swept
        return is_measured and name_and_unit(v.key)[0] in given, is_measured, not v.swept

    best = max(map(rank, variables))
    likely = sorted((v for v in variables if rank(v) == best), key=lambda v: -v.values.size)
    mains = {v.group: v for v in reversed(likely if best[1] else likely[:1])}
    frames, cells = [], 0
    findings: list[Finding] = []
    for group in dict.fromkeys(v.group for v in variables if v.group in mains):
        own = [v for v in variables if not v.group or f"{group}/".startswith(f"{v.group}/")]
        own += [v for v in variables if len(mains) == 1 and v.key in columns.values()]
        own = list({v.key: v for v in own}.values())
        wanted = {v.key for v in own if name_and_unit(v.key)[0] in given}
        own = [v for v in own if v.values.size > 1 or _is_constant(v, meant, wanted)]
        main, grid = with_named_axes(mains[group], own, source)
        main, grid = folded(main, grid, meant)
        grid = _with_sole_names(grid, meant, findings)
        cells += main.values.size * max(len(grid), MAX_CELLS // MAX_ROWS)
        if cells > MAX_CELLS:
            raise InputError(f"{source}: more points than the limit of {MAX_ROWS:,}")
        frame = _flat(main, grid, findings)
        frames.append(frame.assign(group=group) if len(mains) > 1 else frame)
    return pd.concat(frames, ignore_index=True), findings


def _is_opaque(variable: Variable) -> bool:
    return variable.values.dtype.kind == "V"


def _is_constant(variable: Variable, meant: Meaning, wanted: set[str]) -> bool:
    return bool(variable.axes) or variable.key in wanted or meant(variable.key) in _CONSTANTS


def _called(variable: Variable, given: dict[str, str]) -> Variable:
    """Keyed by the one of its names that the user wrote, or else by one that we know."""
    names = {name_and_unit(name)[0]: name for name in reversed(variable.names)}
    known = [name for wanted in (given, EXPECTED) for n, name in names.items() if n in wanted]
    return replace(variable, key=[*known, *variable.names, "signal"][0])


def _with_sole_names(
    grid: list[Variable], meant: Meaning, findings: list[Finding]
) -> list[Variable]:
    """The only time that is swept is the delay, and the only thing measured is the signal."""
    meanings = {meant(v.key) for v in grid}
    times = [v for v in grid if v.swept and time_power(v.unit) is not None]
    others = [v for v in grid if not v.swept and meant(v.key) not in EXPECTED]
    has_axis = bool(meanings & {"length", *DELAY_NAMES})
    names = {}
    if len(times) == 1 and not has_axis:
        names[times[0].key] = "delay"
    if len(others) == 1 and not meanings & set(MEASURED_NAMES) and (has_axis or names):
        names[others[0].key] = "signal"
    for key, name in names.items():
        findings.append(remark("sole_column", f"{key!r} was read as the {name}"))
    return [replace(v, key=names.get(v.key, v.key)) for v in grid]


def _flat(main: Variable, grid: list[Variable], findings: list[Finding]) -> pd.DataFrame:
    axes, shape = main.axes or (), main.values.shape

    def spread(v: Variable) -> np.ndarray:
        own = v.axes or ()
        ordered = v.values.transpose([own.index(axis) for axis in axes if axis in own])
        absent = tuple(i for i, axis in enumerate(axes) if axis not in own)
        values = np.broadcast_to(np.expand_dims(ordered, absent), shape).ravel()
        # pandas takes only the byte order of this machine.
        return values.astype(
            object if values.dtype.kind in "SU" else values.dtype.newbyteorder("=")
        )

    frame = pd.DataFrame({_heading(v): spread(v) for v in grid}, index=range(math.prod(shape)))
    unmeasured = pd.isna(spread(main))
    if unmeasured.any():
        findings.append(remark("unmeasured", f"{unmeasured.sum()} points have no value"))
    return frame[~unmeasured]


def _heading(variable: Variable) -> str:
    has_unit = name_and_unit(variable.key)[1] or not variable.unit
    return variable.key if has_unit else f"{variable.key} ({variable.unit})"

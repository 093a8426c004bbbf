"""From named arrays to a table with a row for each point of their grid."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from calib2rb.core.result import Finding, remark
from calib2rb.readers.arrays.variables import Variable
from calib2rb.readers.tables.names import DELAY_NAMES, EXPECTED, MEASURED_NAMES, meaning
from device_models._io.cells import name_and_unit
from device_models._io.columns import MAX_CELLS, MAX_ROWS
from device_models._io.errors import InputError
from device_models._io.renaming import without_scale
from device_models._io.units import time_power

Meaning = Callable[[str], str]  # from a heading to our name for it
Grid = tuple[Variable, list[Variable]]  # what was measured, and all that shares its axes

_QUADRATURES = (["i", "q"], ["re", "im"], ["real", "imag"])


def _with_named_axes(main: Variable, variables: list[Variable], source: str) -> Grid:
    """The variables along the axes of `main`, and an index for each axis that has none."""
    if main.axes is None:
        shape = np.squeeze(main.values).shape
        variables = [_matched(v, shape, source) if v.axes is None else v for v in variables]
        main = _matched(main, shape, source)
    sizes = dict(zip(main.axes or (), main.values.shape, strict=True))
    if len(sizes) < main.values.ndim:
        raise InputError(f"{source}: {main.key!r} has the same axis twice")
    grid = [
        v
        for v in variables
        if v.axes is not None
        and len(set(v.axes)) == len(v.axes)
        and tuple(sizes.get(axis) for axis in v.axes) == v.values.shape
    ]
    bare = [axis for axis in sizes if len(sizes) > 1 and all(v.axes != (axis,) for v in grid)]
    indices = [Variable(axis, np.arange(sizes[axis]), (axis,), swept=True) for axis in bare]
    return main, grid + indices


def _matched(variable: Variable, shape: tuple[int, ...], source: str) -> Variable:
    """Without names, an array's sizes must tell along which axes it lies."""
    values, axes = np.squeeze(variable.values), [f"axis_{i}" for i in range(len(shape))]
    if values.shape == shape:
        return replace(variable, values=values, axes=tuple(axes))
    if not all(size in shape for size in values.shape):
        return variable
    if any(shape.count(size) > 1 for size in values.shape):
        if meaning(variable.key) not in EXPECTED:
            return variable
        raise InputError(
            f"{source}: {variable.key!r} fits more than one axis of the shape {shape}; "
            "save it in that shape too, as numpy.meshgrid gives it"
        )
    own = tuple(axes[shape.index(size)] for size in values.shape)
    return replace(variable, values=values, axes=own, swept=True)


def folded(main: Variable, grid: list[Variable], meant: Meaning) -> Grid:
    """Without the axes that hold the two quadratures, the qubits of a pair, or single shots."""
    if main.values.dtype.kind not in "biufc":
        return main, grid
    for axis in main.axes or ():
        along = [v for v in grid if v.axes == (axis,)]
        labels = [str(label).lower() for v in along[:1] for label in v.values[:3]]
        place = (main.axes or ()).index(axis)
        if main.values.shape[place] == 2 and (axis == "ReIm" or labels in _QUADRATURES):
            real, imaginary = np.moveaxis(main.values, place, 0)
            main, grid = _without(axis, main, grid, real + 1j * imaginary)
        elif labels == ["control", "target"] and _is_state(main) and _is_rb(grid, meant):
            main, grid = _without(axis, main, grid, np.asarray(main.values.any(axis=place)))
            grid.append(Variable("qubits", np.array("control-target"), ()))
    for axis in main.axes or ():
        # The axis "shots" numbers them, whereas a column of that name counts them.
        names = [v.key for v in grid if v.axes == (axis,) and meant(v.key) == "shot"]
        if main.values.ndim > 1 and (names or meant(axis) in ("shot", "shots")):
            main, grid = _averaged(axis, main, grid, meant)
            grid += [Variable(name, np.array(0), (), swept=True) for name in names]
    return main, grid


def _is_state(variable: Variable) -> bool:
    return variable.values.dtype.kind != "c" and bool(np.isin(variable.values, (0, 1, 2)).all())


def _is_rb(grid: list[Variable], meant: Meaning) -> bool:
    return any(meant(v.key) == "length" for v in grid)


def _without(axis: str, main: Variable, grid: list[Variable], values: np.ndarray) -> Grid:
    main = replace(main, values=values, axes=tuple(a for a in main.axes or () if a != axis))
    return main, [main, *(v for v in grid if axis not in (v.axes or ()))]


def _averaged(axis: str, main: Variable, grid: list[Variable], meant: Meaning) -> Grid:
    """Classified shots are counted, and voltages are averaged."""
    place = (main.axes or ()).index(axis)
    if meaning(main.key) == "signal" and _is_state(main):
        shots, excited = main.values.shape[place], np.count_nonzero(main.values, axis=place)
        key, counts = ("survived", shots - excited) if _is_rb(grid, meant) else ("ones", excited)
        main, grid = _without(axis, replace(main, key=key), grid, counts)
        return main, [*grid, Variable("shots", np.array(shots), ())]
    measured = [v for v in grid if v.axes == main.axes and v.values.dtype.kind in "biufc"]
    with np.errstate(all="ignore"):
        means = [_without(axis, v, [], v.values.mean(axis=place))[0] for v in measured]
        main, grid = _without(axis, main, grid, main.values.mean(axis=place))
    return main, grid + [v for v in means if v.key != main.key]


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
        main, grid = _with_named_axes(mains[group], own, source)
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

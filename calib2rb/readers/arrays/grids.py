"""From named arrays to a table with a row for each point of their grid."""

import json
from collections.abc import Callable

import numpy as np
import pandas as pd

from calib2rb.core.result import Finding, remark
from calib2rb.readers.arrays.files import Contents, Variable
from calib2rb.readers.tables.names import DELAY_NAMES, EXPECTED, MEASURED_NAMES, meaning
from device_models._io.cells import name_and_unit, name_of
from device_models._io.errors import InputError
from device_models._io.sheets import MAX_CELLS, MAX_ROWS
from device_models._io.units import time_power

Meaning = Callable[[str], str]  # from a heading to our name for it
Grid = tuple[Variable, list[Variable]]  # what was measured, and all that shares its axes

_QUADRATURES = (["i", "q"], ["re", "im"], ["real", "imag"])
# Files keep their instruments' settings as single values, under names like length and amplitude.
_CONSTANTS = ("qubits", "qubit", "pair", "shots", "detuning", "spectator_state", "dim", "unit")
_TERGITE_UNITS = {"delay": "s", "detuning": "Hz"}
_SPECTATOR_GATES = {"I": 0, "X": 1}
# Calibration points lie at opposite ends of the data's range, which no step of a sweep crosses.
_CALIBRATION_GAP, _LARGEST_STEP = 0.7, 0.35
_FEWEST_POINTS = 12


def frame_of(contents: Contents, columns: dict[str, str], findings: list[Finding]) -> pd.DataFrame:
    """`columns` are the names that the user gave. What is taken for granted joins `findings`."""
    given = {name_of(heading): name_of(name) for name, heading in columns.items() if heading}
    variables = _in_plain_terms(contents)
    variables = [_called(v, given) for v in variables if v.values.size and v.kind != "V"]
    if not variables:
        raise InputError("holds no array of numbers")

    def meant(heading: str) -> str:
        return given.get(name_of(heading)) or meaning(heading)

    def rank(v: Variable) -> tuple[bool, ...]:
        """How surely a variable is what was measured."""
        is_measured = meant(v.key) in MEASURED_NAMES and v.values.size > 1 and not v.swept
        return is_measured and name_of(v.key) in given, is_measured, not v.swept

    def is_data(v: Variable) -> bool:
        is_wanted = name_of(v.key) in given or meant(v.key) in _CONSTANTS
        return v.values.size > 1 or bool(v.axes) or is_wanted

    best = max(map(rank, variables))
    likely = sorted((v for v in variables if rank(v) == best), key=lambda v: -v.values.size)
    mains = {v.group: v for v in reversed(likely if best[1] else likely[:1])}
    frames, cells = [], 0
    for group in dict.fromkeys(v.group for v in variables if v.group in mains):
        own = [v for v in variables if not v.group or f"{group}/".startswith(f"{v.group}/")]
        own += [v for v in variables if len(mains) == 1 and v.key in columns.values()]
        own = list(filter(is_data, {v.key: v for v in own}.values()))
        main, grid = _folded(*_with_named_axes(mains[group], own), meant)
        grid = _with_sole_names(grid, meant, findings)
        cells += main.values.size * max(len(grid), MAX_CELLS // MAX_ROWS)
        if cells > MAX_CELLS:
            raise InputError(f"more points than the limit of {MAX_ROWS:,}")
        frame = pd.DataFrame({_heading(v): _spread(v, main) for v in grid}, range(main.values.size))
        if (unmeasured := pd.isna(_spread(main, main))).any():
            findings.append(remark("unmeasured", f"{unmeasured.sum()} points have no value"))
        frames.append((frame.assign(group=group) if len(mains) > 1 else frame)[~unmeasured])
    return pd.concat(frames, ignore_index=True)


def _called(variable: Variable, given: dict[str, str]) -> Variable:
    """Keyed by the one of its names that the user wrote, or else by one that we know."""
    names = {name_of(name): name for name in reversed(variable.names)}
    known = [name for wanted in (given, EXPECTED) for n, name in names.items() if n in wanted]
    return variable._replace(key=[*known, *variable.names, "signal"][0])


def _with_named_axes(main: Variable, variables: list[Variable]) -> Grid:
    """The variables along the axes of `main`, and an index for each axis that has none."""
    if main.axes is None:
        shape = np.squeeze(main.values).shape
        variables = [_matched(v, shape) if v.axes is None else v for v in variables]
        main = _matched(main, shape)
    sizes = dict(zip(main.axes or (), main.values.shape, strict=True))
    if len(sizes) < main.values.ndim:
        raise InputError(f"{main.key!r} has the same axis twice")
    named = [v for v in variables if v.axes is not None and len(set(v.axes)) == len(v.axes)]
    grid = [v for v in named if tuple(map(sizes.get, v.axes or ())) == v.values.shape]
    bare = [axis for axis in sizes if len(sizes) > 1 and all(v.axes != (axis,) for v in grid)]
    return main, grid + [Variable(a, np.arange(sizes[a]), (a,), swept=True) for a in bare]


def _matched(variable: Variable, shape: tuple[int, ...]) -> Variable:
    """Without names, an array's sizes must tell along which axes it lies."""
    values, axes = np.squeeze(variable.values), [f"axis_{i}" for i in range(len(shape))]
    if values.shape == shape:
        return variable._replace(values=values, axes=tuple(axes))
    if all(shape.count(size) == 1 for size in values.shape):
        own = tuple(axes[shape.index(size)] for size in values.shape)
        return variable._replace(values=values, axes=own, swept=True)
    if set(values.shape) <= set(shape) and meaning(variable.key) in EXPECTED:
        raise InputError(
            f"{variable.key!r} fits more than one axis of the shape {shape}; "
            "save it in that shape too, as numpy.meshgrid gives it"
        )
    return variable


def _folded(main: Variable, grid: list[Variable], meant: Meaning) -> Grid:
    """Without the axes that hold the two quadratures, the qubits of a pair, or single shots."""
    if main.kind not in "biufc":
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
    return variable.kind != "c" and bool(np.isin(variable.values, (0, 1, 2)).all())


def _is_rb(grid: list[Variable], meant: Meaning) -> bool:
    return any(meant(v.key) == "length" for v in grid)


def _without(axis: str, main: Variable, grid: list[Variable], values: np.ndarray) -> Grid:
    main = main._replace(values=values, axes=tuple(a for a in main.axes or () if a != axis))
    return main, [main, *(v for v in grid if axis not in (v.axes or ()))]


def _averaged(axis: str, main: Variable, grid: list[Variable], meant: Meaning) -> Grid:
    """Classified shots are counted, and voltages are averaged."""
    place = (main.axes or ()).index(axis)
    if meaning(main.key) == "signal" and _is_state(main):
        shots, excited = main.values.shape[place], np.count_nonzero(main.values, axis=place)
        key, counts = ("survived", shots - excited) if _is_rb(grid, meant) else ("ones", excited)
        main, grid = _without(axis, main._replace(key=key), grid, counts)
        return main, [*grid, Variable("shots", np.array(shots), ())]
    measured = [v for v in grid if v.axes == main.axes and v.kind in "biufc"]
    with np.errstate(all="ignore"):
        means = [_without(axis, v, [], v.values.mean(axis=place))[0] for v in measured]
        main, grid = _without(axis, main, grid, main.values.mean(axis=place))
    return main, grid + [v for v in means if v.key != main.key]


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
    return [v._replace(key=names.get(v.key, v.key)) for v in grid]


def _spread(variable: Variable, main: Variable) -> np.ndarray:
    """Its value at each point of `main`."""
    own, axes = variable.axes or (), main.axes or ()
    ordered = variable.values.transpose([own.index(axis) for axis in axes if axis in own])
    absent = tuple(i for i, axis in enumerate(axes) if axis not in own)
    values = np.broadcast_to(np.expand_dims(ordered, absent), main.values.shape).ravel()
    # pandas takes only the byte order of this machine.
    return values.astype(object if variable.kind in "SU" else values.dtype.newbyteorder("="))


def _heading(variable: Variable) -> str:
    has_unit = name_and_unit(variable.key)[1] or not variable.unit
    return variable.key if has_unit else f"{variable.key} ({variable.unit})"


def _in_plain_terms(contents: Contents) -> list[Variable]:
    """With the units, qubits and calibration points that each program's files leave unsaid."""
    variables, attributes = contents
    if "tuid" not in attributes:
        return _qibocal([*variables, *_pycqed_roles(variables)])
    if per_qubit := [v for v in variables if not v.swept and "qubit" in v.attributes]:
        title = attributes.get("name", "")
        return [found for v in per_qubit for found in _tergite(v, variables, title)]
    return [*variables, *_quantify_roles(variables)]


def _roles(like: Variable, last: int) -> list[Variable]:
    """Marks the last so many points as calibration points."""
    roles = np.repeat(["data", "cal"], [len(like.values) - last, last])
    return [Variable("role", roles, like.axes, swept=True, group=like.group)]


def _quantify_roles(variables: list[Variable]) -> list[Variable]:
    """Its schedules may end on |0⟩ and |1⟩, filed under the last two delays without a mark."""
    by_meaning = {meaning(name): v for v in variables for name in v.names}
    i, q = by_meaning.get("i"), by_meaning.get("q")
    if not (i and q and i.axes == q.axes and i.kind == q.kind == "f"):
        return []
    if i.values.ndim != 1 or len(i.values) < _FEWEST_POINTS:
        return []
    with np.errstate(all="ignore"):
        points = i.values + 1j * q.values
        steps, reach = np.abs(np.diff(points)), np.abs(points - points[-1]).max()
    jumps = steps[-1] > _CALIBRATION_GAP * reach and steps[-7:-2].max() < _LARGEST_STEP * steps[-1]
    return _roles(i, last=2) if jumps else []


def _pycqed_roles(variables: list[Variable]) -> list[Variable]:
    """Its RB files the calibration points under lengths that end in a half."""
    for v in variables:
        if v.swept and meaning(v.key) == "length" and v.kind == "f" and v.values.ndim == 1:
            halves = np.flatnonzero(np.modf(v.values)[0] == 0.5)
            if len(halves) and halves[0] == len(v.values) - len(halves):
                return _roles(v, last=len(halves))
    return []


def _tergite(signal: Variable, every: list[Variable], title: str) -> list[Variable]:
    """Each qubit has coordinates of its own, which end on its name and are in SI units."""
    qubit = signal.attributes["qubit"]
    element = signal.attributes.get("element", qubit)
    found = [Variable("signal", signal.values, signal.axes)]
    found.append(Variable("qubits", np.array(element), ()))
    for own in (v for v in every if v.swept and set(v.axes or ()) <= set(signal.axes or ())):
        key = own.key.removesuffix(element).removesuffix(qubit)
        unit = own.unit or _TERGITE_UNITS.get(meaning(key), "")
        found.append(own._replace(key=key, attributes={"units": unit}))
        if meaning(key) != "length":
            continue
        if element != qubit or "purity" in title:
            raise InputError(
                f"Tergite's {title} needs its readout boundaries to be understood; "
                "export its counts or purities as a table"
            )
        if own.values.ndim == 1 and own.values[1:][-3:].tolist() == [0, 1, 2]:  # its three states
            found += _roles(own, last=3)
    return [variable._replace(group=qubit) for variable in found]


def _qibocal(variables: list[Variable]) -> list[Variable]:
    """A record array for each qubit, under a key in JSON such as [0, 1, "X"]. Times are in ns."""
    times = [v for v in variables if v.group and v.key in ("wait", "delay")]
    try:
        keys = {v.group: json.loads(v.group) for v in times if v.axes is None}
    except (ValueError, RecursionError):
        return variables
    # Folders of an HDF5 file may be numbered too, but Qibocal's own fields tell its files apart.
    fields = {v.key for v in variables}
    if not keys or not ("wait" in fields or "targ_prob" in fields):
        return variables
    found = [
        v._replace(attributes={"units": v.unit or "ns"}) if v.key in ("wait", "delay") else v
        for v in variables
    ]
    for group, key in keys.items():
        names = list(map(str, key)) if isinstance(key, list) else [str(key)]
        if len(names) == 3 and names[2] in _SPECTATOR_GATES:
            state = _SPECTATOR_GATES[names.pop()]
            found.append(Variable("spectator_state", np.array(state), group=group))
        label = f"({', '.join(names)})" if len(names) > 1 else "".join(names)
        found.append(Variable("qubits", np.array(label), group=group))
    return found

"""The axes of a measured array: which arrays lie along them, and which are no sweep."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calib2rb.tables.names import EXPECTED, meaning
from calib2rb.tables.variables import Variable
from device_models._io.errors import InputError

Meaning = Callable[[str], str]  # from a heading to our name for it
Grid = tuple[Variable, list[Variable]]  # what was measured, and all that shares its axes

_QUADRATURES = (["i", "q"], ["re", "im"], ["real", "imag"])


def with_named_axes(main: Variable, variables: list[Variable], source: str) -> Grid:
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

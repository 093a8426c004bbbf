"""A trace as the fits see it: real, sorted, and split into sweeps of the delay."""

from dataclasses import fields, replace

import numpy as np

from calib2rb.core.data import Trace, real_signal
from device_models._io.errors import InputError

_OFF_GRID = 0.02  # of a step; rounding to a clock or to a few digits gives less


def _columns(trace: Trace) -> dict[str, np.ndarray]:
    values = {field.name: getattr(trace, field.name) for field in fields(trace)}
    return {name: np.asarray(value) for name, value in values.items() if value is not None}


def subset(trace: Trace, which: np.ndarray | slice) -> Trace:
    return Trace(**{name: values[which] for name, values in _columns(trace).items()})


def measured_points(trace: Trace) -> Trace:
    """The checked trace in order of delay, without calibration points and points not yet run."""
    columns = _columns(trace)
    for name, values in columns.items():
        if values.ndim != 1 or values.shape != columns["delays_ns"].shape:
            raise InputError(f"trace: {name} has the shape {values.shape}, not one entry per delay")
    keep = np.ones(len(trace.delays_ns), dtype=bool)
    if "calibration" in columns:
        keep &= ~columns["calibration"].astype(bool)
    if "shots" in columns:
        keep &= columns["shots"] > 0
    points = subset(trace, keep)
    for name in ("delays_ns", "signal", "errors", "detuning_khz"):
        if name in columns and not np.isfinite(getattr(points, name)).all():
            raise InputError(f"trace: {name} holds a value that is not finite")
    if points.spectator is not None and not np.isin(points.spectator, (0, 1)).all():
        raise InputError("trace: spectator holds a value other than 0 and 1")
    if not keep.any():
        return points
    points = replace(points, signal=real_signal(points.signal))
    return subset(points, np.argsort(points.delays_ns, kind="stable"))


def split(trace: Trace, *names: str) -> list[Trace]:
    """One trace for each combination of values in the named fields, where they are given."""
    keys = [key for name in names if (key := getattr(trace, name)) is not None]
    if not keys or not len(trace.signal):
        return [trace]
    order = np.lexsort(keys[::-1])
    changes = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    return [subset(trace, part) for part in np.split(order, np.flatnonzero(changes) + 1)]


def require_one(trace: Trace, protocol: str, field: str, column: str) -> None:
    """Refuses a column that changes the qubit, where the protocol would average over it."""
    values = getattr(measured_points(trace), field)
    if values is not None and len(np.unique(values)) > 1:
        raise InputError(
            f"the column {column} has several values, which the protocol {protocol} cannot tell "
            "apart; analyse the rows of each value alone, or choose another protocol"
        )


def grid_step_ns(delays_ns: np.ndarray) -> float | None:
    """The step of the even grid on which all delays lie, gaps allowed, if there is one."""
    offsets = np.unique(np.round(delays_ns - delays_ns.min(), 3))  # to a picosecond
    gaps = np.diff(offsets)
    if not len(gaps):
        return None
    places = np.cumsum(np.rint(gaps / gaps.min()))
    step = offsets[-1] / places[-1]
    return float(step) if np.abs(offsets[1:] / step - places).max() < _OFF_GRID else None


def on_even_grid(delays_ns: np.ndarray) -> np.ndarray | None:
    """Which delays form a whole even grid, if one spans them all. Others may lie in between."""
    span = np.ptp(delays_ns)
    steps = round(span / np.diff(np.unique(delays_ns)).max())
    places = (delays_ns - delays_ns.min()) / span * steps
    on_grid = np.abs(places - np.rint(places)) < _OFF_GRID
    return on_grid if len(np.unique(np.rint(places[on_grid]))) > max(steps, 2) else None

"""What an analysis says about the values of a device file."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calib2rb.core.qubits import Group
from calib2rb.sequences.points import Point
from calib2rb.studies.crosstalk.study import crosstalk
from calib2rb.workflow.analyze import Analysis
from device_models.devices.device import Device


@dataclass(frozen=True, kw_only=True)
class Reading:
    """One measured value, in the unit that its quantity names."""

    qubits: Group
    quantity: str
    value: float
    err: float
    verdict: str
    warnings: tuple[str, ...] = ()
    unusable: str = ""  # why it does not belong in a device file, whatever its verdict
    second_best: bool = False  # yields to another way of measuring the same
    signed: bool = True
    limit: float | None = None  # in place of a value that was not resolved


def readings(analysis: Analysis, device: Device) -> Iterator[Reading]:
    """`device` gives the thermal populations, and stands in for a run that had none."""
    protocol, run = analysis.protocol, analysis.run
    if run and run.experiment.crosstalk:
        rows = crosstalk(analysis).best_zz.to_dict("records")
        found = [_zz_of_crosstalk(row, run.device or device) for row in rows]
        # A coupling between two targets was measured from both ends, and the better one counts.
        found.sort(key=lambda each: (each.verdict == "good", -np.nan_to_num(each.err, nan=np.inf)))
        yield from {frozenset(each.qubits): each for each in found}.values()
        return
    for index, row in enumerate(analysis.table.to_dict("records")):
        point = analysis._points[index] if run else None
        if protocol == "t1":
            yield _reading(row, "T1_us")
            if run and row["verdict"] != "failed" and row["qubits"][0] in device.qubits:
                hot = device.qubit(row["qubits"][0]).thermal_population
                yield from _readout(row, analysis.curves[analysis.curves["row"] == index], hot)
        elif protocol == "zz":
            signed = not any("the sign of ZZ" in warning for warning in row["warnings"])
            yield _reading(row, "zz_khz", signed=signed, second_best=not signed)
        elif protocol in ("ramsey", "echo"):
            moved = _moved(point, row["qubits"], (run and run.device) or device)
            yield _reading(row, "T2_us", unusable=moved, second_best=protocol == "ramsey")
            if protocol == "ramsey":
                bare = "the bare frame adds ZZ to it" * bool(point and point.frame == "bare")
                yield _reading(row, "detuning_khz", unusable=moved or bare)


def _reading(row: dict[Any, Any], quantity: str, **more: Any) -> Reading:
    return Reading(
        qubits=row.get("qubits") or (),
        quantity=quantity,
        value=row[quantity],
        err=row[f"{quantity}_err"],
        verdict="failed" if np.isnan(row[quantity]) else row["verdict"],
        warnings=tuple(row["warnings"]),
        **more,
    )


def _moved(point: Point | None, qubits: Group, device: Device) -> str:
    """A device file describes a qubit whose neighbours rest in |0⟩."""
    for other in (*point.excited, *point.driven) if point else ():
        if (coupling := device.coupling(qubits[0], other)) and coupling.zz_mhz:
            return f"its neighbour {other} was not left in |0⟩"
    return ""


def _zz_of_crosstalk(row: dict[Any, Any], device: Device) -> Reading:
    touched = [name for name in row["qubits"] if device.coupling(name, row["neighbour"])]
    reading = _reading(row, "zz_khz", signed=False, second_best=True)
    return replace(
        reading,
        qubits=(touched[0], row["neighbour"]),
        unusable=f"{row['neighbour']} is next to both qubits of the target" * (len(touched) > 1),
        limit=None if row["resolved"] else row["zz_khz_high"],
    )


def _readout(row: dict[Any, Any], curves: pd.DataFrame, hot: float) -> Iterator[Reading]:
    """From the T1 curves at no delay, where the qubit is in |1⟩, or in |0⟩ after the final flip.

    The errors of the pulses count as readout error, and so does a thermal population that the
    device file does not know of.
    """
    points = curves.dropna(subset="mean")
    flipped = (points["curve"] == "flipped").to_numpy()
    if flipped.all() or not flipped.any() or hot >= 0.5:
        return
    time = points["x"].to_numpy() / (1e3 * row["T1_us"])
    decay = np.exp(-time)
    # Each curve's first and last level, and a common change of T1, whose error counts too.
    columns = [side * part for part in (decay, 1 - decay) for side in (flipped, ~flipped)]
    columns.append(np.where(flipped, 1, -1) * time * decay)
    weights = 1 / points["err"].to_numpy()
    solve = np.linalg.pinv(np.transpose(columns) * weights[:, None])[:2]
    solve = np.linalg.solve([[1 - hot, hot], [hot, 1 - hot]], solve)
    from_zero, from_one = solve @ (points["mean"].to_numpy() * weights)
    errs = np.linalg.norm(solve, axis=1)
    for name, value, err in zip(("P(1|0)", "P(0|1)"), (from_zero, 1 - from_one), errs, strict=True):
        value = float(np.clip(value, 0, 1))
        yield replace(_reading(row, "T1_us"), quantity=name, value=value, err=float(err))

"""The estimators' results as the tables of an analysis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calib2rb.core.result import Result
from calib2rb.sequences.points import Point
from device_models.devices.device import Device


def tables_of(
    labels: Sequence[dict[str, Any]], results: Sequence[Result]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each result, and all their curves."""
    rows = [row | _columns(result) for row, result in zip(labels, results, strict=True)]
    curves = [result.curves.assign(row=row) for row, result in enumerate(results)]
    return pd.DataFrame(rows), pd.concat([c for c in curves if len(c)] or curves, ignore_index=True)


def zz_table(device: Device, cases: list[tuple[Point, Any]]) -> pd.DataFrame:
    """A row for each case with one neighbour in |1⟩, under the index of that case."""
    from calib2rb.studies.crosstalk.zz import zz_results  # imports QuTiP

    rows = {}
    for index, result in sorted(zz_results(device, cases), key=lambda each: each[0]):
        point = cases[index][0]
        about = {"qubits": point.groups[0], "neighbour": point.excited[0]}
        rows[index] = about | {"delay_ns": point.delay_ns} | _columns(result)
    zz = pd.DataFrame.from_dict(rows, orient="index")
    return zz.assign(resolved=zz["zz_khz_low"] > 0)


def with_zz(table: pd.DataFrame, zz: pd.DataFrame) -> pd.DataFrame:
    """ZZ keeps a verdict of its own, since it allows for what makes F, u and H doubtful."""
    table = table.join(zz.filter(regex="^(neighbour|zz_khz)")).assign(zz_verdict=zz["verdict"])
    in_doubt = table["zz_verdict"].isin(["doubtful", "failed"]) & (table["verdict"] == "good")
    return table.assign(
        verdict=table["verdict"].mask(in_doubt, "doubtful"),
        warnings=[(*own, *zz["warnings"].get(i, ())) for i, own in table["warnings"].items()],
    )


def _columns(result: Result) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, found in result.estimates.items():
        values = (found.value, found.err, found.low, found.high) if found else (np.nan,) * 4
        row |= dict(zip((name, f"{name}_err", f"{name}_low", f"{name}_high"), values, strict=True))
    if result.covariance is not None:
        errors = np.sqrt(np.diag(result.covariance))
        correlation = result.covariance / np.outer(errors, errors)
        names = "corr_F_u", "corr_F_H", "corr_u_H"
        row |= dict(zip(names, correlation[np.triu_indices(3, 1)], strict=True))
    return row | {"verdict": result.verdict, "warnings": result.warnings, **result.details}

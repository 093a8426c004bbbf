"""The lines of all sources as series, and which of those changed."""

from typing import Any

import numpy as np
import pandas as pd

from calib2rb.core.holm import holm
from calib2rb.core.result import Z95, worst
from calib2rb.core.thresholds import CHANGE_P_VALUE
from calib2rb.studies.calibration.device_values import LOGARITHMIC, evened, is_default
from calib2rb.studies.history.changes import likeliest_change
from calib2rb.studies.history.readings import DEVICE_FILE

_SERIES = ["quantity", "qubits", "case", "gate", "delay_ns", "origin", "simulated"]
_COLUMNS = ["time", *_SERIES[:5], "value", "err", "low", "high", "verdict"]
_COLUMNS += ["origin", "simulated", "source", "time_is"]


def tidy_table(lines: list[dict[str, Any]]) -> pd.DataFrame:
    """By series and time, without the quantities that device files leave at their default."""
    table = pd.DataFrame(lines, columns=_COLUMNS).sort_values("time", kind="stable")
    # The same measurement, given twice, would pass for two that agree.
    table = table.drop_duplicates(["time", *_SERIES, "value"])
    defaults = np.array(list(map(is_default, table["quantity"], table["value"])))
    unset = (table["origin"] == DEVICE_FILE) & defaults
    table = table[~unset.groupby(table.groupby(_SERIES, dropna=False).ngroup()).transform("all")]
    table = table.assign(series=table.groupby(_SERIES, dropna=False, sort=False).ngroup())
    return table.sort_values("series", kind="stable", ignore_index=True)


def changes_in(table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The series that are not steady, the surest first, and how many could be tested."""
    tested = pd.DataFrame(filter(None, (_tested(own) for _, own in table.groupby("series"))))
    if tested.empty:
        return pd.DataFrame(columns=["series", *_SERIES, "kind", "since", "p_adjusted"]), 0
    tested = tested.assign(p_adjusted=holm(tested["p_adjusted"]))
    flagged = tested[tested["p_adjusted"] < CHANGE_P_VALUE]
    return flagged.sort_values("p_adjusted", kind="stable", ignore_index=True), len(tested)


def _tested(series: pd.DataFrame) -> dict[str, Any] | None:
    first = series.iloc[0]
    if from_file := first["origin"] == DEVICE_FILE:
        # Until a vendor measures again it repeats the last value, which is no new evidence.
        own, errors = series[series["value"].diff() != 0], None
        values = evened(first["quantity"], own["value"])
    else:
        own = series[(series["verdict"] != "failed") & series["err"].between(0, np.inf, "neither")]
        values = own["value"].to_numpy()
        towards = own["high"].where(values < own["value"].median(), own["low"])
        errors = np.fmax(own["err"], (towards - values).abs() / Z95).to_numpy()
    days = ((own["time"] - first["time"]) / pd.Timedelta(days=1)).to_numpy(float)
    if (change := likeliest_change(days, values, errors)) is None:
        return None
    ends = (values if change.kind == "scatter" else change.fitted)[[0, -1]]
    ends = np.exp(ends) if from_file and first["quantity"] in LOGARITHMIC else ends
    return {
        **first[["series", *_SERIES]],
        "kind": change.kind,
        "since": own["time"].iloc[change.start],
        **dict(zip(("before", "after"), ends, strict=True)),
        "sigma": change.sigma,
        "verdict": worst(own["verdict"]),
        "p_adjusted": change.p,
    }

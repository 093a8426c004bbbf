"""Which series of values hold a step, a trend, or more scatter than their uncertainties allow."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import stats

from calib2rb.core.result import Z95, worst
from calib2rb.core.thresholds import CHANGE_P_VALUE
from calib2rb.stats.significance import holm
from calib2rb.workflows.history.readings import DEVICE_FILE
from calib2rb.workflows.updating.device_values import LOGARITHMIC, evened, is_default

FEWEST_WITHOUT_ERRS = 5  # values; the scatter of fewer has under 3 degrees of freedom
_CLEAR = 0.001  # a step or trend this unlikely names the change, though the scatter shows it too
_MOST_MEMORY = 0.9  # correlation from one value to the next; at 1 nothing could be resolved


@dataclass(frozen=True, kw_only=True)
class Change:
    """The likeliest way in which a series is not steady."""

    kind: Literal["step", "trend", "scatter"]
    p: float  # the chance that a steady series looks as unsteady, in any of these ways
    sigma: float  # of a step or a trend, with its sign
    start: int  # the first value after a step
    fitted: np.ndarray  # at each time


def likeliest_change(
    times: np.ndarray, values: np.ndarray, errs: np.ndarray | None
) -> Change | None:
    """Times ascend. Without `errs`, the scatter around the fit stands in. None: too few values."""
    count = len(values)
    if count < (FEWEST_WITHOUT_ERRS if errs is None else 2):
        return None
    least = 2 if errs is None else 1  # or an outlier at either end would pass for a step
    starts = [k for k in range(least, count - least + 1) if times[k] > times[k - 1]]
    shapes = [(np.arange(count) >= k).astype(float) for k in starts]
    if len(set(times)) > 2:
        shapes.append((times - times[0]) / np.ptp(times))
    weights = np.ones(count) if errs is None else errs**-2.0
    mean = np.average(values, weights=weights)
    changes = []
    if shapes:
        centred = np.array(shapes) - np.average(shapes, axis=1, weights=weights)[:, None]
        best = int(np.argmax((centred @ (weights * values)) ** 2 / (centred**2 @ weights)))
        sigma, fitted = _fit(centred[best], values - mean, errs)
        chance = 2 * stats.t.sf(abs(sigma), count - 2 if errs is None else np.inf) * len(shapes)
        is_step = best < len(starts)
        changes.append(
            Change(
                kind="step" if is_step else "trend",
                p=min(chance * (1 if errs is None else 2), 1),
                sigma=sigma,
                start=starts[best] if is_step else 0,
                fitted=mean + fitted,
            )
        )
    if errs is not None:
        chance = min(2 * stats.chi2.sf(weights @ (values - mean) ** 2, count - 1), 1)
        flat = np.full(count, mean)
        changes.append(Change(kind="scatter", p=chance, sigma=np.nan, start=0, fitted=flat))
    if len(changes) == 2 and changes[0].p < _CLEAR:
        return replace(changes[0], p=min(each.p for each in changes))
    return min(changes, key=lambda each: each.p, default=None)


def _fit(
    shape: np.ndarray, values: np.ndarray, errs: np.ndarray | None
) -> tuple[float, np.ndarray]:
    """A centred shape's amplitude in units of its uncertainty, and the fit."""
    weights = np.ones(len(values)) if errs is None else errs**-2.0
    gains = weights * shape / (weights @ shape**2)
    misses = values - (amplitude := gains @ values) * shape
    variance, chi2 = 1 / (weights @ shape**2), weights @ misses**2
    reduced = chi2 / max(len(values) - 2, 1)
    if errs is not None:
        return amplitude / np.sqrt(variance * max(reduced, 1)), amplitude * shape
    # Real values stray far now and then, and wander. The second estimate, which takes each value's
    # own miss for its 1σ, allows for the one, and the correlation of the misses for the other.
    leverage = 1 / len(values) + gains * shape
    variance = max(variance * reduced, gains**2 @ (misses**2 / (1 - leverage)))
    memory = np.clip(misses[1:] @ misses[:-1] / (chi2 or 1), 0, _MOST_MEMORY)
    err = np.sqrt(variance * (1 + memory) / (1 - memory))
    return amplitude / (err or np.finfo(float).eps * abs(amplitude) or 1), amplitude * shape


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
        own, errs = series[series["value"].diff() != 0], None
        values = evened(first["quantity"], own["value"])
    else:
        own = series[(series["verdict"] != "failed") & series["err"].between(0, np.inf, "neither")]
        values = own["value"].to_numpy()
        towards = own["high"].where(values < own["value"].median(), own["low"])
        errs = np.fmax(own["err"], (towards - values).abs() / Z95).to_numpy()
    days = ((own["time"] - first["time"]) / pd.Timedelta(days=1)).to_numpy(float)
    if (change := likeliest_change(days, values, errs)) is None:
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

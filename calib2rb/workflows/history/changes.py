"""Which values changed by more than their uncertainties allow, between two sides or over time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from calib2rb.core.result import Z95, Estimate, worst
from calib2rb.core.thresholds import CHANGE_P_VALUE
from calib2rb.stats.significance import holm
from calib2rb.workflows.history.values import DEFAULTS, FROM_FILE, LOGARITHMIC, Line

FEWEST_WITHOUT_ERRS = 5  # values; the scatter of fewer has under 3 degrees of freedom
FEWEST_PEERS = 8  # changes of one quantity over a device, likewise
_EFFICIENCY = 0.37  # of the median absolute deviation, as a share of the degrees of freedom
_CLEAR = 0.001  # a step or trend this unlikely names the change, though the scatter shows it too
_MOST_MEMORY = 0.9  # correlation from one value to the next; at 1 nothing could be resolved
_SERIES = ["quantity", "qubits", "case", "gate", "delay_ns", "origin", "simulated"]
_COLUMNS = ["time", *_SERIES[:5], "value", "err", "low", "high", "verdict"]
_COLUMNS += ["origin", "simulated", "source", "time_is"]


def err_towards(found: Estimate | pd.DataFrame, upwards: ArrayLike) -> Any:
    """The 1σ uncertainty, or more where the interval reaches further on that side."""
    reach = np.where(upwards, found.high - found.value, found.value - found.low)
    return np.fmax(np.asarray(found.err), np.abs(reach) / Z95)


def against_peers(table: pd.DataFrame) -> pd.DataFrame:
    """Holds each change from `before` to `after` against the scatter of that quantity's changes."""
    table = table.assign(change=table["after"] - table["before"], sigma=np.nan, p=np.nan)
    for quantity, own in table.groupby("quantity"):
        changes = own["change"]
        if quantity in LOGARITHMIC:
            changes = np.log(own["after"]) - np.log(own["before"])
        scatter = stats.median_abs_deviation(changes, scale="normal")
        if len(own) >= FEWEST_PEERS and scatter > 1e-9 * np.abs(changes).max():
            table.loc[own.index, "sigma"] = sigmas = changes / scatter
            table.loc[own.index, "p"] = 2 * stats.t.sf(np.abs(sigmas), _EFFICIENCY * len(own))
    table = table.sort_values("p", kind="stable", na_position="first", ignore_index=True)
    adjusted = holm(table.pop("p").dropna()).reindex(table.index)
    return table.assign(p_adjusted=adjusted, changed=(~(adjusted >= CHANGE_P_VALUE)).astype(object))


class Change(NamedTuple):
    """The likeliest way in which a series is not steady."""

    kind: str  # step, trend or scatter
    p: float  # the chance that a steady series looks as unsteady, in any of these ways
    fitted: np.ndarray  # at each time
    sigma: float = np.nan  # of a step or a trend, with its sign
    start: int = 0  # the first value after a step


def likeliest_change(
    times: np.ndarray, values: np.ndarray, errs: np.ndarray | None
) -> Change | None:
    """Times ascend. Without `errs`, the scatter around the fit stands in. None: too few values."""
    count = len(values)
    if errs is None:
        return _best_shape(times, values, None) if count >= FEWEST_WITHOUT_ERRS else None
    if count < 2:
        return None
    chi2 = errs**-2.0 @ (values - np.average(values, weights=errs**-2.0)) ** 2
    scatter = Change("scatter", min(2 * stats.chi2.sf(chi2, count - 1), 1), values)
    if shaped := _best_shape(times, values, errs**-2.0):
        p = min(2 * shaped.p, 1)  # each of the two tests has half of the false alarms
        if p < _CLEAR or p <= scatter.p:
            return shaped._replace(p=min(p, scatter.p))
    return scatter


def _best_shape(times: np.ndarray, values: np.ndarray, known: np.ndarray | None) -> Change | None:
    """The step or trend that fits best. `known` has the weights 1/σ², if there are any."""
    count = len(values)
    # Without uncertainties, an outlier at either end would pass for a step.
    least, weights, dof = (2, np.ones(count), count - 2) if known is None else (1, known, np.inf)
    starts = [k for k in range(least, count - least + 1) if times[k] > times[k - 1]]
    shapes = [(np.arange(count) >= k).astype(float) for k in starts]
    if len(set(times)) > 2:
        shapes.append((times - times[0]) / np.ptp(times))
    if not shapes:
        return None
    centred = np.array(shapes) - np.average(shapes, axis=1, weights=weights)[:, None]
    best = int(np.argmax((centred @ (weights * values)) ** 2 / (centred**2 @ weights)))
    shape, mean = centred[best], np.average(values, weights=weights)
    variance = 1 / (weights @ shape**2)
    gains = weights * shape * variance
    amplitude = gains @ (values - mean)
    misses = values - mean - amplitude * shape
    chi2 = weights @ misses**2
    reduced = chi2 / max(count - 2, 1)
    if known is None:
        # Real values stray far now and then, and wander. The second estimate, which takes each
        # value's own miss for its 1σ, allows for the one, and their correlation for the other.
        leverage = 1 / count + gains * shape
        variance = max(variance * reduced, gains**2 @ (misses**2 / (1 - leverage)))
        memory = np.clip(misses[1:] @ misses[:-1] / (chi2 or 1), 0, _MOST_MEMORY)
        variance *= (1 + memory) / (1 - memory)
    else:
        variance *= max(reduced, 1)
    sigma = amplitude / (np.sqrt(variance) or np.finfo(float).eps * abs(amplitude) or 1)
    p = min(2 * stats.t.sf(abs(sigma), dof) * len(shapes), 1)
    kind, start = ("step", starts[best]) if best < len(starts) else ("trend", 0)
    return Change(kind, p, mean + amplitude * shape, sigma, start)


def tidy_table(lines: list[Line]) -> pd.DataFrame:
    """By series and time, without the quantities that device files leave at their default."""
    table = pd.DataFrame(lines, columns=_COLUMNS).sort_values("time", kind="stable")
    # The same measurement, given twice, would pass for two that agree.
    table = table.drop_duplicates(["time", *_SERIES, "value"])
    unset = (table["origin"] == FROM_FILE) & (table["value"] == table["quantity"].map(DEFAULTS))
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


def _tested(series: pd.DataFrame) -> Line | None:
    first = series.iloc[0]
    logarithmic = first["origin"] == FROM_FILE and first["quantity"] in LOGARITHMIC
    if first["origin"] == FROM_FILE:
        # Until a vendor measures again it repeats the last value, which is no new evidence.
        own, errs = series[series["value"].diff() != 0], None
    else:
        own = series[(series["verdict"] != "failed") & series["err"].between(0, np.inf, "neither")]
        errs = err_towards(own, own["value"] < own["value"].median())
    days = ((own["time"] - first["time"]) / pd.Timedelta(days=1)).to_numpy(float)
    values = own["value"].to_numpy(float)
    if not (change := likeliest_change(days, np.log(values) if logarithmic else values, errs)):
        return None
    before, after = (np.exp(change.fitted) if logarithmic else change.fitted)[[0, -1]]
    return {
        **first[["series", *_SERIES]],
        "kind": change.kind,
        "since": own["time"].iloc[change.start],
        "before": before,
        "after": after,
        "sigma": change.sigma,
        "verdict": worst(own["verdict"]),
        "p_adjusted": change.p,
    }

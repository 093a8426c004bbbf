"""How two device files differ. Without uncertainties, a change is held against the others."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from calib2rb.core.text import label
from calib2rb.core.thresholds import CHANGE_P_VALUE
from calib2rb.stats.significance import holm
from calib2rb.workflows.updating.device_values import device_values, evened, is_default, is_device
from device_models._io.errors import InputError
from device_models._io.grouping import some_of
from device_models.devices.device import Device
from device_models.devices.load import load_device

_FEWEST_PEERS = 8  # changes of one quantity; the scatter of fewer has under 3 degrees of freedom
_EFFICIENCY = 0.37  # of the median absolute deviation, as a share of the degrees of freedom
_NOTE = (
    "device files give no uncertainties, so σ is the scatter of a quantity's changes over the "
    "device; "
    f"where fewer than {_FEWEST_PEERS} of its values differ, each counts as changed"
)


def device_changes(sides: Sequence[Any], names: Sequence[str]) -> dict[str, Any]:
    """The fields of a `Diff`, whose table has the values that differ."""
    if not all(map(is_device, sides)):
        raise InputError(
            f"only one of {' and '.join(names)} is a device file; to follow both kinds through "
            "time, use calib2rb history"
        )
    old, new = (device_values(s if isinstance(s, Device) else load_device(s)) for s in sides)
    rows = [(*key, old[key], new[key]) for key in old if key in new]
    rows = [row for row in rows if not all(is_default(row[1], value) for value in row[2:])]
    if not rows:
        raise InputError(f"{' and '.join(names)} have no value for the same qubits")
    differing = [row for row in rows if not np.isclose(row[2], row[3], 1e-12, 0)]
    table = _judged(pd.DataFrame(differing, columns=["qubits", "quantity", "before", "after"]))
    changed = table[table["changed"].astype(bool)].to_dict("records")
    finding = f"{len(table)} of {len(rows)} values differ"
    if len(changed) < len(table):
        finding += f", {len(changed) or 'none'} of them by more than the others scatter"
    words = some_of(f"{row['quantity']} of {label(row)}" for row in changed)
    notes = [
        f"only {name} has {some_of(lone)}"
        for name, own, other in ((names[0], old, new), (names[1], new, old))
        if (lone := [f"{key[1]} of {'-'.join(key[0])}" for key in own if key not in other])
    ]
    return {
        "finding": finding + f": {words}" * bool(words) + ".",
        "table": table,
        "notes": (*notes, _NOTE),
        "next_step": "To tell a step from scatter, give more files: calib2rb history FILE...",
    }


def _judged(table: pd.DataFrame) -> pd.DataFrame:
    table = table.assign(change=table["after"] - table["before"], sigma=np.nan, p=np.nan)
    for quantity, own in table.groupby("quantity"):
        changes = evened(str(quantity), own["after"]) - evened(str(quantity), own["before"])
        scatter = stats.median_abs_deviation(changes, scale="normal")
        if len(own) >= _FEWEST_PEERS and scatter > 1e-9 * np.abs(changes).max():
            table.loc[own.index, "sigma"] = sigmas = changes / scatter
            table.loc[own.index, "p"] = 2 * stats.t.sf(np.abs(sigmas), _EFFICIENCY * len(own))
    table = table.sort_values("p", kind="stable", na_position="first", ignore_index=True)
    adjusted = holm(table.pop("p").dropna()).reindex(table.index)
    changed = ~(adjusted >= CHANGE_P_VALUE)
    return table.assign(p_adjusted=adjusted, changed=changed.astype(object), simulated=False)

"""How two device files differ. They give no errors, so a change is held against the others."""

import numpy as np
import pandas as pd
from scipy import stats

from calib2rb.studies.calibration.device_values import device_values, evened, is_default
from device_models.devices.device import Device

FEWEST_PEERS = 8  # changes of one quantity; the scatter of fewer has under 3 degrees of freedom
_EFFICIENCY = 0.37  # of the median absolute deviation, as a share of the degrees of freedom
_COLUMNS = ["qubits", "quantity", "before", "after"]


def device_changes(before: Device, after: Device) -> tuple[pd.DataFrame, int, list[list[str]]]:
    """The values that differ, how many were compared, and those that only either side has.

    The column `p` is the chance of so large a change, and NaN where it has too few peers.
    """
    old, new = device_values(before), device_values(after)
    rows = [(*key, old[key], new[key]) for key in old if key in new]
    rows = [row for row in rows if not all(is_default(row[1], value) for value in row[2:])]
    table = pd.DataFrame([r for r in rows if not np.isclose(*r[2:], 1e-12, 0)], columns=_COLUMNS)
    table = table.assign(change=table["after"] - table["before"], sigma=np.nan, p=np.nan)
    for quantity, own in table.groupby("quantity"):
        changes = evened(str(quantity), own["after"]) - evened(str(quantity), own["before"])
        scatter = stats.median_abs_deviation(changes, scale="normal")
        if len(own) >= FEWEST_PEERS and scatter > 1e-9 * np.abs(changes).max():
            table.loc[own.index, "sigma"] = sigmas = changes / scatter
            table.loc[own.index, "p"] = 2 * stats.t.sf(np.abs(sigmas), _EFFICIENCY * len(own))
    lone = [
        [
            f"{quantity} of {'-'.join(qubits)}"
            for qubits, quantity in own
            if (qubits, quantity) not in other
        ]
        for own, other in ((old, new), (new, old))
    ]
    return (
        table.sort_values("p", kind="stable", na_position="first", ignore_index=True),
        len(rows),
        lone,
    )

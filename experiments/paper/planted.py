"""What the studies of one qubit under a known channel have in common."""

from dataclasses import replace
from typing import Any

import numpy as np

import calib2rb
from device_models import Channel, e1
from experiments.paper.tables import (
    JOINT,
    PAPERS_FIT,
    SIMULATED,
    Z_ONLY,
    Row,
    estimate_rows,
    printed,
)

# The paper's one-qubit tables are headed p = q = 0.02, but hold the values of this channel.
TABLES_NOISE = e1(0.02, 0.98)
_TABLES_THEORY = {"F": "0.9866", "u": "0.99793", "H": "0.9247"}


def lengths_up_to(longest: float, count: int) -> np.ndarray:
    """The paper prints no lengths. These are near geometric, and reach 8 at least."""
    spread = np.geomspace(1, max(longest, 8), count).round().astype(int)
    return np.maximum(spread, np.arange(1, count + 1))


def lengths_for(noise: Channel) -> np.ndarray:
    """Three lifetimes of u, or twelve of f where u hardly decays."""
    return lengths_up_to(3 / max(1 - noise.u, (1 - noise.f) / 4), 14)


def three_fits(noise: Channel, **settings: Any) -> dict[str, Any]:
    """One simulated run, analysed three ways. The last two read the same third of its counts."""
    data = calib2rb.simulate_counts(noise, lengths=lengths_for(noise), **settings)
    in_z = replace(data, counts=data.counts[:, :, [data.bases.index("Z")]], bases=("Z",))
    return {
        JOINT: calib2rb.estimate(data, protocol="2rb"),
        Z_ONLY: calib2rb.estimate(in_z, protocol="2rb"),
        PAPERS_FIT: calib2rb.estimate(in_z, protocol="2rb", method="paper"),
    }


def metric_rows(fits: dict[str, Any], noise: Channel, **labels: Any) -> list[Row]:
    theory = {name: getattr(noise, name) for name in "FuH"}
    return [
        row
        for method, result in fits.items()
        for row in estimate_rows(result, theory, method=method, **labels)
    ]


def with_table_line(rows: list[Row], line: str) -> list[Row]:
    """Adds a line of the paper's one-qubit tables: its F, u and H.

    Their brackets cannot be errors: one is 0, and they do not shrink as the samples grow.
    """
    paper = {
        name: printed(text, SIMULATED, theory=_TABLES_THEORY[name], is_error=False)
        for name, text in zip("FuH", line.split(), strict=True)
    }
    return [row | paper[row["quantity"]] for row in rows]

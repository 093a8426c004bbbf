"""The bias that an inexact design leaves in higher-order RB, from exact simulated averages.

Every curve is the mean over all sequences, without shot noise, so no amount of data would remove
the errors shown here. The noise is the paper's E₁ with p = 0.02, mostly coherent or mostly not.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import curve_fit

from calib2rb.circuits.designs.base import Design
from calib2rb.circuits.designs.catalog import design
from calib2rb.circuits.designs.decays import rb_moments, spin_rates
from calib2rb.circuits.designs.inductive import Inductive
from device_models._io.write import write_csv
from device_models.channels.channel import Channel, self_adjointness
from device_models.channels.noise import e1
from device_models.channels.pauli import pauli_basis

_, X, Y, Z = pauli_basis(1)


def fitted_rate(lengths: np.ndarray, curve: np.ndarray) -> float:
    (_, rate), _ = curve_fit(lambda m, a, r: a * r**m, lengths, curve, p0=(curve[0], 0.9))
    return rate


def moments(
    noise: Channel, chosen: Design, order: int, observable: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """E[Dᵗ], for D the difference between the probabilities from |0⟩ and from |1⟩.

    The last noise is undone in the observable, as it would be by a perfect readout calibration.
    """
    components = np.einsum("pij,ji->p", pauli_basis(1), observable).real / 2
    undone = np.tensordot(np.linalg.solve(noise.ptm.T, components), pauli_basis(1), axes=1)
    return rb_moments(noise, order, lengths, initial=Z, observable=undone / 2, design=chosen)


def second_order(noise: Channel, chosen: Design, lengths: np.ndarray) -> dict[str, float]:
    """2-RB in three bases: c = 0.9f² − 0.2u + 0.3h gives h, and with it H_unital."""
    x, y, z = (moments(noise, chosen, 2, axis, lengths) for axis in (X, Y, Z))
    f = fitted_rate(lengths, moments(noise, chosen, 1, Z, lengths))
    u, c = fitted_rate(lengths, x + y + z), fitted_rate(lengths, z - (x + y) / 2)
    h = (c - 0.9 * f**2 + 0.2 * u) / 0.3
    return {"true": 1 - noise.H_unital, "fitted": 1 - self_adjointness(u, h, 0, 2)}


def third_order(noise: Channel, chosen: Design, lengths: np.ndarray) -> dict[str, float]:
    """3-RB: the spin-3 part of the Bloch vector's cube is z³ − 1.5z(x² + y²)."""
    tilted = sum(moments(noise, chosen, 3, Z + axis, lengths) for axis in (X, -X, Y, -Y))
    curve = 2 * moments(noise, chosen, 3, Z, lengths) - tilted / 4
    return {"true": 1 - spin_rates(noise, 3)[3], "fitted": 1 - fitted_rate(lengths, curve)}


def study(*, quick: bool) -> pd.DataFrame:
    lengths = np.unique(np.geomspace(1, 16 if quick else 64, 14).round().astype(int))
    four = design("inductive", order=4)
    groups = {kind: design(kind) for kind in ("icosahedral", "clifford")}
    for_2rb = {
        "inductive, order 4": four,
        "inductive, order 4, angles 0.1 rad off": Inductive(
            four.upper, four.lower, four.angles_rad + 0.1
        ),
        "inductive, order 2": design("inductive", order=2),
        **groups,
    }
    for_3rb = {"inductive, order 6": design("inductive", order=6), **groups}
    protocols = [("1 − H_unital", second_order, for_2rb), ("1 − spin-3 rate", third_order, for_3rb)]
    rows = [
        {"quantity": quantity, "q": q, "design": name, **fit(e1(0.02, q), chosen, lengths)}
        for quantity, fit, designs in protocols
        for q in (0.98, 0.02)
        for name, chosen in designs.items()
    ]
    return pd.DataFrame(rows).eval("relative_bias = fitted / true - 1").assign(source="simulated")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use shorter sequences")
    table = study(quick=parser.parse_args().quick)
    Path("out").mkdir(exist_ok=True)
    write_csv(table, "out/inexact_design.csv")
    print(table.to_string(index=False, float_format="{:.4g}".format))

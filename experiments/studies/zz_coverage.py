"""How well one simultaneous run gives ZZ, and F, u and H beside driven neighbours.

python -m experiments.studies.zz_coverage [TRIALS]
"""

import sys
import tempfile
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

import calib2rb
from calib2rb.runs.backends.acquire import acquire
from calib2rb.runs.protocols.from_device import element_figures
from device_models import Coupling, Device, Qubit

NAMES = "ABC"  # few enough to be simulated exactly
QUBIT = Qubit(t1_ns=150e3, t2_ns=120e3, x90_ns=30, readout_error=(0.01, 0.02))
UNCOUPLED = Device(
    qubits=dict.fromkeys(NAMES, QUBIT),
    couplings=tuple(Coupling(qubits=pair) for pair in pairwise(NAMES)),
)
SIZE = {"delays": ["0 ns", "400 ns"], "lengths": [1, 4, 16, 64, 200], "sequences": 5}


def trial(zz_khz: float, seed: int) -> list[dict]:
    """A line for each estimate. A-B has this ZZ, B-C has −0.6 times it, and B is 30 kHz off."""
    rates = {"A": zz_khz, "C": -0.6 * zz_khz}
    truth = UNCOUPLED.with_qubit("B", detuning_mhz=0.03)
    for name, rate in rates.items():
        truth = truth.with_coupling(name, "B", zz_mhz=rate / 1e3)
    settings = calib2rb.experiment(
        device=UNCOUPLED, simulation={"device": truth}, qubits="all", shots=1000, seed=seed, **SIZE
    )
    with tempfile.TemporaryDirectory() as folder:
        acquire(run := calib2rb.plan(settings, folder), None)
        groups, rows = calib2rb.diagnose(run).groups, calib2rb.analyze(run).rows
    middle = groups[1]
    found = [("ZZ", middle, each.zz_khz, rates[each.qubit]) for each in middle.neighbours]
    found += [("detuning", g, g.estimate("detuning_khz"), 30 * (g is middle)) for g in groups]
    for row in rows:
        expected = element_figures(truth, replace(row.point, lengths=()), row.qubits, row.delay_ns)
        found += [(name, row.result, row.estimate(name), expected[name]) for name in "FuH"]
    return [
        {
            "zz_khz": zz_khz,
            "quantity": quantity,
            "good": holder.verdict == "good",
            "stray": "drive_crosstalk" in holder.codes,
            "err": estimate.err,
            # Away from zero, so that a shortfall of rates of both signs adds up.
            "pull": (estimate.value - true) / estimate.err * np.copysign(1, true),
            "covered": estimate.low <= true <= estimate.high,
        }
        for quantity, holder, estimate, true in found
        if estimate
    ]


def main(trials: int = 20) -> None:
    rates_khz = 0, 20, 100, 300
    table = pd.DataFrame(x for zz in rates_khz for seed in range(trials) for x in trial(zz, seed))
    keys = ["zz_khz", "quantity"]
    every = table.groupby(keys).agg(
        n=("good", "size"), good=("good", "sum"), stray=("stray", "sum")
    )
    good = table[table["good"]].groupby(keys)
    of_good = good.agg(
        err=("err", "median"),
        bias=("pull", "mean"),
        sd=("pull", "std"),
        covered=("covered", "mean"),
    )
    print(every.join(of_good).to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

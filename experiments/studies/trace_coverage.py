"""How often the 95% intervals of T1, Ramsey, echo and ZZ hold the truth, on simulated traces."""

import argparse
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from calib2rb.analysis.traces.coherence import estimate_echo, estimate_ramsey, estimate_t1
from calib2rb.analysis.traces.zz import estimate_zz
from calib2rb.core.data import Trace
from calib2rb.core.result import Result
from calib2rb.runs.protocols.from_device import fringe_delays_ns

SHOTS = 1000
T_US, OWN_KHZ, ZZ_KHZ, SET_KHZ = 20.0, -37.0, -61.0, 250.0


def sweep(**settings: tuple[float, ...]) -> dict[str, np.ndarray]:
    """Every combination of the settings with the delays up to three lifetimes."""
    delays = (
        fringe_delays_ns(30 * T_US)
        if "detuning_khz" in settings
        else np.linspace(0, 3000 * T_US, 61)
    )
    axes = {"delays_ns": np.array(delays), **settings}
    return dict(zip(axes, (grid.ravel() for grid in np.meshgrid(*axes.values())), strict=True))


def exact(columns: dict[str, np.ndarray], khz: np.ndarray | float) -> Trace:
    t_us = columns["delays_ns"] / 1000
    signal = 0.5 + 0.45 * np.exp(-t_us / T_US) * np.cos(2e-3 * np.pi * khz * t_us)
    return Trace(**columns, signal=signal)


def cases() -> list[tuple[str, Callable[[Trace], Result], Trace, dict[str, float]]]:
    t1 = sweep(flipped=(False, True))
    excited = 0.03 + 0.92 * np.exp(-t1["delays_ns"] / 1000 / T_US)
    ramsey = sweep(detuning_khz=(-SET_KHZ, SET_KHZ))
    zz = sweep(detuning_khz=(-SET_KHZ, SET_KHZ), spectator=(0, 1))
    return [
        ("t1", estimate_t1, Trace(**t1, signal=abs(t1["flipped"] - excited)), {"T1_us": T_US}),
        ("echo", estimate_echo, exact(sweep(), 0), {"T2_us": T_US}),
        (
            "ramsey",
            estimate_ramsey,
            exact(ramsey, ramsey["detuning_khz"] + OWN_KHZ),
            {"T2_us": T_US, "detuning_khz": OWN_KHZ, "tail_slope": -2},
        ),
        (
            "zz by Ramsey",
            estimate_zz,
            exact(zz, zz["detuning_khz"] + OWN_KHZ + ZZ_KHZ * zz["spectator"]),
            {"zz_khz": ZZ_KHZ},
        ),
        (
            "zz by echo",
            estimate_zz,
            exact(ramsey, ramsey["detuning_khz"] + ZZ_KHZ),
            {"zz_khz": ZZ_KHZ},
        ),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    trials = 5 if parser.parse_args().quick else 200
    rng = np.random.default_rng(1)
    rows = []
    for case, estimate, trace, truths in cases():
        for _ in range(trials):
            signal = rng.binomial(SHOTS, trace.signal) / SHOTS
            result = estimate(replace(trace, signal=signal, shots=np.full(len(signal), SHOTS)))
            for name, truth in truths.items():
                found = result.estimates[name]
                covered = found is not None and found.low <= truth <= found.high
                pull = (found.value - truth) / found.err if found else np.nan
                rows.append((case, name, covered, pull, result.verdict == "good"))
    table = pd.DataFrame(rows, columns=["case", "estimate", "covered", "bias_in_sigma", "good"])
    print(f"Simulated: {trials} traces each, of {SHOTS} shots a point")
    print(table.groupby(["case", "estimate"], sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    main()

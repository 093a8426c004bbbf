"""Run as `python -m experiments.studies.coverage`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from device_models import depolarizing, e1, rotation
from experiments.studies.one_qubit_trials import NOISES, Planted, Pulsed, idling, main, scores

ZZ_SHIFT_MHZ = 0.76  # the errors of the pulses add to that of the delay differently for each sign
LONG = (1, 2, 15, 40, 101, 250, 601, 2000)  # the planner's, up to 10,000, are slow to simulate


def cases() -> dict[str, Planted | Pulsed]:
    """E₁(p, q) has the infidelity 2p/3, and is stochastic at q = 0 and coherent at q = 1."""
    return {
        "1e-4, stochastic, 30 × 10,000": Planted(e1(1.5e-4, 0), 30, 10_000, LONG),
        "1e-4, coherent, 30 × 10": Planted(e1(1.5e-4, 1), 30, 10, LONG),
        "1e-3, mixed, 30 × 1,000": Planted(e1(1.5e-3, 0.7), 30, 1000),
        "0.01, stochastic, 30 × 10": Planted(e1(0.015, 0), 30, 10),
        "0.01, coherent, 30 × 10,000": Planted(e1(0.015, 1), 30, 10_000),
        "0.01, perfect readout, 30 × 100": Planted(e1(0.015, 0.5), 30, 100, readout_error=(0, 0)),
        "0.01, damping, 100 × 100": Planted(NOISES["isolated, 200 ns"], 100, 100),
        "0.05, mixed, 1,000 × 10": Planted(e1(0.075, 0.8), 1000, 10),
        "0.15, stochastic, 30 × 1,000": Planted(depolarizing(0.15), 30, 1000),
        "0.15, coherent, 30 × 100": Planted(rotation("Z", np.arccos(0.55)), 30, 100),
        "0.29, c < 0, 100 × 1,000": Planted(idling(9.724, 13.67, 760, 300)),
        "Z only, 0.01, mixed, 30 × 1,000": Planted(e1(0.015, 0.9), 30, 1000, bases="Z"),
        "pulses, 0.03, 100 × 1,000": Pulsed(60, detuning_mhz=ZZ_SHIFT_MHZ),
        "pulses, 0.15, 100 × 1,000": Pulsed(180, detuning_mhz=ZZ_SHIFT_MHZ),
        "pulses, 0.13, 100 × 1,000": Pulsed(180, detuning_mhz=-ZZ_SHIFT_MHZ),
    }


def study(trials: int, jobs: int) -> Iterator[pd.DataFrame]:
    """How often the 95% intervals of one-qubit 2-RB hold the truth."""
    for seed, (name, case) in enumerate(cases().items()):
        yield scores(case, trials, seed=seed, jobs=jobs).reset_index().assign(case=name)


if __name__ == "__main__":
    main("coverage", study, trials=150)

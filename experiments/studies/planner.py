"""Run as `python -m experiments.studies.planner`."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import calib2rb
from calib2rb.runs.backends.acquire import acquire
from calib2rb.runs.planning.moments import propose
from device_models import Device, Qubit, load_device
from experiments.studies.one_qubit_trials import NOISES, READOUT_ERROR, Planted, main, scores

GOALS = {
    "E₁(0.02, 0.98)": {"target_h_err": 4e-3},
    "coupled, 140 ns": {"budget_shots": 500_000},
    "isolated, 200 ns": {"budget_s": 600},
    "good qubit, 60 ns": {"target_h_err": 2e-5},
}
HARDWARE = {"readout_error": READOUT_ERROR, "element_ns": 150, "shot_overhead_ns": 200_000}
STARTER = load_device(Path(calib2rb.__file__).parent / "starter/device.toml")
MODERN = Device(
    qubits={"Q1": Qubit(t1_ns=150e3, t2_ns=120e3, x90_ns=30, readout_error=(0.01, 0.02))}
)
RUNS: dict[str, dict[str, Any]] = {
    "starter": {"device": STARTER, "budget_circuits": 300},
    "aimed": {"device": STARTER, "delays": ["300 ns"], "frame": "bare", "target_h_error": 5e-4},
    "modern": {
        "device": MODERN,
        "delays": ["0 ns", "400 ns"],
        "lengths": [1, 3, 8, 20, 50, 110, 240, 500],
        "budget_circuits": 288,
        "shots": 500,
    },
    "standard RB": {"device": MODERN, "protocol": "rb", "budget_circuits": 160},
}
DIAGNOSED = ("detuning_khz", "amplitude_error", "pulse_phase_rad")


def stated_and_forecast(settings: dict[str, Any], trials: int) -> pd.DataFrame:
    """For each quantity at the last delay: the mean forecast, and the mean stated error."""
    stated, forecasts = [], []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(trials):
            experiment = calib2rb.experiment(**{"qubits": ["Q1"], "seed": seed} | settings)
            run = calib2rb.plan(experiment, Path(folder, str(seed)))
            acquire(run, None)
            record = calib2rb.analyze(run).records()[-1] | calib2rb.diagnose(run).records()[0]
            stated.append(record)
            forecasts.append(calib2rb.forecast(run).iloc[-1:])
    forecast = pd.concat(forecasts).mean(numeric_only=True)
    columns = {name: f"{name}_error" for name in "FuH"} | {n: f"{n}_err" for n in DIAGNOSED}
    rows = {
        name: (forecast[column], np.mean([each.get(f"{name}_err") or np.nan for each in stated]))
        for name, column in columns.items()
        if column in forecast
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["forecast", "stated"])


def study(trials: int, jobs: int) -> Iterator[pd.DataFrame]:
    """The planner's forecast beside the errors that its experiments then have."""
    for name, settings in RUNS.items():
        table = stated_and_forecast(settings, trials).reset_index(names="quantity")
        ratio = {"stated/forecast": table.pop("stated") / table["forecast"]}
        yield table.assign(**ratio, noise=f"run: {name}")
    for seed, (noise, goal) in enumerate(GOALS.items()):
        plan = propose(NOISES[noise], **HARDWARE, **goal)
        case = Planted(NOISES[noise], plan.sequences, plan.shots, plan.lengths)
        table = scores(case, trials, seed=seed, jobs=jobs).loc[list(plan.expected_errors)]
        forecast = pd.Series(plan.expected_errors)
        ratios = {f"{name}/forecast": table[name] / forecast for name in ("stated", "rms")}
        table = pd.DataFrame({"forecast": forecast, **ratios}).reset_index(names="quantity")
        yield table.assign(noise=noise, sequences=plan.sequences, shots=plan.shots)


if __name__ == "__main__":
    main("planner", study, trials=50)

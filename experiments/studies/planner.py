"""Run as `python -m experiments.studies.planner`."""

from collections.abc import Iterator

import pandas as pd

from calib2rb.planning.planner import propose
from experiments.studies.one_qubit_trials import NOISES, READOUT_ERROR, Planted, main, scores

GOALS = {
    "E₁(0.02, 0.98)": {"target_h_err": 4e-3},
    "coupled, 140 ns": {"budget_shots": 500_000},
    "isolated, 200 ns": {"budget_s": 600},
    "good qubit, 60 ns": {"target_h_err": 2e-5},
}
HARDWARE = {"readout_error": READOUT_ERROR, "element_ns": 150, "shot_overhead_ns": 200_000}


def study(trials: int, jobs: int) -> Iterator[pd.DataFrame]:
    """The planner's forecast beside the errors that its experiments then have."""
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

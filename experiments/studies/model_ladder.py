"""How far each model gets toward the paper's result, and blind tests of the model comparison.

The blind tests are simulated: a device with one hidden fault, or none, plays a full 2-RB sweep,
and the comparison sees only the run and the device file without the fault.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd
from tqdm import tqdm

import calib2rb
from calib2rb.runs.backends.acquire import acquire
from calib2rb.workflows.comparison.compare import compare
from device_models import Device, load_device

DEVICE = load_device(Path(__file__).parents[1] / "paper_device.toml")
WARM = DEVICE.with_qubit("Q2", thermal_population=0.072)
COLD = DEVICE.with_qubit("Q2", thermal_population=0.0)
# Nakata et al. at 140 ns in the bare frame. They print no errors for these two figures.
PAPER = {"F": 0.91, "H": 0.48}
LENGTHS = [1, 2, 3, 4, 6, 9, 13, 19, 28, 41, 60, 90, 130]
FAULTS: dict[str, tuple[Device, float]] = {
    "none": (COLD, float("nan")),
    "Q1.detuning": (COLD.with_qubit("Q1", detuning_mhz=0.08), 0.08),
    "Q1.amplitude_error": (COLD.with_qubit("Q1", amplitude_error=0.025), 0.025),
    "Q1.pulse_phase_rad": (COLD.with_qubit("Q1", pulse_phase_rad=0.02), 0.02),
    "Q1.leakage": (COLD.with_qubit("Q1", leakage=5e-4), 5e-4),
    "Q1.t2": (COLD.with_qubit("Q1", t2_ns=11_000), 11_000),
    "Q1.t1": (COLD.with_qubit("Q1", t1_ns=7_500), 7_500),
    "Q1-Q2.zz": (COLD.with_coupling("Q1", "Q2", zz_mhz=-1.8), -1.8),
    "Q2.thermal_population": (COLD.with_qubit("Q2", thermal_population=0.03), 0.03),
}


def toward_the_paper() -> pd.DataFrame:
    mistuned = COLD.with_qubit("Q1", amplitude_error=0.03)
    rungs = {
        "decay": (COLD, {"frame": "dressed", "model": "idle"}),
        "with ZZ (the paper's model)": (COLD, {"model": "idle"}),
        "with square pulses": (COLD, {}),
        "with half-DRAG pulses": (COLD, {"pulses": "drag"}),
        "with square pulses and a 3% amplitude error": (mistuned, {}),
        "with square pulses and Q2 7.2% excited": (WARM, {"lengths": LENGTHS}),
    }
    rows = {
        name: calib2rb.predict(device, "Q1", 140, **{"frame": "bare", **options}).iloc[0]
        for name, (device, options) in rungs.items()
    }
    table = pd.DataFrame(rows).T[["F", "u", "H"]].astype(float)
    for name, measured in PAPER.items():
        table[f"{name} − paper"] = table[name] - measured
    return table.round(4)


def blind_test(fault: str, seed: int) -> dict:
    truth, size = FAULTS[fault]
    sweep = calib2rb.experiment(
        device=COLD,
        qubits=["Q1"],
        cases=[
            {"name": "isolated", "frame": "dressed", "delays": ["0 ns", "100 ns", "300 ns"]},
            {"name": "coupled", "frame": "bare", "delays": ["20 ns", "60 ns", "100 ns"]},
        ],
        lengths=LENGTHS,
        sequences=10,
        shots=1000,
        seed=seed,
        simulation={"device": truth},
    )
    with tempfile.TemporaryDirectory() as folder:
        run = calib2rb.plan(sweep, Path(folder) / "run")
        acquire(run, None)  # `calib2rb.run` would also analyse it and draw a report
        found = compare(run)
    own = found.parameters.query("model == @name", local_dict={"name": f"fit {fault}"})
    return {
        "fault": fault,
        "seed": seed,
        "named": ", ".join(found.cause) or "none",
        "among_rivals": f"fit {fault}" in found.rivals,
        "explained": found.explained,
        "pull": ((own["value"] - size) / own["value_err"]).mean(),
        "covered": (own["value_low"].le(size) & own["value_high"].ge(size)).any(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one blind test of two cases")
    parser.add_argument("--trials", type=int, default=2, help="for each fault; thrice for none")
    options = parser.parse_args()
    out = Path("out/model_ladder")
    out.mkdir(parents=True, exist_ok=True)
    ladder = toward_the_paper()
    ladder.to_csv(out / "toward_the_paper.csv")
    print(ladder.to_string(), end="\n\n")

    counts = {fault: options.trials * (3 if fault == "none" else 1) for fault in FAULTS}
    counts = {"none": 1, "Q1.detuning": 1} if options.quick else counts
    faults = [fault for fault, count in counts.items() for _ in range(count)]
    trials = pd.DataFrame(blind_test(fault, seed) for seed, fault in enumerate(tqdm(faults)))
    trials.to_csv(out / "blind_tests_simulated.csv", index=False)
    summary = trials.assign(right=trials["named"] == trials["fault"]).groupby("fault", sort=False)
    totals = summary[["right", "among_rivals", "explained", "covered"]].sum()
    print("Blind tests on simulated runs")
    print(totals.assign(trials=summary.size(), mean_pull=summary["pull"].mean()).to_string())


if __name__ == "__main__":
    main()

"""Run as `python -m experiments.studies.circuit_fit [--only WORDS]`."""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import calib2rb
from calib2rb.models.simulation.plans import chunks_of, simulate_chunk
from calib2rb.runs.planning.sizing import sized_points
from calib2rb.runs.protocols.plans import draw_plan
from calib2rb.runs.storage.datasets import datasets
from device_models import Channel, Coupling, Device, Qubit, e2, load_device
from device_models._io.write import write_csv
from experiments.studies.one_qubit_trials import NOISES, PAPER_DEVICE, READOUT_ERROR

METRICS = ("F", "u", "H", "H_unital")
PAIR = Device(
    qubits={
        "A": Qubit(t1_ns=50e3, t2_ns=40e3, x90_ns=20, readout_error=(0.01, 0.03)),
        "B": Qubit(t1_ns=60e3, t2_ns=55e3, x90_ns=20, readout_error=(0.02, 0.02)),
    },
    couplings=(Coupling(qubits=("A", "B"), zz_mhz=0.15, cz_ns=60, cz_phase_rad=0.05),),
)
PAIR_SIZE = {"lengths": [1, 2, 4, 8, 16, 32, 64], "sequences": 4, "shots": 500}


@dataclass(frozen=True)
class Case:
    settings: dict[str, Any]
    truth: dict[str, float]
    trials: int


def fourteen_lengths(f: float, u: float) -> list[int]:
    lengths = [0]
    for length in np.geomspace(1, 3 / max(1 - u, (1 - f) / 4), 14):
        lengths.append(max(round(length), lengths[-1] + 1))
    return lengths[1:]


def planted(channel: Channel, trials: int, **settings: Any) -> Case:
    usual = {
        "qubits": ["A", "B"][: channel.dim // 2],
        "lengths": fourteen_lengths(channel.f, channel.u),
        "shots": 333,
        "simulation": {"planted": channel, "readout_error": READOUT_ERROR},
    }
    return Case(usual | settings, {name: getattr(channel, name) for name in METRICS}, trials)


def pulsed(
    device: Device, qubits: list[str], delay_ns: float, trials: int, **settings: Any
) -> Case:
    row = calib2rb.predict(device, qubits, delay_ns, frame=settings["frame"]).iloc[0]
    usual = {"device": device, "qubits": qubits, "delays": [f"{delay_ns} ns"], "shots": 333}
    usual["lengths"] = fourteen_lengths(row["decay"], row["u"])
    return Case(usual | settings, {name: row[name] for name in METRICS}, trials)


def cases() -> dict[str, Case]:
    paper, found = load_device(PAPER_DEVICE), {}
    for sequences, trials in (3, 200), (100, 120):
        size = f"{sequences} sequences"
        found |= {
            f"{size}, {n}": planted(c, trials, sequences=sequences) for n, c in NOISES.items()
        }
        found[f"{size}, pulses at F = 0.85"] = pulsed(
            paper, ["Q1"], 180, trials, frame="bare", sequences=sequences
        )
    for name, channel in NOISES.items():
        found[f"standard RB, {name}"] = planted(channel, 50, protocol="rb", sequences=10)
        found[f"Z alone, {name}"] = planted(channel, 50, bases="Z", sequences=10)
    mixed = NOISES["E₁(0.02, 0.98)"]
    found["unitarity RB"] = planted(mixed, 50, protocol="unitarity", sequences=10)
    found["pair, E₂(0.01, 0.95)"] = planted(e2(0.01, 0.95), 50, **PAIR_SIZE)
    found["pair, E₂(0.02, 0)"] = planted(e2(0.02, 0), 50, **PAIR_SIZE)
    found["pair, pulses"] = pulsed(PAIR, ["A", "B"], 0, 50, frame="dressed", **PAIR_SIZE)
    return found


def trial(task: tuple[Case, int]) -> list[dict]:
    case, seed = task
    experiment = calib2rb.experiment(**case.settings, seed=seed)
    plan = draw_plan(experiment, sized_points(experiment))
    counts = np.concatenate([simulate_chunk(chunk)[1] for chunk in chunks_of(plan)])
    result = calib2rb.estimate(next(datasets(plan, counts))[2], protocol=experiment.protocol)
    return [
        {
            "quantity": name,
            "covered": found.low <= true <= found.high,
            "error": found.value - true,
            "stated": found.err,
            "of_moments": moments.value - true if moments else np.nan,
            "circuits": result.details["method"] == "circuits",
            "good": (good := result.verdict == "good"),
            "wrong_and_good": good and abs(found.value - true) > 4 * found.err,
        }
        for name, true in case.truth.items()
        if (found := result.estimates.get(name))
        for moments in [result.estimates.get(f"{name}_moments")]
    ]


def scores(case: Case, seeds: range, jobs: int) -> pd.DataFrame:
    def rms(errors: pd.Series) -> float:
        return np.sqrt((errors**2).mean())

    with calib2rb.executor_for(jobs) as executor:
        found = calib2rb.sweep(trial, [(case, seed) for seed in seeds], executor)
        rows = pd.DataFrame(row for each in found for row in each)
    table = rows.groupby("quantity", sort=False).agg(
        trials=("covered", "size"),
        coverage=("covered", "mean"),
        rms=("error", rms),
        stated=("stated", "mean"),
        bias=("error", "mean"),
        rms_of_moments=("of_moments", rms),
        circuits=("circuits", "mean"),
        good=("good", "mean"),
        wrong_and_good=("wrong_and_good", "sum"),
    )
    return table.assign(bias=table["bias"] / table["stated"]).reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description="Error and coverage of the circuit fit.")
    parser.add_argument("--only", default="", help="the cases whose names hold these words")
    parser.add_argument("--trials", type=int, help="in place of each case's own number")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    options, parts = parser.parse_args(), []
    for number, (name, case) in enumerate(cases().items()):
        if options.only in name:
            first = 10**6 * options.seed + 10**4 * number
            table = scores(
                case, range(first, first + (options.trials or case.trials)), options.jobs
            )
            print(
                name,
                table.to_string(index=False, float_format="{:.3g}".format),
                sep="\n",
                flush=True,
            )
            parts.append(table.assign(case=name, source="simulated"))
    Path("out").mkdir(exist_ok=True)
    write_csv(pd.concat(parts), "out/circuit_fit.csv")


if __name__ == "__main__":
    main()

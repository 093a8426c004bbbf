"""Coverage of the RB family's 95% intervals on simulated counts, and its figures on real data.

Simulated readout errors are 3% and 8%. `--data` is a folder with the sets of Quantinuum, Tergite
and PycQED, as tables; they are not distributed with the project.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

import calib2rb
from calib2rb.circuits.designs.decays import spin_rates
from calib2rb.core.data import AveragedDecay, SequenceCounts
from device_models._io.write import write_csv
from device_models.channels.channel import Channel
from device_models.channels.noise import amplitude_damping, depolarizing, e1, e2, rotation

READOUT = (0.03, 0.08)
# The "legacy" error per gate of Quantinuum's specification sheet, with its printed error.
QUANTINUUM = {
    "H1-1_2023_01_20": ((4.5e-5, 8e-6), (2.05e-3, 8e-5)),
    "H1-1_2023_07_17": ((2.9e-5, 5e-6), (1.38e-3, 7e-5)),
    "H1-2_2023_08_21": ((5e-5, 1e-5), (3.0e-3, 1e-4)),
    "H2-1_2024_05_20": ((2.9e-5, 4e-6), (1.28e-3, 8e-5)),
    "H2-2_2024_12_06": ((7e-5, 2e-5), (1.3e-3, 1e-4)),
}
TERGITE_DECAYS = {"11": 0.998669, "12": 0.9981672, "13": 0.9937502, "14": 0.998186, "15": 0.9962656}


@dataclass(frozen=True)
class Case:
    name: str
    data: Callable[[int], Any]  # from a seed
    truth: dict[str, float]
    options: dict[str, Any] = field(default_factory=dict)


def lengths_for(rate: float, count: int = 12) -> np.ndarray:
    return np.unique(np.rint(np.geomspace(1, 3 / (1 - rate), count)).astype(int))


def counts(noise: Channel, rate: float, sequences: int, shots: int, **settings: Any) -> Callable:
    settings = {"lengths": lengths_for(rate), "readout_error": READOUT, **settings}
    return lambda seed: calib2rb.simulate_counts(
        noise, sequences=sequences, shots=shots, seed=seed, **settings
    )


def standard(name: str, noise: Channel, sequences: int, shots: int, **settings: Any) -> Case:
    data = counts(noise, noise.f, sequences, shots, protocol="rb", **settings)
    return Case(f"rb, {name}, {sequences} × {shots}", data, {"F": noise.F}, {"protocol": "rb"})


def from_zero(case: Case) -> Case:
    """Uneven readout then moves the asymptote, which has to be fitted."""

    def data(seed: int) -> SequenceCounts:
        whole = case.data(seed)
        return replace(whole, counts=whole.counts[:, :1])

    return replace(case, name=f"{case.name}, from 0 only", data=data)


def averaged(case: Case) -> Case:
    """Only the mean of each length is kept, upside down and in other units."""

    def data(seed: int) -> AveragedDecay:
        whole = case.data(seed)
        ones = pd.Series(whole.counts[:, 0, 0, 1]).groupby(whole.lengths).mean()
        return AveragedDecay(lengths=ones.index.to_numpy(), signal=ones.to_numpy())

    return replace(case, name=f"{case.name}, averaged", data=data)


def unitarity(name: str, noise: Channel, sequences: int, shots: int) -> Case:
    data = counts(noise, min(noise.u, noise.f**0.25), sequences, shots, protocol="unitarity")
    name = f"unitarity, {name}, {sequences} × {shots}"
    return Case(name, data, {"u": noise.u}, {"protocol": "unitarity"})


def interleaved(name: str, noise: Channel, gate: np.ndarray, protocol: str) -> Case:
    """The reference is depolarising, so the gate's figures have no systematic error."""
    reference = depolarizing(0.025, noise.dim // 2)
    first = counts(reference, reference.f, 30, 200, protocol=protocol)
    second = counts(
        reference, reference.f * noise.f, 30, 200, protocol=protocol, gate=gate, gate_noise=noise
    )
    truth = {"F": noise.F} | ({"u": noise.u, "H": noise.H} if protocol == "2rb" else {})
    return Case(
        f"interleaved {protocol}, {name}, 30 × 200",
        lambda seed: (first([seed, 0]), second([seed, 1])),
        truth,
        {"protocol": "interleaved"},
    )


def higher(name: str, noise: Channel, order: int, sequences: int, shots: int) -> Case:
    data = counts(noise, noise.f**2, sequences, shots, protocol="trb", order=order)
    truth = {f"rate_spin{spin}": rate for spin, rate in spin_rates(noise, order).items()}
    options = {"protocol": "trb", "order": order}
    return Case(f"{order}-RB, {name}, {sequences} × {shots}", data, truth, options)


def leaky(leakage: float, seepage: float, longest: int) -> Case:
    lengths = np.repeat(lengths_for(1 - 3 / longest), 30)
    step = np.array([[1 - leakage, seepage], [leakage, 1 - seepage]])
    out = np.array([np.linalg.matrix_power(step, m)[1] @ [0.998, 0.002] for m in lengths])
    survival = (1 - out) / 2 + 0.45 * (0.99 * (1 - leakage)) ** lengths

    def data(seed: int) -> SequenceCounts:
        chances = np.column_stack([survival, out, 1 - survival - out])
        kept, leaked, _ = np.random.default_rng(seed).multinomial(200, chances).T
        table = np.column_stack([kept, 200 - kept])[:, None, None]
        return SequenceCounts(lengths=lengths, counts=table, bases=("Z",), leaked=leaked)

    name = f"leakage {leakage:g}, seepage {seepage:g}, 30 × 200"
    return Case(name, data, {"leakage_rate": leakage}, {"protocol": "rb"})


def cases() -> list[Case]:
    mixed = amplitude_damping(0.01).then(rotation("Z", 0.15))
    coherent, stochastic = e1(0.02, 1), e1(0.02, 0)
    x90, cz = np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2), np.diag([1, 1, 1, -1])
    return [
        standard("1 − F = 1e-4", e1(1.5e-4, 0.5), 30, 100, lengths=lengths_for(0.9988, 7)),
        standard("stochastic", stochastic, 30, 10),
        standard("coherent", coherent, 30, 10_000),
        standard("coherent", coherent, 1000, 10),
        standard("1 − F = 0.15", e1(0.225, 0.9), 100, 100),
        standard("5 lengths", mixed, 8, 500, lengths=[1, 10, 40, 100, 200]),
        standard("pair", e2(0.01, 0.95), 30, 100),
        from_zero(standard("mixed", mixed, 30, 1000)),
        from_zero(standard("stochastic", stochastic, 100, 100)),
        averaged(standard("stochastic", stochastic, 30, 100)),
        unitarity("mixed", mixed, 30, 10),
        unitarity("stochastic", stochastic, 30, 10_000),
        unitarity("coherent", coherent, 100, 100),
        unitarity("1 − F = 0.15", e1(0.225, 0.5), 1000, 100),
        unitarity("pair", e2(0.02, 0.5), 30, 100),
        interleaved("X90", e1(0.02, 0.7), x90, "rb"),
        interleaved("CZ", e2(0.02, 0.7), cz, "rb"),
        interleaved("X90", e1(0.02, 0.7), x90, "2rb"),
        interleaved("CZ", e2(0.02, 0.7), cz, "2rb"),
        higher("stochastic", stochastic, 3, 30, 1000),
        higher("coherent", e1(0.02, 0.98), 3, 100, 100),
        higher("mixed", mixed, 3, 100, 10),
        higher("coherent", e1(0.02, 0.98), 4, 100, 1000),
        higher("stochastic", e1(0.05, 0), 4, 30, 100),
        leaky(5e-4, 1e-2, 300),
        leaky(1e-4, 1e-3, 300),
    ]


def coverage(case: Case, trials: int) -> list[dict[str, Any]]:
    results = [calib2rb.estimate(case.data(seed), **case.options) for seed in range(trials)]
    rows = []
    for name, truth in case.truth.items():
        found = [estimate for result in results if (estimate := result.estimates[name])]
        misses = np.array([estimate.value - truth for estimate in found])
        rows.append(
            {
                "case": case.name,
                "quantity": name,
                "covered": sum(estimate.low <= truth <= estimate.high for estimate in found)
                / trials,
                "rms": np.sqrt(np.mean(misses**2)),
                "bias_over_rms": misses.mean() / np.sqrt(np.mean(misses**2)),
                "good": np.mean([result.verdict == "good" for result in results]),
            }
        )
    return rows


def real_data(folder: Path) -> pd.DataFrame:
    rows = []

    def add(name: str, row: pd.Series, quantity: str, published: float, error: float) -> None:
        rows.append((name, quantity, published, error, row[quantity], row[f"{quantity}_err"]))

    for machine, published in QUANTINUUM.items():
        for kind, gates, figure in zip(("SQ", "TQ"), (1, 1.5), published, strict=True):
            path = folder / "quantinuum" / f"{machine}_{kind}_RB.csv"
            table = calib2rb.analyze(path, pool=True, gates_per_clifford=gates).table
            add(path.stem, table.iloc[0], "error_per_gate", *figure)
    tergite = calib2rb.analyze(folder / "tergite" / "rb_1q.csv", asymptote="free").table
    for _, row in tergite.iterrows():
        (qubit,) = row["qubits"]
        add(f"Tergite q{qubit}", row, "error_per_clifford", (1 - TERGITE_DECAYS[qubit]) / 2, np.nan)
    averaged = calib2rb.analyze(folder / "pycqed" / "210655_RB_100seeds_QR.csv").table
    add("PycQED", averaged.iloc[0], "error_per_clifford", 3.55e-3, 2e-4)
    columns = ["set", "quantity", "published", "published_err", "found", "found_err"]
    return pd.DataFrame(rows, columns=columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one trial per case")
    parser.add_argument("--trials", type=int, default=100, help="per case")
    parser.add_argument("--only", default="", help="the cases whose names contain this text")
    parser.add_argument("--data", type=Path, help="compare with published figures instead")
    arguments = parser.parse_args()
    if arguments.data:
        name, table = "real", real_data(arguments.data)
    else:
        trials = 1 if arguments.quick else arguments.trials
        chosen = tqdm([case for case in cases() if arguments.only in case.name], disable=None)
        rows = [row for case in chosen for row in coverage(case, trials)]
        name, table = "coverage", pd.DataFrame(rows)
    print(table.to_string(index=False, float_format="{:.4g}".format))
    Path("out").mkdir(exist_ok=True)
    write_csv(table, Path("out") / f"family_{name}.csv")


if __name__ == "__main__":
    main()

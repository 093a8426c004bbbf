"""What the studies of the one-qubit estimator share: noises, simulated trials, and their scores."""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import calib2rb
from calib2rb.core.data import SequenceCounts
from calib2rb.core.parallel import executor_for
from calib2rb.models.prediction.equivalent_channel import channel_like
from calib2rb.models.simulation.injected import sample
from calib2rb.models.simulation.plans import probabilities
from calib2rb.runs.planning.moments import propose
from calib2rb.runs.planning.sizing import sized_points
from calib2rb.runs.protocols.plans import draw_plan
from device_models import Channel, amplitude_damping, e1, load_device, rotation
from device_models._io.write import write_csv

READOUT_ERROR = (0.03, 0.08)
PAPER_DEVICE = Path(__file__).parents[1] / "paper_device.toml"
QUANTITIES = ("F", "u", "H", "H_unital", "nonunital")


def idling(t1_us: float, t2_us: float, detuning_khz: float, delay_ns: float) -> Channel:
    extra_dephasing = np.exp(-delay_ns / 1e3 * (1 / t2_us - 1 / (2 * t1_us)))
    return (
        amplitude_damping(-np.expm1(-delay_ns / 1e3 / t1_us))
        .then(Channel(np.diag([1, extra_dephasing, extra_dephasing, 1])))
        .then(rotation("Z", 2 * np.pi * detuning_khz * delay_ns / 1e6))
    )


NOISES = {
    "E₁(0.02, 0.98)": e1(0.02, 0.98),
    "coupled, 140 ns": idling(9.724, 13.67, 760, 140),
    "isolated, 200 ns": idling(9.724, 13.67, 0, 200),
    "good qubit, 60 ns": idling(100, 80, 40, 60),
}


@dataclass(frozen=True)
class Planted:
    """An experiment under one channel. Its lengths are the planner's unless given."""

    channel: Channel
    sequences: int = 100
    shots: int = 1000
    lengths: tuple[int, ...] | None = None
    bases: str = "XYZ"
    readout_error: tuple[float, float] = READOUT_ERROR

    def truth(self) -> dict[str, float]:
        return {name: getattr(self.channel, name) for name in QUANTITIES}

    def counts(self, seed: int | tuple[int, ...]) -> SequenceCounts:
        return calib2rb.simulate_counts(
            self.channel,
            lengths=self.lengths or propose(self.channel).lengths,
            sequences=self.sequences,
            shots=self.shots,
            bases=tuple(self.bases),
            readout_error=self.readout_error,
            seed=seed,
        )


class Pulsed:
    """The paper's Q1 alone, with noisy pulses: noise that depends on the gate."""

    def __init__(self, delay_ns: float, *, bases: str = "XYZ", **errors: float) -> None:
        paper = load_device(PAPER_DEVICE).with_qubit("Q1", thermal_population=0.0, **errors)
        self._device, self._delay_ns = type(paper)(qubits={"Q1": paper.qubit("Q1")}), delay_ns
        self._columns = ["XYZ".index(basis) for basis in bases]
        predicted = calib2rb.predict(self._device, "Q1", delay_ns).iloc[0]
        self._truth = {name: float(predicted[name]) for name in QUANTITIES}
        self._lengths = propose(channel_like(predicted["F"], predicted["u"])).lengths

    def truth(self) -> dict[str, float]:
        return self._truth

    def counts(self, seed: int | tuple[int, ...]) -> SequenceCounts:
        rng = np.random.default_rng(seed)
        experiment = calib2rb.experiment(
            device=self._device,
            qubits=["Q1"],
            delays=[f"{self._delay_ns} ns"],
            lengths=list(self._lengths),
            seed=int(rng.integers(2**31)),
        )
        blocks = draw_plan(experiment, sized_points(experiment)).blocks
        parts = [sample(probabilities(experiment, b)[0], b.point.shots, rng) for b in blocks]
        return SequenceCounts(
            lengths=np.repeat([block.length for block in blocks], [len(part) for part in parts]),
            counts=np.concatenate(parts)[:, :, self._columns],
            bases=tuple("XYZ"[column] for column in self._columns),
        )


def _trial(task: tuple[Planted | Pulsed, str, tuple[int, int]]) -> list[dict]:
    case, method, seed = task
    result = calib2rb.estimate(case.counts(seed), protocol="2rb", method=method)
    return [
        {
            "quantity": name,
            "covered": found is not None and found.low <= true <= found.high,
            "error": found.value - true if found else np.nan,
            "stated": found.err if found else np.nan,
            "good": result.verdict == "good",
        }
        for name, true in case.truth().items()
        for found in [result.estimates[name]]
    ]


def scores(
    case: Planted | Pulsed, trials: int, *, seed: int, method: str = "joint", jobs: int = 1
) -> pd.DataFrame:
    """By quantity: coverage, RMS error, stated error, bias in stated errors, share called good."""
    tasks = [(case, method, (seed, trial)) for trial in range(trials)]
    with executor_for(jobs) as executor:
        rows = pd.DataFrame(row for each in calib2rb.sweep(_trial, tasks, executor) for row in each)
    table = rows.groupby("quantity", sort=False).agg(
        coverage=("covered", "mean"),
        rms=("error", lambda errors: np.sqrt((errors**2).mean())),
        stated=("stated", "mean"),
        bias=("error", "mean"),
        good=("good", "mean"),
    )
    return table.assign(bias=table["bias"] / table["stated"])


def main(name: str, study: Callable[[int, int], Iterable[pd.DataFrame]], trials: int) -> None:
    """Prints the parts of `study(trials, jobs)` as they come, and saves them under out/."""
    parser = argparse.ArgumentParser(description=study.__doc__)
    parser.add_argument("--quick", action="store_true", help="one trial of each case")
    parser.add_argument("--trials", type=int, default=trials)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    trials, parts = 1 if options.quick else options.trials, []
    for part in study(trials, options.jobs):
        print(part.to_string(index=False, float_format="{:.3g}".format), end="\n\n", flush=True)
        parts.append(part.assign(trials=trials, source="simulated"))
    Path("out").mkdir(exist_ok=True)
    write_csv(pd.concat(parts), f"out/{name}.csv")

"""Plants a truth, disturbs the data as labs do, and looks for values that are far off and good.

Run as `python -m experiments.studies.hunt`. A seed decides all of a trial, so `--first SEED
--trials 1` repeats it. All data is simulated.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

import calib2rb
from calib2rb.circuits.designs.decays import spin_rates
from calib2rb.core.data import SequenceCounts
from calib2rb.core.result import Result
from calib2rb.runs.protocols.estimate import load_table
from device_models import Channel, amplitude_damping, depolarizing, e2, rotation
from experiments.studies.lab_data import Lab, as_table, averaged, shuffled

FAR_SIGMAS = 4.0
X90 = np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2)
# How each kind is taken, and the options with which it is analysed.
KINDS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "rb": ({}, {}),
    "rb from 0": ({"from_zero": True}, {}),
    "rb, leaked column": ({"from_zero": True, "sees_leakage": True, "misread": 0.005}, {}),
    "rb, pair": ({}, {}),
    "rb from 0, pair": ({"from_zero": True}, {}),
    "interleaved": ({}, {"protocol": "interleaved"}),
    "interleaved from 0": ({"from_zero": True}, {"protocol": "interleaved"}),
    "unitarity": ({"protocol": "unitarity"}, {}),
    "unitarity from 0": ({"protocol": "unitarity", "from_zero": True}, {}),
    "2rb": ({"protocol": "2rb"}, {}),
    "2rb, Z": ({"protocol": "2rb", "bases": ("Z",)}, {}),
    "2rb, paper": ({"protocol": "2rb", "bases": ("Z",)}, {"method": "paper"}),
    "2rb, pair": ({"protocol": "2rb"}, {}),
    "2rb, paper, pair": ({"protocol": "2rb", "bases": ("ZZ",)}, {"method": "paper"}),
    "trb": ({"protocol": "trb"}, {}),
}
HABITS = (
    *("drift", "readout drift", "uneven readout", "few shots", "uneven shots", "few sequences"),
    *("missing rows", "short lengths", "even lengths", "outliers", "leakage", "swapped labels"),
    *("nested", "averaged"),
)


@dataclass(frozen=True)
class Trial:
    kind: str
    habits: frozenset[str]
    truth: dict[str, tuple[float, float]]  # under drift, anything between the two ends is right
    result: Result

    @property
    def sigmas(self) -> dict[str, float]:
        """How far each value lies from its truth."""
        return {
            name: float(found.value - np.clip(found.value, *sorted(ends))) / found.err
            for name, ends in self.truth.items()
            if (found := self.result.estimates.get(name))
        }

    @property
    def misleads(self) -> bool:
        far = any(abs(sigmas) > FAR_SIGMAS for sigmas in self.sigmas.values())
        return far and self.result.verdict == "good"


def trial(seed: int, kind: str | None = None) -> Trial:
    rng = np.random.default_rng(seed)
    kind = kind or list(KINDS)[seed % len(KINDS)]
    habits = frozenset(rng.choice(HABITS, rng.integers(1, 4), replace=False).tolist())
    if "leaked" in kind:
        habits = habits - {"averaged"} | ({"leakage"} if rng.random() < 0.7 else set())
    if not kind.startswith(("rb from 0", "interleaved from 0")):
        habits -= {"averaged"}
    lab = _lab(kind, habits, rng)
    options = {"protocol": lab.protocol, **KINDS[kind][1]}

    def take(lab: Lab) -> Any:
        return _disturbed(lab.counts(rng.integers(2**31)), lab, habits, rng)

    data, truth = take(lab), _truth(lab)
    if "interleaved" in kind:
        # With a depolarising reference the gate's F has no systematic error.
        reference = replace(lab, channel=depolarizing(0.003), late_channel=None, leakage=0.0)
        data = take(reference), take(replace(lab, **_gate_of(lab, reference)))
    if kind == "2rb, paper, pair":
        options["unitarity"] = take(replace(lab, protocol="unitarity"))
    result = calib2rb.estimate(data, **options)
    return Trial(kind, habits, truth, result)


def _gate_of(lab: Lab, reference: Lab) -> dict[str, Any]:
    """The lab's noise as that of an interleaved X90."""
    late = lab.late_channel and reference.channel.then(lab.late_channel)
    return {"channel": reference.channel.then(lab.channel), "late_channel": late, "gate": X90}


def _noise(pair: bool, rng: np.random.Generator) -> Callable[[float], Channel]:
    """A family of channels of one kind, by their infidelity."""
    coherent, damping, stochastic = rng.dirichlet([0.5] * 3)
    if pair:
        return lambda error: e2(1.25 * error, coherent)
    axis = rng.choice(list("XYZ"))
    return lambda error: (
        amplitude_damping(3 * error * damping)
        .then(rotation(axis, np.sqrt(6 * error * coherent)))
        .then(depolarizing(error * stochastic))
    )


def _lab(kind: str, habits: frozenset[str], rng: np.random.Generator) -> Lab:
    def either(habit: str, disturbed: Any, usual: Any) -> Any:
        return disturbed if habit in habits else usual

    noise = _noise("pair" in kind, rng)
    error = 10 ** rng.uniform(-1.8 if "pair" in kind else -2.4, -1.4)
    longest = either("short lengths", rng.uniform(0.2, 1), rng.uniform(1.5, 4))
    longest = max(longest / (1 - noise(error).f), 6)
    spaced = either("even lengths", np.linspace(1, longest, 20), np.geomspace(1, longest, 10))
    readout = rng.uniform(0, 0.02), either("uneven readout", rng.uniform(0.1, 0.3), 0.03)
    leakage = either("leakage", error * rng.uniform(0.05, 0.5), 0.0)
    return Lab(
        channel=noise(error),
        lengths=np.unique(spaced.round().astype(int)),
        sequences=either("few sequences", rng.integers(3, 12), rng.integers(15, 50)),
        shots=either("few shots", rng.integers(5, 30), rng.integers(100, 2000)),
        shot_spread=either("uneven shots", 30.0, 1.0),
        nested="nested" in habits,
        readout=readout,
        late_readout=either("readout drift", tuple(readout + rng.uniform(0, 0.08, 2)), None),
        late_channel=either("drift", noise(error * rng.uniform(1.2, 2)), None),
        leakage=leakage,
        seepage=error * rng.uniform(0, 3) * (leakage > 0),
        **KINDS[kind][0],
    )


def _disturbed(
    data: SequenceCounts, lab: Lab, habits: frozenset[str], rng: np.random.Generator
) -> Any:
    counts = data.counts.copy()
    if "outliers" in habits:  # circuits that gave nothing but noise
        lost = rng.random(len(counts)) < 0.01
        counts[lost] = rng.multinomial(counts[lost].sum(axis=-1), [1 / data.dim] * data.dim)
    if "swapped labels" in habits:
        counts = counts[..., ::-1]
    leaked = data.leaked
    if leaked is not None:
        leaked = np.minimum(leaked, counts[:, 0, 0, 1:].sum(axis=-1))
    data = replace(data, counts=counts, leaked=leaked)
    if "missing rows" in habits:
        data = shuffled(data, int(rng.integers(2**31)), 0.7)
    if rng.random() < 0.5:
        data = replace(data, order=None)
    if "averaged" in habits:
        return averaged(data)
    # Tables hold one qubit's counts, or the survival of |0…0⟩.
    if rng.random() < 0.5 and (data.dim == 2 or lab.from_zero):
        table = as_table(data, survival=lab.protocol == "rb" and lab.from_zero)
        ((_, data),) = load_table(table, protocol=lab.protocol)
    return data


def _truth(lab: Lab) -> dict[str, tuple[float, float]]:
    def of(channel: Channel) -> dict[str, float]:
        kept = 1 - lab.leakage
        truth = {"F": kept * channel.F, "u": kept**2 * channel.u}
        truth |= {"leakage_rate": lab.leakage}
        if not lab.leakage:
            truth |= {"H": channel.H, "H_unital": channel.H_unital}
        if lab.protocol == "trb":
            truth |= {f"rate_spin{j}": kept**3 * r for j, r in spin_rates(channel, 3).items()}
        return truth

    early, late = of(lab.channel), of(lab.late_channel or lab.channel)
    return {name: (early[name], late[name]) for name in early}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one trial of each kind")
    parser.add_argument("--trials", type=int, default=1500)
    parser.add_argument("--first", type=int, default=0, help="seed")
    options = parser.parse_args()
    seeds = range(options.first, options.first + (len(KINDS) if options.quick else options.trials))
    rows = []
    for seed in tqdm(seeds, disable=None):
        found = trial(seed)
        rows.append((found.kind, found.result.verdict == "good", found.misleads))
        if found.misleads:
            far = {name: round(z, 1) for name, z in found.sigmas.items() if abs(z) > FAR_SIGMAS}
            print(
                f"seed {seed}: {found.kind}; {', '.join(sorted(found.habits))}: {far}", flush=True
            )
    table = pd.DataFrame(rows, columns=["kind", "good", "misleading"]).assign(trials=1)
    print(table.groupby("kind", sort=False).sum().to_string())


if __name__ == "__main__":
    main()

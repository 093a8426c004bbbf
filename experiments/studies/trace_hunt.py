"""A hunt for wrong values rated good: planted traces, disturbed as in a lab. All simulated."""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

import calib2rb
from calib2rb.runs.protocols.from_device import fringe_delays_ns

FAR_SIGMAS = 4.0
KINDS = ("t1", "echo", "echo with a fringe", "ramsey", "zz by Ramsey", "zz by echo")
DISTURBANCES = (
    *("none", "drifting level", "drifting contrast", "drifting rate", "drifting frequency"),
    *("telegraph rate", "telegraph frequency", "correlated noise", "two tones", "Gaussian decay"),
    *("outliers", "calibration points", "bad first point", "short window", "few points"),
    *("far detuning", "one set detuning"),
)
_OF_FRINGES = ("frequency", "tones", "detuning")


@dataclass(frozen=True)
class Case:
    kind: str
    disturbance: str
    seed: int


def cases(seeds: range) -> Iterator[Case]:
    for kind in KINDS:
        for disturbance in DISTURBANCES:
            if kind not in ("t1", "echo") or not disturbance.endswith(_OF_FRINGES):
                yield from (Case(kind, disturbance, seed) for seed in seeds)


def planted(case: Case) -> tuple[calib2rb.Trace, dict[str, float]]:
    """A trace and its truth. Where something moves, the truth is its mean over the trace.

    Of a Gaussian decay it is the 1/e time, and of two tones the stronger one. Sizes, readout and
    the signal's form (counts, volts, or I and Q) are drawn anew, and the rows are shuffled.
    """
    kind, what = case.kind, case.disturbance
    rng = np.random.default_rng([case.seed, KINDS.index(kind), DISTURBANCES.index(what)])
    has_fringe, lifetime_ns = kind not in ("t1", "echo"), 1e3 * 10 ** rng.uniform(0.5, 2.2)
    span_ns = lifetime_ns * (rng.uniform(0.2, 1.5) if what == "short window" else rng.uniform(2, 5))
    count = rng.integers(5, 16) if what == "few points" else rng.integers(31, 102)
    delays = np.linspace(0, span_ns, count)
    if has_fringe and what != "few points" and rng.random() < 0.6:
        delays = np.array(fringe_delays_ns(span_ns / 100))
    sampling_khz = 1e6 / np.diff(delays).max()
    set_khz = has_fringe * sampling_khz * rng.uniform(0.08, 0.25)
    own_khz, zz_khz = set_khz * rng.uniform(-0.4, 0.4, 2)
    if what == "far detuning":
        own_khz, zz_khz = rng.uniform(-3000, 3000, 2)
    elif what == "one set detuning":
        own_khz, zz_khz = set_khz * rng.uniform(-2, 2, 2)

    both_signs = kind.startswith(("ramsey", "zz")) and what != "one set detuning"
    axes = [set_khz, -set_khz][: 1 + both_signs], [0, 1][: 1 + (kind == "zz by Ramsey")], delays
    sets, spectator, t = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
    shift_khz = {"ramsey": own_khz, "zz by Ramsey": own_khz + zz_khz * spectator}
    khz = sets + (shift_khz | {"zz by echo": zz_khz}).get(kind, 0)

    # The rows are in the order of measurement. `slow` has mean 0 and runs over about ±1.
    slow = _slow(rng, len(t), what) * rng.uniform(0.1, 1)
    rate = (1 + 0.3 * slow * what.endswith("rate")) / lifetime_ns
    khz = khz + what.endswith("frequency") * slow * 1e5 / lifetime_ns
    exponent = (rate * t) ** (rng.uniform(1.1, 2) if what == "Gaussian decay" else 1)
    swing = np.cos(2e-6 * np.pi * khz * t)
    if what == "two tones":
        share, apart_khz = rng.uniform(0.05, 0.45), 10 ** rng.uniform(-1, 0.5) * 1e6 / lifetime_ns
        swing += share * (np.cos(2e-6 * np.pi * (khz + apart_khz) * t) - swing)
    swing *= np.exp(-exponent) * (1 + 0.1 * slow * (what == "drifting contrast"))
    p1 = swing if kind == "t1" else (1 + swing) / 2
    p1 = p1 + 0.04 * slow * (what in ("drifting level", "correlated noise"))
    rows = p1.reshape(-1, len(delays))
    if what == "outliers":
        p1[rng.integers(len(t), size=2)] = rng.random(2)
    elif what == "bad first point":
        rows[:, 0] = rng.uniform(0.4, 0.9)
    elif what == "calibration points":
        states = [(0, 1), (1, 0), (0, 0, 1, 1), (0, 0, 0, 1, 1, 1)][rng.integers(4)]
        rows[:, -len(states) :] = states

    order = rng.permutation(len(t))
    columns = {"delays_ns": t, **_read_out(rng, p1)}
    columns |= {"detuning_khz": sets} if has_fringe else {}
    columns |= {"spectator": spectator} if kind == "zz by Ramsey" else {}
    truth = {"T1_us" if kind == "t1" else "T2_us": lifetime_ns / 1e3}
    truth |= {"detuning_khz": own_khz} if kind == "ramsey" else {}
    trace = calib2rb.Trace(**{name: values[order] for name, values in columns.items()})
    return trace, {"zz_khz": zz_khz} if kind.startswith("zz") else truth


def _slow(rng: np.random.Generator, count: int, what: str) -> np.ndarray:
    if what.startswith("telegraph"):
        values = (-1.0) ** np.cumsum(rng.random(count) < 4 / count)
    elif what == "correlated noise":  # with a memory of about five points
        values = np.convolve(rng.normal(size=count + 29), 0.8 ** np.arange(30), "valid") / 1.7
    else:
        values = np.linspace(-1, 1, count) * rng.choice([-1, 1])
    return values - values.mean()


def _read_out(rng: np.random.Generator, p1: np.ndarray) -> dict[str, np.ndarray]:
    shots, (from_zero, from_one) = round(10 ** rng.uniform(2.3, 4)), rng.uniform(0.05, 0.12, 2)
    p1 = np.clip(from_zero + (1 - from_zero - from_one) * p1, 0, 1)
    signal, form = rng.binomial(shots, p1) / shots, rng.integers(3)
    if form == 0:
        return {"signal": signal, "shots": np.full(len(p1), shots)}
    amplifier = rng.normal(size=(len(p1), 2)) @ [1, 1j] * 0.5 / np.sqrt(shots)
    iq = (signal + amplifier) * 1e-3 * np.exp(2j * np.pi * rng.random()) + 0.002
    return {"signal": iq if form == 1 else 0.3 - 2 * (signal + amplifier.real)}


def trial(case: Case) -> dict[str, object]:
    """The verdict, and how many σ the worst estimate lies from its truth."""
    trace, truth = planted(case)
    result = calib2rb.estimate(trace, protocol=case.kind.split()[0])
    found = [(e, value) for name, value in truth.items() if (e := result.estimates[name])]
    sigmas = max((abs(e.value - value) / e.err for e, value in found), default=0.0)
    good = result.verdict == "good"
    row = {"good": good, "wrong": good and sigmas > FAR_SIGMAS}
    return vars(case) | row | {"sigmas": sigmas, "codes": result.codes}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--trials", type=int, default=30, help="per protocol and disturbance")
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.trials)
    chosen = list(cases(seeds))
    table = pd.DataFrame(map(trial, chosen[:: 7 * options.trials] if options.quick else chosen))
    print(f"Simulated: {len(table)} traces. Wrong is good and over {FAR_SIGMAS:g}σ from the truth.")
    counts = table.assign(traces=1).groupby("disturbance", sort=False)
    counts = counts[["traces", "good", "wrong"]].sum()
    counts.loc["all"] = counts.sum()
    print(counts.to_string(), table[table["wrong"]].round(1).to_string(), sep="\n")


if __name__ == "__main__":
    main()

"""Blind trials of `calibrate`, from the edge of the tune-up's range, with every imperfection on.

Half of the machines are mirrored. A CZ's flux knob acts −2 to 3 times as much as the lab thinks,
though not under a fifth as much, and moves a Z phase by up to as much again. A qubit is then
calibrated a second time, from the device file that the first wrote.
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import calib2rb
from device_models import Device
from experiments.lab import truth
from experiments.lab.controller import Controller, device_file, settings_of
from experiments.lab.devices import KINDS, drawn
from experiments.lab.machine import Machine

_FLUX, _PHASE = ("phase", None), ("z1", None)
_MOST_SHOTS = {1: 50_000, 2: 300_000}


class Lab(Controller):
    """Its knobs count from where they stood when it was made."""

    def __init__(self, machine: Machine, sense: float, flux: float, side: float) -> None:
        super().__init__(machine)
        self.sense, self.flux, self.side = sense, flux, side
        self.start = dict(machine.settings)

    def apply(self, device: Device) -> None:
        asked = settings_of(device)
        # To circuits, a mirrored machine is an ordinary one whose real knobs are reversed.
        made = {k: x * (self.sense if k[0] == "oscillator_khz" else 1) for k, x in asked.items()}
        if _FLUX in asked:
            made[_FLUX] = self.flux * asked[_FLUX]
            made[_PHASE] += self.side * asked[_FLUX]
        for knob, old in self.start.items():
            made[knob] += old + old * made[knob] * (knob[0] == "amplitude")
        self.machine.set(made)


def trial(seed: int, name: str = "qubit", keep: Path | None = None) -> dict:
    rng, start_s = np.random.default_rng([list(KINDS).index(name), seed, 1]), time.process_time()
    machine, undoing = drawn(name, rng, at_edge=True)
    flux = rng.uniform(-1.8, 2.8)
    faults = rng.choice([-1, 1]), flux + np.copysign(0.2, flux), rng.uniform(-1, 1)
    row: dict = {"seed": seed, "device": name, "sense": faults[0]}
    row |= {"flux": faults[1]} if KINDS[name].gate else {}

    def calibrated(device: Device, folder: Path):
        lab, drawn_seed = Lab(machine, *faults), int(rng.integers(2**31))
        settings = calib2rb.experiment(device=device, qubits=list(device.qubits), seed=drawn_seed)
        backend = calib2rb.Backend(lab, simulated=True, retries=0)
        return calib2rb.calibrate(settings, folder, sampler=backend, apply=lab.apply)

    with tempfile.TemporaryDirectory() as scratch:
        folder = keep / f"{name}-{seed}" if keep else Path(scratch)
        done = calibrated(device_file(name), folder / "first")
        chip = truth.shifted(machine.chip, machine.mean_shifts)
        before, after, best = (
            truth.infidelity(chip.turned(settings))
            for settings in ({}, machine.settings, truth.best_settings(chip, undoing))
        )
        [group] = done.groups
        row |= {"status": group.status, "verdict": group.verdict, "shots": machine.shots}
        row |= {"rounds": done.rounds["round"].max(), "before": before, "excess": after / best - 1}
        row["met"] = after <= 1.02 * best and machine.shots <= _MOST_SHOTS[len(group.qubits)]
        row["worse"] = after > before
        if not KINDS[name].gate:
            row["shots_again"] = calibrated(done.device, folder / "again").shots
    return row | {"cpu_s": time.process_time() - start_s}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.lab.loop", description=__doc__)
    parser.add_argument("--devices", nargs="+", choices=KINDS, default=["qubit", "cz"])
    parser.add_argument("--trials", type=int, default=100, help="of each device")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="local processes")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the calibrations")
    parser.add_argument("--out", type=Path, metavar="FILE.csv", help="for a row of each trial")
    options = parser.parse_args()
    seeds, rows = range(options.first_seed, options.first_seed + options.trials), []
    with calib2rb.executor_for(options.jobs) as executor:
        for name in options.devices:
            for row in calib2rb.sweep(
                partial(trial, name=name, keep=options.keep), seeds, executor
            ):
                rows.append(row)
                if options.out:
                    pd.DataFrame(rows).to_csv(options.out, index=False)
    table = pd.DataFrame(rows).assign(trials=1)
    table["cheap_again"] = table.get("shots_again", np.nan) <= 5_000
    by_device = table.groupby("device", sort=False)
    print("Simulated data.", by_device[["trials", "met", "worse", "cheap_again"]].sum(), sep="\n\n")
    print(by_device[["excess", "shots", "rounds", "cpu_s"]].agg(["median", "max"]).to_string())


if __name__ == "__main__":
    main()

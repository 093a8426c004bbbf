"""One trial: plan, export, play, ingest, a plain `update`, and only then a look at the truth.

The score is the true infidelity of a cycle without a delay (truth.py). A trial

- **helps** if the update removes three quarters of what the best settings remove. Where those
  remove under 2% of the infidelity, there is nothing to find, and it helps unless it harms;
- **harms** if the update raises the infidelity by over 3%;
- is **wrong and good** if its verdict is good, and a confirmed correction leaves its knob further
  from the best setting than it was.
"""

import json
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import calib2rb
from device_models import InputError
from experiments.lab import truth
from experiments.lab.controller import NAMES, OF_GATE, device_file, settings_of
from experiments.lab.devices import KINDS, drawn
from experiments.lab.machine import Machine

# The estimate of each qubit's knob, and the setting that a value of it calls for.
_CALLS_FOR = {
    "oscillator_khz": ("detuning_khz", lambda x: x),
    "amplitude": ("amplitude_error", lambda x: 1 / (1 + x) - 1),
    "pulse_z_rad": ("pulse_phase_rad", lambda x: -x),
} | {knob: (name.replace("_correction", ""), lambda x: -x) for knob, name in OF_GATE.items()}


def diagnosed(machine: Machine, name: str, folder: Path, **keys) -> calib2rb.Diagnosis:
    """calib2rb meets the machine through its files alone."""
    device = device_file(name)
    settings = calib2rb.experiment(device=device, qubits=list(device.qubits), **keys)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the circuits name no physical qubit")
        run, exported = calib2rb.plan(settings, folder / "run"), folder / "all.jsonl"
        calib2rb.export(run, exported)
    lines = [json.loads(line) for line in exported.read_text().splitlines()]
    counts = pd.DataFrame(machine.counts(lines), columns=["circuit", "outcome", "count"])
    calib2rb.ingest(run, counts, simulated=True)
    return calib2rb.diagnose(run)


def trial(seed: int, name: str = "qubit", protocol: str = "2rb") -> dict:
    """2-RB has a budget of 300 circuits, and a tune-up its defaults."""
    rng, start_s = np.random.default_rng([list(KINDS).index(name), seed]), time.process_time()
    machine, undoing = drawn(name, rng)
    keys = {"protocol": protocol, "seed": int(rng.integers(2**31))}
    keys |= {"budget_circuits": 300} if protocol == "2rb" else {}
    with tempfile.TemporaryDirectory() as folder:
        found = diagnosed(machine, name, Path(folder), **keys)
        updated = device_file(name)
        with suppress(InputError):  # there may be nothing to update
            updated = calib2rb.update(updated, found).device
    row = {"seed": seed, "device": name, "protocol": protocol, "shots": machine.shots}
    row |= scored(machine, undoing, found.groups[0], settings_of(updated))
    return row | {"cpu_s": time.process_time() - start_s}


def scored(machine: Machine, undoing: dict, found, settings: dict) -> dict:
    chip = truth.shifted(machine.chip, machine.mean_shifts)
    best = truth.best_settings(chip, undoing)
    before, after, least = (truth.infidelity(chip.turned(s)) for s in ({}, settings, best))
    harms = after > 1.03 * before
    wrong = [k for k, x in best.items() if abs(settings.get(k, 0) - x) > abs(x)]
    row = {"before": before, "after": after, "best": least, "harms": harms}
    row["helps"] = before - after >= 0.75 * (before - least) or (
        least > 0.98 * before and not harms
    )
    row["wrong_and_good"] = bool(wrong) and found.verdict == "good"
    row |= {
        "wrong": " ".join(k for k, _ in wrong),
        "verdict": found.verdict,
        "found": found.headline,
    }
    delayed = truth.best_with_delay(chip, best) if chip.gate else best
    row["held_with_delay"] = 0  # of the intervals
    for (knob, site), wanted in best.items():
        quantity, setting = _CALLS_FOR.get(knob, ("", None))
        if estimate := found.estimate(quantity, *(() if site is None else NAMES[site])):
            label = knob + ("" if not site else " of B")
            low, high = sorted(map(setting, (estimate.low, estimate.high)))
            row[f"covered {label}"] = low <= wanted <= high
            row["held_with_delay"] += low <= delayed[knob, site] <= high
            row[f"pull {label}"] = (setting(estimate.value) - wanted) / estimate.err
    return row

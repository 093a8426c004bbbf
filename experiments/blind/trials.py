"""One blind trial: plan, export, play, ingest, diagnose, and only then look at the truth.

A trial is **right** if the diagnosis names exactly the planted causes, and each of its confirmed
corrections takes away at least half of its error. Where a fault is beyond the model, it is also
right to say "not explained" and name nothing that was not planted; frequency noise and a drift of
the frequency may then go by each other's name. Where T1 falls, T2 falls with it and may be named.

A trial is **confidently wrong** if it is not right and its verdict is good. A missed cause counts.
"""

import json
import tempfile
import warnings
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import calib2rb
from device_models import Coupling, Device, Qubit
from experiments.blind import faults
from experiments.blind.machine import Machine
from experiments.blind.transmon import CHARGES, Transmon

QUBIT = Qubit(t1_ns=faults.T1, t2_ns=faults.T2, x90_ns=faults.PULSE, anharmonicity_mhz=-300)
DEVICE = Device(
    qubits={"A": QUBIT, "B": QUBIT}, couplings=(Coupling(qubits=("A", "B"), cz_ns=faults.CZ),)
)
LENGTHS = {1: [1, 3, 8, 20, 50, 110, 240, 500], 2: [1, 2, 4, 8, 16, 32, 64]}
SLOW_FREQUENCY = {"telegraph", "1/f", "frequency drift"}


def diagnosed(machine: Machine, rng: np.random.Generator, sequences: int, shots: int):
    """The diagnosis of the machine, which calib2rb meets through its files alone."""
    qubits = ["A", "B"][: len(machine.transmons)]
    experiment = calib2rb.experiment(
        device=DEVICE,
        qubits=qubits,
        delays=["0 ns", f"{faults.DELAY} ns"],
        lengths=LENGTHS[len(qubits)],
        sequences=sequences,
        shots=shots,
        seed=int(rng.integers(2**31)),
    )
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the circuits name no physical qubit")
        run, exported = calib2rb.plan(experiment, Path(folder, "run")), Path(folder, "all.jsonl")
        calib2rb.export(run, exported)
        lines = [json.loads(line) for line in exported.read_text().splitlines()]
        counts = pd.DataFrame(machine.counts(lines, rng), columns=["circuit", "outcome", "count"])
        calib2rb.ingest(run, counts, simulated=True)
        return calib2rb.diagnose(run).groups[0]


def qubit_trial(seed: int, shares: dict[str, float] | None = None) -> dict:
    """576 circuits of 1,000 shots. The faults are drawn too, unless they are given."""
    rng = np.random.default_rng([1, seed])
    if shares is None:
        shares = faults.draw_faults(rng, [*faults.WITHIN_MODEL, *faults.BEYOND_MODEL])
    planted = faults.plant_qubit(rng, shares, (576, 1000))
    return {"seed": seed} | scored(planted, diagnosed(planted.machine, rng, 6, 1000))


def pair_trial(seed: int) -> dict:
    """672 circuits of 1,000 shots."""
    rng = np.random.default_rng([2, seed])
    planted = faults.plant_pair(rng, faults.draw_faults(rng, list(faults.OF_A_PAIR)))
    return {"seed": seed} | scored(planted, diagnosed(planted.machine, rng, 4, 1000))


def correction_trial(seed: int) -> dict:
    """288 circuits of 500 shots on a qubit with three signed errors, which are then corrected."""
    rng = np.random.default_rng([3, seed])
    sizes = np.exp(rng.uniform(*np.log(faults.TURNS), 3))
    shares = dict(zip(("detuning", "amplitude", "drag"), sizes.tolist(), strict=True))
    planted = faults.plant_qubit(rng, shares, (288, 500))
    found, [before] = diagnosed(planted.machine, rng, 3, 500), planted.machine.transmons
    change = {each.knob: each.change.value for each in found.corrections if each.confirmed}
    after = replace(
        before,
        detuning=before.detuning - 2e-6 * np.pi * change.get("oscillator_khz", 0),
        amplitude=before.amplitude * (1 + change.get("amplitude", 0)),
        virtual_z=change.get("pulse_z_rad", 0),
    )
    limit = _element_errors(replace(before, detuning=0.0).tuned())
    above = {
        name: _element_errors(t) / limit - 1 for name, t in (("before", before), ("after", after))
    }
    row = {
        f"{name} {at}": x
        for name, own in above.items()
        for at, x in zip(("0", "delay"), own, strict=True)
    }
    errors = [each.error.err / each.error.value for each in found.budgets]
    return (
        {"seed": seed, "error_precision": max(errors, default=np.nan)}
        | row
        | scored(planted, found)
    )


def scored(planted: faults.Planted, found) -> dict:
    names = faults.OF_A_PAIR | faults.WITHIN_MODEL | faults.BEYOND_MODEL
    wanted, named = {names[fault] for fault in planted.shares}, set(found.causes)
    named -= {"t2"} - wanted if "t1" in wanted else set()
    beyond = not faults.BEYOND_MODEL.keys().isdisjoint(planted.shares)
    allowed = wanted | (
        {"drift", "frequency_noise"} if SLOW_FREQUENCY & set(planted.shares) else set()
    )
    row = {}
    for (key, site), truth in planted.truth.items():
        if estimate := found.estimate(key, *([] if site is None else [found.qubits[site]])):
            label = key + ("" if not site else " of B")
            row |= {f"{label} miss": estimate.value - truth, f"{label} err": estimate.err}
            row[f"{label} covered"] = estimate.low <= truth <= estimate.high
    helpful = all(_halves(planted, found, each) for each in found.corrections if each.confirmed)
    right = helpful and (named == wanted or (beyond and not found.explained and named <= allowed))
    return row | {
        "planted": ", ".join(f"{name} {share:.0%}" for name, share in planted.shares.items()),
        "found": found.headline,
        "verdict": found.verdict,
        "beyond": beyond,
        "explained": found.explained,
        "exact": named == wanted,
        "right": right,
        "confidently_wrong": not right and found.verdict == "good",
    }


def _halves(planted: faults.Planted, found, correction) -> bool:
    key, qubits = correction.measured
    truth = planted.truth[key, found.qubits.index(qubits[0]) if len(qubits) == 1 else None]
    left = truth + correction.change.value * (-1 if key == "detuning_khz" else 1)
    return abs(left) < abs(truth) / 2


def _element_errors(transmon: Transmon) -> np.ndarray:
    """1 − F of Rz·X90·Rz·X90·Rz as RB sees it, without and with the delay, over Haar's angles."""
    inside, x90 = np.ix_(*[[0, 1, 3, 4]] * 2), np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2)
    pulse, ideal = transmon.pulse()[inside], np.kron(x90, x90.conj())
    outer, middle = np.arange(4) * np.pi / 2, np.arccos(np.linspace(-1, 1, 41)[1::2])
    twirl = np.zeros((16, 16), dtype=complex)
    for angles in (every := list(product(outer, [*middle, *-middle], outer))):
        a, b, c = (np.diag(np.exp(1j * angle * CHARGES))[inside] for angle in angles)
        twirl += np.kron((c @ ideal @ b @ ideal @ a).conj(), c @ pulse @ b @ pulse @ a) / len(every)
    waits = (np.kron(np.eye(4), transmon.idle(time)[inside]) for time in (0, faults.DELAY))
    # The largest eigenvalue keeps the trace, and the next is the rate of the decay.
    return np.array([(1 - np.sort(np.linalg.eigvals(wait @ twirl).real)[-2]) / 2 for wait in waits])

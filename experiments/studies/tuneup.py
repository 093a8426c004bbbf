"""How well a tune-up finds injected errors, on the simulated device.

python -m experiments.studies.tuneup STUDY [TRIALS] [FIRST_SEED]

Each of the STUDIES plans once, from a device file without the errors, and then draws errors and
counts for every trial.
"""

import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

import calib2rb
from calib2rb.analysis.diagnosis.diagnose import diagnose_recordings
from calib2rb.analysis.findings.wording import Commands
from calib2rb.analysis.gate_sets.physical import pulse_shapes
from calib2rb.models.simulation.plans import probabilities
from calib2rb.runs.planning.sizing import plan_of
from calib2rb.runs.storage.datasets import recordings
from device_models import Coupling, Device, Qubit

QUBIT = Qubit(t1_ns=150e3, t2_ns=120e3, x90_ns=32, readout_error=(0.01, 0.02))
ONE = Device(qubits={"A": QUBIT})
TUNED = {"frequency_mhz": 5000.0, "anharmonicity_mhz": -250.0}
PAIR = Device(
    qubits={
        "A": replace(QUBIT, **TUNED | {"frequency_mhz": 5537.3}),
        "B": replace(QUBIT, **TUNED),
    },
    couplings=(Coupling(qubits=("A", "B"), cz_ns=48, cz_error=0.003),),
)
# A piece of a heavy-hexagon lattice, with qubits of one, two and three neighbours.
LINKS = ("AB", "BC", "CD", "DE", "CF", "FG")
LATTICE = Device(
    qubits=dict.fromkeys("ABCDEFG", QUBIT),
    couplings=tuple(Coupling(qubits=tuple(link)) for link in LINKS),
)
RANGE = {"amplitude_error": 0.05, "detuning_mhz": 0.5, "pulse_phase_rad": 0.05}
BENCHMARK = {"amplitude_error": 2e-3, "detuning_mhz": 0.01, "pulse_phase_rad": 2e-3}
CZ_PHASES = ("cz_z1_rad", "cz_z2_rad", "cz_phase_rad")
ECR_ANGLES = ("ecr_angle_rad", "ecr_ix_rad", "ecr_iy_rad", "ecr_iz_rad")
ISWAP_ANGLES = ("iswap_angle_rad", "cz_z1_before_rad", *CZ_PHASES)
LIMITS = {"max_duration": "16576 ns"}  # those of the benchmark
WRONG_SIGMAS = 6  # chance never gives this, and the next branch is further still


def within(rng, sizes, scale=1.0):
    return {name: scale * rng.uniform(-size, size) for name, size in sizes.items()}


def beyond(rng):
    """One error is between one and four times its range."""
    errors, name = within(rng, RANGE), rng.choice(list(RANGE))
    return errors | {name: RANGE[name] * rng.uniform(1, 4) * rng.choice([-1, 1])}


def on_qubit(draw):
    return lambda rng: {("A",): draw(rng)}


def on_pair(rng, angles=CZ_PHASES, size_rad=0.5, **more):
    phases = within(rng, dict.fromkeys(angles, size_rad) | {"zz_mhz": 0.1})
    return {(name,): within(rng, RANGE, 0.2) for name in "AB"} | {("A", "B"): phases | more}


def with_swap(rng):
    """In half of the trials the controller cancels the oscillators' beat."""
    beats = {"cz_beat_mhz": 0.0, "cz_leakage_beat_mhz": 0.0} if rng.random() < 0.5 else {}
    phase = rng.uniform(-np.pi, np.pi)
    return on_pair(rng, cz_swap_rad=0.015, cz_swap_phase_rad=phase, cz_leakage=1e-3, **beats)


def on_lattice(rng):
    errors = {(name,): within(rng, RANGE, 0.2) for name in LATTICE.qubits}
    return errors | {tuple(link): within(rng, {"zz_mhz": 0.1}) for link in LINKS}


STUDIES = {
    "qubit": {"draw": on_qubit(lambda _: BENCHMARK)},
    "range": {"draw": on_qubit(lambda rng: within(rng, RANGE))},
    "beyond": {"draw": on_qubit(beyond)},
    "shaped": {
        "draw": on_qubit(lambda rng: within(rng, RANGE)),
        "device": ONE.with_qubit("A", anharmonicity_mhz=-3e4),  # so that only the shape differs
        "pulses": "drag",
    },
    "wander": {
        "draw": on_qubit(lambda rng: within(rng, RANGE) | {"frequency_spread_mhz": 0.005}),
        "wander_mhz": 0.0015,
    },
    "cz": {"draw": on_pair, "device": PAIR, "qubits": ["A", "B"]},
    "swap": {"draw": with_swap, "device": PAIR, "qubits": ["A", "B"]},
    "ecr": {
        "draw": lambda rng: on_pair(rng, ECR_ANGLES, 0.1),
        "device": PAIR.with_coupling("A", "B", gate="ecr", cz_ns=400, cz_error=0.008),
        "qubits": ["A", "B"],
    },
    "sqrt_iswap": {
        "draw": lambda rng: on_pair(rng, ISWAP_ANGLES, 0.1),
        "device": PAIR.with_coupling("A", "B", gate="sqrt_iswap", cz_ns=32),
        "qubits": ["A", "B"],
    },
    "device": {"draw": on_lattice, "device": LATTICE, "qubits": "all"},
}


def injected(device, errors):
    for qubits, own in errors.items():
        change = device.with_qubit if len(qubits) == 1 else device.with_coupling
        device = change(*qubits, **own)
    return device


def counts_of(plan, truth, rng, wander_mhz=0.0):
    """With a wander, every circuit has a detuning of its own."""

    def odds(device, block):
        simulation = plan.experiment.simulation.model_copy(update={"device": device})
        found = probabilities(plan.experiment.model_copy(update={"simulation": simulation}), block)
        return np.stack([own.reshape(-1, own.shape[-1]) for own in found], axis=1)

    def wandering(block):
        nodes, mean = np.linspace(-4, 4, 5), truth.qubit("A").detuning_mhz
        devices = (truth.with_qubit("A", detuning_mhz=mean + wander_mhz * x) for x in nodes)
        each = np.array([odds(device, block) for device in devices]).swapaxes(0, 1)
        return np.array([CubicSpline(nodes, own)(rng.normal()) for own in each])

    counts = np.zeros((plan.circuit_count, *plan.counts_shape), dtype=int)
    for block, start in zip(plan.blocks, plan.circuit_starts, strict=False):
        p = (wandering(block) if wander_mhz else odds(truth, block)).clip(min=0)
        drawn = rng.multinomial(block.shots, p / p.sum(axis=-1, keepdims=True))
        counts[start : start + len(p), : p.shape[1]] = drawn
    return counts


def planned(device=ONE, qubits=("A",), pulses="square"):
    settings = {"device": device, "qubits": qubits, "simulation": {"pulses": pulses}}
    return plan_of(calib2rb.experiment(protocol="tuneup", limits=LIMITS, seed=1, **settings))


def trial(plan, draw, seed, wander_mhz=0.0):
    """A row for each injected error that the diagnosis reports."""
    rng, device = np.random.default_rng(seed), plan.experiment.device
    errors = draw(rng)
    counts = counts_of(plan, injected(device, errors), rng, wander_mhz)
    start_s = time.process_time()
    groups = diagnose_recordings(list(recordings(plan, counts)), device, Commands())
    about = {"seed": seed, "cpu_s": time.process_time() - start_s}
    seen = set()
    for group in groups:
        for key, found in group.estimates.items():
            own = errors.get(key.qubits) or errors.get(key.qubits[::-1], {})
            place = key.quantity, frozenset(key.qubits)
            if key.term.name not in own or place in seen:
                continue
            truth = own.get(key.term.name, 0.0) / key.term.per_reported
            seen.add(place)
            yield about | {
                "quantity": key.quantity,
                "good": group.verdict == "good",
                "miss": found.value - truth if found else np.nan,
                "err": found.err if found else np.nan,
                "covered": bool(found and found.low <= truth <= found.high),
                "noise": noise_of(group, key) if found else np.nan,
            }


def noise_of(group, key):
    """An estimate's uncertainty without the doubt about the pulse's shape, which is square here."""
    parameters = group.fitted.unknowns
    k = parameters.index.get((key.term.name, key.qubits))
    shape = 0 if k is None else np.sum(pulse_shapes(parameters, group.fitted.values)[k] ** 2)
    return np.sqrt(max(group.estimates[key].err ** 2 - shape / key.term.per_reported**2, 0))


def summary(rows):
    rows = rows.assign(wrong=rows.miss.abs() > WRONG_SIGMAS * rows.err)
    rows["within_noise"] = rows.miss.abs() < 1.96 * rows.noise
    table = rows.groupby("quantity", sort=False).agg(
        given=("miss", "count"),
        rms_miss=("miss", lambda miss: np.sqrt(np.mean(miss**2))),
        median_err=("err", "median"),
        coverage=("covered", "mean"),
        median_noise=("noise", "median"),
        within_noise=("within_noise", "mean"),
    )
    trials = rows.assign(worst=rows.wrong & rows.good).groupby("seed")
    return (
        f"{table.to_string(float_format='{:.3g}'.format)}\n{trials.ngroups} trials: "
        f"{trials.good.all().sum()} good, {trials.wrong.any().sum()} over {WRONG_SIGMAS}σ off, "
        f"{trials.worst.any().sum()} of those good; diagnosis {rows.cpu_s.median():.2f} s of CPU"
    )


def study(name, trials, first_seed=0):
    settings = dict(STUDIES[name])
    draw, wander_mhz = settings.pop("draw"), settings.pop("wander_mhz", 0.0)
    plan, seeds = planned(**settings), range(first_seed, first_seed + trials)
    shots = plan.shots_of(np.arange(plan.circuit_count)).sum()
    print(f"{name} (simulated): {plan.circuit_count} circuits, {shots} shots")
    return pd.DataFrame([row for seed in seeds for row in trial(plan, draw, seed, wander_mhz)])


if __name__ == "__main__":
    numbers = [int(each) for each in sys.argv[2:]] or [100]
    print(summary(study(sys.argv[1], *numbers)))

"""The devices of the trials. Every imperfection is on in each, at a size that is drawn uniformly.

An ion is a transmon with pulses of 10 µs and a T2 of 1 s, and without a defect or a charge parity.
Its slow noise is as much smaller as its T2 is longer, and its detuning as its pulses are.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from experiments.blind.transmon import Transmon
from experiments.lab.chip import KHZ, Chip, Knob
from experiments.lab.machine import Environment, Machine


class Kind(NamedTuple):
    """What its device file says, in ns."""

    gate: str = ""
    gate_ns: float = 0.0
    t1: float = 150e3
    t2: float = 120e3
    pulse_ns: float = 30.0
    shot_s: float = 250e-6


KINDS = {
    "qubit": Kind(),
    "cz": Kind("cz", 60.0),
    "ecr": Kind("ecr", 400.0),
    "sqrt_iswap": Kind("sqrt_iswap", 32.0),
    "ion": Kind(t1=1e11, t2=1e9, pulse_ns=10e3, shot_s=5e-3),
}
# Of each knob: the least and the most that it is usually off, and the edge of a tune-up's range.
OFF = {
    "oscillator_khz": (20, 100, 500),
    "amplitude": (0.005, 0.02, 0.05),
    "pulse_z_rad": (0.005, 0.02, 0.05),
    **dict.fromkeys(("z1", "z2", "phase"), (0.02, 0.07, 0.5)),
    **dict.fromkeys(("angle", "swap_angle"), (0.02, 0.06, 0.06)),
    **dict.fromkeys(("ix", "iy", "iz"), (0.01, 0.04, 0.04)),
    **dict.fromkeys(("z1_before", "z2_before"), (0.04, 0.05, 0.05)),
}


def drawn(name: str, rng: np.random.Generator, at_edge: bool = False) -> tuple[Machine, dict]:
    """A machine, and the settings that would undo what its knobs are off by.

    Each knob is off in two trials of three, or `at_edge` always and by the whole range.
    """
    kind = KINDS[name]
    chip = _chip(kind, rng, solid=name != "ion")
    off: dict[Knob, float] = {}
    for knob in chip.knobs:
        least, most, edge = np.multiply(OFF[knob[0]], 30 / kind.pulse_ns if "khz" in knob[0] else 1)
        size = edge if at_edge else rng.uniform(least, most) * (rng.random() < 2 / 3)
        off[knob] = float(size * rng.choice([-1, 1]))

    def each(low: float, high: float) -> tuple[float, ...]:
        return tuple(rng.uniform(low, high, len(chip.transmons)))

    slow = KHZ * Kind().t2 / kind.t2
    environment = Environment(
        flicker=each(0.7 * slow, 2 * slow),
        parity=each(slow, 4 * slow) if name != "ion" else (0.0,),
        failed_reset=each(0.005, 0.02),
        shot_s=kind.shot_s,
    )
    return Machine(chip.turned(off), environment, rng), {knob: -x for knob, x in off.items()}


def _chip(kind: Kind, rng: np.random.Generator, solid: bool) -> Chip:
    def signed(low: float, high: float) -> float:
        return rng.choice([-1, 1]) * rng.uniform(low, high)

    def phased(size: float) -> complex:
        return size * np.exp(2j * np.pi * rng.random())

    count, slowness = 1 + bool(kind.gate), kind.pulse_ns / 30
    transmons = tuple(
        replace(
            Transmon(
                t1=kind.t1 * rng.uniform(0.85, 1.15),
                t2=kind.t2 * rng.uniform(0.85, 1.15),
                readout_error=(rng.uniform(0.005, 0.03), rng.uniform(0.01, 0.06)),
                thermal=rng.uniform(0.01, 0.02),
                pulse_ns=kind.pulse_ns,
                anharmonicity=-2 * np.pi * rng.uniform(0.28, 0.32) / slowness,
            ).tuned(),
            spur=rng.uniform(1e-5, 5e-5),
        )
        for _ in range(count)
    )
    per_ns = 1 / kind.t1 + 2 / kind.t2  # six times the infidelity of a wait
    chip = Chip(
        transmons=transmons,
        pulse_noise=tuple(rng.uniform(1, 2, count) * per_ns * kind.pulse_ns / 3),
        tails=tuple(phased(rng.uniform(0.002, 0.01)) for _ in range(count)),
        tail_ns=10 * slowness,
        defect_coupling=KHZ * rng.uniform(20, 60) * solid,
        defect_detuning=KHZ * signed(500, 2000) * solid,
    )
    if not kind.gate:
        return chip
    knobless = {
        "cz": {
            "swap": phased(rng.uniform(0.005, 0.03)),
            "leak": phased(rng.uniform(1e-3, 5e-3) ** 0.5),
        },
        "ecr": {},
        "sqrt_iswap": {"z2_before": signed(*OFF["z2_before"][:2])},
    }
    return replace(
        chip,
        gate=kind.gate,
        gate_ns=kind.gate_ns,
        gate_noise=rng.uniform(1, 2) * 0.4 * per_ns * kind.gate_ns * 4 / 3,
        zz=KHZ * signed(5, 30),
        faults_rad=knobless[kind.gate],
        beat=2 * np.pi * rng.uniform(0.1, 0.6) * rng.integers(2),  # or the controller cancels it
        flux_tail_rad=signed(0.01, 0.03) * (kind.gate != "ecr"),
    )

"""What is planted in a trial. The sizes are set by what they cost a lab.

A fault's size is the error that it adds to an element, as a share of the coherence limit, at the
delay where that share is largest. It is drawn log-uniformly, with either sign:

- Turns cost 2% to 100%, since calibration aims at 1%. They are a detuning, a wrong amplitude, a
  wrong DRAG, a pulse's tail, a drift of the frequency or the amplitude, and a pair's phases and ZZ.
- Leakage and frequency noise cost 20% to 200%, since no lab reworks its pulses or lines for less.
- T1 falls by a factor of 2 to 4, or T2 by one of 1.5 to 3.

A fifth of the trials have no fault, 45% have one and 35% two. In all of them T1 and T2 are up to
15% off the device file, which knows nothing of the readout errors, the thermal population or the
lifetime of |2⟩.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from experiments.blind.machine import Machine
from experiments.blind.transmon import Transmon

T1, T2, PULSE, CZ, DELAY = 150e3, 120e3, 30.0, 60.0, 400.0  # ns, as in the device file
SHOT_S = 250e-6
TURNS, NOISES = (0.02, 1.0), (0.2, 2.0)

# The name that the diagnosis should give to each fault.
WITHIN_MODEL = {
    "detuning": "detuning",
    "amplitude": "amplitude",
    "drag": "pulse_phase",
    "heating": "leakage",
    "gaussian": "frequency_noise",
    "t1": "t1",
    "t2": "t2",
}
BEYOND_MODEL = {
    "spur": "leakage",
    "telegraph": "frequency_noise",
    "1/f": "frequency_noise",
    "frequency drift": "drift",
    "amplitude drift": "drift",
    "tail": "pulse_tail",
}
OF_A_PAIR = {name: name for name in ("cz_phase", "cz_z", "zz", "detuning", "amplitude")}
WANDERING = {"gaussian", "telegraph", "1/f", "frequency drift", "amplitude drift"}


@dataclass(frozen=True, eq=False)
class Planted:
    machine: Machine
    shares: dict[str, float]  # of each fault
    truth: dict[tuple[str, int | None], float] = field(default_factory=dict)  # by key and qubit


def draw_faults(rng: np.random.Generator, names: list[str]) -> dict[str, float]:
    """Each with its share of the coherence limit. One knob wanders at most."""
    count = rng.choice(3, p=[0.2, 0.45, 0.35])
    while len(WANDERING & set(chosen := rng.choice(names, count, replace=False).tolist())) > 1:
        pass
    noisy = {"heating", "spur", "gaussian", "telegraph", "1/f"}
    return {n: _log_uniform(rng, *(NOISES if n in noisy else TURNS)) for n in chosen}


def plant_qubit(
    rng: np.random.Generator, shares: dict[str, float], shape: tuple[int, int]
) -> Planted:
    """`shape` is the numbers of circuits and shots. A turn by θ costs θ²/6."""
    transmon, per_ns = _transmon(rng), (1 / T1 + 2 / T2) / 6
    in_pulses = {name: share * per_ns * 2 * PULSE for name, share in shares.items()}
    in_element = {name: share * per_ns * (2 * PULSE + DELAY) for name, share in shares.items()}

    def signed(name: str, costs: dict[str, float], per_square: float) -> float:
        return rng.choice([-1, 1]) * np.sqrt(costs.get(name, 0.0) / per_square)

    of_frequency, of_amplitude = (DELAY + PULSE) ** 2 / 6, 2 * (np.pi / 2) ** 2 / 6
    amplitude, phase = (
        signed("amplitude", in_pulses, of_amplitude),
        signed("drag", in_pulses, 8 / 6),
    )
    transmon = replace(
        _with_short_lifetimes(rng, transmon, shares),
        detuning=signed("detuning", in_element, of_frequency),
        heating=in_pulses.get("heating", 0.0),  # two pulses, and |1⟩ holds half of the population
        spur=in_pulses.get("spur", 0.0),
        tail=signed("tail", in_pulses, 2 * (np.pi / 4) ** 2 / 6),
    ).tuned(amplitude, phase)
    machine, truth = Machine((transmon,)), _truth(transmon, 0, amplitude, phase)
    for name in WANDERING & set(shares):
        knob = "amplitude" if name == "amplitude drift" else "detuning"
        costs = (in_pulses, of_amplitude) if knob == "amplitude" else (in_element, of_frequency)
        offsets = signed(name, *costs) * _wandering(rng, name, shape[0] * shape[1])
        machine = replace(machine, wandering=knob, offsets=offsets.reshape(shape))
        if name == "gaussian":
            truth["frequency_spread_khz", 0] = _khz(offsets.std())
    return Planted(machine, shares, truth)


def plant_pair(rng: np.random.Generator, shares: dict[str, float]) -> Planted:
    """A turn of one qubit by θ costs θ²/5, and a conditional phase φ costs 0.15·φ²."""
    gates_ns, per_ns = 8 * PULSE + 3 * CZ, 2 * (1 / T1 + 2 / T2) / 5

    def signed(name: str, delay_ns: float, per_square: float) -> float:
        cost = shares.get(name, 0.0) * per_ns * (gates_ns + delay_ns)
        return rng.choice([-1, 1]) * np.sqrt(cost / per_square)

    def on_either(value: float) -> list[float]:
        return rng.permutation([value, 0.0]).tolist()

    detunings = on_either(signed("detuning", DELAY, DELAY**2 / 5))
    amplitudes = on_either(signed("amplitude", 0, 8 * (np.pi / 2) ** 2 / 5))
    phases = *on_either(signed("cz_z", 0, 3 / 5)), signed("cz_phase", 0, 3 * 0.15)
    transmons = tuple(
        replace(_transmon(rng), detuning=detuning).tuned(amplitude)
        for detuning, amplitude in zip(detunings, amplitudes, strict=True)
    )
    zz, noise = signed("zz", DELAY, 0.15 * DELAY**2), rng.uniform(0.001, 0.005)
    keys = ("cz_z1_rad", "cz_z2_rad", "cz_phase_rad", "zz_khz")
    truth = {(key, None): value for key, value in zip(keys, (*phases, _khz(zz)), strict=True)}
    for site, (transmon, amplitude) in enumerate(zip(transmons, amplitudes, strict=True)):
        truth |= _truth(transmon, site, amplitude, 0.0)
    machine = Machine(transmons, zz=zz, cz_ns=CZ, cz_phases=phases, cz_depolarizing=noise)
    return Planted(machine, shares, truth)


def _transmon(rng: np.random.Generator) -> Transmon:
    return Transmon(
        t1=T1 * rng.uniform(0.85, 1.15),
        t2=T2 * rng.uniform(0.85, 1.15),
        readout_error=(rng.uniform(0.005, 0.03), rng.uniform(0.01, 0.06)),
        thermal=rng.uniform(0, 0.02),
        second_decay=rng.uniform(1.5, 2.5),
        pulse_ns=PULSE,
    )


def _with_short_lifetimes(rng: np.random.Generator, transmon: Transmon, shares: dict) -> Transmon:
    t1, t2 = transmon.t1, transmon.t2
    if "t2" in shares:
        t2 = T2 / _log_uniform(rng, 1.5, 3)
    if "t1" in shares:
        t1 = T1 / _log_uniform(rng, 2, 4)
        t2 = 1 / (1 / t2 + 0.5 / t1 - 0.5 / transmon.t1)  # Tφ stays
    return replace(transmon, t1=t1, t2=t2)


def _wandering(rng: np.random.Generator, name: str, count: int) -> np.ndarray:
    """A value for every shot of the run. Its mean is 0 and its variance 1, in the long run."""
    if name == "gaussian":
        return rng.normal(size=count)
    if name == "telegraph":  # it dwells for between a few shots and a tenth of the run
        switches = rng.random(count) < SHOT_S / _log_uniform(rng, 1e-3, 15)
        return (-1.0) ** np.cumsum(switches)
    if name == "1/f":
        spectrum = rng.normal(size=(count // 2, 2)) @ [1, 1j] / np.sqrt(1 + np.arange(count // 2))
        noise = np.fft.irfft(np.append(0, spectrum), count)
        return noise / noise.std()
    return np.linspace(-1, 1, count) * np.sqrt(3)


def _truth(transmon: Transmon, site: int, amplitude: float, phase: float) -> dict:
    values = {
        "detuning_khz": _khz(transmon.detuning),
        "amplitude_error": amplitude,
        "pulse_phase_rad": phase,
        "leakage": transmon.heating + transmon.spur,
        "frequency_spread_khz": 0.0,
        "T1_us": transmon.t1 / 1e3,
        "T2_us": transmon.t2 / 1e3,
    }
    return {(key, site): value for key, value in values.items()}


def _khz(rad_per_ns: float) -> float:
    return rad_per_ns / (2 * np.pi) * 1e6


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))

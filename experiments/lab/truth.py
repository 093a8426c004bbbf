"""A chip's true infidelity, and the settings of its knobs that make that least.

The infidelity is that of a *cycle*: a random rotation of two pulses on each qubit, then a pair's
gate, and perhaps a delay. Its coherent part is taken from the unitaries of random sequences, so it
holds the tails, the defect and the leakage. The rest is first order in the rates of the jumps.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, reduce

import numpy as np

from experiments.lab.chip import KHZ, Chip, Knob, Step
from experiments.lab.trajectories import Circuit, Player

SEQUENCES, CYCLES = 96, 12
DELAY_PULSES = 40 / 3  # 400 ns on a transmon


def infidelity(chip: Chip, delayed: bool = False) -> float:
    dim = 2 ** len(chip.transmons)
    inside = np.flatnonzero((chip.levels < 2).all(axis=0))[:dim]
    incoherent = 0.0
    for step in _cycle(chip, delayed):
        jumps, chances = chip.jumps(step, np.ones(len(chip.transmons)))
        kept = np.abs(np.trace(jumps[:, inside][:, :, inside], axis1=1, axis2=2) / dim) ** 2
        incoherent += chances @ (np.sum(np.abs(jumps[:, :, inside]) ** 2, axis=(1, 2)) / dim - kept)
    return float(dim / (dim + 1) * (np.sum(_residuals(chip, delayed) ** 2) + incoherent))


def best_settings(chip: Chip, start: Mapping[Knob, float] | None = None) -> dict[Knob, float]:
    """A pair's oscillators follow its idle qubits, and its other knobs suit the plain cycle.

    Given a delay, they would instead cancel the ZZ and the flux tail of that one delay.
    """
    if not chip.gate:
        return best_with_delay(chip, start)
    pushed = chip.defect_coupling**2 / (chip.defect_detuning or np.inf), 0
    idle: dict[Knob, float] = {
        ("oscillator_khz", site): (chip.transmons[site].detuning - pushed[site]) / KHZ
        for site in chip.sites
    }
    others = [knob for knob in chip.knobs if knob not in idle]
    return idle | _least(chip.turned(idle), others, start, [False])


def best_with_delay(chip: Chip, start: Mapping[Knob, float] | None = None) -> dict[Knob, float]:
    """For cycles with and without a delay together, since only a delay shows the frequency."""
    return _least(chip, chip.knobs, start, [False, True])


def _least(
    chip: Chip, knobs: list[Knob], start: Mapping[Knob, float] | None, delays: list[bool]
) -> dict[Knob, float]:
    pulse_ns = chip.transmons[0].pulse_ns
    units = np.array([0.1 / KHZ / pulse_ns if "khz" in name else 1 for name, _ in knobs])

    def residuals(point: np.ndarray) -> np.ndarray:
        turned = chip.turned(dict(zip(knobs, point * units, strict=True)))
        return np.concatenate([_residuals(turned, delayed) for delayed in delays])

    point = np.array([(start or {}).get(knob, 0.0) for knob in knobs]) / units
    here = residuals(point)
    slopes = np.array([residuals(point + 1e-3 * axis) - here for axis in np.eye(len(knobs))]) / 1e-3
    for _ in range(8):
        step = np.linalg.lstsq(slopes.T, -here, rcond=1e-4)[0]
        point += step
        if np.abs(step).max() < 3e-5:
            break
        here = residuals(point)
    return dict(zip(knobs, (point * units).tolist(), strict=True))


def _cycle(chip: Chip, delayed: bool) -> list[Step]:
    delay = Step("delay", wait_ns=DELAY_PULSES * chip.transmons[0].pulse_ns)
    pulses = [Step("sx", tuple(chip.sites))] * 2
    return pulses + [Step(chip.gate)] * bool(chip.gate) + [delay] * delayed


def _residuals(chip: Chip, delayed: bool) -> np.ndarray:
    """Their squares add up to the process infidelity of a cycle."""
    cycle, dim = _cycle(chip, delayed), 2 ** len(chip.transmons)
    inside, player = np.flatnonzero((chip.levels < 2).all(axis=0))[:dim], Player(chip)
    frames_rad, ideal = _sequences(len(chip.transmons), chip.gate, len(cycle))
    played = np.array([player.unitaries(Circuit(cycle * CYCLES, own))[0] for own in frames_rad])
    columns = reduce(
        lambda so_far, u: u @ so_far, played.swapaxes(0, 1)[1:], played[:, 0][..., inside]
    )
    overlaps = np.einsum("sij,sij->s", ideal.conj(), columns[:, inside])
    columns = columns * (np.abs(overlaps) / overlaps)[:, None, None]
    columns[:, inside] -= ideal
    return np.ascontiguousarray(columns).view(float).ravel() / np.sqrt(SEQUENCES * CYCLES * dim)


@cache
def _sequences(width: int, gate: str, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The frames before each step of fixed random sequences, and their ideal unitaries."""
    rng, size = np.random.default_rng(0), (SEQUENCES, CYCLES, width)
    turns_rad = np.zeros((SEQUENCES, CYCLES, steps, width))
    turns_rad[:, :, 0], turns_rad[:, :, 1] = (
        rng.uniform(0, 2 * np.pi, size),
        np.arccos(rng.uniform(-1, 1, size)),
    )
    turns_rad[:, :, 2:3] = rng.uniform(0, 2 * np.pi, size)[:, :, None]
    frames_rad = turns_rad.reshape(SEQUENCES, -1, width).cumsum(axis=1)
    x90, root = np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2), np.eye(4, dtype=complex)
    root[1:3, 1:3] = x90.conj()
    ecr = np.block([[0 * x90, x90.conj()], [x90, 0 * x90]])
    gates = {"cz": [np.diag([1, 1, 1, -1])], "ecr": [ecr], "sqrt_iswap": [root], "": []}[gate]
    cycle = [reduce(np.kron, [x90] * width)] * 2 + gates + [np.eye(2**width)]
    bits = np.array(list(np.ndindex(*(2,) * width))).T
    ideal = np.eye(2**width, dtype=complex)
    for k, own in enumerate(np.exp(1j * frames_rad @ bits).swapaxes(0, 1)):
        ideal = own.conj()[..., None] * cycle[k % steps] * own[:, None] @ ideal
    return frames_rad, ideal


def shifted(chip: Chip, shifts: np.ndarray) -> Chip:
    """With each qubit's frequency moved, as slow noise has it on average."""
    pairs = zip(chip.transmons, shifts, strict=True)
    return replace(chip, transmons=tuple(replace(t, detuning=t.detuning + x) for t, x in pairs))

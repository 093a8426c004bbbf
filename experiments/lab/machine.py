"""A `Chip` in a lab: slow noise, reset and readout, shot after shot, behind a controller."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.signal import lfilter

from experiments.lab.chip import Chip, Knob, Step
from experiments.lab.trajectories import Circuit, Player

# The 1/f noise is a sum of processes that forget in 1 ms to 1 min, one for each e-fold.
MEMORIES_S = np.exp(np.arange(-7, 5))
_STATEMENT = re.compile(
    r"^(rz|sx|cz|ecr|sqrt_iswap|delay|barrier)(?:[(\[](.*?)(?:ns\]|\)))? (?:q\[(\d)\])?", re.M
)


@dataclass(frozen=True, kw_only=True)
class Environment:
    """Each tuple has a value for every qubit."""

    flicker: tuple[float, ...]  # rad/ns of 1/f noise per e-fold
    parity: tuple[float, ...]  # rad/ns either way, as the charge parity is in each shot
    failed_reset: tuple[float, ...]  # the chance of starting in |1⟩ after a shot that read 1
    t1_scatter: float = 0.25  # over 30 s
    readout_scatter: float = 0.2  # over a minute
    both_misread: float = 0.01
    shot_s: float = 250e-6


@dataclass(eq=False)
class Machine:
    """It keeps its time and its noise from call to call."""

    chip: Chip  # with every knob at zero
    environment: Environment
    rng: np.random.Generator
    settings: Mapping[Knob, float] = field(default_factory=dict)
    shots: int = 0

    def __post_init__(self) -> None:
        count = len(self.chip.transmons)
        self._flicker = self.rng.normal(size=(len(MEMORIES_S), 1, count))
        self._slow = self.rng.normal(size=(2, count))  # of T1 and of the readout
        self._shift_sums, self._last = np.zeros(count), np.zeros(count, dtype=int)
        self.set(self.settings)

    def set(self, settings: Mapping[Knob, float]) -> None:
        self.settings, self._player = dict(settings), Player(self.chip.turned(settings))

    @property
    def mean_shifts(self) -> np.ndarray:
        """Of each qubit's frequency, over all shots so far."""
        return self._shift_sums / max(self.shots, 1)

    def counts(self, lines: Sequence[dict]) -> Iterator[tuple]:
        """Rows of circuit, outcome and count, for lines of exported OpenQASM."""
        width = len(self.chip.transmons)
        for line in lines:
            bits = self.sample(from_qasm(line["program"], width), line["shots"])
            for outcome, count in enumerate(np.bincount(bits @ 2 ** np.arange(width)[::-1])):
                yield line["circuit"], format(outcome, f"0{width}b"), int(count)

    def sample(self, circuit: Circuit, shots: int) -> np.ndarray:
        """The bits (shots, qubits)."""
        rng, near, transmons = self.rng, self.environment, self.chip.transmons
        shifts, (t1_factors, readout_factors) = self._shifts(shots), self._slow_factors(shots)
        starts = (rng.random(shifts.shape) < [each.thermal for each in transmons]).astype(int)
        # A shot whose reset would fail is played both ways, and the shot before it then decides.
        risky, sites = np.nonzero(rng.random(shifts.shape) < near.failed_reset)
        unreset = starts[risky] | np.eye(len(transmons), dtype=int)[sites]
        starts, shifts = np.vstack([starts, unreset]), np.vstack([shifts, shifts[risky]])
        bits = self._player.outcomes(circuit, starts, shifts, t1_factors, rng).clip(max=1)
        errors = np.array([each.readout_error for each in transmons]).T * readout_factors
        bits ^= rng.random(bits.shape) < np.where(bits, errors[1], errors[0])
        bits ^= rng.random((len(bits), 1)) < near.both_misread * (len(transmons) > 1)
        for other, (shot, site) in enumerate(zip(risky, sites, strict=True), shots):
            if (bits[shot - 1] if shot else self._last)[site]:
                bits[shot] = bits[other]
        self._last, self.shots = bits[shots - 1], self.shots + shots
        return bits[:shots]

    def _shifts(self, shots: int) -> np.ndarray:
        near, size = self.environment, (shots, len(self.chip.transmons))
        shifts = self.rng.choice([-1.0, 1.0], size) * near.parity
        for state, kept in zip(self._flicker, np.exp(-near.shot_s / MEMORIES_S), strict=True):
            kicks = np.sqrt(1 - kept**2) * self.rng.normal(size=size)
            values = lfilter([1], [1, -kept], kicks, axis=0, zi=kept * state)[0]
            state[0] = values[-1]
            shifts += values * near.flicker
        self._shift_sums += shifts.sum(axis=0)
        return shifts

    def _slow_factors(self, shots: int) -> np.ndarray:
        near = self.environment
        kept = np.exp(-shots * near.shot_s / np.array([[30.0], [60.0]]))
        self._slow = kept * self._slow + np.sqrt(1 - kept**2) * self.rng.normal(
            size=self._slow.shape
        )
        return np.exp(self._slow * [[near.t1_scatter], [near.readout_scatter]])


def from_qasm(program: str, width: int) -> Circuit:
    steps, frames, frame, due = [], [], [0.0] * width, None
    for name, number, site in _STATEMENT.findall(program):
        if name == "rz":
            frame[int(site)] += float(number)
        elif name == "sx":
            due = Step(name, (*(due.sites if due else ()), int(site)))
        elif name != "barrier":
            due = due or Step(name, wait_ns=float(number or 0))
        elif due:
            steps.append(due)
            frames.append(frame.copy())
            due = None
    return Circuit(steps, np.reshape(frames, (-1, width)))

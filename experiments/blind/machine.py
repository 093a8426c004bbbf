"""One or two transmons that play lines of exported OpenQASM. It shares no code with calib2rb.

A knob of the first transmon may wander from shot to shot. Each circuit is then played at several
values of it, and each shot's probabilities are interpolated between those.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from experiments.blind.transmon import CHARGES, LEVELS, Transmon

_ANGLE = re.compile(r"rz\(([^)]*)\)")
_STATEMENT = re.compile(r"^(rz|sx|cz|delay|barrier)(?:\[(\S+)ns\])? (?:q\[(\d)\])?", re.MULTILINE)
_NODES = 33  # Chebyshev's, which follow some five fringes across the range of the wandering knob


@dataclass(frozen=True, eq=False)
class Machine:
    transmons: tuple[Transmon, ...]
    wandering: str = ""  # "detuning" or "amplitude"
    offsets: np.ndarray | None = None  # of that knob: (circuits in the order of play, shots)
    zz: float = 0.0  # rad/ns
    cz_ns: float = 60.0
    cz_phases: tuple[float, float, float] = (0.0, 0.0, 0.0)  # of each qubit, and conditional
    cz_depolarizing: float = 0.0  # the chance that a CZ leaves the pair wholly mixed

    def counts(self, lines: Sequence[dict], rng: np.random.Generator) -> Iterator[tuple]:
        """Rows of circuit, outcome and count."""
        nodes, alike = np.zeros(1), defaultdict(list)
        if self.wandering:
            nodes = np.abs(self.offsets).max() * np.cos(np.linspace(0, np.pi, _NODES))
            between = BarycentricInterpolator(nodes, np.eye(_NODES), rng=0)
        for number, line in enumerate(lines):
            alike[_ANGLE.sub("rz", line["program"])].append(number)
        play = _Player(self, nodes)
        for template, numbers in alike.items():
            angles = np.array([_ANGLE.findall(lines[n]["program"]) for n in numbers], dtype=float)
            for number, chances in zip(numbers, play(template, angles), strict=True):
                line = lines[number]
                if self.wandering:
                    ones = np.sum(
                        rng.random(line["shots"]) < between(self.offsets[number]) @ chances[:, 1]
                    )
                    found = line["shots"] - ones, ones
                else:
                    found = rng.multinomial(line["shots"], chances[0] / chances[0].sum())
                for outcome, count in enumerate(found):
                    yield line["circuit"], format(outcome, f"0{len(self.transmons)}b"), int(count)


class _Player:
    """States have the shape (values of the wandering knob, circuits, 9 for each transmon)."""

    def __init__(self, machine: Machine, nodes: np.ndarray) -> None:
        first, *rest = machine.transmons
        knob = machine.wandering or "detuning"
        self.machine, self.moment = machine, cache(self._moment)
        self.variants = [(replace(first, **{knob: getattr(first, knob) + x}), *rest) for x in nodes]
        self.charges = np.array(np.meshgrid(*[CHARGES] * (1 + len(rest)), indexing="ij"))
        self.charges = self.charges.reshape(1 + len(rest), -1)

    def __call__(self, template: str, angles: np.ndarray) -> np.ndarray:
        """The probabilities (circuits, values, outcomes) of circuits that differ in angles."""
        transmons, columns = self.machine.transmons, iter(angles.T)
        start = _kron(np.diag([1 - t.thermal, t.thermal, 0]).ravel() for t in transmons)
        states = np.tile(start.astype(complex), (len(self.variants), len(angles), 1))
        late = transmons[0].late_turn().T if transmons[0].tail else None
        gates, since_pulse = [], None  # the frame's turn since the pulse whose tail is under way
        for name, time_ns, site in _STATEMENT.findall(template):
            if name == "rz":
                turn = np.exp(1j * np.outer(next(columns), np.arange(-2, 3)))
                states *= (turn := turn[:, self.charges[int(site)] + 2])
                since_pulse = None if since_pulse is None else since_pulse * turn
            elif name != "barrier":
                gates.append((name, float(time_ns or 0), int(site)))
            elif gates:
                if since_pulse is not None:  # a tail keeps its own pulse's axis
                    states = (states / since_pulse) @ late * since_pulse
                states = states @ self.moment(tuple(gates))
                if since_pulse is not None:
                    states = (states / since_pulse) @ late * since_pulse
                since_pulse = 1.0 if late is not None and gates[0][0] == "sx" else None
                gates = []
        if since_pulse is not None:
            states = (states / since_pulse) @ late @ late
        errors = (t.readout_error for t in transmons)
        readout = _kron(
            np.array([[1 - up, down, down], [up, 1 - down, 1 - down]]) @ np.eye(9)[::4]
            for up, down in errors
        )
        return (states @ readout.T).real.clip(0, 1).swapaxes(0, 1)

    def _moment(self, gates: tuple[tuple[str, float, int], ...]) -> np.ndarray:
        """The transposed propagators of what stands between two barriers."""
        machine, (name, time_ns, _) = self.machine, gates[0]
        time_ns = {"sx": machine.transmons[0].pulse_ns, "cz": machine.cz_ns}.get(name, time_ns)
        pulsed = [site for gate, _, site in gates if gate == "sx"]
        apart = np.array(
            [
                _kron(
                    t.pulse() if site in pulsed else t.idle(time_ns) for site, t in enumerate(each)
                )
                for each in self.variants
            ]
        )
        if len(machine.transmons) == 1:
            return apart.mT
        both = np.outer(LEVELS, LEVELS)
        if name != "cz":  # half of ZZ's phase comes before the rest, and half after it
            half = _pair_phases(-machine.zz * time_ns / 2 * both)
            return (half[:, None] * apart * half).mT
        a, b, conditional = machine.cz_phases
        phases = np.add.outer(a * LEVELS, b * LEVELS) + (np.pi + conditional) * (both == 1)
        mixed = np.outer(*(_kron([np.diag(d).ravel()] * 2) for d in ([0.5, 0.5, 0], [1, 1, 1])))
        noise = (1 - machine.cz_depolarizing) * np.eye(81) + machine.cz_depolarizing * mixed
        return (noise @ (_pair_phases(phases)[:, None] * apart)).mT


def _pair_phases(phases: np.ndarray) -> np.ndarray:
    """The diagonal of the propagator that gives |ij⟩ the phase [i, j]."""
    return np.exp(1j * (phases[:, None, :, None] - phases[None, :, None, :])).ravel()


def _kron(factors) -> np.ndarray:
    return reduce(np.kron, factors)

"""A qubit or a pair with the imperfections of today's devices, and its knobs.

It shares no code with calib2rb. Times are in ns and frequencies in rad/ns. A state is a ket of a
two-level defect that couples to the first transmon, and of three levels for each transmon.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from experiments.blind.transmon import LOWER, SLICES, Transmon

KHZ = 2e-6 * np.pi
NUMBER, ONE = np.diag([0.0, 1, 2]), np.eye(3)
X, Z = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, 0]]), np.diag([1.0, -1, 0])
Y, LEAKED = 1j * X @ Z, np.diag([0.0, 0, 1])
PAULIS = (ONE, X + LEAKED, Y + LEAKED, Z + LEAKED)
_POINTS = 8  # at which a step is sampled, for the tail that runs into it

# A qubit's knob and its site, or the fault that a knob of the pair's gate adds to, and None.
Knob = tuple[str, int | None]


class Step(NamedTuple):
    """What stands between two barriers."""

    kind: str  # "sx", "delay", or the pair's gate
    sites: tuple[int, ...] = ()  # of the pulses
    wait_ns: float = 0.0


class Halves(NamedTuple):
    """A step's unitary, cut where the noise is put."""

    first: np.ndarray
    second: np.ndarray
    tails: np.ndarray  # for each qubit, its raising operator as a fading tail sees it in this step
    duration_ns: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Chip:
    transmons: tuple[Transmon, ...]
    pulse_noise: tuple[float, ...]  # the chance that a pulse leaves its qubit wholly mixed
    tails: tuple[complex, ...]  # the share of a pulse's area that comes after it, with its phase
    tail_ns: float = 10.0
    defect_coupling: float = 0.0
    defect_detuning: float = 0.0  # from the first qubit
    defect_t1: float = 5e3

    gate: str = ""  # "cz", "ecr" or "sqrt_iswap"
    gate_ns: float = 0.0
    gate_noise: float = 0.0  # the chance that it leaves the pair wholly mixed
    zz: float = 0.0
    # z1, z2 and phase after any gate; angle, ix, iy and iz of an ECR; swap_angle, z1_before and
    # z2_before of a √iSWAP; and the complex angles swap and leak of a CZ.
    faults_rad: Mapping[str, complex] = field(default_factory=dict)
    beat: float = 0.0  # at which the phase of a CZ's swap and leakage runs
    flux_tail_rad: float = 0.0  # on the first qubit, in a gate that follows another at once
    flux_tail_ns: float = 200.0

    def turned(self, settings: Mapping[Knob, float]) -> "Chip":
        """With its knobs moved by so much from where they are."""
        transmons, faults = list(self.transmons), dict(self.faults_rad)
        for (name, site), value in settings.items():
            if site is None:
                faults[name] = faults.get(name, 0.0) + value
                continue
            own = transmons[site]
            changes = {
                "oscillator_khz": {"detuning": own.detuning - KHZ * value},
                "amplitude": {"amplitude": own.amplitude * (1 + value)},
                "pulse_z_rad": {"virtual_z": own.virtual_z + value},
            }
            transmons[site] = replace(own, **changes[name])
        return replace(self, transmons=tuple(transmons), faults_rad=faults)

    @property
    def knobs(self) -> list[Knob]:
        of_qubit = "oscillator_khz", "amplitude", "pulse_z_rad"
        of_gate = {
            "": (),
            "cz": ("z1", "z2", "phase"),
            "ecr": ("z1", "z2", "angle", "ix", "iy", "iz"),
            "sqrt_iswap": ("z1", "z2", "phase", "swap_angle", "z1_before"),
        }
        own: list[Knob] = [(name, site) for site in self.sites for name in of_qubit]
        return own + [(name, None) for name in of_gate[self.gate]]

    @property
    def sites(self) -> range:
        return range(len(self.transmons))

    def on(self, *operators: np.ndarray, site: int = 0, defect=None) -> np.ndarray:
        """Operators on the transmons from `site` on, in the whole space."""
        factors = [ONE] * site + list(operators)
        factors += [ONE] * (len(self.transmons) - len(factors))
        return reduce(np.kron, factors, np.eye(2) if defect is None else defect).astype(complex)

    @cached_property
    def levels(self) -> np.ndarray:
        """(qubits, states)"""
        return np.array([self.on(NUMBER, site=site).diagonal().real for site in self.sites])

    @cached_property
    def charges(self) -> np.ndarray:
        """By which a frame turns each state. The defect is written in the first qubit's."""
        charges = self.levels.copy()
        charges[0] += self.on(defect=np.diag([0.0, 1])).diagonal().real
        return charges

    def halves(self, step: Step) -> Halves:
        if step.kind == "sx":
            duration_ns, slices = self.transmons[0].pulse_ns, self._pulse_slices(step.sites)
        elif step.kind == "delay":
            duration_ns = step.wait_ns
            slices = [expm(-1j * self._static() * duration_ns / _POINTS)] * _POINTS
        else:
            duration_ns, slices = self.gate_ns, self._gate_slices()
        products = [np.eye(len(slices[0]))]
        for each in slices:
            products.append(each @ products[-1])
        shares = -np.diff(np.exp(-np.linspace(0, duration_ns, _POINTS + 1) / self.tail_ns))
        raising = np.array([self.on(X * np.tri(3), site=site) for site in self.sites])
        seen = np.array([[u.conj().T @ up @ u for up in raising] for u in products])
        early = 1.0 if step.kind == "delay" else 0.5  # a tail is gone early in a long wait
        tails = np.tensordot(shares, early * seen[:-1] + (1 - early) * seen[1:], 1)
        middle = products[_POINTS // 2]
        return Halves(middle, products[-1] @ middle.conj().T, tails, duration_ns)

    def _static(self, pulsed: tuple[int, ...] = (), with_zz: bool = True) -> np.ndarray:
        """A pulse brings its own qubit's terms."""
        lowering = np.array([[0.0, 1], [0, 0]])
        exchange = self.defect_coupling * self.on(LOWER.T, defect=lowering)
        total = exchange + exchange.T
        defect = self.transmons[0].detuning + self.defect_detuning
        total += defect * self.on(defect=lowering.T @ lowering)
        for site in set(self.sites) - set(pulsed):
            total += self.on(self.transmons[site].static(), site=site)
        return total + (self.zz * self.on(NUMBER, NUMBER) if self.gate and with_zz else 0)

    def _pulse_slices(self, pulsed: tuple[int, ...]) -> list[np.ndarray]:
        pulse_ns, own = self.transmons[0].pulse_ns, []
        for site, transmon in enumerate(self.transmons):
            if site not in pulsed:
                own.append([ONE] * _POINTS)
                continue
            energies, vectors = np.linalg.eigh(transmon.hamiltonians())
            fine = vectors * np.exp(-1j * energies * pulse_ns / SLICES)[:, None] @ vectors.conj().mT
            fine = fine.reshape(_POINTS, -1, 3, 3).swapaxes(0, 1)
            slices, turn = reduce(lambda a, b: b @ a, fine), expm(1j * transmon.virtual_z * NUMBER)
            slices[0], slices[-1] = slices[0] @ turn, turn @ slices[-1]
            own.append(slices)
        half = expm(-0.5j * self._static(pulsed) * pulse_ns / _POINTS)
        return [half @ self.on(*each) @ half for each in zip(*own, strict=True)]

    def _gate_slices(self) -> list[np.ndarray]:
        """The gate was calibrated with the pair's ZZ in place."""
        on, count = self.on, _POINTS

        def fault(name: str) -> complex:
            return self.faults_rad.get(name, 0.0)

        def hop(first: tuple[int, int], second: tuple[int, int], angle_rad: complex) -> np.ndarray:
            one_way = angle_rad * on(*(np.outer(ONE[a], ONE[b]) for a, b in (first, second)))
            return one_way + one_way.conj().T

        both, excited = on(*[np.diag([0.0, 1, 0])] * 2), [on(NUMBER, site=s) for s in self.sites]
        after = expm(1j * (fault("z1") * excited[0] + fault("z2") * excited[1]))
        after = expm(1j * fault("phase") * both) @ after
        before = expm(1j * (fault("z1_before") * excited[0] + fault("z2_before") * excited[1]))
        idle = self._static(with_zz=False) * self.gate_ns
        if self.gate == "ecr":
            drive = (np.pi / 2 + fault("angle")) * on(Z, X) / 2
            stray = sum(fault(n) * on(ONE, p) for n, p in (("ix", X), ("iy", Y), ("iz", Z))) / 2
            slices = [expm(-1j * (idle + way * drive + stray) / count) for way in (1, -1)]
            slices = [slices[0]] * (count // 2) + [slices[1]] * (count // 2)
            slices[count // 2] = slices[count // 2] @ on(PAULIS[1])
        elif self.gate == "sqrt_iswap":
            drive = -hop((1, 0), (0, 1), np.pi / 4 + fault("swap_angle"))
            slices = [expm(-1j * (idle + drive) / count)] * count
        else:
            slices = [expm(-1j * (idle + np.pi * both) / count)] * count
            exchanges = hop((1, 0), (0, 1), fault("swap")) + hop((0, 1), (2, 1), fault("leak"))
            after = after @ expm(-1j * exchanges)
        return [slices[0] @ before, *slices[1:-1], after @ slices[-1]]

    def jumps(self, step: Step, t1_factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Jump operators, and the rate of each times the duration of the step."""
        duration_ns = {"sx": self.transmons[0].pulse_ns, "delay": step.wait_ns}
        time_ns, chances = duration_ns.get(step.kind, self.gate_ns), []
        for site, own in enumerate(self.transmons):
            falls = time_ns / (own.t1 * t1_factors[site])
            dephasing = 2 * time_ns * (1 / own.t2 - 0.5 / own.t1)
            chances += [falls * (1 - own.thermal), falls * own.thermal, dephasing]
            chances += [self.pulse_noise[site] / 4 * (site in step.sites)] * 3
        chances.append(time_ns / self.defect_t1)
        chances += [self.gate_noise / 16 * (step.kind == self.gate)] * 15 * bool(self.gate)
        return self._jump_operators, np.array(chances)

    @cached_property
    def _jump_operators(self) -> np.ndarray:
        own = LOWER, X * np.tri(3), NUMBER, *PAULIS[1:]
        found = [self.on(each, site=site) for site in self.sites for each in own]
        found.append(self.on(defect=np.array([[0.0, 1], [0, 0]])))
        if self.gate:
            found += [self.on(a, b) for a in PAULIS for b in PAULIS][1:]
        return np.array(found)

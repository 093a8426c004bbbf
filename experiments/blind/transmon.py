"""A transmon of three levels under shaped pulses. It shares no code with calib2rb.

Times are in ns and frequencies in rad/ns. A density matrix is a vector of its rows.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.linalg import expm, polar
from scipy.optimize import fsolve

SLICES = 120  # of a pulse, each far shorter than a turn of |2⟩
LEVELS = np.arange(3)
CHARGES = np.subtract.outer(LEVELS, LEVELS).ravel()  # rz(θ) multiplies by exp(iθ·this)
LOWER = np.diag(np.sqrt([1, 2]), 1)
ONE_TO_ZERO, ONE_TO_TWO = (np.outer(np.eye(3)[level], np.eye(3)[1]) for level in (0, 2))


@dataclass(frozen=True)
class Transmon:
    t1: float
    t2: float
    readout_error: tuple[float, float] = (0.0, 0.0)  # P(1|0), P(0|1); |2⟩ reads as 1
    thermal: float = 0.0  # of |1⟩ at the start, and after a long wait
    second_decay: float = 2.0  # of |2⟩, in units of 1/T1
    pulse_ns: float = 30.0
    anharmonicity: float = -2 * np.pi * 0.3
    detuning: float = 0.0
    amplitude: float = 1.0
    drag: float = 0.5
    virtual_z: float = 0.0  # on each side of a pulse
    heating: float = 0.0  # the chance that |1⟩ jumps to |2⟩ during a pulse
    spur: float = 0.0  # the chance that a tone of the pulse drives it there, coherently
    tail: float = 0.0  # the share of a pulse that a reflection brings one pulse later

    def idle(self, time_ns: float) -> np.ndarray:
        return expm(self._liouvillian(self.static()) * time_ns)

    def pulse(self) -> np.ndarray:
        """A raised cosine with DRAG, under decay."""
        liouvillians = self._liouvillian(self.hamiltonians())
        liouvillians += self.heating / self.pulse_ns * dissipator(ONE_TO_TWO)
        turn = np.exp(1j * self.virtual_z * CHARGES)
        return turn[:, None] * _in_turn(expm(liouvillians * self.pulse_ns / SLICES)) * turn

    def errors(self) -> tuple[float, float]:
        """The amplitude error and the pulse phase of its pulse on resonance."""
        resonant = replace(self, detuning=0.0, tail=0.0)
        whole = _in_turn(expm(-1j * resonant.hamiltonians() * self.pulse_ns / SLICES))
        unitary = polar(whole[:2, :2])[0]
        angle = 2 * np.arctan2(abs(unitary[1, 0]), abs(unitary[0, 0]))
        return angle / (np.pi / 2) - 1, np.angle(unitary[1, 1] / unitary[0, 0]) / 2 + self.virtual_z

    def tuned(self, amplitude_error: float = 0.0, pulse_phase: float = 0.0) -> "Transmon":
        """With the amplitude and the DRAG coefficient that leave these errors."""

        def misses(knobs: np.ndarray) -> np.ndarray:
            errors = replace(self, amplitude=knobs[0], drag=knobs[1]).errors()
            return np.subtract(errors, (amplitude_error, pulse_phase))

        amplitude, drag = fsolve(misses, [1 + amplitude_error, 0.5], xtol=1e-6)
        return replace(self, amplitude=amplitude, drag=drag)

    def late_turn(self) -> np.ndarray:
        """Half of what arrives of a pulse after its end."""
        turn = np.pi / 4 * self.amplitude * self.tail
        return expm(commutator(turn * (ONE_TO_ZERO + ONE_TO_ZERO.T) / 2))

    def static(self) -> np.ndarray:
        return np.diag(self.detuning * LEVELS + self.anharmonicity * (LEVELS == 2))

    def hamiltonians(self) -> np.ndarray:
        times = (np.arange(SLICES) + 0.5) / SLICES * self.pulse_ns
        phases, area = 2 * np.pi * times / self.pulse_ns, self.amplitude * (1 - self.tail)
        shape = (1 - np.cos(phases)) / self.pulse_ns
        slope = 2 * np.pi * np.sin(phases) / self.pulse_ns**2
        drive = np.pi / 2 * area * (shape - 1j * self.drag * slope / self.anharmonicity)
        tone = np.sqrt(self.spur) * shape * np.exp(-1j * self.anharmonicity * times)
        raising = np.multiply.outer(drive / 2, LOWER.T) + np.multiply.outer(tone, ONE_TO_TWO)
        return self.static() + raising + raising.conj().mT

    def _liouvillian(self, hamiltonian: np.ndarray) -> np.ndarray:
        falls = (1 - self.thermal) * dissipator(ONE_TO_ZERO)
        falls += self.thermal * dissipator(ONE_TO_ZERO.T)
        falls += self.second_decay * dissipator(ONE_TO_TWO.T)
        dephasing = 2 * (1 / self.t2 - 0.5 / self.t1) * dissipator(np.diag(LEVELS))
        return commutator(hamiltonian) + falls / self.t1 + dephasing


def commutator(hamiltonian: np.ndarray) -> np.ndarray:
    """ρ → −i[H, ρ], for one Hamiltonian or a stack."""
    return -1j * (np.kron(hamiltonian, np.eye(3)) - np.kron(np.eye(3), hamiltonian.mT))


def dissipator(jump: np.ndarray) -> np.ndarray:
    loss = jump.T @ jump / 2
    return np.kron(jump, jump) - np.kron(loss, np.eye(3)) - np.kron(np.eye(3), loss.T)


def _in_turn(steps: np.ndarray) -> np.ndarray:
    return reduce(lambda so_far, step: step @ so_far, steps)

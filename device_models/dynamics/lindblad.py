"""The terms of a register's Lindblad equation, each at unit strength, built once by QuTiP.

The Liouvillian is linear in every frequency and rate, so a model is a weighted sum of these.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Literal

import numpy as np
import qutip

from device_models.channels.pauli import pauli_rows

Term = Literal[
    "number", "anharmonic", "x", "y", "zz", "cz", "relaxation", "dephasing", "depolarizing"
]


@dataclass(frozen=True)
class Register:
    """Qubits, or transmons of three levels. A density matrix is a vector of stacked columns."""

    count: int
    levels: int = 2

    @property
    def dim(self) -> int:
        return self.levels**self.count

    @property
    def occupations(self) -> tuple[np.ndarray, np.ndarray]:
        """Each qubit's level in |i⟩ and in ⟨j|, for every |i⟩⟨j|: two arrays (count, dim²)."""
        levels = np.indices((self.levels,) * self.count).reshape(self.count, -1)
        return np.tile(levels, self.dim), np.repeat(levels, self.dim, axis=1)

    @property
    def paulis(self) -> np.ndarray:
        """The orthonormal rows that give a state's Pauli components within the qubit levels."""
        inside = (np.concatenate(self.occupations) < 2).all(axis=0)
        rows = np.zeros((4**self.count, self.dim**2), dtype=complex)
        rows[:, inside] = pauli_rows(2**self.count).conj()
        return rows

    def term(self, kind: Term, *sites: int) -> np.ndarray:
        """The Liouvillian of one term on the given qubits, of shape (dim², dim²)."""
        return _liouvillian(self, kind, sites).full()


@lru_cache(maxsize=1024)
def _liouvillian(register: Register, kind: Term, sites: tuple[int, ...]) -> qutip.Qobj:
    def placed(*operators: qutip.Qobj) -> qutip.Qobj:
        factors = [qutip.qeye(register.levels)] * register.count
        for site, operator in zip(sites, operators, strict=True):
            factors[site] = operator
        return qutip.tensor(factors).to("csr")

    a, n = qutip.destroy(register.levels), qutip.num(register.levels)
    match kind:
        case "number":
            return qutip.liouvillian(placed(n))
        case "anharmonic":
            return qutip.liouvillian(placed(n * (n - 1) / 2))
        case "x":
            return qutip.liouvillian(placed((a + a.dag()) / 2))
        case "y":
            return qutip.liouvillian(placed(1j * (a.dag() - a) / 2))
        case "zz":
            return qutip.liouvillian(placed(n, n))
        case "cz":
            return qutip.liouvillian(placed(*[qutip.fock_dm(register.levels, 1)] * 2))
        case "relaxation":
            return qutip.lindblad_dissipator(placed(a))
        case "dephasing":
            return 2 * qutip.lindblad_dissipator(placed(n))
        case "depolarizing":
            strings = list(product(_padded_paulis(register.levels), repeat=len(sites)))
            return qutip.liouvillian(None, [placed(*string) for string in strings]) / len(strings)


def _padded_paulis(levels: int) -> list[qutip.Qobj]:
    """I, X, Y and Z on the qubit levels; they leave a leaked qubit where it is."""
    padded = np.tile(np.eye(levels, dtype=complex), (4, 1, 1))
    padded[1:, :2, :2] = [sigma().full() for sigma in (qutip.sigmax, qutip.sigmay, qutip.sigmaz)]
    return [qutip.Qobj(matrix) for matrix in padded]


def exponential(exponent: np.ndarray) -> np.ndarray:
    """The propagator of a constant Liouvillian, given its product with the time."""
    return qutip.Qobj(exponent).expm().full()


def driven_propagator(
    constant: np.ndarray,
    drives: list[tuple[np.ndarray, Callable[[float], float]]],
    start_ns: float,
    end_ns: float,
) -> np.ndarray:
    """Integrates dρ/dt = (constant + Σ drive·coefficient(t)) ρ over a stretch of a pulse."""

    def as_hamiltonian(liouvillian: np.ndarray) -> qutip.Qobj:
        return qutip.Qobj(1j * liouvillian).to("csr")

    terms = [as_hamiltonian(constant), *([as_hamiltonian(d), shape] for d, shape in drives)]
    options = {
        "method": "vern9",
        "atol": 1e-11,
        "rtol": 1e-10,
        "nsteps": 10**6,
        "max_step": (end_ns - start_ns) / 8,  # a pulse starts flat, which invites a leap over it
        "normalize_output": False,
    }
    start = qutip.qeye(len(constant), dtype="dense")
    solved = qutip.sesolve(qutip.QobjEvo(terms), start, [start_ns, end_ns], options=options)
    return solved.final_state.full()

"""The terms of a register's Lindblad equation, each at unit strength, built once by QuTiP.

The Liouvillian is linear in every frequency and rate, so a model is a weighted sum of these.
QuTiP takes seconds to import, so it waits until a term is needed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import product
from typing import Any, Literal

import numpy as np
from scipy.linalg import expm

from device_models.channels.pauli import pauli_rows
from device_models.devices.fields import Generator

# A fit builds one model after another, and most of their matrices recur. Small ones are kept.
_KEPT_SIZE = 50

Term = Literal[
    "number",
    "anharmonic",
    "x",
    "y",
    "cz",
    "relaxation",
    "dephasing",
    "depolarizing",
    "seepage",
    "flip",
    "zx",
    "exchange",
]


@dataclass(frozen=True)
class Register:
    """Qubits, or transmons of three levels. A density matrix is a vector of stacked columns.

    Unless a drive reaches |2⟩ `coherently`, nothing is in a superposition with it, and those
    entries are left out: a qubit that leaks then needs five numbers, not nine. Those of the
    sites in `superposed` are kept in any case.
    """

    count: int
    levels: int = 2
    coherently: bool = True
    superposed: tuple[int, ...] = ()

    @cached_property
    def size(self) -> int:
        return len(_entries(self)[0])

    @property
    def dim(self) -> int:
        return self.levels**self.count

    @property
    def occupations(self) -> tuple[np.ndarray, np.ndarray]:
        """Each qubit's level in |i⟩ and in ⟨j|, for every |i⟩⟨j|: two arrays (count, size)."""
        return _entries(self)[1:]

    @property
    def paulis(self) -> np.ndarray:
        """The orthonormal rows that give a state's Pauli components within the qubit levels."""
        inside = (np.concatenate(self.occupations) < 2).all(axis=0)
        rows = np.zeros((4**self.count, self.size), dtype=complex)
        rows[:, inside] = pauli_rows(2**self.count).conj()
        return rows

    def term(self, kind: Term | Generator, *sites: int) -> np.ndarray:
        """The Liouvillian of one term on the given qubits, of shape (size, size). Read-only."""
        return (_kept_term if self.size <= _KEPT_SIZE else _dense_term)(self, kind, sites)


@cache
def _entries(register: Register) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each entry that is kept stands in the whole density matrix, its ket and its bra."""
    levels = np.indices((register.levels,) * register.count).reshape(register.count, -1)
    kets, bras = np.tile(levels, register.dim), np.repeat(levels, register.dim, axis=1)
    plain = np.delete((kets > 1) == (bras > 1), list(register.superposed), axis=0)
    kept = np.flatnonzero(plain.all(axis=0) | register.coherently)
    return kept, kets[:, kept], bras[:, kept]


@lru_cache(maxsize=1024)
def _sparse_term(register: Register, kind: Term | Generator, sites: tuple[int, ...]) -> Any:
    kept = _entries(register)[0]
    return _liouvillian(register, kind, sites).to("csr").data_as("csr_matrix")[kept][:, kept]


def _dense_term(register: Register, kind: Term | Generator, sites: tuple[int, ...]) -> np.ndarray:
    return _read_only(_sparse_term(register, kind, sites).toarray())


_kept_term = lru_cache(maxsize=256)(_dense_term)


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def _liouvillian(register: Register, kind: Term | Generator, sites: tuple[int, ...]) -> Any:
    import qutip

    def placed(*operators: qutip.Qobj) -> qutip.Qobj:
        factors = [qutip.qeye(register.levels)] * register.count
        for site, operator in zip(sites, operators, strict=True):
            factors[site] = operator
        return qutip.tensor(factors).to("csr")

    a, n = qutip.destroy(register.levels), qutip.num(register.levels)
    lower = qutip.projection(register.levels, 0, 1)  # within the qubit levels
    driven = a if register.coherently else lower
    match kind:
        case Generator():
            operator = _embedded(kind.operator, register, sites)
            return (qutip.lindblad_dissipator if kind.jump else qutip.liouvillian)(operator)
        case "number":
            return qutip.liouvillian(placed(n))
        case "anharmonic":
            return qutip.liouvillian(placed(n * (n - 1) / 2))
        case "x":
            return qutip.liouvillian(placed((driven + driven.dag()) / 2))
        case "y":
            return qutip.liouvillian(placed(1j * (driven.dag() - driven) / 2))
        case "cz":
            return qutip.liouvillian(placed(*[qutip.fock_dm(register.levels, 1)] * 2))
        case "flip":
            return qutip.liouvillian(placed((lower + lower.dag()) / 2))
        case "zx":
            return qutip.liouvillian(
                placed(lower * lower.dag() - lower.dag() * lower, (lower + lower.dag()) / 2)
            )
        case "exchange":
            return qutip.liouvillian(placed(lower, lower.dag()) + placed(lower.dag(), lower))
        case "relaxation":
            return qutip.lindblad_dissipator(placed(a))
        case "dephasing":
            return 2 * qutip.lindblad_dissipator(placed(n))
        case "seepage":
            return qutip.lindblad_dissipator(placed(qutip.projection(register.levels, 1, 2)))
        case "depolarizing":
            strings = list(product(_padded_paulis(register.levels), repeat=len(sites)))
            return qutip.liouvillian(None, [placed(*string) for string in strings]) / len(strings)


def _embedded(operator: np.ndarray, register: Register, sites: tuple[int, ...]) -> Any:
    """An operator on three levels of each of some sites, as one on the whole register."""
    import qutip

    levels, count = register.levels, len(sites)
    cut = operator.reshape((3,) * 2 * count)[(slice(levels),) * 2 * count]
    own = qutip.Qobj(cut.reshape(levels**count, -1), dims=[[levels] * count] * 2)
    return qutip.expand_operator(own.to("csr"), [levels] * register.count, list(sites))


def _padded_paulis(levels: int) -> list:
    """I, X, Y and Z on the qubit levels; they leave a leaked qubit where it is."""
    import qutip

    padded = np.tile(np.eye(levels, dtype=complex), (4, 1, 1))
    padded[1:, :2, :2] = [sigma().full() for sigma in (qutip.sigmax, qutip.sigmay, qutip.sigmaz)]
    return [qutip.Qobj(matrix) for matrix in padded]


def exponential(exponent: np.ndarray) -> np.ndarray:
    """The propagator of a constant Liouvillian, given its product with the time."""
    exponent = np.asarray(exponent, dtype=complex)
    if len(exponent) > _KEPT_SIZE:
        return expm(exponent)
    return _kept_exponential(exponent.tobytes(), len(exponent))


@lru_cache(maxsize=128)
def _kept_exponential(exponent: bytes, size: int) -> np.ndarray:
    return _read_only(expm(np.frombuffer(exponent, complex).reshape(size, size)))


def driven_propagator(
    constant: np.ndarray,
    drives: list[tuple[np.ndarray, Callable[[float], float]]],
    start_ns: float,
    end_ns: float,
) -> np.ndarray:
    """Integrates dρ/dt = (constant + Σ drive·coefficient(t)) ρ over a stretch of a pulse."""
    import qutip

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

"""The terms of a register's Lindblad equation, each at unit strength, built once.

The Liouvillian is linear in every frequency and rate, so a model is a weighted sum of these.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, reduce
from itertools import product
from typing import Any, Literal

import numpy as np
from scipy.linalg import expm
from scipy.sparse import csr_array

from device_models.channels.pauli import pauli_basis, pauli_rows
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
    return csr_array(_liouvillian(register, kind, sites), dtype=complex)


def _dense_term(register: Register, kind: Term | Generator, sites: tuple[int, ...]) -> np.ndarray:
    return _read_only(_sparse_term(register, kind, sites).toarray())


_kept_term = lru_cache(maxsize=256)(_dense_term)


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def _liouvillian(register: Register, kind: Term | Generator, sites: tuple[int, ...]) -> np.ndarray:
    levels, identity = register.levels, np.eye(register.dim)
    bras, kets = (np.ix_(each, each) for each in np.divmod(_entries(register)[0], register.dim))

    def between(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """ρ → left·ρ·right†"""
        return left[kets] * right.conj()[bras]

    def hamiltonian(operator: np.ndarray) -> np.ndarray:
        whole = _embedded(operator, register, sites)
        return -1j * (between(whole, identity) - between(identity, whole))

    def jump(operator: np.ndarray) -> np.ndarray:
        whole = _embedded(operator, register, sites)
        half = whole.conj().T @ whole / 2
        return between(whole, whole) - between(half, identity) - between(identity, half)

    n, ket = np.diag(np.arange(levels)), np.eye(levels)
    a, lower = np.eye(levels, k=1) @ np.sqrt(n), np.outer(ket[0], ket[1])  # within the qubit levels
    driven, flip = a if register.coherently else lower, (lower + lower.T) / 2
    match kind:
        case Generator():  # it is given on three levels
            cut = kind.operator.reshape((3,) * 2 * len(sites))[(slice(levels),) * 2 * len(sites)]
            return (jump if kind.jump else hamiltonian)(cut.reshape(levels ** len(sites), -1))
        case "number":
            return hamiltonian(n)
        case "anharmonic":
            return hamiltonian(n * (n - 1) / 2)
        case "x":
            return hamiltonian((driven + driven.T) / 2)
        case "y":
            return hamiltonian(1j * (driven.T - driven) / 2)
        case "cz":
            return hamiltonian(np.diag(np.kron(ket[1], ket[1])))
        case "flip":
            return hamiltonian(flip)
        case "zx":
            return hamiltonian(np.kron(np.diag(ket[0] - ket[1]), flip))
        case "exchange":
            return hamiltonian(np.kron(lower, lower.T) + np.kron(lower.T, lower))
        case "relaxation":
            return jump(a)
        case "dephasing":
            return 2 * jump(n)
        case "seepage":
            return jump(np.outer(ket[1], ket[2]))
        case "depolarizing":  # by Paulis that leave a leaked qubit where it is
            paulis = np.tile(ket.astype(complex), (4, 1, 1))
            paulis[:, :2, :2] = pauli_basis(1)
            strings = product(paulis, repeat=len(sites))
            return sum(jump(reduce(np.kron, string)) for string in strings) / 4 ** len(sites)


def _embedded(operator: np.ndarray, register: Register, sites: tuple[int, ...]) -> np.ndarray:
    """An operator on some sites, as one on the whole register."""
    count, shape = register.count, (register.levels,) * 2 * register.count
    whole = np.kron(operator, np.eye(register.dim // len(operator))).reshape(shape)
    own = [*range(len(sites)), *range(count, count + len(sites))]
    moved = np.moveaxis(whole, own, [*sites, *(count + site for site in sites)])
    return moved.reshape(register.dim, -1)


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
    import qutip  # takes seconds, and square pulses do without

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

"""The terms of a register's Lindblad equation, each at unit strength, built once by QuTiP.

The Liouvillian is linear in every frequency and rate, so a model is a weighted sum of these.
QuTiP takes seconds to import, so it waits until a term is needed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.linalg import expm

from device_models.channels.pauli import pauli_rows
from device_models.devices.fields import Generator

Shaped = Sequence[tuple[np.ndarray, Callable[[float], float]]]  # terms, and their rates over time
# A fit builds one model after another, and most of their matrices recur. Small ones are kept.
_KEPT_SIZE = 50


@dataclass(frozen=True)
class Register:
    """Qubits, or transmons of three levels. A density matrix is a vector of stacked columns.

    Unless a drive reaches |2⟩ `coherently`, only the sites in `superposed` keep the entries between
    |2⟩ and their qubit levels. So any other qubit that leaks needs five numbers, not nine.
    """

    count: int
    levels: int = 2
    coherently: bool = True
    superposed: tuple[int, ...] = ()

    @cached_property
    def size(self) -> int:
        return len(_entries(self)[0])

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

    def term(self, generator: Generator, *sites: int) -> np.ndarray:
        """The Liouvillian of one term on the given qubits, of shape (size, size). Read-only."""
        return (_kept_term if self.size <= _KEPT_SIZE else _dense_term)(self, generator, sites)


@cache
def _entries(register: Register) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each entry that is kept stands in the whole density matrix, its ket and its bra."""
    levels = np.indices((register.levels,) * register.count).reshape(register.count, -1)
    kets, bras = np.tile(levels, levels.shape[1]), np.repeat(levels, levels.shape[1], axis=1)
    plain = np.delete((kets > 1) == (bras > 1), list(register.superposed), axis=0)
    kept = np.flatnonzero(plain.all(axis=0) | register.coherently)
    return kept, kets[:, kept], bras[:, kept]


@lru_cache(maxsize=1024)
def _sparse_term(register: Register, generator: Generator, sites: tuple[int, ...]) -> Any:
    import qutip

    levels, count, operators = register.levels, len(sites), []
    for operator in generator.operator.reshape(-1, *(3,) * 2 * count):
        cut = operator[(slice(levels),) * 2 * count].reshape(levels**count, -1)
        own = qutip.Qobj(cut, dims=[[levels] * count] * 2).to("csr")
        operators.append(qutip.expand_operator(own, [levels] * register.count, list(sites)))
    whole = qutip.liouvillian(None, operators) if generator.jump else qutip.liouvillian(*operators)
    kept = _entries(register)[0]
    return whole.to("csr").data_as("csr_matrix")[kept][:, kept]


def _dense_term(register: Register, generator: Generator, sites: tuple[int, ...]) -> np.ndarray:
    return read_only(_sparse_term(register, generator, sites).toarray())


_kept_term = lru_cache(maxsize=256)(_dense_term)


def read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def exponential(exponent: np.ndarray) -> np.ndarray:
    """The propagator of a constant Liouvillian, given its product with the time."""
    if len(exponent) > _KEPT_SIZE:
        return expm(exponent)
    return _kept_exponential(exponent.astype(complex, copy=False).tobytes(), len(exponent))


@lru_cache(maxsize=128)
def _kept_exponential(exponent: bytes, size: int) -> np.ndarray:
    return read_only(expm(np.frombuffer(exponent, complex).reshape(size, size)))


def driven_propagator(constant: np.ndarray, shaped: Shaped, start_ns: float, end_ns: float) -> Any:
    """Integrates dρ/dt = (constant + Σ term·rate(t)) ρ over a stretch of a pulse."""
    import qutip

    def as_hamiltonian(liouvillian: np.ndarray) -> qutip.Qobj:
        return qutip.Qobj(1j * liouvillian).to("csr")

    terms = [as_hamiltonian(constant), *([as_hamiltonian(term), rate] for term, rate in shaped)]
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

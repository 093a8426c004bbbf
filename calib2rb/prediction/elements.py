"""A design's elements as the device plays them, in the Pauli basis."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from calib2rb.circuits.euler import euler_angles
from calib2rb.circuits.three_cz import three_cz_angles
from calib2rb.designs.catalog import design
from calib2rb.designs.groups import icosahedral_group
from device_models.channels.pauli import transfer_matrices
from device_models.dynamics.system import System

_PAIR_SAMPLE = 4096
_SMALLEST_SAMPLE = 128
_BATCH_NUMBERS = 2**15  # few enough to stay in the processor's cache
# The standard error that the sample leaves, as a share of 1 − F, 1 − u and 1 − H.
PAIR_PRECISION = np.array([0.0015, 0.0002, 0.01])


@dataclass(frozen=True, kw_only=True)
class Elements:
    """Noisy transfer matrices beside the ideal ones, with a block for each state of the neighbours.

    Whatever has left the qubit levels by the end of an element counts as lost.
    """

    ideal: np.ndarray  # (elements, n, n), on the n = d² − 1 traceless Paulis
    noisy: np.ndarray  # (elements, states·d², states·d²)
    weights: np.ndarray  # (states,) when a sequence starts; state 0 is where the neighbours end

    @property
    def dim(self) -> int:
        return round(np.sqrt(self.ideal.shape[-1] + 1))

    @property
    def settled(self) -> np.ndarray:
        """The transfer matrices (elements, d², d²) once the neighbours have relaxed."""
        return self.noisy[:, : self.dim**2, : self.dim**2]

    @cached_property
    def traceless(self) -> np.ndarray:
        """`noisy` on the traceless Paulis: all that the difference of two preparations feels."""
        kept = np.flatnonzero(np.arange(self.noisy.shape[-1]) % self.dim**2)
        return np.ascontiguousarray(self.noisy[:, kept[:, None], kept])

    def then(self, ptm: np.ndarray) -> "Elements":
        return replace(self, noisy=ptm @ self.noisy)


@dataclass(frozen=True, kw_only=True)
class Settled:
    """How long sequences decay once the neighbours have relaxed."""

    rates: np.ndarray  # f, u and c
    form: np.ndarray  # the quadratic form of the Bloch vector that decays at the rate u
    rival: float = 0.0  # the next eigenvalue's size as a share of a rate's, at most over f, u, c


def played_elements(system: System) -> Elements:
    """Every element as virtual Z, X90 and CZ, each pulse under the system's noise."""
    ptms, angles = _compiled(system)
    batch = max(1, _BATCH_NUMBERS // system.size**2)
    noisy = np.concatenate(
        [_play(system, angles[start : start + batch]) for start in range(0, len(angles), batch)]
    )
    return Elements(ideal=ptms[:, 1:, 1:], noisy=noisy, weights=system.weights)


def _play(system: System, angles: np.ndarray) -> np.ndarray:
    pulse, paulis = system.layer(x90=system.qubits), _paulis(system)
    phases = np.exp(-1j * np.einsum("elqk,qd->lkde", angles, system.charges))[..., None]
    states = paulis.conj().T[:, None]  # (size, elements, Paulis), so that a gate is one product
    for layer, (first, second, third) in enumerate(phases):
        if layer:
            states = np.tensordot(system.layer(cz=[system.qubits]), states, 1)
        states = third * np.tensordot(pulse, second * np.tensordot(pulse, first * states, 1), 1)
    return np.ascontiguousarray(np.tensordot(paulis, states, 1).real.swapaxes(0, 1))


def perfect_elements(system: System) -> Elements:
    """Every element without error and in no time."""
    ptms, _ = _compiled(system)
    noisy = np.kron(np.eye(len(system.weights)), ptms)
    return Elements(ideal=ptms[:, 1:, 1:], noisy=noisy, weights=system.weights)


def delay_ptm(system: System, delay_ns: float) -> np.ndarray:
    """The transfer matrix of a delay, laid out like `Elements.noisy`."""
    paulis = _paulis(system)
    return (paulis @ system.layer(wait_ns=delay_ns) @ paulis.conj().T).real


def _paulis(system: System) -> np.ndarray:
    return np.kron(np.eye(len(system.weights)), system.register.paulis)


def _compiled(system: System) -> tuple[np.ndarray, np.ndarray]:
    """Transfer matrices, and angles of shape (elements, layers, qubits, 3)."""
    ptms, angles = _icosahedral() if len(system.qubits) == 1 else _pair_sample()
    count = max(_SMALLEST_SAMPLE, _PAIR_SAMPLE * 32**2 // system.size**2)  # bounds the memory
    return ptms[:count], angles[:count]


@cache
def _icosahedral() -> tuple[np.ndarray, np.ndarray]:
    unitaries = icosahedral_group().elements
    return transfer_matrices(unitaries), euler_angles(unitaries)[:, None, None]


@cache
def _pair_sample() -> tuple[np.ndarray, np.ndarray]:
    unitaries = design("clifford-uc").sample(_PAIR_SAMPLE, seed=0)
    return transfer_matrices(unitaries), three_cz_angles(unitaries)

"""Quantum channels on qubits, and the metrics that second-order RB estimates."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from device_models._io.errors import InputError
from device_models.channels.pauli import pauli_rows, qubit_count, transfer_matrices

_TOLERANCE = 1e-6  # lets through what a solver or a single-precision simulator has rounded


def fidelity(f: Any, dim: int) -> Any:
    """The average gate fidelity F that goes with the decay rate f of standard RB."""
    return ((dim - 1) * f + 1) / dim


def self_adjointness(u: Any, h: Any, nonunital: Any, dim: int) -> Any:
    """H = 1 − (d + 1)/(2d) ∫‖E(φ) − E†(φ)‖₂² dφ (Nakata et al.), in closed form.

    The integral gives |α|² the factor (d + 2)/(2d²), where the paper prints (d + 1)/(2d²).
    """
    return 1 - (dim**2 - 1) / dim**2 * (u - h) - (dim + 2) / (2 * dim**2) * nonunital


@dataclass(frozen=True, eq=False, repr=False)
class Channel:
    """A completely positive, trace-preserving map on any number of qubits.

    Args:
        ptm: Its Pauli transfer matrix Rᵢⱼ = tr(Pᵢ E(Pⱼ))/d = [[1, 0], [α, T]].
    """

    ptm: np.ndarray

    def __post_init__(self) -> None:
        ptm = np.asarray(self.ptm)
        if ptm.ndim != 2 or ptm.shape != (math.isqrt(len(ptm)) ** 2,) * 2:
            raise InputError(f"a transfer matrix must have shape (4ⁿ, 4ⁿ), got {ptm.shape}")
        if not np.isfinite(ptm).all() or np.abs(ptm.imag).max() > _TOLERANCE:
            raise InputError("a transfer matrix must be real and finite")
        object.__setattr__(self, "ptm", np.array(ptm.real, dtype=float))
        self.ptm.flags.writeable = False
        if (lost := np.abs(self.ptm[0] - np.eye(len(ptm))[0]).max()) > _TOLERANCE:
            raise InputError(f"a channel must preserve the trace, but this one is {lost:.2g} off")
        if (lowest := np.linalg.eigvalsh(self._choi())[0]) < -_TOLERANCE:
            raise InputError(
                "a channel must be completely positive, "
                f"but its Choi matrix has the eigenvalue {lowest:.2g}"
            )

    @classmethod
    def from_ptm(cls, ptm: ArrayLike) -> "Channel":
        """Convert from a Pauli transfer matrix.

        Args:
            ptm: Of shape (d², d²), with the identity first.

        Returns:
            The same map.
        """
        return cls(np.asarray(ptm))

    @classmethod
    def from_kraus(cls, operators: Iterable[ArrayLike]) -> "Channel":
        """Convert from Kraus operators.

        Args:
            operators: Square matrices K of one size.

        Returns:
            The map ρ → Σ KρK†.
        """
        matrices = [np.asarray(operator) for operator in operators]
        shapes = sorted({matrix.shape for matrix in matrices})
        if len(shapes) != 1 or len(shapes[0]) != 2 or shapes[0][0] != shapes[0][1]:
            raise InputError(f"Kraus operators must be square and of one size, got shapes {shapes}")
        return cls(transfer_matrices(np.array(matrices)).sum(axis=0))

    @classmethod
    def from_unitary(cls, unitary: ArrayLike) -> "Channel":
        """Convert from a unitary.

        Args:
            unitary: The matrix U.

        Returns:
            The map ρ → UρU†.
        """
        return cls.from_kraus([unitary])

    @classmethod
    def from_qutip(cls, operator: Any) -> "Channel":
        """Convert from QuTiP.

        Args:
            operator: A unitary, or a superoperator in any representation.

        Returns:
            The same map.
        """
        import qutip

        stacked = qutip.to_super(operator).full()
        # QuTiP stacks columns, which for Hermitian Paulis is the conjugate of stacking rows.
        columns = pauli_rows(math.isqrt(len(stacked))).conj()
        return cls(columns @ stacked @ columns.conj().T)

    @classmethod
    def from_cirq(cls, channel: Any) -> "Channel":
        """Convert from Cirq.

        Args:
            channel: Any gate, operation or moment that has Kraus operators.

        Returns:
            The same map.
        """
        import cirq

        if (operators := cirq.kraus(channel, None)) is None:
            raise InputError(f"{channel!r} has no Kraus operators")
        return cls.from_kraus(operators)

    def to_ptm(self) -> np.ndarray:
        """Convert to a Pauli transfer matrix.

        Returns:
            A copy of `ptm`.
        """
        return self.ptm.copy()

    def to_kraus(self) -> list[np.ndarray]:
        """Convert to Kraus operators.

        Returns:
            The fewest that give the channel, the strongest first.
        """
        weights, vectors = np.linalg.eigh(self._choi())
        kept = np.flatnonzero(weights > 1e-14)[::-1]
        return [np.sqrt(weights[k]) * vectors[:, k].reshape(self.dim, self.dim) for k in kept]

    def to_unitary(self) -> np.ndarray:
        """Convert a unitary channel; any other is refused.

        Returns:
            Its matrix, up to a phase.
        """
        if self.u < 1 - _TOLERANCE:
            raise InputError(f"the channel is not unitary: its unitarity is {self.u:.6g}")
        return self.to_kraus()[0]

    def to_qutip(self) -> Any:
        """Convert for QuTiP.

        Returns:
            A superoperator.
        """
        import qutip

        columns = pauli_rows(self.dim).conj()
        space = [[2] * qubit_count(self.dim)] * 2
        return qutip.Qobj(columns.conj().T @ self.ptm @ columns, dims=[space, space])

    def to_cirq(self) -> Any:
        """Convert for Cirq.

        Returns:
            A `cirq.KrausChannel`.
        """
        import cirq

        return cirq.KrausChannel(self.to_kraus())

    def then(self, other: "Channel") -> "Channel":
        """Chain two channels.

        Args:
            other: Of the same dimension.

        Returns:
            This channel followed by `other`.
        """
        if other.dim != self.dim:
            raise InputError(f"cannot chain channels of dimensions {self.dim} and {other.dim}")
        return Channel(other.ptm @ self.ptm)

    @property
    def dim(self) -> int:
        return math.isqrt(len(self.ptm))

    @property
    def f(self) -> float:
        """The decay rate of standard RB, tr T/(d² − 1)."""
        return float(np.diag(self.ptm)[1:].mean())

    @property
    def F(self) -> float:
        """The average gate fidelity to the identity."""
        return fidelity(self.f, self.dim)

    @property
    def u(self) -> float:
        """The unitarity, tr(TᵀT)/(d² − 1)."""
        return float(np.sum(self.ptm[1:, 1:] ** 2) / (self.dim**2 - 1))

    @property
    def h(self) -> float:
        """The self-adjointness parameter, tr(T²)/(d² − 1)."""
        return float(np.sum(self.ptm[1:, 1:] * self.ptm[1:, 1:].T) / (self.dim**2 - 1))

    @property
    def nonunital(self) -> float:
        """|α|², the squared shift of the maximally mixed state."""
        return float(np.sum(self.ptm[1:, 0] ** 2))

    @property
    def H_unital(self) -> float:
        """The self-adjointness without the term in |α|²."""
        return self_adjointness(self.u, self.h, 0.0, self.dim)

    @property
    def H(self) -> float:
        """The self-adjointness: 1 if and only if the channel is its own adjoint."""
        return self_adjointness(self.u, self.h, self.nonunital, self.dim)

    def __repr__(self) -> str:
        return f"Channel(dim={self.dim}, F={self.F:.6g}, u={self.u:.6g}, H={self.H:.6g})"

    def _choi(self) -> np.ndarray:
        rows, dim = pauli_rows(self.dim), self.dim
        stacked = rows.conj().T @ self.ptm @ rows
        return stacked.reshape((dim,) * 4).swapaxes(1, 2).reshape(dim**2, dim**2)

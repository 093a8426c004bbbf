"""Named channels, with the noise models E₁ and E₂ of Nakata et al."""

from functools import reduce

import numpy as np

from device_models._io.errors import InputError
from device_models.channels.channel import Channel
from device_models.channels.pauli import pauli_basis


def rotation(axis: str, angle_rad: float) -> Channel:
    """The coherent error exp(−i·angle·P/2).

    Args:
        axis: The Pauli string P, such as "Z" or "XX".
        angle_rad: The angle.

    Returns:
        The channel.
    """
    pauli = _pauli(axis)
    return Channel.from_unitary(
        np.cos(angle_rad / 2) * np.eye(len(pauli)) - 1j * np.sin(angle_rad / 2) * pauli
    )


def e1(p: float, q: float) -> Channel:
    """With probability q the rotation exp(iθX), and otherwise an X flip with probability p.

    Args:
        p: sin²θ. F depends on it alone.
        q: Takes the noise from stochastic (0) to coherent (1).

    Returns:
        A one-qubit channel.
    """
    return _rotation_or_flip("X", p, q)


def e2(p: float, q: float) -> Channel:
    """`e1` on two qubits, with X⊗X in the place of X.

    Args:
        p: sin²θ, and the probability of the flip.
        q: The probability of the rotation.

    Returns:
        A two-qubit channel.
    """
    return _rotation_or_flip("XX", p, q)


def depolarizing(infidelity: float, qubits: int = 1) -> Channel:
    """Depolarising noise.

    Args:
        infidelity: The average gate infidelity 1 − F, not the Pauli error.
        qubits: How many it acts on.

    Returns:
        The channel.
    """
    if qubits < 1:
        raise InputError(f"qubits must be at least 1, got {qubits}")
    dim = 2**qubits
    _check_range("infidelity", infidelity, dim / (dim + 1))
    return Channel(np.diag([1.0] + [1 - infidelity * dim / (dim - 1)] * (dim**2 - 1)))


def amplitude_damping(gamma: float) -> Channel:
    """Relaxation of one qubit.

    Args:
        gamma: The probability that |1⟩ decays to |0⟩.

    Returns:
        The channel.
    """
    _check_range("gamma", gamma)
    return Channel.from_kraus([np.diag([1, np.sqrt(1 - gamma)]), np.diag([np.sqrt(gamma)], 1)])


def _rotation_or_flip(axis: str, p: float, q: float) -> Channel:
    _check_range("p", p)
    _check_range("q", q)
    stochastic = (1 - p) * rotation(axis, 0).ptm + p * rotation(axis, np.pi).ptm
    return Channel(q * rotation(axis, -2 * np.arcsin(np.sqrt(p))).ptm + (1 - q) * stochastic)


def _pauli(axis: str) -> np.ndarray:
    if not axis or set(axis.upper()) - set("IXYZ"):
        raise InputError(f"axis must be a string of I, X, Y and Z, got {axis!r}")
    return reduce(np.kron, (pauli_basis(1)["IXYZ".index(letter)] for letter in axis.upper()))


def _check_range(name: str, value: float, highest: float = 1.0) -> None:
    if not 0 <= value <= highest:
        raise InputError(f"{name} must lie between 0 and {highest:.4g}, got {value}")

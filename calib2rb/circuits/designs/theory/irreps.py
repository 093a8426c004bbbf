"""The four decays of second-order RB on two or more qubits (Nakata et al., Theorem 2).

Two copies of a traceless operator live in the symmetric square of the n = d² − 1 traceless
Paulis. Under the unitary group that space splits into four irreps, and a 4-design turns any
noise into one number on each: the rates u, C_I, C_II and C_III.

The decay rates of one-qubit t-RB with a traceless input, where no irrep occurs twice.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np
from numpy.polynomial.legendre import Legendre, leggauss
from numpy.typing import ArrayLike
from scipy import sparse

from calib2rb.circuits.designs.base import require_integer
from device_models._io.errors import InputError
from device_models.channels.channel import Channel
from device_models.channels.pauli import pauli_basis, pauli_rows, qubit_count

IRREPS = ("u", "C_I", "C_II", "C_III")  # each is named after its rate


def irrep_dimensions(dim: int) -> dict[str, int]:
    """1, 84, 20 and 15 on a pair."""
    sizes = 1, dim**2 * (dim - 1) * (dim + 3) // 4, dim**2 * (dim + 1) * (dim - 3) // 4, dim**2 - 1
    return dict(zip(IRREPS, sizes, strict=True))


def coherent_shares(dim: int) -> dict[str, float]:
    """The factors k in rate = f² + k (u − f²), which holds to first order in the infidelity.

    They are the eigenvalues of the Casimir operator, scaled to 1 on the trivial irrep.
    """
    return dict(zip(IRREPS, (1, -1 / dim, 1 / dim, 1 / 2), strict=True))


@cache
def irrep_projectors(qubits: int) -> dict[str, sparse.csr_array]:
    """The projectors on the four irreps in two copies of the n traceless Paulis.

    Args:
        qubits: 2 or 3.

    Returns:
        Sparse n² × n² matrices by name; row n·i + j stands for Paulis i ⊗ j.
    """
    if qubits not in (2, 3):
        raise InputError(f"the four irreps are available for 2 or 3 qubits, got {qubits}")
    dim, count = 2**qubits, 4**qubits - 1
    paulis = pauli_basis(qubits)[1:]
    # Generator a has the entries tr(Pᵢ [Pₐ, Pⱼ])/(i·d).
    triples = np.einsum("ixy,ayz,jzx->aij", paulis, paulis, paulis, optimize=True)
    generators = map(sparse.csr_array, 2 * triples.imag / dim)
    casimir = sum(sparse.kron(generator, generator) for generator in generators) / (2 * dim**2)
    identity = sparse.eye_array(count**2, format="csr")
    symmetric = (identity + identity[np.arange(count**2).reshape(count, count).T.ravel()]) / 2
    eigenvalues = coherent_shares(dim)
    projectors = dict.fromkeys(IRREPS, symmetric)
    for name, own in eigenvalues.items():
        for other in set(eigenvalues.values()) - {own}:
            projectors[name] = projectors[name] @ (casimir - other * identity) / (own - other)
    return projectors


def irrep_rates(channel: Channel) -> dict[str, float]:
    """The decay rates tr(Π · T⊗T)/tr Π of the four irreps' projectors Π.

    Args:
        channel: On two or three qubits, with the unital block T.

    Returns:
        u, C_I, C_II and C_III.
    """
    block = channel.ptm[1:, 1:]
    rates = {}
    for name, projector in irrep_projectors(qubit_count(channel.dim)).items():
        entries = projector.tocoo()
        (i, j), (k, m) = (np.divmod(index, len(block)) for index in entries.coords)
        rates[name] = float(entries.data @ (block[i, k] * block[j, m]) / projector.trace())
    return rates


def irrep_amplitudes(
    initial: ArrayLike, observable: ArrayLike, *, final_noise: Channel | None = None
) -> dict[str, float]:
    """The A in E[tr(O · sequence(Δ))²] = Σ A · rateᵐ.

    Args:
        initial: The traceless input Δ.
        observable: The Hermitian matrix O.
        final_noise: Follows the inverse. Without it these are the amplitudes of the paper's table.

    Returns:
        The amplitudes by the names of their rates.
    """
    start, end = _components(initial, "initial"), _components(observable, "observable")
    if len(start) != len(end) or (final_noise and len(final_noise.ptm) != len(end)):
        raise InputError("the input, the observable and the noise must have the same dimension")
    if abs(start[0]) > 1e-9 * np.linalg.norm(start):
        raise InputError("initial must be traceless: take the difference of two states")
    if final_noise:
        end = end @ final_noise.ptm
    projectors = irrep_projectors(qubit_count(len(start)) // 2)
    ket, bra = np.kron(start[1:], start[1:]), np.kron(end[1:], end[1:])
    return {name: float(bra @ (projector @ ket)) for name, projector in projectors.items()}


def h_from_rates(f: float, rates: Mapping[str, float], dim: int) -> float:
    """The sum rule: Σ dimension · rate = (n² f² + n h)/2 over all four irreps."""
    count = dim**2 - 1
    total = sum(size * rates[name] for name, size in irrep_dimensions(dim).items())
    return 2 * total / count - count * f**2


def _components(operator: ArrayLike, name: str) -> np.ndarray:
    matrix = np.asarray(operator)
    square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
    if not square or not np.allclose(matrix, matrix.conj().T):
        raise InputError(f"{name} must be a Hermitian matrix")
    return (pauli_rows(len(matrix)) @ matrix.ravel()).real


_MAX_ORDER = 16  # the highest spin is 2⁻ᵗ of the integrand, so each order costs a bit of precision


def spin_rates(channel: Channel, order: int) -> dict[int, float]:
    """The rate of each of the spins t, t − 2, …, in that order.

    For t = 1 this is {1: f}, and for t = 2 it is {2: 0.9f² − 0.2u + 0.3h, 0: u}.

    By the Funk-Hecke formula, the rate of spin j is the mean of P_j(a·b)(a·Tb)ᵗ over two unit
    vectors, divided by the same mean without noise. The quadrature is exact at that degree.

    Args:
        channel: On one qubit.
        order: t.

    Returns:
        The rates by their spins.
    """
    require_integer("the order", order, least=1)
    if channel.dim != 2 or order > _MAX_ORDER:
        raise InputError(
            f"spin rates need one qubit and an order of at most {_MAX_ORDER}, "
            f"got dimension {channel.dim} and order {order}"
        )
    heights, weights = leggauss(order + 1)
    phases = np.exp(2j * np.pi * np.arange(2 * order + 1) / (2 * order + 1))
    rings = np.outer(np.sqrt(1 - heights**2), phases).ravel()
    points = np.column_stack([rings.real, rings.imag, heights.repeat(len(phases))])
    pair_weights = np.outer(*[weights.repeat(len(phases))] * 2)
    ideal, noisy = points @ points.T, points @ channel.ptm[1:, 1:] @ points.T
    kernels = {spin: pair_weights * Legendre.basis(spin)(ideal) for spin in range(order, -1, -2)}
    return {
        spin: float(np.vdot(kernel, noisy**order) / np.vdot(kernel, ideal**order))
        for spin, kernel in kernels.items()
    }

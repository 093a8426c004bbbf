"""The exact decays of t-th order RB, for a known channel that follows every element.

V⁽ᵗ⁾(m) is the mean, over sequences of m elements and their inverse, of tr(O ρ_final)ᵗ. On a
2t-design it is Σ_λ tr(A_λ C_λᵐ), over the irreps λ in t copies of the space of operators.

With a traceless input no irrep occurs twice in two cases. On one qubit they are spins. For t = 2 on
more qubits, the symmetric square of the n = d² − 1 traceless Paulis splits into four irreps, with
the rates u, C_I, C_II and C_III (Nakata et al., Theorem 2).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
from numpy.polynomial.legendre import Legendre, leggauss
from numpy.typing import ArrayLike
from scipy import sparse

from calib2rb.circuits.designs.base import Design, require_integer
from calib2rb.circuits.designs.representations import HighestWeight, multiplicities
from device_models._io.errors import InputError
from device_models.channels.channel import Channel
from device_models.channels.pauli import pauli_basis, pauli_rows, qubit_count, transfer_matrices

IRREPS = ("u", "C_I", "C_II", "C_III")  # each is named after its rate
_MAX_SPIN = 16  # the highest is 2⁻ᵗ of the integrand, so each order costs a bit of precision
_MAX_SPACE = 1024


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
    if channel.dim != 2 or order > _MAX_SPIN:
        raise InputError(
            f"spin rates need one qubit and an order of at most {_MAX_SPIN}, "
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


@dataclass(frozen=True, eq=False)
class IrrepDecay:
    """One irrep's term tr(A Cᵐ). On one qubit, the label (j, −j) is spin j."""

    label: HighestWeight
    dim: int
    decay: np.ndarray  # C, which depends on the noise alone; its basis is arbitrary
    amplitude: np.ndarray  # A, in the same basis

    @property
    def multiplicity(self) -> int:
        return len(self.decay)

    @property
    def rates(self) -> np.ndarray:
        """The eigenvalues of the decay matrix, the slowest first."""
        rates = np.linalg.eigvals(self.decay)
        return np.real_if_close(rates[np.argsort(-np.abs(rates))], tol=1e4)

    def at(self, length: int) -> complex:
        return np.trace(self.amplitude @ np.linalg.matrix_power(self.decay, length))


def irrep_decays(
    channel: Channel, order: int, *, initial: ArrayLike, observable: ArrayLike
) -> list[IrrepDecay]:
    """The terms of V⁽ᵗ⁾, the mean t-th power of a sequence's signal.

    Args:
        channel: The noise after every element.
        order: t.
        initial: A Hermitian matrix that the sequence acts on.
        observable: The Hermitian matrix that is measured.

    Returns:
        For each irrep, its decay matrix and amplitudes.
    """
    noise, start, end = _copies(channel, order, initial, observable)
    decays = []
    for label, basis in _irreps(channel.dim, order).items():
        dim = basis.shape[1]
        moved = (basis.reshape(-1, len(noise)) @ noise.T).reshape(basis.shape)
        decay = np.einsum("pax,qax->pq", basis.conj(), moved) / dim
        decays.append(IrrepDecay(label, dim, decay, (basis.conj() @ start) @ (basis @ end).T))
    return decays


def rb_moments(
    channel: Channel,
    order: int,
    lengths: ArrayLike,
    *,
    initial: ArrayLike,
    observable: ArrayLike,
    design: Design | None = None,
) -> np.ndarray:
    """V⁽ᵗ⁾, the mean t-th power of a sequence's signal.

    Args:
        channel: The noise after every element.
        order: t.
        lengths: The numbers of random elements.
        initial: A Hermitian matrix that the sequence acts on.
        observable: The Hermitian matrix that is measured.
        design: Exact or not; by default any exact 2t-design.

    Returns:
        A value for each length.
    """
    steps = np.atleast_1d(lengths).tolist()
    for length in steps:
        require_integer("a length", length, least=0)
    layers = design.layers() if design else None
    if design and design.dim != channel.dim:
        raise InputError(f"the design has dimension {design.dim}, but the channel {channel.dim}")
    if layers is None:
        decays = irrep_decays(channel, order, initial=initial, observable=observable)
        return np.array([sum(term.at(length) for term in decays).real for length in steps])

    noise, start, end = _copies(channel, order, initial, observable)
    transfers = {
        layer: [_power(ptm, order) for ptm in transfer_matrices(layer.embedded(channel.dim))]
        for layer in set(layers)
    }
    # One more element U at the front turns the averaged sequence S into the mean of U† S E U.
    sequence, moments = np.eye(len(noise)), [end @ start]
    for _ in range(max(steps, default=0)):
        sequence = sequence @ noise
        for layer in reversed(layers):
            sequence = np.mean([u.T @ sequence @ u for u in transfers[layer]], axis=0)
        moments.append(end @ sequence @ start)
    return np.array(moments)[steps]


def _copies(
    channel: Channel, order: int, initial: ArrayLike, observable: ArrayLike
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """t copies of the noise, the input, and the observable with the inverse's noise folded in."""
    require_integer("the order", order, least=1)
    if order > np.log2(_MAX_SPACE) / np.log2(channel.dim**2):
        raise InputError(
            f"order {order} in dimension {channel.dim} is too large: it needs a space of "
            f"{channel.dim**2}^{order} dimensions, and the limit is {_MAX_SPACE}"
        )
    start = _pauli_vector("initial", initial, channel.dim)
    end = _pauli_vector("observable", observable, channel.dim) @ channel.ptm
    return _power(channel.ptm, order), _power(start, order), _power(end, order)


def _pauli_vector(name: str, operator: ArrayLike, dim: int) -> np.ndarray:
    matrix = np.asarray(operator)
    if matrix.shape != (dim, dim):
        raise InputError(f"{name} must be a matrix of shape {(dim, dim)}, got {matrix.shape}")
    if not np.allclose(matrix, matrix.conj().T):
        raise InputError(f"{name} must be Hermitian")
    return (pauli_rows(dim) @ matrix.ravel()).real


def _power(factor: np.ndarray, order: int) -> np.ndarray:
    return reduce(np.kron, [factor] * order)


@cache
def _irreps(dim: int, order: int) -> dict[HighestWeight, np.ndarray]:
    """For each irrep, matching orthonormal bases of its copies: (copy, vector, Pauli component)."""
    one = np.eye(dim)

    def on_all_copies(generator: np.ndarray) -> np.ndarray:
        commutator = np.kron(generator, one) - np.kron(one, generator.T)
        factors = [commutator, *[np.eye(dim**2)] * (order - 1)]
        return sum(reduce(np.kron, np.roll(factors, copy, axis=0)) for copy in range(order))

    weights = np.column_stack([np.diag(on_all_copies(np.diag(level))) for level in one])
    raising = np.array([on_all_copies(np.outer(one[k], one[k + 1])) for k in range(dim - 1)])
    to_paulis = _power(pauli_rows(dim), order)
    bases = {}
    for label, count in sorted(multiplicities(dim, order).items()):
        support = (weights == label).all(axis=1)
        raised = raising[:, :, support].reshape(-1, support.sum())
        highest = np.zeros((count, 1, len(weights)))
        highest[:, 0, support] = np.linalg.eigh(raised.T @ raised)[1][:, :count].T
        bases[label] = _descendants(highest, raising) @ to_paulis.T
    return bases


def _descendants(highest: np.ndarray, raising: np.ndarray) -> np.ndarray:
    """Lower every copy's highest vector by the same steps, so that the copies' bases match."""
    levels = [highest]
    while levels[-1].shape[1]:
        lowered = np.concatenate([levels[-1] @ step for step in raising], axis=1)
        norms, mixing = np.linalg.eigh(lowered[0] @ lowered[0].T)
        kept = norms > 1e-8
        levels.append((mixing[:, kept] / np.sqrt(norms[kept])).T @ lowered)
    return np.concatenate(levels, axis=1)

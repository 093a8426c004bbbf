"""The exact moments V⁽ᵗ⁾(m) of t-th order RB, for noise that is the same after every element.

V⁽ᵗ⁾(m) is the mean, over sequences of m elements and their inverse, of tr(O ρ_final)ᵗ. On a
2t-design it is Σ_λ tr(A_λ C_λᵐ), over the irreps λ in t copies of the space of operators.
"""

from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.circuits.designs.base import Design, require_integer
from calib2rb.circuits.designs.young import HighestWeight, multiplicities
from device_models._io.errors import InputError
from device_models.channels.channel import Channel
from device_models.channels.pauli import pauli_rows, transfer_matrices

_MAX_SPACE = 1024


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
        total = np.zeros((dim ** (2 * order),) * 2)
        for copy in range(order):
            total += reduce(
                np.kron, [commutator if k == copy else np.eye(dim**2) for k in range(order)]
            )
        return total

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

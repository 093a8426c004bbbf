"""Exact averages of one qubit's noisy sequences over the icosahedral group.

With D the difference of the output Bloch vectors of the two preparations, E[D_z], E[|D|²] and
E[D_z² − (D_x² + D_y²)/2] belong to spins 1, 0 and 2. Each is propagated by the group average of
that spin's rotation matrix times one or two copies of the noisy element.
"""

import numpy as np

from calib2rb.prediction.elements import Elements, Settled
from calib2rb.prediction.powers import matrix_powers, observed_powers

# Orthonormal symmetric matrices: the identity (spin 0), then spin 2, starting with 2zz − xx − yy.
_OFF_DIAGONAL = [np.eye(3)[[i]].T @ np.eye(3)[[j]] for i, j in ((0, 1), (0, 2), (1, 2))]
_SPIN_0 = np.eye(3)[None] / np.sqrt(3)
_SPIN_2 = np.array(
    [
        np.diag([-1, -1, 2]) / np.sqrt(6),
        np.diag([1, -1, 0]) / np.sqrt(2),
        *((matrix + matrix.T) / np.sqrt(2) for matrix in _OFF_DIAGONAL),
    ]
)


def settled_rates(elements: Elements) -> Settled:
    """The leading eigenvalues of the three averaged operators."""
    noisy = elements.settled[:, 1:, 1:]
    doubled = np.einsum("gij,gkl->gikjl", noisy, noisy).reshape(-1, 9, 9)
    f, f_rival = _leading(_average(elements.ideal, noisy))
    c, c_rival = _leading(_average(_rotations(elements, _SPIN_2), doubled))
    values, forms = np.linalg.eig(doubled.mean(axis=0).T)
    best = np.argmax(values.real)  # a positive map leads with a positive eigenvalue
    return Settled(
        rates=np.array([f, values[best].real, c]),
        form=forms[:, best].real.reshape(3, 3),
        rival=max(f_rival, c_rival),
    )


def decay_curves(elements: Elements, lengths: np.ndarray) -> np.ndarray:
    """The three moments (3, lengths), which are fᵐ, uᵐ and cᵐ if the noise has no memory.

    Preparation, inverse and readout are ideal. The neighbours of every shot are drawn afresh,
    so the two factors of a square each have their own.
    """
    noisy, z = elements.traceless, np.eye(3)[2]
    start = np.kron(elements.weights, z)
    total = np.tile(np.eye(3), len(elements.weights))  # sums over the neighbours' states

    def square(spin: np.ndarray, norm: float) -> np.ndarray:
        rotations = _rotations(elements, spin)

        def step(moments: np.ndarray) -> np.ndarray:
            mixed = np.tensordot(rotations, moments, 1)
            return (noisy[:, None] @ mixed @ noisy[:, None].swapaxes(-2, -1)).mean(axis=0)

        first = np.eye(len(spin))[0, :, None, None] * np.outer(start, start)
        return norm * observed_powers(step, first, total.T @ spin @ total, lengths)

    mean = matrix_powers(_average(elements.ideal, noisy), np.kron(z, start), lengths)
    return np.array([total.ravel() @ mean, square(_SPIN_0, 3**0.5), square(_SPIN_2, 1.5**0.5)])


def _rotations(elements: Elements, spin: np.ndarray) -> np.ndarray:
    ideal = elements.ideal[:, None]
    turned = (ideal @ spin @ ideal.swapaxes(-2, -1)).reshape(len(ideal), -1, 9)
    return spin.reshape(-1, 9) @ turned.swapaxes(-2, -1)


def _average(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The mean over elements of the Kronecker product."""
    summed = np.tensordot(left, right, (0, 0)).swapaxes(1, 2)
    return summed.reshape(left.shape[1] * right.shape[1], -1) / len(left)


def _leading(operator: np.ndarray) -> tuple[float, float]:
    """The largest eigenvalue, and the size of the next as a share of it."""
    first, second, *_ = sorted(np.linalg.eigvals(operator), key=abs, reverse=True)
    return first.real, abs(second) / max(abs(first), 1e-3)

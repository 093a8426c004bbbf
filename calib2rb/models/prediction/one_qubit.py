"""Exact averages of one qubit's noisy sequences over the icosahedral group.

With D the difference of the output Bloch vectors of the two preparations, E[D_z], E[|D|²] and
E[D_z² − (D_x² + D_y²)/2] belong to spins 1, 0 and 2. Each is propagated by the group average of
that spin's rotation matrix times one or two copies of the noisy element.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from calib2rb.models.prediction.elements import Elements, Settled
from calib2rb.models.prediction.powers import observed_powers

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


def asymptotic_rates(elements: Elements) -> Settled:
    """The leading eigenvalues of the three averaged operators."""
    noisy = elements.settled[:, 1:, 1:]
    symmetric = np.concatenate([_SPIN_0, _SPIN_2])
    doubled = _conjugations(noisy, symmetric)
    f, f_rival = _leading(_average(elements.ideal, noisy))
    c, c_rival = _leading(_average(_conjugations(elements.ideal, _SPIN_2), doubled))
    values, forms = np.linalg.eig(doubled.mean(axis=0).T)
    best = np.argmax(values.real)  # a positive map leads with a positive eigenvalue
    return Settled(
        rates=np.array([f, values[best].real, c]),
        form=np.tensordot(forms[:, best].real, symmetric, 1),
        rival=max(f_rival, c_rival),
    )


def asymptotic_decay(elements: Elements) -> float:
    """f alone, which is much quicker."""
    return _leading(_average(elements.ideal, elements.settled[:, 1:, 1:]))[0]


def decay_curves(elements: Elements, lengths: np.ndarray) -> np.ndarray:
    """The means of D_z, D_z² and D_x² + D_y², of shape (lengths, 3), under perfect readout.

    The neighbours of every shot are drawn afresh, so the two factors of a square each have their
    own. The group's other irreps are left out: without gate-dependent noise they vanish, and with
    it they die within a few elements.
    """
    noisy, (first, last) = elements.traceless, end_gates(elements)
    size = noisy.shape[-1]

    def once(vectors: np.ndarray) -> np.ndarray:
        return (vectors.reshape(len(noisy), -1, size) @ noisy.mT).sum(axis=0)

    def twice(matrices: np.ndarray) -> np.ndarray:
        halves = matrices.reshape(len(noisy), -1, size) @ noisy.mT
        return np.tensordot(halves.reshape(len(noisy), -1, size, size), noisy, ([0, 2], [0, 2]))

    def moment(rotations: np.ndarray, act: Callable, start: np.ndarray, end: np.ndarray) -> Any:
        """One Fourier component E[ρ(product so far) ⊗ moment], followed along the sequence."""
        rotations, dimension = rotations / len(noisy), rotations.shape[-1]
        observables = dimension * np.tensordot(rotations, end, (0, 0))
        return observed_powers(
            lambda state: act(np.tensordot(rotations, state, 1)),
            np.tensordot(rotations, start, (0, 0)),
            np.moveaxis(observables, 2, 0),
            lengths - 1,
        )

    start = first[:, :, None] * first[:, None, :]
    x, y, z = np.einsum("gbi,gbj->bgij", last, last)
    end = np.stack([z, x + y], axis=1)
    spins = (_conjugations(elements.ideal, spin) for spin in (_SPIN_0, _SPIN_2))
    squares = sum(moment(rotations, twice, start, end) for rotations in spins)
    return np.vstack([moment(elements.ideal, once, first, last[:, 2:]), squares]).T


def end_gates(elements: Elements) -> tuple[np.ndarray, np.ndarray]:
    """D after each first element, and the rows that read D_x, D_y and D_z after each product.

    The flip of the second preparation is folded into the first element, and the change of basis
    into the inverse.
    """
    noisy, ideal = elements.traceless, elements.ideal
    upright, flipped = _after_first_gate(elements)
    cycles = np.array([np.roll(np.eye(3), shift, axis=0) for shift in (2, 1, 0)])
    z_rows = noisy[:, 2::3].sum(axis=1)
    return (upright - flipped) / 2, z_rows[_index_of(elements, cycles @ ideal.mT[:, None])]


def first_gate_mismatch(elements: Elements) -> float:
    """The mean square of half the sum of the two preparations, which ideal gates keep at zero."""
    centres = np.mean(_after_first_gate(elements), axis=0).reshape(len(elements.ideal), -1, 3)
    return float(centres.sum(axis=1).var(axis=0).sum())


def _after_first_gate(elements: Elements) -> tuple[np.ndarray, np.ndarray]:
    states = elements.traceless @ np.kron(elements.weights, [0, 0, 1])
    return states, states[_index_of(elements, elements.ideal * [1, -1, -1])]


def _index_of(elements: Elements, rotations: np.ndarray) -> np.ndarray:
    """Which element each rotation matrix is."""
    return np.tensordot(rotations, elements.ideal, ([-2, -1], [1, 2])).argmax(axis=-1)


def _conjugations(maps: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The matrices of S → T S Tᵀ for each map T, in an orthonormal basis of matrices S."""
    rows = basis.reshape(-1, 9)
    doubled = np.einsum("gik,gjl->gijkl", maps, maps).reshape(-1, 9) @ rows.T
    return rows @ doubled.reshape(len(maps), 9, -1)


def _average(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The mean over elements of the Kronecker product."""
    summed = left.reshape(len(left), -1).T @ right.reshape(len(left), -1)
    summed = summed.reshape(*left.shape[1:], *right.shape[1:]).swapaxes(1, 2)
    return summed.reshape(left.shape[1] * right.shape[1], -1) / len(left)


def _leading(operator: np.ndarray) -> tuple[float, float]:
    """The largest eigenvalue, and the size of the next as a share of it."""
    values = np.linalg.eigvals(operator)
    first, second = values[np.argsort(-np.abs(values), kind="stable")[:2]]
    return first.real, abs(second) / max(abs(first), 1e-3)

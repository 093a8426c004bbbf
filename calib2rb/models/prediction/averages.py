"""Averages of noisy elements over random sequences: their decay curves, and the rates of those.

One qubit's are exact. With D the difference of the output Bloch vectors of the two preparations,
E[D_z], E[|D|²] and E[D_z² − (D_x² + D_y²)/2] belong to spins 1, 0 and 2. Each is propagated by the
icosahedral average of that spin's rotation matrix times one or two copies of the noisy element.

A pair's come from a sample of elements, each of whose noise is twirled as if it were the only one.
In the gauge in which the noise of successive elements is uncorrelated, that is right to second
order in the part of the noise that depends on the element, and exact for the rest.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from calib2rb.circuits.designs.decays import IRREPS, h_from_rates
from calib2rb.models.prediction.elements import Elements
from device_models.channels.channel import fidelity, self_adjointness

# A second eigenvalue above this share of the first leaves the first no longer the decay rate.
NO_CLEAR_RATE = 1 / 3
_GAUGE_STEPS = 2
_MOST_STRETCH = 0.02  # more comes from noise too large for second order, and would put u above 1
_LEAST_DECAY_RATE = 0.1  # below this the sample's noise swamps the gauge, and the delay the gates
_KRYLOV_TOLERANCE, _STEPS_BETWEEN_CHECKS = 1e-10, 6

# Orthonormal symmetric matrices: the identity (spin 0), then spin 2, starting with 2zz − xx − yy.
_ACROSS = [np.outer(np.eye(3)[i], np.eye(3)[j]) for i, j in ((0, 1), (0, 2), (1, 2))]
_DIAGONAL = np.eye(3), np.diag([-1, -1, 2]), np.diag([1, -1, 0])
_SYMMETRIC = np.array([m / np.linalg.norm(m) for m in (*_DIAGONAL, *(m + m.T for m in _ACROSS))])
_SPIN_0, _SPIN_2 = _SYMMETRIC[:1], _SYMMETRIC[1:]


class AsymptoticRates(NamedTuple):
    """How long sequences decay once the spectators have relaxed."""

    rates: np.ndarray  # f, u and c. A pair's c is the mean of the three C, by their dimensions.
    form: np.ndarray  # the quadratic form of the Bloch vector that decays at the rate u
    rival: float = 0.0  # the next eigenvalue's size as a share of a rate's, at most over f, u, c


def asymptotic_rates(elements: Elements, *, twirled: bool | None = None) -> AsymptoticRates:
    """The leading eigenvalues. Where c has a close rival it is that of the twirled noise.

    The twirl passes smoothly through c = 0. `twirled` makes that choice in place of the rival.
    """
    if elements.dim > 2:
        return twirled_rates(elements)
    noisy = elements.settled[:, 1:, 1:]
    doubled = _conjugations(noisy, _SYMMETRIC)
    f, f_rival = _leading(elements.ideal, noisy)
    c, c_rival = _leading(_conjugations(elements.ideal, _SPIN_2), doubled)
    values, forms = np.linalg.eig(doubled.mean(axis=0).T)
    best = np.argmax(values.real)  # a positive map leads with a positive eigenvalue
    form, rival = np.tensordot(forms[:, best].real, _SYMMETRIC, 1), max(f_rival, c_rival)
    if rival > NO_CLEAR_RATE if twirled is None else twirled:
        c = twirled_rates(elements).rates[2]
    return AsymptoticRates(np.array([f, values[best].real, c]), form, rival)


def twirled_rates(elements: Elements) -> AsymptoticRates:
    steps, gauge = _twirled(elements.ideal, elements.settled[:, 1:, 1:])
    return AsymptoticRates(np.ravel(steps), gauge.T @ gauge)


def asymptotic_decay(elements: Elements) -> float:
    """The rate f alone, which for one qubit is much quicker."""
    if elements.dim > 2:
        return float(twirled_rates(elements).rates[0])
    return _leading(elements.ideal, elements.settled[:, 1:, 1:])[0]


def asymptotic_shift(elements: Elements, form: np.ndarray) -> float:
    """What each element adds to the mean square of the Bloch vector, once that has settled.

    It is |α|² if the noise is the same for all elements.
    """
    shifts, blocks = elements.settled[:, 1:, 0], elements.settled[:, 1:, 1:]
    centre = np.linalg.solve(np.eye(len(form)) - blocks.mean(axis=0), shifts.mean(axis=0))
    gains = np.sum(shifts @ form * (shifts + 2 * blocks @ centre), axis=1)
    return max(gains.mean() / np.diag(form).mean(), 0.0)


def figures_of(f: float, u: float, c: float, nonunital: float, dim: int) -> dict[str, float]:
    """The public quantities that go with the three rates."""
    h = h_from_rates(f, dict(zip(IRREPS, (u, c, c, c), strict=True)), dim)
    H, H_unital = self_adjointness(u, h, nonunital, dim), self_adjointness(u, h, 0.0, dim)
    values = {"F": fidelity(f, dim), "u": u, "H": H, "H_unital": H_unital, "nonunital": nonunital}
    return {name: float(value) for name, value in (values | {"decay": f}).items()}


def exact_curves(elements: Elements, lengths: np.ndarray) -> np.ndarray:
    """One qubit's mean D_z, D_z² and D_x² + D_y², of shape (lengths, 3), under perfect readout.

    The spectators of every shot are drawn afresh, so the two factors of a square each have their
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
        start, observables = np.tensordot(rotations, start, (0, 0)), np.moveaxis(observables, 2, 0)
        return observed_powers(
            lambda state: act(np.tensordot(rotations, state, 1)), start, observables, lengths - 1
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


def _leading(left: np.ndarray, right: np.ndarray) -> tuple[float, float]:
    """The largest eigenvalue of the mean Kronecker product, and the next as a share of it."""
    summed = left.reshape(len(left), -1).T @ right.reshape(len(left), -1)
    summed = summed.reshape(*left.shape[1:], *right.shape[1:]).swapaxes(1, 2)
    values = np.linalg.eigvals(summed.reshape(left.shape[1] * right.shape[1], -1) / len(left))
    first, second = values[np.argsort(-np.abs(values), kind="stable")[:2]]
    return first.real, abs(second) / max(abs(first), 1e-3)


def twirled_curves(elements: Elements, lengths: np.ndarray) -> np.ndarray:
    """The three moments (3, lengths), which are fᵐ, uᵐ and cᵐ if the noise has no memory."""
    twice = np.kron(elements.weights, elements.weights)
    steps, _ = _twirled(elements.ideal, elements.traceless)
    starts = zip(steps, (elements.weights, twice, twice), strict=True)
    return np.array([_matrix_powers(step, start, lengths).sum(axis=0) for step, start in starts])


def _twirled(ideal: np.ndarray, noisy: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """One step of the f, u and c moments, on one or two copies of the spectators; and the gauge."""
    count, n, _ = ideal.shape
    states = noisy.shape[-1] // n
    own = (noisy[:, k : k + n, k : k + n] for k in range(0, states * n, n))
    gauge = block_diag(*(_gauge(ideal, block) for block in own))
    blocks = (gauge @ noisy @ np.linalg.inv(gauge)).reshape(count, states, n, states, n)
    noise = blocks.transpose(1, 3, 0, 2, 4) @ ideal.mT
    traces = np.trace(noise, axis1=-2, axis2=-1)

    def paired(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        gram = first.reshape(states**2, -1) @ second.reshape(states**2, -1).T / count
        return gram.reshape((states,) * 4).swapaxes(1, 2).reshape(states**2, states**2)

    u, symmetric = paired(noise, noise) / n, (paired(traces, traces) + paired(noise, noise.mT)) / 2
    return [traces.mean(axis=-1) / n, u, (symmetric - u) / (n * (n + 1) / 2 - 1)], gauge


def _gauge(ideal: np.ndarray, noisy: np.ndarray) -> np.ndarray:
    """The fixed point L ∝ E[Rᵀ L T], by power iteration.

    The mean noise is twirled exactly, and only the rest is averaged over the sample. Otherwise
    chance in the gauge would move a coherent error by a per cent.
    """
    size = ideal.shape[-1]
    gauge, common = np.eye(size), np.tensordot(noisy, ideal, ([0, 2], [0, 2])) / len(ideal)
    rest = noisy - common @ ideal
    for _ in range(_GAUGE_STEPS):
        stepped = np.tensordot(ideal, gauge @ rest, ([0, 1], [0, 1])) / len(ideal)
        stepped += np.trace(gauge @ common) / size * np.eye(size)
        if abs(rate := np.diag(stepped).mean()) < _LEAST_DECAY_RATE:
            break
        left, stretch, right = np.linalg.svd(stepped / rate)
        gauge = left * (stretch / stretch.mean()).clip(1 - _MOST_STRETCH, 1 + _MOST_STRETCH) @ right
    return gauge


def _matrix_powers(matrix: np.ndarray, start: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """matrixᵐ @ start for each m, as columns, by repeated squaring."""
    columns = np.repeat(start[:, None], len(exponents), axis=1)
    for bit in range(int(exponents.max()).bit_length()):
        columns = np.where(exponents >> bit & 1, matrix @ columns, columns)
        matrix = matrix @ matrix
    return columns


def observed_powers(
    step: Callable, start: np.ndarray, observables: np.ndarray, exponents: np.ndarray
) -> np.ndarray:
    """⟨observable, stepᵐ(start)⟩, of shape (observables, exponents), by Arnoldi's method.

    An average over a group wipes out all but a few slow modes, so a small Krylov space holds
    the whole decay however long it is.
    """
    scale = np.linalg.norm(start) or 1.0
    basis = start.reshape(1, -1) / scale
    projected = np.zeros((1, 0))
    previous = np.array(np.inf)
    while True:
        size = len(basis)
        vector = step(basis[-1].reshape(start.shape)).ravel()
        projected = np.pad(projected, (0, 1))
        for _ in range(2):  # the second pass restores the orthogonality that rounding lost
            overlaps = basis @ vector
            projected[:size, -1] += overlaps
            vector = vector - overlaps @ basis
        projected[-1, -1] = remainder = np.linalg.norm(vector)
        exact = remainder < 1e-13 or size > exponents.max() or size == start.size
        if exact or size % _STEPS_BETWEEN_CHECKS == 0:
            with np.errstate(over="ignore", invalid="ignore"):  # early Ritz values may exceed 1
                columns = _matrix_powers(projected[:size], scale * np.eye(size)[0], exponents)
                values = observables.reshape(len(observables), -1) @ basis.T @ columns
                if exact or np.abs(values - previous).max() < _KRYLOV_TOLERANCE:
                    return values
            previous = values
        basis = np.vstack([basis, vector / remainder])

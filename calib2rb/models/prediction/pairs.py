"""Averages of a pair's noisy sequences, from a sample of elements.

Each element's error is twirled as if it were the only one. In the gauge in which the errors of
successive elements are uncorrelated, that is right to second order in
the part of the noise that depends on the element, and exact for the rest.
"""

import numpy as np

from calib2rb.models.prediction.elements import Elements, Settled
from calib2rb.models.prediction.powers import matrix_powers

_GAUGE_STEPS = 2
_MOST_STRETCH = 0.02  # more comes from errors too large for second order, and would put u above 1
_LEAST_DECAY_RATE = 0.1  # below this the sample's noise swamps the gauge, and the delay the gates


def asymptotic_rates(elements: Elements) -> Settled:
    """Here c is the mean of C_I, C_II and C_III, weighted by the dimensions of their irreps."""
    noisy = elements.settled[:, 1:, 1:]
    gauge = _gauge(elements.ideal, noisy)
    steps = _twirled(elements.ideal, gauge @ noisy @ np.linalg.inv(gauge))
    return Settled(rates=np.array([step.item() for step in steps]), form=gauge.T @ gauge)


def decay_curves(elements: Elements, lengths: np.ndarray) -> np.ndarray:
    """The three moments (3, lengths), which are fᵐ, uᵐ and cᵐ if the noise has no memory."""
    noisy, n = elements.traceless, elements.ideal.shape[-1]
    gauge = np.zeros(noisy.shape[1:])
    for start in range(0, len(gauge), n):
        block = slice(start, start + n)
        gauge[block, block] = _gauge(elements.ideal, noisy[:, block, block])
    steps = _twirled(elements.ideal, gauge @ noisy @ np.linalg.inv(gauge))
    twice = np.kron(elements.weights, elements.weights)
    starts = zip(steps, (elements.weights, twice, twice), strict=True)
    return np.array([matrix_powers(step, start, lengths).sum(axis=0) for step, start in starts])


def _gauge(ideal: np.ndarray, noisy: np.ndarray) -> np.ndarray:
    """The fixed point L ∝ E[Rᵀ L T], by power iteration.

    The mean error is twirled exactly, and only the rest is averaged over the sample. Otherwise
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


def _twirled(ideal: np.ndarray, noisy: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One step of the f, u and c moments, on the states of one or two copies of the neighbours."""
    count, n, _ = ideal.shape
    states = noisy.shape[-1] // n
    blocks = noisy.reshape(count, states, n, states, n).transpose(1, 3, 0, 2, 4)
    errors = blocks @ ideal.swapaxes(1, 2)
    traces = np.trace(errors, axis1=-2, axis2=-1)

    def paired(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        gram = first.reshape(states**2, -1) @ second.reshape(states**2, -1).T / count
        return gram.reshape((states,) * 4).swapaxes(1, 2).reshape(states**2, states**2)

    u = paired(errors, errors) / n
    symmetric = (paired(traces, traces) + paired(errors, errors.swapaxes(-2, -1))) / 2
    return traces.mean(axis=-1) / n, u, (symmetric - u) / (n * (n + 1) / 2 - 1)

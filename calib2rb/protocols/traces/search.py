"""Where a fringe's fit should start: the best of all frequencies and decay rates on a grid."""

import numpy as np
from scipy import fft

_RATES = (0.0, 1.0, 2.5, 6.0, 15.0, 40.0)  # per sweep
_MAX_CELLS = 2**18


def strongest_fringe(
    t: np.ndarray, signal: np.ndarray, weights: np.ndarray, rates: tuple[float, ...] = _RATES
) -> tuple[float, float]:
    """The rate and the cycles per sweep of the decaying fringe that lowers χ² most.

    Every sum in the linear fit of offset, cosine and sine is a Fourier transform, so all
    frequencies together cost n·log n. Time runs from 0 to 1.
    """
    steps = np.diff(np.unique(t))
    # Delays are moved to the nearest cell of a finer grid, which a start can afford.
    nyquist = min(0.5 / np.quantile(steps, 0.25), 4.0 * len(steps))
    cells = fft.next_fast_len(min(8 * round(2 * nyquist), _MAX_CELLS), real=True)
    cell = np.rint(t * cells).astype(int)
    size = 6 * cells
    bins = np.arange(1, max(round(6 * min(nyquist, cells / 4)), 2))
    w = weights**2 / np.sum(weights**2)
    centred = signal - w @ signal

    def transform(values: np.ndarray) -> np.ndarray:
        return fft.rfft(np.bincount(cell, values, size)).conj()

    best = (-1.0, 0.0, 0.0)
    for rate in rates:
        decay = np.exp(-rate * t)
        overlap, mean = transform(w * decay * centred)[bins], transform(w * decay)[bins]
        # With z the fringe less its mean, these are ⟨|z|²⟩ and ⟨z²⟩.
        norm = w @ decay**2 - np.abs(mean) ** 2
        square = transform(w * decay**2)[2 * bins] - mean**2
        gain = norm * np.abs(overlap) ** 2 - (square.conj() * overlap**2).real
        gain /= np.maximum(norm**2 - np.abs(square) ** 2, 1e-6 * norm**2) + 1e-30
        best = max(best, (gain.max(), rate, bins[gain.argmax()] / 6))
    return best[1], float(best[2])

"""Where a fringe's fit should start: the best of all frequencies and decay rates on a grid."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

RATES = (0.0, 1.0, 2.5, 6.0, 15.0, 40.0)  # per sweep
MOST_CYCLES = 2**14  # per sweep, which bounds the time and memory of a search
_CELLS_PER_CYCLE = 8  # moving delays to the nearest cell then costs at most 5% of a peak
_BINS_PER_CYCLE = 4  # and so does a peak that falls between two frequencies
_NEAR_BEST = 0.8  # a peak this high may turn out the best once it is refined


def followed_cycles(t: np.ndarray) -> float:
    """The Nyquist limit of the denser delays, in cycles per sweep."""
    steps = np.diff(np.unique(t))
    return float(min(0.5 / np.quantile(steps, 0.25), 4.0 * len(steps), MOST_CYCLES))


def strongest_fringes(
    t: np.ndarray, signal: np.ndarray, weights: np.ndarray, top: float, rates: Sequence[float]
) -> list[tuple[float, float]]:
    """The rate and the cycles, up to `top`, of the fringes that lower χ² most; the best first.

    Every sum in the linear fit of offset, cosine and sine is a Fourier transform, so all
    frequencies together cost n·log n. Time runs from 0 to 1.
    """
    cells = fft.next_fast_len(_CELLS_PER_CYCLE * round(top + 1), real=True)
    cell, size = np.rint(t * cells).astype(int), _BINS_PER_CYCLE * cells
    bins = np.arange(1, max(round(_BINS_PER_CYCLE * top), 2))
    w = weights**2 / np.sum(weights**2)
    centred = signal - w @ signal

    def transform(values: np.ndarray) -> np.ndarray:
        return fft.rfft(np.bincount(cell, values, size))

    def gain(rate: float) -> np.ndarray:
        decay = np.exp(-rate * t)
        overlap, mean = transform(w * decay * centred)[bins], transform(w * decay)[bins]
        # With z the fringe less its mean, these are ⟨|z|²⟩ and ⟨z²⟩.
        norm = w @ decay**2 - np.abs(mean) ** 2
        square = transform(w * decay**2)[2 * bins] - mean**2
        lowered = norm * np.abs(overlap) ** 2 - (square.conj() * overlap**2).real
        return lowered / (np.maximum(norm**2 - np.abs(square) ** 2, 1e-6 * norm**2) + 1e-30)

    gains = np.array([gain(rate) for rate in rates])
    best = gains.max(axis=0)
    around = np.pad(best, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((best >= around[:-2]) & (best >= around[2:]))
    peaks = peaks[np.argsort(-best[peaks], kind="stable")]
    peaks = peaks[: max(np.count_nonzero(best[peaks] > _NEAR_BEST * best.max()), 1)]
    return [(rates[int(gains[:, k].argmax())], bins[k] / _BINS_PER_CYCLE) for k in peaks]

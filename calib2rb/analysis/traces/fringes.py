"""A fringe, B + A·exp(−t/T)·cos(2πft + φ), at whatever frequency the delays can show.

Its fit starts from the best of all frequencies and decay rates on a grid.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from calib2rb.analysis.traces.fit import (
    TraceFit,
    envelope,
    fit_shape,
    refit,
    unit_times,
    weights_of,
)
from calib2rb.analysis.traces.points import grid_step_ns
from calib2rb.core.data import Trace
from calib2rb.core.result import Z95, Estimate
from calib2rb.core.thresholds import DECISIVE_CHI2, FARTHEST_DETUNING_KHZ
from calib2rb.stats.intervals import scaled, with_extra_error
from calib2rb.stats.least_squares import interval_end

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


FRINGE_PARAMETERS = 5
_VISIBLE_LIFETIMES = 3  # after which 5% is left
_WIDE_RATES = (2.5, 15.0)  # fewer than `RATES`, since the wide search is the costly one
_REFINED_PEAKS = 4


def fit_fringe(points: Trace) -> TraceFit:
    """Of the frequencies that fit about equally well, the lowest."""
    t, weights = unit_times(points, points), weights_of(points, points.signal)
    span_ns, step_ns = np.ptp(points.delays_ns), grid_step_ns(points.delays_ns)
    steps = span_ns / step_ns if step_ns else np.inf
    # Uneven delays can show a fringe that is far faster than their spacing.
    farthest = (abs(set_khz(points)) + FARTHEST_DETUNING_KHZ) * span_ns / 1e6
    near, far = followed_cycles(t), min(farthest, steps / 2, MOST_CYCLES)
    starts = strongest_fringes(t, points.signal, weights, near, RATES)[:1]
    if far > near + 1:
        starts += strongest_fringes(t, points.signal, weights, far, _WIDE_RATES)[:_REFINED_PEAKS]
    fits = [refit(points, fringe, start, weights) for start in starts]
    best = min(fits, key=lambda fit: fit.chi2)
    level = best.chi2 + DECISIVE_CHI2 * best.noise_scale**2

    def lowest_alias(fit: TraceFit) -> tuple[float, float]:
        rate, cycles = np.abs(fit.parameters)
        return min(cycles % steps, -cycles % steps), rate

    (cycles, rate), *others = sorted(lowest_alias(fit) for fit in fits if fit.chi2 <= level)
    rival = next((other for other, _ in others if other > cycles + 1), None)
    return replace(fit_shape(points, fringe, (rate, cycles)), rival_cycles=rival)


def set_khz(points: Trace) -> float:
    return 0.0 if points.detuning_khz is None else float(points.detuning_khz[0])


def frequency_khz(fit: TraceFit) -> Estimate:
    """|f|. Its interval starts at 0 if the fringe cannot be told from a plain decay."""
    cycles = with_extra_error(fit.estimate(1), fit.wander[1])
    is_linear = (periods(fit) >= 1 and cycles.low > 0) or len(fit.parameters) > 2
    return scaled(cycles if is_linear else _profiled_cycles(fit), 1e6 / fit.span_ns)


def _profiled_cycles(fit: TraceFit) -> Estimate:
    """Under one period the curve depends on f² and can trade it for the rate: no line holds."""
    rate, best = fit.parameters[0], abs(fit.parameters[1])

    def rise(cycles: float) -> float:
        held = refit(fit.points, lambda p, t: fringe(np.append(p, cycles), t), [rate], fit.weights)
        return (held.chi2 - fit.chi2) / fit.noise_scale**2

    guess = min(Z95 * fit.estimate(1).err, 0.1)
    low, high = (interval_end(rise, best, limit, guess) for limit in (0.0, best + abs(rate) + 1))
    return Estimate(best, max(high - best, best - low, 1e-12) / Z95, low, high)


def periods(fit: TraceFit) -> float:
    """How many periods pass before the sweep ends or the fringe has died."""
    rate, cycles = fit.parameters[:2]
    return abs(cycles) / max(1, rate / _VISIBLE_LIFETIMES)


def _tone(decay: np.ndarray, cycles: float, t: np.ndarray) -> list[np.ndarray]:
    # sin(2πft)/2πf, unlike the sine itself, does not vanish as f goes to 0.
    return [decay * np.cos(2 * np.pi * cycles * t), decay * t * np.sinc(2 * cycles * t)]


def fringe(parameters: np.ndarray, t: np.ndarray) -> np.ndarray:
    """One tone for each frequency that follows the rate in `parameters`."""
    decay = envelope(parameters[0] * t)
    tones = (term for cycles in parameters[1:] for term in _tone(decay, cycles, t))
    return np.column_stack([np.ones_like(t), *tones])


def stretched(parameters: np.ndarray, t: np.ndarray, start: float = 0.0) -> np.ndarray:
    """A decay or a fringe under exp(−(rate·t)^power), which is Gaussian at the power 2.

    The parameters are the rate, any frequency and the power. The sweep begins at `start`.
    """
    rate, *cycles, power = parameters
    exponent = np.abs(rate * (t + start)) ** np.clip(power, 0.2, 8)
    decay = envelope(exponent - exponent.min())
    return np.column_stack([np.ones_like(t), *(_tone(decay, cycles[0], t) if cycles else [decay])])


def beat(parameters: np.ndarray, t: np.ndarray, start: float = 0.0) -> np.ndarray:
    """Two tones that are in phase at no delay, as those of a mixture of two frequencies are."""
    rate, first, second, share = parameters
    one, other = np.exp(2j * np.pi * np.outer([first, second], t + start))
    both = envelope(rate * t) * (one + share * (other - one))
    return np.column_stack([np.ones_like(t), both.real, both.imag])


def phasors(fit: TraceFit) -> np.ndarray:
    """c for each tone, which is Re(c·exp(2πi|f|t)) at the start of the sweep."""
    cosines, sines = fit.amplitudes[1:].reshape(-1, 2).T
    return cosines - 1j * sines / (
        2 * np.pi * np.maximum(np.abs(fit.parameters[1 : 1 + fit.tones]), 1e-9)
    )

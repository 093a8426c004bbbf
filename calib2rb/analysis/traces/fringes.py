"""A fringe, B + A·exp(−t/T)·cos(2πft + φ): its fit, its frequency, and that frequency's sign.

The fit starts from the best of all frequencies and decay rates on a grid.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from calib2rb.analysis.traces.findings import say
from calib2rb.analysis.traces.fit import (
    TraceFit,
    envelope,
    fit_shape,
    refit,
    unit_times,
    weights_of,
)
from calib2rb.core.data import Trace
from calib2rb.core.result import Z95, Estimate, Finding
from calib2rb.core.thresholds import DECISIVE_CHI2, FARTHEST_DETUNING_KHZ
from calib2rb.stats.intervals import scaled, with_extra_uncertainty
from calib2rb.stats.least_squares import interval_end

OFF_GRID = 0.02  # of a step; rounding to a clock or to a few digits gives less
_RATES = (0.0, 1.0, 2.5, 6.0, 15.0, 40.0)  # per sweep
_WIDE_RATES = (2.5, 15.0)  # fewer, since the wide search is the costly one
_REFINED_PEAKS = 4
_MOST_CYCLES = 2**14  # per sweep, which bounds the time and memory of a search
_CELLS_PER_CYCLE = 8  # moving delays to the nearest cell then costs at most 5% of a peak
_BINS_PER_CYCLE = 4  # and so does a peak that falls between two frequencies
_NEAR_BEST = 0.8  # a peak this high may turn out the best once it is refined
_SIGN_CHI2 = 16  # 4σ between the two roots
_DRIFT_SHARE = 0.02  # of the set detunings' range, by which a qubit may drift between sweeps


def fringe(parameters: np.ndarray, t: np.ndarray) -> np.ndarray:
    """One tone for each frequency that follows the rate in `parameters`."""
    decay = envelope(parameters[0] * t)
    tones = (term for cycles in parameters[1:] for term in tone(decay, cycles, t))
    return np.column_stack([np.ones_like(t), *tones])


def tone(decay: np.ndarray, cycles: float, t: np.ndarray) -> list[np.ndarray]:
    # sin(2πft)/2πf, unlike the sine itself, does not vanish as f goes to 0.
    return [decay * np.cos(2 * np.pi * cycles * t), decay * t * np.sinc(2 * cycles * t)]


def fit_fringe(points: Trace) -> TraceFit:
    """Of the frequencies that fit about equally well, the lowest."""
    t, weights = unit_times(points, points), weights_of(points, points.signal)
    span_ns, step_ns = np.ptp(points.delays_ns), grid_step_ns(points.delays_ns)
    steps = span_ns / step_ns if step_ns else np.inf
    # Uneven delays can show a fringe that is far faster than their spacing.
    farthest = (abs(set_khz(points)) + FARTHEST_DETUNING_KHZ) * span_ns / 1e6
    near, far = followed_cycles(t), min(farthest, steps / 2, _MOST_CYCLES)
    starts = strongest_fringes(t, points.signal, weights, near, _RATES)[:1]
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


def followed_cycles(t: np.ndarray) -> float:
    """The Nyquist limit of the denser delays, in cycles per sweep."""
    steps = np.diff(np.unique(t))
    return float(min(0.5 / np.quantile(steps, 0.25), 4.0 * len(steps), _MOST_CYCLES))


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


def grid_step_ns(delays_ns: np.ndarray) -> float | None:
    """The step of the even grid on which all delays lie, gaps allowed, if there is one."""
    offsets = np.unique(np.round(delays_ns - delays_ns.min(), 3))  # to a picosecond
    gaps = np.diff(offsets)
    if not len(gaps):
        return None
    places = np.cumsum(np.rint(gaps / gaps.min()))
    step = offsets[-1] / places[-1]
    return float(step) if np.abs(offsets[1:] / step - places).max() < OFF_GRID else None


def set_khz(points: Trace) -> float:
    return 0.0 if points.detuning_khz is None else float(points.detuning_khz[0])


def phasors(fit: TraceFit) -> np.ndarray:
    """c for each tone, which is Re(c·exp(2πi|f|t)) at the start of the sweep."""
    cosines, sines = fit.amplitudes[1:].reshape(-1, 2).T
    cycles = np.maximum(np.abs(fit.parameters[1 : 1 + fit.tones]), 1e-9)
    return cosines - 1j * sines / (2 * np.pi * cycles)


def frequency_khz(fit: TraceFit) -> Estimate:
    """|f|. Its interval starts at 0 if the fringe cannot be told from a plain decay."""
    cycles = with_extra_uncertainty(fit.estimate(1), fit.wander[1])
    if (fit.periods >= 1 and cycles.low > 0) or len(fit.parameters) > 2:
        return scaled(cycles, 1e6 / fit.span_ns)
    # Under one period the curve depends on f² and can trade it for the rate: no line holds.
    rate, best = fit.parameters[0], abs(fit.parameters[1])

    def rise(cycles: float) -> float:
        held = refit(fit.points, lambda p, t: fringe(np.append(p, cycles), t), [rate], fit.weights)
        return (held.chi2 - fit.chi2) / fit.noise_scale**2

    guess = min(Z95 * fit.estimate(1).err, 0.1)
    low, high = (interval_end(rise, best, limit, guess) for limit in (0.0, best + abs(rate) + 1))
    cycles = Estimate(best, max(high - best, best - low, 1e-12) / Z95, low, high)
    return scaled(cycles, 1e6 / fit.span_ns)


def shifts_khz(fits: Sequence[TraceFit], findings: list[Finding]) -> tuple[list[Estimate], bool]:
    """Each sweep's x in |set + x| = f, and whether the data decides between the two roots.

    Where it does not, as with a single set detuning, x is the root nearer to zero.
    """
    frequencies = [frequency_khz(fit) for fit in fits]
    errs = np.array([f.err for f in frequencies])
    sets = np.array([[set_khz(fit.points)] for fit in fits])
    roots = np.array([(f.value, -f.value) for f in frequencies]) - sets
    # Evenly spaced delays show a frequency only modulo their sampling rate.
    sampling = np.array([[1e6 / (grid_step_ns(fit.points.delays_ns) or 1e-9)] for fit in fits])
    folded = roots - sampling * np.round(roots / sampling)
    aliased = np.abs(sets) > sampling / 2
    chosen, decided = _common_root(np.where(aliased, folded, roots), errs, sets)
    if not decided and (second_try := _common_root(folded, errs, sets))[1]:
        chosen, decided = second_try
    if (np.abs(sets + chosen[:, None]) > sampling / 2).any():
        findings.append(say("doubtful", "alias", khz=sampling.min() / 2))
    widths = [max(f.high - f.value, f.value - f.low) / f.err for f in frequencies]
    return list(map(Estimate.symmetric, chosen, errs, widths)), decided


def _common_root(roots: np.ndarray, errs: np.ndarray, sets: np.ndarray) -> tuple[np.ndarray, bool]:
    """One of each sweep's two roots, and whether only this choice makes them agree."""

    def nearest_to(x: float) -> np.ndarray:
        return roots[np.arange(len(roots)), np.abs(roots - x).argmin(axis=1)]

    def chi2(chosen: np.ndarray) -> float:
        return float(np.sum(((chosen - np.average(chosen, weights=errs**-2)) / errs) ** 2))

    smaller, larger = (nearest_to(x) for x in sorted(roots[errs.argmin()], key=abs))
    better, worse = sorted((smaller, larger), key=chi2)
    # The qubit may drift between sweeps, but by much less than the set detunings differ.
    agree = chi2(better) < 9 * len(errs) + np.sum((_DRIFT_SHARE * np.ptp(sets) / errs) ** 2)
    decided = np.ptp(sets) > 0 and agree and chi2(worse) > 4 * chi2(better) + _SIGN_CHI2
    return (better, True) if decided else (smaller, False)


def check_alias(
    fits: Sequence[TraceFit], name: str, found: Estimate | None, farthest_khz: float
) -> list[Finding]:
    """Whether the delays leave room for another value that is below `farthest_khz`."""
    if not found:
        return []
    for fit in fits:
        if fit.rival_cycles:
            own, rival = np.abs([fit.parameters[1], fit.rival_cycles]) * 1e6 / fit.span_ns
            return [say("doubtful", "alias/rival", own=own, rival=rival, name=name)]
    offsets = [fit.points.delays_ns - fit.points.delays_ns[0] for fit in fits]
    step_ns = grid_step_ns(np.concatenate(offsets))
    other = found.value - np.copysign(1e6 / step_ns, found.value) if step_ns else np.inf
    if abs(other) > farthest_khz:
        return []
    values = {"step_ns": step_ns, "name": name, "value": found.value}
    if name == "frequency_khz":  # a fringe's own is by convention the lowest
        return [say("good", "lowest_alias", other=abs(other), **values)]
    return [say("doubtful", "alias/grid", other=other, **values)]


def check_periods(fits: Sequence[TraceFit]) -> list[Finding]:
    fewest = min((fit.periods for fit in fits), default=1)
    return [] if fewest >= 1 else [say("doubtful", "slow_fringe", periods=fewest)]

"""A fringe, B + A·exp(−t/T)·cos(2πft + φ), and the ways in which a trace departs from it."""

from collections.abc import Sequence

import numpy as np

from calib2rb.core.data import Trace
from calib2rb.core.result import Estimate, Finding
from calib2rb.protocols.traces.averages import scaled
from calib2rb.protocols.traces.fit import (
    Fit,
    chance_of_gain,
    envelope,
    fit_shape,
    refit,
    unit_times,
    weights_of,
)
from calib2rb.protocols.traces.points import even_step_ns
from calib2rb.protocols.traces.search import strongest_fringe
from calib2rb.protocols.traces.sweeps import fit_sweeps

_VISIBLE_LIFETIMES = 3
# How far a plain fringe may miss a better curve: root mean square, as a part of its swing.
_MISS_TO_NOTE = 0.005
_MISS_TO_DOUBT = 0.05  # a neighbour that is excited a tenth of the time gives less


def fit_fringes(trace: Trace, findings: list[Finding]) -> list[Fit]:
    return fit_sweeps(trace, _fit_fringe, lambda _: True, 5, findings)


def frequency_khz(fit: Fit) -> Estimate:
    """|f|. Its interval starts at 0 if the fringe cannot be told from a plain decay."""
    # The curve depends on f², so f² has a finite error even where f is 0.
    in_squares = Fit(fit.points, _by_square, fit.parameters ** [1, 2], fit.amplitudes, fit.weights)
    square = in_squares.estimate(1)
    value, one_up, low, high = np.sqrt(
        np.maximum([square.value, square.value + square.err, square.low, square.high], 0)
    ).tolist()
    return scaled(Estimate(value, square.err / (one_up + value), low, high), 1e6 / fit.span_ns)


def periods(fit: Fit) -> float:
    """How many periods pass before the sweep ends or the fringe has died."""
    rate, cycles = fit.parameters
    return abs(cycles) / max(1, rate / _VISIBLE_LIFETIMES)


def check_fringes(fits: Sequence[Fit], findings: list[Finding]) -> None:
    if (fewest := min(map(periods, fits), default=1)) < 1:
        findings.append(
            Finding(
                "slow_fringe",
                "doubtful",
                f"a sweep shows under one period ({fewest:.2f}), so its frequency and its decay "
                "stand in for each other; set a larger detuning",
            )
        )
    departures = [found for fit in fits if periods(fit) >= 1 and (found := _departure(fit))]
    if departures:
        is_doubt, text = max(departures)
        findings.append(Finding("not_one_fringe", "doubtful" if is_doubt else "good", text))


def _fit_fringe(points: Trace) -> Fit:
    t, weights = unit_times(points, points), weights_of(points, points.signal)
    fit = fit_shape(points, _fringe, strongest_fringe(t, points.signal, weights))
    # Evenly spaced delays cannot tell a frequency from its aliases, so the lowest is taken.
    if step_ns := even_step_ns(points):
        rate, cycles = fit.parameters
        steps = fit.span_ns / step_ns
        if abs(cycles) > steps / 2:
            return fit_shape(points, _fringe, (rate, cycles - steps * round(cycles / steps)))
    return fit


def _tone(decay: np.ndarray, cycles: float, t: np.ndarray) -> list[np.ndarray]:
    # sin(2πft)/2πf, unlike the sine itself, does not vanish as f goes to 0.
    return [decay * np.cos(2 * np.pi * cycles * t), decay * t * np.sinc(2 * cycles * t)]


def _fringe(parameters: np.ndarray, t: np.ndarray) -> np.ndarray:
    """One tone for each frequency that follows the rate in `parameters`."""
    decay = envelope(parameters[0] * t)
    tones = (term for cycles in parameters[1:] for term in _tone(decay, cycles, t))
    return np.column_stack([np.ones_like(t), *tones])


def _by_square(parameters: np.ndarray, t: np.ndarray) -> np.ndarray:
    return _fringe(np.array([parameters[0], np.sqrt(parameters[1])]), t)


def _gaussian_fringe(parameters: np.ndarray, t: np.ndarray) -> np.ndarray:
    rate, cycles, curvature = parameters
    return np.column_stack(
        [np.ones_like(t), *_tone(envelope((rate + curvature * t) * t), cycles, t)]
    )


def phasors(fit: Fit) -> np.ndarray:
    """c for each tone, which is Re(c·exp(2πi|f|t)) at the start of the sweep."""
    cosines, sines = fit.amplitudes[1:].reshape(-1, 2).T
    return cosines - 1j * sines / (2 * np.pi * np.maximum(np.abs(fit.parameters[1:]), 1e-9))


def _departure(fit: Fit) -> tuple[bool, str] | None:
    """A second tone or another envelope, and whether that puts the estimates in doubt."""
    if fit.dof < 8:
        return None
    points, (rate, cycles) = fit.points, np.abs(fit.parameters)
    gaussian = refit(points, _gaussian_fringe, (rate, cycles, 0.1), fit.weights)
    t = unit_times(points, points)
    _, other = strongest_fringe(t, fit.residuals / fit.weights, fit.weights, (0.0, rate))
    starts = [(rate, cycles, other)]
    if chance_of_gain(fit.chi2, 1, gaussian.chi2, gaussian.dof) < 0.05:
        starts.append((rate / 2, cycles - 0.4, cycles + 0.4))  # tones too close to show apart
    beat = min((refit(points, _fringe, s, fit.weights) for s in starts), key=lambda f: f.chi2)

    def miss(better: Fit) -> float:
        return float(np.std(better.at(points) - fit.at(points)) / fit.swing)

    def improves(better: Fit, on: Fit, trials: int = 1) -> bool:
        chance = chance_of_gain(on.chi2, on.dof - better.dof, better.chi2, better.dof) * trials
        return chance < 1e-3 and miss(better) > _MISS_TO_NOTE

    # Two close tones also imitate a Gaussian envelope, so they have to beat that as well.
    if improves(beat, gaussian, trials=len(t) // 2):
        return miss(beat) > _MISS_TO_DOUBT, _second_tone(beat)
    if improves(gaussian, fit):
        return miss(gaussian) > _MISS_TO_DOUBT, (
            "the fringe's envelope is not exponential, as under slow frequency noise, "
            "so its decay time is only a time scale"
        )
    return None


def _second_tone(beat: Fit) -> str:
    sizes, cycles = np.abs(phasors(beat)), np.abs(beat.parameters[1:])
    if cycles.min() < 0.5:
        return "the level about which the fringe swings drifts; a neighbour may relax under it"
    first, second = cycles[np.argsort(-sizes)] * 1e6 / beat.span_ns
    if abs(second / first - 2) < 0.05:
        return "the fringe has an overtone, as a magnitude has; I and Q would avoid it"
    return (
        f"the fringe is beating: beside {first:.4g} kHz there is a tone at {second:.4g} kHz, "
        f"{sizes.min() / sizes.max():.0%} as strong; "
        "look for an excited neighbour, a defect or charge parity"
    )

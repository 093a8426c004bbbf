"""T1, echo and Ramsey: the lifetimes, and a fringe's frequency and the qubit's own detuning."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import fft

from calib2rb.analysis.traces import fringes
from calib2rb.analysis.traces.findings import say
from calib2rb.analysis.traces.fit import TraceFit, envelope, fit_decay, p_of_gain, refit
from calib2rb.analysis.traces.results import check_level, mean_of, mean_of_repeats, result_of
from calib2rb.analysis.traces.shapes import check_decays, shape_estimates, with_best_shape
from calib2rb.analysis.traces.sweeps import DELAYS_FOR_DECAY, DELAYS_FOR_FRINGE, fit_sweeps, subset
from calib2rb.core.data import Trace
from calib2rb.core.result import Estimate, Finding, Result
from calib2rb.core.thresholds import (
    EQUATOR_REACH,
    FARTHEST_DETUNING_KHZ,
    GROUND_REACH,
    LOOSE,
    MISFIT_P_VALUE,
    MISS_TO_NOTE,
)
from calib2rb.stats.intervals import reciprocal, scaled, with_extra_uncertainty

_CLEAR_PERIODS = 3  # fewer may be an overshoot, as a coupled neighbour causes
_ABOVE_FLOOR = 5  # in power; nearer to the noise, the logarithm is no longer normal
_FEWEST_TAIL_POINTS = 6
_USEFUL_ERR = 0.5  # tells a slope of −2 from one of −1
_DECAY, _FRINGE = "exponential with a free offset", "decaying cosine"  # the methods' names


def estimate_t1(trace: Trace) -> Result:
    """`T1_us`. Points with and without a final flip share the rate, but not A and B."""
    fits, findings = fit_sweeps(trace, "t1", fit_decay, DELAYS_FOR_DECAY, _is_precise)
    findings += check_decays(fits, "T1_us") + check_level(fits, (0, 1), GROUND_REACH)
    fits = with_best_shape(fits, [], plain=True)  # no relaxation is Gaussian
    return result_of({"T1_us": _lifetime_us(fits, "T1_us", findings)}, fits, findings, _DECAY)


def estimate_echo(trace: Trace) -> Result:
    """`T2_us`, where the delay is both arms together. A last pulse that rotates gives a fringe."""
    detuned = trace.detuning_khz is not None and np.any(trace.detuning_khz)
    needed = DELAYS_FOR_FRINGE if detuned else DELAYS_FOR_DECAY
    fits, findings = fit_sweeps(trace, "echo", _fit_echo, needed, _is_precise)
    fits = with_best_shape(fits, findings)
    oscillating = [fit for fit in fits if fit.tones]
    findings += check_decays(fits, "T2_us") + fringes.check_periods(oscillating)
    findings += check_level(fits, (0.5,), EQUATOR_REACH)
    estimates = {"T2_us": _lifetime_us(fits, "T2_us", findings), **shape_estimates(fits)}
    return result_of(estimates, fits, findings, _FRINGE if oscillating else _DECAY)


def estimate_ramsey(trace: Trace) -> Result:
    """`T2_us` (T2*), `frequency_khz`, `detuning_khz` and the spectrum's `tail_slope`.

    `detuning_khz` is the qubit's frequency minus the oscillator's, and takes two set detunings.
    With several, `frequency_khz` and the spectrum are those at the highest.
    """
    fits, findings = fit_sweeps(trace, "ramsey", fringes.fit_fringe, DELAYS_FOR_FRINGE)
    slopes = [slope for fit in fits if fit.periods >= 1 and (slope := _tail_slope(fit))]
    fits = with_best_shape(fits, findings)
    oscillating = for_lifetime = [fit for fit in fits if fit.periods >= 1]
    shifts, decided = fringes.shifts_khz(fits, findings) if fits else ([], False)
    if not decided and len({fringes.set_khz(fit.points) for fit in fits}) > 1:
        findings.append(say("doubtful", "inconsistent_detunings"))
    # A slow fringe does no harm where another set detuning gives a fast one that agrees with it.
    findings += fringes.check_periods(oscillating if decided and oscillating else fits)
    findings += check_level(oscillating, (0.5,), EQUATOR_REACH)
    if not oscillating:  # as on resonance, where a plain decay is all that can be fitted
        plain = [f if fringes.frequency_khz(f).low > 0 else fit_decay(f.points) for f in fits]
        for_lifetime = with_best_shape(plain, findings)
    highest = max((fringes.set_khz(fit.points) for fit in oscillating or fits), default=0.0)
    at_highest = [fit for fit in fits if fringes.set_khz(fit.points) == highest]
    estimates = {
        "T2_us": _lifetime_us(for_lifetime, "T2_us", findings),
        "frequency_khz": None,
        "detuning_khz": mean_of(shifts) if decided else None,
        "tail_slope": mean_of(slopes) if slopes else None,
        **shape_estimates(for_lifetime),
    }
    frequencies = [fringes.frequency_khz(fit) for fit in at_highest]
    if frequencies and all(frequency.low != 0 for frequency in frequencies):
        estimates["frequency_khz"] = mean_of_repeats(frequencies, "frequency_khz", findings)
    name = "detuning_khz" if decided else "frequency_khz"
    findings += fringes.check_alias(fits, name, estimates[name], FARTHEST_DETUNING_KHZ)
    return result_of(estimates, fits, findings, _FRINGE, list(map(_spectrum, at_highest[:1])))


def _fit_echo(points: Trace) -> TraceFit:
    """A fringe where the data shows one, or where a set detuning is too slow to show."""
    decay = fit_decay(points)
    if len(np.unique(points.delays_ns)) < DELAYS_FOR_FRINGE:
        return decay
    fringe = fringes.fit_fringe(points)
    plain = refit(points, decay.shape, decay.parameters, fringe.weights)
    shown = p_of_gain(plain, fringe) * len(points.signal) < MISFIT_P_VALUE
    if set_cycles := abs(fringes.set_khz(points)) * decay.span_ns / 1e6:
        return fringe if shown or set_cycles < 1 else decay
    return fringe if shown and fringe.periods >= _CLEAR_PERIODS else decay


def _is_precise(fit: TraceFit) -> bool:
    rate = fit.estimate("rate")
    return rate.err < LOOSE * rate.value


def _lifetime_us(fits: Sequence[TraceFit], name: str, findings: list[Finding]) -> Estimate | None:
    """The 1/e time."""
    if not fits or (plain := _plain_lifetime_us(fits, name, findings)) is None:
        return None
    # A slow beat begins as a Gaussian does, and only its revival tells them apart.
    needed = 1.5 if "power" in fits[0].names else 1
    if 1000 * needed * plain.high > max(fit.span_ns for fit in fits):
        findings.append(say("doubtful", "short_window", name=name))
    # What bends one sweep may bend all alike, so this part does not average out.
    rate_wander = np.mean([1000 * fit.wander[0] / fit.span_ns for fit in fits])
    found = with_extra_uncertainty(plain, rate_wander * plain.value**2)
    if found.err > max(2 * plain.err, MISS_TO_NOTE * plain.value):
        findings.append(
            say("good", "correlated_residuals", name=name, factor=found.err / plain.err)
        )
    return replace(found, low=max(found.low, 0.0))


def _plain_lifetime_us(
    fits: Sequence[TraceFit], name: str, findings: list[Finding]
) -> Estimate | None:
    rates = [scaled(fit.estimate("rate"), 1000 / fit.span_ns) for fit in fits]
    first_steps_us = [np.diff(np.unique(fit.points.delays_ns))[0] / 1000 for fit in fits]
    if all(rate.value * step > 2 for rate, step in zip(rates, first_steps_us, strict=True)):
        findings.append(say("doubtful", "long_delays", name=name))
        return None
    if all(rate.low > 0 and rate.err < LOOSE * rate.value for rate in rates):
        return mean_of_repeats([reciprocal(rate) for rate in rates], name, findings)
    rate = mean_of(rates)  # loose rates are still symmetric about the truth; lifetimes are not
    span_us = max(fit.span_ns for fit in fits) / 1000
    is_short = rate.value * span_us < 2
    if rate.low <= 0:
        key = "undetermined/short" if is_short else "undetermined/noisy"
        findings.append(say("doubtful", key, name=name, span_us=span_us))
        return None
    if (share := rate.err / rate.value) > LOOSE:
        key = "imprecise/short" if is_short else "imprecise/noisy"
        findings.append(say("doubtful", key, name=name, share=share, span_us=span_us))
    return reciprocal(rate)


def _spectrum(fit: TraceFit) -> pd.DataFrame:
    """Power against frequency in kHz, for the data and for its fit, with the peak at 1."""
    t, signal, fitted = _on_even_delays(_even_part(fit) or fit)
    data, model = (np.abs(fft.rfft(values, 2 * len(t))) ** 2 for values in (signal, fitted))
    khz = fft.rfftfreq(2 * len(t), t[1]) * 1e6 / fit.span_ns
    peak = data.max()
    columns = {"x": khz, "mean": data / peak, "err": np.nan, "fit": model / peak}
    return pd.DataFrame({"curve": "spectrum", **columns})


def _tail_slope(fit: TraceFit) -> Estimate | None:
    """s in power ∝ Δ^s at a distance Δ from the peak (Nakata et al.); −2 for an isolated qubit."""
    if (even := _even_part(fit)) is None:
        return None
    t, signal, _ = _on_even_delays(even)
    rate, cycles = fit.parameters[0], abs(fit.parameters[1])
    # A real fringe has a mirror image at −f, whose tail would interfere with the one at +f.
    line = fringes.phasors(fit)[0] / 2 * envelope(rate * t)
    carrier = np.exp(2j * np.pi * cycles * t)
    power = np.abs(fft.fft((signal - (line * carrier).conj()) / carrier)) ** 2
    expected = np.abs(fft.fft(line)) ** 2
    # Known noise is taken at its word, so that a departure from the model shows in the slope.
    variances = (1 if fit.noise_is_known else fit.noise_scale) ** 2 / even.weights**2
    floor = variances.sum() * (len(t) / len(variances)) ** 2 + 1e-12 * expected.max()
    # The distance at which a sampled Lorentzian of this width is an exact power law.
    distance = np.abs(1 - envelope(rate * t[1]) * np.exp(2j * np.pi * fft.fftfreq(len(t))))
    in_tail = (distance > 2 * distance[0]) & (expected > _ABOVE_FLOOR * floor) & (power > 0)
    in_tail[0] = False
    if np.count_nonzero(in_tail) < _FEWEST_TAIL_POINTS:
        return None
    x, y = np.log(distance[in_tail]), np.log(power[in_tail])
    weights = np.sqrt(expected[in_tail] / (2 * floor))
    (slope, _), covariance = np.polyfit(x, y, 1, w=weights, cov="unscaled")
    err = np.sqrt(covariance[0, 0])
    return Estimate.symmetric(slope, err) if err < _USEFUL_ERR else None


def _even_part(fit: TraceFit) -> TraceFit | None:
    """The points that form a whole even grid, if one spans them all. Others may lie in between."""
    steps = round(fit.span_ns / np.diff(np.unique(fit.points.delays_ns)).max())
    places = (fit.points.delays_ns - fit.points.delays_ns[0]) / fit.span_ns * steps
    even = np.abs(places - np.rint(places)) < fringes.OFF_GRID
    if len(np.unique(np.rint(places[even]))) <= max(steps, 2):
        return None
    return replace(fit, points=subset(fit.points, even), weights=fit.weights[even])


def _on_even_delays(fit: TraceFit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times from 0 to 1, with the data and the fit less their offset."""
    delays, which, copies = np.unique(fit.points.delays_ns, return_inverse=True, return_counts=True)
    t = np.linspace(0, 1, len(delays))
    signal, fitted = (
        np.interp(delays[0] + t * fit.span_ns, delays, np.bincount(which, values) / copies)
        - fit.amplitudes[0]
        for values in (fit.points.signal, fit.at(fit.points))
    )
    return t, signal, fitted

"""Ramsey: the dephasing time, the fringe's frequency and the qubit's own detuning.

The fringe's power spectrum also gives the slope of its tail (Nakata et al.).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import fft

from calib2rb.analysis.traces.averages import check_repeats, lifetime_us, mean_of
from calib2rb.analysis.traces.decays import fit_decay
from calib2rb.analysis.traces.departures import check_level, check_periods
from calib2rb.analysis.traces.fit import TraceFit, envelope
from calib2rb.analysis.traces.fringes import (
    FRINGE_PARAMETERS,
    fit_fringe,
    frequency_khz,
    periods,
    phasors,
    set_khz,
)
from calib2rb.analysis.traces.points import on_even_grid, require_one, subset
from calib2rb.analysis.traces.result import result_of
from calib2rb.analysis.traces.shapes import shape_estimates, with_best_shape
from calib2rb.analysis.traces.shifts import check_alias, shifts_khz
from calib2rb.analysis.traces.sweeps import fit_sweeps
from calib2rb.core.data import Trace
from calib2rb.core.result import Estimate, Finding, Result, doubt
from calib2rb.core.thresholds import EQUATOR_REACH, FARTHEST_DETUNING_KHZ

_ABOVE_FLOOR = 5  # in power; nearer to the noise, the logarithm is no longer normal
_FEWEST_TAIL_POINTS = 6
_USEFUL_ERR = 0.5  # tells a slope of −2 from one of −1


def spectrum_curve(fit: TraceFit) -> pd.DataFrame:
    """Power against frequency in kHz, for the data and for its fit, with the peak at 1."""
    t, signal, fitted = _on_even_delays(_even_part(fit) or fit)
    data, model = (np.abs(fft.rfft(values, 2 * len(t))) ** 2 for values in (signal, fitted))
    khz = fft.rfftfreq(2 * len(t), t[1]) * 1e6 / fit.span_ns
    peak = data.max()
    columns = {"x": khz, "mean": data / peak, "err": np.nan, "fit": model / peak}
    return pd.DataFrame({"curve": "spectrum", **columns})


def tail_slope(fit: TraceFit) -> Estimate | None:
    """s in power ∝ Δ^s, where Δ is the distance from the peak. An isolated qubit gives −2."""
    if (even := _even_part(fit)) is None:
        return None
    t, signal, _ = _on_even_delays(even)
    rate, cycles = fit.parameters[0], abs(fit.parameters[1])
    # A real fringe has a mirror image at −f, whose tail would interfere with the one at +f.
    line = phasors(fit)[0] / 2 * envelope(rate * t)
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
    if (even := on_even_grid(fit.points.delays_ns)) is None:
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


def estimate_ramsey(trace: Trace) -> Result:
    """`T2_us` (T2*), `frequency_khz`, `detuning_khz` and the spectrum's `tail_slope`.

    `detuning_khz` is the qubit's frequency minus the oscillator's, and takes two set detunings.
    With several, `frequency_khz` and the spectrum are those at the highest.
    """
    require_one(trace, "ramsey", "spectator", "spectator_state")
    findings: list[Finding] = []
    fits = fit_sweeps(trace, ("detuning_khz", "flipped"), fit_fringe, FRINGE_PARAMETERS, findings)
    slopes = [slope for fit in fits if periods(fit) >= 1 and (slope := tail_slope(fit))]
    fits = with_best_shape(fits, findings)
    oscillating = [fit for fit in fits if periods(fit) >= 1]
    detuning = _detuning_khz(fits, findings)
    # A slow fringe does no harm where another set detuning gives a fast one that agrees with it.
    findings += check_periods((detuning and oscillating) or fits)
    findings += check_level(oscillating, (0.5,), EQUATOR_REACH)
    # Without any oscillation, as on resonance, a plain decay is the only model that can be fitted.
    for_lifetime = oscillating or [
        fit if frequency_khz(fit).low > 0 else fit_decay(fit.points) for fit in fits
    ]
    if not oscillating:
        for_lifetime = with_best_shape(for_lifetime, findings)
    highest = max((set_khz(fit.points) for fit in oscillating or fits), default=0.0)
    at_highest = [fit for fit in fits if set_khz(fit.points) == highest]
    estimates = {
        "T2_us": lifetime_us(for_lifetime, "T2_us", findings),
        "frequency_khz": _frequency_khz(at_highest, findings),
        "detuning_khz": detuning,
        "tail_slope": mean_of(slopes) if slopes else None,
        **shape_estimates(for_lifetime),
    }
    name = "detuning_khz" if detuning else "frequency_khz"
    findings += check_alias(
        fits, name, estimates[name], FARTHEST_DETUNING_KHZ, signed=bool(detuning)
    )
    spectrum = [spectrum_curve(fit) for fit in at_highest[:1]]
    return result_of(estimates, fits, findings, "decaying cosine", spectrum)


def _frequency_khz(fits: Sequence[TraceFit], findings: list[Finding]) -> Estimate | None:
    frequencies = [frequency_khz(fit) for fit in fits]
    if not frequencies or any(frequency.low == 0 for frequency in frequencies):
        return None
    check_repeats(frequencies, "frequency_khz", findings)
    return mean_of(frequencies)


def _detuning_khz(fits: Sequence[TraceFit], findings: list[Finding]) -> Estimate | None:
    if not fits:
        return None
    shifts, decided = shifts_khz(fits, findings)
    if decided:
        return mean_of(shifts)
    if len({set_khz(fit.points) for fit in fits}) > 1:
        findings.append(
            doubt(
                "inconsistent_detunings",
                "no one detuning of the qubit explains the fringes at all the set detunings; "
                "it may drift, or the set detunings may be too close together",
            )
        )
    return None

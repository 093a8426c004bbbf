"""The power spectrum of a Ramsey fringe, and the slope of its tail (Nakata et al.)."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import fft

from calib2rb.core.result import Estimate
from calib2rb.protocols.traces.fit import TraceFit, envelope
from calib2rb.protocols.traces.fringes import phasors
from calib2rb.protocols.traces.points import on_even_grid, subset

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
    turning = np.exp(2j * np.pi * cycles * t)
    power = np.abs(fft.fft((signal - (line * turning).conj()) / turning)) ** 2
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

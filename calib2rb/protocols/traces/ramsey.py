"""Ramsey: the dephasing time, the fringe's frequency and the qubit's own detuning."""

from collections.abc import Sequence

from calib2rb.core.data import Trace
from calib2rb.core.result import Estimate, Finding, Result, doubt
from calib2rb.core.thresholds import EQUATOR_REACH, FARTHEST_DETUNING_KHZ
from calib2rb.protocols.traces.averages import check_repeats, lifetime_us, mean_of
from calib2rb.protocols.traces.decays import fit_decay
from calib2rb.protocols.traces.departures import check_level, check_periods
from calib2rb.protocols.traces.findings import result_of
from calib2rb.protocols.traces.fit import TraceFit
from calib2rb.protocols.traces.fringes import (
    FRINGE_PARAMETERS,
    fit_fringe,
    frequency_khz,
    periods,
    set_khz,
)
from calib2rb.protocols.traces.points import require_one
from calib2rb.protocols.traces.shapes import shape_estimates, with_best_shape
from calib2rb.protocols.traces.shifts import check_alias, shifts_khz
from calib2rb.protocols.traces.spectrum import spectrum_curve, tail_slope
from calib2rb.protocols.traces.sweeps import fit_sweeps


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

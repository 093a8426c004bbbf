"""Ramsey: the dephasing time, the fringe's frequency and the qubit's own detuning."""

from collections.abc import Sequence

from calib2rb.core.data import Trace
from calib2rb.core.result import Estimate, Finding, Result
from calib2rb.protocols.traces.averages import check_repeats, lifetime_us, mean_of
from calib2rb.protocols.traces.decays import fit_decay
from calib2rb.protocols.traces.findings import result_of
from calib2rb.protocols.traces.fit import Fit
from calib2rb.protocols.traces.fringes import check_fringes, fit_fringes, frequency_khz, periods
from calib2rb.protocols.traces.shifts import set_khz, shifts_khz
from calib2rb.protocols.traces.spectrum import spectrum_curve, tail_slope


def estimate_ramsey(trace: Trace) -> Result:
    """`T2_us` (T2*), `frequency_khz`, `detuning_khz` and the spectrum's `tail_slope`.

    `detuning_khz` is the qubit's frequency minus the oscillator's, and takes two set detunings.
    With several, `frequency_khz` and the spectrum are those at the highest.
    """
    findings: list[Finding] = []
    fits = fit_fringes(trace, findings)
    check_fringes(fits, findings)
    oscillating = [fit for fit in fits if periods(fit) >= 1]
    # Without any oscillation, as on resonance, a plain decay is the only model that can be fitted.
    for_lifetime = oscillating or [
        fit if frequency_khz(fit).low > 0 else fit_decay(fit.points) for fit in fits
    ]
    highest = max(map(set_khz, oscillating or fits), default=0.0)
    at_highest = [fit for fit in fits if set_khz(fit) == highest]
    slopes = [slope for fit in oscillating if (slope := tail_slope(fit))]
    estimates = {
        "T2_us": lifetime_us(for_lifetime, "T2_us", findings),
        "frequency_khz": _frequency_khz(at_highest, findings),
        "detuning_khz": _detuning_khz(fits, findings),
        "tail_slope": mean_of(slopes) if slopes else None,
    }
    spectrum = [spectrum_curve(fit) for fit in at_highest[:1]]
    return result_of(estimates, fits, findings, "decaying cosine", spectrum)


def _frequency_khz(fits: Sequence[Fit], findings: list[Finding]) -> Estimate | None:
    frequencies = [frequency_khz(fit) for fit in fits]
    if not frequencies or any(frequency.low == 0 for frequency in frequencies):
        return None
    check_repeats(frequencies, "frequency_khz", findings)
    return mean_of(frequencies)


def _detuning_khz(fits: Sequence[Fit], findings: list[Finding]) -> Estimate | None:
    if not fits:
        return None
    shifts, decided = shifts_khz(fits, findings)
    if decided:
        return mean_of(shifts)
    if len(set(map(set_khz, fits))) > 1:
        findings.append(
            Finding(
                "inconsistent_detunings",
                "doubtful",
                "no one detuning of the qubit explains the fringes at all the set detunings; "
                "it may drift, or the set detunings may be too close together",
            )
        )
    return None

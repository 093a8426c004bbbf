"""From the unsigned frequencies of fringes to signed shifts from the set detuning."""

from collections.abc import Sequence

import numpy as np

from calib2rb.analysis.result import Estimate
from calib2rb.analysis.traces.findings import Findings
from calib2rb.analysis.traces.fit import Fit
from calib2rb.analysis.traces.fringes import frequency_khz
from calib2rb.analysis.traces.points import even_step_ns

_DECISIVE_CHI2 = 16


def set_khz(fit: Fit) -> float:
    return 0.0 if fit.points.detuning_khz is None else float(fit.points.detuning_khz[0])


def shifts_khz(fits: Sequence[Fit], findings: Findings) -> tuple[list[Estimate], bool]:
    """Each sweep's x in |set + x| = f, and whether the data decides between the two roots.

    Where it does not, as with a single set detuning, x is the root nearer to zero.
    """
    frequencies = [frequency_khz(fit) for fit in fits]
    errs = np.array([f.err for f in frequencies])
    roots = np.array(
        [_roots(fit, f.value, findings) for fit, f in zip(fits, frequencies, strict=True)]
    )

    def nearest_to(x: float) -> np.ndarray:
        return roots[np.arange(len(roots)), np.abs(roots - x).argmin(axis=1)]

    def chi2(chosen: np.ndarray) -> float:
        return float(np.sum(((chosen - np.average(chosen, weights=errs**-2)) / errs) ** 2))

    chosen, other = (nearest_to(x) for x in sorted(roots[errs.argmin()], key=abs))
    decided = False
    if len({set_khz(fit) for fit in fits}) > 1:
        better, worse = sorted((chosen, other), key=chi2)
        # Drift between sweeps raises both χ², so the worse must also be several times larger.
        if decided := chi2(worse) > 4 * chi2(better) + _DECISIVE_CHI2:
            chosen = better
    widths = [(f.high - f.value) / f.err for f in frequencies]
    return list(map(Estimate.symmetric, chosen, errs, widths)), decided


def _roots(fit: Fit, frequency: float, findings: Findings) -> np.ndarray:
    roots = np.array([frequency, -frequency]) - set_khz(fit)
    if step_ns := even_step_ns(fit.points):
        rate_khz = 1e6 / step_ns  # evenly spaced delays show frequencies only modulo this
        if abs(set_khz(fit)) > rate_khz / 2:
            findings.doubt(
                f"a set detuning is above the {rate_khz / 2:.4g} kHz that the delays can follow, "
                "so its fringe is aliased; use smaller steps"
            )
        roots -= rate_khz * np.round(roots / rate_khz)
    return roots

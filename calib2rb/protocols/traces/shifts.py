"""From the unsigned frequencies of fringes to signed shifts from the set detuning."""

from collections.abc import Sequence

import numpy as np

from calib2rb.core.result import Estimate, Finding
from calib2rb.protocols.traces.fit import Fit
from calib2rb.protocols.traces.fringes import frequency_khz
from calib2rb.protocols.traces.points import even_step_ns

_DECISIVE_CHI2 = 16


def set_khz(fit: Fit) -> float:
    return 0.0 if fit.points.detuning_khz is None else float(fit.points.detuning_khz[0])


def shifts_khz(fits: Sequence[Fit], findings: list[Finding]) -> tuple[list[Estimate], bool]:
    """Each sweep's x in |set + x| = f, and whether the data decides between the two roots.

    Where it does not, as with a single set detuning, x is the root nearer to zero.
    """
    frequencies = [frequency_khz(fit) for fit in fits]
    errs = np.array([f.err for f in frequencies])
    sets = np.array([[set_khz(fit)] for fit in fits])
    roots = np.array([(f.value, -f.value) for f in frequencies]) - sets
    # Evenly spaced delays show a frequency only modulo their sampling rate.
    sampling = np.array([[1e6 / (even_step_ns(fit.points) or 1e-9)] for fit in fits])
    folded = roots - sampling * np.round(roots / sampling)
    aliased = np.abs(sets) > sampling / 2
    chosen, decided = _common_root(np.where(aliased, folded, roots), errs, sets)
    if not decided and (second_try := _common_root(folded, errs, sets))[1]:
        chosen, decided = second_try
    if (np.abs(sets + chosen[:, None]) > sampling / 2).any():
        findings.append(
            Finding(
                "alias",
                "doubtful",
                f"a fringe is above the {sampling.min() / 2:.4g} kHz that the delays can follow, "
                "so it is aliased; use smaller steps",
            )
        )
    widths = [(f.high - f.value) / f.err for f in frequencies]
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
    agree = np.ptp(sets) > 0 and chi2(better) < 9 * len(errs) + np.sum(
        (0.02 * np.ptp(sets) / errs) ** 2
    )
    if agree and chi2(worse) > 4 * chi2(better) + _DECISIVE_CHI2:
        return better, True
    return smaller, False

"""From the unsigned frequencies of fringes to signed shifts from the set detuning."""

from collections.abc import Sequence

import numpy as np

from calib2rb.analysis.traces.fit import TraceFit
from calib2rb.analysis.traces.fringes import frequency_khz, set_khz
from calib2rb.analysis.traces.points import grid_step_ns
from calib2rb.core.result import Estimate, Finding, doubt, remark

_SIGN_CHI2 = 16  # 4σ between the two roots
_DRIFT_SHARE = 0.02  # of the set detunings' range, by which a qubit may drift between sweeps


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
        findings.append(
            doubt(
                "alias",
                f"a fringe is above the {sampling.min() / 2:.4g} kHz that the delays can follow, "
                "so it is aliased; use smaller steps",
            )
        )
    widths = [max(f.high - f.value, f.value - f.low) / f.err for f in frequencies]
    return list(map(Estimate.symmetric, chosen, errs, widths)), decided


def check_alias(
    fits: Sequence[TraceFit],
    name: str,
    found: Estimate | None,
    farthest_khz: float,
    *,
    signed: bool = True,
) -> list[Finding]:
    """Whether the delays leave room for another value that is below `farthest_khz`.

    A fringe's own frequency is by convention the lowest, so there a grid gets only a remark.
    """
    if not found:
        return []
    remedy = "a few more delays between the others would decide"
    for fit in fits:
        if fit.rival_cycles:
            own, rival = np.abs([fit.parameters[1], fit.rival_cycles]) * 1e6 / fit.span_ns
            problem = f"a fringe at {own:.4g} kHz fits about as well at {rival:.4g} kHz"
            return [doubt("alias", f"{problem}, so {name} may be aliased; {remedy}")]
    step_ns = grid_step_ns(
        np.concatenate([f.points.delays_ns - f.points.delays_ns[0] for f in fits])
    )
    other = found.value - np.copysign(1e6 / step_ns, found.value) if step_ns else np.inf
    if abs(other) > farthest_khz:
        return []
    problem = f"delays in steps of {step_ns:.4g} ns cannot tell {name} = {found.value:.4g} from"
    if signed:
        return [doubt("alias", f"{problem} its alias {other:.4g}; {remedy}")]
    return [remark("lowest_alias", f"{problem} {abs(other):.4g} or more, and the lowest is given")]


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
        (_DRIFT_SHARE * np.ptp(sets) / errs) ** 2
    )
    if agree and chi2(worse) > 4 * chi2(better) + _SIGN_CHI2:
        return better, True
    return smaller, False

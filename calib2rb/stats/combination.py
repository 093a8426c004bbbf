"""Estimates and results that are put together from separate fits."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from calib2rb.core.result import Estimate, Finding, Result
from calib2rb.stats.checks import conclude


def merged(
    parts: Mapping[str, Result],
    estimates: Mapping[str, Estimate | None],
    findings: Iterable[Finding] = (),
) -> Result:
    """The worst verdict, and all warnings and curves. A part's name heads its warnings."""
    inherited = [finding.about(name) for name, part in parts.items() for finding in part.findings]
    curves = [part.curves for part in parts.values() if len(part.curves)]
    return conclude(
        estimates,
        [*inherited, *findings],
        curves=pd.concat(curves, ignore_index=True) if curves else None,
    )


def propagate(function: Callable[..., float], *inputs: Estimate | None) -> Estimate | None:
    """A function of independent estimates, or None if one of them is.

    Each input is moved to both ends of its interval, and the shifts on either side add in
    quadrature, so that lopsided intervals stay lopsided.
    """
    known = [estimate for estimate in inputs if estimate is not None]
    if len(known) < len(inputs):
        return None
    centre = np.array([estimate.value for estimate in known])

    def shifts(steps: list[float]) -> np.ndarray:
        return np.array([function(*point) for point in centre + np.diag(steps)]) - value

    with np.errstate(divide="ignore", invalid="ignore"):
        value = float(function(*centre))
        slopes = shifts([e.err for e in known]) - shifts([-e.err for e in known])
        ends = [shifts([e.low - e.value for e in known]), shifts([e.high - e.value for e in known])]
    err = float(np.linalg.norm(slopes / 2))
    below = float(np.linalg.norm(np.min(ends, axis=0).clip(max=0)))
    above = float(np.linalg.norm(np.max(ends, axis=0).clip(min=0)))
    if not (np.isfinite([value, err, below, above]).all() and err > 0):
        return None
    return Estimate(value, err, value - below, value + above)

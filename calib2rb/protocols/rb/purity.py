"""Which purity a table holds: the squared Bloch vector decays to 0, and Tr ρ² to 1/d."""

from dataclasses import replace

import numpy as np
from scipy import special

from calib2rb.core.data import AveragedDecay
from calib2rb.core.result import Finding, doubt, remark
from calib2rb.core.thresholds import MISFIT_P_VALUE
from calib2rb.protocols.rb.decay_curve import Curve, averaged_curve, fit_curve

_NAMES = ("the squared Bloch vector", "Tr ρ²")
_FEWEST_LENGTHS = 3  # two are fitted exactly by either


def purity_curve(data: AveragedDecay) -> tuple[Curve, list[Finding]]:
    """The curve with the asymptote of the convention that fits better, and how sure that is."""
    bloch = averaged_curve(data, "purity", 0.0)
    lengths = len(bloch.samples.distinct_lengths)
    if not data.may_be_trace or lengths < _FEWEST_LENGTHS:
        return bloch, []
    curves = bloch, replace(bloch, level=1 / data.dim)
    misses, rates = zip(*map(_miss_and_rate, curves), strict=True)
    dof = lengths - 2
    gain = dof * (max(misses) - min(misses)) / max(min(misses), bloch.samples.resolution**2)
    chosen = int(misses[1] < misses[0] and gain > 1)  # a gain below 1 is that of mere noise
    message = f"The purity was read as {_NAMES[chosen]}, which decays to {curves[chosen].level:g}."
    if special.fdtrc(1, dof, gain) < MISFIT_P_VALUE:
        return curves[chosen], [remark("purity_convention", message)]
    message += (
        f" The data hardly tells it from {_NAMES[1 - chosen]}, which gives u = "
        f"{rates[1 - chosen]:.5f}. Name the column bloch_purity or trace_purity, as in "
        "--column trace_purity=purity."
    )
    return curves[chosen], [doubt("purity_convention", message)]


def _miss_and_rate(curve: Curve) -> tuple[float, float]:
    params, samples = fit_curve(curve, "unweighted", free=False).params, curve.samples
    misses = samples.means - curve.means(params, samples.distinct_lengths)
    return float(np.sum(misses**2)), params["rate"]

"""u from unitarity benchmarking, on one qubit or a pair: sequences without an inverse.

A table may hold either purity: the squared Bloch vector decays to 0, and Tr ρ² to 1/d.
"""

from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import special
from scipy.linalg import hadamard

from calib2rb.analysis.rb.checks import check_range
from calib2rb.analysis.rb.findings import PURITIES, say
from calib2rb.analysis.rb.results import merged, unfitted, with_findings
from calib2rb.analysis.rb.single_decay import Curve, OfRate, averaged_curve, estimate_decay
from calib2rb.core.data import AveragedDecay, Decay, SequenceCounts
from calib2rb.core.infidelity import coherent_infidelity, incoherent_infidelity
from calib2rb.core.result import Finding, Result
from calib2rb.core.thresholds import MISFIT_P_VALUE
from calib2rb.stats.intervals import propagate
from calib2rb.stats.samples import kept_samples, shot_average
from calib2rb.stats.weights import rough_covariance


def estimate_unitarity(
    data: Decay, *, asymptote: str | None = None, method: str | None = None
) -> Result:
    """Fits purity = A·uᵐ + B."""
    dim = data.dim
    quantities: OfRate = {
        "u": lambda u: u,
        "incoherent_error": lambda u: incoherent_infidelity(u, dim),
    }
    if isinstance(data, AveragedDecay):
        curve, convention = _averaged_purity(data)
    elif data.counts.sum(axis=-1).max(initial=0) > 1:
        curve, convention = _counted_purity(data), []
    else:
        return unfitted(quantities, [say("failed", "few_shots/purity")])
    result = estimate_decay(curve, quantities, asymptote, method)
    # A free asymptote gives the same u in either convention.
    return with_findings(result, convention if result.details.get("asymptote") == "fixed" else [])


def with_unitarity(standard: Result, unitarity: Result, dim: int) -> Result:
    """The result of standard RB with u added, and its infidelity split into two parts."""
    f, u = standard.estimates["decay"], unitarity.estimates["u"]
    coherent = propagate(lambda f, u: coherent_infidelity(f, u, dim), f, u)
    estimates = {**standard.estimates, **unitarity.estimates, "coherent_error": coherent}
    findings = check_range("the coherent error", coherent, low=0)
    return merged({"": standard, "Unitarity": unitarity}, estimates, findings, **standard.details)


def _averaged_purity(data: AveragedDecay) -> tuple[Curve, list[Finding]]:
    """The curve with the asymptote of the convention that fits better, and how sure that is."""
    bloch = averaged_curve(data, "purity", 0.0)
    dof = len(bloch.samples.distinct_lengths) - 2
    if not data.may_be_trace or dof < 1:
        return bloch, []
    curves = bloch, replace(bloch, level=1 / data.dim)
    params = [curve.fit(weighted=False, free=False).params for curve in curves]
    misses = list(map(Curve.miss, curves, params))
    gain = dof * (max(misses) - min(misses)) / max(min(misses), bloch.samples.resolution**2)
    chosen = int(misses[1] < misses[0] and gain > 1)  # a gain below 1 is that of mere noise
    values = {"name": PURITIES[chosen], "level": curves[chosen].level}
    if special.fdtrc(1, dof, gain) < MISFIT_P_VALUE:
        return curves[chosen], [say("good", "purity_convention", **values)]
    values |= {"other": PURITIES[1 - chosen], "u": params[1 - chosen]["rate"]}
    return curves[chosen], [say("doubtful", "purity_convention/unclear", **values)]


def _counted_purity(data: SequenceCounts) -> Curve:
    """The squared Bloch vector without shot-noise bias, estimated from the Paulis measured.

    With all preparations the input is made traceless. That removes non-unital noise and the
    readout's offset, and the asymptote is zero.
    """
    dim, run = data.dim, data.counts.sum(axis=(0, 3))
    prepared, measured = np.flatnonzero(run.any(axis=1)), np.flatnonzero(run.any(axis=0))
    counts = data.counts[:, prepared][:, :, measured]
    keep = (counts.sum(axis=-1) > 1).all(axis=(1, 2))
    counts, exact = counts[keep], len(prepared) == dim
    parities = hadamard(dim)[1:]
    inputs = parities / dim if exact else np.eye(len(prepared))
    means, variances = np.stack([shot_average(counts, signs) for signs in parities], axis=-1)
    squares = np.einsum("ip,spbk->sibk", inputs, means) ** 2
    squares -= np.einsum("ip,spbk->sibk", inputs**2, variances)
    shares, paulis = _pauli_shares([data.bases[index] for index in measured])
    gain = (dim**2 - 1) / paulis / (1 if exact else dim - 1)
    purity = gain * (squares.mean(axis=1) * shares).sum(axis=(1, 2))
    one_shot = (1 / counts.sum(axis=-1)).mean(axis=(1, 2))[:, None] / (dim if exact else 1)
    samples = kept_samples(data, keep, {"purity": purity}, one_shot)

    def covariance(mean: np.ndarray, left: np.ndarray) -> np.ndarray:
        noise = gain * one_shot
        shot_variance = (4 * noise * np.abs(mean) + 2 * paulis * noise**2) / len(inputs)
        # Unless every Pauli is measured, it is chance how much of the Bloch vector is seen.
        shape = left**2 * (1 - left if paulis == dim**2 - 1 else 1)
        return rough_covariance(samples, shot_variance, shape)

    return Curve(samples=samples, level=0.0, exact=exact, limits=(-0.5, 1), covariance=covariance)


def _pauli_shares(bases: list[str]) -> tuple[np.ndarray, int]:
    """Weights (bases, parities) that count each measured Pauli once, and how many there are."""
    paulis = [list(product(*(("I", axis) for axis in basis)))[1:] for basis in bases]
    times = Counter(pauli for row in paulis for pauli in row)
    return np.array([[1 / times[pauli] for pauli in row] for row in paulis]), len(times)

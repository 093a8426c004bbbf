"""u from unitarity benchmarking, on one qubit or a pair: sequences without an inverse.

A table may hold either purity: the squared Bloch vector decays to 0, and Tr ρ² to 1/d.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special
from scipy.linalg import hadamard

from calib2rb.analysis.rb.decay_curve import Curve, averaged_curve, fit_curve
from calib2rb.analysis.rb.single_decay import estimate_decay
from calib2rb.core.data import AveragedDecay, SequenceCounts
from calib2rb.core.error_split import coherent_error, incoherent_error
from calib2rb.core.result import Finding, Result, doubt, failure, remark
from calib2rb.core.thresholds import MISFIT_P_VALUE
from calib2rb.stats.checks import check_range, conclude
from calib2rb.stats.combination import merged, propagate
from calib2rb.stats.nested_sequences import chains_of
from calib2rb.stats.samples import Samples, rough_covariance, shot_average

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


def estimate_unitarity(
    data: SequenceCounts | AveragedDecay, *, asymptote: str | None = None, method: str | None = None
) -> Result:
    """Fits purity = A·uᵐ + B."""
    quantities: dict[str, Callable[[float], float]] = {
        "u": lambda u: u,
        "incoherent_error": lambda u: incoherent_error(u, data.dim),
    }
    convention: list[Finding] = []
    if isinstance(data, AveragedDecay):
        curve, convention = purity_curve(data)
    elif data.counts.sum(axis=-1).max(initial=0) > 1:
        curve = _purity_curve(data)
    else:
        problem = "No circuit has two shots or more, and a purity needs that many."
        return conclude(dict.fromkeys(quantities), [failure("few_shots", problem)])
    result = estimate_decay(curve, quantities, asymptote=asymptote, method=method)
    if result.details.get("asymptote") != "fixed":
        return result  # a free asymptote gives the same u in either convention
    return replace(result, findings=(*result.findings, *convention))


def with_unitarity(standard: Result, unitarity: Result, dim: int) -> Result:
    """The result of standard RB with u added, and its infidelity split into two parts."""
    f, u = standard.estimates["decay"], unitarity.estimates["u"]
    coherent = propagate(lambda f, u: coherent_error(f, u, dim), f, u)
    estimates = {**standard.estimates, **unitarity.estimates, "coherent_error": coherent}
    findings = check_range("the coherent error", coherent, low=0)
    result = merged({"": standard, "Unitarity": unitarity}, estimates, findings)
    return replace(result, details=standard.details)


def _purity_curve(data: SequenceCounts) -> Curve:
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
    samples = Samples(
        lengths=data.lengths[keep],
        values=purity[:, None],
        names=("purity",),
        resolution=float(one_shot.mean()) if keep.any() else 1.0,
        order=None if data.order is None else data.order[keep],
        chains=chains_of(data, keep),
    )

    def covariance(mean: np.ndarray, left: np.ndarray) -> np.ndarray:
        noise = gain * one_shot
        shot_variance = (4 * noise * np.abs(mean) + 2 * paulis * noise**2) / len(inputs)
        # Unless every Pauli is measured, it is chance how much of the Bloch vector is seen.
        shape = left**2 * (1 - left if paulis == dim**2 - 1 else 1)
        return rough_covariance(samples, shot_variance, shape)

    return Curve(samples=samples, level=0.0, exact=exact, limits=(-0.5, 1), covariance=covariance)


def _pauli_shares(bases: list[str]) -> tuple[np.ndarray, int]:
    """Weights (bases, parities) that count each measured Pauli once, and how many there are."""
    qubits = len(bases[0])
    masks = [format(mask, f"0{qubits}b") for mask in range(1, 2**qubits)]
    paulis = [
        ["".join(a if bit == "1" else "I" for a, bit in zip(basis, m, strict=True)) for m in masks]
        for basis in bases
    ]
    times = Counter(pauli for row in paulis for pauli in row)
    return np.array([[1 / times[pauli] for pauli in row] for row in paulis]), len(times)

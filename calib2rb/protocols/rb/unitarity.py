"""u from unitarity benchmarking, on one qubit or a pair: sequences without an inverse."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import hadamard

from calib2rb.core.data import AveragedDecay, SequenceCounts
from calib2rb.core.error_split import coherent_error, incoherent_error
from calib2rb.core.result import Finding, Result, failure
from calib2rb.fitting.chains import chains_of
from calib2rb.fitting.combination import merged, propagate
from calib2rb.fitting.diagnostics import check_range, conclude
from calib2rb.fitting.samples import Samples, shot_average
from calib2rb.fitting.scatter import rough_covariance
from calib2rb.protocols.rb.decay_curve import Curve
from calib2rb.protocols.rb.purity import purity_curve
from calib2rb.protocols.rb.single_decay import estimate_decay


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
    """The result of standard RB with u added, and its error split into two parts."""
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

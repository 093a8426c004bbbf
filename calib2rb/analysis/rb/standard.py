"""F per Clifford from standard RB, on one qubit or a pair."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calib2rb.analysis.rb.decay_curve import Curve, averaged_curve
from calib2rb.analysis.rb.dimension import check_asymptote
from calib2rb.analysis.rb.hidden_leakage import check_balance, check_floor
from calib2rb.analysis.rb.leakage import with_leakage
from calib2rb.analysis.rb.single_decay import estimate_decay
from calib2rb.core.data import AveragedDecay, SequenceCounts
from calib2rb.core.result import Result
from calib2rb.stats.nested_sequences import chains_of
from calib2rb.stats.samples import Samples, rough_covariance
from device_models._io.errors import InputError
from device_models.channels.channel import fidelity


def estimate_rb(
    data: SequenceCounts | AveragedDecay,
    *,
    asymptote: str | None = None,
    method: str | None = None,
    gates_per_clifford: float | None = None,
) -> Result:
    """Fits survival = A·decayᵐ + B. Errors are average gate infidelities, 1 − F."""
    dim = data.dim
    quantities: dict[str, Callable[[float], float]] = {
        "F": lambda f: fidelity(f, dim),
        "decay": lambda f: f,
        "error_per_clifford": lambda f: 1 - fidelity(f, dim),
    }
    if gates_per_clifford is not None:
        root = 1 / gates_per_clifford
        quantities["error_per_gate"] = lambda f: 1 - fidelity(max(f, 0) ** root, dim)
    if isinstance(data, AveragedDecay):
        curve = _signal_curve(data, asymptote)
        result = estimate_decay(curve, quantities, asymptote=asymptote, method=method)
        findings = check_asymptote(result, data)
        if 0.75 < np.nanmax(data.signal, initial=0) <= 1:  # it looks like a survival
            findings += check_floor(result, dim)
        return replace(result, findings=(*result.findings, *findings))

    def fit_survival(leaked: np.ndarray | None) -> Result:
        curve = _survival_curve(data, leaked)
        result = estimate_decay(curve, quantities, asymptote=asymptote, method=method)
        hidden = check_balance(data, result.estimates) if curve.exact else check_floor(result, dim)
        return replace(result, findings=(*result.findings, *check_asymptote(result, data), *hidden))

    plain = fit_survival(None)
    if data.leaked is None:
        return plain
    result = with_leakage(data, data.leaked, plain, fit_survival, quantities)
    if asymptote is None:
        return result
    # Whoever chooses the asymptote wants the decay that other software fits to the same column.
    return replace(result, estimates={**result.estimates, "decay": plain.estimates["decay"]})


def _signal_curve(data: AveragedDecay, asymptote: str | None) -> Curve:
    if asymptote != "fixed":
        return averaged_curve(data, "signal", None)
    if (np.abs(data.signal - 0.5) > 0.75).any():
        raise InputError(
            "a fixed asymptote needs probabilities, but the signal runs from "
            f"{np.nanmin(data.signal):g} to {np.nanmax(data.signal):g}; leave the asymptote free"
        )
    return averaged_curve(data, "signal", 1 / data.dim)


def _survival_curve(data: SequenceCounts, leaked: np.ndarray | None) -> Curve:
    """Survival, averaged over the preparations that were run. Each `leaked` shot adds 1/d."""
    basis = "Z" * (data.dim.bit_length() - 1)
    if basis not in data.bases:
        raise InputError(f"standard RB needs the basis {basis}, got {', '.join(data.bases)}")
    counts = data.counts[:, :, data.bases.index(basis)]
    prepared = np.flatnonzero(counts.any(axis=(0, 2))) if counts.any() else np.array([0])
    shots = counts[:, prepared].sum(axis=-1)
    keep = shots.all(axis=1)
    survival = (counts[:, prepared, prepared] / np.maximum(shots, 1)).mean(axis=1)
    away = np.zeros(len(shots)) if leaked is None else leaked / np.maximum(shots.sum(axis=1), 1)
    survival += away / data.dim
    one_shot = (1 / shots[keep]).mean(axis=1, keepdims=True) / len(prepared)
    samples = Samples(
        lengths=data.lengths[keep],
        values=survival[keep, None],
        names=("survival",),
        resolution=float(one_shot.mean()) if keep.any() else 1.0,
        order=None if data.order is None else data.order[keep],
        chains=chains_of(data, keep),
    )

    def covariance(mean: np.ndarray, left: np.ndarray) -> np.ndarray:
        binomial = one_shot * (np.maximum(mean * (1 - mean), 0) + one_shot)
        # Coherent errors spread the sequences as the square of the signal that is lost.
        return rough_covariance(samples, binomial, (1 - left) ** 2 * np.sqrt(left))

    exact = len(prepared) == data.dim
    curve = Curve(samples=samples, level=1 / data.dim, exact=exact, covariance=covariance)
    if leaked is None or not keep.any():
        return curve
    shares = samples.sum_by_length(away[keep]) / samples.sizes[:, 0]
    return replace(curve, leaked=lambda at: np.interp(at, samples.distinct_lengths, shares))

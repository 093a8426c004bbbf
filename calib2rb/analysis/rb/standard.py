"""F per Clifford from standard RB, on one qubit or a pair."""

from dataclasses import replace

import numpy as np

from calib2rb.analysis.rb.dimension import check_asymptote
from calib2rb.analysis.rb.findings import say
from calib2rb.analysis.rb.leakage import check_balance, check_floor, estimate_leakage
from calib2rb.analysis.rb.results import merged, with_findings
from calib2rb.analysis.rb.single_decay import Curve, OfRate, averaged_curve, estimate_decay
from calib2rb.core.data import AveragedDecay, Decay, SequenceCounts
from calib2rb.core.result import Result
from calib2rb.stats.intervals import propagate
from calib2rb.stats.samples import kept_samples
from calib2rb.stats.weights import rough_covariance
from device_models._io.errors import InputError
from device_models.channels.channel import fidelity


def estimate_rb(
    data: Decay,
    *,
    asymptote: str | None = None,
    method: str | None = None,
    gates_per_clifford: float | None = None,
) -> Result:
    """Fits survival = A·decayᵐ + B. Each `error_per_…` is an average gate infidelity, 1 − F."""
    dim = data.dim
    quantities: OfRate = {
        "F": lambda f: fidelity(f, dim),
        "decay": lambda f: f,
        "error_per_clifford": lambda f: 1 - fidelity(f, dim),
    }
    if gates_per_clifford is not None:
        root = 1 / gates_per_clifford
        quantities["error_per_gate"] = lambda f: 1 - fidelity(max(f, 0) ** root, dim)

    def checked(curve: Curve) -> Result:
        result = estimate_decay(curve, quantities, asymptote, method)
        findings = check_asymptote(result, data)
        if isinstance(data, SequenceCounts) and curve.exact:
            findings += check_balance(data, result.estimates)
        elif isinstance(data, SequenceCounts) or 0.75 < np.nanmax(data.signal, initial=0) <= 1:
            findings += check_floor(result, dim)  # a survival, or a signal that looks like one
        return with_findings(result, findings)

    if isinstance(data, AveragedDecay):
        return checked(_signal_curve(data, asymptote))
    plain, counted = checked(_survival_curve(data, None)), None
    if data.leaked is None:
        return plain
    lost = (data.counts.sum(axis=-1) - data.counts[..., 0]).sum(axis=(1, 2))
    if not (data.leaked_can_survive or data.counts[:, 1:].any() or (data.leaked > lost).any()):
        counted = checked(_survival_curve(data, data.leaked))
        # Leaked shots that have outcomes too leave the survival itself one exponential, near 1/d.
        plain_fits = not {"not_exponential", "hidden_leakage"} & {*plain.codes}
        counted = None if plain_fits and "not_exponential" in counted.codes else counted
    leakage = estimate_leakage(data, data.leaked, (counted or plain).estimates["decay"])
    result = _with_leakage(counted or plain, leakage, quantities, dim, counted=bool(counted))
    if asymptote is None:
        return result
    # Whoever chooses the asymptote wants the decay that other software fits to the same column.
    return replace(result, estimates={**result.estimates, "decay": plain.estimates["decay"]})


def _with_leakage(
    survival: Result, leakage: Result, quantities: OfRate, dim: int, *, counted: bool
) -> Result:
    """Both results as one, with the leakage in F if each leaked shot `counted` as 1/d survivor.

    That leaves one exponential, whose rate is that of the qubit levels. F is then
    ((d − 1)·decay + 1 − leakage)/d.
    """
    estimates, findings = {**survival.estimates, **leakage.estimates}, []
    decay, rate = estimates["decay"], estimates["leakage_rate"]
    if rate and counted:
        for name in quantities.keys() - {"decay"}:
            of = quantities[name]
            estimates[name] = propagate(lambda f, out, of=of: of(f - out / (dim - 1)), decay, rate)
    elif rate and rate.low > 0:
        whole = propagate(lambda F, out: 1 - F + out / dim, estimates["F"], rate)
        findings = [say("good", "leakage_left_out", dim=dim, infidelity=whole)] if whole else []
    details = {**survival.details, "leakage": "in F" if rate and counted else "left out of F"}
    return merged({"": survival, "Leakage": leakage}, estimates, findings, **details)


def _signal_curve(data: AveragedDecay, asymptote: str | None) -> Curve:
    if asymptote == "fixed" and (np.abs(data.signal - 0.5) > 0.75).any():
        raise InputError(
            "a fixed asymptote needs probabilities, but the signal runs from "
            f"{np.nanmin(data.signal):g} to {np.nanmax(data.signal):g}; leave the asymptote free"
        )
    return averaged_curve(data, "signal", 1 / data.dim if asymptote == "fixed" else None)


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
    samples = kept_samples(data, keep, {"survival": survival[keep]}, one_shot)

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

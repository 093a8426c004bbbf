"""Leakage and seepage per Clifford, from the shots that were found outside the qubit levels.

Each element moves the share `leakage` of the qubits' population out, and the share `seepage` of
the leaked population back (Wood and Gambetta's L₁ and L₂). With λ = 1 − leakage − seepage,

    leaked(m) = misread + (1 − misread)·leakage·(1 − λᵐ)/(1 − λ)

A flat share is thus misread shots, and never leakage that seepage happens to balance.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from calib2rb.core.data import SequenceCounts
from calib2rb.core.result import Z95, Estimate, Finding, Result, doubt, remark
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.models.moments.bloch_walk import geometric_sum
from calib2rb.stats import checks as diagnostics
from calib2rb.stats.combination import merged, propagate
from calib2rb.stats.decay_fit import DecayFit
from calib2rb.stats.joint_fit import fit_decays
from calib2rb.stats.least_squares import Params
from calib2rb.stats.nested_sequences import chains_of
from calib2rb.stats.samples import Samples, rough_covariance

# In units of 1 − decay. Relaxation that brings population back also shortens the decay, by a third
# of the seepage or more.
USUAL_SEEPAGE = 4.0


def with_leakage(
    data: SequenceCounts,
    leaked: np.ndarray,
    plain: Result,
    fit_survival: Callable[[np.ndarray], Result],
    quantities: Mapping[str, Callable[[float], float]],
) -> Result:
    """The result of standard RB, with `leakage_rate` and `seepage_rate`, and leakage in F.

    A leaked shot that is counted as 1/d of a survivor leaves one exponential, whose rate is that of
    the qubit levels. F is then ((d − 1)·decay + 1 − leakage)/d.

    Args:
        data: The counts.
        leaked: Its leaked shots.
        plain: The fit of the survival as it stands.
        fit_survival: Fits it with these shots counted as 1/d each.
        quantities: What the result holds, as functions of the decay if nothing leaks.
    """
    dim, result, findings = data.dim, plain, []
    lost = (data.counts.sum(axis=-1) - data.counts[..., 0]).sum(axis=(1, 2))
    apart = data.leaked_can_survive or data.counts[:, 1:].any() or (leaked > lost).any()
    if not apart:
        counted = fit_survival(leaked)
        # Leaked shots that have outcomes too leave the survival itself one exponential, near 1/d.
        plain_fits = not {"not_exponential", "hidden_leakage"} & {*plain.codes}
        apart = plain_fits and "not_exponential" in counted.codes
        result = plain if apart else counted
    estimates, decay = dict(result.estimates), result.estimates["decay"]
    leakage = _estimate_leakage(data, leaked, decay)
    if (rate := leakage.estimates["leakage_rate"]) and apart:
        findings = _left_out(estimates["F"], rate, dim)
    elif rate:
        for name in quantities.keys() - {"decay"}:
            of = quantities[name]
            estimates[name] = propagate(lambda f, out, of=of: of(f - out / (dim - 1)), decay, rate)
    parts = {"": result, "Leakage": leakage}
    details = {**result.details, "leakage": "left out of F" if apart or not rate else "in F"}
    return replace(merged(parts, {**estimates, **leakage.estimates}, findings), details=details)


def _left_out(fidelity: Estimate | None, leakage: Estimate, dim: int) -> list[Finding]:
    whole = propagate(lambda fidelity, leakage: 1 - fidelity + leakage / dim, fidelity, leakage)
    if whole is None or leakage.low <= 0:
        return []
    message = f"Leaked shots can count as survivors here, so F lacks 1/{dim} of the leakage."
    return [remark("leakage_left_out", f"{message} With it, 1 − F is {whole}.")]


def _estimate_leakage(data: SequenceCounts, leaked: np.ndarray, decay: Estimate | None) -> Result:
    shots = data.counts.sum(axis=(1, 2, 3))
    keep = shots > 0
    estimates: dict[str, Estimate | None] = {"leakage_rate": None, "seepage_rate": None}
    if len(np.unique(data.lengths[keep])) < 3:
        problem = "Its rate needs three lengths or more. Measure about ten."
        return diagnostics.conclude(estimates, [doubt("few_lengths", problem)])
    samples = Samples(
        lengths=data.lengths[keep],
        values=(leaked[keep] / shots[keep])[:, None],
        names=("leaked",),
        resolution=1 / shots[keep].mean(),
        order=None if data.order is None else data.order[keep],
        chains=chains_of(data, keep),
    )
    # Faster seepage would be over by the second length, and look like misread shots.
    fastest = min(2 / samples.distinct_lengths[1], 0.5)
    one_shot = 1 / shots[keep, None]
    if not _rises(samples, one_shot, fastest):
        usual = USUAL_SEEPAGE * (1 - decay.value) if decay else 0
        fastest = min(max(usual, 1 / samples.distinct_lengths[-1]), fastest)
    fit = _fit(samples, one_shot, fastest)
    leakage, seepage = _leakage_of(fit), fit.estimate("seepage")
    findings = diagnostics.check_shape(fit)
    estimates["leakage_rate"] = leakage
    if seepage and seepage.high < 0.99 * fastest and leakage and leakage.low > 0:
        estimates["seepage_rate"] = replace(seepage, low=max(seepage.low, 0.0))
    elif leakage and leakage.low > 0:
        problem = "The lengths do not show how fast leaked population returns."
        findings.append(
            remark("unknown_seepage", f"{problem} The rate holds if that is below {fastest:.2g}.")
        )
    return diagnostics.conclude(estimates, findings, fit=fit)


def _leakage_of(fit: DecayFit) -> Estimate | None:
    """A bend that noise could have made would raise the value, so it counts only in part."""
    if (found := fit.estimate("leakage")) is None:
        return None
    value = float(np.clip(fit.shrunk()["leakage"], found.low, found.high))
    return replace(found, value=value, err=max(found.err, (found.high - value) / Z95))


def _leaked(p: Params, lengths: np.ndarray) -> np.ndarray:
    rate = 1 - p["leakage"] - p["seepage"]
    risen = p["leakage"] * geometric_sum(rate, lengths)
    return (p["misread"] + (1 - p["misread"]) * risen)[:, None]


def _rises(samples: Samples, one_shot: np.ndarray, fastest: float) -> bool:
    """Whether the leaked share grows with length beyond doubt, at any speed of seepage."""
    lengths, values = samples.lengths, samples.values[:, 0]
    level = np.average(values, weights=1 / one_shot[:, 0])
    scatter = np.nan_to_num(samples.errors**2 * samples.sizes)[samples.length_index, 0]
    weights = 1 / np.maximum(one_shot[:, 0] * (level + one_shot[:, 0]), scatter.mean())
    for total in np.geomspace(0.01 / lengths.max(), fastest, 10):
        shape = geometric_sum(1 - total, lengths)
        shape -= np.average(shape, weights=weights)
        if weights @ (shape * values) > SIGNIFICANT_SIGMAS * np.sqrt(weights @ shape**2):
            return True
    return False


def _fit(samples: Samples, one_shot: np.ndarray, fastest: float) -> DecayFit:
    lengths, means = samples.distinct_lengths, samples.means[:, 0]

    def trial(total: float) -> Params:
        shapes = np.column_stack([np.ones(len(lengths)), geometric_sum(1 - total, lengths)])
        misread, leakage = np.linalg.lstsq(shapes, means)[0]
        leakage = np.clip(leakage, 0, total)
        return {"misread": misread, "leakage": leakage, "seepage": total - leakage}

    def covariance(p: Params) -> np.ndarray:
        mean = np.clip(_leaked(p, samples.lengths), 0, 1)
        return rough_covariance(samples, one_shot * (mean * (1 - mean) + one_shot), mean**2)

    trials = map(trial, np.geomspace(0.01 / lengths[-1], fastest, 30))
    return fit_decays(
        samples,
        _leaked,
        min(trials, key=lambda p: np.sum((_leaked(p, lengths)[:, 0] - means) ** 2)),
        covariance=covariance,
        bounds={"leakage": (-1 / lengths[-1], 1), "seepage": (0, fastest)},
        profile="seepage",
    )

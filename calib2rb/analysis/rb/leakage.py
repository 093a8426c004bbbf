"""Leakage and seepage per Clifford, and signs of leakage in counts that have no outcome for it.

Each element moves the share `leakage` of the qubits' population out, and the share `seepage` of
the leaked population back (Wood and Gambetta's L₁ and L₂). With λ = 1 − leakage − seepage,

    leaked(m) = misread + (1 − misread)·leakage·(1 − λᵐ)/(1 − λ)

A flat share is thus misread shots, and never leakage that seepage happens to balance.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calib2rb.analysis.rb.checks import check_shape
from calib2rb.analysis.rb.dimension import fitted_asymptote
from calib2rb.analysis.rb.findings import say
from calib2rb.analysis.rb.results import Estimates, fitted, unfitted
from calib2rb.core.data import SequenceCounts
from calib2rb.core.result import Z95, Estimate, Finding, Result
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.models.moments.bloch_walk import geometric_sum
from calib2rb.stats.decay_fit import DecayFit, fit_decays
from calib2rb.stats.least_squares import Params
from calib2rb.stats.samples import Samples, chains_of, kept_samples, sum_by
from calib2rb.stats.weights import rough_covariance

# In units of 1 − decay. Relaxation that brings population back also shortens the decay, by a third
# of the seepage or more.
USUAL_SEEPAGE = 4.0


def estimate_leakage(data: SequenceCounts, leaked: np.ndarray, decay: Estimate | None) -> Result:
    shots = data.counts.sum(axis=(1, 2, 3))
    keep = shots > 0
    estimates: Estimates = {"leakage_rate": None, "seepage_rate": None}
    if len(np.unique(data.lengths[keep])) < 3:
        return unfitted(estimates, [say("doubtful", "few_lengths/leakage")])
    shots = shots[keep]
    samples = kept_samples(data, keep, {"leaked": leaked[keep] / shots}, 1 / shots.mean())
    # Faster seepage would be over by the second length, and look like misread shots.
    fastest = min(2 / samples.distinct_lengths[1], 0.5)
    if not _rises(samples, 1 / shots, fastest):
        usual = USUAL_SEEPAGE * (1 - decay.value) if decay else 0
        fastest = min(max(usual, 1 / samples.distinct_lengths[-1]), fastest)
    fit = _fit(samples, 1 / shots[:, None], fastest)
    leakage, seepage, findings = fit.estimate("leakage"), fit.estimate("seepage"), check_shape(fit)
    if leakage:
        # A bend that noise could have made would raise the value, so it counts only in part.
        value = float(np.clip(fit.shrunk()["leakage"], leakage.low, leakage.high))
        err = max(leakage.err, (leakage.high - value) / Z95)
        estimates["leakage_rate"] = replace(leakage, value=value, err=err)
    if leakage and leakage.low > 0:
        if seepage and seepage.high < 0.99 * fastest:
            estimates["seepage_rate"] = replace(seepage, low=max(seepage.low, 0.0))
        else:
            findings.append(say("good", "unknown_seepage", fastest=fastest))
    return fitted(fit, estimates, findings)


def _leaked(p: Params, lengths: np.ndarray) -> np.ndarray:
    risen = p["leakage"] * geometric_sum(1 - p["leakage"] - p["seepage"], lengths)
    return (p["misread"] + (1 - p["misread"]) * risen)[:, None]


def _rises(samples: Samples, one_shot: np.ndarray, fastest: float) -> bool:
    """Whether the leaked share grows with length beyond doubt, at any speed of seepage."""
    lengths, values = samples.lengths, samples.values[:, 0]
    level = np.average(values, weights=1 / one_shot)
    scatter = np.nan_to_num(samples.uncertainties**2 * samples.sizes)[samples.length_index, 0]
    weights = 1 / np.maximum(one_shot * (level + one_shot), scatter.mean())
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


def check_balance(data: SequenceCounts, estimates: Mapping[str, Estimate | None]) -> list[Finding]:
    """Averaged over all preparations, no outcome changes with length, unless shots leak."""
    fidelity, decay = estimates.get("F"), estimates.get("decay")
    shots = data.counts.sum(axis=-1)
    measured = shots.all(axis=1)  # (sequences, bases)
    keep = measured.any(axis=1) & (data.lengths > 0)
    lengths = data.lengths[keep]
    if not (fidelity and decay and shots.shape[1] == data.dim and len(np.unique(lengths)) > 1):
        return []
    surplus = (data.counts[..., 0] - data.counts[..., -1]) / np.maximum(shots, 1)
    share = (surplus.mean(axis=1) * measured).sum(axis=1)[keep] / measured.sum(axis=1)[keep]
    # Leaked population returns no faster than the signal decays, or else it hardly builds up.
    steps = geometric_sum(float(np.clip(decay.value, 0, 1)), lengths)
    steps -= steps.mean()
    gains = steps / (steps @ steps + 1e-300)
    slope = gains @ share  # about −leakage, which reads as all ones; F lacks 1/d of it
    pulls, chains = gains * (share - share.mean() - slope * steps), chains_of(data, keep)
    totals = pulls if chains is None else sum_by(chains, pulls)
    err = np.sqrt(max(pulls @ pulls, totals @ totals))
    of_flip = 2 * (1 - decay.value) ** 2  # at most, if a gate of its own prepares |1⟩
    sigmas, harm = (abs(slope) - of_flip) / (err + 1e-300), -slope / data.dim / fidelity.err
    clear = sigmas > SIGNIFICANT_SIGMAS and abs(harm) > 1
    # Weaker evidence is enough where it would put F far outside its interval.
    if clear or (sigmas > Z95 and harm > SIGNIFICANT_SIGMAS):
        return [say("doubtful", "hidden_leakage/balance", leakage=abs(slope))]
    return []


def check_floor(result: Result, dim: int) -> list[Finding]:
    """No readout error takes the asymptote of one preparation below 1/d of the curve's start."""
    if (level := fitted_asymptote(result)) is None:
        return []
    (low, high), means = level, result.curves["mean"].dropna()
    # A quarter of the interval beyond its end is about 3σ from the value.
    if high + (high - low) / 4 >= means.iloc[0] / dim or means.iloc[0] < means.iloc[-1]:
        return []
    return [say("doubtful", "hidden_leakage/floor", level=high)]

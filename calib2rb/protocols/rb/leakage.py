"""Leakage and seepage per Clifford, from the shots that were found outside the qubit levels.

Each element moves the share `leakage` of the qubits' population out, and the share `seepage` of
the leaked population back (Wood and Gambetta's L₁ and L₂). With λ = 1 − leakage − seepage,

    leaked(m) = leaked(0)·λᵐ + leakage·(1 − λᵐ)/(1 − λ)
"""

from dataclasses import replace

import numpy as np

from calib2rb.core.data import SequenceCounts
from calib2rb.core.result import Estimate, Result, doubt, remark
from calib2rb.fitting import diagnostics
from calib2rb.fitting.combination import merged
from calib2rb.fitting.engine import fit_decays
from calib2rb.fitting.fit import DecayFit
from calib2rb.fitting.problem import Params
from calib2rb.fitting.samples import Samples
from calib2rb.fitting.scatter import rough_covariance
from calib2rb.moments.bloch_walk import geometric_sum


def with_leakage(result: Result, data: SequenceCounts, leaked: np.ndarray) -> Result:
    """The result of standard RB with `leakage_rate` and `seepage_rate` added."""
    leakage = _estimate_leakage(data, leaked)
    estimates = {**result.estimates, **leakage.estimates}
    return replace(merged({"": result, "Leakage": leakage}, estimates), details=result.details)


def _estimate_leakage(data: SequenceCounts, leaked: np.ndarray) -> Result:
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
    )
    # Faster seepage would be over by the second length, and look like misread shots.
    fastest = min(2 / samples.distinct_lengths[1], 0.5)
    fit = _fit(samples, 1 / shots[keep, None], fastest)
    leakage, seepage = fit.estimate("leakage"), fit.estimate("seepage")
    findings = diagnostics.check_shape(fit)
    estimates["leakage_rate"] = leakage
    if seepage and seepage.high < 0.99 * fastest:
        estimates["seepage_rate"] = replace(seepage, low=max(seepage.low, 0.0))
    elif leakage and leakage.low > 0:
        problem = "The lengths do not show how fast leaked population returns."
        findings.append(
            remark("unknown_seepage", f"{problem} The rate holds if that is below {fastest:.2g}.")
        )
    return diagnostics.conclude(estimates, findings, fit=fit)


def _leaked(p: Params, lengths: np.ndarray) -> np.ndarray:
    rate = 1 - p["leakage"] - p["seepage"]
    return (p["initial"] * rate**lengths + p["leakage"] * geometric_sum(rate, lengths))[:, None]


def _fit(samples: Samples, one_shot: np.ndarray, fastest: float) -> DecayFit:
    lengths, means = samples.distinct_lengths, samples.means[:, 0]

    def trial(total: float) -> Params:
        shapes = np.column_stack([(1 - total) ** lengths, geometric_sum(1 - total, lengths)])
        initial, leakage = np.linalg.lstsq(shapes, means)[0]
        leakage = np.clip(leakage, 0, total)
        return {"initial": initial, "leakage": leakage, "seepage": total - leakage}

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

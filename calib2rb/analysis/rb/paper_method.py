"""The fitting procedure of Nakata et al. for one qubit, kept for comparison.

f comes from the survival of |0⟩ with a free asymptote. The mean of D_z², shot noise included, is
fitted with two free exponentials, of which the slower is taken for u, and the second is refitted
with the first subtracted. Where one exponential fits, both rates are set equal. All fits are
unweighted. The uncertainties, which the paper leaves open, are from a bootstrap over sequences.
They leave out the procedure's biases, whose size the joint fit shows.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtrc

from calib2rb.core.data import SequenceCounts
from calib2rb.core.error_split import coherent_error, incoherent_error
from calib2rb.core.result import Z95, Estimate, Result, doubt, failure, remark
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.models.moments.bloch_walk import counts_by_axis
from calib2rb.stats import checks as diagnostics
from calib2rb.stats.curves import curve_table
from calib2rb.stats.least_squares import least_squares
from calib2rb.stats.nested_sequences import chains_of
from calib2rb.stats.samples import Samples, shot_average
from calib2rb.stats.starting_values import scan_decay

RESAMPLES = 100  # which give an uncertainty to 7%
FEWEST_LENGTHS = 5  # one more than two exponentials have parameters
INVISIBLE = 0.01  # a misfit, relative to the first point, that a plot would not show
NO_NONUNITAL = "The paper's method takes |α|² from a model, so it gives H_unital and not H."
# Two close exponentials lie in a long, flat valley, which takes many steps to follow.
_least_squares = partial(least_squares, tolerance=1.5e-8, evaluations=200)


def estimate_as_in_paper(data: SequenceCounts) -> Result:
    samples = _samples(data)
    lengths, details = samples.distinct_lengths, {"method": "paper"}
    if len(lengths) < FEWEST_LENGTHS or samples.sizes.min() < 2:
        problem = f"The paper's method needs {FEWEST_LENGTHS} lengths of two sequences or more."
        return diagnostics.conclude({}, [failure("few_lengths", problem)], details=details)

    start, single = _start(samples)
    best = _fit(lengths, samples.means, start, single)
    resampled = [_quantities(_fit(lengths, means, best, single)) for means in _resamples(samples)]
    estimates: dict[str, Estimate | None] = {}
    for name, value in _quantities(best).items():
        values = np.array([each[name] for each in resampled])
        low, high = np.percentile(values, [2.5, 97.5])
        err = float(values.std(ddof=1))
        found = Estimate(float(value), err, float(min(low, value)), float(max(high, value)))
        estimates[name] = found if 1e-12 < err < np.inf else None

    findings = [
        remark("no_nonunital", NO_NONUNITAL),
        *diagnostics.check_lengths(samples, best[1]),
        *diagnostics.check_sequences(samples),
        *diagnostics.check_range("u", estimates["u"], 0, 1),
        *diagnostics.check_range("H_unital", estimates["H_unital"], 0, 1),
    ]
    if single:
        problem = "One exponential fits, so both rates were set equal. That assumes H_unital ≥ 1"
        findings.append(doubt("equal_rates", f"{problem}; the joint method measures it."))
    if estimates["H_unital"] is None:
        findings.append(
            failure("undetermined", "The resampled fits give no uncertainty. Use the joint method.")
        )
    curves = curve_table(samples, lambda at: _means(best, at))
    return diagnostics.conclude(estimates, findings, details=details, curves=curves)


def _samples(data: SequenceCounts) -> Samples:
    counts = counts_by_axis(data)[:, :, 2]
    zeros, _ = shot_average(counts, np.array([1.0, 0.0]))
    samples = Samples(
        lengths=data.lengths,
        values=np.stack([zeros[:, 0], (zeros[:, 0] - zeros[:, 1]) ** 2], axis=1),
        names=("survival", "D_z²"),
        resolution=1 / counts.sum(axis=-1).max(),
        chains=chains_of(data),
    )
    return samples.subset(samples.known[:, 0] & samples.known[:, 1])


def _means(params: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    amplitude, f, asymptote, slow, u, fast, c = params
    survival = amplitude * f**lengths + asymptote
    return np.stack([survival, slow * u**lengths + fast * c**lengths], axis=1)


def _start(samples: Samples) -> tuple[np.ndarray, bool]:
    """First values, and whether the squares look like a single exponential."""
    lengths, (survival, squares) = samples.distinct_lengths, samples.means.T
    amplitude, f = scan_decay(lengths, survival - 0.5)
    height, rate = _least_squares(
        lambda p: p[0] * p[1] ** lengths - squares, np.array(scan_decay(lengths, squares))
    )
    misfit = height * rate**lengths - squares
    p_value = chdtrc(len(lengths) - 2, np.sum((misfit / samples.errors[:, 1]) ** 2))
    if p_value > 0.05 or np.abs(misfit).max() < INVISIBLE * squares[0]:
        return np.array([amplitude, f, 0.5, height, rate, 0, rate]), True
    half = len(lengths) // 2
    slow, u = scan_decay(lengths[half:], squares[half:])
    fast, c = scan_decay(lengths, squares - slow * u**lengths, lowest_rate=-0.5)
    return np.array([amplitude, f, 0.5, slow, u, fast, c]), False


def _fit(lengths: np.ndarray, means: np.ndarray, start: np.ndarray, single: bool) -> np.ndarray:
    survival, squares = means.T

    def decay(target: np.ndarray, first: np.ndarray) -> np.ndarray:
        return _least_squares(lambda p: p[0] * p[1] ** lengths - target, first)

    first_order = _least_squares(lambda p: p[0] * p[1] ** lengths + p[2] - survival, start[:3])
    if single:
        height, rate = decay(squares, start[3:5])
        return np.array([*first_order, height, rate, 0, rate])
    both = _least_squares(
        lambda p: p[0] * p[1] ** lengths + p[2] * p[3] ** lengths - squares, start[3:]
    )
    fast, slow = sorted(both.reshape(2, 2), key=lambda term: term[1])
    return np.array([*first_order, *slow, *decay(squares - slow[0] * slow[1] ** lengths, fast)])


def _resamples(samples: Samples) -> np.ndarray:
    """Means of shape (resamples, lengths, curves). The seed is fixed: same counts, same result."""
    rng = np.random.default_rng(0)
    if (chains := samples.nested_chains) is not None:  # they are drawn whole
        distinct, index = np.unique(chains, return_inverse=True)
        shares = rng.dirichlet(np.ones(len(distinct)), RESAMPLES).T[index, :, None]
        totals = samples.sum_by_length(shares * samples.values[:, None])
        return (totals / samples.sum_by_length(shares)).swapaxes(0, 1)
    groups = (samples.values[samples.lengths == length] for length in samples.distinct_lengths)
    return np.stack([rng.choice(rows, (RESAMPLES, len(rows))).mean(axis=1) for rows in groups], 1)


def _quantities(params: np.ndarray) -> dict[str, float]:
    f, u, c = params[[1, 4, 6]]
    h = (c - 0.9 * f**2 + 0.2 * u) / 0.3
    return {
        "F": (1 + f) / 2,
        "u": u,
        "H_unital": 1 - 0.75 * (u - h),
        "decay": f,
        "c": c,
        "coherent_error": coherent_error(f, u, 2),
        "incoherent_error": incoherent_error(u, 2),
    }


def cross_checked(paper: Result, joint: Result) -> Result:
    """The result of the paper's method, doubtful unless the joint fit bears it out."""
    findings = [
        finding.about("Joint fit")
        for finding in joint.findings
        if finding.verdict != "good" and finding.code not in paper.codes
    ]
    # The paper's values stand even where the joint fit gives none.
    findings = [replace(finding, verdict="doubtful") for finding in findings]
    if disputes := _disputes(paper.estimates, joint.estimates):
        problem = "The paper's method may be off by more than its uncertainty: the joint fit gives"
        findings.append(doubt("biased_method", f"{problem} {disputes}. Use the joint method."))
    return replace(paper, findings=(*paper.findings, *findings))


def _disputes(paper: Mapping[str, Estimate | None], joint: Mapping[str, Estimate | None]) -> str:
    """The joint estimates that lie outside the paper's interval, or reach far beyond it."""

    def disputes(theirs: Estimate, ours: Estimate) -> bool:
        farthest = max(abs(end - theirs.value) for end in (ours.low, ours.high))
        outside = not theirs.low <= ours.value <= theirs.high
        return farthest > (Z95 if outside else SIGNIFICANT_SIGMAS) * theirs.err

    return ", ".join(
        f"{name} = {ours}"
        for name, theirs in paper.items()
        if theirs and (ours := joint.get(name)) and disputes(theirs, ours)
    )

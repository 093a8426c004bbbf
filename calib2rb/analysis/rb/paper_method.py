"""The fitting procedures of Nakata et al., kept for comparison.

On one qubit, f comes from the survival of |0⟩ with a free asymptote. The mean of D_z², shot noise
included, is fitted with two free exponentials, of which the slower is taken for u, and the second
is refitted with the first subtracted. Where one exponential fits, both rates are set equal. All
fits are unweighted. The uncertainties, which the paper leaves open, are from a bootstrap over
sequences. They leave out the procedure's biases, whose size the joint fit shows.

On a pair it reads ZZ alone, and takes u from a separate unitarity run. Three choices of input and
observable then bring in one unknown rate each, with amplitudes in the ratios of the paper's table.
Those hold for perfect preparation and readout only, and the uncertainties leave that bias out.
Unlike the paper, it removes the shot noise from the squares. Neither procedure can see |α|².
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from calib2rb.analysis.rb import checks
from calib2rb.analysis.rb.findings import say
from calib2rb.analysis.rb.results import Estimates, curve_table, unfitted, with_findings
from calib2rb.analysis.rb.standard import estimate_rb
from calib2rb.analysis.rb.unitarity import estimate_unitarity
from calib2rb.circuits.designs.decays import IRREPS, h_from_rates, irrep_amplitudes
from calib2rb.core.data import SequenceCounts
from calib2rb.core.infidelity import coherent_infidelity, incoherent_infidelity
from calib2rb.core.result import Z95, Estimate, Result
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.models.moments import bloch_walk, pairs
from calib2rb.stats.decay_fit import DecayFit, fit_decays
from calib2rb.stats.intervals import propagate
from calib2rb.stats.least_squares import Params, least_squares, scan_decay
from calib2rb.stats.samples import Samples, kept_samples, shot_average
from device_models._io.errors import InputError
from device_models.channels.channel import fidelity, self_adjointness

RESAMPLES = 100  # which give an uncertainty to 7%
FEWEST_LENGTHS = 5  # one more than two exponentials have parameters
INVISIBLE = 0.01  # a misfit, relative to the first point, that a plot would not show
_NUDGE = 1e-6  # of a rate, to see what follows from it
_ZZ, _GROUND, _RHO_MINUS = np.array([[1, -1, -1, 1], [1, 0, 0, 0], [1, 0, 0, -1]])
# For the rate that each step finds: its curve, and the diagonals of its input and observable.
_SQUARES = {
    "C_I": ("V²(ZZ, |00⟩)", _ZZ, _GROUND),
    "C_II": ("V²(ZZ, ZZ)", _ZZ, _ZZ),
    "C_III": ("V²(ρ₋, ρ₋)", _RHO_MINUS, _RHO_MINUS),
}


def of_qubit(data: SequenceCounts) -> Result:
    counts = bloch_walk.counts_by_axis(data)[:, :, 2]
    keep = counts.sum(axis=-1).min(axis=-1) > 0
    zero, one = shot_average(counts[keep], np.array([1.0, 0.0]))[0].T
    columns = {"survival": zero, "D_z²": (zero - one) ** 2}
    samples = kept_samples(data, keep, columns, 1 / counts.sum(axis=-1).max())
    lengths = samples.distinct_lengths
    if len(lengths) < FEWEST_LENGTHS or samples.sizes.min() < 2:
        findings = [say("failed", "few_lengths/paper", count=FEWEST_LENGTHS)]
        return unfitted((), findings, method="paper")

    start, single = _start(samples)
    best = _fit(lengths, samples.means, start, single)
    resampled = [_of_rates(_fit(lengths, means, best, single)) for means in _resamples(samples)]
    estimates: Estimates = {}
    for name, value in _of_rates(best).items():
        values = np.array([each[name] for each in resampled])
        (low, high), err = np.percentile(values, [2.5, 97.5]), float(values.std(ddof=1))
        found = Estimate(float(value), err, float(min(low, value)), float(max(high, value)))
        estimates[name] = found if 1e-12 < err < np.inf else None

    findings = [say("good", "no_nonunital")]
    findings += checks.check_lengths(samples, best["f"]) + checks.check_sequences(samples)
    for name in ("u", "H_unital"):
        findings += checks.check_range(name, estimates[name], 0, 1)
    if single:
        findings.append(say("doubtful", "equal_rates"))
    if estimates["H_unital"] is None:
        findings.append(say("failed", "undetermined/resampled"))
    curves = curve_table(samples, (_means, best))
    return Result(
        estimates=estimates, findings=tuple(findings), details={"method": "paper"}, curves=curves
    )


def _means(p: Params, lengths: np.ndarray) -> np.ndarray:
    survival = p["amplitude"] * p["f"] ** lengths + p["asymptote"]
    return np.stack([survival, p["slow"] * p["u"] ** lengths + p["fast"] * p["c"] ** lengths], 1)


def _exponentials(lengths: np.ndarray, target: np.ndarray, *start: float) -> np.ndarray:
    """Fits the amplitude and the rate of one exponential, and then a constant or a second one."""
    residuals = {
        2: lambda p: p[0] * p[1] ** lengths - target,
        3: lambda p: p[0] * p[1] ** lengths + p[2] - target,
        4: lambda p: p[0] * p[1] ** lengths + p[2] * p[3] ** lengths - target,
    }[len(start)]
    # Two close exponentials lie in a long, flat valley, which takes many steps to follow.
    return least_squares(residuals, np.array(start), tolerance=1.5e-8, evaluations=200)


def _start(samples: Samples) -> tuple[Params, bool]:
    """First values, and whether the squares look like a single exponential."""
    lengths, (survival, squares) = samples.distinct_lengths, samples.means.T
    amplitude, f = scan_decay(lengths, survival - 0.5)
    start = {"amplitude": amplitude, "f": f, "asymptote": 0.5}
    slow, u = _exponentials(lengths, squares, *scan_decay(lengths, squares))
    misfit = slow * u**lengths - squares
    p_value = chdtrc(len(lengths) - 2, np.sum((misfit / samples.uncertainties[:, 1]) ** 2))
    if p_value > 0.05 or np.abs(misfit).max() < INVISIBLE * squares[0]:
        return start | {"slow": slow, "u": u, "fast": 0.0, "c": u}, True
    half = len(lengths) // 2
    slow, u = scan_decay(lengths[half:], squares[half:])
    fast, c = scan_decay(lengths, squares - slow * u**lengths, lowest_rate=-0.5)
    return start | {"slow": slow, "u": u, "fast": fast, "c": c}, False


def _fit(lengths: np.ndarray, means: np.ndarray, start: Params, single: bool) -> Params:
    (survival, squares), values = means.T, list(start.values())
    if single:
        slow = _exponentials(lengths, squares, *values[3:5])
        fast = np.array([0, slow[1]])
    else:
        both = _exponentials(lengths, squares, *values[3:]).reshape(2, 2)
        fast, slow = sorted(both, key=lambda term: term[1])
        fast = _exponentials(lengths, squares - slow[0] * slow[1] ** lengths, *fast)
    first_order = _exponentials(lengths, survival, *values[:3])
    return dict(zip(start, [*first_order, *slow, *fast], strict=True))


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


def _of_rates(p: Params) -> dict[str, float]:
    f, u, c = p["f"], p["u"], p["c"]
    h = (c - 0.9 * f**2 + 0.2 * u) / 0.3
    split = {
        "coherent_error": coherent_infidelity(f, u, 2),
        "incoherent_error": incoherent_infidelity(u, 2),
    }
    return {"F": (1 + f) / 2, "u": u, "H_unital": 1 - 0.75 * (u - h), "decay": f, "c": c, **split}


def of_pair(data: SequenceCounts, unitarity: SequenceCounts) -> Result:
    if unitarity.dim != data.dim:
        raise InputError(f"the unitarity run must be of a pair, got dimension {unitarity.dim}")
    paper = _by_steps(_pair_samples(data), estimate_unitarity(unitarity))
    # It is held against what the physical ranges make of f and u, which SPAM cannot bias.
    standard = estimate_rb(data)

    def value(name: str, f: float, u: float, *places: float) -> float:
        ranges = zip(pairs.pair_brackets({"f": f}).items(), places, strict=True)
        p = {key: low + place * (high - low) for (key, (low, high)), place in ranges}
        return pairs.QUANTITIES[name](p | {"f": f, "turn": u - f**2 - p["stretch"]})

    anywhere = [Estimate(0.5, 0.25, 0.0, 1.0)] * len(pairs.SECOND_ORDER_RANGES)
    inputs = standard.estimates["decay"], paper.estimates["u"], *anywhere
    rest = {name: propagate(partial(value, name), *inputs) for name in ("H_unital", *_SQUARES)}
    return cross_checked(paper, replace(standard, estimates={**standard.estimates, **rest}))


def _pair_samples(data: SequenceCounts) -> dict[str, Samples]:
    """The curve of each step, in their order."""
    counts = pairs.counts_by_basis(data)[:, :, pairs.PAIR_BASES.index("ZZ")]
    survival, _ = shot_average(counts[:, :1], _GROUND)
    samples = {"f": pairs.samples_of(data, survival, ("survival of |00⟩",))}
    for name, (curve, initial, observable) in _SQUARES.items():
        weights = np.outer(pairs.WALSH[1:] @ observable, pairs.WALSH[1:] @ initial).ravel() / 4
        square = pairs.unbiased_forms(counts, np.outer(weights, weights)[None])
        samples[name] = pairs.samples_of(data, square, (curve,))
    return samples


def _by_steps(samples: Mapping[str, Samples], purity: Result) -> Result:
    findings = [finding.about("Unitarity") for finding in purity.findings]
    failures = checks.check_signal(samples["f"], asymptote=1 / 4)
    if failures or not (u := purity.estimates["u"]):
        return unfitted(pairs.QUANTITIES, failures + findings, method="paper")
    fits, rates = {}, {"u": u.value}
    for name, curve in samples.items():
        fits[name] = _step(name, curve, rates)
        rates[name] = fits[name].params["rate"]

    def of_rates(rates: Params) -> pd.Series:
        f, named = rates["f"], {name: rates[name] for name in IRREPS}
        unital = self_adjointness(rates["u"], h_from_rates(f, rates, 4), 0, 4)
        return pd.Series({"F": fidelity(f, 4), "decay": f, "H_unital": unital, **named})

    estimates: Estimates = dict.fromkeys(pairs.QUANTITIES)
    if (influence := _influence(fits, rates, u.err)) is None:
        findings.append(say("failed", "undetermined/steps"))
    else:
        values = of_rates(rates)
        rises = [of_rates(rates | {name: rates[name] + _NUDGE}) - values for name in rates]
        errs = np.linalg.norm(influence.T @ np.array(rises) / _NUDGE, axis=0)
        estimates |= dict(zip(values.index, map(Estimate.symmetric, values, errs), strict=True))
    findings += checks.check_fit(fits["f"], rates["f"])
    findings += checks.check_shape(max((fits[name] for name in _SQUARES), key=lambda f: f.chi2))
    own = [curve_table(fit.samples, (fit.model, fit.params)) for fit in fits.values()]
    curves = pd.concat([*own, purity.curves], ignore_index=True)
    return Result(
        estimates=estimates, findings=tuple(findings), details={"method": "paper"}, curves=curves
    )


def _step(name: str, samples: Samples, known: Mapping[str, float]) -> DecayFit:
    """Fits one rate and one scale, with the earlier rates held."""
    table = {"f": 1.0} if name == "f" else irrep_amplitudes(*map(np.diag, _SQUARES[name][1:]))

    def model(p: Params, lengths: np.ndarray) -> np.ndarray:
        rates = {**known, name: p["rate"]}
        decays = [table[k] * rates[k] ** lengths[:, None] for k in table if k in rates]
        return p["scale"] * np.sum(decays, axis=0) + p.get("asymptote", 0)

    floor = {"asymptote": 1 / 4} if name == "f" else {}
    heights = (samples.means[:, 0] - floor.get("asymptote", 0)) / sum(table.values())
    scale, rate = scan_decay(samples.distinct_lengths, heights)
    start = known["f"] ** 2 if name in _SQUARES else rate
    return fit_decays(samples, model, {"rate": start, "scale": scale, **floor})


def _influence(
    fits: Mapping[str, DecayFit], rates: dict[str, float], u_err: float
) -> np.ndarray | None:
    """What independent sources of uncertainty do to each rate, directly and through earlier steps.

    The sources are the sequences, and for each rate the part of it that they do not show.
    """
    unshown = dict(zip(rates, np.eye(len(rates)), strict=True))
    influence = {"u": np.concatenate([np.zeros(len(fits["f"].influence)), u_err * unshown["u"]])}
    for name, fit in fits.items():
        if not (estimate := fit.estimate("rate")):
            return None
        shown = fit.influence[:, 0]
        rest = np.sqrt(max(estimate.err**2 - shown @ shown, 0))
        total = np.concatenate([shown, rest * unshown[name]])
        for earlier in (known for known in IRREPS if known in influence and name in _SQUARES):
            held = {known: rates[known] + _NUDGE * (known == earlier) for known in influence}
            moved = _step(name, fit.samples, held).params["rate"]
            total += (moved - rates[name]) / _NUDGE * influence[earlier]
        influence[name] = total
    return np.array(list(influence.values()))


def cross_checked(paper: Result, joint: Result) -> Result:
    """The paper's result, doubtful unless the joint fit bears it out. Its values always stand."""
    findings = [
        replace(finding.about("Joint fit"), verdict="doubtful")
        for finding in joint.findings
        if finding.verdict != "good" and finding.code not in paper.codes
    ]
    disputes = []  # joint estimates that lie outside the paper's interval, or reach far beyond it
    for name, theirs in paper.estimates.items():
        if theirs and (ours := joint.estimates.get(name)):
            farthest = max(abs(end - theirs.value) for end in (ours.low, ours.high))
            outside = not theirs.low <= ours.value <= theirs.high
            if farthest > (Z95 if outside else SIGNIFICANT_SIGMAS) * theirs.err:
                disputes.append(f"{name} = {ours}")
    if disputes:
        findings.append(say("doubtful", "biased_method", values=", ".join(disputes)))
    return with_findings(paper, findings)

"""F, u and H from second-order RB: of one qubit, in three bases or in Z alone, and of a pair.

Poor data gives a poor verdict, never an exception. Values are not clipped to their physical
ranges, which would bias them.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from calib2rb.analysis.rb import checks, paper_method
from calib2rb.analysis.rb.findings import say
from calib2rb.analysis.rb.leakage import check_balance
from calib2rb.analysis.rb.results import Estimates, fitted, unfitted, with_findings
from calib2rb.circuits.designs.decays import IRREPS
from calib2rb.core.data import SequenceCounts
from calib2rb.core.infidelity import coherent_infidelity, incoherent_infidelity
from calib2rb.core.result import Result
from calib2rb.models.moments import bloch_walk, pairs
from calib2rb.stats.decay_fit import DecayFit, fit_decays
from calib2rb.stats.intervals import with_ambiguity
from calib2rb.stats.least_squares import Params, Ranges, scan_decay
from calib2rb.stats.samples import Samples, chains_of
from device_models._io.errors import InputError

Quantities = Mapping[str, Callable[[Params], float]]
QUANTITIES: Quantities = {
    "F": lambda p: (1 + p["f"]) / 2,
    "u": bloch_walk.unitarity,
    "H": lambda p: 1 - 1.5 * p["turn"] - p["nonunital"] / 2,
    "H_unital": lambda p: 1 - 1.5 * p["turn"],
    "nonunital": lambda p: p["nonunital"],
    "decay": lambda p: p["f"],
    "c": bloch_walk.second_rate,
    "coherent_error": lambda p: coherent_infidelity(p["f"], bloch_walk.unitarity(p), 2),
    "incoherent_error": lambda p: incoherent_infidelity(bloch_walk.unitarity(p), 2),
}
BRACKETED = {
    "stretch": "(u + h)/2 − f²",
    "rest_II": "C_II − f² − (u − h)/8",
    "rest_III": "C_III − f² − (u − h)/4",
}
BOUNDS = {"amplitude": (-1.5, 1.5)}  # gate-dependent noise can take it a little above 1
STEEP_TILT = 1.0  # the measured axis is rotated by 55°, which takes 40% from D_z
CLEAR_SIGMAS = 5.0  # a point that is known to a fifth of its height


def estimate_2rb(data: SequenceCounts, *, method: str = "joint") -> Result:
    """One joint fit of a qubit's curves, or with method="paper" the procedure of Nakata et al."""
    _require_known(method)
    if data.dim != 2 or not set(data.bases) <= set("XYZ"):
        raise InputError(f"one-qubit 2-RB needs bases among X, Y and Z, got {list(data.bases)}")
    data = _usable(data)
    shots = bloch_walk.counts_by_axis(data).sum(axis=-1)
    if not shots[:, :, 2].all(axis=-1).any():
        return unfitted(QUANTITIES, [say("failed", "missing_circuits")], method=method)
    samples = bloch_walk.walk_samples(data)
    if findings := checks.check_signal(samples):
        has_shortest = np.isin([1, 2], samples.lengths).all()
        if has_shortest and not checks.check_signal(samples, 1) and samples.means[0, 1] > 0:
            findings = [say("failed", "turned_away")]  # the squares outlast the signal
        return unfitted(QUANTITIES, findings, samples, method=method)
    if method == "paper":
        paper = paper_method.of_qubit(data)
        paper = replace(paper, estimates={**dict.fromkeys(QUANTITIES), **paper.estimates})
        return paper_method.cross_checked(paper, estimate_2rb(data))

    has_squares, has_transverse = np.count_nonzero(samples.sizes[:, 1:3], axis=0) > 1
    z_only = bool(has_squares and not has_transverse)
    fit = _fit_qubit(samples, shots, z_only, slice(None))
    if not fit.explained and samples.sizes[:3, 0].any():
        # After a fast decay, chance in the long tail can lead the first scan astray.
        fit = min(fit, _fit_qubit(samples, shots, z_only, slice(3)), key=lambda each: each.chi2)
    best = fit.shrunk() if z_only else fit.nudged_to_zero("turn")
    # A profile trusts the weights. Clear of the bound, the sequences' own scatter can check it.
    rotation = fit.estimate("turn") if z_only else None
    linear = fit.linearised if rotation and rotation.value > CLEAR_SIGMAS * rotation.err else None
    estimates = _estimates(fit, QUANTITIES, best, bloch_walk.squared_visibility(best), 0.5, linear)

    if missing := ", ".join(name for name in "FuH" if not estimates[name]):
        key = "undetermined" if has_squares else "undetermined/shots"
        findings.append(say("failed", key, names=missing))
    # Under a steep tilt only two clear points of D_z can tell f from the amplitude.
    weak = abs(samples.means[1, 0]) < CLEAR_SIGMAS * samples.uncertainties[1, 0]
    if weak and fit.params["tilt"] > STEEP_TILT and abs(fit.params["amplitude"]) < 0.5:
        findings.append(say("doubtful", "turned_away"))
    findings += check_balance(data, estimates) + checks.check_precision("H", estimates["H"])
    (low, high), slack = bloch_walk.stretch_range(fit.params), (1 - fit.params["f"]) ** 2 / 2
    ranges = {"stretch": (min(low, 0) - slack, high + slack)}
    result = _result(fit, QUANTITIES, estimates, 2, ranges, bases="Z" if z_only else "XYZ")
    return with_findings(result, findings)


def estimate_pair_2rb(
    data: SequenceCounts, *, method: str = "joint", unitarity: SequenceCounts | None = None
) -> Result:
    """One joint fit of all curves, or with method="paper" the steps that need a `unitarity` run."""
    _require_known(method)
    if (method == "paper") != (unitarity is not None):
        raise InputError('on a pair, method "paper" takes a separate unitarity run; no other does')
    if unitarity is not None:
        return paper_method.of_pair(data, unitarity)
    counts = pairs.counts_by_basis(data)
    samples = pairs.samples_of(data, pairs.pair_statistics(counts), pairs.CURVES)
    if findings := checks.check_signal(samples):
        return unfitted(pairs.QUANTITIES, findings, samples, method=method)

    shots = counts.sum(axis=-1)
    fit = _fit_pair(samples, shots)
    visibility = pairs.irrep_visibilities(fit.params)[0]
    estimates = _estimates(fit, pairs.QUANTITIES, fit.params, visibility, pairs.NONUNITAL_WEIGHT)
    if missing := ", ".join(name for name in "FuH" if not estimates[name]):
        lacking = np.array(pairs.PAIR_BASES)[~(shots > 1).all(axis=1).any(axis=0)]
        key = "undetermined/bases" if len(lacking) else "undetermined"
        findings.append(say("failed", key, names=missing, bases=" and ".join(lacking)))
    findings += checks.check_precision("H", estimates["H"])
    slack, brackets = (1 - fit.params["f"]) ** 2, pairs.pair_brackets(fit.params)
    ranges = {name: (low - slack, high + slack) for name, (low, high) in brackets.items()}
    return with_findings(_result(fit, pairs.QUANTITIES, estimates, 4, ranges), findings)


def _require_known(method: str) -> None:
    if method not in ("joint", "paper"):
        raise InputError(f"method must be one of joint, paper, got {method!r}")


def _usable(data: SequenceCounts) -> SequenceCounts:
    """Leaves out what was not run, and length 0 if it can be spared.

    Length 0 is one fixed gate, so it lies off the curve when noise depends on the gate.
    """
    keep = data.counts.sum(axis=(1, 2, 3)) > 0
    if len(np.unique(data.lengths[keep & (data.lengths > 0)])) >= 3:
        keep &= data.lengths > 0
    return SequenceCounts(
        lengths=data.lengths[keep].astype(np.int64),
        counts=data.counts[keep],
        bases=data.bases,
        order=None if data.order is None else data.order[keep],
        sequence=chains_of(data, keep),
        independent=data.independent,
    )


def _fit_qubit(samples: Samples, shots: np.ndarray, z_only: bool, scanned: slice) -> DecayFit:
    """Its start comes from the `scanned` lengths."""
    lengths, means = samples.distinct_lengths[scanned], samples.means[scanned]
    amplitude, f = scan_decay(lengths, means[:, 0], lowest_rate=-1 / 3)
    if amplitude < 0 and f < 0:  # far likelier a fast decay, with noise at the second length
        amplitude, f = scan_decay(lengths, means[:, 0])
    start = dict.fromkeys(("turn", "nonunital", "excess", "tilt", "mismatch"), 0.0)
    start |= {"amplitude": amplitude, "f": f, "stretch": (1 - f) ** 2 / 4}
    shares = np.concatenate([np.geomspace(1e-3, 0.5, 15), 1 - np.geomspace(0.4, 1e-3, 15)])
    trials = [start | {"turn": share * max(1 - bloch_walk.unitarity(start), 0)} for share in shares]
    trials += [trial | {"tilt": bloch_walk.steepest_tilt(trial)} for trial in trials]
    model = bloch_walk.walk_means
    start = min(trials, key=lambda p: np.nansum((model(p, lengths) - means)[:, 1:3] ** 2))
    # D_z² feels `turn` only through its square at first, and a negative `stretch` can hide it.
    in_z = {"turn": (0, 1), "stretch": (-(start["turn"] ** 1.5) / 10 - 1e-12, np.inf)}
    return fit_decays(
        samples,
        model,
        start | ({"mismatch_z": 0.0} if z_only else {"skew": 0.0, "flip": 0.0}),
        covariance=lambda p: bloch_walk.walk_covariance(p, samples.lengths, shots),
        bounds=BOUNDS | in_z if z_only else BOUNDS,
        brackets=bloch_walk.walk_brackets,
        profile="turn" if z_only else None,
        scatter_grows=True,
    )


def _fit_pair(samples: Samples, shots: np.ndarray) -> DecayFit:
    amplitude, f = scan_decay(samples.distinct_lengths, samples.means[:, 0], lowest_rate=-1 / 15)
    _, u = scan_decay(samples.distinct_lengths, samples.means[:, 1])
    excesses = (f"excess_{name}" for name in IRREPS)
    start = dict.fromkeys((*pairs.SECOND_ORDER_RANGES, *excesses, "nonunital", "mismatch"), 0.0)
    return fit_decays(
        samples,
        pairs.pair_means,
        start | {"amplitude": amplitude, "f": f, "turn": max(u - f**2, 0)},
        covariance=lambda p: pairs.pair_covariance(p, samples.lengths, shots),
        bounds=BOUNDS,
        brackets=pairs.pair_brackets,
    )


def _estimates(
    fit: DecayFit,
    quantities: Quantities,
    best: Params,
    squared_visibility: float,
    nonunital_weight: float,
    other: DecayFit | None = None,
) -> Estimates:
    """The values at `best`, with intervals that are no narrower than those of an `other` fit."""
    # Lost visibility was put down to readout. Had preparation lost it all, |α|² would be smaller.
    inflation = max(best["nonunital"], 0) * float(np.clip(1 - squared_visibility, 0, 1))
    ambiguity = {"nonunital": -inflation, "H": nonunital_weight * inflation}
    estimates: Estimates = dict.fromkeys(quantities)
    for name, quantity in quantities.items():
        if (found := fit.estimate(quantity)) and found.err < 1:
            if other and (rival := other.estimate(quantity)):
                low, high = min(found.low, rival.low), max(found.high, rival.high)
                found = replace(found, err=max(found.err, rival.err), low=low, high=high)
            found = with_ambiguity(found, ambiguity[name]) if name in ambiguity else found
            value = float(np.clip(quantity(best), found.low, found.high))
            estimates[name] = replace(found, value=value)
    return estimates


def _result(
    fit: DecayFit,
    quantities: Quantities,
    estimates: Estimates,
    dim: int,
    ranges: Ranges,
    **details: str,
) -> Result:
    """Physical ranges hold for one channel. Noise that varies by gate gets slack of (1 − f)²."""
    amplitude, f = fit.params["amplitude"], fit.params["f"]
    limits = {"F": (1 / (dim + 1), 1), "u": (0, 1), "H_unital": (-np.inf, 1 + (1 - f) ** 2 / dim)}
    unphysical = []
    for name, ends in (limits | dict(ranges)).items():
        found = estimates[name] if name in limits else fit.without_bracket(name)
        unphysical += checks.check_range(BRACKETED.get(name, name), found, *ends)
    findings = checks.check_sign(amplitude) + checks.check_fit(fit, f) + unphysical[:1]
    visibility = float(abs(amplitude))
    result = fitted(fit, estimates, findings, method="joint", **details, visibility=visibility)
    errs = np.array([found.err for name in "FuH" if (found := estimates[name])])
    if len(errs) < 3:
        return result
    covariance = fit.covariance_of([quantities[name] for name in "FuH"])
    np.fill_diagonal(covariance, errs**2)
    return replace(result, covariance=covariance)

"""F, u and H of one qubit from second-order RB, in three bases or in Z alone."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calib2rb.analysis.rb.hidden_leakage import check_balance
from calib2rb.analysis.rb.paper_method import cross_checked, estimate_as_in_paper
from calib2rb.core.data import SequenceCounts
from calib2rb.core.error_split import coherent_error, incoherent_error
from calib2rb.core.result import Estimate, Finding, Result, doubt, failure
from calib2rb.models.moments.bloch_walk import (
    counts_by_axis,
    second_rate,
    squared_visibility,
    steepest_tilt,
    stretch_range,
    unitarity,
    walk_brackets,
    walk_covariance,
    walk_means,
    walk_samples,
)
from calib2rb.stats import checks as diagnostics
from calib2rb.stats.checks import check_range
from calib2rb.stats.curves import curve_table
from calib2rb.stats.decay_fit import DecayFit
from calib2rb.stats.intervals import at_least, with_ambiguity
from calib2rb.stats.joint_fit import fit_decays
from calib2rb.stats.least_squares import Params
from calib2rb.stats.nested_sequences import chains_of
from calib2rb.stats.samples import Samples
from calib2rb.stats.starting_values import scan_decay
from device_models._io.errors import InputError

QUANTITIES: dict[str, Callable[[Params], float]] = {
    "F": lambda p: (1 + p["f"]) / 2,
    "u": unitarity,
    "H": lambda p: 1 - 1.5 * p["turn"] - p["nonunital"] / 2,
    "H_unital": lambda p: 1 - 1.5 * p["turn"],
    "nonunital": lambda p: p["nonunital"],
    "decay": lambda p: p["f"],
    "c": second_rate,
    "coherent_error": lambda p: coherent_error(p["f"], unitarity(p), 2),
    "incoherent_error": lambda p: incoherent_error(unitarity(p), 2),
}
METHODS = ("joint", "paper")
LARGEST_AMPLITUDE = 1.5  # gate-dependent noise can take it a little above 1
STEEP_TILT = 1.0  # the measured axis is rotated by 55°, which takes 40% from D_z
CLEAR_SIGMAS = 5.0  # a point that is known to a fifth of its height
AXIS_TILTED = (
    "The noise rotates the qubit so far from Z that D_z is too weak to give a reliable F. Add "
    "sequences at the shortest lengths, or reduce the error per element."
)


def estimate_2rb(data: SequenceCounts, *, method: str = "joint") -> Result:
    """Estimates from one qubit's counts. Poor data gives a poor verdict, never an exception.

    `method` is "joint", or "paper" for the procedure of Nakata et al. Values are not clipped to
    their physical ranges, which would bias them.
    """
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, got {method!r}")
    if data.dim != 2 or not set(data.bases) <= set("XYZ"):
        raise InputError(f"one-qubit 2-RB needs bases among X, Y and Z, got {list(data.bases)}")
    data = _usable(data)
    details: dict[str, float | str] = {"method": method}
    undetermined = dict.fromkeys(QUANTITIES)
    if not counts_by_axis(data)[:, :, 2].any(axis=-1).all(axis=-1).any():
        problem = "No sequence was measured in Z from both preparations. Run each from 0 and 1."
        return diagnostics.conclude(
            undetermined, [failure("missing_circuits", problem)], details=details
        )
    samples = walk_samples(data)
    if findings := diagnostics.check_signal(samples):
        if _squares_outlast_the_signal(samples):
            findings = [failure("turned_away", AXIS_TILTED)]
        curves = curve_table(samples)
        return diagnostics.conclude(undetermined, findings, details=details, curves=curves)
    if method == "paper":
        result = estimate_as_in_paper(data)
        result = replace(result, estimates={**undetermined, **result.estimates})
        return cross_checked(result, estimate_2rb(data))

    has_squares, has_transverse = np.count_nonzero(samples.sizes[:, 1:3], axis=0) > 1
    z_only = bool(has_squares and not has_transverse)
    fit = _fit(data, samples, _start(samples), z_only)
    if not fit.explained and (early := _shortest_lengths(samples)).known[:, 0].any():
        # After a fast decay, chance in the long tail can lead the first scan astray.
        fit = min(fit, _fit(data, samples, _start(early), z_only), key=lambda each: each.chi2)
    estimates, covariance = _estimates(fit, z_only)
    findings = [
        *_check_determined(estimates, has_squares),
        *diagnostics.check_sign(fit.params["amplitude"]),
        *diagnostics.check_fit(fit, fit.params["f"]),
        *_check_physical(fit, estimates)[:1],
        *_check_tilt(fit),
        *check_balance(data, estimates),
        *diagnostics.check_precision("H", estimates["H"]),
    ]
    details |= {
        "bases": "Z" if z_only else "XYZ",
        "visibility": float(abs(fit.params["amplitude"])),
    }
    return diagnostics.conclude(
        estimates, findings, fit=fit, details=details, covariance=covariance
    )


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


def _fit(data: SequenceCounts, samples: Samples, start: Params, z_only: bool) -> DecayFit:
    shots = counts_by_axis(data).sum(axis=-1)
    bounds = {"amplitude": (-LARGEST_AMPLITUDE, LARGEST_AMPLITUDE)}
    if z_only:
        start = {**start, "mismatch_z": 0.0}
        # D_z² feels `turn` only through its square at first, and a negative `stretch` can hide it.
        bounds |= {"turn": (0, 1), "stretch": (-(start["turn"] ** 1.5) / 10 - 1e-12, np.inf)}
    else:
        start = {**start, "skew": 0.0, "flip": 0.0}
    return fit_decays(
        samples,
        walk_means,
        start,
        covariance=lambda p: walk_covariance(p, samples.lengths, shots),
        bounds=bounds,
        brackets=walk_brackets,
        profile="turn" if z_only else None,
        scatter_grows=True,
    )


def _squares_outlast_the_signal(samples: Samples) -> bool:
    if not np.isin([1, 2], samples.lengths).all() or diagnostics.check_signal(samples, 1):
        return False
    return bool(samples.means[0, 1] > 0)


def _shortest_lengths(samples: Samples) -> Samples:
    return samples.subset(samples.length_index < 3)


def _start(samples: Samples) -> dict[str, float]:
    lengths, means = samples.distinct_lengths, samples.means
    amplitude, f = scan_decay(lengths, means[:, 0], lowest_rate=-1 / 3)
    if amplitude < 0 and f < 0:  # far likelier a fast decay, with noise at the second length
        amplitude, f = scan_decay(lengths, means[:, 0])
    start = dict.fromkeys(("turn", "nonunital", "excess", "tilt", "mismatch"), 0.0)
    start |= {"amplitude": amplitude, "f": f, "stretch": (1 - f) ** 2 / 4}
    shares = np.concatenate([np.geomspace(1e-3, 0.5, 15), 1 - np.geomspace(0.4, 1e-3, 15)])
    trials = [start | {"turn": share * max(1 - unitarity(start), 0)} for share in shares]
    trials += [trial | {"tilt": steepest_tilt(trial)} for trial in trials]
    return min(trials, key=lambda p: np.nansum((walk_means(p, lengths) - means)[:, 1:3] ** 2))


def _estimates(fit: DecayFit, z_only: bool) -> tuple[dict[str, Estimate | None], np.ndarray | None]:
    best = fit.shrunk() if z_only else fit.nudged("turn", 0, np.inf)
    # Lost visibility was put down to readout. Had preparation lost it all, |α|² would be smaller.
    inflation = max(best["nonunital"], 0) * float(np.clip(1 - squared_visibility(best), 0, 1))
    ambiguity = {"nonunital": -inflation, "H": inflation / 2}
    estimates: dict[str, Estimate | None] = dict.fromkeys(QUANTITIES)
    # A profile trusts the weights. Clear of the bound, the sequences' own scatter can check it.
    clear = (
        z_only
        and (rotation := fit.estimate("turn"))
        and rotation.value > CLEAR_SIGMAS * rotation.err
    )
    linear = fit.linearised() if clear else None
    for name, quantity in QUANTITIES.items():
        if (found := fit.estimate(quantity)) and found.err < 1:
            found = at_least(found, linear.estimate(quantity) if linear else None)
            found = with_ambiguity(found, ambiguity[name]) if name in ambiguity else found
            value = float(np.clip(quantity(best), found.low, found.high))
            estimates[name] = replace(found, value=value)
    if not all(estimates[name] for name in "FuH"):
        return estimates, None
    covariance = fit.covariance_of([QUANTITIES[name] for name in "FuH"])
    errors = np.array([found.err for name in "FuH" if (found := estimates[name])])
    return estimates, covariance + np.diag(errors**2 - covariance.diagonal())


def _check_determined(estimates: dict[str, Estimate | None], has_squares: bool) -> list[Finding]:
    missing = ", ".join(name for name in "FuH" if estimates[name] is None)
    if not missing:
        return []
    remedy = "Add lengths and sequences" if has_squares else "Squares need two shots or more"
    return [failure("undetermined", f"The data does not determine {missing}. {remedy}.")]


def _check_tilt(fit: DecayFit) -> list[Finding]:
    """Under a steep tilt only two clear points of D_z can tell f from the amplitude."""
    weak = abs(fit.samples.means[1, 0]) < CLEAR_SIGMAS * fit.samples.errors[1, 0]
    steep = fit.params["tilt"] > STEEP_TILT and abs(fit.params["amplitude"]) < 0.5
    return [doubt("turned_away", AXIS_TILTED)] if weak and steep else []


def _check_physical(fit: DecayFit, estimates: dict[str, Estimate | None]) -> list[Finding]:
    low, high = stretch_range(fit.params)
    slack = (1 - fit.params["f"]) ** 2 / 2  # the order at which gate dependence enters
    stretch = fit.without_bracket("stretch")
    return [
        *check_range("F", estimates["F"], 1 / 3, 1),
        *check_range("u", estimates["u"], 0, 1),
        *check_range("H_unital", estimates["H_unital"], -np.inf, 1 + slack),
        *check_range("(u + h)/2 − f²", stretch, min(low, 0) - slack, high + slack),
    ]

"""F, u, the three C and H of a pair, from one run of second-order RB."""

from dataclasses import replace
from functools import partial

import numpy as np

from calib2rb.analysis.rb.paper_method import cross_checked
from calib2rb.analysis.rb.paper_method_of_pairs import estimate_by_steps
from calib2rb.analysis.rb.second_order import LARGEST_AMPLITUDE, METHODS
from calib2rb.analysis.rb.standard import estimate_rb
from calib2rb.circuits.designs.theory.irreps import IRREPS
from calib2rb.core.data import SequenceCounts
from calib2rb.core.result import Estimate, Finding, Result, failure
from calib2rb.models.moments.pairs import (
    CURVES,
    NONUNITAL_WEIGHT,
    PAIR_BASES,
    QUANTITIES,
    SECOND_ORDER_RANGES,
    counts_by_basis,
    irrep_visibilities,
    pair_brackets,
    pair_covariance,
    pair_means,
    pair_statistics,
    samples_of,
)
from calib2rb.stats import checks as diagnostics
from calib2rb.stats.checks import check_range
from calib2rb.stats.combination import propagate
from calib2rb.stats.curves import curve_table
from calib2rb.stats.decay_fit import DecayFit
from calib2rb.stats.intervals import with_ambiguity
from calib2rb.stats.joint_fit import fit_decays
from calib2rb.stats.least_squares import Params
from calib2rb.stats.samples import Samples
from calib2rb.stats.starting_values import scan_decay
from device_models._io.errors import InputError


def estimate_pair_2rb(
    data: SequenceCounts, *, method: str = "joint", unitarity: SequenceCounts | None = None
) -> Result:
    """One joint fit of all curves, or with method="paper" the steps that need a `unitarity` run.

    Poor data gives a poor verdict, never an exception. Values are not clipped to physical ranges.
    """
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, got {method!r}")
    if (method == "paper") != (unitarity is not None):
        raise InputError('on a pair, method "paper" takes a separate unitarity run; no other does')
    if unitarity is not None:
        paper = estimate_by_steps(data, unitarity)
        return cross_checked(paper, _from_f_and_u(data, paper.estimates["u"]))

    counts = counts_by_basis(data)
    shots = counts.sum(axis=-1)
    samples = samples_of(data, pair_statistics(counts), CURVES)
    details: dict[str, float | str] = {"method": method}
    if findings := diagnostics.check_signal(samples):
        curves = curve_table(samples) if samples.known.any() else None
        undetermined = dict.fromkeys(QUANTITIES)
        return diagnostics.conclude(undetermined, findings, details=details, curves=curves)

    fit = fit_decays(
        samples,
        pair_means,
        _start(samples),
        covariance=lambda p: pair_covariance(p, samples.lengths, shots),
        bounds={"amplitude": (-LARGEST_AMPLITUDE, LARGEST_AMPLITUDE)},
        brackets=pair_brackets,
    )
    estimates, covariance = _estimates(fit)
    findings = [
        *_check_complete(estimates, shots),
        *diagnostics.check_sign(fit.params["amplitude"]),
        *diagnostics.check_fit(fit, fit.params["f"]),
        *_check_physical(fit, estimates)[:1],
        *diagnostics.check_precision("H", estimates["H"]),
    ]
    details["visibility"] = abs(fit.params["amplitude"])
    return diagnostics.conclude(
        estimates, findings, fit=fit, details=details, covariance=covariance
    )


def _from_f_and_u(data: SequenceCounts, u: Estimate | None) -> Result:
    """What the physical ranges make of f and u. ZZ alone gives both, whatever the SPAM."""
    standard = estimate_rb(data)

    def value(name: str, f: float, u: float, *places: float) -> float:
        ranges = pair_brackets({"f": f}).items()
        p = {
            key: low + at * (high - low)
            for (key, (low, high)), at in zip(ranges, places, strict=True)
        }
        return QUANTITIES[name](p | {"f": f, "turn": u - f**2 - p["stretch"]})

    anywhere = [Estimate(0.5, 0.25, 0.0, 1.0)] * len(SECOND_ORDER_RANGES)
    rest = {
        name: propagate(partial(value, name), standard.estimates["decay"], u, *anywhere)
        for name in ("H_unital", "C_I", "C_II", "C_III")
    }
    return replace(standard, estimates={**standard.estimates, **rest})


def _start(samples: Samples) -> Params:
    lengths, means = samples.distinct_lengths, samples.means
    amplitude, f = scan_decay(lengths, means[:, 0], lowest_rate=-1 / 15)
    _, u = scan_decay(lengths, means[:, 1])
    excesses = (f"excess_{name}" for name in IRREPS)
    start = dict.fromkeys((*SECOND_ORDER_RANGES, *excesses, "nonunital", "mismatch"), 0.0)
    return start | {"amplitude": amplitude, "f": f, "turn": max(u - f**2, 0)}


def _estimates(fit: DecayFit) -> tuple[dict[str, Estimate | None], np.ndarray | None]:
    found = {name: fit.estimate(quantity) for name, quantity in QUANTITIES.items()}
    estimates = {name: each if each and each.err < 1 else None for name, each in found.items()}
    # The fit puts all lost visibility down to readout. The share of preparation inflates |α|².
    lost = float(np.clip(1 - irrep_visibilities(fit.params)[0], 0, 1))
    inflation = max(fit.params["nonunital"], 0) * lost
    for name, shift in (("nonunital", -inflation), ("H", NONUNITAL_WEIGHT * inflation)):
        if each := estimates[name]:
            estimates[name] = with_ambiguity(each, shift)
    if not all(estimates[name] for name in "FuH"):
        return estimates, None
    covariance = fit.covariance_of([QUANTITIES[name] for name in "FuH"])
    covariance[2, 2] += (NONUNITAL_WEIGHT * inflation) ** 2 / 3
    return estimates, covariance


def _check_complete(estimates: dict[str, Estimate | None], shots: np.ndarray) -> list[Finding]:
    undetermined = [name for name in "FuH" if estimates[name] is None]
    if not undetermined:
        return []
    usable = (shots > 1).all(axis=1).any(axis=0)
    remedy = "Add lengths and sequences"
    if not usable.all():
        lacking = " and ".join(np.array(PAIR_BASES)[~usable])
        remedy = f"Measure all four preparations in {lacking}, with two shots or more"
    return [
        failure("undetermined", f"The data does not determine {', '.join(undetermined)}. {remedy}.")
    ]


def _check_physical(fit: DecayFit, estimates: dict[str, Estimate | None]) -> list[Finding]:
    """The ranges hold for one channel; noise that varies by gate gets slack of the same order."""
    slack = (1 - fit.params["f"]) ** 2
    findings = [
        *check_range("F", estimates["F"], 1 / 5, 1),
        *check_range("u", estimates["u"], 0, 1),
        *check_range("H_unital", estimates["H_unital"], high=1 + slack / 4),
    ]
    labels = {
        "stretch": "(u + h)/2 − f²",
        "rest_II": "C_II − f² − (u − h)/8",
        "rest_III": "C_III − f² − (u − h)/4",
    }
    for name, (low, high) in pair_brackets(fit.params).items():
        findings += check_range(labels[name], fit.without_bracket(name), low - slack, high + slack)
    return findings

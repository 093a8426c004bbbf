"""F, u, the three C and H of a pair, from one run of second-order RB."""

from collections.abc import Callable

import numpy as np

from calib2rb.analysis import diagnostics
from calib2rb.analysis.data import SequenceCounts
from calib2rb.analysis.error_split import coherent_error, incoherent_error
from calib2rb.analysis.fitting.engine import fit_decays
from calib2rb.analysis.fitting.problem import Params
from calib2rb.analysis.fitting.samples import Samples
from calib2rb.analysis.fitting.start import scan_decay
from calib2rb.analysis.pair_model import (
    SECOND_ORDER_RANGES,
    pair_brackets,
    pair_covariance,
    pair_means,
    pair_rates,
)
from calib2rb.analysis.pair_statistics import CURVES, counts_by_basis, pair_statistics
from calib2rb.analysis.result import Result
from calib2rb.theory.irreps import IRREPS

QUANTITIES: dict[str, Callable[[Params], float]] = {
    "F": lambda p: (1 + 3 * p["f"]) / 4,
    "u": lambda p: pair_rates(p)[0],
    "H": lambda p: 1 - 15 / 8 * p["turn"] - 3 / 16 * p["nonunital"],
    "H_unital": lambda p: 1 - 15 / 8 * p["turn"],
    "nonunital": lambda p: p["nonunital"],
    "decay": lambda p: p["f"],
    "C_I": lambda p: pair_rates(p)[1],
    "C_II": lambda p: pair_rates(p)[2],
    "C_III": lambda p: pair_rates(p)[3],
    "coherent_error": lambda p: coherent_error(p["f"], pair_rates(p)[0], 4),
    "incoherent_error": lambda p: incoherent_error(pair_rates(p)[0], 4),
}


def estimate_pair_2rb(data: SequenceCounts, *, method: str = "joint") -> Result:
    counts = counts_by_basis(data)
    shots = counts.sum(axis=-1)
    samples = Samples(
        lengths=data.lengths,
        values=pair_statistics(counts),
        names=CURVES,
        resolution=1 / (3 * shots[shots > 0].mean()) if shots.any() else 1.0,
        order=data.order,
    )
    if findings := diagnostics.check_signal(samples):
        return diagnostics.conclude(dict.fromkeys(QUANTITIES), findings)
    fit = fit_decays(
        samples,
        pair_means,
        _start(samples),
        covariance=lambda p: pair_covariance(p, samples.lengths, shots),
        brackets=pair_brackets,
    )
    estimates = {name: fit.estimate(quantity) for name, quantity in QUANTITIES.items()}
    findings = diagnostics.check_fit(fit, fit.params["f"])
    return diagnostics.conclude(estimates, findings, fit=fit, details={"method": method})


def _start(samples: Samples) -> Params:
    lengths, means = samples.distinct_lengths, samples.means
    amplitude, f = scan_decay(lengths, means[:, 0], lowest_rate=-1 / 15)
    _, u = scan_decay(lengths, means[:, 1])
    excesses = (f"excess_{name}" for name in IRREPS)
    start = dict.fromkeys((*SECOND_ORDER_RANGES, *excesses, "nonunital", "offset"), 0.0)
    return start | {"amplitude": amplitude, "f": f, "turn": max(u - f**2, 0)}

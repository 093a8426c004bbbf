"""F, u and H of one qubit from second-order RB, in three bases or in Z alone."""

from collections.abc import Callable
from functools import partial

import numpy as np

from calib2rb.analysis import diagnostics
from calib2rb.analysis.bloch_walk import (
    counts_by_axis,
    second_rate,
    unitarity,
    walk_covariance,
    walk_means,
    walk_samples,
)
from calib2rb.analysis.data import SequenceCounts
from calib2rb.analysis.error_split import coherent_error, incoherent_error
from calib2rb.analysis.fitting.engine import fit_decays
from calib2rb.analysis.fitting.problem import Params, Ranges
from calib2rb.analysis.fitting.samples import Samples
from calib2rb.analysis.fitting.start import scan_decay
from calib2rb.analysis.result import Result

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


def estimate_2rb(data: SequenceCounts, *, method: str = "joint") -> Result:
    samples = walk_samples(data)
    if findings := diagnostics.check_signal(samples):
        return diagnostics.conclude(dict.fromkeys(QUANTITIES), findings)
    shots = counts_by_axis(data).sum(axis=-1)
    z_only = np.count_nonzero(samples.sizes[:, 2]) < 2
    fit = fit_decays(
        samples,
        walk_means,
        _start(samples, z_only),
        covariance=lambda p: walk_covariance(p, samples.lengths, shots),
        bounds={"turn": (0, 1)} if z_only else None,
        brackets=partial(_brackets, z_only=z_only),
        profile="turn" if z_only else None,
    )
    estimates = {name: fit.estimate(quantity) for name, quantity in QUANTITIES.items()}
    findings = diagnostics.check_fit(fit, fit.params["f"])
    return diagnostics.conclude(estimates, findings, fit=fit, details={"method": method})


def _brackets(p: Params, *, z_only: bool) -> Ranges:
    loss = min(abs(1 - p["f"]), 1)
    brackets = {
        "stretch": (0, loss**2 / 2 + 1e-12),
        "excess": (-0.02 - loss / 2, 0.02 + loss / 2),
    }
    if z_only:
        brackets["tilt"] = (0, 1e-3 + p["turn"])
    return brackets


def _start(samples: Samples, z_only: bool) -> Params:
    lengths, means = samples.distinct_lengths, samples.means
    amplitude, f = scan_decay(lengths, means[:, 0], lowest_rate=-1 / 3)
    start = dict.fromkeys(("turn", "nonunital", "excess", "tilt", "mismatch"), 0.0)
    start |= {"amplitude": amplitude, "f": f, "stretch": (1 - f) ** 2 / 4}
    turns = max(1 - unitarity(start), 0) * np.concatenate(
        [np.geomspace(1e-3, 0.5, 20), 1 - np.geomspace(0.4, 1e-3, 20)]
    )
    misfit = [
        np.nansum((walk_means(start | {"turn": t}, lengths) - means)[:, 1:3] ** 2) for t in turns
    ]
    return start | {"turn": turns[np.argmin(misfit)]}

"""What the physical model leaves unexplained: what it looks like, and how much infidelity it is."""

from collections.abc import Mapping

import numpy as np

from calib2rb.analysis.diagnosis.causes import DRIFT, FREQUENCY_NOISE
from calib2rb.analysis.diagnosis.goodness_of_fit import ModelTests
from calib2rb.analysis.diagnosis.group import Unexplained
from calib2rb.analysis.gate_sets.physical_fit import PhysicalFit
from calib2rb.core.result import Estimate
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.stats import multinomial

# Of the excess scatter, the share that may lie in circuits that feel a fluctuation only in second
# order, such as those measured in Z.
_SECOND_ORDER = 0.2
_ROUGH = 2.0  # the factor to which a misfit tells the size of what the model lacks
_JITTERS = {"detuning_mhz": FREQUENCY_NOISE, "amplitude_error": "amplitude_noise"}
_JITTERS |= {"pulse_phase_rad": "phase_noise"}


def unexplained(
    found: PhysicalFit, tests: ModelTests, costs: Mapping[int, float]
) -> Unexplained | None:
    """`costs` has each rotation's share of the infidelity, per unit squared.

    A rotation that the model lacks, or that fluctuates, adds to χ² and to the infidelity in
    proportion.
    """
    if tests.explained or not found.fit.dof:
        return None
    fit, unknowns, richer = found.fit, found.unknowns, tests.richer
    excess, of_rotations = fit.chi2 - fit.dof, richer.gain if richer else 0.0
    suspects: list[int] = []
    jittering = not fit.explained and unknowns.data.random and _jittering(found)
    if quantity := "detuning_mhz" if tests.jitter else jittering:
        look, suspects = _JITTERS[quantity], unknowns.of(quantity)
    elif tests.drifted:
        look, suspects = DRIFT, [int(np.argmin(tests.drift_p_values))]
    elif fit.explained or of_rotations > excess / 2:
        look, excess = "rotation", max(excess, of_rotations)
    else:
        look = "memory" if _grows_with_depth(found) else "readout"
    information = np.diag(fit.slope.information)
    per_chi2 = {k: cost / information[k] for k, cost in costs.items() if information[k] > 0}
    typical = [per_chi2[k] for k in suspects if k in per_chi2] or list(per_chi2.values())
    value, chance = max(excess, 0), np.sqrt(2 * fit.dof)
    ends = value, (value - 2 * chance) / _ROUGH, (value + 2 * chance) * _ROUGH
    share, low, high = np.clip(np.median(typical or 0) * np.array(ends), 0, 1).tolist()
    return Unexplained(share=Estimate(share, (high - low) / 4, low, high), looks_like=look)


def _grows_with_depth(found: PhysicalFit) -> bool:
    """Whether shallow circuits have less than half the others' excess. Readout spares none."""
    likelihood, (chi2, by_chance, _) = found.fit.likelihood, found.fit.misfits
    depths = likelihood.lengths[likelihood.played]
    shallow = depths <= max(depths.min(), depths.max() / 50)
    excess = (chi2 - by_chance) / by_chance.clip(min=1)
    return bool(shallow.all() or excess[shallow].mean() < excess[~shallow].mean() / 2)


def _jittering(found: PhysicalFit) -> str:
    """Among circuits of one length and delay, what those that stray most feel most, if anything."""
    unknowns, likelihood = found.unknowns, found.fit.likelihood
    rows, whitened = likelihood.played, found.fit.whitened
    information = np.sum(whitened.slopes**2, axis=-2).reshape(len(rows), -1, len(found.fit.point))
    felt = [information[..., unknowns.of(quantity)].sum(axis=-1) for quantity in _JITTERS]
    misfits = multinomial.pearson(likelihood.counts[rows], whitened.probabilities)
    chi2, by_chance = misfits[:2].reshape(2, len(rows), -1)
    alike = np.column_stack([unknowns.data.wait_ns[rows], likelihood.lengths[rows]])
    cells = np.unique(alike, axis=0, return_inverse=True)[1].ravel()

    def by_cell(values: np.ndarray) -> np.ndarray:
        return np.bincount(cells, values.sum(axis=1))[cells, None] + 1e-300

    excess = np.maximum(by_cell(chi2) / by_cell(by_chance) - 1, 0)

    def deviance(shape: np.ndarray) -> float:
        shares = (1 - _SECOND_ORDER) * shape * by_cell(by_chance) / by_cell(shape * by_chance)
        variance = 1 + excess * (shares + _SECOND_ORDER)
        return float(np.sum(chi2 / variance + by_chance * np.log(variance)))

    shapes = [*felt, np.ones(chi2.shape)]
    (best, quantity), (second, _), *_ = sorted(
        zip(map(deviance, shapes), [*_JITTERS, ""], strict=True)
    )
    return quantity if second - best > SIGNIFICANT_SIGMAS**2 else ""

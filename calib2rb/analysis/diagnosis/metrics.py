"""F, u and H of a diagnosed group: what 2-RB without a delay would find on the fitted device."""

import numpy as np

from calib2rb.analysis.diagnosis.group import FittedDevice, GroupDiagnosis
from calib2rb.analysis.diagnosis.significance import pulse_shapes
from calib2rb.analysis.gate_sets.metrics import with_doubts
from calib2rb.analysis.gate_sets.physical import system_of
from calib2rb.analysis.gate_sets.physical_parameters import SPAM
from calib2rb.core.result import Estimate, Result
from calib2rb.models.prediction.asymptotic_rates import (
    asymptotic_rates,
    asymptotic_shift,
    figures_of,
)
from calib2rb.models.prediction.elements import played_elements
from calib2rb.stats.intervals import one_minus

_NAMES = "F", "u", "H", "H_unital", "nonunital", "decay"
_ROUGH_ELEMENTS = 64  # all of a qubit's, and enough of a pair's for slopes


def figures_result(group: GroupDiagnosis) -> Result:
    """With the doubts of the diagnosis."""
    doubts = tuple(finding for finding in group.findings if finding.verdict != "good")
    estimates: dict[str, Estimate | None] = dict.fromkeys(_NAMES)
    if group.fitted:
        estimates |= _figures(group.fitted) | {"F": one_minus(group.budgets[0].error)}
    return Result(
        estimates=estimates, findings=doubts, details={"method": "circuits", **group.details}
    )


def _figures(fitted: FittedDevice) -> dict[str, Estimate]:
    unknowns, values = fitted.unknowns, fitted.values
    group = unknowns.data.qubits

    def at(point: np.ndarray, most: int | None = _ROUGH_ELEMENTS) -> np.ndarray:
        elements = played_elements(system_of(unknowns, fitted.at(point)), most)
        settled = asymptotic_rates(elements, twirled=False)
        f, u, c = settled.rates
        found = figures_of(f, u, c, asymptotic_shift(elements, settled.form), elements.dim)
        return np.array([found[name] for name in _NAMES])

    # Doubt about what to call a rotation leaves the gates as they are.
    shapes = pulse_shapes(unknowns, values)
    covariance = fitted.covariance - shapes @ shapes.T
    errors, here = np.sqrt(np.diag(covariance).clip(min=1e-300)), at(values)
    slopes, bends = np.zeros((2, len(values), len(_NAMES)))
    for k, each in enumerate(unknowns.entries):
        if each.quantity not in SPAM and set(each.qubits) <= set(group):
            step = errors[k] * np.eye(len(values))[k]
            # A rotation enters as its square, which has no slope at zero.
            ahead = at(values + step) - here
            behind = at(values - step) - here if each.term.signed else -ahead
            slopes[k], bends[k] = (ahead - behind) / 2 / errors[k], (ahead + behind) / 2
    variances = np.einsum("kn,kl,ln->n", slopes, covariance, slopes) + 2 * np.sum(bends**2, axis=0)
    best = at(values, None) if len(group) == 2 else here
    found = map(Estimate.symmetric, best, np.sqrt(variances.clip(min=0)))
    return with_doubts(dict(zip(_NAMES, found, strict=True)), 1.0, 2 ** len(group))

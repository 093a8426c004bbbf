"""Each circuit's counts beside what the fit gives for it: the evidence behind a diagnosis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.special import rel_entr

if TYPE_CHECKING:  # they import Numba
    from calib2rb.analysis.gate_sets.dataset import Dataset
    from calib2rb.stats.likelihood_fit import LikelihoodFit


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedCircuits:
    """Arrays have a row for each circuit that has counts."""

    counts: np.ndarray  # (circuits, outcomes)
    fitted: np.ndarray  # the probabilities of those outcomes
    calibrated: np.ndarray | None  # the same with no unwanted rotation, unless all are random
    depths: np.ndarray  # in elements, or in repeats of its germ
    order: np.ndarray | None  # grows with the time at which each was played
    germs: np.ndarray  # by name; empty for a circuit that has none

    @property
    def shots(self) -> np.ndarray:
        return self.counts.sum(axis=1, keepdims=True)

    @property
    def measured(self) -> np.ndarray:
        return self.counts / self.shots

    @property
    def residuals(self) -> np.ndarray:
        """In σ of the shot noise. The root of the deviance stays normal for rare outcomes too."""
        # A fit may give no chance at all to an outcome that was seen.
        measured, least = self.measured, 0.5 / np.maximum(self.shots, 100)
        fitted = self.fitted.clip(least * (measured > 0), 1 - least * (measured < 1))
        deviance = (
            2 * self.shots * (rel_entr(measured, fitted) + rel_entr(1 - measured, 1 - fitted))
        )
        return np.sign(measured - fitted) * np.sqrt(deviance.clip(min=0))

    def with_germs(self, names: np.ndarray, repeats: np.ndarray) -> Self:
        """From those of a run's sequences, in the order in which they were played."""
        germs = names[self.order]
        return replace(
            self, germs=germs, depths=np.where(germs == "", self.depths, repeats[self.order])
        )


def fitted_circuits(
    data: "Dataset", fit: "LikelihoodFit", rotations: Sequence[int]
) -> FittedCircuits:
    """`rotations` are the numbers of the parameters that calibration would bring to zero."""
    likelihood, rows = fit.likelihood, fit.likelihood.played
    counts = likelihood.counts[rows].reshape(len(rows), -1, data.dim)
    played = counts.any(axis=-1)
    sequences = rows[np.nonzero(played)[0]]

    def probabilities(point: np.ndarray) -> np.ndarray:
        return likelihood.probabilities(point, rows).reshape(counts.shape)[played]

    calibrated = fit.point.copy()
    calibrated[list(rotations)] = 0
    return FittedCircuits(
        counts=counts[played],
        fitted=probabilities(fit.point),
        calibrated=probabilities(calibrated) if rotations and not data.random else None,
        depths=data.lengths[sequences],
        order=None if data.order is None else data.order[sequences],
        germs=np.full(len(sequences), ""),
    )

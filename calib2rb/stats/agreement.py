"""Whether the parts of a data set agree on each parameter of a fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calib2rb.stats.likelihood_fit import LikelihoodFit

_PINNED = 1e12  # the information that holds a parameter at its bound, in units of its prior's


class Agreement(NamedTuple):
    """For each parameter."""

    variance: np.ndarray  # of its value, going by how the parts scatter
    spread: np.ndarray  # the standard deviation of the parts' true values
    dof: np.ndarray  # with which the parts know their scatter


def agreement(fit: LikelihoodFit, labels: np.ndarray) -> Agreement:
    """Leaves out each part in turn, to first order. `labels` has each sequence's part.

    A part counts by its share of the information, so one that hardly measures a parameter has no
    say in it.
    """
    likelihood, parameters, rows = fit.likelihood, fit.likelihood.parameters, fit.likelihood.played
    at_point, widths = likelihood.derivatives(fit.point), parameters.widths
    likelihood = replace(likelihood, derivatives=lambda _: at_point)
    parts = [likelihood.slope(fit.point, rows[labels[rows] == k]) for k in np.unique(labels[rows])]
    scores = np.array([part.scores.sum(axis=0) for part in parts]) * widths
    informations = np.array([part.information for part in parts]) * np.outer(widths, widths)

    gaps = np.minimum(fit.point - parameters.lows, parameters.highs - fit.point)
    whole = informations.sum(axis=0) + np.diag(np.where(gaps > 1e-12 * widths, 1, _PINNED))
    covariance, without = np.linalg.inv(whole), np.linalg.inv(whole - informations)
    # The solver stops a little short of the maximum, which is no part's doing.
    gradient = scores.sum(axis=0) - (fit.point - parameters.centres) / widths
    shifts = np.einsum("bpq,bq->bp", without, gradient - scores) - covariance @ gradient
    variance, looser = np.diag(covariance), np.einsum("bpp->bp", without)
    shares = (1 - variance / looser).clip(min=1e-12)
    # By chance, each term of the first sum is the part's share.
    ratio = np.sum(shifts**2 / looser, axis=0) / np.maximum(shares.sum(axis=0), 1e-3)
    count = shares.sum(axis=0) ** 2 / np.sum(shares**2, axis=0)  # of equal parts that do as well
    spread = np.sqrt(variance * (ratio - 1).clip(min=0) * count)
    return Agreement(variance * ratio * widths**2, spread * widths, count - 1)

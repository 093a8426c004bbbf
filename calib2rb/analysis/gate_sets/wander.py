"""Uncertainties that allow for a frequency which changes from one circuit to the next.

A ladder rests its detuning on a few long waits. If the frequency wanders, their shots all share
one value each, and the mean is known far less well than the shots suggest. So each circuit gets
an offset of its own, to first order, from a normal distribution whose width the scatter decides.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from calib2rb.stats.likelihood_fit import LikelihoodFit

_LEAST_GAIN = 2.7  # in deviance, which a steady frequency reaches once in twenty times
# Widths that are tried, in units of what the most telling circuit can resolve.
_WIDTHS = np.geomspace(0.5, 300, 25)


class Wander(NamedTuple):
    fit: LikelihoodFit  # with the values and uncertainties that allow for it
    gain: float  # in deviance over a steady frequency
    explained: bool  # whether it accounts for all of the misfit
    sizes: np.ndarray  # its standard deviation, for each parameter


def wander_of(fit: LikelihoodFit, knobs: Sequence[int]) -> Wander | None:
    """Each sequence has one offset of each knob. None if the counts show no wander."""
    parameters, (residuals, slopes, *_) = fit.likelihood.parameters, fit.whitened
    widths, sizes = parameters.widths, np.zeros(len(fit.point))
    # For each sequence and outcome, in units of its noise: the slopes, and last the residual.
    table = np.concatenate([slopes * widths, residuals[..., None]], axis=-1)
    table = table.reshape(len(table), -1, len(fit.point) + 1)
    prior = np.column_stack([np.eye(len(widths)), (parameters.centres - fit.point) / widths])
    steady = solved = _solved(table, prior)
    gain, covariance = 0.0, steady.covariance
    for k in knobs:
        known = np.sum(table[..., k] ** 2, axis=1)
        if not known.any():
            continue
        spreads = 1 + np.outer(_WIDTHS**2, known / known.max())
        trials = [_solved(_thinned(table, k, spread), prior) for spread in spreads]
        costs = np.array([each.cost for each in trials]) + np.log(spreads).sum(axis=1)
        best = int(costs.argmin())
        if solved.cost - costs[best] > _LEAST_GAIN:
            gain += solved.cost - costs[best]
            sizes[k] = _WIDTHS[best] * widths[k] / np.sqrt(known.max())
            # Few circuits leave the width unsure, so the answers for all widths are averaged.
            chances = np.exp((costs[best] - costs) / 2)
            each = np.average([trial.covariance for trial in trials], axis=0, weights=chances)
            covariance = covariance - solved.covariance + each
            table, solved = _thinned(table, k, spreads[best]), trials[best]
    if not gain:
        return None
    point = np.clip(fit.point + solved.step * widths, parameters.lows, parameters.highs)
    left = fit.goodness._replace(chi2=fit.chi2 + solved.chi2 - steady.chi2)
    wider = widened_to(replace(fit, point=point), covariance * np.outer(widths, widths))
    return Wander(wider, float(gain), left.explained, sizes)


def widened_to(fit: LikelihoodFit, covariance: np.ndarray) -> LikelihoodFit:
    """The fit with at least this uncertainty along every direction."""
    scales = np.outer(errs := np.sqrt(np.diag(fit.covariance)), errs)
    own = fit.covariance / scales + 1e-12 * np.eye(len(errs))
    ratios, duals = eigh(covariance / scales, own)
    more = errs[:, None] * (own @ duals * np.sqrt(np.maximum(ratios - 1, 0)))[:, ratios > 1.01]
    return replace(fit, axes=np.hstack([fit.axes, more]), from_scatter=True)


class _Solved(NamedTuple):
    step: np.ndarray
    covariance: np.ndarray
    chi2: float
    cost: float  # −2 log of the likelihood, with the parameters integrated out


def _solved(table: np.ndarray, prior: np.ndarray) -> _Solved:
    rows = np.vstack([table.reshape(-1, table.shape[-1]), prior])
    sums = rows.T @ rows
    covariance = np.linalg.inv(sums[:-1, :-1])
    step = covariance @ sums[:-1, -1]
    chi2 = float(sums[-1, -1] - step @ sums[:-1, -1])
    return _Solved(step, covariance, chi2, chi2 + np.linalg.slogdet(sums[:-1, :-1])[1])


def _thinned(table: np.ndarray, k: int, spreads: np.ndarray) -> np.ndarray:
    """For circuits that each have `spreads` times their variance along the slope by parameter k."""
    along = table[..., k] / (np.linalg.norm(table[..., k], axis=1, keepdims=True) + 1e-300)
    shares = np.einsum("co,cop->cp", along, table) * (1 - spreads**-0.5)[:, None]
    return table - along[..., None] * shares[:, None]

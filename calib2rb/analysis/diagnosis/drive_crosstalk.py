"""The search for drive crosstalk: a neighbour's pulse that also rotates the qubit."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from calib2rb.analysis.gate_sets.physical_fit import PhysicalFit
from calib2rb.core.data import Group
from calib2rb.core.result import Estimate
from calib2rb.stats.likelihood import Likelihood, Parameters
from calib2rb.stats.likelihood_fit import likelihood_fit

_SHARE_WIDTH = 0.05  # of the prior on a crosstalk pulse's share
# For its two quadratures. A device has hundreds of links, and should seldom get one false finding.
_LEAST_CHI2 = chdtri(2, 1e-5)


def crosstalk_shares(found: PhysicalFit) -> dict[Group, Estimate]:
    """The share of each neighbour's pulse that reaches a qubit, where that is not zero.

    Rao's score test comes first, since it needs no fit and most groups pass it.
    """
    links = found.unknowns.links(found.unknowns.data.driven)
    if not links:
        return {}
    likelihood, count = _with_crosstalk(found, links), len(found.fit.point)
    point, widths = np.append(found.fit.point, [0, 0] * len(links)), likelihood.parameters.widths

    def shown(shares: np.ndarray, covariance: np.ndarray) -> dict[Group, Estimate]:
        found: dict[Group, Estimate] = {}
        for link, k in zip(links, range(count, len(point), 2), strict=True):
            share, own = shares[k : k + 2], covariance[k : k + 2, k : k + 2]
            if share @ np.linalg.solve(own, share) > _LEAST_CHI2:
                size = math.hypot(*share)
                found[link] = Estimate.symmetric(size, np.sqrt(share @ own @ share) / size)
        return found

    scores, information, _ = likelihood.slope(point, likelihood.played)
    scale = np.outer(widths, widths)
    covariance = scale * np.linalg.inv(information * scale + np.eye(len(point)))
    # The other unknowns are at their best, or at a bound, and so do not pull.
    if not shown(covariance[:, count:] @ scores[:, count:].sum(axis=0), covariance):
        return {}
    fit = likelihood_fit(likelihood, point)
    fit = fit if fit.explained else fit.with_errors_from_scatter()
    return shown(fit.point, fit.covariance)


def _with_crosstalk(found: PhysicalFit, links: list[tuple[str, str]]) -> Likelihood:
    """The likelihood with two more parameters for each link, in which it is linear."""
    base, count = found.fit.likelihood, len(found.fit.point)
    outcomes, start = base.counts.shape[-1], 0
    slopes = np.zeros((len(base.counts), base.counts[0].size // outcomes, outcomes, len(links), 2))
    for part in found.unknowns.data.parts:
        if part.mean_field and part.mean_field.crosstalk_slopes is not None:
            own = part.mean_field.crosstalk_slopes.reshape(
                len(part.counts), -1, *part.mean_field.crosstalk_slopes.shape[-3:]
            )
            places = [links.index(link) for link in found.unknowns.links(part.driven)]
            slopes[start : start + len(own), : own.shape[1], :, places] = own
        start += len(part.counts)
    slopes = slopes.reshape(*base.counts.shape, -1)

    def derivatives_at(point: np.ndarray) -> Callable:
        at_point = base.derivatives(point[:count])

        def of_sequences(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            odds, own = at_point(rows)
            return odds + slopes[rows] @ point[count:], np.concatenate([own, slopes[rows]], axis=-1)

        return of_sequences

    old, more = base.parameters, 2 * len(links)
    fills = {"centres": 0.0, "widths": _SHARE_WIDTH, "lows": -math.inf, "highs": math.inf}
    arrays = {name: np.append(getattr(old, name), [fill] * more) for name, fill in fills.items()}
    return replace(
        base,
        parameters=Parameters(names=old.names + ("stray",) * more, **arrays),
        probabilities=lambda x, rows: (
            base.probabilities(x[:count], rows) + slopes[rows] @ x[count:]
        ),
        derivatives=derivatives_at,
    )

"""What neighbours do to a group: drive crosstalk, and each ZZ from both ends of its coupling."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr

from calib2rb.analysis.diagnosis.group import DRIVE_CROSSTALK, GroupDiagnosis, Key, Neighbour
from calib2rb.analysis.findings.doubts import ends_differ
from calib2rb.analysis.findings.wording import Commands
from calib2rb.analysis.gate_sets.physical_fit import PhysicalFit
from calib2rb.core.data import Group
from calib2rb.core.result import Estimate
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS, stricter, strictness_among
from calib2rb.stats.likelihood import Likelihood, Parameters
from calib2rb.stats.likelihood_fit import likelihood_fit

_SPOIL_ZZ = frozenset({"strong_zz", "ends_differ", "alias", "driven_neighbours", DRIVE_CROSSTALK})
_SHARE_WIDTH = 0.05  # of the prior on a crosstalk pulse's share
# For its two quadratures. A device has hundreds of links, and should seldom get one false finding.
_LEAST_CHI2 = chdtri(2, 1e-5)


def neighbours_of(found: PhysicalFit, estimates: Mapping) -> tuple[Neighbour, ...]:
    shares = _crosstalk_shares(found)
    return tuple(
        Neighbour(qubit=qubits[1], of=qubits[0], zz_khz=zz_khz, stray_drive=shares.get(qubits))
        for (_, qubits), zz_khz in estimates.items()
        if qubits[-1] not in found.parameters.data.qubits
    )


def is_sound(group: GroupDiagnosis) -> bool:
    """Whether the group's own fit can be trusted for ZZ."""
    return group.explained and _SPOIL_ZZ.isdisjoint(group.codes)


def with_both_ends(groups: Sequence[GroupDiagnosis], commands: Commands) -> list[GroupDiagnosis]:
    """Each coupling gets one ZZ, from the ends that can be trusted, and a doubt if they differ."""
    ends = defaultdict(list)
    for group in filter(is_sound, groups):
        for each in group.neighbours:
            if each.zz_khz:
                ends[frozenset((each.of, each.qubit))].append(each.zz_khz)
    sigmas = stricter(SIGNIFICANT_SIGMAS, strictness_among(len(groups)))

    def with_rates(group: GroupDiagnosis) -> GroupDiagnosis:
        estimates, knobless, neighbours = dict(group.estimates), dict(group.knobless), []
        for each in group.neighbours:
            key = Key("zz_khz", (each.of, each.qubit))
            if found := ends[frozenset(key.qubits)]:
                values, errs = np.array([(end.value, end.err) for end in found]).T
                mean, err = np.average(values, weights=errs**-2), np.sum(errs**-2) ** -0.5
                chi2, dof = np.sum(((values - mean) / errs) ** 2), len(found) - 1
                if dof and chdtrc(dof, chi2) < 2 * ndtr(-sigmas):
                    err *= math.sqrt(chi2 / dof)
                    group = group.with_findings(ends_differ(key, found, commands))
                estimates[key] = Estimate.symmetric(mean, err)
                knobless.pop(key, None)
                knobless |= {key: "zz"} if abs(mean) > sigmas * err else {}
            neighbours.append(replace(each, zz_khz=estimates[key]))
        shown = "zz" in knobless.values()
        causes = [cause for cause in (*group.causes, "zz") if cause != "zz" or shown]
        return replace(
            group,
            estimates=estimates,
            knobless=knobless,
            causes=tuple(dict.fromkeys(causes)),
            suspects=tuple(cause for cause in group.suspects if cause not in causes),
            neighbours=tuple(neighbours),
        )

    return [with_rates(group) if group.neighbours else group for group in groups]


def _crosstalk_shares(found: PhysicalFit) -> dict[Group, Estimate]:
    """The share of each neighbour's pulse that reaches a qubit, where that is not zero.

    Rao's score test comes first, since it needs no fit and most groups pass it.
    """
    links = found.parameters.links(found.parameters.data.driven)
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
    # The other parameters are at their best, or at a bound, and so do not pull.
    if not shown(covariance[:, count:] @ scores[:, count:].sum(axis=0), covariance):
        return {}
    fit = likelihood_fit(likelihood, point)
    fit = fit if fit.explained else fit.with_errors_from_scatter()
    return shown(fit.point, fit.covariance)


def _with_crosstalk(found: PhysicalFit, links: list[tuple[str, str]]) -> Likelihood:
    """The likelihood with two more parameters for each link, in which it is linear."""
    base, count = found.fit.likelihood, len(found.fit.point)
    data = found.parameters.data
    slopes = np.zeros((len(base.counts), base.counts[0].size, len(links), 2))
    for part, start in zip(data.parts, data.starts, strict=True):
        if part.mean_field:
            places = [links.index(link) for link in found.parameters.links(part.driven)]
            own = np.reshape(part.mean_field.crosstalk_slopes, (len(part.tape), -1, len(places), 2))  # type: ignore[arg-type]
            slopes[start : start + len(own), : own.shape[1], places] = own
    slopes = slopes.reshape(*base.counts.shape, -1)

    def probabilities(point: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return base.probabilities(point[:count], rows) + slopes[rows] @ point[count:]

    def derivatives_at(point: np.ndarray) -> Callable:
        at_point = base.derivatives(point[:count])

        def of_sequences(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            odds, own = at_point(rows)
            return odds + slopes[rows] @ point[count:], np.concatenate([own, slopes[rows]], axis=-1)

        return of_sequences

    old, more = base.parameters, 2 * len(links)
    fills = {"centres": 0.0, "widths": _SHARE_WIDTH, "lows": -math.inf, "highs": math.inf}
    arrays = {name: np.append(getattr(old, name), [fill] * more) for name, fill in fills.items()}
    prior = Parameters(names=old.names + ("crosstalk",) * more, **arrays)
    return replace(base, parameters=prior, probabilities=probabilities, derivatives=derivatives_at)

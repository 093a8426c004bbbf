"""What a fit of the physical model establishes about each unknown, and what it leaves open.

Circuits that are measured in Z alone feel mostly the squares of rotations. The curvature at the
best fit then overstates how far a rotation is from zero, and knows nothing of its mirror image, so
each claim is tested by fitting without it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy.special import chdtri, ndtr

from calib2rb.analysis.gate_sets.physical_fit import with_fixed
from calib2rb.analysis.gate_sets.physical_parameters import VARIANCE, PhysicalParameters
from calib2rb.core.result import Z95, Estimate
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS, stricter
from calib2rb.stats.likelihood import maximise
from calib2rb.stats.likelihood_fit import LikelihoodFit
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ


def frequency_pairs(unknowns: PhysicalParameters) -> list[tuple[int, int]]:
    """Each qubit's detuning and variance, which add up to its mean square detuning."""
    return list(zip(unknowns.of("detuning_mhz"), unknowns.of(VARIANCE), strict=True))


def rise_without(unknowns: PhysicalParameters, fit: LikelihoodFit, held: Sequence[int]) -> float:
    """How much worse the fit is with these unknowns at zero."""
    starts = [fit.point]
    for shift, variance in frequency_pairs(unknowns):
        if list(held) in ([shift], [variance]):  # the other may take its place
            square = fit.point[shift] ** 2 + fit.point[variance]
            other, values = (
                (variance, [square]) if shift in held else (shift, [square**0.5, -(square**0.5)])
            )
            starts = [np.where(np.arange(len(fit.point)) == other, x, fit.point) for x in values]
    return min(_nearest(fit, start, held)[1] for start in starts)


def sign_is_open(unknowns: PhysicalParameters, fit: LikelihoodFit, k: int) -> bool:
    """Tries the mirror image of all rotations, and of this one alone."""
    for flipped in unknowns.signed, [k]:
        start = fit.point.copy()
        start[flipped] *= -1
        point, rise = _nearest(fit, start)
        if point[k] * fit.point[k] <= 0 and rise < SIGNIFICANT_SIGMAS**2:
            return True
    return False


def _nearest(
    fit: LikelihoodFit, start: np.ndarray, held: Sequence[int] = ()
) -> tuple[np.ndarray, float]:
    """The maximum nearest to `start`, and by how much it is worse than the fit's."""
    likelihood, rows = fit.likelihood, fit.likelihood.played
    for k in held:
        likelihood = with_fixed(likelihood, k, max(np.asarray(likelihood.parameters.lows)[k], 0))
    point = np.clip(start, likelihood.parameters.lows, likelihood.parameters.highs)
    best, before = likelihood.cost(fit.point, rows), math.inf
    rise = likelihood.cost(point, rows) - best
    # Far from the best fit a rough maximisation will do, for as long as it keeps halving the gap.
    while 1 < rise < before / 2:
        point = maximise(likelihood, point, rows, tolerance=max(0.3, rise / 30))[0]
        before, rise = rise, likelihood.cost(point, rows) - best
    return point, rise / (fit.excess if fit.from_scatter else 1)


# A detuning δ during a pulse of duration t acts as a pulse phase of −k·δ·t. The model's square
# pulse has k = 0.64, a raised cosine 0.59 and a narrow one 0.5. This is the doubt in k.
PULSE_SHAPE = 0.06
# An uncertainty that is this share of the prior's width, or this many times what the counts alone
# give, is the prior's and no measurement.
_PRIOR_SHARE, _PRIOR_FACTOR = 0.4, 3.0
# For leakage and a spread, which chance can feign in one direction only: once in 750 runs.
ONE_SIDED_SIGMAS = 3.0
_USUAL_PHASE_RAD = 0.03  # of a pulse with a poor DRAG, or of 30 ns at a detuning of 250 kHz
_SURE_SIGMAS = 10.0
_TIED = 0.9  # a correlation above which one unknown can stand in for another


@dataclass(frozen=True, kw_only=True, eq=False)
class Significance:
    """Unknowns are named by their numbers, and values are in the units of the fit."""

    point: np.ndarray
    covariance: np.ndarray
    estimates: list[Estimate | None]
    shown: list[int]  # those of a cause that differ from zero, with a known sign
    unsigned: list[int]  # they differ from zero, either way
    tied: list[tuple[int, int]]  # one or the other differs from zero
    confounded: list[int]  # likewise, where they are more than pairs

    def combined(self, weights: np.ndarray) -> Estimate:
        return Estimate.symmetric(
            weights @ self.point, np.sqrt(weights @ self.covariance @ weights)
        )


def significance_of(
    unknowns: PhysicalParameters,
    fit: LikelihoodFit,
    strictness: float = 1.0,
    systematic: np.ndarray | float = 0.0,
) -> Significance:
    """A false cause is to be rarer than usual by the factor `strictness`.

    `systematic` is the part of each variance that is not chance. A value need only keep half of
    its size against that, since its correction then still lowers the infidelity.
    """
    point, parameters = fit.point, unknowns.parameters
    axes = np.hstack([fit.axes, pulse_shapes(unknowns, point), _polarisations(unknowns, point)])
    axes = np.hstack([axes, _unseen_tilts(unknowns, fit)])
    covariance = axes @ axes.T + fit.blind @ fit.blind.T
    errors = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(errors, errors)
    lost = errors > _PRIOR_SHARE * parameters.widths
    vague = lost | (errors > _PRIOR_FACTOR * np.linalg.norm(axes, axis=1))

    candidates, signed = unknowns.vanishing, unknowns.signed
    partners = [pair for pair in combinations(signed, 2) if abs(correlation[pair]) > _TIED]
    leaks = product(unknowns.of("leakage"), unknowns.of("cz_leakage"))
    partners += [pair for pair in leaks if abs(correlation[pair]) > _TIED]
    # A germ may measure one so well that all its partner's range hardly moves it.
    sure = (np.abs(point) > _SURE_SIGMAS * errors) & (not unknowns.data.random)
    lost[[k for pair in partners if lost[list(pair)].any() for k in pair if not sure[k]]] = True
    two_sided, one_sided = (stricter(x, strictness) for x in (SIGNIFICANT_SIGMAS, ONE_SIDED_SIGMAS))
    least = [two_sided if k in signed else one_sided for k in range(len(point))]
    joint_limit = chdtri(2, 2 * ndtr(-two_sided))  # as rare for two unknowns as for one
    bars = np.maximum(least * np.sqrt((errors**2 - systematic).clip(min=0)), 2 * errors)
    shown = [k for k in candidates if abs(point[k]) > bars[k] and not lost[k]]
    unsigned, either = [], []
    if unknowns.data.only_z:
        likely = shown
        shown = [k for k in likely if rise_without(unknowns, fit, [k]) > least[k] ** 2]
        either = [
            pair
            for pair in frequency_pairs(unknowns)
            if set(pair) & set(likely)
            and set(pair).isdisjoint(shown)
            and rise_without(unknowns, fit, pair) > joint_limit
        ]
        lost[[k for pair in either for k in pair]] = True
        unsigned = [k for k in shown if k in signed and sign_is_open(unknowns, fit, k)]
        shown = [k for k in shown if k not in unsigned]

    def joint_chi2(pair: list[int]) -> float:
        pulls = point[pair] / errors[pair]
        return pulls @ np.linalg.solve(correlation[np.ix_(pair, pair)], pulls)

    def estimate(k: int) -> Estimate | None:
        if k not in shown and (vague[k] or lost[k] or k in unsigned):
            return None
        if k in signed and k not in shown and unknowns.data.only_z:
            # The counts bound its square, and so it may be as large the other way.
            reach = abs(point[k]) + Z95 * errors[k]
            return Estimate(float(point[k]), float(reach / Z95), float(-reach), float(reach))
        value, err = float(point[k]), float(errors[k])
        low, high = np.clip([value - Z95 * err, value + Z95 * err], *_bounds(unknowns, k))
        return Estimate(value, err, float(low), float(high))

    open_pairs = [pair for pair in partners if set(pair).isdisjoint(shown + unsigned)]
    tied = [pair for pair in open_pairs if joint_chi2(list(pair)) > joint_limit] + either
    # A lab's own circuits may tie any number together. Each is then tried as the only one.
    hidden = [k for k in signed if k not in shown + unsigned and estimate(k) is None]
    inverse = np.linalg.pinv(correlation[np.ix_(hidden, hidden)], hermitian=True)
    alone = inverse @ (point / errors)[hidden] / np.sqrt(np.diag(inverse))
    confounded = [k for k, z in zip(hidden, alone, strict=True) if abs(z) > two_sided]
    if unknowns.data.random or set(confounded) <= {k for pair in tied for k in pair}:
        confounded = []
    return Significance(
        point=point,
        covariance=covariance,
        estimates=list(map(estimate, range(len(point)))),
        shown=shown,
        unsigned=unsigned,
        tied=[pair for pair in tied if not set(pair) <= set(confounded)],
        confounded=confounded,
    )


def _bounds(unknowns: PhysicalParameters, k: int) -> tuple[float, float]:
    """A lower bound that only keeps the model regular stands for zero."""
    each = unknowns.entries[k]
    return min(each.low, 0), each.high


def _unseen_tilts(unknowns: PhysicalParameters, fit: LikelihoodFit) -> np.ndarray:
    """For each qubit whose pulse phase is not measured, what it may add to the amplitude.

    A phase p tilts the axis of an X90, and in second order lengthens the rotation by p².
    """
    columns = np.zeros((len(fit.point), len(unknowns.assumed)))
    for column, name in zip(columns.T, unknowns.assumed, strict=True):
        k = unknowns.index["pulse_phase_rad", (name,)]
        variance = min(fit.covariance[k, k], _USUAL_PHASE_RAD**2)
        column[unknowns.index["amplitude_error", (name,)]] = variance / (np.pi / 2)
    return columns


def _polarisations(unknowns: PhysicalParameters, point: np.ndarray) -> np.ndarray:
    """For each driven neighbour, a column of what its unknown thermal population may add."""
    data = unknowns.data
    columns = np.zeros((len(point), len(data.scale_errors)))
    for column, (other, share) in zip(columns.T, data.scale_errors.items(), strict=True):
        # One that was also left in |1⟩ showed its ZZ as a frequency, whatever its population.
        for link in unknowns.links([other]) if other not in data.excited else ():
            k = unknowns.index["zz_mhz", link]
            column[k] = share * point[k]
            column[unknowns.index["detuning_mhz", link[:1]]] = -column[k] / 2
    return columns


def pulse_shapes(unknowns: PhysicalParameters, point: np.ndarray) -> np.ndarray:
    """For each qubit, a column of what the unknown shape of its pulse may add to the point."""
    device, qubits = unknowns.device(point), unknowns.data.qubits
    columns = np.zeros((len(point), len(qubits)))
    for site, name in enumerate(qubits):
        detuning = RAD_PER_NS_PER_MHZ * point[unknowns.index["detuning_mhz", (name,)]]
        rotation_rad = detuning * (x90_ns := device.qubit(name).x90_ns or 0)
        columns[unknowns.index["pulse_phase_rad", (name,)], site] = PULSE_SHAPE * rotation_rad
        # In second order it also shortens the rotation, by an amount that depends on the shape.
        columns[unknowns.index["amplitude_error", (name,)], site] = PULSE_SHAPE * rotation_rad**2
        # Driven neighbours shift it by half their ZZ, during a pulse that may not be timed either.
        links = [link for link in unknowns.links(unknowns.data.driven) if link[0] == name]
        links += [(qubits[0], qubits[1])] if len(qubits) == 2 else []  # as its partner does
        shift = RAD_PER_NS_PER_MHZ * sum(point[unknowns.index["zz_mhz", x]] for x in links) / 2
        timing = unknowns.index.get(("x90_ns", (name,)))
        doubt_ns = unknowns.entries[timing].width if timing else PULSE_SHAPE * x90_ns
        columns[unknowns.index["pulse_phase_rad", (name,)], site] += shift * doubt_ns
    return columns

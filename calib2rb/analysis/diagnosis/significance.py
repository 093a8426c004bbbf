"""What a fit of the physical model establishes about each parameter, and what it leaves open.

Where the model does not explain the counts, each estimate is judged on its own. It is as uncertain
as the parts of the run, the kinds of circuit and a richer model disagree about it, so a misfit that
does not concern it costs it nothing.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np
from scipy.special import chdtri, ndtr, stdtrit

from calib2rb.analysis.diagnosis.goodness_of_fit import ModelTests
from calib2rb.analysis.diagnosis.group import Key
from calib2rb.analysis.gate_sets.physical import pulse_shapes
from calib2rb.analysis.gate_sets.physical_fit import PhysicalFit
from calib2rb.analysis.gate_sets.physical_parameters import (
    CZ_NOISE,
    DEPHASING,
    RELAXATION,
    USUAL_NS,
    VARIANCE,
    X90_NOISE,
    PhysicalParameters,
)
from calib2rb.core.result import Z95, Estimate
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS, stricter
from calib2rb.models.dataset import Dataset
from calib2rb.stats.agreement import agreement
from calib2rb.stats.intervals import reciprocal, scaled
from calib2rb.stats.likelihood import maximise
from calib2rb.stats.likelihood_fit import LikelihoodFit
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ

# An uncertainty that is this share of the prior's width, or this many times what the counts alone
# give, is the prior's and no measurement.
_PRIOR_SHARE, _PRIOR_FACTOR = 0.4, 3.0
# For leakage and a spread, which chance can feign in one direction only: once in 750 runs.
_ONE_SIDED_SIGMAS = 3.0
_USUAL_PHASE_RAD = 0.03  # of a pulse with a poor DRAG, or of 30 ns at a detuning of 250 kHz
_SURE_SIGMAS = 10.0
_TIED = 0.9  # a correlation above which one parameter can stand in for another
# Lifetimes wander by 15% between calibrations, so only a larger ratio to the file's is a cause.
_STALE_LIFETIME = 1.2
# A value that stays 3.5σ from zero with so many periods exceeds its own wander by a quarter.
_PERIODS = 8
# Where a pulse's tail overlaps the next pulse, the best setting depends on which axes follow each
# other, by these shares of its area. A real device is taken to have a tail. The detuning's share is
# the phase that it gathers in a pulse, and also covers a defect, whose shift only long waits feel.
_TAIL_SHARES = {"amplitude_error": 0.2, "pulse_phase_rad": 0.3, "detuning_mhz": 0.08}
_USUAL_TAIL = 0.005
# The best setting of a pair's gate depends on what stands beside it: by the tail and the ZZ of the
# pulses, and for a virtual Z also by a third of a usual flux tail, as the gates' spacing varies.
_BESIDE_PULSES_RAD, _BY_SPACING_RAD = 0.004, 0.006
_FEWEST_DOF = 3  # circuits that do not measure a value still tell how large the misfit is
_DEPTH_RATIO = 3  # circuits down to a third of the greatest depth are of one kind, and so on
_MOST_DELAYS = 6  # of more, only those with and without a wait are told apart


@dataclass(frozen=True, kw_only=True, eq=False)
class Significance:
    """Parameters are named by their numbers, and values are in the units of the fit."""

    point: np.ndarray
    covariance: np.ndarray
    estimates: list[Estimate | None]
    shown: list[int]  # those of a cause that differ from zero, with a known sign
    unsigned: list[int]  # they differ from zero, either way
    tied: list[tuple[int, int]]  # one or the other differs from zero
    confounded: list[int]  # likewise, where they are more than pairs
    vague_spreads: list[int]  # those shown on a qubit whose detuning is not determined


def significance_of(
    parameters: PhysicalParameters,
    fit: LikelihoodFit,
    strictness: float = 1.0,
    systematic: np.ndarray | float = 0.0,
) -> Significance:
    """A false cause is to be rarer than usual by the factor `strictness`.

    `systematic` is the part of each variance that is not chance. A value need only keep half of
    its size against that, since its correction then still lowers the infidelity.
    """
    point, signed, data = fit.point, parameters.signed, parameters.data
    axes = np.hstack([fit.axes, pulse_shapes(parameters, point), _unseen(parameters, fit)])
    covariance = axes @ axes.T + fit.blind @ fit.blind.T
    errs = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(errs, errs)
    lost = errs > _PRIOR_SHARE * parameters.prior.widths
    vague = errs > _PRIOR_FACTOR * np.linalg.norm(axes, axis=1)

    leaks = product(parameters.of("leakage"), parameters.of("cz_leakage"))
    partners = [two for two in (*combinations(signed, 2), *leaks) if abs(correlation[two]) > _TIED]
    # A germ may measure one so well that all its partner's range hardly moves it.
    sure = (np.abs(point) > _SURE_SIGMAS * errs) & (not data.random)
    lost[[k for pair in partners if lost[list(pair)].any() for k in pair if not sure[k]]] = True
    two_sided = stricter(SIGNIFICANT_SIGMAS, strictness)
    one_sided = stricter(_ONE_SIDED_SIGMAS, strictness)
    least = [two_sided if k in signed else one_sided for k in range(len(point))]
    joint_limit = chdtri(2, 2 * ndtr(-two_sided))  # as rare for two parameters as for one
    bars = np.maximum(least * np.sqrt((errs**2 - systematic).clip(min=0)), 2 * errs)
    shown = [k for k in parameters.vanishing if abs(point[k]) > bars[k] and not lost[k]]
    unsigned, either, frequencies = [], [], _frequency_pairs(parameters)
    # Such circuits feel mostly the squares of rotations. The curvature then overstates how far one
    # is from zero, and knows nothing of its mirror image, so each claim is tested by a fit.
    if data.only_z:
        likely = shown
        shown = [k for k in likely if _rise_without(parameters, fit, [k]) > least[k] ** 2]
        unclear = [two for two in frequencies if {*two} & {*likely} and not {*two} & {*shown}]
        either = [two for two in unclear if _rise_without(parameters, fit, two) > joint_limit]
        lost[[k for pair in either for k in pair]] = True
        unsigned = [k for k in shown if k in signed and _sign_is_open(parameters, fit, k)]
        shown = [k for k in shown if k not in unsigned]

    def joint_chi2(pair: list[int]) -> float:
        pulls = point[pair] / errs[pair]
        return pulls @ np.linalg.solve(correlation[np.ix_(pair, pair)], pulls)

    def estimate(k: int) -> Estimate | None:
        value, err, entry = float(point[k]), float(errs[k]), parameters.entries[k]
        if k not in shown and (vague[k] or lost[k] or k in unsigned):
            return None
        if k in signed and k not in shown and data.only_z:
            reach = abs(value) + Z95 * err  # the counts bound only its square
            return Estimate(value, reach / Z95, -reach, reach)
        # A lower bound that only keeps the model regular stands for zero.
        ends = np.clip([value - Z95 * err, value + Z95 * err], min(entry.low, 0), entry.high)
        return Estimate(value, err, *ends.tolist())

    estimates = list(map(estimate, range(len(point))))
    open_pairs = [pair for pair in partners if set(pair).isdisjoint(shown + unsigned)]
    tied = [pair for pair in open_pairs if joint_chi2(list(pair)) > joint_limit] + either
    # A lab's own circuits may tie any number together. Each is then tried as the only one.
    hidden = [k for k in signed if k not in unsigned and estimates[k] is None]
    inverse = np.linalg.pinv(correlation[np.ix_(hidden, hidden)], hermitian=True)
    alone = inverse @ (point / errs)[hidden] / np.sqrt(np.diag(inverse))
    confounded = [k for k, z in zip(hidden, alone, strict=True) if abs(z) > two_sided]
    if data.random or set(confounded) <= {k for pair in tied for k in pair}:
        confounded = []
    return Significance(
        point=point,
        covariance=covariance,
        estimates=estimates,
        shown=shown,
        unsigned=unsigned,
        tied=[pair for pair in tied if not set(pair) <= set(confounded)],
        confounded=confounded,
        vague_spreads=[k for shift, k in frequencies if k in shown and not estimates[shift]],
    )


def _unseen(parameters: PhysicalParameters, fit: LikelihoodFit) -> np.ndarray:
    """Columns of what the neighbours' thermal populations and unmeasured pulse phases may add."""
    data, index, columns = parameters.data, parameters.index, []
    for other, share in data.polarisation_errs.items():
        columns.append(column := np.zeros(len(fit.point)))
        # One that was also left in |1⟩ showed its ZZ as a frequency, whatever its population.
        for link in parameters.links([other]) if other not in data.excited else ():
            k = index["zz_mhz", link]
            column[k] = share * fit.point[k]
            column[index["detuning_mhz", link[:1]]] = -column[k] / 2
    for name in parameters.assumed:  # a phase p tilts an X90's axis, and lengthens it by p²
        k, amplitude = (index[each, (name,)] for each in ("pulse_phase_rad", "amplitude_error"))
        variance = min(fit.covariance[k, k], _USUAL_PHASE_RAD**2)
        columns.append(np.eye(len(fit.point))[amplitude] * variance / (np.pi / 2))
    return np.reshape(columns, (-1, len(fit.point))).T


def _frequency_pairs(parameters: PhysicalParameters) -> list[tuple[int, int]]:
    """Each qubit's detuning and variance, which add up to its mean square detuning."""
    return list(zip(parameters.of("detuning_mhz"), parameters.of(VARIANCE), strict=True))


def _rise_without(parameters: PhysicalParameters, fit: LikelihoodFit, held: Sequence[int]) -> float:
    """How much worse the fit is with these at zero. A spread may stand in for a detuning."""
    starts, numbers = [fit.point], np.arange(len(fit.point))
    for shift, variance in _frequency_pairs(parameters):
        square = fit.point[shift] ** 2 + fit.point[variance]
        if held == [shift]:
            starts = [np.where(numbers == variance, square, fit.point)]
        elif held == [variance]:
            starts = [np.where(numbers == shift, way * square**0.5, fit.point) for way in (1, -1)]
    return min(_nearest(fit, start, list(held))[1] for start in starts)


def _sign_is_open(parameters: PhysicalParameters, fit: LikelihoodFit, k: int) -> bool:
    """Tries the mirror image of all rotations, and of this one alone."""
    for flipped in parameters.signed, [k]:
        start = fit.point.copy()
        start[flipped] *= -1
        point, rise = _nearest(fit, start, [])
        if point[k] * fit.point[k] <= 0 and rise < SIGNIFICANT_SIGMAS**2:
            return True
    return False


def _nearest(fit: LikelihoodFit, start: np.ndarray, held: list[int]) -> tuple[np.ndarray, float]:
    """The nearest maximum that has some parameters at zero, and how much worse it is."""
    prior, rows = fit.likelihood.parameters, fit.likelihood.played
    lows, highs = np.array(prior.lows), np.array(prior.highs)
    lows[held] = highs[held] = lows[held].clip(min=0)
    likelihood = replace(fit.likelihood, parameters=replace(prior, lows=lows, highs=highs))
    point, best, before = np.clip(start, lows, highs), likelihood.cost(fit.point, rows), math.inf
    rise = likelihood.cost(point, rows) - best
    # Far from the best fit a rough maximisation will do, for as long as it keeps halving the gap.
    while 1 < rise < before / 2:
        point = maximise(likelihood, point, rows, tolerance=max(0.3, rise / 30))[0]
        before, rise = rise, likelihood.cost(point, rows) - best
    return point, rise / (fit.excess if fit.from_scatter else 1)


def robust_significance(
    found: PhysicalFit, fit: LikelihoodFit, tests: ModelTests
) -> tuple[Significance, np.ndarray]:
    """From the widened fit, with all doubts. Also how far each parameter wandered in time (1σ)."""
    data, axes, wander = found.parameters.data, fit.axes, np.zeros(len(fit.point))
    if fit.weighted:
        of_shots, variance = np.sum(found.fit.axes**2, axis=1), np.sum(axes**2, axis=1)
        in_time = agreement(fit.weighted, _periods(data, fit.likelihood.played))
        widest, wander = np.maximum(variance, in_time.variance), in_time.spread
        # Few sequences know their scatter poorly (Satterthwaite), and shot noise is known exactly.
        of_scatter = (1 - of_shots / (widest + 1e-300)).clip(min=0.01)
        widest *= (stdtrit(in_time.dof.clip(min=_FEWEST_DOF) / of_scatter**2, 0.975) / Z95) ** 2
        widest = np.maximum(widest, agreement(fit.weighted, _kinds(data, fit)).variance)
        # What the counts leave open keeps its prior, and must not seem measured by a wider axis.
        axes = axes * np.sqrt(widest / (variance + 1e-300)).clip(1, 1e3)[:, None]
    variances = _systematic_variances(found.parameters, fit, tests)
    rivals = np.reshape(found.rivals, (-1, len(fit.point))).T  # the truth may lie at one of them
    axes = np.hstack([axes, np.diag(np.sqrt(variances))[:, variances > 0]])
    doubted = replace(fit, axes=axes, blind=np.hstack([fit.blind, rivals]))
    systematic = variances + np.sum(rivals**2, axis=1)
    return significance_of(found.parameters, doubted, tests.strictness, systematic), wander


def _systematic_variances(
    parameters: PhysicalParameters, fit: LikelihoodFit, tests: ModelTests
) -> np.ndarray:
    """Of how far the best settings may lie from the fit's, whatever the shots."""
    variances, device = np.zeros(len(fit.point)), parameters.device(tests.fit.point)
    if (richer := tests.richer) and not tests.explained:
        # The interval reaches to where that model has the value.
        variances += (richer.shifts**2 - fit.excess * richer.variances).clip(min=0) / Z95**2
    for name in parameters.data.qubits:
        # A ladder is so precise that the best settings' spread matters on any real qubit.
        spread = fit.linear(parameters.index[VARIANCE, (name,)])
        noisy = spread.value > _ONE_SIDED_SIGMAS * spread.err and not parameters.data.random
        tail = _USUAL_TAIL if noisy or not tests.explained else 0.0
        if parts := [k for k in parameters.tails if parameters.entries[k].qubits == (name,)]:
            least = (max(abs(x.value) - Z95 * x.err, 0) for x in map(fit.linear, parts))
            tail = max(math.hypot(*least), _USUAL_TAIL)
        x90_ns = max(device.qubit(name).x90_ns or 0, USUAL_NS["x90_ns"])  # it may be fitted
        for quantity, share in _TAIL_SHARES.items():
            unit = RAD_PER_NS_PER_MHZ * x90_ns if quantity == "detuning_mhz" else 1
            variances[parameters.index[quantity, (name,)]] += (share * tail / unit) ** 2
    for k, each in enumerate(parameters.entries if parameters.tails or not tests.explained else ()):
        if each.term.knob and len(each.qubits) == 2:
            variances[k] += _BESIDE_PULSES_RAD**2 + each.term.knob.virtual * _BY_SPACING_RAD**2
    return variances


def _periods(data: Dataset, played: np.ndarray) -> np.ndarray:
    """Stretches of time with equally many sequences. Those played at once stay together."""
    order = np.arange(len(data.lengths)) if data.order is None else data.order
    return np.searchsorted(np.sort(order[played]), order) * _PERIODS // len(played)


def _kinds(data: Dataset, fit: LikelihoodFit) -> np.ndarray:
    """By their settings, their delay, and their depth among those of the same settings."""
    deepest = np.array([part.depths.max() for part in data.parts])[data.part_numbers]
    depths = np.log(deepest / fit.likelihood.lengths.clip(min=1)) // np.log(_DEPTH_RATIO)
    waits = data.wait_ns if len(np.unique(data.wait_ns)) <= _MOST_DELAYS else data.wait_ns > 0
    kinds = np.column_stack([data.part_numbers, waits, depths.clip(0, 2)])
    return np.unique(kinds, axis=0, return_inverse=True)[1].ravel()


def key_of(parameters: PhysicalParameters, k: int) -> Key:
    return Key(parameters.entries[k].term.quantity, parameters.entries[k].qubits)


def reported(parameters: PhysicalParameters, known: Significance) -> dict[Key, Estimate | None]:
    """The estimates in the units of the results."""
    found: dict[Key, Estimate | None] = {}
    for k in parameters.vanishing:
        key, estimate = key_of(parameters, k), known.estimates[k]
        if estimate and key.term.fitted == VARIANCE:  # near zero its root has no slope
            value, low, high = map(math.sqrt, (estimate.value, estimate.low, estimate.high))
            estimate = Estimate(value, max(high - value, value - low) / Z95, low, high)
        has_unit = _is_clocked(parameters) or key.term.kind != "frequency"
        found[key] = scaled(estimate, 1 / key.term.per_reported) if estimate and has_unit else None
    for key, rate in _rates_per_us(parameters, known):
        found[key] = reciprocal(rate) if _is_clocked(parameters) and rate.low > 0 else None
    for k in parameters.of(X90_NOISE, CZ_NOISE):
        found[key_of(parameters, k)] = known.estimates[k] if parameters.timed else None
    return found


def stale_lifetimes(
    parameters: PhysicalParameters, known: Significance, strictness: float
) -> Iterator[Key]:
    """Those that differ from the device file beyond doubt."""
    for key, rate in _rates_per_us(parameters, known) if _is_clocked(parameters) else ():
        if stated_ns := parameters.data.nominal.value(key.term, key.qubits):
            stated, sigmas = 1e3 / stated_ns, stricter(SIGNIFICANT_SIGMAS, strictness)
            beyond = rate.low > stated * _STALE_LIFETIME or rate.high < stated / _STALE_LIFETIME
            if beyond and abs(rate.value - stated) > sigmas * rate.err:
                yield key


def _is_clocked(parameters: PhysicalParameters) -> bool:
    """Whatever is per unit of time needs a delay, or the durations of the gates."""
    return parameters.timed or bool(parameters.data.wait_ns.any())


def _rates_per_us(parameters: PhysicalParameters, known: Significance) -> Iterator[tuple]:
    """Each qubit's 1/T1 and 1/T2 = 1/(2·T1) + 1/Tφ, with the keys of those lifetimes."""
    for name in parameters.data.qubits:
        own = [parameters.index[quantity, (name,)] for quantity in (RELAXATION, DEPHASING)]
        for quantity, weights in ("T1_us", [1e3, 0]), ("T2_us", [500, 1e3]):
            err = np.sqrt(weights @ known.covariance[np.ix_(own, own)] @ weights)
            yield Key(quantity, (name,)), Estimate.symmetric(weights @ known.point[own], err)

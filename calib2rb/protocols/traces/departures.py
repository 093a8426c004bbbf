"""The ways in which a trace departs from one exponential or one fringe."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from calib2rb.core.result import Z95, Finding, doubt, remark
from calib2rb.core.thresholds import (
    DECAY_MISS_TO_DOUBT,
    FRINGE_MISS_TO_DOUBT,
    LOOSE,
    MISFIT_P_VALUE,
    MISS_TO_NOTE,
    SIGNIFICANT_SIGMAS,
)
from calib2rb.protocols.traces.fit import (
    TraceFit,
    chance_of_gain,
    envelope,
    refit,
    refit_amplitudes,
    unit_times,
)
from calib2rb.protocols.traces.fringes import fringe, gaussian_fringe, periods, phasors
from calib2rb.protocols.traces.search import followed_cycles, strongest_fringes

_BEND_DEGREE = 6  # follows an overshoot or a shoulder, but not the noise
_HINT_P_VALUE = 0.05  # enough to widen an error or to try another start, but not for a finding
_FEWEST_DOF = 8  # for a second tone, which takes three more and must leave some


def check_level(fits: Sequence[TraceFit], expected: Sequence[float], reach: float) -> list[Finding]:
    """Whether counted probabilities level off within `reach` of one of the `expected` values."""
    for fit in (fit for fit in fits if fit.points.shots is not None):
        for level in (fit.estimate(len(fit.parameters) + index) for index in fit.levels):
            too_far = min(abs(level.value - each) for each in expected) - reach
            if max(too_far, -level.value, level.value - 1) > SIGNIFICANT_SIGMAS * level.err:
                where = " or ".join(f"{each:g}" for each in expected)
                problem = f"the signal levels off at {level.value:.2f}, where {where} is expected"
                remedy = "check the protocol, the readout and the pulses"
                return [doubt("implausible_asymptote", f"{problem}; {remedy}")]
    return []


def check_decays(fits: Sequence[TraceFit], name: str, cause: str) -> list[Finding]:
    if not fits or (bend := _bend(fits)) <= DECAY_MISS_TO_DOUBT:
        return []
    problem = f"the decay is not exponential: it misses the curve by {bend:.0%} of its height"
    return [doubt("not_exponential", f"{problem}, so {name} is only a time scale; {cause}")]


def check_periods(fits: Sequence[TraceFit]) -> list[Finding]:
    if (fewest := min(map(periods, fits), default=1)) >= 1:
        return []
    problem = f"a sweep shows under one period ({fewest:.2f})"
    effect = "so its frequency and its decay stand in for each other"
    return [doubt("slow_fringe", f"{problem}, {effect}; set a larger detuning")]


def with_departures(
    fits: Sequence[TraceFit], findings: list[Finding], *, for_lifetime: bool
) -> list[TraceFit]:
    """Reports the worst departure from one fringe. One that is no doubt widens the rate's error."""
    widened, found = [], []
    for fit in fits:
        finding, rate_shift = _departure(fit, for_lifetime)
        found += [finding] if finding else []
        if finding is None or finding.verdict == "good":  # the interval then holds both rates
            fit = replace(fit, wander=(max(fit.wander[0], rate_shift / Z95), *fit.wander[1:]))
        widened.append(fit)
    findings += sorted(found, key=lambda finding: finding.verdict == "good")[:1]
    return widened


def _bend(fits: Sequence[TraceFit]) -> float:
    """The size of the smooth part of the residuals, or 0 if noise could have made it."""
    chances, sizes = [], []
    for fit in fits:
        bent = refit_amplitudes(fit, _bent_decay)
        extra = fit.dof - bent.dof
        chances.append(chance_of_gain(fit.chi2, extra, bent.chi2, bent.dof))
        beyond_noise = 1 - extra * bent.chi2 / max(bent.dof, 1) / max(fit.chi2 - bent.chi2, 1e-18)
        change = (bent.at(fit.points) - fit.at(fit.points)) / fit.swing
        sizes.append(beyond_noise * np.mean(change**2))
    # Fisher's way of joining the sweeps' p-values.
    together = special.chdtrc(2 * len(fits), -2 * np.log(np.maximum(chances, 1e-300)).sum())
    return float(np.sqrt(max(np.mean(sizes), 0))) if together < MISFIT_P_VALUE else 0.0


def _bent_decay(parameters: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The decay and a polynomial, with fewer terms where there are few points."""
    degree = min(_BEND_DEGREE, max(len(np.unique(t)) // 3, 1))
    return np.column_stack([chebyshev.chebvander(2 * t - 1, degree), envelope(parameters[0] * t)])


def _departure(fit: TraceFit, for_lifetime: bool) -> tuple[Finding | None, float]:
    """A second tone or another envelope, and by how much the rate would differ under it."""
    if len(fit.parameters) < 2 or fit.dof < _FEWEST_DOF or periods(fit) < 1:
        return None, 0.0
    points, (rate, cycles) = fit.points, np.abs(fit.parameters)
    gaussian = refit(points, gaussian_fringe, (rate, cycles, 0.1), fit.weights)
    t, left = unit_times(points, points), fit.residuals / fit.weights
    top = cycles + followed_cycles(t) if cycles > followed_cycles(t) else followed_cycles(t)
    (_, other), *_ = strongest_fringes(t, left, fit.weights, top, (0.0, rate))
    starts = [(rate, cycles, other)]
    if curved := chance_of_gain(fit.chi2, 1, gaussian.chi2, gaussian.dof) < _HINT_P_VALUE:
        starts.append((rate / 2, cycles - 0.4, cycles + 0.4))  # tones too close to show apart
    beat = min((refit(points, fringe, s, fit.weights) for s in starts), key=lambda f: f.chi2)

    def judged(
        better: TraceFit, on: TraceFit, trials: float, code: str, message: str
    ) -> Finding | None:
        chance = chance_of_gain(on.chi2, on.dof - better.dof, better.chi2, better.dof) * trials
        miss = np.std(better.at(points) - fit.at(points)) / fit.swing
        if chance >= MISFIT_P_VALUE or miss <= MISS_TO_NOTE:
            return None
        # In a long window the wider error covers this. In a short one the rest is a guess.
        moves_lifetime = (
            for_lifetime and rate < 2 and abs(better.parameters[0] - rate) > LOOSE * rate
        )
        return (doubt if miss > FRINGE_MISS_TO_DOUBT or moves_lifetime else remark)(code, message)

    other_envelope = (
        "the fringe's envelope is not exponential, as under slow frequency noise or a slow beat, "
        "so its decay time is only a time scale"
    )
    # Two close tones also imitate a Gaussian envelope, so they have to beat that as well.
    finding = judged(beat, gaussian, top, *_second_tone(beat))
    if finding or chance_of_gain(fit.chi2, 3, beat.chi2, beat.dof) * top < _HINT_P_VALUE:
        shift = abs(beat.parameters[0] - rate)
    else:  # a slow beat only ever steepens the decay, and its own rate is the one at the start
        shift = max(rate - gaussian.parameters[0], 0) if curved else 0.0
    return finding or judged(gaussian, fit, 1, "not_exponential", other_envelope), shift


def _second_tone(beat: TraceFit) -> tuple[str, str]:
    sizes, cycles = np.abs(phasors(beat)), np.abs(beat.parameters[1:])
    if cycles.min() < 0.5:
        cause = "a neighbour may relax under it"
        return "drifting_level", f"the level about which the fringe swings drifts; {cause}"
    first, second = cycles[np.argsort(-sizes)] * 1e6 / beat.span_ns
    if abs(second / first - 2) < 0.05:
        return "overtone", "the fringe has an overtone, as a magnitude has; I and Q would avoid it"
    return "beat", (
        f"the fringe is beating: beside {first:.4g} kHz there is a tone at {second:.4g} kHz, "
        f"{sizes.min() / sizes.max():.0%} as strong; "
        "look for an excited neighbour, a defect or charge parity"
    )

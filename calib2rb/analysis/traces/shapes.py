"""Which curve the data prefers: one exponential, a more Gaussian decay, or two tones."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev

from calib2rb.analysis.traces.correlated_noise import with_wander
from calib2rb.analysis.traces.findings import say
from calib2rb.analysis.traces.fit import (
    Shape,
    TraceFit,
    envelope,
    fit_shape,
    p_of_gain,
    refit,
    refit_amplitudes,
    unit_times,
)
from calib2rb.analysis.traces.fringes import (
    followed_cycles,
    fringe,
    phasors,
    strongest_fringes,
    tone,
)
from calib2rb.analysis.traces.results import mean_of
from calib2rb.core.result import Z95, Estimate, Finding, Verdict
from calib2rb.core.thresholds import (
    DECAY_MISS_TO_DOUBT,
    FRINGE_MISS_TO_DOUBT,
    LOOSE,
    MISFIT_P_VALUE,
    MISS_TO_NOTE,
)
from calib2rb.stats.intervals import scaled
from calib2rb.stats.significance import joint_p_value

_HINT_P_VALUE = 0.05  # enough to widen an uncertainty, but not to change the curve
_STEEPEST = 2.5  # no noise gives a power above 2, and this allows for its uncertainty
_BEND_DEGREE = 6  # follows an overshoot or a shoulder, but not the noise


def with_best_shape(
    fits: Sequence[TraceFit], findings: list[Finding], *, plain: bool = False
) -> list[TraceFit]:
    """Each sweep under the curve that all prefer. Uncertainties cover those not ruled out.

    The first parameter stays the inverse 1/e time, and the second the stronger tone. If
    `plain`, the curve stays, and only its uncertainties and the findings tell of a better one.
    """
    # A second tone takes three more parameters, and under one period it imitates an envelope.
    able = [f for f in fits if (f.dof >= 8 and f.periods >= 1 if f.tones else f.dof >= 4)]
    if not able:
        return list(fits)
    bent = list(map(_with_power, able))
    beats = [_with_two_tones(fit) if fit.tones else fit for fit in able]
    chosen, rivals = able, list[list[TraceFit]]()
    # Two close tones also imitate a Gaussian envelope, so they have to beat that as well.
    if _p_value(bent, beats) < MISFIT_P_VALUE and max(_misses(able, beats)) > MISS_TO_NOTE:
        findings.append(finding := _beat_finding(able, beats))
        # A weak second tone is often another flaw in disguise, so it only widens uncertainties.
        is_strong = finding.code == "beat" and finding.verdict != "good"
        chosen, rivals = (beats, []) if is_strong else (able, [beats])
    elif (
        _p_value(able, bent) < MISFIT_P_VALUE and (miss := max(_misses(able, bent))) > MISS_TO_NOTE
    ):
        power = mean_of([fit.estimate("power") for fit in bent])
        if power.value > 1 and power.low < _STEEPEST and _bend(bent) <= DECAY_MISS_TO_DOUBT:
            chosen, key = bent, "gaussian" if power.high > 1.8 else "gaussian/partly"
            findings.append(say("good", key, power=power))
        else:
            verdict: Verdict = "doubtful" if miss > FRINGE_MISS_TO_DOUBT else "good"
            findings.append(say(verdict, "not_exponential", power=power))
            rivals = [bent]
    elif _p_value(able, bent) < _HINT_P_VALUE:
        rivals = [bent]
    if chosen is not beats and _p_value(chosen, beats) < _HINT_P_VALUE:
        rivals.append(beats)
    if plain:
        chosen, rivals = able, [*rivals, chosen]
    if chosen is not able:
        chosen = with_wander([fit_shape(fit.points, fit.shape, fit.parameters) for fit in chosen])
    best = {}
    for old, fit, *others in zip(able, chosen, *rivals, strict=True):
        wander = list(fit.wander)  # so that the rate's and the frequency's intervals reach theirs
        for k, rival in product(range(1 + bool(fit.tones)), others):
            wander[k] = max(wander[k], abs(abs(rival.parameters[k]) - abs(fit.parameters[k])) / Z95)
        best[id(old)] = replace(fit, wander=tuple(wander), rival_cycles=old.rival_cycles)
    return [best.get(id(fit), fit) for fit in fits]


def shape_estimates(fits: Sequence[TraceFit]) -> dict[str, Estimate | None]:
    """What only a richer curve has."""

    def beat_khz(fit: TraceFit) -> Estimate:
        apart = fit.estimate(lambda p: abs(abs(p["other_cycles"]) - abs(p["cycles"])))
        return scaled(apart, 1e6 / fit.span_ns)

    powers = [fit.estimate("power") for fit in fits if "power" in fit.names]
    found = {"decay_power": powers, "beat_khz": [beat_khz(fit) for fit in fits if fit.tones == 2]}
    return {name: mean_of(estimates) for name, estimates in found.items() if estimates}


def check_decays(fits: Sequence[TraceFit], name: str) -> list[Finding]:
    miss = _bend(fits)
    key = "not_exponential/t1" if name == "T1_us" else "not_exponential/echo"
    return [say("doubtful", key, miss=miss, name=name)] if miss > DECAY_MISS_TO_DOUBT else []


def _bend(fits: Sequence[TraceFit]) -> float:
    """The size of the smooth part of the decays' residuals, or 0 if noise could have made it."""
    p_values, sizes = [], []
    for fit in (fit for fit in fits if not fit.tones):
        bent = refit_amplitudes(fit, partial(_with_polynomial, fit.shape))
        noise = (fit.dof - bent.dof) * bent.chi2 / max(bent.dof, 1)
        change = (bent.at(fit.points) - fit.at(fit.points)) / fit.swing
        sizes.append((1 - noise / max(fit.chi2 - bent.chi2, 1e-18)) * np.mean(change**2))
        p_values.append(p_of_gain(fit, bent))
    is_real = p_values and joint_p_value(p_values) < MISFIT_P_VALUE
    return float(np.sqrt(max(np.mean(sizes), 0))) if is_real else 0.0


def _with_polynomial(shape: Shape, parameters: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The decay and a polynomial, with fewer terms where there are few points."""
    degree = min(_BEND_DEGREE, max(len(np.unique(t)) // 3, 1))
    return np.column_stack([chebyshev.chebvander(2 * t - 1, degree), shape(parameters, t)[:, 1]])


def _with_power(fit: TraceFit) -> TraceFit:
    """A decay or a fringe under exp(−(rate·t)^power), which is Gaussian at the power 2."""
    first = fit.points.delays_ns[0] / fit.span_ns

    def shape(p: np.ndarray, t: np.ndarray) -> np.ndarray:
        exponent = np.abs(p[0] * (t + first)) ** np.clip(p[-1], 0.2, 8)
        decay = envelope(exponent - exponent.min())
        return np.column_stack([np.ones_like(t), *(tone(decay, p[1], t) if cycles else [decay])])

    rate, *cycles = np.abs(fit.parameters)
    starts = (max(rate, 0.05), *cycles, 1.0), (max(rate, 1), *cycles, 2.0)
    best = min((refit(fit.points, shape, s, fit.weights) for s in starts), key=lambda f: f.chi2)
    return replace(best, parameters=np.append(abs(best.parameters[0]), best.parameters[1:]))


def _with_two_tones(fit: TraceFit) -> TraceFit:
    """In phase at no delay, as those of a mixture of two frequencies are, if that fits as well."""
    points, weights, (rate, cycles) = fit.points, fit.weights, np.abs(fit.parameters)
    t, left = unit_times(points, points), fit.residuals / weights
    (_, other), *_ = strongest_fringes(t, left, weights, _searched(fit), (0.0, rate))
    # One tone that is fitted to two lies between them, and dies at their first node.
    starts = [(rate, cycles, other), (rate / 2, cycles - 0.4, cycles + 0.4)]
    starts += [(rate / 4, cycles - rate / 6, cycles + rate / 6)] * bool(rate > 4)
    best = min((refit(points, fringe, start, weights) for start in starts), key=lambda f: f.chi2)
    sizes = np.abs(phasors(best))
    stronger_first = best.parameters[0], *np.abs(best.parameters[1:])[np.argsort(-sizes)]
    free, offset = refit(points, fringe, stronger_first, weights), points.delays_ns[0] / fit.span_ns

    def mixture(p: np.ndarray, t: np.ndarray) -> np.ndarray:
        one, other = np.exp(2j * np.pi * np.outer(p[1:3], t + offset))
        both = envelope(p[0] * t) * (one + p[3] * (other - one))
        return np.column_stack([np.ones_like(t), both.real, both.imag])

    mixed = refit(points, mixture, (*stronger_first, min(sizes) / sum(sizes)), weights)
    rate, first, second, share = mixed.parameters
    if share > 0.5:
        mixed = refit(points, mixture, (rate, second, first, 1 - share), weights)
    return mixed if 0 < share < 1 and p_of_gain(mixed, free) > MISFIT_P_VALUE else free


def _searched(fit: TraceFit) -> float:
    """Up to how many cycles a second tone is sought."""
    followed, cycles = followed_cycles(unit_times(fit.points, fit.points)), abs(fit.parameters[1])
    return cycles + followed if cycles > followed else followed


def _p_value(simple: Sequence[TraceFit], rich: Sequence[TraceFit]) -> float:
    """How often needless parameters would gain this much over all sweeps."""
    p_values = []
    for a, b in zip(simple, rich, strict=True):
        # A search that ends beside the first tone has had few chances to find one in noise.
        apart = abs(abs(b.parameters[2]) - abs(b.parameters[1])) if b.tones > 1 else 0
        if a.dof > b.dof:
            p_values.append(p_of_gain(a, b) * (min((1 + apart) ** 2, _searched(a)) if apart else 1))
    return joint_p_value(p_values) if p_values else 1.0


def _misses(simple: Sequence[TraceFit], rich: Sequence[TraceFit]) -> list[float]:
    pairs = zip(simple, rich, strict=True)
    return [float(np.std(b.at(a.points) - a.at(a.points))) / a.swing for a, b in pairs]


def _beat_finding(plain: Sequence[TraceFit], beats: Sequence[TraceFit]) -> Finding:
    """Of the sweep that shows it most."""
    misses = _misses(plain, beats)
    worst = int(np.argmax(misses))
    rate, two = abs(plain[worst].parameters[0]), beats[worst]
    # In a long window the wider uncertainty covers a moved rate; in a short one nothing does.
    moved = rate < 2 and abs(two.parameters[0] - rate) > LOOSE * rate
    verdict: Verdict = "doubtful" if moved or max(misses) > FRINGE_MISS_TO_DOUBT else "good"
    share, cycles = two.parameters[3:], np.abs(two.parameters[1:3])
    if cycles.min() < 0.5:
        return say(verdict, "drifting_level")
    first, second = cycles * 1e6 / two.span_ns
    if abs(second / first - 2) < 0.05:
        return say(verdict, "overtone")
    sizes = np.append(1 - share, share) if len(share) else np.abs(phasors(two))
    return say(verdict, "beat", first=first, second=second, share=sizes[1] / sizes[0])

"""Which curve the data prefers: one exponential, a more Gaussian decay, or two tones."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from calib2rb.analysis.traces.averages import mean_of
from calib2rb.analysis.traces.correlated_noise import with_wander
from calib2rb.analysis.traces.departures import is_bent
from calib2rb.analysis.traces.fit import (
    TraceFit,
    chance_of_gain,
    fit_shape,
    joint_chance,
    refit,
    unit_times,
)
from calib2rb.analysis.traces.fringes import (
    beat,
    followed_cycles,
    fringe,
    periods,
    phasors,
    stretched,
    strongest_fringes,
)
from calib2rb.core.result import Z95, Estimate, Finding, doubt, remark
from calib2rb.core.thresholds import FRINGE_MISS_TO_DOUBT, LOOSE, MISFIT_P_VALUE, MISS_TO_NOTE
from calib2rb.stats.intervals import scaled

_HINT_P_VALUE = 0.05  # enough to widen an uncertainty, but not to change the curve
_FEWEST_DOF = 4, 8  # for a decay's power, and for a second tone, which takes three more
_STEEPEST = 2.5  # no noise gives a power above 2, and this allows for its uncertainty


def with_best_shape(
    fits: Sequence[TraceFit], findings: list[Finding], *, plain: bool = False
) -> list[TraceFit]:
    """Each sweep under the curve that all prefer. Uncertainties cover those not ruled out.

    The first parameter stays the inverse 1/e time, and the second the stronger tone. If
    `plain`, the curve stays, and only its errors and the findings tell of a better one.
    """
    able = [fit for fit in fits if fit.dof >= _FEWEST_DOF[bool(fit.tones)] and _is_clear(fit)]
    if not able:
        return list(fits)
    bent = list(map(_stretched, able))
    beats = [_two_tones(fit) if fit.tones else fit for fit in able]
    chosen, rivals, finding = able, list[list[TraceFit]](), None
    # Two close tones also imitate a Gaussian envelope, so they have to beat that as well.
    if _chance(bent, beats) < MISFIT_P_VALUE and _miss(able, beats) > MISS_TO_NOTE:
        finding = _beat_finding(able, beats)
        # A weak second tone is often another flaw in disguise, so the uncertainties only allow for
        # it.
        is_strong = finding.code == "beat" and finding.verdict != "good"
        chosen, rivals = (beats, []) if is_strong else (able, [beats])
    elif _chance(able, bent) < MISFIT_P_VALUE and _miss(able, bent) > MISS_TO_NOTE:
        power = mean_of([fit.estimate(len(fit.parameters) - 1) for fit in bent])
        is_steeper = power.value > 1 and power.low < _STEEPEST
        is_steeper = is_steeper and not is_bent([fit for fit in bent if not fit.tones])
        chosen, rivals = (bent, []) if is_steeper else (able, [bent])
        finding = _power_finding(power, _miss(able, bent), is_steeper)
    elif _chance(able, bent) < _HINT_P_VALUE:
        rivals = [bent]
    if chosen is not beats and _chance(chosen, beats) < _HINT_P_VALUE:
        rivals.append(beats)
    findings += [finding] if finding else []
    if plain:
        chosen, rivals = able, [*rivals, chosen]
    if chosen is not able:
        refined = [fit_shape(fit.points, fit.shape, fit.parameters) for fit in chosen]
        chosen = with_wander(refined)
    best = {
        id(old): _covering(replace(fit, rival_cycles=old.rival_cycles), others)
        for old, fit, *others in zip(able, chosen, *rivals, strict=True)
    }
    return [best.get(id(fit), fit) for fit in fits]


def shape_estimates(fits: Sequence[TraceFit]) -> dict[str, Estimate | None]:
    """What only a richer curve has."""
    beats = [fit for fit in fits if fit.tones == 2]
    powers = [fit.estimate("power") for fit in fits if "power" in fit.names]
    apart = [
        scaled(
            fit.estimate(lambda p: abs(abs(p["other_cycles"]) - abs(p["cycles"]))),
            1e6 / fit.span_ns,
        )
        for fit in beats
    ]
    found = {"decay_power": powers, "beat_khz": apart}
    return {name: mean_of(estimates) for name, estimates in found.items() if estimates}


def _is_clear(fit: TraceFit) -> bool:
    """Under one period, a frequency and an envelope stand in for each other."""
    return not fit.tones or periods(fit) >= 1


def _stretched(fit: TraceFit) -> TraceFit:
    shape = partial(stretched, start=fit.points.delays_ns[0] / fit.span_ns)
    rate, *cycles = np.abs(fit.parameters)
    starts = (max(rate, 0.05), *cycles, 1.0), (max(rate, 1), *cycles, 2.0)
    best = min((refit(fit.points, shape, s, fit.weights) for s in starts), key=lambda f: f.chi2)
    return replace(best, parameters=np.append(abs(best.parameters[0]), best.parameters[1:]))


def _two_tones(fit: TraceFit) -> TraceFit:
    points, (rate, cycles) = fit.points, np.abs(fit.parameters)
    t, left = unit_times(points, points), fit.residuals / fit.weights
    (_, other), *_ = strongest_fringes(t, left, fit.weights, _searched(fit), (0.0, rate))
    # One tone that is fitted to two lies between them, and dies at their first node.
    starts = [(rate, cycles, other), (rate / 2, cycles - 0.4, cycles + 0.4)]
    starts += [(rate / 4, cycles - rate / 6, cycles + rate / 6)] * bool(rate > 4)
    best = min((refit(points, fringe, s, fit.weights) for s in starts), key=lambda f: f.chi2)
    sizes = np.abs(phasors(best))
    (first, second), share = (
        np.abs(best.parameters[1:])[np.argsort(-sizes)],
        min(sizes) / sum(sizes),
    )
    free = refit(points, fringe, (best.parameters[0], first, second), fit.weights)
    shape = partial(beat, start=points.delays_ns[0] / fit.span_ns)
    mixed = refit(points, shape, (best.parameters[0], first, second, share), fit.weights)
    rate, first, second, share = mixed.parameters
    if share > 0.5:
        mixed = refit(points, shape, (rate, second, first, 1 - share), fit.weights)
    fits = 0 < share < 1 and chance_of_gain(mixed.chi2, 1, free.chi2, free.dof) > MISFIT_P_VALUE
    return mixed if fits else free


def _searched(fit: TraceFit) -> float:
    """Up to how many cycles a second tone is sought."""
    followed, cycles = followed_cycles(unit_times(fit.points, fit.points)), abs(fit.parameters[1])
    return cycles + followed if cycles > followed else followed


def _chance(simple: Sequence[TraceFit], rich: Sequence[TraceFit]) -> float:
    """How often needless parameters would gain this much over all sweeps."""
    chances = []
    for a, b in zip(simple, rich, strict=True):
        # A search that ends beside the first tone has had few chances to find one in noise.
        apart = abs(abs(b.parameters[2]) - abs(b.parameters[1])) if b.tones > 1 else 0
        trials = min((1 + apart) ** 2, _searched(a)) if apart else 1
        if a.dof > b.dof:
            chances.append(chance_of_gain(a.chi2, a.dof - b.dof, b.chi2, b.dof) * trials)
    return joint_chance(chances) if chances else 1.0


def _miss(simple: Sequence[TraceFit], rich: Sequence[TraceFit]) -> float:
    pairs = zip(simple, rich, strict=True)
    return max(float(np.std(b.at(a.points) - a.at(a.points))) / a.swing for a, b in pairs)


def _covering(fit: TraceFit, rivals: Sequence[TraceFit]) -> TraceFit:
    """With intervals of the rate and the frequency that reach the rivals' values."""
    wander = list(fit.wander)
    for rival in rivals:
        for k in range(1 + bool(fit.tones)):
            shift = abs(abs(rival.parameters[k]) - abs(fit.parameters[k]))
            wander[k] = max(wander[k], shift / Z95)
    return replace(fit, wander=tuple(wander))


def _power_finding(power: Estimate, miss: float, is_steeper: bool) -> Finding:
    shape = f"it falls as exp(−(t/T)^n) with n = {power}"
    if is_steeper:
        kind = "Gaussian" if power.high > 1.8 else "between exponential and Gaussian"
        cause = "Slow frequency noise does this, as does a slow beat"
        return remark("gaussian", f"the decay is {kind}: {shape}, and T is its 1/e time. {cause}")
    problem = f"the envelope is not exponential: {shape}, so its decay time is only a time scale"
    return (doubt if miss > FRINGE_MISS_TO_DOUBT else remark)("not_exponential", problem)


def _beat_finding(plain: Sequence[TraceFit], beats: Sequence[TraceFit]) -> Finding:
    """Of the sweep that shows it most."""
    one, two = max(zip(plain, beats, strict=True), key=lambda pair: _miss(*zip(pair, strict=True)))
    # In a long window the wider uncertainty covers a moved rate. In a short one the rest is a
    # guess.
    rate = abs(one.parameters[0])
    moves_lifetime = rate < 2 and abs(two.parameters[0] - rate) > LOOSE * rate
    say = doubt if _miss(plain, beats) > FRINGE_MISS_TO_DOUBT or moves_lifetime else remark
    share, cycles = two.parameters[3:], np.abs(two.parameters[1:3])
    sizes = np.append(1 - share, share) if len(share) else np.abs(phasors(two))
    if cycles.min() < 0.5:
        cause = "a neighbour may relax under it"
        return say("drifting_level", f"the level about which the fringe swings drifts; {cause}")
    first, second = cycles * 1e6 / two.span_ns
    if abs(second / first - 2) < 0.05:
        problem = "the fringe has an overtone, as a magnitude has; I and Q would avoid it"
        return say("overtone", problem)
    return say(
        "beat",
        f"the fringe is beating: beside {first:.4g} kHz there is a tone at {second:.4g} kHz, "
        f"{sizes[1] / sizes[0]:.0%} as strong; "
        "look for an excited neighbour, a defect or charge parity",
    )

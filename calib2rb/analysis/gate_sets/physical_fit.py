"""The highest maximum of the physical model's likelihood, from a cold start."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from calib2rb.analysis.gate_sets.branches import REACH, Landscape
from calib2rb.analysis.gate_sets.further_terms import further_terms
from calib2rb.analysis.gate_sets.physical import (
    Rule,
    fit_with_exchanges,
    physical_likelihood,
    spread_rules,
)
from calib2rb.analysis.gate_sets.physical_parameters import MISREAD, PhysicalParameters, Place
from calib2rb.analysis.gate_sets.wander import Wander, wander_of, widened_to
from calib2rb.core.result import Estimate
from calib2rb.core.thresholds import NO_SIGNAL, SIGNIFICANT_SIGMAS
from calib2rb.models.dataset import Dataset
from calib2rb.stats.likelihood import Likelihood, maximise, maximise_in_stages
from calib2rb.stats.likelihood_fit import LikelihoodFit, likelihood_fit
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ

# Circuits that are measured in Z alone feel only the square of a rotation, so perfect gates are a
# saddle of their likelihood. The fit starts beside it, by this share of the early widths.
_OFF_SADDLE = 0.1
# A fit that misses by this much χ² per degree of freedom may have reached the wrong maximum.
_LOST = 3.0
# Up to this depth, what a real gate has beyond the model moves a probability by less than this, and
# a quarter turn moves it by more. Chance all but never gives one circuit this much χ².
_LOW_RUNG, _MOST_MISS, _MOST_CHI2 = 16, 0.4, 35
_LINEAR_RAD = 0.15  # by which a typical shot may miss, for wander to be followed to first order
_SCAN_POINTS = 25
_LEAST_CONTRAST = 0.05  # between the readouts of |0⟩ and |1⟩
# In deviance: each value ends within a fifth of its uncertainty, and most far nearer.
_TOLERANCE = 0.04
_ROUGH_TOLERANCE = 1.0  # for a fit that another will finish
_ODD_PHASE_RAD = 0.15  # three times what a short pulse has without any DRAG


@dataclass(frozen=True, kw_only=True, eq=False)
class PhysicalFit:
    parameters: PhysicalParameters
    rules: list[Rule]  # by which `fit.likelihood` averages over the spread of each frequency
    fit: LikelihoodFit
    alias_mhz: float = 0.0  # if a detuning that differs by this fits as well
    rivals: tuple[np.ndarray, ...] = ()  # other maxima that are about as high, from this one
    limits: Mapping[Place, Estimate] = field(default_factory=dict)  # of terms that did not show

    @cached_property
    def wander(self) -> Wander | None:
        """Where random sequences misfit, a few long ones must not speak for the whole run."""
        if not self.parameters.data.random:
            return wander_of(self.fit, self.parameters.of("detuning_mhz"))
        knobs = self.parameters.of("detuning_mhz", "amplitude_error", "pulse_phase_rad")
        linear = self.fit.chi2 - self.fit.dof < _LINEAR_RAD**2 * self.fit.likelihood.counts.sum()
        found = wander_of(self.fit, knobs) if linear and not self.fit.explained else None
        if not found or found.gain < self.fit.gain_of_scatter:  # then the knobs are not to blame
            return None
        return found._replace(explained=False)  # they are enough to show their scatter

    def widened(self, steady: bool) -> LikelihoodFit:
        """The fit whose uncertainties allow for what the counts show beyond a `steady` model."""
        if self.wander and (steady or self.wander.explained):
            return self.wander.fit
        fit = self.fit if steady else self.fit.with_errors_from_scatter()
        if not self.wander:
            return fit
        return replace(widened_to(self.wander.fit, fit.covariance), weighted=fit.weighted)

    @property
    def out_of_range(self) -> bool:
        """Whether it misses a ladder's lowest rungs or strays far, and so has lost count."""
        fit, prior = self.fit, self.parameters.prior
        far = np.abs(fit.point - prior.centres) > REACH * prior.widths  # beyond every scan
        shifts = self.parameters.of("detuning_mhz")  # or beyond a quarter turn in the shortest wait
        far[shifts] |= np.abs(fit.point[shifts]) > np.pi / 2 * self.parameters.widest_detuning_mhz
        strayed = far[self.parameters.signed].any() and not fit.explained
        return not self.parameters.data.random and bool(strayed or _misses_low_rungs(fit))

    @property
    def ambiguous(self) -> list[int]:
        """The rotations that a rival has far off. A mirror image of nothing is near."""
        far = 2 * SIGNIFICANT_SIGMAS * np.sqrt(np.diag(self.fit.covariance))
        return [k for k in self.parameters.signed if any(abs(r[k]) > far[k] for r in self.rivals)]

    @property
    def contrasts(self) -> np.ndarray:
        """For each qubit, 1 − P(1|0) − P(0|1)."""
        return 1 - self.fit.point[self.parameters.of(*MISREAD)].reshape(-1, 2).sum(axis=1)

    @property
    def has_signal(self) -> bool:
        readable = np.abs(self.contrasts).min() >= _LEAST_CONTRAST
        return bool(readable and self.fit.dof and self.fit.signal() >= NO_SIGNAL)


def fit_physical(data: Dataset) -> PhysicalFit:
    """Where the model fails with the device file's durations, it is tried with free ones."""
    parameters = PhysicalParameters(data)
    found = _from_cold(parameters) if data.start is None else _fit_from(parameters, data.start)
    found = _with_further_terms(found)
    if not found.fit.explained and parameters.timed and data.random and not found.parameters.more:
        free = PhysicalParameters(_unpadded(data), trust_durations=False)
        start = free.prior.centres.copy()
        start[[free.index[key] for key in parameters.index]] = found.fit.point
        retimed = _fit_from(free, start)
        gain = found.fit.deviance - retimed.fit.deviance  # a marginal misfit passes by chance
        if retimed.fit.explained and gain > SIGNIFICANT_SIGMAS**2:
            found = retimed
    return _without_alias(found)


def _with_further_terms(found: PhysicalFit) -> PhysicalFit:
    richer, start, limits = further_terms(found.parameters, found.fit)
    if richer is found.parameters:
        return replace(found, limits=limits)
    rivals = tuple(np.pad(rival, (0, len(start) - len(rival))) for rival in found.rivals)
    if not richer.remembered:
        return replace(_fit_from(richer, start), rivals=rivals, limits=limits)
    fit = fit_with_exchanges(richer, found.rules, start, found.fit.excess)
    return replace(found, parameters=richer, fit=fit, rivals=rivals, limits=limits)


def _fit_from(parameters: PhysicalParameters, start: np.ndarray) -> PhysicalFit:
    """The nearest maximum, with as many nodes as the spread that it finds needs."""
    rules = spread_rules(parameters, start)
    tolerance = _ROUGH_TOLERANCE if parameters.tails else _TOLERANCE
    while True:
        likelihood = physical_likelihood(parameters, rules)
        fit = likelihood_fit(likelihood, start, tolerance)
        both = list(zip(rules, spread_rules(parameters, start := fit.point), strict=True))
        if all(len(new[0]) <= len(old[0]) for old, new in both):
            if parameters.tails and fit.explained:  # otherwise a fit by the scatter finishes it
                fit = likelihood_fit(likelihood, start, _TOLERANCE)
            return PhysicalFit(parameters=parameters, rules=rules, fit=fit)
        rules = [max(two, key=lambda rule: len(rule[0])) for two in both]


def steady_fit(parameters: PhysicalParameters, start: np.ndarray | None) -> LikelihoodFit:
    """A quick fit without a spread. The thorough search is made only if that seems lost."""
    if start is None and parameters.data.only_z:
        return _from_cold(parameters).fit
    steady = physical_likelihood(parameters)
    if start is None:
        start, early = parameters.prior.centres, parameters.early_widths
        start = maximise(steady.with_widths(early), start, steady.played, len(start))[0]
    fit = likelihood_fit(steady, start, _ROUGH_TOLERANCE)
    if fit.chi2 < _LOST * max(fit.dof, len(start)):
        return fit
    return min(fit, _from_cold(parameters).fit, key=lambda each: each.deviance)


def _unpadded(data: Dataset) -> Dataset:
    """With layers that end when their gates do, and not when the device file says."""
    parts = []
    for part in data.parts:
        layers = (s._replace(wait_ns=0) if s.x90 or s.cz else s for s in part.tape.steps)
        parts.append(replace(part, tape=replace(part.tape, steps=tuple(layers))))
    return replace(data, parts=tuple(parts))


def _without_alias(found: PhysicalFit) -> PhysicalFit:
    """A detuning of whole turns in every delay shows only in the pulses, as a pulse phase.

    So a large pulse phase is tried as such a detuning, which is the simpler cause.
    """
    parameters, waits_ns = found.parameters, found.parameters.data.wait_ns
    if not (waits_ns.any() and parameters.data.random) or parameters.remembered:
        return found
    period_mhz = 1e3 / waits_ns[waits_ns > 0].min()
    for name in parameters.data.qubits:
        shift, phase = (parameters.index[x, (name,)] for x in ("detuning_mhz", "pulse_phase_rad"))
        x90_ns = parameters.device(found.fit.point).qubit(name).x90_ns or 0
        step_rad = 2 / np.pi * RAD_PER_NS_PER_MHZ * period_mhz * x90_ns
        start = found.fit.point.copy()
        if not step_rad or not (cycles := -round(start[phase] / step_rad)):
            continue
        start[[shift, phase]] += cycles * np.array([period_mhz, step_rad])
        rival = _fit_from(parameters, start)
        gain = (found.fit.deviance - rival.fit.deviance) / rival.fit.excess
        if gain > SIGNIFICANT_SIGMAS**2:
            found = rival
        elif gain > -(SIGNIFICANT_SIGMAS**2):
            err = np.sqrt(rival.fit.covariance[phase, phase])
            simpler = abs(rival.fit.point[phase]) < SIGNIFICANT_SIGMAS * err
            if simpler or abs(found.fit.point[phase]) > _ODD_PHASE_RAD:
                found = replace(rival, alias_mhz=abs(cycles) * period_mhz)
    return found


def _misses_low_rungs(fit: LikelihoodFit) -> bool:
    likelihood, rows = fit.likelihood, fit.likelihood.played
    low = likelihood.lengths[rows] <= max(_LOW_RUNG, likelihood.lengths[rows].min())
    counts = likelihood.counts[rows]
    shots = counts.sum(axis=-1, keepdims=True)
    far = np.abs(counts - shots * fit.whitened.probabilities) > _MOST_MISS * shots
    missed = far.reshape(len(rows), -1).any(axis=1) & (fit.misfits[0] > _MOST_CHI2)
    return bool(np.any(low & missed))


def _up_the_ladder(plain: PhysicalParameters) -> PhysicalFit:
    """For circuits that amplify. Maxima are compared without a spread, which all would share.

    A tail can gather radians on the top rungs. So it is followed from the lowest, unless all of
    them fit without one, which is much quicker to try.
    """
    landscape = Landscape(parameters := plain.with_tails() if plain.can_remember else plain)
    fitted = partial(likelihood_fit, tolerance=_ROUGH_TOLERANCE / 2)

    def climbed(start: np.ndarray) -> LikelihoodFit:
        return fitted(landscape.likelihood, landscape.maximised_in_stages(start))

    centres, easy = parameters.prior.centres, Landscape(plain).easily_maximised()
    if easy is None:
        rough = climbed(centres)
    else:
        rough = fitted(landscape.likelihood, np.append(easy, centres[len(easy) :]))
    if _misses_low_rungs(rough):  # they are nearly linear about a point that is this near
        rough = min(rough, climbed(rough.point), key=lambda each: each.deviance)
    # Slow noise scatters the top rungs, and must not discount the lower ones that tell the branch.
    weighted = rough if rough.explained else rough.weighted_by_scatter(_ROUGH_TOLERANCE / 2)
    sigmas = (np.abs(weighted.point) / np.sqrt(np.diag(weighted.covariance)))[parameters.tails]
    if parameters.tails and sigmas.max() < SIGNIFICANT_SIGMAS:
        landscape = Landscape(parameters := plain)
        likelihood = replace(landscape.likelihood, counts=weighted.likelihood.counts)
        weighted = fitted(likelihood, weighted.point[: len(plain.entries)])
    best, others = landscape.highest(
        weighted.likelihood, weighted.point, weighted.slope.information, weighted.likelihood.played
    )
    errs, signed = np.sqrt(np.diag(weighted.covariance)), parameters.signed
    steps = [(other - best) * np.isin(np.arange(len(best)), signed) for other in others]
    rivals = (step for step in steps if np.any(np.abs(step) > SIGNIFICANT_SIGMAS * errs))
    return replace(_fit_from(parameters, best), rivals=tuple(rivals))


def _from_cold(parameters: PhysicalParameters) -> PhysicalFit:
    if not parameters.data.random:
        return _up_the_ladder(parameters)
    steady, early = physical_likelihood(parameters), parameters.early_widths
    starts, only_z = _starts(parameters, steady), parameters.data.only_z
    best = _fit_from(parameters, maximise_in_stages(steady, [next(starts)], early))
    while not best.fit.explained and (only_z or best.fit.chi2 > _LOST * best.fit.dof):
        if (start := next(starts, None)) is None:
            break
        point = maximise_in_stages(steady, [start], np.maximum(early, np.abs(start)))
        if steady.cost(point, steady.played) < steady.cost(best.fit.point, steady.played) - 1:
            best = min(best, _fit_from(parameters, point), key=lambda each: each.fit.deviance)
    return best


def _starts(parameters: PhysicalParameters, steady: Likelihood) -> Iterator[np.ndarray]:
    """Perfect gates, and then what to try if they lead nowhere."""
    centres, signed = parameters.prior.centres, parameters.signed
    if parameters.data.only_z:
        for offsets in np.random.default_rng(0).normal(size=(3, len(signed))):
            start = centres.copy()
            start[signed] += _OFF_SADDLE * parameters.early_widths[signed] * offsets
            yield start
    else:
        yield centres
    # The frequencies that suit the shortest sequences best, found one at a time.
    rows, point = steady.played, centres
    rows = rows[steady.lengths[rows] <= 3 * steady.lengths[rows].min()]
    elements_ns, waits = parameters.element_ns, parameters.data.wait_ns > 0
    shortest_ns = elements_ns[waits].min() if waits.any() else elements_ns.min()
    shifts = np.linspace(-np.pi, np.pi, _SCAN_POINTS) / (RAD_PER_NS_PER_MHZ * shortest_ns)
    for k in parameters.of("detuning_mhz", "zz_mhz"):
        trials = point + np.outer(shifts, np.eye(len(point))[k])
        point = min([point, *trials], key=lambda trial: steady.cost(trial, rows))
    if not np.array_equal(point, centres):
        yield point

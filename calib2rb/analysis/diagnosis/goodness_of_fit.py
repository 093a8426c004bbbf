"""Whether a model accounts for the counts, and if not, what the residuals show."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from calib2rb.analysis.diagnosis.group import DRIFT, FREQUENCY_NOISE, Unexplained
from calib2rb.analysis.gate_sets.general import rotation_generators
from calib2rb.analysis.gate_sets.physical import Rule, part_likelihood, physical_model, system_of
from calib2rb.analysis.gate_sets.physical_fit import PhysicalFit
from calib2rb.core.result import Estimate
from calib2rb.core.thresholds import DRIFT_P_VALUE, MISFIT_P_VALUE, SIGNIFICANT_SIGMAS, stricter
from calib2rb.models.dataset import Circuits, Dataset, Passes
from calib2rb.models.simulation.gates import RealSystem
from calib2rb.stats import multinomial
from calib2rb.stats.likelihood import Likelihood, Slope, joined
from calib2rb.stats.likelihood_fit import LikelihoodFit

# A rotation that is not known to 0.05 rad is not tested.
_ROTATION_WIDTH_RAD, _LEAST_INFORMATION = 0.1, 4.0
# Of the excess scatter, the share that may lie in circuits that feel a fluctuation only in second
# order, such as those measured in Z.
_SECOND_ORDER = 0.2
_ROUGH = 2.0  # the factor to which a misfit tells the size of what the model lacks
_JITTERS = {"detuning_mhz": FREQUENCY_NOISE, "amplitude_error": "amplitude_noise"}
_JITTERS |= {"pulse_phase_rad": "phase_noise"}


class Richer(NamedTuple):
    """What a free rotation in every gate would change, to first order."""

    gain: float  # in χ², beyond what chance gives
    p_value: float
    shifts: np.ndarray  # of the parameters, which take whatever the rotations have in common
    variances: np.ndarray  # of those shifts, by chance


@dataclass(frozen=True)
class ModelTests:
    """Tests of the model, each as the chance of so bad a result if the model is right."""

    fit: LikelihoodFit  # which has the test by χ²
    drift_p_values: np.ndarray  # for each parameter
    strictness: float  # by which false findings must be rarer, where groups are many
    rotations_p_value: float = 1.0  # of rotations about any axis, in any gate, wherever it stands
    richer: Richer | None = None
    jitter: bool = False  # single circuits show that the frequency changed from one to the next

    @property
    def limit(self) -> float:
        return MISFIT_P_VALUE / self.strictness

    @property
    def drift_p_value(self) -> float:
        return min(float(self.drift_p_values.min()) * len(self.drift_p_values), 1.0)

    @property
    def drifted(self) -> bool:
        return self.drift_p_value < DRIFT_P_VALUE / self.strictness

    @property
    def explained(self) -> bool:
        chance = min(self.fit.p_value or 0.0, self.rotations_p_value)
        return chance >= self.limit and not (self.drifted or self.jitter)

    @property
    def widened(self) -> LikelihoodFit:
        """The fit, with uncertainties from the scatter unless the counts are explained."""
        steady = self.explained or not self.fit.dof
        return self.fit if steady else self.fit.with_errors_from_scatter()


def check_model(data: Dataset, fit: LikelihoodFit, strictness: float) -> ModelTests:
    """The tests that suit any model."""
    timed, order = fit, data.order
    if passes := data.parts[0].passes:
        timed, order = _by_pass(fit, passes), passes.order
    if order is None:
        return ModelTests(fit, np.ones(len(fit.point)), strictness)
    if not fit.explained:  # each parameter may scatter, or a few long sequences would hide a drift
        scores, information, own = timed.slope
        excess = np.sum(scores**2 - own, axis=0) / (np.sum(own**2, axis=0) + 1e-300)
        weights = 1 / (1 + excess.clip(min=0) * own)
        timed = replace(timed, slope=Slope(scores * weights, information, own * weights))
    return ModelTests(fit, timed.drift_p_values(order), strictness)


def check_physical(found: PhysicalFit, strictness: float) -> ModelTests:
    tests = check_model(found.parameters.data, found.fit, strictness)
    if found.parameters.data.random:
        richer = _richer(found)
        chance = richer.p_value if found.fit.explained else 1.0
        return replace(tests, richer=richer, rotations_p_value=chance)
    # Each germ tests the model sharply, and so does χ².
    sigmas, wander = stricter(SIGNIFICANT_SIGMAS, strictness), found.wander
    steady = found.fit.explained or bool(wander and wander.explained)
    jitter = wander is not None and wander.gain > sigmas**2
    return replace(tests, jitter=jitter, richer=None if steady else _richer(found))


def _by_pass(fit: LikelihoodFit, passes: Passes) -> LikelihoodFit:
    """The same fit, with each pass for a sequence."""
    at_point = fit.likelihood.derivatives(fit.point)
    by_pass = _always(lambda rows: at_point(passes.circuits[rows]))
    each = replace(fit.likelihood, counts=passes.counts[:, None, None], derivatives=by_pass)
    return replace(fit, likelihood=each, slope=each.slope(fit.point, each.played))


def _always(value: object) -> Callable:
    return lambda _: value


def _richer(found: PhysicalFit) -> Richer:
    """Rao's score test of the physical model against one with a free rotation in every gate.

    χ² has hundreds of degrees of freedom, and can pass a rotation that is large enough to be taken
    for a cause. This test has a few. A gate counts as another when another follows it, which shows
    pulses that disturb each other.
    """
    data, count = found.parameters.data, len(found.fit.point)
    split = [_by_what_follows(part) for part in data.parts]
    kinds = list(dict.fromkeys(kind for _, own in split for kind in own))
    narrow = all(len(nodes) <= 2 for nodes, _ in found.rules)  # a spread that hardly changes slopes
    narrow |= data.dim > 2 and not data.random  # each node would take a second
    rules = [] if narrow else found.rules
    wider = joined([_with_rotations(found, rules, part, own, kinds) for part, own in split])
    angles = np.zeros((data.dim**2 - 1) * len(kinds))
    point = np.append(found.fit.point, angles)
    widths = np.append(found.parameters.prior.widths, angles + _ROTATION_WIDTH_RAD)
    fitted = found.fit.likelihood.probabilities(found.fit.point, np.arange(len(wider.counts)))
    at_point = wider.derivatives(point)
    wider = replace(wider, derivatives=_always(lambda rows: (fitted[rows], at_point(rows)[1])))
    scores, information, _ = wider.slope(point, wider.played)

    # What the rotations can explain beyond the model's own parameters.
    information, gradient = information * np.outer(widths, widths), scores.sum(axis=0) * widths
    own, shared = information[:count, :count], information[:count, count:]
    mimicked = np.linalg.solve(own + np.eye(count), shared)
    strengths, axes = np.linalg.eigh(information[count:, count:] - shared.T @ mimicked)
    axes, strengths = (each[..., strengths > _LEAST_INFORMATION] for each in (axes, strengths))
    pulls = (gradient[count:] - gradient[:count] @ mimicked) @ axes
    chi2, dof = float(np.sum(pulls**2 / strengths)), len(strengths)
    moves = -widths[:count, None] * mimicked @ axes / strengths
    p_value = float(chdtrc(dof, chi2)) if dof else 1.0
    return Richer(chi2 - dof, p_value, moves @ pulls, moves**2 @ strengths)


def _by_what_follows(part: Circuits) -> tuple[Circuits, list[tuple]]:
    """The same circuits with a gate number for each gate and its successor, and those pairs."""
    tape, places = part.tape, np.flatnonzero(part.tape.ops >= 0)
    played, ops = tape.ops[places], tape.ops.copy()
    pairs, numbers = np.unique([played, np.roll(played, -1)], axis=1, return_inverse=True)
    ops[places] = numbers
    kinds = [(tape.steps[gate], tape.steps[following]) for gate, following in pairs.T]
    return replace(part, tape=replace(tape, ops=ops, steps=tuple(k[0] for k in kinds))), kinds


def _with_rotations(
    found: PhysicalFit, rules: list[Rule], part: Circuits, own: list[tuple], kinds: list[tuple]
) -> Likelihood:
    """With slopes also by a rotation about each Pauli axis after each kind of gate."""
    parameters, point = found.parameters, found.fit.point
    system = system_of(parameters, parameters.device(point), part.excited, part.driven)
    bits = np.eye(len(system.weights))
    paulis = (np.kron(bits, system.register.paulis) @ RealSystem(system).basis.conj().T).real
    rotations = paulis.T @ np.kron(bits, rotation_generators(parameters.data.dim)) @ paulis
    model = physical_model(parameters, part, rules)
    gate_sets = model.gate_sets(point)
    more = np.zeros((len(gate_sets), len(kinds), len(rotations), gate_sets[0].vector.size))
    for gates, into in zip(gate_sets, more, strict=True):
        for number, (kind, gate) in enumerate(zip(own, gates.gates, strict=True)):
            entries = slice(number * gate.size, (number + 1) * gate.size)
            into[kinds.index(kind), :, entries] = (rotations @ gate).reshape(len(rotations), -1)
    by_angles = more.reshape(len(gate_sets), -1, more.shape[-1]).mT
    directions = np.concatenate([model.directions_at(point), by_angles], axis=-1)
    wider = replace(model, gate_sets=_always(gate_sets), directions=_always(directions))
    return part_likelihood(parameters, part, wider)


def unexplained(
    found: PhysicalFit, tests: ModelTests, costs: Mapping[int, float]
) -> Unexplained | None:
    """`costs` has each rotation's share of the infidelity, per unit squared.

    A rotation that the model lacks, or that fluctuates, adds to χ² and to that in proportion.
    """
    if tests.explained:
        return None
    fit, parameters, richer = found.fit, found.parameters, tests.richer
    excess, of_rotations = fit.chi2 - fit.dof, richer.gain if richer else 0.0
    suspects: list[int] = []
    jittering = not fit.explained and parameters.data.random and _jittering(found)
    if quantity := "detuning_mhz" if tests.jitter else jittering:
        look, suspects = _JITTERS[quantity], parameters.of(quantity)
    elif tests.drifted:
        look, suspects = DRIFT, [int(np.argmin(tests.drift_p_values))]
    elif fit.explained or of_rotations > excess / 2:
        look, excess = "rotation", max(excess, of_rotations)
    else:
        look = "memory" if _grows_with_depth(found) else "readout"
    information = np.diag(fit.slope.information)
    per_chi2 = {k: cost / information[k] for k, cost in costs.items() if information[k] > 0}
    typical = [per_chi2[k] for k in suspects if k in per_chi2] or list(per_chi2.values())
    value, chance = max(excess, 0), np.sqrt(2 * fit.dof)
    ends = value, (value - 2 * chance) / _ROUGH, (value + 2 * chance) * _ROUGH
    share, low, high = np.clip(np.median(typical or 0) * np.array(ends), 0, 1).tolist()
    return Unexplained(share=Estimate(share, (high - low) / 4, low, high), looks_like=look)


def _grows_with_depth(found: PhysicalFit) -> bool:
    """Whether shallow circuits have less than half the others' excess. Readout spares none."""
    likelihood, (chi2, by_chance, _) = found.fit.likelihood, found.fit.misfits
    depths = likelihood.lengths[likelihood.played]
    shallow = depths <= max(depths.min(), depths.max() / 50)
    excess = (chi2 - by_chance) / by_chance.clip(min=1)
    return bool(shallow.all() or excess[shallow].mean() < excess[~shallow].mean() / 2)


def _jittering(found: PhysicalFit) -> str:
    """Among circuits of one length and delay, what those that stray most feel most, if anything."""
    parameters, likelihood = found.parameters, found.fit.likelihood
    rows, whitened = likelihood.played, found.fit.whitened
    information = np.sum(whitened.slopes**2, axis=-2).reshape(len(rows), -1, len(found.fit.point))
    felt = [information[..., parameters.of(quantity)].sum(axis=-1) for quantity in _JITTERS]
    misfits = multinomial.pearson(likelihood.counts[rows], whitened.probabilities)
    chi2, by_chance = misfits[:2].reshape(2, len(rows), -1)
    alike = np.column_stack([parameters.data.wait_ns[rows], likelihood.lengths[rows]])
    cells = np.unique(alike, axis=0, return_inverse=True)[1].ravel()

    def by_cell(values: np.ndarray) -> np.ndarray:
        return np.bincount(cells, values.sum(axis=1))[cells, None] + 1e-300

    excess = np.maximum(by_cell(chi2) / by_cell(by_chance) - 1, 0)

    def deviance(shape: np.ndarray) -> float:
        shares = (1 - _SECOND_ORDER) * shape * by_cell(by_chance) / by_cell(shape * by_chance)
        variance = 1 + excess * (shares + _SECOND_ORDER)
        return float(np.sum(chi2 / variance + by_chance * np.log(variance)))

    deviances = map(deviance, [*felt, np.ones(chi2.shape)])
    (best, quantity), (second, _), *_ = sorted(zip(deviances, [*_JITTERS, ""], strict=True))
    return quantity if second - best > SIGNIFICANT_SIGMAS**2 else ""


def wandered(
    found: PhysicalFit, tests: ModelTests, in_time: np.ndarray, costs: Mapping[int, float]
) -> tuple[np.ndarray, list[int]]:
    """How far each value moved, and the rotations for which that is clear and matters most."""
    chances = tests.drift_p_values  # values that are tied to a drifting one seem to move too
    sizes = in_time * (tests.drifted & (chances <= chances.min() ** (2 / 3)))
    if (wander := found.wander) and wander.gain > SIGNIFICANT_SIGMAS**2:
        sizes = wander.sizes  # which tells best which of several tied values it was
    lost = {k: cost * sizes[k] ** 2 for k, cost in costs.items()}
    return sizes, [k for k in lost if lost[k] > max(lost.values()) / 4]

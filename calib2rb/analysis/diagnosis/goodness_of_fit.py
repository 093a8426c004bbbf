"""Whether a model accounts for the counts, and if not, what the residuals show."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from calib2rb.analysis.findings.wording import Commands
from calib2rb.analysis.gate_sets.dataset import Circuits, Dataset, Passes
from calib2rb.analysis.gate_sets.general import rotation_generators
from calib2rb.analysis.gate_sets.physical import part_likelihood, physical_model, system_of
from calib2rb.analysis.gate_sets.physical_fit import PhysicalFit
from calib2rb.core.thresholds import DRIFT_P_VALUE, MISFIT_P_VALUE, SIGNIFICANT_SIGMAS, stricter
from calib2rb.models.simulation.gates import RealSystem
from calib2rb.stats.likelihood import Parameters, Slope, joined
from calib2rb.stats.likelihood_fit import LikelihoodFit

# A rotation that is not known to 0.05 rad is not tested.
_ROTATION_WIDTH_RAD, _LEAST_INFORMATION = 0.1, 4.0


class Richer(NamedTuple):
    """What a free rotation in every gate would change, to first order."""

    gain: float  # in χ², beyond what chance gives
    p_value: float
    shifts: np.ndarray  # of the unknowns, which take whatever the rotations have in common
    variances: np.ndarray  # of those shifts, by chance


@dataclass(frozen=True, kw_only=True)
class ModelTests:
    """Three tests of the model, each as the chance of so bad a result if the model is right."""

    chi2_p_value: float | None  # None if the fit leaves nothing to test
    drift_p_values: np.ndarray  # for each parameter
    rotations_p_value: float = 1.0  # of rotations about any axis, in any gate, wherever it stands
    richer: Richer | None = None
    jitter: bool = False  # single circuits show that the frequency changed from one to the next
    strictness: float = 1.0  # by which false findings must be rarer, where groups are many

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
        chance = min(self.chi2_p_value or 0.0, self.rotations_p_value)
        return chance >= self.limit and not (self.drifted or self.jitter)


class Tested(NamedTuple):
    """A fit and its tests, from which findings are read."""

    data: Dataset
    fit: LikelihoodFit  # with uncertainties from the scatter, unless the counts are explained
    tests: ModelTests
    commands: Commands


def check_model(data: Dataset, fit: LikelihoodFit) -> ModelTests:
    """The tests that suit any model."""
    timed, order = fit, data.order
    if passes := data.parts[0].passes:
        timed, order = _by_pass(fit, passes), passes.order
    if order is None:
        return ModelTests(chi2_p_value=fit.p_value, drift_p_values=np.ones(len(fit.point)))
    steady = timed if fit.explained else _by_own_scatter(timed)
    return ModelTests(chi2_p_value=fit.p_value, drift_p_values=steady.drift_p_values(order))


def with_physical_tests(found: PhysicalFit, tests: ModelTests) -> ModelTests:
    if found.unknowns.data.random:
        richer = _richer(found)
        chance = richer.p_value if found.fit.explained else 1.0
        return replace(tests, richer=richer, rotations_p_value=chance)
    # Each germ tests the model sharply, and so does χ².
    sigmas, wander = stricter(SIGNIFICANT_SIGMAS, tests.strictness), found.wander
    steady = found.fit.explained or bool(wander and wander.explained)
    jitter = wander is not None and wander.gain > sigmas**2
    return replace(tests, jitter=jitter, richer=None if steady else _richer(found))


def _by_pass(fit: LikelihoodFit, passes: Passes) -> LikelihoodFit:
    """The same fit, with each pass for a sequence."""
    whole, circuits = fit.likelihood, passes.circuits

    def derivatives_at(point: np.ndarray) -> Callable:
        at_point = whole.derivatives(point)
        return lambda rows: at_point(circuits[rows])

    each = replace(whole, counts=passes.counts[:, None, None], derivatives=derivatives_at)
    return replace(fit, likelihood=each, slope=each.slope(fit.point, each.played))


def _richer(found: PhysicalFit) -> Richer:
    """Rao's score test of the physical model against one with a free rotation in every gate.

    χ² has hundreds of degrees of freedom, and can pass an error that is large enough to be taken
    for a cause. This test has a few. A gate counts as another when another follows it, which shows
    pulses that disturb each other.
    """
    unknowns, point = found.unknowns, found.fit.point
    split = [_by_what_follows(part) for part in unknowns.data.parts]
    kinds = list(dict.fromkeys(kind for _, own in split for kind in own))
    each = 4 ** len(unknowns.data.qubits) - 1
    widths = np.append(unknowns.parameters.widths, [_ROTATION_WIDTH_RAD] * each * len(kinds))
    parameters = Parameters(names=("",) * len(widths), centres=0 * widths, widths=widths)
    narrow = all(len(nodes) <= 2 for nodes, _ in found.rules)  # a spread that hardly changes slopes
    narrow |= unknowns.data.dim > 2 and not unknowns.data.random  # each node would take a second
    likelihoods = []
    for part, own in split:
        model = physical_model(unknowns, part, () if narrow else found.rules)
        gate_sets = model.gate_sets(point)
        rotations = _rotations(
            RealSystem(system_of(unknowns, found.device, part.excited, part.driven))
        )
        more = np.zeros((len(gate_sets), len(kinds), each, gate_sets[0].vector.size))
        for gates, into in zip(gate_sets, more, strict=True):
            for number, (kind, gate) in enumerate(zip(own, gates.gates, strict=True)):
                entries = slice(number * gate.size, (number + 1) * gate.size)
                into[kinds.index(kind), :, entries] = (rotations @ gate).reshape(each, -1)
        more = more.reshape(len(gate_sets), -1, more.shape[-1]).mT
        directions = np.concatenate([model.directions(point), more], axis=-1)  # type: ignore[misc]
        wider = replace(
            model,
            parameters=parameters,
            gate_sets=_always(gate_sets),
            directions=_always(directions),
        )
        likelihoods.append(part_likelihood(unknowns, part, wider, origin=point))
    likelihood = joined(likelihoods)
    fitted = found.fit.likelihood.probabilities(point, np.arange(len(likelihood.counts)))
    slopes_of = likelihood.derivatives(parameters.centres)
    likelihood = replace(
        likelihood, derivatives=_always(lambda rows: (fitted[rows], slopes_of(rows)[1]))
    )
    scores, information, _ = likelihood.slope(parameters.centres, likelihood.played)

    # What the rotations can explain beyond the model's own unknowns.
    information, gradient = information * np.outer(widths, widths), scores.sum(axis=0) * widths
    count = len(point)
    mimicked = np.linalg.solve(
        information[:count, :count] + np.eye(count), information[:count, count:]
    )
    strengths, axes = np.linalg.eigh(
        information[count:, count:] - information[count:, :count] @ mimicked
    )
    pulls, measured = (
        (gradient[count:] - gradient[:count] @ mimicked) @ axes,
        strengths > _LEAST_INFORMATION,
    )
    chi2 = np.sum(pulls[measured] ** 2 / strengths[measured])
    moves = -widths[:count, None] * mimicked @ axes[:, measured] / strengths[measured]
    return Richer(
        gain=float(chi2 - measured.sum()),
        p_value=float(chdtrc(measured.sum(), chi2)) if measured.any() else 1.0,
        shifts=moves @ pulls[measured],
        variances=moves**2 @ strengths[measured],
    )


def _always(value: object) -> Callable:
    return lambda _: value


def _by_what_follows(part: Circuits) -> tuple[Circuits, list[tuple]]:
    """The same circuits with a gate number for each gate and its successor, and those pairs."""
    tape, places = part.tape, np.flatnonzero(part.tape.ops >= 0)
    played, ops = tape.ops[places], tape.ops.copy()
    pairs, numbers = np.unique([played, np.roll(played, -1)], axis=1, return_inverse=True)
    ops[places] = numbers
    kinds = [(tape.steps[gate], tape.steps[following]) for gate, following in pairs.T]
    return replace(part, tape=replace(tape, ops=ops, steps=tuple(k[0] for k in kinds))), kinds


def _rotations(real: RealSystem) -> np.ndarray:
    """The generators of rotations about each Pauli axis, in the basis of a system's gate sets."""
    system = real.system
    paulis = (
        np.kron(np.eye(len(system.weights)), system.register.paulis) @ real.basis.conj().T
    ).real
    generators = rotation_generators(2 ** len(system.qubits))
    return paulis.T @ np.kron(np.eye(len(system.weights)), generators) @ paulis


def _by_own_scatter(fit: LikelihoodFit) -> LikelihoodFit:
    """Sequences weighted for a scatter of each unknown, or a few long ones would hide a drift."""
    scores, information, own = fit.slope
    excess = np.sum(scores**2 - own, axis=0) / (np.sum(own**2, axis=0) + 1e-300)
    weights = 1 / (1 + excess.clip(min=0) * own)
    return replace(fit, slope=Slope(scores * weights, information, own * weights))

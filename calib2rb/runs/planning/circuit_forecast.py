"""The uncertainties that the fit of a run's circuits will state, from their Fisher information.

Each model is given the counts that it expects, without noise. Its maximum is then known, and the
curvature there gives the uncertainties just as it does in analysis.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from calib2rb.analysis.diagnosis.causes import Key
from calib2rb.analysis.diagnosis.estimates import reported
from calib2rb.analysis.diagnosis.significance import significance_of
from calib2rb.analysis.gate_sets.dataset import Dataset
from calib2rb.analysis.gate_sets.estimate import gates_of
from calib2rb.analysis.gate_sets.fit import likelihood_of
from calib2rb.analysis.gate_sets.metrics import fitted_figures, visibility_of, with_doubts
from calib2rb.analysis.gate_sets.physical import physical_likelihood, spread_rules
from calib2rb.analysis.gate_sets.physical_parameters import PhysicalParameters
from calib2rb.analysis.gate_sets.physical_point import point_of
from calib2rb.analysis.gate_sets.run_counts import PlayedCounts
from calib2rb.circuits.plans.plan import Plan
from calib2rb.circuits.plans.points import Point
from calib2rb.core.result import Estimate
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.runs.storage.datasets import datasets
from calib2rb.stats.likelihood import Likelihood
from calib2rb.stats.likelihood_fit import LikelihoodFit, likelihood_fit
from device_models.channels.channel import Channel
from device_models.devices.device import Device

Uncertainties = dict[str, float]  # 1σ, by the names of the estimates
_FIGURES = ("F", "u", "H", "H_unital")
_EXACT = 1e-12  # an uncertainty that counts as none, and can still be divided by
# Information adds up over sequences, so a few of each length stand for all. Fewer than three
# scatter too much, and more are taken while their elements take a fraction of a second.
_FEWEST_SAMPLED, _MOST_SAMPLED = 3, 12
_SAMPLED_ELEMENTS = {1: 50_000, 2: 2_000}  # for a qubit and for a pair


def thinned(plan: Plan) -> tuple[Plan, np.ndarray]:
    """The plan with as many of its sequences as a forecast needs, and no counts for them."""

    def fewer(point: Point) -> Point:
        room = _SAMPLED_ELEMENTS[max(map(len, point.groups))] // sum(point.lengths)
        return replace(
            point, sequences=min(point.sequences, _MOST_SAMPLED, max(room, _FEWEST_SAMPLED))
        )

    points = {point: fewer(point) for point in plan.points}
    blocks = [replace(b[: points[b.point].sequences], point=points[b.point]) for b in plan.blocks]
    order = np.arange(sum(block.shape[0] for block in blocks))
    plan = Plan(plan.experiment, tuple(points.values()), tuple(blocks), order)
    return plan, np.zeros((plan.circuit_count, *plan.counts_shape))


def sampled(plan: Plan) -> Iterator[tuple[Point, PlayedCounts]]:
    """Each group at each point of a plan, as the thinned plan has it."""
    sample, counts = thinned(plan)
    whole = dict(zip(sample.points, plan.points, strict=True))
    for _, _, data in datasets(sample, counts):
        for arm in data if isinstance(data, tuple) else [data]:
            yield whole[arm.blocks[0].point], arm


def figure_uncertainties(
    data: PlayedCounts, channel: Channel, start: np.ndarray, confusion: np.ndarray
) -> Callable[[float], Uncertainties]:
    """The uncertainties of F, u and H as a function of sequences × shots, which may be infinite.

    The gates are perfect but for the wait, which has all the noise of an element. `start` holds
    the populations that a circuit starts from, and `confusion` is P(read | state).
    """
    plain = zip(data.blocks, (replace(each, gate=None) for each in data.sources), strict=True)
    data = replace(data, blocks=tuple(replace(block, source=source) for block, source in plain))
    model, tape, reference = gates_of(data, max((1 - channel.u) / 2, 1 / data.lengths.max()))
    centres = model.parameters.centres
    [ideal] = model.gate_sets(centres)
    waits = np.array([step.kind == "wait" for step in tape.steps])[:, None, None]

    def noisy(gates: GateSet) -> GateSet:
        return replace(
            gates,
            gates=np.where(waits, channel.ptm @ gates.gates, gates.gates),
            start=gates.start - ideal.start + start @ ideal.readout,
            readout=gates.readout - ideal.readout + confusion @ ideal.readout,
        )

    def gate_sets(point: np.ndarray) -> list[GateSet]:
        return [noisy(gates) for gates in model.gate_sets(point)]

    expected = replace(model, gate_sets=gate_sets, vectors=None)
    likelihood = likelihood_of(expected, tape, data.as_played)

    def uncertainties(product: float) -> Uncertainties:
        if product < np.inf:
            fit = _at_truth(likelihood, centres, product / data.blocks[0].shape[0])
            figures = fitted_figures(
                fit, lambda x: gate_sets(x)[0], ideal, reference, noiseless=True
            )
            found = figures.estimates
        else:
            values = {name: getattr(channel, name) for name in (*_FIGURES, "nonunital")}
            exact = {
                k: Estimate.symmetric(x, _EXACT) for k, x in (values | {"decay": channel.f}).items()
            }
            found = with_doubts(exact, visibility_of(noisy(ideal), ideal), channel.dim)
        return {name: found[name].err for name in _FIGURES}

    return uncertainties


def resolution(data: Dataset, device: Device, shots: float | None) -> dict[Key, float]:
    """The uncertainties that a diagnosis will state if the device is as its file says.

    Each circuit has so many `shots`, or as many as the data gives it.
    """
    unknowns = PhysicalParameters(data)
    parameters, truth = unknowns.parameters, point_of(unknowns, device)
    truth = np.where(np.isnan(truth), parameters.centres, truth)
    truth = np.clip(truth, parameters.lows, parameters.highs)
    fit = _at_truth(physical_likelihood(unknowns, spread_rules(unknowns, truth)), truth, shots)
    estimates = reported(unknowns, significance_of(unknowns, fit))
    return {key: found.err if found else np.nan for key, found in estimates.items()}


def _at_truth(likelihood: Likelihood, truth: np.ndarray, shots: float | None) -> LikelihoodFit:
    expected = likelihood.probabilities(truth, np.arange(len(likelihood.counts))).clip(min=0)
    each = shots or likelihood.counts.sum(axis=-1, keepdims=True)
    return likelihood_fit(replace(likelihood, counts=each * expected), truth, tolerance=np.inf)

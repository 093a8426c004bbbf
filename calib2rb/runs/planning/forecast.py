"""What a plan will cost on hardware, and the uncertainties that its analysis will state.

For a fit of the circuits, each model is given the counts that it expects, without noise. Its
maximum is then known, and the curvature there gives the uncertainties just as it does in analysis.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from calib2rb.analysis.diagnosis.group import Key
from calib2rb.analysis.diagnosis.significance import reported, significance_of
from calib2rb.analysis.gate_sets.figures import fitted_figures, visibility_of, with_doubts
from calib2rb.analysis.gate_sets.likelihood import likelihood_of
from calib2rb.analysis.gate_sets.physical import physical_likelihood, spread_rules
from calib2rb.analysis.gate_sets.physical_parameters import PhysicalParameters, point_of
from calib2rb.analysis.gate_sets.run_counts import PlayedCounts, gates_of
from calib2rb.analysis.rb.methods import MOST_ELEMENTS
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.plan import Plan, programs_of
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.programs import size_of
from calib2rb.core.data import Group
from calib2rb.core.result import Estimate
from calib2rb.models.dataset import Dataset
from calib2rb.models.prediction.equivalent_channel import channel_like
from calib2rb.models.simulation.injected import spam
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.runs.backends.rounds import jobs, sweeps
from calib2rb.runs.planning.moments import Proposal, propose
from calib2rb.runs.protocols.plans import recipes_of, settings_count
from calib2rb.runs.protocols.protocol import protocol_named, sequence_protocol
from calib2rb.runs.protocols.rows import Row
from calib2rb.runs.storage.datasets import datasets
from calib2rb.stats.likelihood import Likelihood
from calib2rb.stats.likelihood_fit import LikelihoodFit, likelihood_fit
from device_models._io.errors import InputError, warn
from device_models.channels.channel import Channel
from device_models.devices.device import Device, Qubit

_LONG_HOURS = 2.0
RowsOf = Callable[[str], Sequence[Row]]  # analyses the run or table at a path
Uncertainties = dict[str, float]  # 1σ, by the names of the estimates
_FIGURES = ("F", "u", "H", "H_unital")
_EXACT = 1e-12  # an uncertainty that counts as none, and can still be divided by
# Information adds up over sequences, so a few of each length stand for all. Fewer than three
# scatter too much, and more are taken while their elements take a fraction of a second.
_FEWEST_SAMPLED, _MOST_SAMPLED = 3, 12
_SAMPLED_ELEMENTS = {1: 50_000, 2: 2_000}  # for a qubit and for a pair


@dataclass(kw_only=True)
class Cost:
    circuits: int = 0
    shots: int = 0
    jobs: float = 0.0  # one that serves several points is shared among them
    shots_s: float = 0.0
    loading_s: float = 0.0  # of circuits and of jobs, as far as the limits state it

    @property
    def hardware_s(self) -> float:
        return self.shots_s + self.loading_s


def costs(plan: Plan) -> dict[Point, Cost]:
    experiment, limits = plan.experiment, plan.experiment.limits
    found: dict[Point, Cost] = {}
    for point, own in groupby(plan.blocks, lambda block: block.point):
        # The blocks end with those of the lengths, which budgets count without compiling them.
        blocks, cost = list(own), found.setdefault(point, Cost())
        explicit = (programs_of(block[:1]) for block in blocks[: len(blocks) - len(point.lengths)])
        shots_ns = [size_of(programs, experiment.device).duration_ns for programs in explicit]
        element_ns = whole_element_ns(experiment, point) if point.lengths else 0
        shots_ns += [(length + 1) * element_ns for length in point.lengths]
        for block, shot_ns in zip(blocks, shots_ns, strict=True):
            circuits = math.prod(block.shape)
            cost.circuits += circuits
            cost.shots += circuits * block.shots
            cost.shots_s += circuits * block.shots * (shot_ns + experiment.shot_overhead_ns) / 1e9
            cost.loading_s += circuits * (limits.circuit_overhead_ns or 0) / 1e9
    played = sweeps(plan, plan.shots_of(np.arange(plan.circuit_count)), limits)
    for job in jobs(played, limits, by_round=True):
        for point, count in Counter(plan.blocks[sweep.block].point for sweep in job).items():
            found[point].jobs += count / len(job)
            found[point].loading_s += count / len(job) * (limits.job_overhead_ns or 0) / 1e9
    return found


def warn_if_long(plan: Plan) -> None:
    """Defaults suit fast qubits. On slow ones they come to hours, unless time is what is given."""
    experiment, hours = plan.experiment, 0.0
    if experiment.budget_ns is not None or experiment.simulation.planted is not None:
        return
    for point in (point for point in plan.points if point.lengths):
        shots = point.sequences * settings_count(experiment, point) * point.shots
        gates_ns = sum(point.lengths) * whole_element_ns(experiment, point)
        hours += shots * (gates_ns + len(point.lengths) * experiment.shot_overhead_ns) / 3.6e12
    if hours > _LONG_HOURS:
        others = [key for key in ("budget_shots", "target_h_error") if getattr(experiment, key)]
        warn(
            f"on hardware the run will take about {hours:,.1f} hours. To shorten it, give "
            f'budget_time, such as "600 s"{"".join(f" in place of {key}" for key in others)}'
        )


def _idle_ns(experiment: Experiment, point: Point) -> float:
    """The wait after each element, with a delay that is interleaved."""
    wait_ns, gate = protocol_named(experiment.protocol).after_element(experiment, point)
    return wait_ns + (gate.wait_ns if gate else 0)


def whole_element_ns(experiment: Experiment, point: Point) -> float:
    """With its wait. Gates whose duration is not known count as instant."""
    device, element_ns = experiment.device, sequence_protocol(experiment.protocol).element_ns
    return (element_ns(device, point.groups) if device else 0) + _idle_ns(experiment, point)


@dataclass(frozen=True)
class Expected:
    """From a pilot run, an injected channel or the device file."""

    experiment: Experiment
    rows_of: RowsOf | None  # for the pilot, which is analysed only if it is needed

    def channel(self, point: Point, group: Group) -> Channel:
        """It stands in for the noise of one element."""
        experiment = self.experiment
        if experiment.pilot:
            assert self.rows_of
            values = _nearest(self.rows_of(experiment.pilot), point, group)
        elif experiment.simulation.planted is not None:
            experiment.simulation.check_planted_fits(group)
            return experiment.simulation.planted
        elif experiment.device is not None:
            wait_ns = _idle_ns(experiment, point)
            figures = sequence_protocol(experiment.protocol).element_figures
            values = figures(experiment.device, replace(point, lengths=()), group, wait_ns)
        else:
            raise InputError("lengths: give them, or a device or a pilot run to choose them from")
        return channel_like(values["F"], values["u"], values["nonunital"], 2 ** len(group))

    def roughness(self, point: Point, group: Group) -> float:
        """About the infidelity of an element over the readout's contrast. Quick, to rank groups."""
        if self.experiment.pilot or (device := self.experiment.device) is None:
            return max(1 - self.channel(point, group).F, 1e-12)
        alone = replace(point, groups=(group,))
        time_ns, qubits = whole_element_ns(self.experiment, alone), list(map(device.qubit, group))
        infidelity = sum(
            time_ns * (1 / (q.t1_ns or np.inf) + 2 / (q.t2_ns or np.inf)) / 6 + q.x90_error
            for q in qubits
        )
        if len(group) == 2 and (coupling := device.coupling(*group)):
            infidelity += 3 * coupling.cz_error
        contrast = np.prod([max(1 - sum(q.readout_error), 0.01) for q in qubits])
        return max(infidelity, 1e-12) / contrast

    def by_circuits(self, data: PlayedCounts, channel: Channel) -> Callable[[float], Uncertainties]:
        """Those of F, u and H as a function of sequences × shots, which may be infinite.

        The gates are perfect but for the wait, which has all the noise of an element.
        """
        start, confusion = spam(channel.dim, **self._spam(data.qubits))
        pairs = zip(data.blocks, data.sources, strict=True)
        ungated = (replace(block, source=replace(source, gate=None)) for block, source in pairs)
        data = replace(data, blocks=tuple(ungated))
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
                found = fitted_figures(
                    fit, lambda x: gate_sets(x)[0], ideal, reference, noiseless=True
                ).estimates
            else:
                values = {name: getattr(channel, name) for name in (*_FIGURES, "nonunital")}
                values["decay"] = channel.f
                exact = {name: Estimate.symmetric(x, _EXACT) for name, x in values.items()}
                found = with_doubts(exact, visibility_of(noisy(ideal), ideal), channel.dim)
            return {name: found[name].err for name in _FIGURES}

        return uncertainties

    def by_moments(self, point: Point, group: Group, channel: Channel, **size: Any) -> Proposal:
        experiment = self.experiment
        return propose(
            channel,
            protocol=experiment.protocol,
            order=experiment.order,
            element_ns=whole_element_ns(experiment, point),
            shot_overhead_ns=experiment.shot_overhead_ns,
            seed=experiment.seed,
            **self._spam(group),
            **size,
        )

    def _spam(self, group: Group) -> dict[str, Any]:
        device, simulation = self.experiment.device, self.experiment.simulation
        qubits = [device.qubit(name) if device else Qubit() for name in group]
        keys = "readout_error", "thermal_population"
        in_file = {key: [getattr(qubit, key) for qubit in qubits] for key in keys}
        return in_file | simulation.model_dump(include=set(keys), exclude_none=True)


def fits_circuits(experiment: Experiment, point: Point, group: Group) -> bool:
    """Whether analysis will fit the circuits. In Z alone, that is sound only for one qubit's F."""
    [recipe] = recipes_of(experiment, replace(point, groups=(group,)))
    is_sound = len(recipe.bases) > 1 or (recipe.dim, recipe.design_order) == (2, 2)
    return is_sound and point.sequences * sum(point.lengths) <= MOST_ELEMENTS[recipe.dim]


def targets(experiment: Experiment, point: Point) -> Sequence[Group]:
    """In a crosstalk study the other groups are only there to disturb the first."""
    return point.groups[:1] if experiment.crosstalk else point.groups


def _nearest(pilot: Sequence[Row], point: Point, group: Group) -> dict[str, float]:
    """The pilot's figures for the group at the nearest delay. Without u, noise is stochastic."""
    rows = [row for row in pilot if row.qubits in (group, ()) and row.estimate("F")]
    if not rows:
        raise InputError(f"pilot: it has no estimate of F for {'-'.join(group)}")
    delay_ns = point.delay_ns or 0
    row = min(rows, key=lambda row: (row.case != point.case, abs((row.delay_ns or 0) - delay_ns)))
    values = {name: found.value for name, found in row.result.estimates.items() if found}
    return {"u": values["decay"] ** 2, "nonunital": 0.0} | values


def thinned(plan: Plan) -> tuple[Plan, np.ndarray]:
    """The plan with as many of its sequences as a forecast needs, and no counts for them."""
    points = {}
    for point in plan.points:
        room = _SAMPLED_ELEMENTS[max(map(len, point.groups))] // sum(point.lengths)
        sequences = min(point.sequences, _MOST_SAMPLED, max(room, _FEWEST_SAMPLED))
        points[point] = replace(point, sequences=sequences)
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


def resolution(data: Dataset, device: Device, shots: float | None) -> dict[Key, float]:
    """The uncertainties that a diagnosis will state if the device is as its file says.

    Each circuit has so many `shots`, or as many as the data gives it.
    """
    parameters = PhysicalParameters(data)
    prior, truth = parameters.prior, point_of(parameters, device)
    truth = np.where(np.isnan(truth), prior.centres, truth)
    truth = np.clip(truth, prior.lows, prior.highs)
    fit = _at_truth(physical_likelihood(parameters, spread_rules(parameters, truth)), truth, shots)
    estimates = reported(parameters, significance_of(parameters, fit))
    return {key: found.err if found else np.nan for key, found in estimates.items()}


def _at_truth(likelihood: Likelihood, truth: np.ndarray, shots: float | None) -> LikelihoodFit:
    expected = likelihood.probabilities(truth, np.arange(len(likelihood.counts))).clip(min=0)
    each = shots or likelihood.counts.sum(axis=-1, keepdims=True)
    return likelihood_fit(replace(likelihood, counts=each * expected), truth, tolerance=np.inf)

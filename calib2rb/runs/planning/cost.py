"""What a plan costs on hardware: its shots, the loading of its circuits, and its jobs."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from calib2rb.circuits.formats.templates import size_of
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.order import programs_of
from calib2rb.circuits.plans.plan import Plan
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.sources import RandomSequences
from calib2rb.runs.backends.rounds import jobs, sweeps
from calib2rb.runs.protocols.plans import settings_count
from calib2rb.runs.protocols.protocol import protocol_named, sequence_protocol
from device_models._io.errors import warn

_LONG_HOURS = 2.0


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
    found: dict[Point, Cost] = defaultdict(Cost)
    element_ns = cache(partial(whole_element_ns, experiment))
    for block in plan.blocks:
        point, circuits = block.point, math.prod(block.shape)
        if isinstance(block.source, RandomSequences):  # as budgets count it, without compiling
            shot_ns = (block.length + 1) * element_ns(point)
        else:
            shot_ns = size_of(programs_of(block[:1]), experiment.device).duration_ns
        cost = found[point]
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


def idle_ns(experiment: Experiment, point: Point) -> float:
    """The wait after each element, with a delay that is interleaved."""
    wait_ns, gate = protocol_named(experiment.protocol).after_element(experiment, point)
    return wait_ns + (gate.wait_ns if gate else 0)


def whole_element_ns(experiment: Experiment, point: Point) -> float:
    """With its wait. Gates whose duration is not known count as instant."""
    if experiment.device is None:
        return idle_ns(experiment, point)
    gates_ns = sequence_protocol(experiment.protocol).element_ns(experiment.device, point.groups)
    return gates_ns + idle_ns(experiment, point)

"""Filling in what an experiment leaves open: delays, lengths, sequences and shots."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.plan import Plan
from calib2rb.circuits.plans.points import Point
from calib2rb.runs.backends.limits import fitted_delays, points_on_clock
from calib2rb.runs.planning.budget import FEWEST_LENGTHS, diagnostic_delay_ns
from calib2rb.runs.planning.cost import costs, warn_if_long
from calib2rb.runs.planning.expected import Expected
from calib2rb.runs.planning.planner import DEFAULT_SHOTS
from calib2rb.runs.planning.sizes import sized
from calib2rb.runs.protocols.catalog.tuneup import TuneupSettings
from calib2rb.runs.protocols.plans import (
    conditions,
    draw_plan,
    refuse_oversize,
    settings_per_sequence,
)
from calib2rb.runs.protocols.protocol import TraceProtocol
from calib2rb.runs.protocols.registry import protocol_named, sequence_protocol
from calib2rb.runs.protocols.rows import Row
from calib2rb.runs.protocols.trace_defaults import default_detuning_mhz
from calib2rb.workflows.analyze import analyze
from device_models._io.errors import InputError, InputWarning, naming

_SAMPLE = 32  # points that show a long sweep's size, in well under a second
_NOT_FOR_TRACES = (
    *("lengths", "sequences", "design", "pilot"),
    *("target_h_error", "budget_circuits", "budget_shots", "budget_ns"),
)


def plan_of(experiment: Experiment) -> Plan:
    """Every circuit of an experiment."""
    if isinstance(experiment, TuneupSettings):
        from calib2rb.runs.planning.tuneup import tuneup_plan  # imports QuTiP

        return tuneup_plan(experiment)
    plan = draw_plan(experiment, sized_points(experiment))
    warn_if_long(plan)
    return plan


def sized_points(experiment: Experiment) -> list[Point]:
    """The experiment's points, complete. A budget is shared equally among them."""
    protocol = protocol_named(experiment.protocol)
    if isinstance(protocol, TraceProtocol):
        for key in _NOT_FOR_TRACES:
            if getattr(experiment, key) is not None:
                name = Experiment.model_fields[key].alias or key
                message = f"{name}: does not apply to {experiment.protocol}, and is ignored"
                warnings.warn(message, InputWarning, stacklevel=3)
        points = points_on_clock(experiment, conditions(experiment))
        return [_sized_trace(experiment, protocol, point) for point in points]
    points = points_on_clock(experiment, conditions(_with_delays(experiment)))
    expected = expected_of(experiment)
    complete = cache(partial(sized, expected, len(points)))
    if len(points) > _SAMPLE:  # sizing them all takes long, only to be refused
        sample = [complete(points[k * len(points) // _SAMPLE]) for k in range(_SAMPLE)]
        refuse_oversize(experiment, sample, times=len(points) / _SAMPLE)
    found, share = list(map(complete, points)), 1.0
    # A point is spread over as many rounds as the largest has, and may then need more jobs.
    while experiment.budget_ns and experiment.limits.job_overhead_ns:
        spent_s = sum(cost.hardware_s for cost in costs(draw_plan(experiment, found)).values())
        if (excess := 1e9 * spent_s / experiment.budget_ns) <= 1:
            break
        share /= 1.01 * excess
        less = experiment.model_copy(update={"budget_ns": share * experiment.budget_ns})
        found = [sized(replace(expected, experiment=less), len(points), point) for point in points]
    return found


def expected_of(experiment: Experiment) -> Expected:
    """The pilot is analysed only if it is needed."""

    @cache
    def pilot() -> Sequence[Row]:
        with naming("pilot"):
            return analyze(experiment.pilot or "").rows

    return Expected(experiment, pilot)


def _with_delays(experiment: Experiment) -> Experiment:
    """A budget without delays is spent on a diagnosis, which needs two, if it can pay for them."""
    given = experiment.delays_ns or experiment.crosstalk or experiment.simulation.planted
    protocol = sequence_protocol(experiment.protocol)
    shows_signs = protocol.order > 1 and experiment.bases != "Z"
    if given or not experiment.has_budget or protocol.arm or not shows_signs:
        return experiment
    delays_ns = 0.0, diagnostic_delay_ns(experiment, conditions(experiment)[0])
    wider = experiment.model_copy(update={"delays_ns": delays_ns})
    points, lengths = conditions(wider), len(experiment.lengths or range(FEWEST_LENGTHS))
    least = lengths * len(points) * max(settings_per_sequence(wider, point) for point in points)
    if least <= (experiment.budget_circuits or least):
        return wider
    warnings.warn(
        "budget_circuits: there is no second delay, without which a diagnosis cannot tell a "
        f"detuning from a pulse phase; that takes {least:,} circuits",
        InputWarning,
        stacklevel=4,
    )
    return experiment


def _sized_trace(experiment: Experiment, protocol: TraceProtocol, point: Point) -> Point:
    delays_ns, detuning_mhz = point.trace_delays_ns, experiment.detuning_mhz
    if not delays_ns:
        if experiment.device is None:
            raise InputError("delays: give them, or a device to choose them from")
        ideal_ns = protocol.delays_ns(experiment, experiment.device, point)
        delays_ns = fitted_delays(experiment, point, ideal_ns)
    if detuning_mhz is None:
        detuning_mhz = default_detuning_mhz(delays_ns) if "detuning_mhz" in protocol.keys else 0.0
    shots = experiment.shots or DEFAULT_SHOTS
    return replace(point, trace_delays_ns=delays_ns, detuning_mhz=detuning_mhz, shots=shots)

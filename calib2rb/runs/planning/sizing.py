"""Filling in what an experiment leaves open: delays, lengths, sequences and shots.

Every run is sized through `plan_of`. The fit of the circuits gains as much from another shot as
from another sequence, and hardware charges for every circuit. So sequences are added only to test
the model, and where shots have run out. A run that is too large for that fit goes to `moments`.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.plan import Plan
from calib2rb.circuits.plans.points import Point
from calib2rb.core.data import Group
from calib2rb.models.prediction.equivalent_channel import LONGEST
from calib2rb.runs.backends.limits import fitted_delays, longest_length, on_tick, points_on_clock
from calib2rb.runs.planning import moments
from calib2rb.runs.planning.forecast import (
    Cost,
    Expected,
    RowsOf,
    costs,
    fits_circuits,
    sampled,
    targets,
    warn_if_long,
    whole_element_ns,
)
from calib2rb.runs.planning.moments import DEFAULT_SEQUENCES, DEFAULT_SHOTS, SHOT_CHOICES
from calib2rb.runs.planning.tuneup import tuneup_plan
from calib2rb.runs.protocols.catalog.tuneup import TuneupSettings
from calib2rb.runs.protocols.from_device import POINTS_PER_PERIOD
from calib2rb.runs.protocols.plans import conditions, draw_plan, refuse_oversize, settings_count
from calib2rb.runs.protocols.protocol import TraceProtocol, protocol_named, sequence_protocol
from device_models._io.errors import InputError, warn
from device_models.channels.channel import Channel

_SAMPLE = 32  # points that show a long sweep's size, in well under a second
_NOT_FOR_TRACES = (
    *("lengths", "sequences", "design", "pilot"),
    *("target_h_error", "budget_circuits", "budget_shots", "budget_ns"),
)
# Three sequences give the three rounds that show a drift, and ten let the moments check the fit.
_FEWEST_SEQUENCES, _AMPLE_SEQUENCES = 3, 10
_FEWEST_SHOTS = 2  # a square needs two
_MARGIN = 0.85  # of a target, since the uncertainties that runs state scatter about that much
_PROBED = 30, 1e6  # sequences × shots, where uncertainties are linear and free of rounding
_FEWEST_LENGTHS, _USUAL_LENGTHS = 3, 8  # two fix a decay, and a third tests it
_SPAN = 150  # from the second length to the last, so that a far worse qubit still has signal
# A long wait shows a detuning apart from the pulses' phase. It also hastens the decay, and a
# frequency of one turn per wait is not seen, so it is kept to a few times an element's gates.
_WAIT_PER_GATES, _WAITS_PER_T2, _USUAL_WAIT_NS = 7, 100, 400.0


def plan_of(experiment: Experiment, rows_of: RowsOf | None = None) -> Plan:
    """Every circuit of an experiment. One that names a pilot needs `rows_of` to analyse it."""
    if isinstance(experiment, TuneupSettings):
        return tuneup_plan(experiment)
    plan = draw_plan(experiment, sized_points(experiment, rows_of))
    warn_if_long(plan)
    return plan


def sized_points(experiment: Experiment, rows_of: RowsOf | None = None) -> list[Point]:
    """The experiment's points, complete. A budget is shared equally among them."""
    protocol = protocol_named(experiment.protocol)
    if isinstance(protocol, TraceProtocol):
        for key in _NOT_FOR_TRACES:
            if getattr(experiment, key) is not None:
                name = Experiment.model_fields[key].alias or key
                warn(f"{name}: does not apply to {experiment.protocol}, and is ignored")
        points = points_on_clock(experiment, conditions(experiment))
        return [_sized_trace(experiment, protocol, point) for point in points]
    points = points_on_clock(experiment, conditions(_with_delays(experiment)))
    expected = Expected(experiment, rows_of and cache(rows_of))
    complete = cache(partial(_sized, expected, len(points)))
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
        found = [_sized(replace(expected, experiment=less), len(points), point) for point in points]
    return found


def _with_delays(experiment: Experiment) -> Experiment:
    """A budget without delays is spent on a diagnosis, which needs two, if it can pay for them."""
    given = experiment.delays_ns or experiment.crosstalk or experiment.simulation.planted
    protocol = sequence_protocol(experiment.protocol)
    shows_signs = protocol.order > 1 and experiment.bases != "Z"
    if given or not experiment.has_budget or protocol.arm or not shows_signs:
        return experiment
    device, first = experiment.device, conditions(experiment)[0]
    t2s_ns = [t2_ns for name in first.driven if device and (t2_ns := device.qubit(name).t2_ns)]
    gates_ns = whole_element_ns(experiment, replace(first, delay_ns=0.0))
    bounds = _WAIT_PER_GATES * gates_ns, np.median(t2s_ns or 0) / _WAITS_PER_T2
    wait_ns = float(f"{min((b for b in bounds if 0 < b < math.inf), default=_USUAL_WAIT_NS):.2g}")
    tick_ns = experiment.limits.clock_ns or 1.0
    delays_ns = 0.0, on_tick(max(wait_ns, tick_ns), tick_ns)
    wider = experiment.model_copy(update={"delays_ns": delays_ns})
    points, lengths = conditions(wider), len(experiment.lengths or range(_FEWEST_LENGTHS))
    least = lengths * len(points) * max(settings_count(wider, point) for point in points)
    if least <= (experiment.budget_circuits or least):
        return wider
    warn(
        "budget_circuits: there is no second delay, without which a diagnosis cannot tell a "
        f"detuning from a pulse phase; that takes {least:,} circuits"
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
        detuning_mhz = 0.0
        if "detuning_mhz" in protocol.keys and len(delays_ns) > 1:
            detuning_mhz = 1e3 / (POINTS_PER_PERIOD * float(np.median(np.diff(sorted(delays_ns)))))
    shots = experiment.shots or DEFAULT_SHOTS
    return replace(point, trace_delays_ns=delays_ns, detuning_mhz=detuning_mhz, shots=shots)


def _sized(expected: Expected, count: int, point: Point) -> Point:
    """Completes one of `count` points, which share the budgets equally."""
    experiment = expected.experiment
    settings, budget = settings_count(experiment, point), experiment.budget_circuits or 0
    afforded = budget // (count * settings)  # sequences, over all the lengths
    fewest = len(experiment.lengths or range(_FEWEST_LENGTHS))
    if budget and afforded < fewest:
        raise InputError(
            f"budget_circuits: {budget:,} is too few; one sequence at each of {fewest} lengths, "
            f"in every setting, delay and case, takes {fewest * count * settings:,}"
        )
    sizer = _Sizer(expected, point, afforded)
    if experiment.target_h_error:
        return sizer.for_target(experiment.target_h_error)
    if experiment.budget_shots:
        return sizer.within(experiment.budget_shots // count // settings / len(sizer.point.lengths))
    if experiment.budget_ns is not None:
        return sizer.for_time(experiment.budget_ns / 1e9 / count)
    sequences = sizer.point.sequences or DEFAULT_SEQUENCES
    return replace(sizer.point, sequences=sequences, shots=experiment.shots or DEFAULT_SHOTS)


class _Sizer:
    """Its `point` has lengths, and 0 for the sequences or shots that are still to be chosen."""

    def __init__(self, expected: Expected, point: Point, afforded: int) -> None:
        self.expected, self.experiment, self.point = expected, expected.experiment, point
        lengths = self.experiment.lengths or self._lengths(afforded)
        sequences = afforded // len(lengths) or self.experiment.sequences or 0
        shots = self.experiment.shots or 0
        self.point = replace(point, lengths=lengths, sequences=sequences, shots=shots)

    @cached_property
    def typical(self) -> tuple[Group, Channel]:
        """One size must serve all groups, so it is made for the median of the largest."""
        groups = targets(self.experiment, self.point)
        groups = [group for group in groups if len(group) == max(map(len, groups))]
        if self.experiment.has_budget or self.experiment.chosen_by:  # too many to predict
            ranked = sorted(groups, key=partial(self.expected.roughness, self.point))
            groups = [ranked[len(groups) // 2]]
        channels = [(group, self.expected.channel(self.point, group)) for group in groups]
        return sorted(channels, key=lambda each: each[1].F)[len(channels) // 2]

    def _lengths(self, afforded: int) -> tuple[int, ...]:
        """Under a budget 1, and a geometric series up to one decay length, which says most."""
        experiment, (group, channel) = self.experiment, self.typical
        limit = longest_length(experiment, self.point)
        for_circuits = experiment.has_budget and fits_circuits(experiment, self.point, group)
        if not (afforded or for_circuits):
            return self.expected.by_moments(self.point, group, channel, max_length=limit).lengths
        count = _USUAL_LENGTHS
        if afforded:  # the number that wastes the fewest sequences
            choices = [min(count + more, afforded) for more in (0, -1, 1, -2)]
            count = min(choices, key=lambda each: afforded % each)
        loss = max((1 - channel.u) / 2, (1 - abs(channel.f)) / 4, 1 / LONGEST[channel.dim])
        longest, lengths = min(max(1 / loss, count), limit or math.inf), [1]
        second = max(longest ** (1 / (count - 1)), longest / _SPAN)
        for length in np.geomspace(second, longest, count - 1):
            lengths.append(max(round(length), lengths[-1] + 1))
        return tuple(length for length in lengths if length <= (limit or math.inf))

    def for_target(self, h_err: float) -> Point:
        experiment, point, (group, channel) = self.experiment, self.point, self.typical
        moments.check_aims_at_h(experiment.protocol, experiment.order)
        if fits_circuits(experiment, point, group):
            trial = replace(point, groups=(group,), interleaved=False, sequences=_AMPLE_SEQUENCES)
            [(_, data)] = sampled(draw_plan(experiment, [trial]))
            product = _product_for(h_err, cache(self.expected.by_circuits(data, channel)))
            sequences, shots = map(math.ceil, self._split(product))
            sequences = point.sequences or max(sequences, _FEWEST_SEQUENCES)
            shots = point.shots or max(shots, int(SHOT_CHOICES[0]))
            found = replace(point, sequences=sequences, shots=shots)
            if fits_circuits(experiment, found, group):
                if (lack := product / (sequences * shots)) > 1.001:
                    warn(f"an uncertainty of {h_err:.2g} on H needs {lack:.3g} times the shots")
                return found
        best = self._by_moments(target_h_err=h_err)
        return replace(point, sequences=best.sequences, shots=best.shots)

    def for_time(self, time_s: float) -> Point:
        """The jobs depend on the size, so it shrinks until they fit too."""
        product = moments.product_in(time_s, self._unit.shots_s)
        while (cost := self._cost(found := self.within(product))).hardware_s > time_s:
            fitting = cost.shots_s * time_s / cost.hardware_s / self._unit.shots_s
            product = min(fitting, 0.98 * product)
        return found

    def within(self, product: float) -> Point:
        """With sequences × shots at most `product`."""
        point, (sequences, shots) = self.point, map(int, self._split(product))
        if not sequences or shots < (point.shots or _FEWEST_SHOTS) or sequences * shots > product:
            raise InputError(
                "the budget is too small for the shots, circuits and jobs of the smallest "
                "experiment with these settings"
            )
        found = replace(point, sequences=sequences, shots=shots)
        if point.sequences or point.shots or fits_circuits(self.experiment, found, point.groups[0]):
            return found
        # `propose` counts every preparation and basis.
        full = self.experiment.model_copy(update={"bases": "XYZ", "preparations": "all"})
        budget = int(product * len(point.lengths) * settings_count(full, point))
        shots = min(max(self._by_moments(budget_shots=budget).shots, int(self._amortised)), shots)
        return replace(point, sequences=int(product // shots), shots=shots)

    def _split(self, product: float) -> tuple[float, float]:
        """Sequences and shots with this product, keeping any that is given. One is unrounded."""
        sequences, shots = self.point.sequences, self.point.shots
        if shots and not sequences:
            return product / shots, shots
        if not sequences:
            usual, most = (max(n, self._amortised) for n in (DEFAULT_SHOTS, SHOT_CHOICES[-1]))
            sequences = int(np.clip(product // usual, _FEWEST_SEQUENCES, _AMPLE_SEQUENCES))
            sequences = max(sequences, math.ceil(product / most))
        return sequences, shots or product / sequences

    def _by_moments(self, **goal: float) -> moments.Proposal:
        given = {key: getattr(self.point, key) or None for key in ("lengths", "sequences", "shots")}
        group, channel = self.typical
        return self.expected.by_moments(self.point, group, channel, **given, **goal)

    @property
    def _amortised(self) -> float:
        """The shots of a circuit that take ten times as long as loading it."""
        if (overhead_ns := self.experiment.limits.circuit_overhead_ns) and self._unit.shots_s:
            return 10 * (self._unit.circuits * overhead_ns / 1e9 / self._unit.shots_s)
        return 0.0

    @cached_property
    def _unit(self) -> Cost:
        return self._cost(replace(self.point, sequences=1, shots=1))

    def _cost(self, point: Point) -> Cost:
        """Of a point that shares no job, which is the most that it can be."""
        return costs(draw_plan(self.experiment, [point]))[point]


def _product_for(target: float, errs: Callable[[float], dict[str, float]]) -> float:
    """The sequences × shots at which the uncertainty of H is a little below the target."""
    name, floors = "H", errs(math.inf)
    if floors["H"] > _MARGIN * target:
        moments.warn_of_floor(floors["H"], target)
        name = "H_unital"
    floor = floors[name]
    room = max(target**2 - floor**2, (floor / 2) ** 2) * _MARGIN**2

    def excess(log_product: float) -> float:
        return math.log(max(errs(math.exp(log_product))[name] ** 2 - floor**2, 1e-300) / room)

    # The variance falls as 1/product under a rotation, and as its square where there is none.
    first = math.log(_FEWEST_SEQUENCES * DEFAULT_SHOTS)
    second = float(np.clip(first + excess(first) / 1.5, *np.log(_PROBED)))
    slope = np.clip((excess(first) - excess(second)) / (second - first or 1), 1, 2)
    return math.exp(second + excess(second) / slope)

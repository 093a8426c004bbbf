"""Keeping a plan within a back end's limits, and its waits on the back end's clock."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from calib2rb.circuits.gates import delay_gate
from calib2rb.circuits.plans.experiment import Experiment, Limits
from calib2rb.circuits.plans.plan import Block, Plan, programs_of
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.programs import Size, size_of, sizes_of_parts
from calib2rb.runs.protocols.plans import draw_plan, explicit_blocks, trace_block
from device_models._io.errors import InputError, warn
from device_models._io.units import format_time
from device_models.devices.device import Device

# What each limit bounds in one circuit. A circuit must also fit a job on its own.
_BOUNDS = {
    "max_moments": "moments",
    "max_gates": "gates",
    "max_duration_ns": "duration_ns",
    "job_angles": "angles",
    "job_instructions": "instructions",
}
_ADVICE = {"advised_duration_ns": "duration_ns"}


def longest_length(experiment: Experiment, point: Point) -> int | None:
    """The longest sequence that we may choose for a point; None if there is no limit."""
    limits = experiment.limits
    if not _stated(limits, _BOUNDS | _ADVICE):
        return limits.max_length
    with warnings.catch_warnings(action="ignore"):  # the real draw tells what there is to tell
        (block,) = draw_plan(experiment, [replace(point, lengths=(1,), sequences=1)]).blocks
    return longest_like(experiment, block)


def longest_like(experiment: Experiment, block: Block) -> int | None:
    """The greatest length that we may choose for such a block; None if there is no limit."""
    return _longest(block, experiment.limits, experiment.device, _BOUNDS | _ADVICE)


def fitted_delays(
    experiment: Experiment, point: Point, delays_ns: Sequence[float]
) -> tuple[float, ...]:
    """Delays of a trace that we chose, squeezed into the longest circuit and put on the clock."""
    limits, tick_ns, longest_ns = experiment.limits, _tick_ns(experiment, point), max(delays_ns)
    room_ns = min(filter(None, (limits.max_duration_ns, limits.advised_duration_ns)), default=0)
    if room_ns:
        ends = (programs_of(trace_block(experiment, point, ns)) for ns in (0, longest_ns))
        pulses_ns, all_ns = (size_of(each, experiment.device).duration_ns for each in ends)
        if all_ns > room_ns > pulses_ns:
            longest_ns *= (room_ns - pulses_ns) / (all_ns - pulses_ns)
            tick_ns = tick_ns or 1.0
    if not tick_ns:
        return tuple(delays_ns)
    scale, most = longest_ns / max(delays_ns), math.floor(longest_ns / tick_ns)
    ticks = dict.fromkeys(min(round(scale * delay_ns / tick_ns), most) for delay_ns in delays_ns)
    return tuple(round(count * tick_ns, 9) for count in ticks)


def points_on_clock(experiment: Experiment, points: Sequence[Point]) -> list[Point]:
    """The points with each delay that the user gave rounded to what is played."""
    if not experiment.limits.clock_ns:
        return list(points)
    rounded = []
    for point in points:
        tick_ns = _tick_ns(experiment, point)
        trace = _rounded("delays", point.trace_delays_ns, tick_ns)
        delay_ns = point.delay_ns and _rounded("delays", [point.delay_ns], tick_ns)[0]
        rounded.append(replace(point, delay_ns=delay_ns, trace_delays_ns=trace))
    if len(set(rounded)) < len(set(points)):
        raise _collision("delays", experiment.limits.clock_ns)
    return rounded


def plan_on_clock(plan: Plan, experiment: Experiment) -> Plan:
    """The same circuits under the same numbers, with every wait on the experiment's clock."""
    tick_ns = experiment.limits.clock_ns or 1.0
    points = dict(zip(plan.points, points_on_clock(experiment, plan.points), strict=True))
    blocks = []
    for planned, own in groupby(plan.blocks, lambda block: block.point):
        if (point := points[planned]).trace_delays_ns:  # its angles follow from its delays
            blocks += explicit_blocks(experiment, point)
            continue
        for block in own:
            source = block.source.with_waits(lambda ns: on_tick(ns, tick_ns))
            blocks.append(replace(block, point=point, source=source))
    return Plan(experiment, tuple(points.values()), tuple(blocks), plan.order)


def gate_on_clock(experiment: Experiment) -> Experiment:
    """The experiment with an interleaved delay rounded to what is played."""
    gate, clock_ns = experiment.gate, experiment.limits.clock_ns
    if not (gate and clock_ns) or experiment.limits.is_on_clock(gate.wait_ns):
        return experiment
    (wait_ns,) = _rounded("gate", [gate.wait_ns], clock_ns)
    return experiment.model_copy(update={"gate": delay_gate(wait_ns)})


def waits_off_clock(plan: Plan, limits: Limits) -> Iterator[float]:
    for block in plan.blocks:
        yield from (ns for ns in block.source.waits_ns if not limits.is_on_clock(ns))


def refuse_unplayable(plan: Plan, limits: Limits, device: Device | None) -> None:
    """Raise if a circuit is beyond the limits or off the clock, and warn if it is ill advised."""
    for wait_ns in waits_off_clock(plan, limits):
        raise InputError(
            f"a wait of {format_time(wait_ns)} is no multiple of the back end's clock of "
            f"{limits.clock_ns:.6g} ns, and the run already has counts; plan a new one"
        )
    if limits.max_duration_ns and device is None:
        warn("limits.max_duration: without a device, only the waits count towards it")
    if not (limits.max_length or _stated(limits, _BOUNDS | _ADVICE)):
        return
    sized = [(block, size_of(programs_of(block[:1]), device)) for block in plan.blocks]
    sized.sort(key=lambda each: (-each[0].length, -each[1].duration_ns))

    def excesses(bounds: dict[str, str]) -> Iterator[str]:
        for block, size in sized:
            for fault in _faults(block, size, limits, bounds):
                circuit = f"a circuit of {block.source.label} takes {fault}"
                longest = _longest(block, limits, device, bounds)
                remedy = f"the longest that fits is {longest:,}" if longest else "no length fits"
                yield f"lengths: {circuit}; {remedy}" if block.length else f"delays: {circuit}"

    if excess := next(excesses(_BOUNDS), None):
        raise InputError(excess)
    if excess := next(excesses(_ADVICE), None):
        warn(f"{excess}. The back end may refuse it")


def _faults(block: Block, size: Size, limits: Limits, bounds: dict[str, str]) -> Iterator[str]:
    for key, quantity, limit in _stated(limits, bounds):
        if (amount := getattr(size, quantity)) > limit:
            taken, most = (
                format_time(round(x)) if quantity == "duration_ns" else f"{x:,.0f} {quantity}"
                for x in (amount, limit)
            )
            yield f"{taken}, but the back end's {key.removesuffix('_ns')} is {most}"
    if block.length > (limits.max_length or math.inf):
        yield f"more elements than the back end's max_length of {limits.max_length:,}"


def _longest(
    block: Block, limits: Limits, device: Device | None, bounds: dict[str, str]
) -> int | None:
    """The greatest length at which such a block would keep to the limits."""
    programs = programs_of(block[:1])
    ends, element = (Size._asdict(size) for size in sizes_of_parts(programs, device))
    in_ends = block.length - programs.body.picks.shape[1]
    lengths = [
        max(in_ends + math.floor((limit - ends[quantity]) / element[quantity]), 0)
        for _, quantity, limit in _stated(limits, bounds)
        if element[quantity]
    ]
    return min(lengths + ([limits.max_length] if limits.max_length else []), default=None)


def _stated(limits: Limits, bounds: dict[str, str]) -> list[tuple[str, str, float]]:
    return [(key, what, limit) for key, what in bounds.items() if (limit := getattr(limits, key))]


def _rounded(key: str, delays_ns: Sequence[float], tick_ns: float) -> tuple[float, ...]:
    played = tuple(on_tick(delay_ns, tick_ns) for delay_ns in delays_ns)
    moved = [(old, new) for old, new in zip(delays_ns, played, strict=True) if old != new]
    steps = f"{key}: the back end waits in steps of {tick_ns:.6g} ns"
    if dropped := [format_time(old) for old, new in moved if not new]:
        raise InputError(f"{steps}, so it would drop {dropped[0]}; give 0 ns or a longer one")
    if len(set(played)) < len(played):
        raise _collision(key, tick_ns)
    if moved:
        old, new = format_time(moved[0][0]), format_time(round(moved[0][1], 3))
        more = f", and {len(moved) - 1:,} more are rounded" if len(moved) > 1 else ""
        warn(f"{steps}, so {old} is played and analysed as {new}{more}")
    return played


def on_tick(wait_ns: float, tick_ns: float) -> float:
    return round(round(wait_ns / tick_ns) * tick_ns, 9)


def _collision(key: str, tick_ns: float) -> InputError:
    return InputError(f"{key}: two of them are the same in steps of {tick_ns:.6g} ns; drop one")


def _tick_ns(experiment: Experiment, point: Point) -> float:
    """The clock, or a multiple of it where the delay is shared among waits, as an echo's is."""
    clock_ns = experiment.limits.clock_ns or 0.0
    is_trace = point.delay_ns is None
    waits_ns = trace_block(experiment, point, 1.0).source.waits_ns if is_trace else []
    return clock_ns * round(1 / min(filter(None, [*waits_ns, 1.0])))

"""What a back end can play and what it charges, as plain data."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field

from calib2rb.circuits.plans.fields import Settings, Time, whole
from device_models._io.errors import InputError
from device_models._io.units import format_time

_TICK_TOLERANCE = 1e-6  # of a tick; a clock such as 32/9 ns has no exact float


def _positive(time_ns: float) -> float:
    if time_ns <= 0:
        raise InputError("should be longer than 0 ns")
    return time_ns


Span = Annotated[Time, AfterValidator(_positive)]
Count = Annotated[int, whole(1)]


class Limits(Settings):
    """The table `limits` of an experiment. None is no limit, or a cost that is not known."""

    clock_ns: Span | None = Field(default=None, alias="clock")  # every wait is a multiple of it
    no_waits: bool | None = Field(default=None, strict=True)  # a tune-up then plans none

    # One circuit.
    max_length: Count | None = None  # in random elements
    max_moments: Count | None = None
    max_gates: Count | None = None
    max_duration_ns: Span | None = Field(default=None, alias="max_duration")
    # A vendor's estimate: what we choose keeps to it, and what the user chose only gets a warning.
    advised_duration_ns: Span | None = Field(default=None, alias="advised_duration")

    # One job, summed over its circuits.
    job_templates: Count | None = None  # circuits of one shape, which differ only in their angles
    job_circuits: Count | None = None
    job_shots: Count | None = None
    job_angles: Count | None = None
    job_instructions: Count | None = None  # on one qubit, as `Size` counts them

    # Time that is charged on top of the shots. Theirs is the experiment's `shot_overhead`.
    job_overhead_ns: Time | None = Field(default=None, alias="job_overhead")
    circuit_overhead_ns: Time | None = Field(default=None, alias="circuit_overhead")

    def within(self, other: "Limits") -> Self:
        """The stricter of each pair of limits, and these costs where they are given."""
        merged = {}
        for name, own in self:
            given = [value for value in (own, getattr(other, name)) if value is not None]
            strictest = min if name.startswith(("max", "advised", "job")) else max
            is_cost = name.endswith("overhead_ns")
            merged[name] = (given[0] if is_cost else strictest(given)) if given else None
        clock_ns = merged["clock_ns"]
        if clock_ns and not (self.is_on_clock(clock_ns) and other.is_on_clock(clock_ns)):
            clocks = " and ".join(format_time(each.clock_ns or 0) for each in (self, other))
            raise InputError(f"limits.clock: of {clocks}, neither is a multiple of the other")
        return self.model_copy(update=merged)

    def is_on_clock(self, wait_ns: float) -> bool:
        """Whether a wait is a whole number of ticks."""
        ticks = wait_ns / self.clock_ns if self.clock_ns else 0
        return abs(ticks - round(ticks)) < _TICK_TOLERANCE

"""The size of an experiment on one known channel, with what it will give and cost."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from numpy.typing import ArrayLike

from calib2rb.models.prediction.lengths import choose_lengths
from calib2rb.runs.planning.allocation import (
    DEFAULT_SEQUENCES,
    DEFAULT_SHOTS,
    Allocator,
    check_aims_at_h,
    product_in,
)
from calib2rb.runs.planning.moment_forecast import Forecaster, Simulate
from calib2rb.runs.protocols.registry import sequence_protocol
from device_models._io.errors import InputError, InputWarning
from device_models.channels.channel import Channel
from device_models.channels.pauli import qubit_count


@dataclass(frozen=True, kw_only=True)
class Proposal:
    """The size of one experiment: one qubit group, one delay, and one arm if interleaved."""

    lengths: tuple[int, ...]
    sequences: int  # per length
    shots: int  # per circuit
    hardware_s: float
    _forecaster: Forecaster = field(repr=False, compare=False)

    @cached_property
    def expected_errors(self) -> dict[str, float]:
        """The 1σ uncertainties that analysis will report. Simulated on first use, in a second."""
        return self._forecaster.uncertainties(self.sequences, self.shots)


def propose(
    channel: Channel,
    *,
    protocol: str = "2rb",
    order: int | None = None,
    readout_error: ArrayLike = 0.0,
    thermal_population: ArrayLike = 0.0,
    element_ns: float = 0.0,
    shot_overhead_ns: float = 0.0,
    lengths: Sequence[int] | None = None,
    sequences: int | None = None,
    shots: int | None = None,
    target_h_err: float | None = None,
    budget_shots: int | None = None,
    budget_s: float | None = None,
    seed: int = 0,
    simulate: Simulate | None = None,
    max_length: int | None = None,
) -> Proposal:
    """An experiment for the noise of one element. What is given is kept, and the rest chosen.

    Args:
        channel: The expected noise; `channel_like` makes one from F, u and |α|².
        protocol: One of random sequences.
        order: The t of "trb" or "interleaved".
        readout_error: One number, (P(1|0), P(0|1)), or such a pair for each qubit.
        thermal_population: The chance that a qubit starts in |1⟩.
        element_ns: One element with its delay.
        shot_overhead_ns: Reset and readout.
        lengths: The numbers of random elements.
        sequences: Per length.
        shots: Per circuit.
        target_h_err: The 1σ uncertainty of H to reach at the least cost. A budget overrules it.
        budget_shots: Over all circuits.
        budget_s: On hardware. Without a target or budget, the size is 100 sequences × 1000 shots.
        seed: Of the simulations behind the forecast.
        simulate: Gives counts for `lengths`, `sequences`, `shots` and `seed` from a fuller model.
            It replaces the channel in one-qubit 2-RB under a strong rotation, where pulses matter.
        max_length: The longest of the lengths, if they are to be chosen.

    Returns:
        The `lengths`, `sequences` and `shots`, with `hardware_s` and `expected_errors`.
    """
    declared = sequence_protocol(protocol)
    if channel.dim > 4:
        raise InputError(f"the planner takes one or two qubits, got dimension {channel.dim}")
    _check_positive(
        sequences=sequences,
        shots=shots,
        target_h_err=target_h_err,
        budget_shots=budget_shots,
        budget_s=budget_s,
    )
    if target_h_err:
        check_aims_at_h(protocol, order)
    if declared.arm:  # each arm is an experiment of its own
        declared = declared.arm(order or (2 if target_h_err else 1))
    order = order if "order" in declared.keys else None

    if lengths is None or not len(lengths):
        squares = (order or declared.order) > 1
        lengths = choose_lengths(channel, squares=squares, max_length=max_length)
    forecaster = Forecaster(
        channel=channel,
        protocol=declared,
        order=order,
        lengths=tuple(map(int, lengths)),
        readout_error=readout_error,
        thermal_population=thermal_population,
        seed=seed,
        simulate=simulate,
    )
    # What one shot of one sequence at every length costs.
    settings = declared.recipe(qubit_count(channel.dim), order=order)
    circuits = settings.preparations * len(settings.bases)
    unit_ns = sum(
        (length + settings.inverted) * element_ns + shot_overhead_ns for length in lengths
    )
    unit_s = circuits * unit_ns / 1e9
    affordable = min(
        budget_shots / (circuits * len(lengths)) if budget_shots else math.inf,
        product_in(budget_s, unit_s) if budget_s else math.inf,
    )

    sequences, shots = _size(forecaster, sequences, shots, target_h_err, affordable)
    return Proposal(
        lengths=forecaster.lengths,
        sequences=sequences,
        shots=shots,
        hardware_s=sequences * shots * unit_s,
        _forecaster=forecaster,
    )


def _size(
    forecaster: Forecaster,
    sequences: int | None,
    shots: int | None,
    target_h_err: float | None,
    affordable: float,
) -> tuple[int, int]:
    allocator = Allocator(forecaster, sequences, shots)
    if target_h_err:
        size = allocator.for_target(target_h_err)
        if math.prod(size) <= affordable:
            return size
        message = f"the target on H needs {math.prod(size) / affordable:.3g} times the budget"
        warnings.warn(f"{message}; keeping to the budget", InputWarning, stacklevel=3)
    if affordable < math.inf:
        return allocator.for_budget(affordable)
    return sequences or DEFAULT_SEQUENCES, shots or DEFAULT_SHOTS


def _check_positive(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be a positive number, got {value!r}")

"""Sizing a run for the moments, whose uncertainties come from small simulated experiments.

Unlike the fit of the circuits, the moments also scatter from sequence to sequence, so sequences
and shots are weighed against each other.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.circuits.sequences import draw, without_frames
from calib2rb.core.data import SequenceCounts
from calib2rb.models.prediction.equivalent_channel import channel_like, choose_lengths
from calib2rb.models.simulation.injected import chunks, injected_probabilities, sample, spam
from calib2rb.runs.protocols.estimate import estimate
from calib2rb.runs.protocols.protocol import SequenceProtocol, sequence_protocol
from device_models._io.errors import InputError, warn
from device_models.channels.channel import Channel, self_adjointness
from device_models.channels.pauli import qubit_count

DEFAULT_SEQUENCES, DEFAULT_SHOTS = 100, 1000
# Between these sequences, and at these shots, the moments' coverage has been measured.
_FEWEST_SEQUENCES, _MOST_SEQUENCES = 30, 1000
SHOT_CHOICES = np.array([10, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000, 1500, 2000, 3000])
SHOT_CHOICES = np.append(SHOT_CHOICES, [5000, 7000, 10_000])
_NEARLY_BEST = 1.15  # in variance or cost; fewer circuits to load are worth that much

_SIMULATED_SHOTS, _SIMULATED_LENGTH = np.array([10, 100, 1000, 10_000]), 200
_SIMULATED_SEQUENCES = {2: 200, 4: 50}  # by dimension
_WEAK_LOSS = 0.01  # of 1 − f; below it, uncertainties depend only on length × loss
_STRONG_ROTATION, _REPEATS = 0.9, 5  # H_unital of about 18°, and the simulations beyond it
Simulate = Callable[..., SequenceCounts]  # takes lengths, sequences, shots and seed


@dataclass(frozen=True)
class Proposal:
    """The size of one experiment: one qubit group, one delay, and one arm if interleaved."""

    lengths: tuple[int, ...]
    sequences: int  # per length
    shots: int  # per circuit
    hardware_s: float
    _trials: "_Trials" = field(repr=False, compare=False)

    @cached_property
    def expected_errors(self) -> dict[str, float]:
        """The 1σ uncertainties that analysis will report. Simulated on first use, in a second."""
        scatter, floor = self._trials.scatter(self.shots, self.sequences)
        errs = {name: float(err / np.sqrt(self.sequences)) for name, err in scatter.items()}
        if "H_unital" in errs:
            errs["H"] = float(np.hypot(errs["H_unital"], floor))
        return errs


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
    goals = {"target_h_err": target_h_err, "budget_shots": budget_shots, "budget_s": budget_s}
    for name, value in ({"sequences": sequences, "shots": shots} | goals).items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be a positive number, got {value!r}")
    if target_h_err:
        check_aims_at_h(protocol, order)
    if declared.arm:  # each arm is an experiment of its own
        declared = declared.arm(order or (2 if target_h_err else 1))
    order = order if "order" in declared.keys else None
    if lengths is None or not len(lengths):
        squares = (order or declared.order) > 1
        lengths = choose_lengths(channel, squares=squares, max_length=max_length)
    lengths = tuple(map(int, lengths))

    # What one shot of one sequence at every length costs.
    recipe = declared.recipe(qubit_count(channel.dim), order=order)
    circuits = recipe.preparations * len(recipe.bases)
    unit_ns = sum((length + recipe.inverted) * element_ns + shot_overhead_ns for length in lengths)
    unit_s = circuits * unit_ns / 1e9
    affordable = min(
        budget_shots / (circuits * len(lengths)) if budget_shots else math.inf,
        product_in(budget_s, unit_s) if budget_s else math.inf,
    )
    noise = {"readout_error": readout_error, "thermal_population": thermal_population}
    trials = _Trials(channel, noise, declared, order, lengths, sequences, shots, seed, simulate)
    sequences, shots = trials.size(target_h_err, affordable)
    return Proposal(lengths, sequences, shots, sequences * shots * unit_s, trials)


def check_aims_at_h(protocol: str, order: int | None) -> None:
    declared = sequence_protocol(protocol)
    if (declared.arm(order or 2) if declared.arm else declared).aim != "H_unital":
        raise InputError(
            f"a target uncertainty of H needs the protocol 2rb; give {protocol} a budget"
        )


def product_in(time_s: float, unit_s: float) -> float:
    """The sequences × shots that fit a time, if one shot of one sequence takes `unit_s`."""
    if not unit_s > 0:
        raise InputError("a budget in time needs the duration of an element or of a shot")
    return time_s / unit_s


def warn_of_floor(floor: float, h_err: float) -> None:
    warn(
        f"the uncertainty of H cannot fall below {floor:.2g}, since the data cannot tell "
        f"preparation from readout error; planning for {h_err:.2g} on H_unital instead"
    )


@dataclass(frozen=True)
class _Trials:
    """An experiment whose sequences and shots are still to be chosen where they are None."""

    channel: Channel
    spam: dict
    protocol: SequenceProtocol
    order: int | None
    lengths: tuple[int, ...]
    sequences: int | None
    shots: int | None
    seed: int
    simulate: Simulate | None

    def size(self, h_err: float | None, affordable: float) -> tuple[int, int]:
        """Sequences and shots whose product is at most `affordable`."""
        if h_err:
            if (product := math.prod(size := self._cheapest(h_err))) <= affordable:
                return size
            need = f"{product / affordable:.3g} times the budget"
            warn(f"the target on H needs {need}; keeping to the budget")
        if affordable < math.inf:
            return self._most_precise(affordable)
        return self.sequences or DEFAULT_SEQUENCES, self.shots or DEFAULT_SHOTS

    def _cheapest(self, h_err: float) -> tuple[int, int]:
        shots, scatter, floor = self._choices
        if floor > 0.9 * h_err:
            warn_of_floor(floor, h_err)
            floor = 0.0
        needed = np.ceil(scatter**2 / (h_err**2 - floor**2))
        if self.sequences is None:
            needed = np.maximum(needed, _FEWEST_SEQUENCES)
            return _fewest_circuits(needed, shots, penalty=needed * shots)
        if needed.min() > self.sequences:
            warn(f"an uncertainty of {h_err:.2g} on H needs {needed.min():.0f} sequences or more")
        return self.sequences, int(shots[np.argmax(needed <= max(self.sequences, needed.min()))])

    def _most_precise(self, product: float) -> tuple[int, int]:
        if product < (fewest := (self.sequences or 2) * (self.shots or 2)):
            raise InputError(
                f"the budget is too small: the smallest experiment with these settings needs "
                f"{fewest / product:.3g} times as much"
            )
        if self.sequences:
            return self.sequences, self.shots or int(product // self.sequences)
        if self.shots or product < _FEWEST_SEQUENCES * SHOT_CHOICES[0]:
            each = self.shots or max(int(product // _FEWEST_SEQUENCES), 2)
            return int(product // each), each
        shots, scatter, _ = self._choices
        sequences = product // shots
        return _fewest_circuits(sequences, shots, penalty=scatter**2 / np.maximum(sequences, 1))

    @cached_property
    def _choices(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Numbers of shots, the scatter of the protocol's aim at each, and H's floor."""
        shots = np.array([self.shots]) if self.shots else SHOT_CHOICES
        simulated, name = shots if self.shots else _SIMULATED_SHOTS, self.protocol.aim
        scatters, floors = zip(*map(self.scatter, map(int, simulated)), strict=True)
        if not any(known := [name in scatter for scatter in scatters]):
            raise InputError(
                f"the lengths {list(self.lengths)} would not determine {name} under this noise; "
                "leave them to the planner, or shorten the delay"
            )
        # More shots cannot hurt, so a rise is the simulation's own noise.
        errs = np.minimum.accumulate([scatter[name] for scatter in scatters if name in scatter])
        logs = np.interp(np.log(shots), np.log(simulated[known]), np.log(errs), left=50)
        return shots, np.exp(logs), floors[-1]

    def scatter(self, shots: int, planned: int | None = None) -> tuple[dict[str, float], float]:
        """Uncertainties times √sequences, and the part of H's that no amount of data removes."""
        channel, lengths, dim = self.channel, np.array(self.lengths), self.channel.dim
        gain = min(lengths.max() / _SIMULATED_LENGTH, _WEAK_LOSS / max(1 - channel.f, 1e-12))
        if gain < 2:
            gain = 1.0
        else:  # a noisier channel has the same curves at shorter lengths
            fidelity = 1 - gain * (1 - channel.F)
            channel = channel_like(fidelity, channel.u**gain, gain**2 * channel.nonunital, dim)
        lengths = np.rint(lengths / gain).astype(int).clip(min=1)
        kind: dict = {"protocol": self.protocol.name, "order": self.order}
        simulate: Simulate = partial(simulate_counts, channel, **kind, **self.spam)
        sequences, repeats = _SIMULATED_SEQUENCES[dim], 1
        if self.protocol.aim == "H_unital" and dim == 2 and channel.H_unital < _STRONG_ROTATION:
            # The brackets then decide much of H's interval. They vary from run to run, widen with
            # real pulses, and do not shrink with the number of sequences.
            sequences, repeats = min(planned or sequences, _MOST_SEQUENCES), _REPEATS
            simulate = self.simulate or simulate
        size = {"lengths": lengths, "sequences": sequences, "shots": shots}
        trials = (simulate(**size, seed=self.seed + k) for k in range(repeats))
        results = [estimate(counts, method="moments", **kind) for counts in trials]
        scatter = {
            name: float(np.mean(errs)) * np.sqrt(sequences) / gain
            for name in ("F", "u", "H_unital")
            if (errs := [found.err for r in results if (found := r.estimates.get(name))])
        }
        # Lost visibility leaves |α|² ambiguous by the same share.
        lost = max(1 - float(results[0].details.get("visibility") or 1) ** 2, 0)
        ambiguity = 1 - self_adjointness(0, 0, self.channel.nonunital * lost, dim)
        return scatter, ambiguity / np.sqrt(3)


def _fewest_circuits(
    sequences: np.ndarray, shots: np.ndarray, penalty: np.ndarray
) -> tuple[int, int]:
    allowed = sequences >= _FEWEST_SEQUENCES
    allowed &= sequences <= max(_MOST_SEQUENCES, _NEARLY_BEST * sequences[allowed].min())
    near_best = allowed & (penalty <= _NEARLY_BEST * penalty[allowed].min())
    choice = np.argmin(np.where(near_best, sequences, np.inf))
    return int(sequences[choice]), int(shots[choice])


def simulate_counts(
    channel: Channel,
    *,
    lengths: Sequence[int] | np.ndarray,
    sequences: int,
    shots: int,
    seed: int | Sequence[int],
    protocol: str = "2rb",
    order: int | None = None,
    design: str | None = None,
    bases: Sequence[str] | None = None,
    readout_error: ArrayLike = 0.0,
    thermal_population: ArrayLike = 0.0,
    gate: np.ndarray | None = None,
    gate_noise: Channel | None = None,
) -> SequenceCounts:
    """Simulated counts of a protocol under a gate-independent channel, without a run folder.

    Args:
        channel: The noise after every element, on one qubit or two.
        lengths: The numbers of random elements.
        sequences: Per length.
        shots: Per circuit.
        seed: Of the sequences and the shots.
        protocol: One of random sequences.
        order: The t of "trb" or "interleaved".
        design: The kind of design; by default the one that the protocol needs.
        bases: To measure in, such as ["Z"]; by default all that the protocol uses.
        readout_error: One number, (P(1|0), P(0|1)), or such a pair for each qubit.
        thermal_population: The chance that a qubit starts in |1⟩; one number, or one for each.
        gate: A unitary that is interleaved after every random element.
        gate_noise: The channel that follows `gate`.

    Returns:
        The counts, for `estimate`.

    Example:
        >>> from device_models import depolarizing
        >>> data = simulate_counts(depolarizing(0.01), lengths=[1, 8], sequences=5, shots=9, seed=1)
        >>> data.counts.shape  # sequences, preparations, bases, outcomes
        (10, 2, 3, 2)
    """
    if min(*lengths, sequences, shots) < 1:
        raise InputError("lengths, sequences and shots must all be at least 1")
    qubits, bases = qubit_count(channel.dim), tuple(bases) if bases else None
    recipe = sequence_protocol(protocol).recipe(qubits, order=order, kind=design, bases=bases)
    start, confusion = spam(channel.dim, readout_error, thermal_population)
    rng, counts = np.random.default_rng(seed), []
    for length in lengths:
        for part in chunks(sequences, length):
            draws = draw(recipe, length, part.stop - part.start, rng)
            ideal = injected_probabilities(draws, channel, start, gate, gate_noise)
            counts.append(without_frames(sample(ideal @ confusion.T, shots, rng), draws))
    return SequenceCounts(
        lengths=np.repeat(lengths, sequences),
        counts=np.concatenate(counts),
        bases=recipe.bases,
        order=rng.permutation(len(lengths) * sequences),
        independent=True,
    )

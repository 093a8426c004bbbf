"""Small simulated experiments on a known channel."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.circuits.sequences import draw, without_frames
from calib2rb.core.data import SequenceCounts
from calib2rb.models.simulation.injected import chunks, injected_probabilities, sample, spam
from calib2rb.runs.protocols.registry import sequence_protocol
from device_models._io.errors import InputError
from device_models.channels.channel import Channel
from device_models.channels.pauli import qubit_count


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
    plan = sequence_protocol(protocol).recipe(
        qubit_count(channel.dim),
        order=order,
        kind=design,
        bases=tuple(bases) if bases else None,
    )
    start, confusion = spam(channel.dim, readout_error, thermal_population)
    rng = np.random.default_rng(seed)
    counts = []
    for length in lengths:
        for part in chunks(sequences, length):
            draws = draw(plan, length, part.stop - part.start, rng)
            ideal = injected_probabilities(draws, channel, start, gate, gate_noise)
            counts.append(without_frames(sample(ideal @ confusion.T, shots, rng), draws))
    return SequenceCounts(
        lengths=np.repeat(lengths, sequences),
        counts=np.concatenate(counts),
        bases=plan.bases,
        order=rng.permutation(len(lengths) * sequences),
        independent=True,
    )

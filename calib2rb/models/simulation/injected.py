"""Perfect gates, each followed by the same channel: a known truth to test estimators on."""

from collections.abc import Iterator
from functools import cache, reduce

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.circuits.designs.groups import FiniteGroup
from calib2rb.circuits.sequences import Draws, first_gates, last_gates
from device_models.channels.channel import Channel
from device_models.channels.pauli import pauli_rows, qubit_count, transfer_matrices

_CHUNK_ELEMENTS = 2**16
_CHUNK_SEQUENCES = 2**11


def chunks(sequences: int, length: int) -> Iterator[slice]:
    """Runs of sequences that are simulated together, so that memory does not grow with them."""
    size = int(np.clip(_CHUNK_ELEMENTS // max(length, 1), 1, _CHUNK_SEQUENCES))
    return (slice(i, min(i + size, sequences)) for i in range(0, sequences, size))


def sample(probabilities: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    """Counts along the last axis. Rounding over many gates is normalised away first."""
    clipped = probabilities.clip(min=0)
    return rng.multinomial(shots, clipped / clipped.sum(axis=-1, keepdims=True))


def spam(
    dim: int, readout_error: ArrayLike, thermal_population: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """The populations that a circuit starts from, and P(read | state)."""
    qubits = qubit_count(dim)
    errors = np.broadcast_to(readout_error, (qubits, 2))
    excited = np.broadcast_to(thermal_population, (qubits,))
    return (
        reduce(np.kron, [np.array([1 - p, p]) for p in excited]),
        reduce(np.kron, [np.array([[1 - up, down], [up, 1 - down]]) for up, down in errors]),
    )


def injected_probabilities(
    draws: Draws,
    channel: Channel,
    start: np.ndarray,
    gate: np.ndarray | None = None,
    gate_noise: Channel | None = None,
) -> np.ndarray:
    """The final populations, of shape (sequences, preparations, bases, d).

    States are rows of Pauli components, so transfer matrices act transposed from the right.
    """
    design, dim = draws.recipe.design, channel.dim
    after = channel.ptm if gate is None else transfer_matrices(gate) @ channel.ptm
    after = after if gate_noise is None else gate_noise.ptm @ after
    to_pauli = pauli_rows(dim).T
    first = first_gates(draws)
    prepared = (first * start) @ first.conj().swapaxes(-2, -1)
    states = (prepared.reshape(*first.shape[:2], -1) @ to_pauli).real @ after.T
    if isinstance(design, FiniteGroup):
        states = _through_group(states, design, draws.rows[:, 1:, 0], after)
    else:
        states = _through_unitaries(states, design.unitaries(draws.rows[:, 1:]), after)
    matrices = (states @ to_pauli.conj().T).reshape(-1, first.shape[1], 1, dim, dim)
    last = last_gates(draws, gate)[:, None]
    final = last @ matrices @ last.conj().swapaxes(-2, -1)
    to_populations = to_pauli @ channel.ptm.T @ to_pauli.conj().T[:, :: dim + 1]
    return (final.reshape(-1, dim**2) @ to_populations).real.reshape(*final.shape[:3], dim)


def _through_group(
    states: np.ndarray, group: FiniteGroup, indices: np.ndarray, after: np.ndarray
) -> np.ndarray:
    table, shape = _transposed_transfer_matrices(group), states.shape
    if group.size < indices.size:
        return _through_table(states, table @ after.T, indices)
    for column in indices.T:
        states = (states @ table.take(column, axis=0)).reshape(-1, shape[-1]) @ after.T
        states = states.reshape(shape)
    return states


def _through_table(states: np.ndarray, table: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """Multiply each sequence's states (n, k, size) by `table[pick]` for its picks (n, steps)."""
    count, size = table.shape[:2]
    steps = picks.shape[1]
    if 4 * count**2 < picks.size and steps > 1:
        # A table of all products of two halves the steps, and takes one multiplication to make.
        pairs = np.tensordot(table, table, (2, 1)).swapaxes(1, 2).reshape(-1, size, size)
        both = picks[:, : steps - 1 : 2].astype(np.intp) * count + picks[:, 1::2]
        states, picks = _through_table(states, pairs, both), picks[:, steps - steps % 2 :]
    for column in picks.T:
        states = states @ table.take(column, axis=0)
    return states


@cache
def _transposed_transfer_matrices(group: FiniteGroup) -> np.ndarray:
    return transfer_matrices(group.elements.conj().swapaxes(-2, -1))


def _through_unitaries(states: np.ndarray, unitaries: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Conjugating density matrices is cheaper than building a transfer matrix used once."""
    count, dim = len(states), unitaries.shape[-1]
    to_pauli = pauli_rows(dim).T
    noise = to_pauli @ after.T @ to_pauli.conj().T
    matrices = states @ to_pauli.conj().T
    for adjoint in unitaries.conj().transpose(1, 0, 3, 2):
        half = (matrices.reshape(count, -1, dim) @ adjoint).reshape(count, -1, dim, dim)
        whole = half.conj().swapaxes(-2, -1).reshape(count, -1, dim) @ adjoint
        matrices = whole.reshape(-1, dim**2) @ noise
    return (matrices @ to_pauli).real.reshape(states.shape)
